"""Seeded data in the forms in which it is published: tiled scenes, and hourly weather."""

from datetime import date, timedelta
from pathlib import Path
from typing import Any

import geopandas
import netCDF4
import numpy as np
import rasterio
import shapely
from affine import Affine
from scipy import ndimage

UTM = "EPSG:32633"
WEST, NORTH = 500_000, 5_000_000
METRES = 10
CLEAR, CLOUD = 4, 9
WEATHER_SIDE = 200
DEGREES = 0.25
# Packed temperatures count 500ths of a degree from 0 C.
SCALE, OFFSET = 0.002, 273.15


def relief(rng: np.random.Generator, side: int) -> np.ndarray:
    """Of variance 1, with features of many sizes."""
    field = np.zeros((side, side), "f4")
    for cells, strength in ((4, 1.0), (16, 0.6), (64, 0.3)):
        field += strength * ndimage.zoom(rng.standard_normal((cells, cells), "f4"), side / cells, order=1)
    return np.asarray(field / field.std())


def write_tiff(path: Path, cells: np.ndarray, transform: Affine, block: int = 512) -> None:
    rows, cols = cells.shape
    layout = {"tiled": True, "blockxsize": block, "blockysize": block, "compress": "deflate", "predictor": 2}
    with rasterio.open(path, "w", "GTiff", cols, rows, 1, UTM, transform, cells.dtype, 0, zlevel=1, **layout) as file:
        file.write(cells, 1)


def ground(metres: float = METRES, row: int = 0, col: int = 0) -> Affine:
    return Affine(metres, 0, WEST + col * metres, 0, -metres, NORTH - row * metres)


def parcels(rng: np.random.Generator, count: int, bounds: tuple[float, ...], crs: str) -> geopandas.GeoDataFrame:
    """The cells of a Voronoi diagram, which fill a box."""
    box = shapely.box(*bounds)
    seeds = shapely.multipoints(rng.uniform(bounds[:2], bounds[2:], (count, 2)))
    cells = shapely.get_parts(shapely.voronoi_polygons(seeds, extend_to=box))
    return geopandas.GeoDataFrame({"id": range(count)}, geometry=shapely.intersection(cells, box), crs=crs)


def fields(rng: np.random.Generator, count: int, side: int) -> geopandas.GeoDataFrame:
    return parcels(rng, count, (WEST, NORTH - side * METRES, WEST + side * METRES, NORTH), UTM)


def scene_dates(count: int) -> list[str]:
    return [f"{date(2023, 1, 1) + timedelta(5 * scene):%Y%m%d}" for scene in range(count)]


def write_scenes(rng: np.random.Generator, folder: Path, side: int, count: int) -> None:
    """`red_DATE.tif` and `nir_DATE.tif`, and `scl_DATE.tif` with classes on cells twice as wide."""
    plants, clouds = relief(rng, side), relief(rng, side // 2)
    for scene, day in enumerate(scene_dates(count)):
        green = plants + 0.4 * np.roll(plants, 61 * scene, 0)
        for band, mean, slope in (("red", 1000, -150), ("nir", 2800, 450)):
            cells = (mean + slope * green + rng.integers(0, 50, green.shape)).clip(1, 10_000).astype("u2")
            write_tiff(folder / f"{band}_{day}.tif", cells, ground())
        classes = np.where(np.roll(clouds, 173 * scene, 1) > 0.6, CLOUD, CLEAR).astype("u1")
        write_tiff(folder / f"scl_{day}.tif", classes, ground(2 * METRES))


def regions(rng: np.random.Generator, count: int) -> geopandas.GeoDataFrame:
    extent = WEATHER_SIDE * DEGREES
    return parcels(rng, count, (0.2, 0.2, extent - 0.2, extent - 0.2), "EPSG:4326")


def write_weather(rng: np.random.Generator, path: Path, days: int) -> None:
    """Hourly `t2m` from 1 January 2021, packed in 16 bits and deflated day by day."""
    climate, weather = 10 + 5 * relief(rng, WEATHER_SIDE), 3 * relief(rng, WEATHER_SIDE)
    daylight = 4 * np.sin(np.arange(24, dtype="f4") * np.pi / 12)[:, None, None]
    centres = (np.arange(WEATHER_SIDE) + 0.5) * DEGREES
    with netCDF4.Dataset(path, "w") as file:
        for name, units, axis in (
            ("time", "hours since 2021-01-01", np.arange(24 * days)),
            ("latitude", "degrees_north", centres[::-1]),
            ("longitude", "degrees_east", centres),
        ):
            file.createDimension(name, len(axis))
            coordinate = file.createVariable(name, "f8", (name,))
            coordinate[:] = axis
            coordinate.units = units
        chunk = (24, WEATHER_SIDE, WEATHER_SIDE)
        t2m: Any = file.createVariable("t2m", "i2", tuple(file.dimensions), zlib=True, complevel=1, chunksizes=chunk)
        t2m.setncatts({"scale_factor": SCALE, "add_offset": OFFSET, "units": "K"})
        t2m.set_auto_maskandscale(False)
        for day in range(days):
            hours = np.array([np.roll(weather, 24 * day + hour, 1) for hour in range(24)])
            t2m[24 * day : 24 * day + 24] = ((climate + hours + daylight) / SCALE).astype("i2")
