"""A DataArray gives the answers of its file, and is the way in for GRIB and Zarr."""

import ast
import re
import warnings

import cftime
import netCDF4
import numpy as np
import pandas as pd
import pyproj
import pytest
import rioxarray
import xarray
from affine import Affine
from conftest import write_tiff

import k2store

CELLS = np.arange(20).reshape(4, 5)
LON = {"units": "degrees_east"}
LAT = {"units": "degrees_north"}
UTM = pyproj.CRS(32633).to_cf()
UTM_PARAMETERS = {key: value for key, value in UTM.items() if key != "crs_wkt"}


def file_of(cells=None, attributes=None, x=None, y=None, **others):
    """The variables of a file, each as its dimensions, values and attributes."""
    x = x or (np.arange(5) + 10.5, LON)
    y = y or (53.5 - np.arange(4), LAT)
    cells = CELLS.astype("f4") if cells is None else cells
    return {"x": (("x",), *x), "y": (("y",), *y), "v": (("y", "x"), cells, attributes or {}), **others}


def write(path, variables):
    with netCDF4.Dataset(path, "w") as file:
        for name, (dimensions, values, attributes) in variables.items():
            for dimension, size in zip(dimensions, np.shape(values), strict=True):
                if dimension not in file.dimensions:
                    file.createDimension(dimension, size)
            fill = attributes.get("_FillValue")
            variable = file.createVariable(name, np.asarray(values).dtype, dimensions, fill_value=fill)
            variable[...] = values
            variable.setncatts({key: value for key, value in attributes.items() if key != "_FillValue"})
    return path


def packed(**attributes):
    return {"scale_factor": 0.5, "add_offset": 3.0, **attributes}


EDGES = np.arange(5) + 10.0
FILES = {
    "float32 axes": file_of(
        x=((150.05 + np.arange(5) / 10).astype("f4"), LON), y=((10.05 + np.arange(4) / 10).astype("f4"), LAT)
    ),
    "rising latitudes": file_of(y=(np.arange(4) + 50.5, LAT)),
    "gaussian latitudes": file_of(y=(np.degrees(np.arcsin(np.polynomial.legendre.leggauss(4)[0])), LAT)),
    "longitudes across 0": file_of(x=(np.array([357.5, 358.5, 359.5, 0.5, 1.5]), LON)),
    "a box in two parts": file_of(x=(np.array([0.5, 1.5, 357.5, 358.5, 359.5]), LON)),
    "bounds": file_of(x=(EDGES, {**LON, "bounds": "b"}), b=(("x", "n"), np.column_stack([EDGES, EDGES + 1]), {})),
    "kilometres": file_of(
        attributes={"grid_mapping": "crs"},
        x=(np.arange(5) + 500.5, {"units": "km"}),
        y=(np.arange(4) + 4000.5, {"units": "km"}),
        crs=((), 0, {**UTM_PARAMETERS, "false_easting": 500.0}),
    ),
    "an unlinked mapping": file_of(
        x=(np.arange(5) + 5e5, {"units": "m"}), y=(np.arange(4) + 4e6, {}), crs=((), 0, UTM)
    ),
    "packed valid_range": file_of(CELLS.astype("u1"), packed(valid_range=np.array([2, 17], "u1"), _FillValue=5)),
    "float valid_max": file_of(attributes={"valid_max": np.float32(11)}),
    "_Unsigned": file_of((-CELLS).astype("i2"), packed(_Unsigned="true", _FillValue=-1)),
    "_Unsigned with limits": file_of((-CELLS).astype("i1"), {"_Unsigned": "true", "valid_max": np.int8(-6)}),
    "unsigned by its range": file_of((-CELLS).astype("i1"), packed(valid_range=np.array([0, 250], "i2"))),
    "default fill": file_of(np.where(CELLS % 3, CELLS, -32767).astype("i2"), packed()),
    "float32 marker": file_of(np.where(CELLS % 3, CELLS, -99.9), {"missing_value": np.float32(-99.9)}),
}
OPENINGS = {
    "decoded": {},
    "stored": {"mask_and_scale": False},
    "lazy": {"chunks": {"x": 2, "y": 3}, "decode_coords": "all"},
}


def reading(raster, **options):
    """What the engine makes of a raster: its place, its values and its warnings, without their subjects."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        store = k2store.build(None, raster, **options)
    info = store.info()
    texts = [str(warning.message).partition(": ")[2] for warning in caught if warning.category is k2store.K2Warning]
    return info["crs"], info["rasters"][0]["transform"], store.read().astype(float).tolist(), texts


@pytest.mark.parametrize("opening", OPENINGS)
@pytest.mark.parametrize("kind", FILES)
def test_a_data_array_gives_the_answers_of_its_file(kind, opening, tmp_path):
    path = write(tmp_path / "a.nc", FILES[kind])
    with xarray.open_dataset(path, **OPENINGS[opening]) as file:
        assert reading(file["v"]) == reading(path)


def test_bounds_follow_a_slice(tmp_path):
    with xarray.open_dataset(write(tmp_path / "a.nc", FILES["bounds"])) as file:
        assert reading(file["v"][1:, 2:])[1] == [12, 1, 0, 53, 0, -1]


def test_limits_are_not_applied_to_values_that_have_changed(tmp_path):
    with xarray.open_dataset(write(tmp_path / "a.nc", FILES["float valid_max"])) as file:
        _, _, values, texts = reading((file["v"] + 100).assign_attrs(file["v"].attrs))
    assert values == (CELLS + 100).tolist()
    assert "valid_max is not applied" in texts[0]


def band(values, x=10.5, y=53.5, **attributes):
    return xarray.DataArray(values, {"lat": y - np.arange(4), "lon": x + np.arange(5)}, attrs=attributes)


def test_a_scale_is_not_applied_to_floats_that_arithmetic_made():
    ratio = (band(CELLS + 1) / band(2 * CELLS + 2)).assign_attrs(scale_factor=1e-4, add_offset=-0.1)
    _, _, values, texts = reading(ratio)
    assert values == np.full((4, 5), 0.5).tolist()
    assert "scale_factor is not applied" in texts[0]
    assert reading(ratio.assign_attrs(scale_factor=1.0, add_offset=0.0))[3] == []


def test_a_scale_of_whole_numbers_is_applied_with_a_warning():
    _, _, values, texts = reading(band(CELLS, scale_factor=0.5))
    assert values == (CELLS / 2).tolist()
    assert "scale_factor is applied" in texts[0]


def test_a_comparison_has_no_scale_and_no_missing_cells():
    found = (band(CELLS) > 9).assign_attrs(_FillValue=np.uint16(0), scale_factor=1e-4, nodata=1, valid_min=1)
    assert reading(found)[2:] == ((CELLS > 9).tolist(), [])


@pytest.mark.parametrize(
    ("cells", "attributes", "is_doubted"),
    [
        (CELLS.astype("u2"), {"_FillValue": np.uint16(0)}, True),
        (CELLS / 2, {"_FillValue": np.int16(-9999)}, True),
        (CELLS / 2, {"nodata": 0}, True),
        (CELLS.astype("u2"), {"nodata": 0}, False),
        (CELLS.astype("i2"), {"_FillValue": np.int16(7)}, False),
        (CELLS / 2, {"_FillValue": np.float32("nan")}, False),
    ],
)
def test_a_fill_value_that_arithmetic_may_have_outlived_is_warned_of(cells, attributes, is_doubted):
    assert [next(iter(attributes)) in text for text in reading(band(cells, **attributes))[3]] == [True] * is_doubted


@pytest.mark.parametrize("transform", [Affine(1, 0, 10, 0, -1, 54), (1, 0, 10, 0, -1, 54)])
def test_coordinates_that_a_transform_shows_to_be_corners_are_moved(transform):
    corners = band(CELLS, 10, 54, transform=transform)
    _, place, _, texts = reading(corners)
    assert place == [10, 1, 0, 54, 0, -1]
    assert "taken as corners" in texts[0]
    assert reading(corners[:0:-1, 2:])[1] == [12, 1, 0, 53, 0, -1]
    centres = band(CELLS, transform=transform)
    assert reading(centres)[1::2] == ([10, 1, 0, 54, 0, -1], [])
    merged = centres[:, :4].coarsen(lat=2, lon=2).mean().assign_attrs(transform=transform)
    assert reading(merged)[1] == [10, 2, 0, 54, 0, -2]


def test_the_remedies_for_numbers_that_are_not_data_work_as_they_are_spelled():
    ground = "POLYGON ((10 53, 12 53, 12 54, 10 54, 10 53))"
    odd = band(np.where(CELLS == 0, -9999, 2))
    for raster, options in ((odd, {}), (band(CELLS + 1), {"counts": odd})):
        with pytest.warns(k2store.K2Warning, match="-9999") as caught:
            k2store.zonal(ground, raster, "mean", **options)
        remedy = re.search(r"nodata=\S+|only=\{.*\}", str(caught[0].message))[0]
        keyword, _, value = remedy.partition("=")
        with warnings.catch_warnings(action="error"):
            found = k2store.zonal(ground, raster, "mean", **options, **{keyword: ast.literal_eval(value)})
        assert found["mean"].tolist() == [2]


@pytest.mark.parametrize("opening", [{}, {"masked": True}, {"mask_and_scale": True}])
def test_a_geotiff_has_no_default_fill_value(opening, tmp_path):
    path = write_tiff(tmp_path / "a.tif", np.array([[-32767, 1], [2, 3]], "i2"))
    assert reading(rioxarray.open_rasterio(path, **opening))[1:] == reading(path)[1:]


def test_a_curvilinear_array_keeps_the_corners_that_its_file_gives(tmp_path):
    rows, cols = np.indices((4, 5))
    # Each cell is a square of a quarter of the room that it has.
    lon, lat, plane = cols + rows / 2, rows + cols / 4, ("j", "i")
    variables = {
        "v": (plane, CELLS.astype("f4"), {"coordinates": "lon lat"}),
        "lon": (plane, lon, {**LON, "bounds": "lon_b"}),
        "lat": (plane, lat, {**LAT, "bounds": "lat_b"}),
        "lon_b": ((*plane, "n"), lon[..., None] + [-0.25, 0.25, 0.25, -0.25], {}),
        "lat_b": ((*plane, "n"), lat[..., None] + [-0.25, -0.25, 0.25, 0.25], {}),
    }

    def values(source):
        return k2store.build(None, {"v": source}).sample([4.1, 4.4], [2.75, 2.75]).tolist()

    assert values(xarray.DataArray(CELLS, {"lon": (plane, lon), "lat": (plane, lat)}, plane)) == [13, 13]
    path = write(tmp_path / "a.nc", variables)
    with xarray.open_dataset(path) as file:
        for source in (path, file["v"], file["v"][1:, ::-1].T):
            assert values(source) == [13, None]
    with pytest.raises(k2store.InputError, match="curvilinear"):
        k2store.zonal_stats("POINT (4 2)", path)


def cube(times):
    values = np.arange(len(times) * 20, dtype="f4").reshape(-1, 4, 5)
    return xarray.DataArray(values, {"time": times, "lat": 53.5 - np.arange(4), "lon": np.arange(5) + 10.5}, name="t")


def span(store):
    (series,) = store.info()["series"]
    return series["steps"], series["first"], series["last"]


@pytest.mark.parametrize(
    ("times", "first", "last"),
    [
        (pd.date_range("2020-01-31", periods=3, freq="12h"), "2020-01-31T00:00:00", "2020-02-01T00:00:00"),
        ([cftime.Datetime360Day(2001, 2, day) for day in (28, 29, 30)], "2001-02-28", "2001-02-30"),
        ([cftime.DatetimeNoLeap(year, 3, 1) for year in (1, 2, 3)], "0001-03-01", "0003-03-01"),
    ],
)
def test_a_time_axis_makes_a_series(times, first, last):
    store = k2store.build(None, cube(times).transpose("lon", "time", "lat"))
    assert span(store) == (3, first, last)
    assert store.read(raster="t.3").tolist() == (CELLS + 40).tolist()


@pytest.mark.parametrize("chunks", [{"time": 24}, {"time": (5, 30, 13), "lat": (1, 3)}, {"time": -1, "lon": 2}])
@pytest.mark.parametrize("options", [{}, {"layout": "paper"}])
def test_a_lazy_array_is_computed_once(chunks, options):
    computed = []
    array = cube(pd.date_range("2020", periods=48)).chunk(chunks)
    array.data = array.data.map_blocks(lambda block: computed.append(1) or block, meta=np.empty((0, 0, 0), "f4"))
    store = k2store.build(None, array, **options)
    assert len(computed) == array.data.npartitions
    assert store.read(raster="t.48").tolist() == (CELLS + 47 * 20).tolist()


def test_steps_are_appended_and_read_by_time(tmp_path):
    array = cube(pd.date_range("2020-01-30", periods=5))
    halves = (array[:3] * 2).astype("i2").assign_attrs(scale_factor=0.5)
    k2store.build(tmp_path / "a.k2", halves)
    k2store.add(tmp_path / "a.k2", array[3], append=True)
    store = k2store.add(tmp_path / "a.k2", array[4:], append=True)
    assert store.rasters == ["t"]
    assert store.read(time="all").tolist() == array.values.tolist()
    assert store.read(((1, 3), (0, 2)), time="2020-01").tolist() == array.values[:2, 1:3, :2].tolist()
    assert store.read(time=(None, "2020-01-30"), scaled=False).tolist() == halves.values[:1].tolist()
    assert store.read(time=2021).shape == (0, 4, 5)


def test_zonal_stats_takes_a_band_of_a_data_array():
    array = cube(pd.date_range("2020", periods=2))[:, ::-1]
    assert k2store.zonal_stats("POLYGON ((10 53, 12 53, 12 54, 10 54, 10 53))", array, band=2, stats="sum") == [
        {"sum": 41}
    ]


def test_what_a_lazy_array_raises_reaches_the_caller():
    array = cube(pd.date_range("2020", periods=2)).chunk()
    array.data = array.data.map_blocks(lambda block: 1 / 0, meta=np.empty((0, 0, 0), "f4"))
    with pytest.raises(ZeroDivisionError):
        k2store.build(None, array)


@pytest.mark.parametrize("chunks", [None, {}])
def test_zarr_comes_in_through_xarray(chunks, tmp_path):
    pytest.importorskip("zarr")
    array = cube(pd.date_range("2020", periods=5)).assign_attrs(valid_max=np.int16(180))
    encoding = {"dtype": "i2", "scale_factor": 0.5, "_FillValue": -1, "chunks": (2, 3, 5)}
    array.to_zarr(tmp_path / "a.zarr", encoding={"t": encoding}, consolidated=False)
    store = k2store.build(None, xarray.open_zarr(tmp_path / "a.zarr", chunks=chunks, consolidated=False)["t"])
    assert span(store) == (5, "2020-01-01", "2020-01-05")
    assert store.read(raster="t.5").tolist() == np.ma.masked_greater(CELLS + 80, 90).tolist()


def test_grib_comes_in_through_xarray(tmp_path):
    eccodes = pytest.importorskip("eccodes")
    grid = {
        "Ni": 5,
        "Nj": 4,
        "latitudeOfFirstGridPointInDegrees": 53.5,
        "latitudeOfLastGridPointInDegrees": 50.5,
        "longitudeOfFirstGridPointInDegrees": 357.5,
        "longitudeOfLastGridPointInDegrees": 1.5,
        "iDirectionIncrementInDegrees": 1,
        "jDirectionIncrementInDegrees": 1,
    }
    with open(tmp_path / "a.grib", "wb") as file:
        for step in (6, 12):
            message = eccodes.codes_grib_new_from_samples("regular_ll_sfc_grib2")
            for key, value in {**grid, "dataDate": 20200601, "dataTime": 0, "step": step, "bitmapPresent": 1}.items():
                eccodes.codes_set(message, key, value)
            eccodes.codes_set_values(message, np.where(CELLS == 7, 9999.0, CELLS + step).ravel())
            eccodes.codes_write(message, file)
            eccodes.codes_release(message)
    store = k2store.build(
        None, {"t": xarray.open_dataarray(tmp_path / "a.grib", engine="cfgrib", decode_timedelta=True)}
    )
    assert span(store) == (2, "2020-06-01T06:00:00", "2020-06-01T12:00:00")
    assert store.value(-2.2, 53.9, raster="t.1") == 6
    assert store.read(raster="t.2").tolist() == np.ma.masked_equal(CELLS + 12, 19).tolist()
