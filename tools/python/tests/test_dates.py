"""Times as cftime reads them, and the options of time in Python and Dask."""

import datetime
import itertools

import cftime
import geopandas
import netCDF4
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray

import k2store
import k2store.dask

CALENDARS = ["standard", "gregorian", "proleptic_gregorian", "julian", "noleap", "365_day", "all_leap", "360_day"]
# With the seconds in each.
UNITS = {"microsecs": 1e-6, "millisecs": 1e-3, "ms": 1e-3, "s": 1, "mins": 60, "hrs": 3600, "d": 86400, "days": 86400}
EPOCHS = ["1-1-1", "1582-10-04 06:30", "-0100-03-01", "1850-02-28T12:00:00Z", "2000-1-1 3:4:5 -06:00"]
PLOT = geopandas.GeoSeries([shapely.box(0, 0, 1, 1)], crs=4326)


def cube(time, **attributes):
    values = np.arange(len(time), dtype="f4").repeat(4).reshape(-1, 2, 2)
    coords = {"time": ("time", time, attributes), "lat": [1.5, 0.5], "lon": [0.5, 1.5]}
    return xarray.DataArray(values, coords, name="v")


def points(*dates):
    return geopandas.GeoDataFrame({"date": dates}, geometry=[shapely.Point(0.5, 0.5)] * len(dates), crs=4326)


@pytest.mark.filterwarnings("ignore::cftime.CFWarning")
@pytest.mark.parametrize("calendar", CALENDARS)
def test_times_are_those_of_cftime(calendar):
    rng = np.random.default_rng(0)
    longer = {"360_day": {"months": 30 * 86400}, "noleap": {"common_years": 365 * 86400}}.get(calendar, {})
    for (unit, seconds), epoch in itertools.product((UNITS | longer).items(), EPOCHS):
        numbers = np.sort(rng.integers(4e9, 9e9, 3)) / seconds
        units = f"{unit} since {epoch}"
        info = k2store.build(None, cube(numbers, units=units, calendar=calendar)).info()
        want = [time + datetime.timedelta(seconds=0.5) for time in cftime.num2date(numbers, units, calendar)]
        assert [info["series"][0][end] for end in ("first", "last")] == [t.isoformat()[:19] for t in want[::2]], units


def write(path, units, stamps, bounds=None):
    cube(stamps, units=units).assign_attrs(units="mm", long_name="Rain").to_netcdf(path)
    if bounds:
        with netCDF4.Dataset(path, "a") as file:
            file.createDimension("two", 2)
            file.createVariable("ends", "f8", ("time", "two"))[:] = bounds
            file["time"].bounds = "ends"
    return path


def test_a_data_array_has_the_bounds_and_the_zone_of_its_file(tmp_path):
    dekads = write(tmp_path / "a.nc", "days since 2020-01-01", [10, 20, 31], [[0, 10], [10, 20], [20, 31]])
    for raster, want in ((dekads, [0, 2]), (xarray.open_dataset(dekads)["v"][1:], [np.nan, 2])):
        with pytest.warns(k2store.K2Warning) as caught:
            found = k2store.sample(points("2020-01-10", "2020-01-31"), raster, at="date")
        assert any("dated by their start" in str(warning.message) for warning in caught)
        np.testing.assert_array_equal(found["v"], want)

    local = write(tmp_path / "b.nc", "days since 2020-01-01 00:00:00 +13:00", [0, 1, 2])
    for raster in (local, xarray.open_dataset(local)["v"]):
        assert k2store.sample(points("2020-01-02"), raster, at="date")["v"].tolist() == [1]


def test_an_export_has_units_names_and_bounds(tmp_path):
    dekads = write(tmp_path / "a.nc", "days since 2020-01-01", [5, 15], [[0, 10], [10, 20]])
    k2store.build(None, dekads).export(tmp_path / "b.nc")
    with xarray.open_dataset(tmp_path / "b.nc") as file:
        assert (file["v"].units, file["v"].long_name) == ("mm", "Rain")
        assert file["time_bnds"].dt.day.values.tolist() == [[1, 11], [11, 21]]


def test_the_keywords_of_time(tmp_path):
    for value, month in enumerate(("01", "03")):
        (tmp_path / f"r_{month}_2020.asc").write_text(
            f"ncols 1\nnrows 1\nxllcorner 0\nyllcorner 0\ncellsize 2\n{value}"
        )
    options = {"dates": "_%m_%Y", "raster_crs": 4326, "at": "date", "at_format": "%d/%m/%Y"}
    found = k2store.sample(points("02/04/2020"), str(tmp_path / "r_*.asc"), lag=pd.Timedelta(days=32), **options)
    assert found["time"].tolist() == [pd.Timestamp("2020-03-01")]


def test_a_shift_holds_in_every_call_and_across_partitions(tmp_path):
    store = k2store.build(tmp_path / "a.k2", cube(pd.date_range("2020-01-01", periods=72, freq="h")), PLOT)
    options = {"time": "2020-01-02", "time_shift": np.timedelta64(10, "h")}
    want = list(range(14, 38))
    assert store.zonal("mean", **options)["mean"].to_pylist() == want
    assert store.value(0.5, 0.5, **options)["value"].to_pylist() == want
    assert store.read(**options)[:, 0, 0].tolist() == want
    lazy = k2store.dask.zonal(store, "mean", steps=16, **options)
    assert (lazy.npartitions, lazy.compute(scheduler="sync")["mean"].tolist()) == (3, want)
