"""Regional means from Zarr beside xarray, and what one county and one month of a distant archive cost."""

import time
from functools import partial
from pathlib import Path
from typing import Any

import generated
import geopandas
import numcodecs
import numpy as np
import shapely
import sparse_means
import xarray
import zarr
from jobs import last_column, require_same
from served import served
from timing import Program, duration, print_table

DAYS, REGIONS = 91, 1000
SIDE = generated.WEATHER_SIDE
# The version, and how the variable is stored.
LAYOUTS: dict[str, tuple[Any, dict[str, Any]]] = {
    "Zarr 2, Blosc, a chunk for each hour": (2, {"chunks": (1, SIDE, SIDE)}),
    "Zarr 2, Blosc, a chunk for each day": (2, {"chunks": (24, SIDE, SIDE)}),
    "Zarr 3, zstd, a chunk for each day": (3, {"chunks": (24, SIDE, SIDE)}),
    "Zarr 3, zstd, shards": (3, {"chunks": (96, 50, 50), "shards": (96, SIDE, SIDE)}),
}

# The archive has ERA5's grid and hours, but only the chunks around the month and the county are written.
YEARS = ("1940-01-01", "2020-01-01")
MONTH, ROWS, COLS = "2003-08", 721, 1440
# Nine whole cells, so that numpy's mean of them is the right answer.
COUNTY, COUNTY_CELLS = shapely.box(9.875, 49.375, 10.625, 50.125), np.s_[160:163, 40:43]
# The chunks, the shards, and the rows and columns that are written.
ARCHIVES: dict[str, tuple[tuple[int, int, int], Any, int]] = {
    "A chunk for each hour": ((1, ROWS, COLS), None, COLS),
    "Chunks of 30 days, in shards": ((720, 32, 32), (720, 256, 256), 256),
}
DELAY = 0.05


def opened(path: Path) -> xarray.DataArray:
    """With no Dask and no masking, which would only slow it."""
    cells: xarray.DataArray = xarray.open_zarr(path, chunks=None, mask_and_scale=False)["t2m"]
    return cells


def means_rows(k2: Program, rng: np.random.Generator) -> list[list[str]]:
    cube, layer = k2.folder / "weather.nc", k2.folder / "regions.fgb"
    generated.write_weather(rng, cube, DAYS)
    generated.regions(rng, REGIONS).to_file(layer, SPATIAL_INDEX="NO")
    data = xarray.load_dataset(cube).astype("f4").drop_encoding()
    rows = []
    for number, (title, (version, encoding)) in enumerate(LAYOUTS.items()):
        path = k2.folder / f"{number}.zarr"
        data.to_zarr(path, zarr_format=version, encoding={"t2m": encoding})
        rows.append(sparse_means.row(k2, title, path, layer, partial(opened, path)))
    return rows


def write_archive(rng: np.random.Generator, path: Path, chunks: Any, shards: Any, side: int) -> np.ndarray:
    """Gives the county's mean for each hour of the month."""
    hours = np.arange(*YEARS, dtype="M8[h]")
    axes = {"time": hours.astype("M8[s]"), "lat": np.linspace(90, -90, ROWS), "lon": np.arange(COLS) / 4}
    blosc = numcodecs.Blosc("lz4")
    whole = {} if shards else {name: {"chunks": len(axis), "compressors": [blosc]} for name, axis in axes.items()}
    xarray.Dataset(coords=axes).to_zarr(path, zarr_format=3 if shards else 2, encoding=whole)
    options: dict[str, Any] = {"attributes": {"_ARRAY_DIMENSIONS": list(axes)}, "compressors": blosc}
    if shards:
        options = {"dimension_names": list(axes), "shards": shards}
    shape = (len(hours), ROWS, COLS)
    t2m = zarr.open_group(path).create_array(
        "t2m", shape=shape, chunks=chunks, dtype="f4", fill_value=np.nan, **options
    )
    zarr.consolidate_metadata(path)
    month = np.flatnonzero(hours.astype("M8[M]") == np.datetime64(MONTH))
    climate = (283 + 8 * generated.relief(rng, COLS)[:ROWS]).round(1)[:side, :side]
    warming = np.sin(np.arange(len(month), dtype="f4") * np.pi / 12).round(1)[:, None, None]
    for start in range(0, len(month), len(month) if shards else 24):
        part = warming[start:] if shards else warming[start : start + 24]
        t2m[month[start] : month[start] + len(part), :side, :side] = climate + part
    return np.asarray((climate[COUNTY_CELLS] + warming).mean((1, 2)))


def county_rows(k2: Program, rng: np.random.Generator) -> list[list[str]]:
    county = k2.folder / "county.fgb"
    geopandas.GeoSeries([COUNTY], crs=4326).to_file(county)
    rows = []
    for number, (title, layout) in enumerate(ARCHIVES.items()):
        name = f"archive{number}.zarr"
        expected = write_archive(rng, k2.folder / name, *layout)
        with served(k2.folder, DELAY) as server:
            start = time.perf_counter()
            words = (f"--raster={server.root}/{name}", f"--vector={county}", f"--time={MONTH}", "--stats=mean")
            found = last_column(k2, "zonal", *words)
            seconds = time.perf_counter() - start
        require_same(title, found, expected, 1e-5)
        of_cells = sum("/t2m/" in path for path in server.paths)
        counts = [len(server.paths) - of_cells, of_cells, server.most_at_once, f"{server.bytes_sent / 1e6:.1f} MB"]
        rows.append([title, *map(str, counts), duration(seconds)])
    return rows


def race(k2: Program) -> None:
    rng = np.random.default_rng(0)
    sparse_means.print_rows(means_rows(k2, rng))
    print()
    title = f"a county's month of 80 years, {DELAY * 1000:.0f} ms away"
    print_table([title, "requests to open", "for cells", "at once", "fetched", "time"], county_rows(k2, rng))
