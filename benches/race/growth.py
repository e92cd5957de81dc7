"""How time, memory and temporary files grow with the steps and the tiles, and what a second core gives."""

import contextlib
import os
import subprocess
import time
from dataclasses import dataclass
from pathlib import Path

import generated
import numpy as np
from jobs import DEGREE_DAYS, NDVI, Words, last_column, one_thread, require_same
from timing import Program, RaceError, duration, print_table

GROWTH = 10
SCENES, SCENE_SIDE, DAYS = 16, 1024, 90
TILES_ACROSS, TILE_SIDE = (16, 51), 256


@dataclass
class Footprint:
    """In MB."""

    memory: float = 0
    temporary_files: float = 0


def footprint(k2: Program, words: Words) -> Footprint:
    """It watches the process through /proc, and so needs Linux."""
    most = Footprint()
    with subprocess.Popen([k2.path, "zonal", *words], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        folder = Path(f"/proc/{process.pid}")
        while process.poll() is None:
            with contextlib.suppress(OSError, StopIteration):
                peak = next(line for line in (folder / "status").read_text().splitlines() if line.startswith("VmHWM"))
                unnamed = [file for file in (folder / "fd").iterdir() if os.readlink(file).endswith("(deleted)")]
                most.memory = int(peak.split()[1]) / 1000
                most.temporary_files = max(most.temporary_files, sum(file.stat().st_size for file in unnamed) / 1e6)
            time.sleep(0.002)
    if process.returncode:
        raise RaceError(f"k2 failed on {words}")
    return most


def wall_time(k2: Program, words: Words, threads: int) -> float:
    times = []
    for _ in range(3):
        start = time.perf_counter()
        k2("zonal", *words, "--threads", threads, "-o", k2.folder / "out.parquet")
        times.append(time.perf_counter() - start)
    return min(times)


def row(k2: Program, job: str, words: Words) -> list[str]:
    used = footprint(k2, words)
    gain = wall_time(k2, words, 1) / wall_time(k2, words, 2)
    seconds = one_thread(k2, "zonal", *words)
    return [job, duration(seconds), f"{gain:.2f}x", f"{used.memory:.0f}", f"{used.temporary_files:.1f}"]


def scene_rows(k2: Program, rng: np.random.Generator) -> list[list[str]]:
    generated.write_scenes(rng, k2.folder, SCENE_SIDE, GROWTH * SCENES)
    generated.fields(rng, 2000, SCENE_SIDE).to_file(k2.folder / "fields.fgb")
    bands = [f"--raster={band}={k2.folder}/{band}_*.tif" for band in ("nir", "red", "scl")]
    asked = (*bands, "--calc", NDVI, f"--vector={k2.folder}/fields.fgb", "--stats=mean")
    first, last = (*asked, f"--time=..{generated.scene_dates(SCENES)[-1]}"), (*asked, "--time=all")
    of_all = last_column(k2, "zonal", *last).reshape(-1, GROWTH * SCENES)
    require_same("the first scenes", last_column(k2, "zonal", *first), of_all[:, :SCENES].ravel(), 1e-12)
    return [row(k2, f"NDVI in {SCENES} scenes", first), row(k2, f"NDVI in {GROWTH * SCENES} scenes", last)]


def weather_rows(k2: Program, rng: np.random.Generator) -> list[list[str]]:
    generated.regions(rng, 1000).to_file(k2.folder / "regions.fgb")
    rows, januaries = [], []
    for days in (DAYS, GROWTH * DAYS):
        cube = k2.folder / f"weather_{days}.nc"
        generated.write_weather(np.random.default_rng(1), cube, days)
        words = (f"--raster={cube}", f"--vector={k2.folder}/regions.fgb", "--calc", DEGREE_DAYS, "--stats=mean")
        januaries.append(last_column(k2, "zonal", *words).reshape(1000, -1)[:, 0])
        rows.append(row(k2, f"Degree days from {24 * days:,} hours", words))
    require_same("January", januaries[0], januaries[1], 1e-12)
    return rows


def mosaic_rows(k2: Program, rng: np.random.Generator) -> list[list[str]]:
    heights = (1000 + 200 * generated.relief(rng, TILE_SIDE)).astype("u2")
    rows = []
    for across in TILES_ACROSS:
        folder = k2.folder / f"mosaic_{across}"
        folder.mkdir()
        for tile in range(across**2):
            top, left = (TILE_SIDE * index for index in divmod(tile, across))
            generated.write_tiff(folder / f"r{top}c{left}.tif", heights, generated.ground(row=top, col=left), TILE_SIDE)
        generated.fields(rng, 500, across * TILE_SIDE).to_file(folder / "districts.fgb")
        words = (f"--raster={folder}/*.tif", f"--vector={folder}/districts.fgb", "--stats=sum")
        total = last_column(k2, "zonal", *words).sum(keepdims=True)
        require_same("the mosaic", total, np.array([heights.sum(dtype="f8") * across**2]), 1e-9)
        rows.append(row(k2, f"Sums on a mosaic of {across**2:,} tiles", words))
    return rows


def race(k2: Program) -> None:
    rng = np.random.default_rng(0)
    rows = scene_rows(k2, rng) + weather_rows(k2, rng) + mosaic_rows(k2, rng)
    print_table(["job", "CPU time", "gain from a second core", "memory, MB", "temporary files, MB"], rows)
