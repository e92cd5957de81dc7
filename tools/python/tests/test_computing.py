"""Expressions, periods, Datasets, plain frames and cubes. The expectations come from NumPy and xarray."""

import datetime
import gc
import os
import tempfile
import threading

import geopandas
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
import xarray
from conftest import CRS, TRANSFORM, write_tiff

import k2store
from k2store import _options

# Each is two cells by two.
PLOTS = geopandas.GeoSeries([shapely.box(0, 0, 2, 2), shapely.box(2, 1, 4, 3)], pd.Index(["a", "b"], name="plot"), 4326)
CELLS = {"a": {"lat": [1.5, 0.5], "lon": [0.5, 1.5]}, "b": {"lat": [2.5, 1.5], "lon": [2.5, 3.5]}}


@pytest.fixture(scope="module")
def weather():
    rng = np.random.default_rng(0)
    times = pd.date_range("2020-01-25", periods=48, freq="6h")
    coords = {"time": times, "level": [850, 500], "lat": [2.5, 1.5, 0.5], "lon": [0.5, 1.5, 2.5, 3.5]}

    def variable(*dims):
        return dims, rng.integers(0, 30, [len(coords[dim]) for dim in dims]).astype("f8")

    return xarray.Dataset(
        {
            "t": variable("time", "lat", "lon"),
            "u": variable("time", "level", "lat", "lon"),
            "v": variable("time", "level", "lat", "lon"),
            "people": variable("lat", "lon"),
            "crs": ((), 0, {"grid_mapping_name": "latitude_longitude"}),
        },
        coords,
    )


def by_plot(array, reduce="mean"):
    each = [getattr(array.sel(CELLS[plot]), reduce)(["lat", "lon"]) for plot in PLOTS.index]
    return xarray.concat(each, pd.Index(list(PLOTS.index), name="plot"))


def assert_cube(frame, expected):
    found = frame.to_xarray()
    assert set(found.dims) == set(expected.dims)
    np.testing.assert_allclose(found.sel(expected.coords).transpose(*expected.dims), expected, rtol=1e-12)


@pytest.mark.parametrize(
    "calc",
    [
        "gdd = monthly_sum(max(daily_mean(t) - 10, 0))",
        ["day = daily_mean(t)", "gdd = monthly_sum(max(day - 10, 0))"],
        {"a day": "daily_mean(t)", "gdd": 'monthly_sum(max("a day" - 10, 0))'},
    ],
)
@pytest.mark.filterwarnings("ignore:.*lacks part")
def test_degree_days_from_a_dataset(calc, weather):
    expected = (weather["t"].resample(time="D").mean() - 10).clip(0).resample(time="MS").sum()
    assert_cube(k2store.zonal(PLOTS, weather, "mean", calc=calc)["mean"], by_plot(expected))


def test_periods_pool_their_steps(weather):
    found = k2store.zonal(PLOTS, weather, "max,steps", variable="t", per="day")
    assert_cube(found["max"], by_plot(weather["t"].resample(time="D").max(), "max"))
    assert set(found["steps"]) == {4}
    assert_cube(k2store.zonal(PLOTS, weather["t"], "sum", per="all")["sum"], by_plot(weather["t"].sum("time"), "sum"))


def test_each_feature_at_its_own_date_keeps_its_one_row(weather):
    plots = geopandas.GeoDataFrame({"date": ["2020-01-27T06:00", "2020-02-02T00:00"]}, PLOTS.index, geometry=PLOTS)
    sums = by_plot(weather["t"], "sum")
    found = k2store.zonal(plots, weather["t"], "sum", at="date")
    assert found.index.equals(plots.index) and list(found["time"]) == list(pd.to_datetime(plots["date"]))
    assert list(found["sum"]) == [sums.sel(plot=plot, time=date) for plot, date in plots["date"].items()]
    expected = [sums.sel(plot=plot, time=slice(None, date))[-3:].sum() for plot, date in plots["date"].items()]
    for window in "-12h..0h", (datetime.timedelta(hours=-12), np.timedelta64(0, "h")):
        assert list(k2store.zonal(plots, weather["t"], "sum", at="date", window=window)["sum"]) == expected


def test_times_levels_and_variables_make_a_cube(weather):
    assert_cube(k2store.zonal(PLOTS, weather, "mean", variable="u", time="all")["mean"], by_plot(weather["u"]))
    both = by_plot(weather[["u", "v"]].to_dataarray("raster"))
    assert_cube(k2store.zonal(PLOTS, weather, "mean", variable=["u", "v"], time="all")["mean"], both)
    first = weather.isel(time=0, drop=True)
    for wanted, expected in (["u", "v"], both), ("u", both.sel(raster="u", drop=True)):
        found = k2store.zonal(PLOTS, first, "mean", variable=wanted, coords=True)
        assert_cube(found["mean"], expected.isel(time=0, drop=True))


def test_a_dataset_is_read_as_its_file(weather, tmp_path):
    weather.to_netcdf(tmp_path / "weather.nc")
    options = {"variable": ["t", "u[level=500]"], "time": "2020-01-26"}
    found, expected = (k2store.zonal(PLOTS, raster, **options) for raster in (weather, tmp_path / "weather.nc"))
    pd.testing.assert_frame_equal(found, expected)
    for variable, text in ("rain", "choose from"), ("u[level=3]", "850"), ("u[height=3]", "no dimension"):
        with pytest.raises(k2store.InputError, match=text):
            k2store.zonal(PLOTS, weather, variable=variable)


def test_a_dataset_gives_its_weights_and_its_bounds(weather):
    found = k2store.zonal(PLOTS, weather, "sum", variable="t", counts="people", time="all")
    assert_cube(found["sum"], by_plot(weather["t"] * weather["people"], "sum"))

    dekads = weather[["t"]].isel(time=[0, 1]).assign_coords(time=pd.to_datetime(["2020-01-05", "2020-01-15"]))
    dekads["ends"] = ("time", "two"), np.array([["2020-01-01", "2020-01-11"], ["2020-01-11", "2020-01-21"]], "M8[ns]")
    dekads["time"].attrs["bounds"] = "ends"
    wells = pd.DataFrame({"lon": [0.5], "lat": [2.5], "date": ["2020-01-20"]})
    assert k2store.sample(wells, dekads, at="date")["t"][0] == dekads["t"][1, 0, 0]


def test_a_plain_frame_keeps_its_index_and_leaves_no_file(weather, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    people = weather["people"]
    wells = pd.DataFrame(
        {"Latitude": [0.5, 2.5, None], "Longitude": [3.5, 0.5, 1], "note": ["dry", 5, None]}, [9, 4, 7]
    )
    shapes = [shapely.Point(3.5, 0.5), shapely.Point(0.5, 2.5), None]
    for frame, options in [
        (wells, {}),
        (wells.set_axis(["b", "a", "note"], axis=1), {"xy": "a,b", "vector_crs": 4326}),
        (wells[["note"]].assign(place=shapes), {"geometry": "place", "vector_crs": 4326}),
    ]:
        with pytest.warns(k2store.K2Warning, match="no coordinates|no geometry|no valid cell"):
            found = k2store.zonal(frame, people, "max", include="note", **options)
        assert found.index.equals(wells.index) and list(found["note"][:2]) == ["dry", "5"]
        np.testing.assert_array_equal(found["max"], [people[2, 3], people[0, 0], np.nan])
    gc.collect()
    assert not os.listdir(tmp_path)


def test_dated_files_under_one_name_are_a_series(tmp_path):
    def scenes(band, factor):
        days = (1, 2, 3)
        return [
            write_tiff(tmp_path / f"{band}_2020-06-0{day}.tif", np.full((2, 2), factor * day, "i2")) for day in days
        ]

    bands = {"nir": scenes("b8", 3), "red": scenes("b4", 1)[::-1]}
    found = k2store.zonal(None, bands, "mean", calc={"gap": "nir - red"})["mean"]
    assert found.to_dict() == {pd.Timestamp(2020, 6, day): 2 * day for day in (1, 2, 3)}
    assert k2store.build(None, bands).rasters == ["nir", "red"]
    with pytest.raises(k2store.ArgumentError, match="empty"):
        k2store.zonal(None, {"nir": []})


def test_a_whole_raster_has_one_row(cells):
    valid = cells[cells != -9999]
    found = k2store.zonal(raster=cells, stats="count,median", transform=TRANSFORM, nodata=-9999)
    assert found.to_dict("records") == [{"count": valid.size, "median": np.median(valid)}]


def test_a_negative_buffer_shrinks():
    field = geopandas.GeoSeries([shapely.box(500_100, 4_000_100, 500_200, 4_000_200)], crs=CRS)
    found = k2store.zonal(field, np.ones((90, 120)), "count", transform=TRANSFORM, raster_crs=CRS, buffer=-10)
    assert found["count"][0] == pytest.approx(64, rel=1e-3)


def test_bands_by_name(tmp_path):
    path = write_tiff(tmp_path / "scene.tif", np.stack([np.full((2, 2), value, "i2") for value in (1, 3)]))
    with rasterio.open(path, "r+") as file:
        file.descriptions = ("red", "nir")
    with rasterio.open(path) as file:
        for raster in path, file:
            assert k2store.zonal(None, raster, "mean", band="nir")["mean"][0] == 3
            assert k2store.zonal(None, raster, "mean", calc="n = (nir - red) / (nir + red)")["mean"][0] == 0.5
            assert k2store.zonal(None, raster, "mean", coords=True)["mean"].to_dict() == {"red": 1, "nir": 3}
            with pytest.raises(k2store.InputError, match="nir"):
                k2store.zonal(None, raster, band="blue")


def test_results_are_built_added_and_exported(weather, tmp_path):
    highs = weather["t"].resample(time="D").max()
    rasters = {"t": weather["t"], "people": weather["people"]}
    store = k2store.build(tmp_path / "s.k2", rasters, PLOTS, calc="high = daily_max(t)")
    assert sorted(store.rasters) == ["high", "people"]
    np.testing.assert_array_equal(store.read(raster="high", time="all"), highs)

    store = k2store.add(store.path, calc={"third": "overall_max(high) / 3"}, precision=1)
    np.testing.assert_allclose(store.read(raster="third"), (highs.max("time") / 3).round(1))
    store.export(tmp_path / "twice.tif", calc="twice = 2 * people")
    with rasterio.open(tmp_path / "twice.tif") as file:
        np.testing.assert_array_equal(file.read(1), 2 * weather["people"])
    assert store.value(0.5, 2.5, calc="next = people + 1") == weather["people"][0, 0] + 1
    assert len(k2store.build(None, weather["t"], time="2020-01-26").read(time="all")) == 4


def test_a_wrong_expression_points_at_its_place(weather):
    with pytest.raises(k2store.ArgumentError, match=r"calc=(.|\n)*rain\n +\^\^\^\^"):
        k2store.zonal(PLOTS, weather, calc="wet = t + rain")
    with pytest.raises(k2store.ArgumentError, match="double quote"):
        k2store.zonal(PLOTS, weather, calc={'a" = "t': "1"})


class Watched(np.ndarray):
    """Notes the cells that are read, and fails if two threads read at once."""

    cells = 0
    reading = threading.Lock()
    error = None

    def __getitem__(self, window):
        assert Watched.reading.acquire(blocking=False)
        try:
            if self.error:
                raise self.error
            part = np.asarray(self)[window]
            Watched.cells += part.size
            return part
        finally:
            Watched.reading.release()


def test_arrays_are_scanned_only_under_the_features():
    array = np.ones((2000, 2000), "u1").view(Watched)
    field = [shapely.box(500_100, 4_000_100, 500_200, 4_000_200)]
    options = {"transform": TRANSFORM, "calc": "c = a + b", "threads": 4}
    assert k2store.zonal(field, {"a": array, "b": array}, "sum", **options)["sum"][0] == 200
    assert 0 < Watched.cells <= 2 * 256 * 256
    array.error = ZeroDivisionError()
    with pytest.raises(ZeroDivisionError):
        k2store.zonal(field, {"a": array, "b": array}, **options)


def test_the_engine_knows_every_keyword(store):
    """A keyword that the binding lacks is refused by name, before its value is looked at."""
    for name, convert in _options._CONVERSIONS.items():
        if convert is not None and name not in ("min", "max"):
            is_import = name in _options.ImportOptions.__annotations__
            request = k2store._query.Request("zonal", {} if is_import else {name: object()})
            sources = k2store._query.Sources(store._handle, imports={name: object()} if is_import else {})
            with pytest.raises(TypeError, match=f"{name}=.* will not do"):
                request.run(sources)
