"""The one-call functions, whose rows must stay with the caller's own."""

import inspect
import pydoc

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from conftest import CRS, NODATA, TRANSFORM, VALLEY, write_tiff

import k2store


@pytest.fixture(scope="module")
def picked(farms):
    """Filtered, shuffled and on an index of its own."""
    return farms.set_index("name").sample(frac=0.6, random_state=0)


def by_name(table, column):
    return {f"farm {row['fid']}": row[column] for row in table.to_pylist() if row[column] is not None}


def test_a_column_is_assigned_to_the_rows_that_it_is_about(picked, folder, store):
    frame = picked.copy()
    frame["height"] = k2store.zonal(picked, folder / "dem.tif", ["mean"])["mean"]
    expected = by_name(store.zonal("mean"), "mean")
    assert frame["height"].dropna().to_dict() == {name: expected[name] for name in picked.index if name in expected}


def test_joins_and_rankings_keep_the_index(picked, folder, store):
    cells = by_name(store.join(25), "cells")
    found = k2store.join(picked, folder / "dem.tif", min=25)["cells"]
    assert found.to_dict() == {name: cells[name] for name in picked.index if name in cells}
    means = pd.Series(by_name(store.zonal("mean"), "mean")).reindex(picked.index).nlargest(3)
    ranked = k2store.topk(picked, folder / "dem.tif", k=3, by="mean")
    assert list(ranked.columns) == ["rank", "mean"]
    pd.testing.assert_series_equal(ranked["mean"], means, check_names=False)


def test_an_index_may_repeat_or_have_levels(farms, folder):
    expected = k2store.zonal(folder / "farms.gpkg", folder / "dem.tif", "count")
    assert expected.index.name == "fid" and list(expected.index) == list(range(len(farms)))
    for index in (pd.Index([7] * len(farms)), pd.MultiIndex.from_arrays([farms["count"] % 3, farms["name"]])):
        found = k2store.zonal(farms.set_axis(index), folder / "dem.tif", "count")
        assert found.index.equals(index) and list(found["count"]) == list(expected["count"])


def test_either_layer_may_be_a_store_an_array_or_a_name(store, cells, farms):
    expected = store.zonal("max")["max"].to_pandas().to_numpy()
    for vector, raster, options in [
        (store, None, {}),
        (store.path, "dem", {}),
        ("farms", store, {}),
        (farms, str(store.path), {}),
        (farms.to_crs(4326), cells, {"transform": TRANSFORM, "nodata": NODATA, "raster_crs": CRS}),
    ]:
        np.testing.assert_array_equal(k2store.zonal(vector, raster, "max", **options)["max"], expected)


def test_points_are_sampled_from_several_rasters(cells, folder):
    rows, cols = np.array([[3, 15, 80], [4, 60, 100]])
    points = geopandas.GeoSeries.from_xy(*(TRANSFORM * (cols + 0.5, rows + 0.5)), index=list("abc"), crs=CRS)
    found = k2store.sample(points.to_crs(4326), {"one": folder / "dem.tif", "two": folder / "dem.tif"})
    expected = pd.Series(np.where(cells == NODATA, np.nan, cells)[rows, cols], list("abc"))
    assert list(found.columns) == ["one", "two"] and np.isnan(expected["b"])
    pd.testing.assert_series_equal(found["two"], expected, check_names=False, check_dtype=False)


def test_a_series_has_time_as_a_second_level():
    districts = geopandas.read_file(VALLEY / "districts.geojson").set_index("name").iloc[::-1]
    found = k2store.zonal(districts, VALLEY / "temperature.nc", "mean", time=("2020-06-29", pd.Timestamp("2020-07-02")))
    assert found.index.names == ["name", "time"]
    assert list(found.loc["Lakeside"].index) == list(pd.date_range("2020-06-29", "2020-07-02"))
    wide = k2store.zonal(districts, VALLEY / "temperature.nc", "mean", time="2020-07-01", wide=True)
    # One step by itself is added up in another order than several side by side.
    np.testing.assert_allclose(wide["mean_2020-07-01"], found["mean"].xs("2020-07-01", level="time"), rtol=1e-14)


def test_groups_and_zones_are_the_index():
    parcels = geopandas.read_file(VALLEY / "parcels.fgb")
    each = k2store.zonal(parcels, VALLEY / "people.tif", "sum")["sum"].groupby(parcels["district"], sort=False).sum()
    grouped = k2store.zonal(parcels, VALLEY / "people.tif", "sum", group="district")["sum"]
    pd.testing.assert_series_equal(grouped, each)
    zones = k2store.zonal(None, VALLEY / "dem.tif", "max", zones=VALLEY / "cover.tif")
    assert zones.index.name == "zone" and list(zones.index) == [10, 20, 30, 40, 50, 60]


def test_conditions_may_be_text_numbers_or_pairs():
    cover = VALLEY / "cover.tif"
    spellings = [f"{cover}=10..20,60", {cover: "..20,60"}, {cover: [10, 20, 60]}, [(cover, [(None, 20), 60])]]
    found = [k2store.zonal(VALLEY / "districts.geojson", VALLEY / "dem.tif", "share", only=it) for it in spellings]
    assert all(it.equals(found[0]) for it in found) and 0.3 < found[0]["share"].mean() < 0.95


def test_classes_are_named_by_the_raster_or_a_dict():
    ask = lambda labels: k2store.zonal(
        VALLEY / "districts.geojson", VALLEY / "cover.tif", categories=True, labels=labels
    )
    assert set(ask(True).query("value == 50")["label"]) == {"water"}
    assert set(ask({50: "lake"})["label"].dropna()) == {"lake"}


def test_identifiers_keep_every_digit_and_frames_can_be_changed(tmp_path):
    ids = pd.array([2**60 + 1, None], "Int64")
    frame = geopandas.GeoDataFrame({"id": ids}, geometry=[shapely.Point(500_005, 4_000_895)] * 2, crs=CRS)
    found = k2store.zonal(frame, write_tiff(tmp_path / "one.tif", np.ones((1, 1), "int16")), "sum", include="*")
    found.loc[0, "sum"] = 5
    assert found["id"].array.equals(ids) and list(found["sum"]) == [5, 1]


def test_help_shows_every_option_as_a_keyword():
    for call in (k2store.zonal, k2store.Store.zonal):
        assert {"counts", "where", "time", "vector_crs"} <= inspect.signature(call).parameters.keys()
        assert "counts: a raster of amounts" in pydoc.render_doc(call)


def test_a_store_says_what_it_holds(tmp_path, cells):
    store = k2store.build(
        tmp_path / "s.k2", {f"r{n}": cells for n in range(9)}, [shapely.Point(0, 0)], transform=TRANSFORM
    )
    assert (store.rasters[-1], store.vectors, store.crs) == ("r8", ["features"], None)
    assert repr(store).endswith("rasters ['r0', 'r1', 'r2', 'r3', and 5 more], vectors ['features']>")


def test_bands_are_asked_and_removed_by_their_shared_name(tmp_path, cells, farms):
    bands = write_tiff(tmp_path / "bands.tif", np.stack([cells, cells]))
    store = k2store.build(tmp_path / "s.k2", {"bands": bands, "other": bands}, farms)
    assert store.zonal(raster="bands")["raster"].unique().to_pylist() == ["bands.1", "bands.2"]
    assert all(name.startswith("other") for name in k2store.remove(tmp_path / "s.k2", "bands").rasters)


def test_remedies_are_keywords_and_the_users_text_is_left_alone(store):
    with pytest.raises(k2store.UnknownNameError, match="; --raster"):
        store.zonal(include=["; --raster"])
    with pytest.raises(k2store.ArgumentError, match="weights= and counts="):
        store.zonal(weights="dem", counts="dem")
    with pytest.warns(k2store.K2Warning) as caught:
        store.zonal()
    assert {warning.message.kind for warning in caught} == {"empty_features", "partly_off"}
