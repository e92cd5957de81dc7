"""Holds the specification's reader of uneven and curvilinear grids against the Rust one."""

import csv

import netCDF4
import pytest
from test_reader import PATHS, STORES, run

PATH, STORE = PATHS["v3/bent"], STORES["v3/bent"]


def test_the_store_has_every_form():
    assert {layer.bend.form for layer in (STORE.rasters | STORE.series).values()} == {0, 1, 2}
    mesh = STORE.series["days"].bend
    assert (len(mesh.cells), len(mesh.own)) == (11, 1)
    assert mesh.cells == STORE.rasters["day"].bend.cells


@pytest.mark.parametrize("name", STORE.rasters)
def test_centres(name):
    found = csv.DictReader(run("k2", "search", PATH, "--raster", name).splitlines())
    centres = {(int(row["row"]), int(row["col"])): (float(row["x"]), float(row["y"])) for row in found}
    assert centres == {at: centre for at, (centre, _) in STORE.rasters[name].bend.cells.items()}


def test_corners(tmp_path):
    run("k2", "export", PATH, "--raster", "day", "-o", tmp_path / "day.nc")
    raster = STORE.rasters["day"]
    with netCDF4.Dataset(tmp_path / "day.nc") as file:
        for (row, col), (_, corners) in raster.bend.cells.items():
            lon, lat = (file[name][raster.rows - 1 - row, col].tolist() for name in ("lon_bnds", "lat_bnds"))
            assert list(zip(lon, lat, strict=True)) == corners[::-1]
