"""NetCDF as the reference library writes it, and our exports as it and GDAL read them."""

import itertools

import netCDF4
import numpy as np
import pytest
import rasterio
import xarray

import k2store

AXES = {
    "time": (np.arange(19), "days since 2000-01-01"),
    "lat": (np.arange(7) + 0.5, "degrees_north"),
    "lon": (np.arange(9) + 0.5, "degrees_east"),
}
STORAGES = [
    ("NETCDF3_CLASSIC", "i2", {}),
    ("NETCDF3_64BIT_DATA", "u8", {}),
    ("NETCDF4", "f4", {"contiguous": True}),
    ("NETCDF4", "i4", {"compression": "zlib", "chunksizes": (5, 1, 3), "fletcher32": True}),
    ("NETCDF4", ">f8", {"compression": "zlib", "chunksizes": (1, 7, 2), "endian": "big"}),
    ("NETCDF4", "u2", {"chunksizes": (2, 2, 2)}),
]


def write(path, order, kind, dtype, options, first_day=0):
    """Returns its cells as a series has them. The last steps are never written."""
    cells = np.ma.masked_array(np.random.default_rng(1).integers(0, 99, (19, 7, 9)))
    cells[14:] = np.ma.masked
    with netCDF4.Dataset(path, "w", format=kind) as file:
        for name in order:
            values, units = AXES[name]
            is_unlimited = name == order[0] and "contiguous" not in options
            file.createDimension(name, None if is_unlimited else len(values))
            file.createVariable(name, "f8", name)[:] = values + first_day * (name == "time")
            file[name].units = units
        written = tuple(slice(14 if name == "time" else len(AXES[name][0])) for name in order)
        stored = cells.transpose([list(AXES).index(name) for name in order])
        file.createVariable("v", dtype, order, **options)[written] = stored[written]
    return cells[:, ::-1]


@pytest.mark.parametrize("storage", STORAGES)
@pytest.mark.parametrize("order", list(itertools.permutations(AXES)))
def test_any_order_of_axes_and_any_storage_is_read(order, storage, tmp_path):
    cells = write(tmp_path / "a.nc", order, *storage)
    assert k2store.build(None, tmp_path / "a.nc").read(time="all").tolist() == cells.tolist()


def test_listed_files_of_one_variable_are_one_series(tmp_path):
    paths = [tmp_path / "late.nc", tmp_path / "early.nc"]
    for path, first_day in zip(paths, (19, 0), strict=True):
        write(path, list(AXES), *STORAGES[0], first_day)
    (series,) = k2store.build(None, paths).info()["series"]
    assert (series["name"], series["steps"], series["last"]) == ("v", 38, "2000-02-07")


def test_exports_are_read_by_xarray_and_gdal(tmp_path):
    cells = write(tmp_path / "a.nc", list(AXES), *STORAGES[-1])[12:16]
    store = k2store.build(None, tmp_path / "a.nc")
    for name in ("b.nc", "b.tif"):
        store.export(tmp_path / name, time="2000-01-13..2000-01-16")
        with rasterio.open(tmp_path / name) as file:
            assert file.read(masked=True).tolist() == cells.tolist()
            assert (file.crs.to_epsg(), tuple(file.bounds)) == (4326, (0, 0, 9, 7))
    with rasterio.open(tmp_path / "b.tif") as file:
        assert file.descriptions[0] == "2000-01-13"
    with xarray.open_dataset(tmp_path / "b.nc") as file:
        assert file["v"].to_masked_array().tolist() == cells.tolist()
        assert str(file["time"].values[0]).startswith("2000-01-13T00")
