"""`k2 build` beside GDAL's rewrite of the same raster as a tiled ZSTD GeoTIFF, with its best predictor for each measure."""

from functools import partial
from pathlib import Path

import numpy as np
import rasterio
import rasterio.shutil
from timing import Program, RaceError, best, duration, print_table, ratio


def check_same_cells(original: Path, copy: Path) -> None:
    with rasterio.open(original) as one, rasterio.open(copy) as other:
        want, got = (np.ma.masked_invalid(file.read(masked=True)) for file in (one, other))
    if not (np.array_equal(want.mask, got.mask) and np.array_equal(want.compressed(), got.compressed())):
        raise RaceError(f"{copy.name} does not hold the cells of {original}")


def row(k2: Program, raster: Path) -> list[str]:
    store = k2.folder / "store.k2"
    copy = k2.folder / "copy.tif"
    ours = best(partial(k2, "build", store, "--force", "--raster", raster, "--threads", 1)).seconds
    k2("export", store, "-o", copy)
    check_same_cells(raster, copy)

    with rasterio.open(raster) as file:
        predictors = (1, 2, 3) if np.dtype(file.dtypes[0]).kind == "f" else (1, 2)
    times = []
    sizes = []
    for predictor in predictors:
        options = {"driver": "GTiff", "tiled": True, "compress": "ZSTD", "predictor": predictor}
        times.append(best(partial(rasterio.shutil.copy, raster, copy, **options)).seconds)
        sizes.append(copy.stat().st_size)
        check_same_cells(raster, copy)
    size = store.stat().st_size
    return [
        f"`{raster.stem}`",
        duration(ours),
        ratio(min(times), ours),
        f"{size / 1e6:.3g}",
        f"{size / min(sizes):.2f}",
    ]


def race(k2: Program, rasters: list[Path]) -> None:
    titles = ["raster", "`k2 build`", f"GDAL {rasterio.__gdal_version__}", "store, MB", "share of the GeoTIFF"]
    print_table(titles, [row(k2, raster) for raster in rasters])
