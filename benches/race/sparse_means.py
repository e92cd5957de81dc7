"""Regional means of a series, beside xarray with a sparse matrix of weights that was built beforehand."""

from collections.abc import Callable
from pathlib import Path

import geopandas
import numpy as np
import xarray
from exactextract import exact_extract
from exactextract.raster import NumPyRasterSource
from jobs import last_column, one_thread, require_same
from scipy import sparse
from timing import Program, best, duration, print_table, ratio

# The rival reads this many steps at a time, so that its cells stay in the processor's caches.
STEPS_AT_ONCE = 96


def weight_matrix(cells: xarray.DataArray, regions: geopandas.GeoDataFrame) -> sparse.csr_array:
    """A row for each region, which sums to 1. The last two dimensions of `cells` are y, from the north, and x."""
    y, x = (cells[name].to_numpy() for name in cells.dims[-2:])
    half_width, half_height = (x[1] - x[0]) / 2, (y[0] - y[1]) / 2
    extent = (x[0] - half_width, y[-1] - half_height, x[-1] + half_width, y[0] + half_height)
    grid = NumPyRasterSource(np.zeros((len(y), len(x))), *extent)
    covers = exact_extract(grid, regions, ["cell_id", "coverage"], output="pandas")
    starts = np.cumsum([0, *map(len, covers.cell_id)])
    shares = np.concatenate([coverage / coverage.sum() for coverage in covers.coverage]).astype("f4")
    return sparse.csr_array((shares, np.concatenate(covers.cell_id), starts), (len(regions), len(y) * len(x)))


def means(cells: xarray.DataArray, weights: sparse.csr_array) -> np.ndarray:
    """Region by region, and for each step by step."""
    parts = []
    for start in range(0, len(cells), STEPS_AT_ONCE):
        steps = cells[start : start + STEPS_AT_ONCE].to_numpy()
        parts.append(weights @ steps.reshape(len(steps), -1).T)
    return np.hstack(parts).ravel()


def row(k2: Program, title: str, path: Path, layer: Path, open_cells: Callable[[], xarray.DataArray]) -> list[str]:
    """`open_cells` opens the one variable of `path` lazily, with time as its first dimension. It is timed too."""
    weights = weight_matrix(open_cells(), geopandas.read_file(layer))
    rival = best(lambda: means(open_cells(), weights))
    words = ("zonal", f"--raster={path}", f"--vector={layer}", "--time=all", "--stats=mean")
    require_same(title, last_column(k2, *words), rival.answer, 1e-5)
    ours = one_thread(k2, *words)
    return [title, duration(rival.seconds), duration(ours), ratio(rival.seconds, ours)]


def print_rows(rows: list[list[str]]) -> None:
    print_table(["regional means from", "xarray and a prebuilt matrix", "k2", "ratio"], rows)
