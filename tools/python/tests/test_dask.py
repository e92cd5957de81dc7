"""Every expectation here is what one process gives from one store."""

import os
import signal

import numpy as np
import pandas as pd
import psutil
import pytest
from affine import Affine
from conftest import CRS, NODATA, TRANSFORM, blobs
from distributed import Client, LocalCluster, WorkerPlugin

import k2store
import k2store.dask

MERGEABLE = "count,sum,mean,min,max,min_x,min_y,max_x,max_y,stdev,variance,nodata"
QUERIES = [
    ("join", {"min": 0, "max": 10, "include": "name,count"}),
    ("join", {"min": 28, "cells": True, "rule": "touched"}),
    ("join", {"min": 1000}),
    ("topk", {"k": 90, "include": "name"}),
    ("topk", {"k": 5, "lowest": True, "filter_only": True}),
    ("zonal", {"stats": MERGEABLE, "include": "count"}),
    ("zonal", {"stats": "mean,max", "rule": "center", "area": "km2", "bbox": (500_205, 4_000_105, 500_605, 4_000_700)}),
    ("zonal", {"categories": True, "rule": "center"}),
]


def assert_same(found, table):
    keys = [key for key in ("rank", "fid", "raster", "row", "col", "value") if key in found]
    found, expected = (frame.sort_values(keys, ignore_index=True) for frame in (found, table.to_pandas()))
    assert list(found) == list(expected)
    for name in found:
        if pd.api.types.is_numeric_dtype(found[name]):
            own = found[name].to_numpy(float, na_value=np.nan)
            np.testing.assert_allclose(own, expected[name], rtol=1e-9, atol=1e-8, err_msg=name)
        else:
            assert list(found[name]) == list(expected[name])


def compute(kind, stores, partitions=3, **options):
    lazy = getattr(k2store.dask, kind)(stores, partitions=partitions, **options)
    frame = lazy.compute(scheduler="sync")
    assert frame.dtypes.equals(lazy.dtypes)
    return frame


def cut(folder, rasters, windows, vector=None, transform=TRANSFORM, crs=CRS):
    def tile(index, top, bottom, left, right):
        part = {name: cells[top:bottom, left:right] for name, cells in rasters.items()}
        place = {"transform": transform @ Affine.translation(left, top), "raster_crs": crs}
        return k2store.build(folder / f"{index}.k2", part, vector, nodata=NODATA, **place).path

    return [tile(index, *window) for index, window in enumerate(windows)]


ABUTTING = [(45, 90, 60, 120), (0, 45, 0, 60), (0, 45, 60, 120), (45, 90, 0, 60)]
OVERLAPPING = [(44, 90, 55, 120), (0, 45, 0, 61), (0, 50, 60, 120), (44, 90, 0, 61), (5, 20, 5, 20)]


@pytest.fixture(scope="module", params=[ABUTTING, OVERLAPPING], ids=["abutting", "overlapping"])
def tiles(request, tmp_path_factory, cells, farms):
    return cut(tmp_path_factory.mktemp("tiles"), {"dem": cells}, request.param, farms)


@pytest.mark.parametrize(("kind", "options"), [*QUERIES, ("zonal", {"stats": "median,variety,outside"})])
def test_one_store_in_parts(kind, options, store):
    assert_same(compute(kind, store.path, **options), getattr(store, kind)(**options))


@pytest.mark.parametrize(("kind", "options"), QUERIES)
def test_tiles_answer_as_their_mosaic(kind, options, tiles, store):
    assert_same(compute(kind, tiles, **options), getattr(store, kind)(**options))


def test_an_overlap_takes_the_last_valid_cell(tmp_path, cells, farms, store):
    west, east = cells.copy(), cells.copy()
    west[:, 60:], west[:, 55:60], east[:, :55] = NODATA, np.where(cells[:, 55:60] == NODATA, NODATA, 99), NODATA
    (tmp_path / "east").mkdir()
    paths = cut(tmp_path, {"w": west}, [(0, 90, 0, 70)]) + cut(tmp_path / "east", {"e": east}, [(0, 90, 50, 120)])
    with pytest.warns(k2store.K2Warning, match="differ where they overlap"):
        found = compute("zonal", paths, stats=MERGEABLE, vector=farms, include="name")
    assert_same(found, store.zonal(MERGEABLE, include="name"))


def test_tiles_with_several_rasters_and_weights(tmp_path, cells, farms):
    rasters = {"z": cells, "a": (cells / 10).astype("float32"), "people": np.abs(cells[::-1]) % 3}
    whole, *paths = cut(tmp_path, rasters, [(0, 90, 0, 120), *OVERLAPPING])
    features = k2store.build(tmp_path / "farms.k2", vector=[*farms.geometry, None], vector_crs=CRS)
    for options in {"stats": MERGEABLE}, {"categories": True}:
        options |= {"vector": features, "weights": "people"}
        assert_same(compute("zonal", paths, **options), k2store.open(whole).zonal(**options))


def test_tiles_that_lap_the_globe_count_each_place_once(tmp_path, cells):
    place = Affine(3, 0, -180, 0, -1, 45)
    lapping = {"dem": np.hstack([cells, cells[:, :2]])}
    whole, *paths = cut(tmp_path, lapping, [(0, 90, 0, 120), (0, 90, 0, 61), (0, 90, 60, 122)], None, place, 4326)
    for bbox in None, (100, -30, 250, 30):
        options = {"stats": "count,sum,max", "vector": blobs(60, place), "bbox": bbox}
        assert_same(compute("zonal", paths, **options), k2store.open(whole).zonal(**options))


def test_dates_are_answered_one_by_one(tmp_path, store, cells, tiles):
    later = k2store.build(tmp_path / "later.k2", (cells / 2).astype("float32"), transform=TRANSFORM, raster_crs=CRS)
    found = compute("zonal", [store, later.path], stats="max,median")
    for date in store, later:
        rows = found[found["store"] == str(date.path)].drop(columns="store")
        assert_same(rows, date.zonal("max,median", vector=store))
    found = compute("topk", {(2020, 1): tiles, (2020, 2): later}, k=4)
    assert list(found["store"]) == [(2020, 1)] * 4 + [(2020, 2)] * 4
    assert_same(found[:4].drop(columns="store"), store.topk(4))


def test_what_cannot_be_merged_is_refused(tmp_path, tiles, cells, farms):
    for name in "median", "q90", "majority", "minority", "variety", "outside":
        with pytest.raises(k2store.ArgumentError, match=f"^{name} cannot be merged"):
            k2store.dask.zonal(tiles, ["mean", name])
    with pytest.raises(k2store.ArgumentError, match="status"):
        k2store.dask.join(tiles, filter_only=True)
    with pytest.raises(k2store.ArgumentError, match="same extent"):
        k2store.dask.join([*tiles, tiles[0]])
    odd = [
        ("not aligned", {"transform": TRANSFORM @ Affine.translation(0.5, 0)}),
        ("CRSs differ", {"raster_crs": 32634}),
        ("float64", {"raster": cells / 2}),
        ("different features", {"vector": farms[:5]}),
    ]
    for text, change in odd:
        arguments = {"raster": cells, "transform": TRANSFORM, "raster_crs": CRS, **change}
        with pytest.raises(k2store.InputError, match=text):
            k2store.dask.join([*tiles, k2store.build(tmp_path / "odd.k2", force=True, **arguments)])


def test_frames_are_lazy_and_hold_no_file_open(tmp_path, cells, farms):
    paths = cut(tmp_path, {"dem": cells}, OVERLAPPING, farms)
    lazy = k2store.dask.zonal(paths, partitions=4)
    assert (lazy.npartitions, len(lazy.compute(scheduler="sync"))) == (4, len(farms))
    assert not {file.path for file in psutil.Process().open_files()} & set(map(str, paths))
    paths[1].unlink()
    with pytest.raises(FileNotFoundError):
        lazy.compute(scheduler="sync")


class DieMidway(WorkerPlugin):
    """The first worker to start a query while it holds the results of three others kills itself."""

    def __init__(self, marker):
        self.marker = marker

    def setup(self, worker):
        self.worker = worker

    def transition(self, key, start, finish, **_):
        if finish == "executing" and sum("k2store-zonal" in str(held) for held in self.worker.data) >= 3:
            try:
                self.marker.touch(exist_ok=False)
            except FileExistsError:
                return
            os.kill(os.getpid(), signal.SIGKILL)


def test_a_cluster_survives_a_killed_worker(tmp_path, cells, farms, store):
    paths, marker = cut(tmp_path, {"dem": cells}, OVERLAPPING, farms), tmp_path / "killed"
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": tmp_path}
    with LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **local) as cluster, Client(cluster) as client:
        workers = set(client.nthreads())
        client.register_plugin(DieMidway(marker))
        assert_same(k2store.dask.zonal(paths, MERGEABLE).compute(), store.zonal(MERGEABLE))
        assert marker.exists() and workers - set(client.nthreads())
        assert_same(k2store.dask.join(paths, 5, vector=farms, partitions=2).compute(), store.join(5))
        assert_same(k2store.dask.topk(store, 20).compute(), store.topk(20))
