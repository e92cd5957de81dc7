"""Uneven and curvilinear grids as models write them, against overlays by shapely."""

import csv
import io
import subprocess

import geopandas
import numpy as np
import pyproj
import pytest
import rasterio
import shapely
import xarray
from test_gdal import K2, k2

EAST, NORTH = {"units": "degrees_east"}, {"units": "degrees_north"}
GEOD = pyproj.Geod(ellps="WGS84")
EARTH_KM2 = 510_065_621.7


def table(*words):
    rows = list(csv.DictReader(io.StringIO(k2(*words))))
    return {name: np.array([float(row[name] or "nan") for row in rows]) for name in rows[0] if name != "time"}


def refusal(*words):
    done = subprocess.run([K2, *map(str, words)], capture_output=True, text=True, check=False)
    assert done.returncode == 1
    return done.stderr


def layer(folder, shapes, crs=4326):
    geopandas.GeoSeries(shapes, crs=crs).to_file(folder / "shapes.gpkg")
    return "--vector", folder / "shapes.gpkg"


def corners_of(lattice):
    return np.stack([lattice[:-1, :-1], lattice[:-1, 1:], lattice[1:, 1:], lattice[1:, :-1]], -1)


def polygons(x, y):
    return shapely.polygons(np.stack([corners_of(x), corners_of(y)], -1))


def write_mesh(path, values, centres, lattice=None):
    data = xarray.Dataset({"v": (("j", "i"), values)})
    for axis, (name, attributes) in enumerate({"lon": EAST, "lat": NORTH}.items()):
        data.coords[name] = (("j", "i"), centres[axis], attributes | ({"bounds": f"{name}_bnds"} if lattice else {}))
        if lattice:
            data[f"{name}_bnds"] = (("j", "i", "vertices"), corners_of(lattice[axis]))
    data.to_netcdf(path)
    return "--raster", path


def assert_overlay(found, shapes, cells, values, error):
    weights = np.array([shapely.area(shapely.intersection(shape, cells)) / shapely.area(cells) for shape in shapes])
    assert found["count"] == pytest.approx(weights.sum((1, 2)), rel=error)
    assert found["sum"] == pytest.approx((weights * values).sum((1, 2)), rel=error)


def projected_grid(crs, rows, cols, metres, first):
    """The longitudes and latitudes of centres and of corners, and the cells in the projection."""
    to_lon_lat = pyproj.Transformer.from_crs(crs, 4326, always_xy=True).transform
    y, x = np.mgrid[: rows + 1, : cols + 1] * metres + np.array(first)[::-1, None, None]
    return to_lon_lat(x[:-1, :-1] + metres / 2, y[:-1, :-1] + metres / 2), to_lon_lat(x, y), polygons(x, y)


def gaussian(path, values):
    rows, cols = values.shape
    lat, lon = np.degrees(np.arcsin(np.polynomial.legendre.leggauss(rows)[0])), np.arange(cols) * 360 / cols
    xarray.Dataset({"v": (("lat", "lon"), values)}, {"lat": ("lat", lat, NORTH), "lon": ("lon", lon, EAST)}).to_netcdf(
        path
    )
    return polygons(*np.meshgrid((np.arange(cols + 1) - 0.5) * 360 / cols, [-90, *(lat[1:] + lat[:-1]) / 2, 90]))


def test_people_over_a_gaussian_grid(tmp_path):
    rng = np.random.default_rng(1)
    values, people = rng.uniform(0, 100, (32, 64)), rng.uniform(0, 9, (40, 50))
    cells = gaussian(tmp_path / "t21.nc", values)
    # The last column lies just west of the first.
    cells[:, 32:] = shapely.transform(cells[:, 32:], lambda points: points - [360, 0])
    shapes = [shapely.Point(1, 50).buffer(9), shapely.box(-20, 70, 33, 90), shapely.Point(-3, 47).buffer(0.5)]
    asked = ("zonal", "--raster", tmp_path / "t21.nc", *layer(tmp_path, shapes), "--stats", "count,sum")
    assert_overlay(table(*asked), shapes, cells, values, 1e-9)

    profile = {"transform": rasterio.Affine(0.5, 0, -11, 0, -0.5, 60), "crs": "EPSG:4326", "dtype": "float64"}
    with rasterio.open(tmp_path / "people.tif", "w", "GTiff", 50, 40, 1, **profile) as out:
        out.write(people, 1)
    homes = polygons(*np.meshgrid(np.arange(51) / 2 - 11, 60 - np.arange(41) / 2))
    pieces = shapely.intersection(shapes[0], cells)
    counts = [
        (shapely.area(shapely.intersection(it, homes)) * people).sum() * 4 for it in pieces[~shapely.is_empty(pieces)]
    ]
    found = table(*asked, "--counts", tmp_path / "people.tif")
    assert found["sum"][0] == pytest.approx(counts @ values[~shapely.is_empty(pieces)], rel=1e-6)
    assert table(*asked[:3], "--area", "km2", "--stats", "count")["count"] == pytest.approx([EARTH_KM2], rel=1e-6)


def test_uneven_projected_axes(tmp_path):
    x, y = 500 + np.arange(21) ** 1.6, 5200 + np.arange(16) ** 1.4
    values = np.random.default_rng(2).uniform(0, 100, (15, 20))
    data = xarray.Dataset(
        {"v": (("y", "x"), values, {"grid_mapping": "crs"}), "crs": ((), 0, pyproj.CRS(32632).to_cf())}
    )
    for name, borders in {"x": x, "y": y}.items():
        data.coords[name] = (name, borders[:-1] + 0.4 * np.diff(borders), {"units": "km", "bounds": f"{name}_bnds"})
        data[f"{name}_bnds"] = ((name, "ends"), np.column_stack([borders[:-1], borders[1:]]))
    data.to_netcdf(tmp_path / "a.nc")
    shapes = [shapely.Point(540e3, 5220e3).buffer(15e3), shapely.Point(500e3, 5200e3).buffer(4e3)]
    asked = ("zonal", "--raster", tmp_path / "a.nc", *layer(tmp_path, shapes, 32632), "--stats", "count,sum,outside")
    assert_overlay(table(*asked), shapes, polygons(*np.meshgrid(x * 1e3, y * 1e3)), values, 1e-9)
    areas = table(*asked, "--area", "m2")
    assert areas["count"] + areas["outside"] == pytest.approx(shapely.area(shapes))


@pytest.mark.parametrize(
    ("crs", "first", "has_bounds"), [(3413, -1000e3, True), (3413, -1025e3, False), (3031, -1011e3, False)]
)
def test_a_grid_that_holds_a_pole(tmp_path, crs, first, has_bounds):
    """The pole is at a corner, at a centre, and elsewhere in a cell."""
    centres, lattice, cells = projected_grid(crs, 40, 41, 50e3, (first, first))
    values = np.random.default_rng(3).uniform(0, 100, (40, 41))
    raster = write_mesh(tmp_path / "a.nc", values, centres, lattice if has_bounds else None)
    circles = [(0, 0, 30e3), (10e3, 40e3, 400e3), (-300e3, 300e3, 200e3), (0, -700e3, 20e3), (0, 0, 1900e3)]
    shapes = [shapely.Point(x, y).buffer(radius).segmentize(max(radius / 100, 5e3)) for x, y, radius in circles]
    assert_overlay(
        table("zonal", *raster, *layer(tmp_path, shapes, crs), "--stats", "count,sum"), shapes, cells, values, 0.005
    )

    # A field that is linear on the map is so between the centres too.
    field = shapely.get_x(shapely.centroid(cells)) / 1e3
    places = np.random.default_rng(4).uniform(-150e3, 150e3, (30, 2))
    raster = write_mesh(tmp_path / "b.nc", field, centres, lattice if has_bounds else None)
    found = table("sample", *raster, *layer(tmp_path, shapely.points(places), crs), "--method", "bilinear")
    assert found["v"] == pytest.approx(places[:, 0] / 1e3, abs=0.1)


def test_wrf_hours_from_files_and_from_a_store(tmp_path):
    crs = "+proj=lcc +lat_0=52 +lon_0=179 +lat_1=40 +lat_2=60 +R=6370000"
    (lon, lat), _, cells = projected_grid(crs, 30, 40, 12e3, (-240e3, -180e3))
    values = np.random.default_rng(5).uniform(270, 300, (4, 30, 40)).astype("f4")
    dims = ("Time", "south_north", "west_east")
    for first in (0, 2):
        coordinates = {
            "XLONG": (dims, np.tile(lon, (2, 1, 1)).astype("f4"), {"units": "degree_east"}),
            "XLAT": (dims, np.tile(lat, (2, 1, 1)).astype("f4"), {"units": "degree_north"}),
            "XTIME": ("Time", np.array([first, first + 1], "f4") * 60, {"units": "minutes since 2020-06-01 00:00:00"}),
        }
        xarray.Dataset({"T2": (dims, values[first : first + 2])}, coordinates).to_netcdf(
            tmp_path / f"wrfout_{first}.nc"
        )
    shapes = [shapely.Point(60e3, 0).buffer(70e3), shapely.Point(230e3, 170e3).buffer(50e3)]
    files = ("--raster", tmp_path / "wrfout_*.nc", *layer(tmp_path, shapes, crs))
    hours = ("--time", "all", "--stats", "count,sum")
    found = table("zonal", *files, *hours)
    assert_overlay({name: found[name][3::4] for name in found}, shapes, cells, values[3], 0.005)

    k2("build", tmp_path / "a.k2", *files)
    k2("export", tmp_path / "a.k2", "--raster", "T2", "-o", tmp_path / "back.nc")
    for source in ((tmp_path / "a.k2",), ("--raster", tmp_path / "back.nc", *files[2:])):
        assert table("zonal", *source, *hours)["sum"] == pytest.approx(found["sum"], rel=1e-9)
    summed = table("zonal", *files, "--calc", "t = daily_sum(T2)", "--stats", "sum")
    assert summed["sum"] == pytest.approx(found["sum"].reshape(2, 4).sum(1))
    assert "export it as .nc" in refusal("export", tmp_path / "a.k2", "--raster", "T2", "-o", tmp_path / "a.tif")
    k2("render", tmp_path / "a.k2", "--raster", "T2.1", "--size", 100, "-o", tmp_path / "a.png")


def tripolar(col, row, cols, rows):
    """Rings round the Earth that close to a line between two poles, in the manner of Murray's grids.

    A row beyond `rows` lies across that line.
    """
    angle = 2 * np.pi * col / cols
    spread = np.arcsinh(np.tan(np.radians(84 * (rows - row) / rows)) / 0.2)
    x, y = 0.2 * np.cosh(spread) * np.cos(angle), 0.2 * np.sinh(spread) * np.sin(angle)
    return (np.degrees(np.arctan2(y, x)) + 73 + 180) % 360 - 180, 90 - 2 * np.degrees(np.arctan(np.hypot(x, y)))


@pytest.mark.parametrize(("halo", "has_bounds"), [(0, False), (1, True)])
def test_a_tripolar_ocean_counts_its_ground_once(tmp_path, halo, has_bounds):
    cols, rows = 48, 36
    row, col = np.mgrid[: rows + halo + 1, -halo : cols + halo + 1].astype(float)
    centres = tripolar(col[:-1, :-1] + 0.5, row[:-1, :-1] + 0.5, cols, rows)
    # The copies are masked, as NEMO writes them.
    values = np.pad(np.ones((rows, cols)), ((0, halo), (halo, halo)), constant_values=np.nan)
    raster = write_mesh(tmp_path / "a.nc", values, centres, tripolar(col, row, cols, rows) if has_bounds else None)
    shapes = [shapely.box(-180, -60, 180, 90), shapely.box(60, -10, 90, 20), shapely.box(-180, 80, 180, 90)]
    found = table("zonal", *raster, *layer(tmp_path, shapes), "--area", "km2", "--stats", "count,nodata,share")
    areas = [abs(GEOD.geometry_area_perimeter(shape.segmentize(0.1))[0]) / 1e6 for shape in shapes[1:]]
    assert found["count"] == pytest.approx([EARTH_KM2 * 0.9325, *areas], rel=0.005)
    assert found["nodata"].tolist() == [0, 0, 0]
    assert found["share"] == pytest.approx([1, 1, 1], abs=1e-3)
    assert table("zonal", *raster, "--stats", "count,nodata") == {"count": cols * rows, "nodata": 0}
    places = np.column_stack([np.random.default_rng(6).uniform(-180, 180, 60), np.linspace(-60, 90, 60)])
    points = shapely.points([*places, *((73, lat) for lat in range(-60, 91, 10))])
    assert (table("sample", *raster, *layer(tmp_path, points), "--method", "bilinear")["v"] == 1).all()
