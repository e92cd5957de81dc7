"""Races the `k2` program against exactextract and GDAL, after comparing their answers. See docs/benchmarks.md."""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import geopandas
import numpy as np
import rasterio
import rasterio.shutil
from exactextract import exact_extract

STATS = ["count", "mean", "min", "max"]
STRATEGIES = ["raster-sequential", "feature-sequential"]
# A program is run again until it has had this many runs or seconds. Its best time counts.
RUNS, SECONDS = 5, 3.0

Row = dict[str, Any]


class RaceError(Exception):
    """A program failed, or two answers differ."""


def best_time(work: Callable[[], object]) -> tuple[float, Any]:
    """The least time that `work` took, and its result."""
    times: list[float] = []
    while len(times) < RUNS and sum(times) < SECONDS:
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return min(times), result


def check_same_cells(original: Path, copy: Path) -> None:
    with rasterio.open(original) as one, rasterio.open(copy) as other:
        want, got = (np.ma.masked_invalid(file.read(masked=True)) for file in (one, other))
    if not (np.array_equal(want.mask, got.mask) and np.array_equal(want.compressed(), got.compressed())):
        raise RaceError(f"{copy.name} does not hold the cells of {original}")


def check_same_stats(table: bytes, want: Any, is_valid: Any) -> None:
    """Invalid polygons are left out: k2 repairs them and exactextract does not. Its coverage is float32."""
    got = np.atleast_1d(np.genfromtxt(table.splitlines(), delimiter=",", names=True))
    if len(got) != len(want):
        raise RaceError(f"k2 has {len(got)} rows, and exactextract {len(want)}")
    for stat in STATS:
        theirs = want[stat].to_numpy(float)
        wrong = np.flatnonzero(is_valid & ~np.isclose(got[stat], theirs, rtol=1e-4, atol=1e-3, equal_nan=True))
        if wrong.size:
            fid = wrong[0]
            raise RaceError(f"the {stat} of {wrong.size} features differs; fid {fid}: {got[stat][fid]}, {theirs[fid]}")


@dataclass
class Races:
    program: Path
    raster: Path
    folder: Path

    @property
    def store(self) -> Path:
        return self.folder / "store.k2"

    def k2(self, command: str, *words: object) -> bytes:
        done = subprocess.run([self.program, command, self.store, *map(str, words)], capture_output=True, check=False)
        if done.returncode:
            raise RaceError(done.stderr.decode().strip())
        return done.stdout

    def build_time(self, *words: object) -> float:
        return best_time(partial(self.k2, "build", "--force", "--raster", self.raster, *words))[0]

    def build(self, threads: int) -> Row:
        """`k2 build` beside the faster of GDAL's ZSTD rewrites, with a predictor and without."""
        ours, exported = self.build_time("--threads", threads), self.folder / f"exported-{threads}.tif"
        self.k2("export", "-o", exported)
        check_same_cells(self.raster, exported)
        with rasterio.open(self.raster) as file:
            predictor = 3 if np.dtype(file.dtypes[0]).kind == "f" else 2
        copy, rewrites = self.folder / "rewritten.tif", []
        for choice in (1, predictor):
            options = {"driver": "GTiff", "tiled": True, "compress": "ZSTD", "predictor": choice}
            with rasterio.Env(GDAL_NUM_THREADS=str(threads)):
                seconds, _ = best_time(partial(rasterio.shutil.copy, self.raster, copy, **options))
            check_same_cells(self.raster, copy)
            rewrites.append((seconds, copy.stat().st_size))
        return {
            "query": "build",
            "method": f"GDAL {rasterio.__gdal_version__}",
            "threads": threads,
            "seconds": min(rewrites)[0],
            "k2_seconds": ours,
            "bytes": min(size for _, size in rewrites),
            "k2_bytes": self.store.stat().st_size,
        }

    def zonal(self, vector: Path, strategies: list[str]) -> Row:
        """The whole `k2 zonal` process beside exactextract's faster strategy, with its features already in memory."""
        features = geopandas.read_file(vector, columns=[])
        with rasterio.open(self.raster) as file:
            if features.crs and file.crs:
                features = features.to_crs(file.crs)
        building = self.build_time("--vector", vector, "--threads", 1)
        ours, table = best_time(partial(self.k2, "zonal", "--stats", ",".join(STATS), "--threads", 1))
        times = {}
        for strategy in strategies:
            extract = partial(exact_extract, self.raster, features, STATS, strategy=strategy, output="pandas")
            times[strategy], want = best_time(extract)
            check_same_stats(table, want, features.is_valid.to_numpy())
        return {
            "query": "zonal",
            "method": f"exactextract {version('exactextract')}",
            "layer": vector.name.partition(".")[0],
            "features": len(features),
            "threads": 1,
            "strategy": min(times, key=times.__getitem__),
            "seconds": min(times.values()),
            "k2_seconds": ours,
            "k2_build_seconds": building,
        }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--raster", type=Path, required=True, help="a GeoTIFF of one band")
    parser.add_argument("--vector", type=Path, action="append", default=[], help="polygons; may be given again")
    parser.add_argument("--k2", type=Path, default=Path("target/release/k2"), help="default: %(default)s")
    parser.add_argument("--only", choices=["build", "zonal"], help="default: both races")
    parser.add_argument("--strategy", choices=STRATEGIES, help="exactextract's; default: the faster of the two")
    parser.add_argument("--json", type=Path, help="write the results here")
    arguments = parser.parse_args()
    for path in [arguments.raster, *arguments.vector]:
        if not path.exists():
            parser.error(f"{path} does not exist")
    if not arguments.k2.exists():
        parser.error(f"{arguments.k2} does not exist; run `cargo build --release`, or give --k2")

    with tempfile.TemporaryDirectory() as folder:
        races = Races(arguments.k2.resolve(), arguments.raster, Path(folder))
        strategies = [arguments.strategy] if arguments.strategy else STRATEGIES
        chosen = [partial(races.build, threads) for threads in (1, 2) if arguments.only != "zonal"]
        chosen += [partial(races.zonal, path, strategies) for path in arguments.vector if arguments.only != "build"]
        rows = []
        for race in chosen:
            row: Row = race() | {"experiment": "race", "raster": arguments.raster.stem}
            row["ratio"] = row["seconds"] / row["k2_seconds"]
            print(
                f"{row['query']} of {row.get('layer', row['raster'])}, threads {row['threads']}:",
                f"k2 {row['k2_seconds']:.3f} s, {row['method']} {row['seconds']:.3f} s, {row['ratio']:.2f}x",
            )
            rows.append(row)
            if arguments.json:
                arguments.json.write_text(json.dumps(rows, indent=1) + "\n")


if __name__ == "__main__":
    try:
        main()
    except (RaceError, OSError) as error:
        sys.exit(f"race: error: {error}")
