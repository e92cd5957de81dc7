import pickle
import signal
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyarrow as pa
import pytest
import shapely
from conftest import CRS, NODATA, SAMPLE, TRANSFORM
from rasterio.windows import Window

import k2store


@pytest.fixture(scope="module")
def inside(cells, farms):
    """For each feature, whether each valid cell's centre lies in it."""
    rows, cols = np.indices(cells.shape) + 0.5
    return [shapely.contains_xy(shape, *(TRANSFORM @ (cols, rows))) & (cells != NODATA) for shape in farms.geometry]


def tuples(table):
    return [tuple(row.values()) for row in table.to_pylist()]


def test_the_join_matches_a_scan(store, cells, inside):
    hits = [mask & (cells >= -3) & (cells <= 5) for mask in inside]
    expected = [(fid, f"farm {fid}", mask.sum()) for fid, mask in enumerate(hits) if mask.any()]
    assert tuples(store.join(min=-3, max=5, rule="center", include="name")) == expected
    listed = store.join(-3, 5, rule="center", cells=True)
    assert listed.column_names == ["fid", "row", "col", "x", "y", "value"]
    assert [row[:3] for row in tuples(listed)] == list(map(tuple, np.argwhere(hits)))
    assert set(store.join(7, 7, filter_only=True)["status"].to_pylist()) == {"definitive", "probable"}
    assert store.join(min=1000).schema == pa.schema({"fid": pa.int64(), "cells": pa.int64()})


@pytest.mark.parametrize("sign", [1, -1])
def test_top_k_matches_a_sort(store, cells, inside, sign):
    ranked = sorted(((sign * cells[mask]).min(), fid) for fid, mask in enumerate(inside) if mask.any())
    table = store.topk(80, lowest=sign == 1, rule="center")
    assert table.column_names == ["rank", "fid", "value", "row", "col", "x", "y"]
    assert [(sign * value, fid) for _, fid, value, *_ in tuples(table)] == ranked[:80]


def test_zonal_statistics_match_numpy(store, cells, inside):
    table = store.zonal("count,max,median", rule="center")
    assert table.schema.types == [pa.int64(), pa.float64(), pa.int16(), pa.float64()]
    zones = [cells[mask] for mask in inside]
    expected = [(len(zone), zone.max(), np.median(zone)) if len(zone) else (0, None, None) for zone in zones]
    assert [row[1:] for row in tuples(table)] == expected
    counts = [(fid, *pair) for fid, zone in enumerate(zones) for pair in zip(*np.unique_counts(zone), strict=True)]
    assert [row[:3] for row in tuples(store.zonal(categories=True, rule="center"))] == counts
    weights = np.arange(cells.size).reshape(cells.shape) % 5
    weighted = store.zonal(["sum"], weights=weights, transform=TRANSFORM, raster_crs=CRS, area="m2", rule="center")
    assert weighted["sum"].to_pylist() == [100 * (cells * weights)[mask].sum() for mask in inside]


def test_cells_are_read_searched_and_looked_up(store, cells):
    expected = np.ma.masked_equal(cells, NODATA)[5:20, 45:60].tolist()
    for window in ((5, 20), (45, 60)), np.s_[5:20, 45:-60], Window(45, 5, 15, 15):
        assert store.read(window).tolist() == expected
    assert (store.read().filled() == cells).all()
    found = store.search(20, bbox=(500_000, 4_000_800, 500_200, 4_000_900))
    assert [row[:2] for row in tuples(found)] == list(map(tuple, np.argwhere(cells[:10, :20] >= 20)))
    assert [store.value(*TRANSFORM @ cell) for cell in [(30.5, 40.5), (55, 15), (-1, 0)]] == [7, None, None]


def test_a_tall_raster_is_read_in_several_steps(monkeypatch):
    monkeypatch.setattr("k2store._store._CELLS_PER_READ", 1)
    array = np.arange(1400.0).reshape(700, 2)
    assert (k2store.build(None, array, transform=TRANSFORM).read(np.s_[3:, 1:]) == array[3:, 1:]).all()


def test_layers_may_come_from_files_and_other_stores(store, folder, tmp_path):
    rasters, vectors = k2store.build(None, folder / "dem.tif"), k2store.build(None, vector=folder / "farms.gpkg")
    store.export(tmp_path / "out.tif")
    store.export(tmp_path / "out.gpkg")
    expected = store.topk(include=["name"])
    assert rasters.topk(vector=vectors, include=["name"]) == expected
    assert rasters.topk(vector=str(tmp_path / "out.gpkg"), include=["name"]) == expected
    assert vectors.topk(raster=tmp_path / "out.tif", include=["name"]) == expected


def test_the_sample_data():
    europe = k2store.build(None, SAMPLE / "relief.tif", SAMPLE / "countries.geojson")
    assert europe.topk(1)["value"][0].as_py() == europe.read().max()


def test_a_store_pickles_as_its_path_and_options(store, monkeypatch):
    monkeypatch.chdir(store.path.parent)
    pickled = pickle.dumps(k2store.open(store.path.name, cache_mb=0.01))
    monkeypatch.undo()
    copy = pickle.loads(pickled)
    assert len(pickled) < 500
    assert copy.zonal() == store.zonal()
    assert copy.counters()["cache_evictions"] > 0
    with pytest.raises(TypeError, match="temporary"):
        pickle.dumps(k2store.build(None, vector=shapely.Point(0, 0)))


@pytest.mark.parametrize(
    ("call", "error", "text"),
    [
        (lambda store: store.join(5, 1), k2store.ArgumentError, "above its max"),
        (lambda store: store.join(rule="middle"), k2store.ArgumentError, "center"),
        (lambda store: store.join(bbox=(1, 2)), k2store.ArgumentError, "bbox"),
        (lambda store: store.join(nodata=0), k2store.ArgumentError, "does nothing"),
        (lambda store: store.join(minimum=0), TypeError, "minimum"),
        (lambda store: store.join("5"), TypeError, "not a number"),
        (lambda store: store.topk(-1), k2store.ArgumentError, "k=-1"),
        (lambda store: store.topk(include="owner"), k2store.UnknownNameError, "owner"),
        (lambda store: store.zonal("middling"), k2store.ArgumentError, "middling"),
        (lambda store: store.zonal(raster="rain"), k2store.UnknownNameError, "dem"),
        (lambda store: store.read(((0, 91), (0, 5))), k2store.ArgumentError, "90 rows"),
        (lambda store: k2store.open(store.path, io="direct"), k2store.ArgumentError, "paged"),
        (lambda store: k2store.open(store.path.with_name("dem.tif")), k2store.InputError, "k2store.build"),
        (lambda store: k2store.open("missing.k2"), FileNotFoundError, "missing.k2"),
    ],
)
def test_mistakes_raise(call, error, text, store):
    with pytest.raises(error, match=text):
        call(store)


def test_damage_and_closing_raise(store, tmp_path):
    content = bytearray(store.path.read_bytes())
    content[5000] ^= 1
    (tmp_path / "bad.k2").write_bytes(content)
    with k2store.open(tmp_path / "bad.k2") as damaged, pytest.raises(k2store.DamagedError, match="page 1"):
        damaged.verify()
    with pytest.raises(ValueError, match="closed"):
        damaged.info()


def test_warnings_are_pythons_and_point_at_the_caller(store):
    with pytest.warns(k2store.K2Warning, match="select no valid cell") as caught:
        store.zonal()
    assert caught[0].filename == __file__
    with warnings.catch_warnings(action="error"), pytest.raises(k2store.K2Warning):
        store.zonal()


def test_threads_share_a_store(store):
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(lambda low: store.join(low), range(8))) == [store.join(low) for low in range(8)]


def test_ctrl_c_stops_a_query_that_holds_no_gil():
    noise = np.random.default_rng(0).integers(0, 1000, (100, 100), "int16")
    circles = [shapely.Point(500_500, 4_000_400).buffer(450, 1).wkb] * 20_000
    slow = k2store.build(None, noise, circles, transform=TRANSFORM)

    def interrupt():
        # This runs, and sees work under way, only if the query has let go of the GIL.
        while not is_over.wait(0.001):
            if slow.counters()["pages_read"] > before["pages_read"]:
                return signal.raise_signal(signal.SIGINT)

    before, is_over, thread = slow.counters(), threading.Event(), threading.Thread(target=interrupt)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            thread.start()
            slow.zonal("median", threads=1)
    finally:
        is_over.set()
        thread.join()
        signal.signal(signal.SIGINT, previous)
    assert 0 < slow.counters()["geometries_read"] < 20_000
    assert slow.value(500_005, 4_000_895) == noise[0, 0]


def test_ctrl_c_in_a_build_leaves_no_file(tmp_path):
    class Interrupting(np.ndarray):
        def __getitem__(self, rows):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        k2store.build(tmp_path / "s.k2", np.ones((2, 2)).view(Interrupting), transform=TRANSFORM)
    assert not list(tmp_path.iterdir())
