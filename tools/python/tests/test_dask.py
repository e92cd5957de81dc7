"""Every expectation here is what one process gives from one store."""

import os
import re
import shutil
import signal

import cloudpickle
import numpy as np
import pandas as pd
import psutil
import pytest
import shapely
import xarray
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


def assert_same(found, table, rtol=1e-9):
    keys = ["rank", "fid", "kind", "zone", "raster", "time", "distance", "row", "col", "value", "from"]
    keys = [key for key in keys if key in found]
    found, expected = (frame.sort_values(keys, ignore_index=True) for frame in (found, table.to_pandas()))
    assert list(found) == list(expected)
    for name in found:
        if pd.api.types.is_numeric_dtype(found[name]):
            own = found[name].to_numpy(float, na_value=np.nan)
            np.testing.assert_allclose(own, expected[name].astype(float), rtol=rtol, atol=1e-8, err_msg=name)
        else:
            assert list(found[name].astype(object).fillna("")) == list(expected[name].astype(object).fillna(""))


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


WHOLE = (0, 90, 0, 120)
COARSE = TRANSFORM @ Affine.translation(-3.3, -1.7) @ Affine.scale(7)


@pytest.fixture(scope="module")
def scene(tmp_path_factory, cells, farms):
    """The paths of one store and of its tiles, each with values and classes; and a store of people on another grid."""
    folder = tmp_path_factory.mktemp("scene")
    cover = (np.add.outer(np.arange(90) // 20, np.arange(120) // 25) % 3).astype("int16")
    kinds = [None if fid % 11 == 0 else f"kind {fid * 7 % 40}" for fid in range(len(farms))]
    paths = cut(folder, {"dem": cells, "cover": cover}, [WHOLE, *OVERLAPPING], farms.assign(kind=kinds))
    counts = np.random.default_rng(3).random((15, 20))
    return paths[0], paths[1:], k2store.build(folder / "people.k2", counts, transform=COARSE, raster_crs=CRS)


OPTIONS = [
    ("zonal", {"stats": "MEAN,std,share", "where": "count % 3 = 0", "min": 0, "max": 20, "include": "*"}),
    ("zonal", {"stats": "count,mean", "group": "kind", "where": "count > 5"}),
    ("zonal", {"stats": "count,max", "buffer": 150, "min_coverage": 0.3, "only": {"cover": [0, 2]}}),
    ("zonal", {"stats": "count,mean", "counts": "PEOPLE"}),
    ("zonal", {"stats": "sum", "weights": "PEOPLE", "area": "km2", "geodesic": True}),
    ("zonal", {"stats": "count,mean", "zones": "cover"}),
    ("zonal", {"stats": "count,mean", "zones": "cover", "vector": "features"}),
    ("zonal", {"stats": "mean,min", "wide": True, "raster": None, "where": "count < 9", "include": "name"}),
    ("zonal", {"categories": True, "bins": [-10, 0, 7, 25]}),
    ("zonal", {"categories": True, "raster": "cover", "labels": {0: "wood", 1: "heath"}}),
    ("join", {"min": -10, "min_share": 0.7}),
    ("join", {"min": 0, "min_share": 0.6, "cells": True, "cell_weights": True, "counts": "PEOPLE"}),
    ("join", {"min": 25, "group": "kind", "only": "cover=1"}),
    ("topk", {"k": 7, "by": "mean", "lowest": True, "include": "name"}),
    ("topk", {"k": 12, "max": 20, "group": "kind"}),
]


@pytest.mark.parametrize("is_tiled", [False, True], ids=["one store", "tiles"])
@pytest.mark.parametrize(("kind", "options"), OPTIONS, ids=[f"{kind}-{'-'.join(own)}" for kind, own in OPTIONS])
def test_every_option_passes_through(kind, options, is_tiled, scene):
    whole, tiles, people = scene
    options = {"raster": "dem"} | {name: people if value == "PEOPLE" else value for name, value in options.items()}
    assert_same(compute(kind, tiles if is_tiled else whole, **options), getattr(k2store.open(whole), kind)(**options))


def test_files_and_arrays_travel_with_the_graph(tmp_path, scene, farms):
    whole, tiles, _ = scene
    (tmp_path / "names.csv").write_text("value,name\n0,wood\n2,bog\n")
    options = {"categories": True, "raster": "cover", "labels": tmp_path / "names.csv", "vector": farms.to_crs(4326)}
    options |= {"counts": np.ones((15, 20)), "transform": COARSE}
    lazy = k2store.dask.zonal(tiles, partitions=2, **options)
    expected = k2store.open(whole).zonal(**options)
    options["labels"].unlink()
    assert_same(lazy.compute(scheduler="sync"), expected)


def test_features_in_another_crs_reach_their_tiles(tmp_path, scene, farms):
    whole, tiles, _ = scene
    options = {
        "stats": "count,max",
        "raster": "dem",
        "vector": k2store.build(tmp_path / "f.k2", vector=farms.to_crs(4326)),
    }
    assert_same(compute("zonal", tiles, **options), k2store.open(whole).zonal(**options))


def test_samples(scene, farms):
    whole, tiles, _ = scene
    for options in {"vector": farms.centroid}, {"vector": shapely.get_exterior_ring(farms.geometry[:40]), "every": 90}:
        for stores in whole, tiles:
            assert_same(compute("sample", stores, **options), k2store.open(whole).sample(**options))
    options = {"vector": farms.centroid, "method": "bilinear", "within": 30}
    assert_same(compute("sample", whole, **options), k2store.open(whole).sample(**options))


@pytest.fixture(scope="module")
def series(tmp_path_factory, cells, farms):
    """The paths of a store of 40 days, and of its tiles."""
    folder = tmp_path_factory.mktemp("series")
    days = np.stack([np.roll(np.where(cells == NODATA, np.nan, cells), 3 * day, axis=1) for day in range(40)])
    x, y = (TRANSFORM.c + 10 * np.arange(120) + 5, TRANSFORM.f - 10 * np.arange(90) - 5)
    coords = {"time": pd.date_range("2020-01-15", periods=40), "y": y, "x": x}
    array = xarray.DataArray(days.astype("float32"), coords, name="heat")

    def tile(index, top, bottom, left, right):
        part = array[:, top:bottom, left:right]
        return k2store.build(folder / f"{index}.k2", part, farms[:40], raster_crs=CRS).path

    return [tile(index, *window) for index, window in enumerate([WHOLE, *ABUTTING, (0, 9, 0, 9)])]


@pytest.mark.parametrize("is_tiled", [False, True], ids=["one store", "tiles"])
@pytest.mark.parametrize(
    ("kind", "options", "partitions"),
    [
        ("zonal", {"stats": "mean,max", "time": "all"}, 6),
        ("zonal", {"stats": "count", "time": "2020-02"}, 4),
        ("zonal", {"stats": "mean,max", "time": "..2020-01-18", "wide": True}, 2),
        ("zonal", {"stats": "max"}, 2),
        ("join", {"min": 29, "time": "2020-01-20.."}, 6),
        ("topk", {"k": 30, "time": "all"}, 1),
        ("topk", {"k": 5, "by": "mean", "time": "all"}, 1),
        ("sample", {"vector": [shapely.Point(500_015 + 59 * n, 4_000_015 + 43 * n) for n in range(20)]}, 6),
    ],
)
def test_a_series_is_split_by_time_too(kind, options, partitions, is_tiled, series):
    lazy = getattr(k2store.dask, kind)(series[1:5] if is_tiled else series[0], partitions=2, steps=16, **options)
    assert lazy.npartitions == partitions
    assert_same(lazy.compute(scheduler="sync"), getattr(k2store.open(series[0]), kind)(**options))


def test_options_with_no_meaning_here_are_refused_with_the_reason(scene, series, farms):
    whole, tiles, _ = scene
    refused = [
        (k2store.dask.zonal, whole, {"categories": True, "wide": True}, "beforehand"),
        (k2store.dask.zonal, tiles, {"stats": "share", "zones": "cover"}, "whole of a zone"),
        (k2store.dask.topk, tiles, {"by": "median"}, "cannot be merged"),
        (k2store.dask.sample, tiles, {"method": "bilinear", "vector": farms.centroid}, "next tile"),
        (k2store.dask.zonal, whole, {"raster": "elsewhere/dem.tif"}, "workers read no files"),
        (k2store.dask.zonal, whole, {"nodata": 3}, "do nothing on a store"),
    ]
    for function, stores, options, reason in refused:
        with pytest.raises(k2store.ArgumentError, match=reason):
            function(stores, **{"raster": "dem"} | options)
    with pytest.raises(k2store.InputError, match="cut the overlap"):
        k2store.dask.zonal(series[1:], time="all")


def kinds_and_counts(caught):
    """How many features the warnings of each kind count."""
    counts = {}
    for warning in (found.message for found in caught if isinstance(found.message, k2store.K2Warning)):
        count = re.search(r"(\d+) of \d+ features", str(warning))
        counts[warning.kind] = counts.get(warning.kind, 0) + int(count[1])
    return counts


def test_warnings_are_those_of_one_process(tiles, store):
    with pytest.warns(k2store.K2Warning) as expected:
        store.zonal()
    assert kinds_and_counts(expected).keys() == {"empty_features", "partly_off"}
    for stores in store, tiles:
        with pytest.warns(k2store.K2Warning) as caught:
            compute("zonal", stores)
        assert kinds_and_counts(caught) == kinds_and_counts(expected)


def test_a_store_that_changes_is_an_error(tmp_path, cells, farms):
    paths = cut(tmp_path, {"dem": cells}, OVERLAPPING, farms)
    frames = [k2store.dask.zonal(paths), k2store.dask.topk(paths[2])]
    shutil.copy(paths[2], tmp_path / "copy")
    os.replace(tmp_path / "copy", paths[2])
    for lazy in frames:
        lazy.compute(scheduler="sync")
    k2store.add(paths[2], vector={"more": farms[:3]})
    for lazy in frames:
        with pytest.raises(k2store.ChangedError, match="2.k2: the store changed"):
            lazy.compute(scheduler="sync")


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
        # A store takes float32 cells as decimals if all are, so two stores agree only to that type's precision.
        assert_same(compute("zonal", paths, **options), k2store.open(whole).zonal(**options), rtol=1e-7)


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


def test_a_cluster_on_s3_survives_a_killed_worker(tmp_path, bucket, cells, farms, store, series):
    urls = [bucket.upload(path) for path in cut(tmp_path, {"dem": cells}, OVERLAPPING, farms)]
    for path in tmp_path.glob("*.k2"):
        path.unlink()
    days = [bucket.upload(path, "days") for path in series[1:5]]
    marker = tmp_path / "killed"
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": tmp_path}
    with LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **local) as cluster, Client(cluster) as client:
        workers = set(client.nthreads())
        client.register_plugin(DieMidway(marker))
        lazy = k2store.dask.zonal(urls, MERGEABLE)
        assert bucket.secret.encode() not in cloudpickle.dumps(lazy)
        with pytest.warns(k2store.K2Warning) as caught:
            found = lazy.compute()
        assert kinds_and_counts(caught).keys() == {"empty_features", "partly_off"}
        assert_same(found, store.zonal(MERGEABLE))
        assert marker.exists() and workers - set(client.nthreads())

        assert_same(k2store.dask.join(urls, 5, vector=farms, partitions=2).compute(), store.join(5))
        by_day = k2store.dask.zonal(days, "mean", time="all", partitions=2, steps=16)
        assert_same(by_day.compute(), k2store.open(series[0]).zonal("mean", time="all"))

        best = k2store.dask.topk(bucket.upload(store.path), 20)
        assert_same(best.compute(), store.topk(20))
        bucket.upload(shutil.copy(series[0], tmp_path / store.path.name))
        with pytest.raises(k2store.ChangedError):
            best.compute()
