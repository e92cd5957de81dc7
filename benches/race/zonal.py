"""The mean under each polygon: the first answer from files, and the same asked again."""

import io
from collections.abc import Callable, Iterable
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

import geopandas
import k2store
import numpy as np
import rasterio
import rivals
import shapely
from rivals import Means
from timing import Program, RaceError, Timed, best, duration, print_table, ratio

PLOTS = 30
PLOT_RADIUS = 20
SIDE = 16_384
EXACTEXTRACT = f"exactextract {version('exactextract')}"
GDAL = f"GDAL {rivals.GDAL_VERSION}"


def check(rival: str, theirs: Means, ours: Means, tolerance: float = 1e-4) -> None:
    """Every feature is compared. The rivals' weights are float32."""
    if len(theirs) != len(ours):
        raise RaceError(f"{rival} has {len(theirs)} rows, and k2store {len(ours)}")
    wrong = np.flatnonzero(~np.isclose(ours, theirs, rtol=tolerance, atol=1e-3, equal_nan=True))
    if wrong.size:
        fid = wrong[0]
        raise RaceError(f"{rival} differs on {wrong.size} features; fid {fid} has {theirs[fid]}, not {ours[fid]}")


def fastest(works: Iterable[Callable[[], Any]]) -> Timed[Any]:
    return min(map(best, works), key=lambda timed: timed.seconds)


def first_answers(k2: Program, raster: Path, vector: Path, features: Any) -> tuple[dict[str, float], Means]:
    """The time of each way from the files, and the means."""
    ours = best(partial(k2, "zonal", "--raster", raster, "--vector", vector, "--stats", "mean", "--threads", 1))
    means = rivals.means_in(io.BytesIO(ours.answer))
    in_python = best(partial(k2store.zonal, features, raster, "mean", threads=1))
    check("k2store.zonal", in_python.answer["mean"].to_numpy(), means)

    mended = k2.folder / "repaired.fgb"
    features.to_file(mended, SPATIAL_INDEX="NO")
    gdal = fastest(partial(rivals.gdal, raster, mended, strategy) for strategy in rivals.GDAL_STRATEGIES)
    check(GDAL, rivals.means_in(gdal.answer), means)
    extract = fastest(partial(rivals.exactextract, raster, features, it) for it in rivals.EXACTEXTRACT_STRATEGIES)
    check(EXACTEXTRACT, extract.answer, means)
    times = {"`k2 zonal`": ours, "`k2store.zonal`": in_python, GDAL: gdal, EXACTEXTRACT: extract}
    return {name: timed.seconds for name, timed in times.items()}, means


def column(k2: Program, raster: Path, vector: Path) -> dict[str, str]:
    with rasterio.open(raster) as file:
        features = geopandas.read_file(vector, columns=[]).to_crs(file.crs)
    features.geometry = [rivals.repaired(polygon) for polygon in features.geometry]
    first, means = first_answers(k2, raster, vector, features)
    weights = best(partial(rivals.SparseWeights, raster, features))
    product = best(weights.answer.means)
    # It sums in float32 too.
    check("the sparse matrix", product.answer, means, tolerance=1e-3)
    first["a sparse matrix"] = weights.seconds + product.seconds

    store = k2.folder / "store.k2"
    building = best(partial(k2, "build", store, "--force", "--raster", raster, "--vector", vector, "--threads", 1))
    stored = best(partial(k2, "zonal", store, "--stats", "mean", "--threads", 1))
    check("the store", rivals.means_in(io.BytesIO(stored.answer)), means, tolerance=1e-12)
    opened = best(partial(k2store.open(store, threads=1).zonal, "mean"))

    ours = first["`k2 zonal`"]
    quickest = min(first[GDAL], first[EXACTEXTRACT])
    rows = {f"From files: {name}": f"{duration(seconds)}, {ratio(seconds, ours)}" for name, seconds in first.items()}
    return rows | {
        "`k2 build`, once": duration(building.seconds),
        "Again: `k2 zonal` on the store": duration(stored.seconds),
        "Again: the faster of GDAL and exactextract": f"{duration(quickest)}, {ratio(quickest, stored.seconds)}",
        "In memory: `Store.zonal`": duration(opened.seconds),
        "In memory: the sparse matrix's product": f"{duration(product.seconds)}, {ratio(product.seconds, opened.seconds)}",
    }


def race(k2: Program, raster: Path, vectors: list[Path]) -> None:
    columns = [column(k2, raster, vector) for vector in vectors]
    rows = [[title, *(times[title] for times in columns)] for title in columns[0]]
    print_table(["", *(f"`{vector.name.partition('.')[0]}`" for vector in vectors)], rows)


def race_on_plots(k2: Program, raster: Path) -> None:
    """A few small circles, on the raster mirrored until it is large."""
    with rasterio.open(raster) as file:
        cells = file.read(1)[:SIDE, :SIDE]
    cells = np.pad(cells, [(0, SIDE - length) for length in cells.shape], "symmetric")
    large = k2.folder / "large.tif"
    place = {"crs": "EPSG:32633", "transform": rasterio.Affine(10, 0, 400_000, 0, -10, 5_200_000)}
    # The GDAL in pyogrio's wheel reads no ZSTD.
    options = {"tiled": True, "compress": "deflate", "zlevel": 1, "predictor": 2}
    with rasterio.open(large, "w", "GTiff", SIDE, SIDE, 1, dtype=cells.dtype, **place, **options) as file:
        file.write(cells, 1)
        rows, cols = np.random.default_rng(2020).integers(PLOT_RADIUS, SIDE - PLOT_RADIUS, (2, PLOTS))
        circles = shapely.buffer(shapely.points(*file.xy(rows, cols)), 10 * PLOT_RADIUS)
    features = geopandas.GeoDataFrame(geometry=circles, crs=place["crs"])
    features.to_file(k2.folder / "plots.fgb", SPATIAL_INDEX="NO")
    times, _ = first_answers(k2, large, k2.folder / "plots.fgb", features)
    ours = times["`k2 zonal`"]
    print_table(["", f"{PLOTS} plots"], [[name, f"{duration(it)}, {ratio(it, ours)}"] for name, it in times.items()])
