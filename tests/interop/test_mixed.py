"""Tiles in two UTM zones, and terrain tiles that narrow, against an overlay by shapely and pyproj."""

import csv
import io
import json
import os
import subprocess
from dataclasses import dataclass
from pathlib import Path

import geopandas
import numpy as np
import pyproj
import pytest
import rasterio
import shapely
from affine import Affine

K2 = os.environ.get("K2", Path(__file__).parents[2] / "target/debug/k2")
DAYS = ["20240601", "20240611"]
ZONES = {"T32UQD": 32632, "T33UUU": 32633}
# Where the two zones meet.
LON, LAT = 12.0, 52.3
SIDE = 48
NDVI = "ndvi = where(scl in (4, 5), (nir - red) / (nir + red))"
ASSETS = ["--raster", "red=*_red.tif", "--raster", "nir=*_nir.tif", "--raster", "scl=*_scl.tif"]


def run(folder, *words):
    return subprocess.run([K2, *map(str, words)], cwd=folder, capture_output=True, text=True, check=False)


def columns(folder, *words):
    done = run(folder, *words)
    assert done.returncode == 0, done.stderr
    rows = list(csv.DictReader(io.StringIO(done.stdout)))
    return {name: np.array([float(row[name] or "nan") for row in rows]) for name in rows[0] if name != "time"}


def carried(shapes, source, target):
    move = pyproj.Transformer.from_crs(source, target, always_xy=True).transform
    return shapely.transform(shapes, lambda points: np.column_stack(move(*points.T)))


@dataclass
class Tile:
    crs: int
    transform: Affine
    # NaN is missing.
    values: np.ndarray

    def cells(self):
        row, col = np.indices(self.values.shape)
        (left, top), (right, bottom) = self.transform @ (col, row), self.transform @ (col + 1, row + 1)
        return shapely.box(left, bottom, right, top).ravel()

    def write(self, path, dtype="uint16"):
        rows, cols = self.values.shape
        with rasterio.open(path, "w", "GTiff", cols, rows, 1, self.crs, self.transform, dtype, nodata=0) as out:
            out.write(np.nan_to_num(self.values).astype(dtype), 1)


def overlay(tiles, shape, crs):
    """The values under a shape, their shares of their cells or their lengths, and the share of the shape that they have."""
    values, weights, share, taken = [], [], 0.0, []
    size = shapely.area if shapely.get_dimensions(shape) == 2 else shapely.length
    for tile in tiles:
        whole = rest = carried(shape, crs, tile.crs)
        for earlier, ground in taken:
            rest = rest.difference(carried(ground, earlier, tile.crs))
        is_valid = ~np.isnan(tile.values.ravel())
        cells = tile.cells()[is_valid]
        near = shapely.intersects(whole, cells)
        sizes = size(shapely.intersection(rest, cells[near]))
        values += [tile.values.ravel()[is_valid][near]]
        weights += [sizes / shapely.area(cells[near]) if size is shapely.area else sizes]
        share += sizes.sum() / size(whole)
        taken += [(tile.crs, shapely.union_all(cells[shapely.dwithin(whole, cells, abs(tile.transform.a))]))]
    return np.concatenate(values), np.concatenate(weights), share


def expected(tiles_by_day, shapes, crs):
    found = [overlay(tiles, shape, crs) for shape in shapes for tiles in tiles_by_day]
    return {
        "count": [weights.sum() for _, weights, _ in found],
        "sum": [values @ weights for values, weights, _ in found],
        "share": [share for *_, share in found],
    }, found


def assert_columns(found, wanted, tolerance=1e-4):
    for name, column in wanted.items():
        np.testing.assert_allclose(found[name], column, rtol=tolerance, atol=tolerance, err_msg=name)


@dataclass
class Scenes:
    folder: Path
    # By asset, then by day, then by zone.
    tiles: dict
    # In lon/lat.
    fields: np.ndarray


@pytest.fixture(scope="module")
def scenes(tmp_path_factory):
    """The western scenes end in a wedge of nodata, which the eastern ones overlap."""
    folder, rng = tmp_path_factory.mktemp("scenes"), np.random.default_rng(22)
    tiles = {asset: [[] for _ in DAYS] for asset in ("red", "nir", "scl", "ndvi")}
    for index, (name, crs) in enumerate(ZONES.items()):
        x, y = np.round(np.array(carried(shapely.Point(LON, LAT), 4326, crs).coords[0]) / 20) * 20
        grid = Affine(10, 0, x - 360 + 220 * index, 0, -10, y + 240)
        for step, day in enumerate(DAYS):
            row, col = np.indices((SIDE, SIDE))
            is_wedge = (col + row / 3 > 46 - 6 * step) & (index == 0)
            red, nir = (np.where(is_wedge, np.nan, rng.integers(1, 3000, (SIDE, SIDE))) for _ in range(2))
            scl = rng.choice([4.0, 5.0, 9.0], (SIDE // 2, SIDE // 2), p=[0.5, 0.35, 0.15])
            ndvi = np.where(scl.repeat(2, 0).repeat(2, 1) < 9, (nir - red) / (nir + red), np.nan)
            own = {"red": red, "nir": nir, "scl": scl, "ndvi": ndvi}
            for asset, values in own.items():
                tiles[asset][step].append(Tile(crs, grid @ Affine.scale(SIDE / len(values)), values))
                if asset != "ndvi":
                    tiles[asset][step][-1].write(folder / f"{name}_{day}T101031_{asset}.tif")
    centres = shapely.points([LON, LAT] + rng.uniform(-1, 1, (7, 2)) * [0.0042, 0.0012])
    fields = shapely.buffer(centres, rng.uniform(0.0003, 0.0008, len(centres)), quad_segs=2)
    geopandas.GeoSeries(fields, crs=4326).to_file(folder / "fields.gpkg")
    assert run(folder, "build", "scenes.k2", *ASSETS, "--vector", "fields.gpkg").returncode == 0
    return Scenes(folder, tiles, fields)


def asked_of_both(scenes, command, *words):
    """The answer from the files, after checking that the store gives it too."""
    of_files = columns(scenes.folder, command, "--raster", "red=*_red.tif", "--vector", "fields.gpkg", *words)
    assert_columns(columns(scenes.folder, command, "scenes.k2", "--raster", "red", *words), of_files, 1e-9)
    return of_files


def test_a_field_in_two_zones_counts_once_and_is_wholly_covered(scenes):
    found = asked_of_both(scenes, "zonal", "--time", "all", "--stats", "count,sum,share,nodata,outside")
    wanted, pieces = expected(scenes.tiles["red"], scenes.fields, 4326)
    assert_columns(found, wanted)
    is_covered = np.array(wanted["share"]) > 0.9999
    assert is_covered.sum() > 6 and any(len(values) > 2 * weights.sum() for values, weights, _ in pieces)
    assert (found["share"][is_covered] == 1).all() and not (found["nodata"] + found["outside"])[is_covered].any()


def test_each_scene_s_own_mask_goes_into_its_ndvi(scenes):
    asked = ["--stats", "count,sum,share,median", "--calc", NDVI]
    found = columns(scenes.folder, "zonal", *ASSETS, "--vector", "fields.gpkg", *asked)
    wanted, pieces = expected(scenes.tiles["ndvi"], scenes.fields, 4326)
    wanted["median"] = [
        np.quantile(values, 0.5, weights=weights, method="inverted_cdf") for values, weights, _ in pieces
    ]
    assert_columns(found, wanted, 1e-3)
    assert_columns(columns(scenes.folder, "zonal", "scenes.k2", *asked), found, 1e-9)
    assert run(scenes.folder, "build", "ndvi.k2", *ASSETS, "--calc", NDVI, "--vector", "fields.gpkg").returncode == 0
    assert_columns(columns(scenes.folder, "zonal", "ndvi.k2", "--time", "all", *asked[:2]), found, 1e-9)


def test_a_catalogue_gives_what_its_files_do(scenes):
    items = []
    for step, day in enumerate(DAYS):
        for name, tile in zip(ZONES, scenes.tiles["red"][step], strict=True):
            outline = carried(shapely.envelope(shapely.union_all(tile.cells())), tile.crs, 4326)
            assets = {asset: {"href": f"{name}_{day}T101031_{asset}.tif"} for asset in ("red", "nir", "scl")}
            place = {"bbox": outline.bounds, "geometry": shapely.geometry.mapping(outline)}
            when = {"datetime": f"{day[:4]}-{day[4:6]}-{day[6:]}T10:10:31Z"}
            item = {"type": "Feature", "stac_version": "1.0.0", "id": name + day, "links": []}
            items.append({**item, **place, "properties": when, "assets": assets})
    (scenes.folder / "items.json").write_text(json.dumps({"type": "FeatureCollection", "features": items}))
    asked = ["--vector", "fields.gpkg", "--buffer", -10, "--stats", "median,share", "--calc", NDVI]
    wanted = columns(scenes.folder, "zonal", *ASSETS, *asked)
    assert_columns(columns(scenes.folder, "zonal", "--raster", "items.json", *asked), wanted, 1e-9)


def test_lines_and_points_take_the_first_valid_tile(scenes):
    lines = shapely.boundary(scenes.fields)
    points = shapely.points(shapely.get_coordinates(lines))
    for name, shapes in (("lines", lines), ("points", points)):
        geopandas.GeoSeries(shapes, crs=4326).to_file(scenes.folder / f"{name}.gpkg")
    asked = ["scenes.k2", "--raster", "red", "--time", "all", "--vector"]
    found = columns(scenes.folder, "zonal", *asked, "lines.gpkg", "--stats", "count,sum,share")
    assert_columns(found, expected(scenes.tiles["red"], lines, 4326)[0])

    def value(point, tiles):
        under = (tile.values.ravel()[shapely.contains(tile.cells(), carried(point, 4326, tile.crs))] for tile in tiles)
        return next((own[0] for own in under if len(own) and not np.isnan(own[0])), np.nan)

    wanted = [value(point, tiles) for point in points for tiles in scenes.tiles["red"]]
    assert_columns(columns(scenes.folder, "sample", *asked, "points.gpkg"), {"red": wanted})
    assert_columns(columns(scenes.folder, "zonal", *asked, "points.gpkg", "--stats", "mean"), {"mean": wanted})


def test_a_bbox_and_the_places_of_extremes_are_in_the_first_zone(scenes):
    x, y = carried(shapely.Point(LON, LAT), 4326, 32632).coords[0]
    box = shapely.box(x - 100, y - 70, x + 230, y + 60)
    bbox = ",".join(map(str, box.bounds))
    found = asked_of_both(scenes, "zonal", "--time", "2024-06-01", "--bbox", bbox, "--stats", "count,max,max_x,max_y")
    tiles = scenes.tiles["red"][0]
    centres = np.concatenate([carried(shapely.centroid(tile.cells()), tile.crs, 32632) for tile in tiles])
    numbered = [
        Tile(tile.crs, tile.transform, 0 * tile.values + np.arange(SIDE**2).reshape(SIDE, -1) + index * SIDE**2)
        for index, tile in enumerate(tiles)
    ]
    all_values = np.concatenate([tile.values.ravel() for tile in tiles])
    for fid, field in enumerate(scenes.fields):
        cells, weights, _ = overlay(numbered, field, 4326)
        takes_part = shapely.contains(box, centres[cells.astype(int)]) & (weights > 0)
        assert found["count"][fid] == pytest.approx(weights[takes_part].sum(), abs=1e-3)
        if takes_part.any():
            best = max(cells[takes_part].astype(int), key=all_values.__getitem__)
            assert (found["max_x"][fid], found["max_y"][fid]) == pytest.approx(centres[best].coords[0], abs=1e-3)


def test_terrain_tiles_that_narrow_add_up(tmp_path):
    rng = np.random.default_rng(50)
    tiles = [
        Tile(4326, Affine(1 / cols, 0, 8, 0, -1 / 36, top), rng.integers(1, 900, (36, cols)).astype(float))
        for cols, top in ((36, 50), (24, 51))
    ]
    for tile, name in zip(tiles, ("N49", "N50"), strict=True):
        tile.write(tmp_path / f"Copernicus_DSM_COG_10_{name}_00_E008_00_DEM.tif", "float32")
    shapes = shapely.buffer(shapely.points(rng.uniform([8.1, 49.7], [8.9, 50.3], (6, 2))), 0.25, quad_segs=2)
    geopandas.GeoSeries(shapes, crs=4326).to_file(tmp_path / "shapes.gpkg")
    asked = ["zonal", "--raster", "dem=Cop*.tif", "--vector", "shapes.gpkg", "--stats"]
    assert_columns(columns(tmp_path, *asked, "count,sum,share"), expected([tiles], shapes, 4326)[0], 1e-7)
    areas = [abs(pyproj.Geod(ellps="WGS84").geometry_area_perimeter(shape.segmentize(0.01))[0]) for shape in shapes]
    found = columns(tmp_path, *asked, "count,outside", "--area", "m2")
    assert found["outside"].any()
    np.testing.assert_allclose(found["count"] + found["outside"], areas, rtol=1e-4)


def test_zones_on_both_sides_of_the_earth_are_asked_in_lon_lat(tmp_path):
    places = {32601: (-179.99, 60), 32632: (9, 48), 32660: (179.99, 60), 32755: (147, -35)}
    for value, (crs, place) in enumerate(places.items(), 1):
        x, y = np.round(carried(shapely.Point(place), 4326, crs).coords[0], -1)
        Tile(crs, Affine(10, 0, x - 100, 0, -10, y + 100), np.full((20, 20), value)).write(
            tmp_path / f"t{'abcd'[value - 1]}.tif"
        )
    shapes = shapely.buffer(shapely.points(list(places.values())), 0.0005)
    geopandas.GeoSeries(shapes, crs=4326).to_file(tmp_path / "shapes.gpkg")
    done = run(tmp_path, "zonal", "--raster", "t?.tif", "--vector", "shapes.gpkg", "--stats", "mean,share")
    assert (done.stdout.split(), done.stderr) == (["fid,mean,share", "0,1,1", "1,2,1", "2,3,1", "3,4,1"], "")
    assert json.loads(run(tmp_path, "info", "t*.tif", "--json").stdout)["mixed"][0]["crs"] == "EPSG:4326"
