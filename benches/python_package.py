"""Times Store.zonal against `k2 zonal`, and zonal_stats against rasterstats, once their answers agree.

Usage: python benches/python_package.py RASTER VECTOR [--k2 PROGRAM] [--runs N]

The two files must be in one CRS, since rasterstats does not reproject.
"""

import argparse
import io
import math
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import k2store
import numpy as np
import pyarrow.csv
import pyogrio.raw
import rasterio
import rasterstats
import shapely

# rasterstats sums float32 cells in float32.
TOLERANCE = 1e-5
# In cells: a centre this near an outline is a tie, which the two settle by different rules.
TIE = 1e-6
# A process that runs rasterstats grows with every feature, so each batch gets a new one.
BATCH = 5000


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    answer = work()
    return time.perf_counter() - start, answer


def against_the_command(raster: str, vector: str, k2: str, runs: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "benchmark.k2"
        table = k2store.build(path, raster, vector).zonal()
        command = [k2, "zonal", str(path)]
        text = subprocess.run(command, check=True, capture_output=True).stdout
        types = pyarrow.csv.ConvertOptions(column_types=table.schema)
        if pyarrow.csv.read_csv(io.BytesIO(text), convert_options=types) != table:
            sys.exit("Store.zonal and k2 zonal disagree")
        run = partial(subprocess.run, command, check=True, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        pairs = [(timed(run)[0], timed(lambda: k2store.open(path).zonal())[0]) for _ in range(runs)]
    theirs, ours = map(statistics.median, zip(*pairs, strict=True))
    print(f"{len(table)} features; Store.zonal and k2 zonal agree on all")
    print(f"k2 zonal {theirs:.3f} s, open and Store.zonal {ours:.3f} s: {ours / theirs:.2f}x the time")


def ties(shape: Any, transform: Any) -> int:
    """How many cell centres lie on a polygon's outline."""
    outline = shapely.affinity.affine_transform(shape.boundary, (~transform).to_shapely())
    left, top, right, bottom = map(math.floor, outline.bounds)
    centres = shapely.points(np.mgrid[left : right + 1, top : bottom + 1].reshape(2, -1).T + 0.5)
    shapely.prepare(outline)
    return int(shapely.dwithin(outline, centres, TIE).sum())


def agree(ours: dict[str, Any], theirs: dict[str, Any]) -> bool:
    is_exact = all(ours[key] == theirs[key] for key in ("count", "min", "max"))
    return is_exact and math.isclose(ours["mean"] or 0, theirs["mean"] or 0, rel_tol=TOLERANCE, abs_tol=TOLERANCE)


def time_rasterstats(raster: str, geometries: Any) -> tuple[float, Any]:
    shapes = list(shapely.from_wkb(geometries))
    return timed(lambda: rasterstats.zonal_stats(shapes, raster))


def against_rasterstats(raster: str, vector: str, runs: int) -> None:
    geometries = pyogrio.raw.read(vector, columns=[])[2]
    batches = [geometries[start : start + BATCH] for start in range(0, len(geometries), BATCH)]
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        parts = list(pool.map(partial(time_rasterstats, raster), batches))
    theirs, expected = sum(seconds for seconds, _ in parts), [row for _, rows in parts for row in rows]
    found = k2store.zonal_stats(vector, raster)
    differing = [fid for fid, pair in enumerate(zip(found, expected, strict=True)) if not agree(*pair)]
    with rasterio.open(raster) as dataset:
        for fid in differing:
            allowed = ties(shapely.from_wkb(geometries[fid]), dataset.transform)
            if not allowed or abs(found[fid]["count"] - expected[fid]["count"]) > allowed:
                sys.exit(f"feature {fid}: zonal_stats gives {found[fid]}, and rasterstats {expected[fid]}")
    ours = statistics.median(timed(lambda: k2store.zonal_stats(vector, raster))[0] for _ in range(runs))
    print(f"zonal_stats and rasterstats agree on all but {len(differing)}, each with a cell centre on its outline")
    print(f"rasterstats {theirs:.1f} s, zonal_stats {ours:.3f} s: {theirs / ours:.0f}x as fast")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("raster")
    parser.add_argument("vector")
    parser.add_argument("--k2", default="k2", help="a release build of k2")
    parser.add_argument("--runs", type=int, default=9, help="the median is taken; rasterstats runs once")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", k2store.K2Warning)
    against_the_command(arguments.raster, arguments.vector, arguments.k2, arguments.runs)
    against_rasterstats(arguments.raster, arguments.vector, arguments.runs)


if __name__ == "__main__":
    main()
