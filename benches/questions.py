"""Times the questions that the trees cut short, on one thread, after comparing their answers with the long way's.

Each time is the CPU time of a whole `k2` process on a store that is built already. exactextract has its features in
memory. See docs/benchmarks.md.
"""

import argparse
import io
import json
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import geopandas
import numpy as np
import pandas as pd
import rasterio
import shapely
from exactextract import exact_extract

# Work is done again until it has had this many runs or seconds. Its best time counts.
RUNS, SECONDS = 15, 3.0
# The coarse raster's cells are this many of the terrain's across.
COARSENING = 32
STRATEGIES = ["raster-sequential", "feature-sequential"]

Row = dict[str, Any]


class BenchError(Exception):
    """A program failed, or two answers differ."""


def cpu_seconds() -> float:
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def best_time(work: Callable[[], Any]) -> tuple[float, Any]:
    """The least CPU time that `work` took, and its result."""
    times: list[float] = []
    while len(times) < RUNS and sum(times) < SECONDS:
        start = cpu_seconds()
        result = work()
        times.append(cpu_seconds() - start)
    return min(times), result


def write_coarse(terrain: Path, path: Path) -> None:
    """The terrain's means over squares of cells, on a grid that exactextract can pair with it."""
    with rasterio.open(terrain) as file:
        cells = file.read(1, masked=True).filled(0)
        transform, crs = file.transform * file.transform.scale(COARSENING), file.crs
    cells = np.pad(cells, [(0, -side % COARSENING) for side in cells.shape], mode="edge")
    rows, cols = (side // COARSENING for side in cells.shape)
    means = cells.reshape(rows, COARSENING, cols, COARSENING).mean(axis=(1, 3)).astype("float32")
    profile = {"height": rows, "width": cols, "count": 1, "dtype": "float32", "transform": transform, "crs": crs}
    with rasterio.open(path, "w", driver="GTiff", **profile) as file:
        file.write(means, 1)


def filled(geometry: Any) -> Any:
    """An invalid polygon as k2 reads it, which exactextract would not do by itself."""
    if geometry is None or geometry.is_valid:
        return geometry
    parts = shapely.get_parts(shapely.get_parts(shapely.make_valid(geometry)))
    return shapely.MultiPolygon([part for part in parts if part.geom_type == "Polygon"])


@dataclass
class Bench:
    program: Path
    terrain: Path
    vector: Path
    folder: Path

    @property
    def coarse(self) -> Path:
        return self.folder / "coarse.tif"

    def k2(self, command: str, *words: object) -> bytes:
        line = [str(word) for word in (self.program, command, self.folder / "store.k2", "--threads", 1, *words)]
        done = subprocess.run(line, capture_output=True, check=False)
        if done.returncode:
            raise BenchError(done.stderr.decode().strip())
        return done.stdout

    def timed(self, command: str, *words: object) -> tuple[float, pd.DataFrame]:
        seconds, table = best_time(lambda: self.k2(command, *words))
        return seconds, pd.read_csv(io.BytesIO(table), index_col="fid")

    def build(self) -> None:
        write_coarse(self.terrain, self.coarse)
        self.k2("build", "--raster", f"terrain={self.terrain}", "--raster", self.coarse, "--vector", self.vector)

    def highest_means(self) -> Row:
        ours, found = self.timed("topk", "--raster", "terrain", "--by", "mean", "-k", 10)
        zonal, means = self.timed("zonal", "--raster", "terrain", "--stats", "mean")
        sorting, wanted = best_time(lambda: means["mean"].nlargest(10))
        if not found["mean"].equals(wanted):
            raise BenchError(f"the highest means differ:\n{found}\n{wanted}")
        return {"question": "topk --by mean", "beside": "zonal and a sort", "k2": ours, "other": zonal + sorting}

    def least_share(self) -> Row:
        cells = ("--raster", "terrain", "--min", 200, "--max", 500)
        ours, found = self.timed("join", *cells, "--min-share", 0.8)
        zonal, shares = self.timed("zonal", *cells, "--stats", "share")
        wanted = shares["share"][shares["share"] >= 0.8]
        if not found["share"].astype(float).equals(wanted):
            raise BenchError(f"{len(found)} features have the least share, and should be {len(wanted)}")
        return {"question": "join --min-share", "beside": "zonal with share", "k2": ours, "other": zonal}

    def weighted_mean(self, strategies: list[str]) -> Row:
        ours, found = self.timed("zonal", "--raster", "coarse", "--weights", "terrain", "--stats", "count,mean")
        with rasterio.open(self.terrain) as file:
            features = geopandas.read_file(self.vector, columns=[]).to_crs(file.crs)
        features.geometry = features.geometry.map(filled)
        times = []
        for strategy in strategies:

            def extract(strategy: str = strategy) -> Any:
                operation = "mean=weighted_mean(default_weight=0)"
                choices = {"weights": self.terrain, "strategy": strategy, "output": "pandas"}
                return exact_extract(self.coarse, features, operation, **choices)

            seconds, wanted = best_time(extract)
            check_same_means(found, wanted["mean"].to_numpy(float))
            times.append(seconds)
        return {"question": "mean, finer weights", "beside": "exactextract", "k2": ours, "other": min(times)}


def check_same_means(found: pd.DataFrame, wanted: Any) -> None:
    """exactextract's coverage is float32, which counts for more where heights of both signs cancel as weights."""
    means, counts = found["mean"].to_numpy(float), found["count"].to_numpy(float)
    with np.errstate(divide="ignore"):
        tolerances = 1e-5 * np.abs(wanted) + 1e-3 + 1e-3 / np.abs(counts)
    wrong = np.flatnonzero(~((np.abs(means - wanted) <= tolerances) | (np.isnan(means) & np.isnan(wanted))))
    if wrong.size:
        fid = wrong[0]
        raise BenchError(f"the mean of {wrong.size} features differs; fid {fid}: {means[fid]}, {wanted[fid]}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--raster", type=Path, required=True, help="terrain in metres, as a GeoTIFF")
    parser.add_argument("--vector", type=Path, required=True, help="polygons")
    parser.add_argument("--k2", type=Path, default=Path("target/release/k2"), help="default: %(default)s")
    parser.add_argument("--strategy", choices=STRATEGIES, help="exactextract's; default: the faster of the two")
    parser.add_argument("--json", type=Path, help="write the results here")
    arguments = parser.parse_args()
    for path in (arguments.raster, arguments.vector, arguments.k2):
        if not path.exists():
            parser.error(f"{path} does not exist")

    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(arguments.k2.resolve(), arguments.raster, arguments.vector, Path(folder))
        bench.build()
        strategies = [arguments.strategy] if arguments.strategy else STRATEGIES
        rows = []
        for measure in (bench.highest_means, bench.least_share, lambda: bench.weighted_mean(strategies)):
            row = measure()
            row["ratio"] = row["other"] / row["k2"]
            print("{question}: {k2:.4f} s; {beside}: {other:.4f} s; {ratio:.1f}x".format(**row), flush=True)
            rows.append(row)
    if arguments.json:
        arguments.json.write_text(json.dumps(rows, indent=1) + "\n")


if __name__ == "__main__":
    try:
        main()
    except (BenchError, OSError) as error:
        sys.exit(f"questions: error: {error}")
