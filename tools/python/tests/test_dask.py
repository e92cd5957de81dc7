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
from k2store import _native
from k2store._query import Merging, Request, Sources

STATS = "count,sum,mean,min,max,min_x,min_y,max_x,max_y,stdev,variance,nodata"
OF_DISTRIBUTION = "median,q10,majority,minority,variety"
QUERIES = [
    ("join", {"min": 0, "max": 10, "include": "name,count"}),
    ("join", {"min": 28, "cells": True, "rule": "touched"}),
    ("join", {"min": 1000}),
    ("topk", {"k": 90, "include": "name"}),
    ("topk", {"k": 5, "lowest": True, "filter_only": True}),
    ("zonal", {"stats": STATS, "include": "count"}),
    ("zonal", {"stats": "mean,max", "rule": "center", "area": "km2", "bbox": (500_205, 4_000_105, 500_605, 4_000_700)}),
    ("zonal", {"categories": True, "rule": "center"}),
    ("zonal", {"stats": "median,variety,outside"}),
    ("zonal", {"stats": f"{OF_DISTRIBUTION},share,steps", "rule": "touched"}),
    ("zonal", {"stats": "q90,outside,share", "area": "m2", "bbox": (499_905, 4_000_105, 500_705, 4_000_950)}),
    ("join", {"min": 7, "max": 7, "filter_only": True}),
    ("topk", {"k": 20, "by": "median"}),
    ("topk", {"k": 40, "by": "count", "lowest": True}),
]


def assert_same(found, table, rtol=1e-9):
    keys = ["rank", "fid", "kind", "zone", "raster", "time", "level", "distance", "row", "col", "value", "from"]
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


@pytest.mark.parametrize(("kind", "options"), QUERIES)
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
    ("zonal", {"stats": "share,outside,median", "zones": "cover", "vector": "features", "min": 0}),
    ("zonal", {"stats": "median,share", "counts": "PEOPLE", "buffer": -25, "where": "count < 30"}),
    ("zonal", {"stats": "majority", "raster": "cover", "labels": {0: "wood", 1: "heath"}}),
    ("zonal", {"stats": "mean,stdev,median", "raster": None, "calc": {"d": "where(cover > 0, dem / 3)"}}),
    ("zonal", {"stats": "count,max", "calc": "high = dem > 10", "only": {"high": 1}}),
    ("topk", {"k": 9, "raster": None, "calc": "d = dem + 100 * cover"}),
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
        ("zonal", {"stats": "mean,median,steps,share,outside", "per": "week", "min": 28}, 6),
        ("zonal", {"stats": "stdev,steps", "per": "month", "time": "2020-01-20.."}, 4),
        ("zonal", {"stats": "sum,steps", "per": "all"}, 2),
        ("zonal", {"categories": True, "bins": [-20, 0, 30], "per": "month"}, 4),
        ("join", {"min": 0, "min_share": 0.6, "per": "week"}, 6),
        ("topk", {"k": 5, "by": "mean", "per": "week"}, 1),
        ("zonal", {"stats": "mean", "calc": "a = heat - monthly_mean(heat)"}, 4),
        ("zonal", {"stats": "max", "calc": "a = weekly_sum(max(heat, 0))", "time": "2020-01-17.."}, 6),
        ("zonal", {"stats": "mean", "calc": "a = heat - overall_mean(heat)"}, 2),
        # No week of these starts with a month.
        ("zonal", {"stats": "mean", "calc": "a = weekly_max(heat)", "per": "month"}, 2),
        ("zonal", {"stats": "mean", "calc": "a = monthly_mean(heat) - daily_mean(heat)"}, 2),
        ("sample", {"vector": [shapely.Point(500_015 + 59 * n, 4_000_015 + 43 * n) for n in range(20)]}, 6),
    ],
)
def test_a_series_is_split_by_time_too(kind, options, partitions, is_tiled, series):
    lazy = getattr(k2store.dask, kind)(series[1:5] if is_tiled else series[0], partitions=2, steps=16, **options)
    assert lazy.npartitions == partitions
    assert_same(lazy.compute(scheduler="sync"), getattr(k2store.open(series[0]), kind)(**options))


@pytest.mark.parametrize("is_tiled", [False, True], ids=["one store", "tiles"])
@pytest.mark.parametrize("window", [None, "-9d..-1d"])
def test_each_feature_at_its_own_date(window, is_tiled, series, farms):
    dates = [None if fid % 9 == 0 else f"2020-0{1 + fid % 2}-{1 + fid % 28:02}" for fid in range(40)]
    options = {"stats": "sum,median,steps", "vector": farms[:40].assign(date=dates), "at": "date", "window": window}
    found = compute("zonal", series[1:5] if is_tiled else series[0], steps=16, **options)
    assert_same(found, k2store.open(series[0]).zonal(**options))


def test_levels_and_class_names_across_tiles(tmp_path, cells, farms):
    """Each tile has names only for its own classes."""
    classes = np.add.outer(np.arange(90) // 45 * 2, np.arange(120) // 60)
    x, y = (TRANSFORM.c + 10 * np.arange(120) + 5, TRANSFORM.f - 10 * np.arange(90) - 5)
    coords = {"time": pd.date_range("2020-01-30", periods=4), "level": [850, 500], "y": y, "x": x}
    wind = xarray.DataArray(np.random.default_rng(1).integers(0, 9, (4, 2, 90, 120)), coords)
    cover = xarray.DataArray(classes.astype("uint8"), {"y": y, "x": x})

    def tile(index, top, bottom, left, right):
        own = cover[top:bottom, left:right]
        values = np.unique(own)
        own = own.assign_attrs(flag_values=values, flag_meanings=" ".join(f"class_{value}" for value in values))
        layers = {"u": wind[..., top:bottom, left:right], "cover": own}
        return k2store.build(tmp_path / f"{index}.k2", layers, farms[:30], raster_crs=CRS).path

    whole, *paths = [tile(index, *window) for index, window in enumerate([WHOLE, *ABUTTING])]
    for kind, options in [
        ("zonal", {"stats": "median,mean", "raster": "u", "per": "month"}),
        ("zonal", {"stats": "max", "calc": 'shear = "u[level=500]" - "u[level=850]"'}),
        ("zonal", {"stats": "majority", "raster": "cover", "labels": True}),
        ("zonal", {"categories": True, "raster": "cover", "labels": True}),
        ("topk", {"by": "majority", "raster": "cover", "labels": True}),
        ("sample", {"raster": "cover", "labels": True, "vector": farms.centroid}),
        ("sample", {"raster": "u", "time": "all", "vector": farms.centroid[:30]}),
    ]:
        assert_same(compute(kind, paths, steps=1, **options), getattr(k2store.open(whole), kind)(**options))


def test_a_whole_raster_needs_no_features(tmp_path, cells):
    whole, *paths = cut(tmp_path, {"dem": cells}, [WHOLE, *OVERLAPPING])
    stats = f"{STATS},{OF_DISTRIBUTION},share"
    for stores in whole, paths:
        assert_same(compute("zonal", stores, stats=stats), k2store.open(whole).zonal(stats))


def test_a_small_spread_far_from_zero_keeps_its_stdev(tmp_path, farms):
    values = 1e9 + np.random.default_rng(5).normal(0, 1e-3, (90, 120))
    whole, *paths = cut(tmp_path, {"dem": values}, [WHOLE, *ABUTTING], farms)
    found = compute("zonal", paths, stats="stdev").sort_values("fid")["stdev"]
    np.testing.assert_allclose(found, k2store.open(whole).zonal("stdev")["stdev"].to_pandas(), rtol=1e-9, atol=0)


def test_a_gap_between_tiles_is_off_the_raster(tmp_path, cells, farms):
    """One store has the gap as nodata, and nothing else."""
    holed = np.where(cells == NODATA, 0, cells)
    holed[:45, 60:] = NODATA
    whole, *paths = cut(tmp_path, {"dem": holed}, [WHOLE, *ABUTTING[:2], ABUTTING[3]], farms)
    lines = shapely.get_exterior_ring(farms.geometry)
    for options in {}, {"rule": "center", "area": "m2"}, {"vector": lines, "geodesic": True}:
        found = compute("zonal", paths, stats="outside,nodata,share", **options).sort_values("fid")
        expected = k2store.open(whole).zonal("outside,nodata,share", **options).to_pandas()
        assert expected["nodata"].sum() > 0 and found["nodata"].sum() == 0
        np.testing.assert_allclose(found["outside"], expected["outside"] + expected["nodata"], rtol=1e-6, atol=1e-6)
        np.testing.assert_allclose(found["share"], expected["share"], atol=1e-9)
    shares = k2store.open(whole).zonal("share")["share"].to_numpy()
    with pytest.warns(k2store.K2Warning) as caught:
        compute("zonal", paths, partitions=1)
    assert kinds_and_counts(caught) == {
        "empty_features": sum(shares == 0),
        "partly_off": sum((shares > 0) & (shares < 0.99)),
    }
    assert not any("nodata" in str(warning.message) for warning in caught)


def test_zones_of_another_store_are_measured_beyond_the_tiles(tmp_path, tiles, store, farms):
    classes = np.add.outer(np.arange(15) // 4, np.arange(20) // 6).astype("uint8")
    zones = k2store.build(tmp_path / "zones.k2", classes, transform=COARSE, raster_crs=CRS)
    options = {"stats": "count,share,outside", "zones": zones, "vector": "features"}
    expected = store.zonal(**options | {"vector": farms})
    assert max(expected["outside"].to_pylist()) > 0
    assert_same(compute("zonal", tiles, **options), expected, rtol=1e-7)


def test_damaged_partial_results_are_refused(store):
    request, sources = Request.zonal("median", {}), Sources(store._handle)
    written = _native.partials(request, sources, (0, 0))
    merge = lambda partials: request.run(sources, Merging((90, 120), TRANSFORM.to_gdal(), [], [partials]))
    assert merge(written) == store.zonal("median")
    for damaged in b"", written[:-1], written[:100] + bytes([written[100] ^ 1]) + written[101:]:
        with pytest.raises(k2store.ArgumentError, match="damaged"):
            merge(damaged)


def test_options_with_no_meaning_here_are_refused_with_the_reason(scene, series, farms):
    whole, tiles, _ = scene
    refused = [
        (k2store.dask.zonal, whole, {"categories": True, "wide": True}, "beforehand"),
        (k2store.dask.zonal, tiles, {"stats": "share", "zones": "cover", "bbox": (0, 0, 1, 1)}, "whole of a zone"),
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
        found = compute("zonal", paths, stats=STATS, vector=farms, include="name")
    assert_same(found, store.zonal(STATS, include="name"))


def test_tiles_with_several_rasters_and_weights(tmp_path, cells, farms):
    rasters = {"z": cells, "a": (cells / 10).astype("float32"), "people": np.abs(cells[::-1]) % 3}
    whole, *paths = cut(tmp_path, rasters, [(0, 90, 0, 120), *OVERLAPPING])
    features = k2store.build(tmp_path / "farms.k2", vector=[*farms.geometry, None], vector_crs=CRS)
    for options in {"stats": STATS}, {"categories": True}:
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


def test_stores_that_are_no_tiles_of_one_raster_are_refused(tmp_path, tiles, cells, farms):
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
        lazy = k2store.dask.zonal(urls, STATS)
        assert bucket.secret.encode() not in cloudpickle.dumps(lazy)
        with pytest.warns(k2store.K2Warning) as caught:
            found = lazy.compute()
        assert kinds_and_counts(caught).keys() == {"empty_features", "partly_off"}
        assert_same(found, store.zonal(STATS))
        assert marker.exists() and workers - set(client.nthreads())

        assert_same(k2store.dask.join(urls, 5, vector=farms, partitions=2).compute(), store.join(5))
        by_day = k2store.dask.zonal(days, "mean", time="all", partitions=2, steps=16)
        assert_same(by_day.compute(), k2store.open(series[0]).zonal("mean", time="all"))

        best = k2store.dask.topk(bucket.upload(store.path), 20)
        assert_same(best.compute(), store.topk(20))
        bucket.upload(shutil.copy(series[0], tmp_path / store.path.name))
        with pytest.raises(k2store.ChangedError):
            best.compute()


def test_a_curvilinear_store_is_answered_alone_and_is_no_tile(tmp_path):
    rows, cols = np.indices((20, 30))
    paths = [tmp_path / "west.k2", tmp_path / "east.k2"]
    circles = [shapely.Point(3 + fid / 2, 5 + fid / 4).buffer(2) for fid in range(40)]
    for path, west in zip(paths, (0, 30), strict=True):
        coords = {"lon": (("j", "i"), west + cols + rows / 4), "lat": (("j", "i"), rows + cols**2 / 200)}
        k2store.build(path, {"v": xarray.DataArray(rows * cols, coords, ("j", "i"))}, circles, vector_crs="EPSG:4326")
    options = {"stats": "count,mean,max_x,share", "area": "km2"}
    assert_same(compute("zonal", paths[0], **options), k2store.Store(paths[0]).zonal(**options))
    with pytest.raises(k2store.ArgumentError, match="no tile of a mosaic"):
        compute("zonal", paths, **options)
