"""What a question costs on a saved search of 1,000 distant scenes, beside pystac with rasterio's windowed reads."""

import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta
from pathlib import Path

import generated
import geopandas
import numpy as np
import pystac
import rasterio
import shapely
from jobs import NDVI, last_column, require_same
from rasterio.features import rasterize
from rasterio.warp import transform_bounds
from rasterio.windows import Window
from served import served
from timing import Program, duration, print_table

TILES, DATES, SIDE = 10, 100, 2048
# The fields lie in these cells of the first tile.
FARM, FIELDS = Window(600, 600, 300, 300), 50
START, FIRST, LAST = (datetime(2023, month, day, tzinfo=UTC) for month, day in ((1, 1), (6, 1), (9, 1)))
# Each asset with the metres of its cells.
ASSETS = {"red": 10, "nir": 10, "scl": 20}
DELAY, RIVAL_THREADS = 0.05, 16
# With these, GDAL lists no folder, and takes a file's size from its first range.
GDAL = {"GDAL_DISABLE_READDIR_ON_OPEN": "EMPTY_DIR", "CPL_VSIL_CURL_USE_HEAD": "NO", "NO_PROXY": "127.0.0.1"}


def write_items(folder: Path, root: str) -> Path:
    """Only the first tile's files exist, since no other may be asked for."""
    items = []
    for tile in range(TILES):
        west = generated.WEST + tile * SIDE * generated.METRES
        extent = (west, generated.NORTH - SIDE * generated.METRES, west + SIDE * generated.METRES, generated.NORTH)
        bounds = list(transform_bounds(generated.UTM, 4326, *extent))
        for number, day in enumerate(generated.scene_dates(DATES)):
            assets = {}
            for key, metres in ASSETS.items():
                side = SIDE * generated.METRES // metres
                place = {"proj:shape": [side, side], "proj:transform": [metres, 0, west, 0, -metres, generated.NORTH]}
                href = f"{root}/{key}_{day}.tif" if tile == 0 else f"{root}/{tile}/{key}_{day}.tif"
                assets[key] = pystac.Asset(href, media_type=pystac.MediaType.COG, extra_fields=place)
            when = START + timedelta(5 * number, 36_000 + tile)
            outline = dict(shapely.geometry.mapping(shapely.box(*bounds)))
            items.append(
                pystac.Item(f"{tile}_{day}", outline, bounds, when, {"proj:code": generated.UTM}, assets=assets)
            )
    pystac.ItemCollection(items, clone_items=False).save_object(str(folder / "items.json"))
    return folder / "items.json"


def by_rasterio(items: Path, fields: geopandas.GeoDataFrame) -> np.ndarray:
    ground = shapely.box(*transform_bounds(generated.UTM, 4326, *fields.total_bounds))
    wanted = [
        item
        for item in pystac.ItemCollection.from_file(str(items))
        if item.bbox and item.datetime and FIRST <= item.datetime < LAST and ground.intersects(shapely.box(*item.bbox))
    ]

    def read(item: pystac.Item, key: str) -> np.ndarray:
        factor = ASSETS[key] // generated.METRES
        with rasterio.Env(**GDAL), rasterio.open(item.assets[key].href) as file:
            cells = file.read(1, window=Window(*(side // factor for side in FARM.flatten())))
        return np.asarray(cells.repeat(factor, 0).repeat(factor, 1), "f4")

    with ThreadPoolExecutor(RIVAL_THREADS) as pool:
        scenes = [[pool.submit(read, item, key) for key in ASSETS] for item in wanted]
    corner = generated.ground(row=FARM.row_off, col=FARM.col_off)
    shapes = zip(fields.geometry, range(1, FIELDS + 1), strict=True)
    owners = rasterize(shapes, (FARM.height, FARM.width), transform=corner, dtype="i4")
    means = []
    for red, nir, scl in ([band.result() for band in scene] for scene in scenes):
        own = (owners * (scl == generated.CLEAR)).ravel()
        ndvi = ((nir - red) / (nir + red)).ravel()
        means.append(np.bincount(own, ndvi, FIELDS + 1) / np.bincount(own, minlength=FIELDS + 1))
    return np.array(means)[:, 1:].T.ravel()


def race(k2: Program) -> None:
    rng, folder = np.random.default_rng(0), k2.folder
    generated.write_scenes(rng, folder, SIDE, (LAST - START).days // 5 + 1)
    fields = generated.parcels(rng, FIELDS, rasterio.windows.bounds(FARM, generated.ground()), generated.UTM)
    fields.to_file(folder / "fields.fgb", SPATIAL_INDEX="NO")
    asked = (f"--vector={folder}/fields.fgb", f"--time={FIRST:%Y-%m}..{LAST - timedelta(1):%Y-%m}", "--rule=center")
    programs: dict[str, Callable[[Path], np.ndarray]] = {
        "k2": lambda items: last_column(k2, "zonal", f"--raster={items}", *asked, "--calc", NDVI, "--stats=mean"),
        f"pystac, and rasterio on {RIVAL_THREADS} threads": lambda items: by_rasterio(items, fields),
    }
    rows, answers = [], []
    for name, program in programs.items():
        with served(folder, DELAY) as server:
            items = write_items(folder, server.root)
            start = time.perf_counter()
            answers.append(program(items))
            seconds = time.perf_counter() - start
        files = len({path for path in server.paths if path.endswith(".tif")})
        counts = [files, len(server.paths), server.most_at_once, f"{server.bytes_sent / 1e6:.1f} MB"]
        rows.append([name, *map(str, counts), duration(seconds)])
    require_same("the saved search", answers[0], answers[1], 1e-5)
    title = f"a farm's summer of {TILES * DATES:,} items, {DELAY * 1000:.0f} ms away"
    print_table([title, "files", "requests", "at once", "fetched", "time"], rows)
