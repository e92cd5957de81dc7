from pathlib import Path

import geopandas
import numpy as np
import pytest
import rasterio
import shapely
from affine import Affine

import k2store

SAMPLE = Path(__file__).parents[3] / "data" / "sample"
VALLEY = SAMPLE.with_name("valley")
CRS = "EPSG:32633"
TRANSFORM = Affine(10, 0, 500_000, 0, -10, 4_000_900)
NODATA = -9999


def write_tiff(path, cells, transform=TRANSFORM, nodata=NODATA, crs=CRS):
    bands = cells.reshape(-1, *cells.shape[-2:])
    count, height, width = bands.shape
    with rasterio.open(path, "w", "GTiff", width, height, count, crs, transform, bands.dtype, nodata) as file:
        file.write(bands)
    return path


def blobs(count, transform=TRANSFORM, shape=(90, 120), seed=1):
    """Polygons of many sizes in general position. Some reach past the raster, and some miss it."""
    rng = np.random.default_rng(seed)
    found = []
    for _ in range(count):
        centre, size = rng.uniform(-0.1, 1.1, 2) * shape[::-1], rng.choice([0.4, 3, 10, 30])
        hull = shapely.MultiPoint(centre + rng.uniform(-size, size, (7, 2))).convex_hull
        found.append(shapely.affinity.affine_transform(hull, transform.to_shapely()))
    return found


@pytest.fixture(scope="session")
def cells():
    """Few distinct values, so that ties are common."""
    rng = np.random.default_rng(0)
    values = rng.integers(-20, 30, (90, 120)).astype("int16")
    values[rng.random(values.shape) < 0.05] = NODATA
    values[10:30, 50:75], values[40:70, 30:90] = NODATA, 7
    return values


@pytest.fixture(scope="session")
def farms():
    shapes = blobs(150)
    columns = {"name": [f"farm {fid}" for fid in range(150)], "count": range(150)}
    return geopandas.GeoDataFrame(columns, geometry=shapes, crs=CRS)


@pytest.fixture(scope="session")
def folder(tmp_path_factory, cells, farms):
    path = tmp_path_factory.mktemp("data")
    write_tiff(path / "dem.tif", cells)
    farms.to_file(path / "farms.gpkg")
    return path


@pytest.fixture(scope="session")
def store(folder):
    return k2store.build(folder / "farms.k2", folder / "dem.tif", folder / "farms.gpkg")
