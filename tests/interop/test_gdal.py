"""GDAL opens every kind of output with the right values and CRS."""

import contextlib
import csv
import io
import os
import sqlite3
import subprocess
from pathlib import Path

import numpy as np
import pandas
import pyogrio
import pyproj
import pytest
import rasterio
import shapely

ROOT = Path(__file__).parents[2]
K2 = os.environ.get("K2", ROOT / "target/debug/k2")
SAMPLE = ["--raster", ROOT / "data/sample/relief.tif", "--vector", ROOT / "data/sample/countries.geojson"]
TYPES = ["uint8", "int8", "uint16", "int16", "uint32", "int32", "uint64", "int64", "float32", "float64"]
CRSS = ["EPSG:4326", "EPSG:27700", "EPSG:2263", "+proj=laea +lat_0=50 +lon_0=12 +ellps=GRS80", "ESRI:54009", None]
FEATURE_FORMATS = ["geojson", "gpkg", "fgb"]


def k2(*words):
    return subprocess.run([K2, *map(str, words)], check=True, capture_output=True, text=True).stdout


def write_raster(path, cells, **profile):
    profile = {"transform": rasterio.Affine(0.3, 0.1, 10, 0.1, -0.3, 50), **profile}
    with rasterio.open(path, "w", "GTiff", cells.shape[1], cells.shape[0], 1, dtype=cells.dtype, **profile) as out:
        out.write(cells, 1)
        out.scales, out.offsets = [0.5], [-3]


def same_place(crs, other):
    point = pyproj.Transformer.from_crs(crs, other, always_xy=True).transform(10, 50)
    return point == pytest.approx((10, 50), abs=1e-6)


@pytest.mark.parametrize("index", range(len(TYPES)))
def test_an_exported_raster_is_the_same(tmp_path, index):
    dtype, crs = np.dtype(TYPES[index]), CRSS[index % len(CRSS)]
    cells = np.random.default_rng(index).integers(0, 256, (40, 300 * dtype.itemsize), dtype="uint8").view(dtype)
    cells[np.isnan(cells)] = cells[3, 5] = 7
    write_raster(tmp_path / "in.tif", cells, crs=crs, nodata=7)
    k2("export", "--raster", tmp_path / "in.tif", "-o", tmp_path / "out.tif")
    with rasterio.open(tmp_path / "in.tif") as before, rasterio.open(tmp_path / "out.tif") as after:
        assert after.read(1).tobytes() == cells.tobytes()
        for fact in ["dtypes", "nodata", "transform", "scales", "offsets"]:
            assert getattr(after, fact) == getattr(before, fact)
        assert same_place(before.crs, after.crs) if crs else after.crs is None


def test_a_mask_is_exported(tmp_path):
    write_raster(tmp_path / "in.tif", np.arange(6, dtype="int16").reshape(2, 3), nodata=0)
    k2("export", "--raster", tmp_path / "in.tif", "--nodata", 4, "-o", tmp_path / "out.tif")
    with rasterio.open(tmp_path / "out.tif") as after:
        assert after.read(1, masked=True).tolist() == [[None, 1, 2], [3, None, 5]]


@pytest.mark.parametrize("extension", FEATURE_FORMATS)
@pytest.mark.parametrize("query", ["zonal", "topk", "join --min 3000", "join --min 3000 --cells"])
def test_an_answer_has_its_values_and_geometry(tmp_path, extension, query):
    words = [*query.split(), *SAMPLE, "--include", "name"]
    expected = list(csv.DictReader(io.StringIO(k2(*words))))
    k2(*words, "-o", tmp_path / f"out.{extension}")
    found, countries = pyogrio.read_dataframe(tmp_path / f"out.{extension}"), pyogrio.read_dataframe(SAMPLE[3])
    assert found.crs.equals("EPSG:4326", ignore_axis_order=True)
    assert len(found) == len(expected) > 0
    for row, (_, feature) in zip(expected, found.iterrows(), strict=True):
        assert feature["name"] == row.pop("name")
        assert {name: feature[name] for name in row} == pytest.approx({name: float(row[name]) for name in row})
        is_cell = "--cells" in query
        geometry = shapely.Point(feature["x"], feature["y"]) if is_cell else countries.geometry[feature["fid"]]
        assert feature.geometry.hausdorff_distance(geometry) < 1e-9


@pytest.mark.parametrize("extension", FEATURE_FORMATS)
@pytest.mark.parametrize("crs", ["EPSG:3035", CRSS[3]])
def test_an_exported_layer_is_in_the_stores_crs(tmp_path, extension, crs):
    write_raster(tmp_path / "in.tif", np.zeros((1, 1), "uint8"), crs=crs)
    k2("export", "--raster", tmp_path / "in.tif", *SAMPLE[2:], "-o", tmp_path / f"out.{extension}")
    found, countries = pyogrio.read_dataframe(tmp_path / f"out.{extension}"), pyogrio.read_dataframe(SAMPLE[3])
    assert same_place(found.crs, crs)
    assert found["name"].tolist() == countries["name"].tolist()
    # Long edges are followed, so they stray less than the 2 km that moving only the vertices gives.
    assert found.hausdorff_distance(countries.segmentize(0.05).to_crs(found.crs)).max() < 800
    for ours, theirs in zip(found.geometry, countries.to_crs(found.crs).geometry, strict=True):
        assert shapely.distance(shapely.points(shapely.get_coordinates(theirs)), ours.boundary).max() < 0.05


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
def test_a_map_is_a_png(tmp_path):
    k2("render", *SAMPLE, "--size", 200, "-o", tmp_path / "map.png")
    with rasterio.open(tmp_path / "map.png") as picture:
        assert picture.driver == "PNG" and picture.width > 200


def test_a_geopackages_times_have_the_form_that_gdals_validator_asks_for(tmp_path):
    valley = ["--raster", ROOT / "data/valley/temperature.nc", "--time", "2020-07-01"]
    points = shapely.points([[445000, 5315000]] * 2)
    seen = np.array(["2020-06-01T08:00:00", "2020-06-01T18:30:00.250"], "datetime64[ms]")
    layer = {"crs": "EPSG:32632", "geometry_type": "Point", "driver": "GPKG"}
    pyogrio.raw.write(tmp_path / "in.gpkg", shapely.to_wkb(points), [seen], ["seen"], **layer)
    k2("sample", *valley, "--vector", tmp_path / "in.gpkg", "--include", "seen", "-o", tmp_path / "out.gpkg")
    with contextlib.closing(sqlite3.connect(tmp_path / "out.gpkg")) as database:
        rows = database.execute("SELECT seen, time FROM out").fetchall()
    assert rows == [("2020-06-01T08:00:00.000Z", "2020-07-01"), ("2020-06-01T18:30:00.250Z", "2020-07-01")]
    found = pyogrio.read_dataframe(tmp_path / "out.gpkg")["seen"]
    assert found.dt.tz_localize(None).tolist() == seen.tolist()


@pytest.mark.parametrize("stats", ["mean,count", "max"])
def test_a_series_has_the_same_rows_in_parquet_as_in_csv(tmp_path, stats):
    valley = ROOT / "data/valley"
    layers = ["--raster", valley / "hourly.nc", "--vector", valley / "districts.geojson"]
    words = ["zonal", *layers, "--time=all", "--include=*", "--stats", stats]
    # Only some hours have a cell this warm, so the others are missing.
    words += ["--min", pandas.read_csv(io.StringIO(k2("zonal", *layers, "--time=all", "--stats=max")))["max"].median()]
    k2(*words, "-o", tmp_path / "rows.parquet")
    wanted = pandas.read_csv(io.StringIO(k2(*words)), parse_dates=["time"])
    assert wanted[stats.split(",")[0]].isna().any()
    pandas.testing.assert_frame_equal(pandas.read_parquet(tmp_path / "rows.parquet"), wanted, check_dtype=False)
