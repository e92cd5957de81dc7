import datetime

import geopandas
import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
import rioxarray
import shapely
import xarray
from affine import Affine
from conftest import CRS, NODATA, TRANSFORM, write_tiff

import k2store

PLACED = {"transform": TRANSFORM, "raster_crs": CRS}


def assert_same_cells(found, expected):
    assert (found.dtype, found.shape) == (expected.dtype, expected.shape)
    assert found.tolist() == expected.tolist()


RASTERS = {
    "text path": lambda path, cells: (str(path), {}),
    "array": lambda path, cells: (cells, {**PLACED, "nodata": NODATA}),
    "masked": lambda path, cells: (np.ma.masked_equal(cells, NODATA), {**PLACED, "transform": TRANSFORM.to_gdal()}),
    "strided": lambda path, cells: (np.asfortranarray(cells.astype(">i2")), {**PLACED, "nodata": np.int16(NODATA)}),
    "dataset": lambda path, cells: (rasterio.open(path), {}),
    "data array": lambda path, cells: (rioxarray.open_rasterio(path), {}),
    "transposed": lambda path, cells: (rioxarray.open_rasterio(path, chunks=50).squeeze().T, {}),
}


@pytest.mark.parametrize("kind", RASTERS)
def test_every_kind_of_raster_gives_the_same_store(kind, folder, cells, farms, store):
    raster, options = RASTERS[kind](folder / "dem.tif", cells)
    built = k2store.build(None, raster, farms, **options)
    assert_same_cells(built.read(), np.ma.masked_equal(cells, NODATA))
    assert built.zonal(area="m2") == store.zonal(area="m2")


VECTORS = {
    "series": lambda farms: farms.geometry,
    "shapely": lambda farms: list(farms.geometry),
    "array": lambda farms: farms.geometry.to_numpy(),
    "geojson": lambda farms: farms.__geo_interface__,
    "geojson text": lambda farms: farms.to_json(),
    "generator": lambda farms: farms.iterfeatures(),
    "wkb": lambda farms: list(farms.geometry.to_wkb()),
    "wkt": lambda farms: list(farms.geometry.to_wkt(rounding_precision=-1)),
    "other crs": lambda farms: farms.to_crs(4326),
}


@pytest.mark.parametrize("kind", VECTORS)
def test_every_kind_of_features_works_in_a_store_and_in_a_query(kind, folder, farms, store):
    expected = store.zonal(rule="center")
    assert k2store.build(None, folder / "dem.tif", VECTORS[kind](farms)).zonal(rule="center") == expected
    assert store.zonal(vector=VECTORS[kind](farms), rule="center") == expected


@pytest.mark.parametrize("dtype", [f"{kind}{size}" for kind in "iu" for size in (1, 2, 4, 8)] + ["f4", "f8"])
def test_the_limits_of_every_type_come_back(dtype):
    limits = np.finfo(dtype) if dtype[0] == "f" else np.iinfo(dtype)
    array = np.array([[limits.min, limits.max, limits.max - 1]], dtype)
    built = k2store.build(None, array, **PLACED)
    assert_same_cells(built.read(), array)
    assert built.search(min=array[0, 1])["value"].to_pylist() == array[array >= array[0, 1]].tolist()


def test_layers_are_named_added_and_removed(tmp_path, folder, cells, farms):
    path, rasters = tmp_path / "s.k2", {"dem": folder / "dem.tif", "pair": np.stack([cells, cells + 1])}
    before = k2store.build(path, rasters, {"a": farms, "b": farms[:3]}, **PLACED)
    assert before.zonal("max", vector="b")["raster"].to_pylist() == ["dem", "pair.1", "pair.2"] * 3
    k2store.add(path, {"flag": cells > 0}, **PLACED)
    after = k2store.remove(path, "dem")
    assert [raster["name"] for raster in after.info()["rasters"]] == ["pair.1", "pair.2", "flag"]
    assert_same_cells(after.read(raster="flag"), (cells > 0).astype("uint8"))
    assert before.read(raster="dem").count() == (cells != NODATA).sum()
    with pytest.raises(k2store.InputError, match="force=True"):
        k2store.build(path, vector=farms)
    assert not k2store.build(path, vector=farms, force=True).info()["rasters"]


def test_attributes_keep_their_types_and_their_gaps(store, farms):
    columns = {
        "int": pd.array([2**62 + 1, None], "Int64"),
        "float": [0.5, np.nan],
        "flag": pd.array([True, None], "boolean"),
        "text": ["é", None],
        "kind": pd.Categorical(["a", None]),
        "day": [datetime.date(2020, 1, 2), None],
        "time": pd.to_datetime(["2020-01-02 03:04", None]),
        "bytes": [b"\0", None],
        "json": [{"a": [1]}, None],
        "huge": [2**70, None],
    }
    frame = geopandas.GeoDataFrame(columns, geometry=[farms.geometry[0], None], crs=CRS)
    first, second = store.zonal([], vector=frame, include=columns).drop_columns("fid").to_pylist()
    texts = ["é", "a", "2020-01-02", "2020-01-02T03:04:00"]
    assert list(first.values()) == [2**62 + 1, 0.5, True, *texts, b"\0", '{"a": [1]}', str(2**70)]
    assert set(second.values()) == {None}


def test_a_datasets_mask_scale_and_offset_are_kept(tmp_path, cells):
    with rasterio.open(write_tiff(tmp_path / "a.tif", cells, nodata=None), "r+") as file:
        file.write_mask(cells > 0)
        file.scales, file.offsets = [0.5], [100]
    with rasterio.open(tmp_path / "a.tif") as file:
        built = k2store.build(None, file)
    assert_same_cells(built.read(scaled=False), np.ma.masked_less_equal(cells, 0))
    assert_same_cells(built.read(), np.ma.masked_less_equal(cells, 0) * 0.5 + 100)


def test_a_data_array_is_placed_by_its_coordinates(tmp_path, folder, cells):
    sliced = rioxarray.open_rasterio(folder / "dem.tif")[0, 5::2, 7:]
    assert k2store.build(None, sliced).info()["rasters"][0]["transform"] == [500_070, 10, 0, 4_000_855, 0, -20]
    turned = TRANSFORM @ Affine.rotation(20)
    rotated = k2store.build(None, rioxarray.open_rasterio(write_tiff(tmp_path / "a.tif", cells, turned)))
    assert rotated.info()["rasters"][0]["transform"] == pytest.approx(turned.to_gdal())
    coords = {"time": [2001, 2002], "lat": [10.5, 11.5], "lon": [0.5, 1.5, 2.5]}
    rain = xarray.DataArray(np.arange(12.0).reshape(2, 2, 3), coords, name="rain")
    built = k2store.build(None, rain)
    assert (built.info()["crs"], built.info()["rasters"][1]["label"]) == ("EPSG:4326", "time=2002")
    assert built.value(2.2, 11.9, raster="rain.2") == 11
    uneven = k2store.build(None, rain.assign_coords(lon=[0, 1, 5]))
    assert [uneven.value(lon, 11.9, raster="rain.2") for lon in (2.9, 3.1)] == [10, 11]


def test_kilometres_under_a_cf_grid_mapping_become_metres():
    mapping = pyproj.CRS(CRS).to_cf()
    del mapping["crs_wkt"]
    coords = {"y": [4001, 4003], "x": ("x", [501, 503], {"units": "km"}), "utm": ((), 0, mapping)}
    array = xarray.DataArray([[1, 2], [3, 4]], coords, ("y", "x"), attrs={"grid_mapping": "utm"})
    point = geopandas.GeoSeries([shapely.Point(502_500, 4_000_500)], crs=CRS).to_crs(4326)
    assert k2store.build(None, array, point).zonal("max")["max"].to_pylist() == [2]


@pytest.mark.parametrize(
    ("arguments", "error", "text"),
    [
        ({}, k2store.ArgumentError, "no layer"),
        ({"raster": np.ones((2, 2))}, k2store.ArgumentError, "transform="),
        ({"raster": np.ones((2, 2)), "transform": TRANSFORM[:6]}, k2store.ArgumentError, "GDAL's order"),
        ({"raster": np.ones(2), **PLACED}, k2store.InputError, "shape"),
        ({"raster": np.ones((0, 2)), **PLACED}, k2store.InputError, "raster"),
        ({"raster": np.ones((2, 2), complex), **PLACED}, k2store.InputError, "complex"),
        ({"raster": np.ones((2, 2)), "band": 2, **PLACED}, k2store.InputError, "no band 2"),
        ({"raster": 5}, TypeError, "not a raster"),
        ({"raster": "missing.tif"}, FileNotFoundError, "missing.tif"),
        ({"raster": "a.tif", "no_data": 0}, TypeError, "no_data"),
        ({"vector": [shapely.Point(0, 0), 5]}, k2store.InputError, "feature 1"),
        ({"vector": pd.DataFrame({"a": [1]})}, k2store.InputError, "xy="),
        ({"vector": 5}, TypeError, "holds no features"),
        ({"vector": '{"type":}'}, k2store.InputError, "not JSON"),
        ({"vector": [b"\1\2"]}, k2store.InputError, "feature 0"),
    ],
)
def test_bad_input_is_refused_and_leaves_no_file(arguments, error, text, tmp_path):
    with pytest.raises(error, match=text):
        k2store.build(tmp_path / "s.k2", **arguments)
    assert not list(tmp_path.iterdir())
