"""Races a series against a sparse matrix product, on generated days of a half-degree world. See docs/benchmarks.md.

Answers are compared first. Times are CPU seconds on one thread, the least of a few runs.
"""

import argparse
import shutil
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import geopandas
import k2store
import netCDF4
import numpy as np
import shapely
from exactextract import exact_extract
from exactextract.raster import NumPyRasterSource
from scipy import ndimage, sparse

ROWS, COLS = 360, 720
REGIONS = 3000
RUNS = 3
# Packed cells count 500ths of a degree.
CELLS_PER_DEGREE = 500
LONGER = 10


def cpu_time(work: Callable[[], Any], runs: int = RUNS) -> tuple[float, Any]:
    """The least time that `work` took, and its result."""
    times = []
    for _ in range(runs):
        start = time.process_time()
        result = work()
        times.append(time.process_time() - start)
    return min(times), result


def smooth_noise(rng: np.random.Generator) -> np.ndarray:
    """Of variance 1, with features of every size from a cell to a continent."""
    field = np.zeros((ROWS // 60, COLS // 60), "f4")
    for zoom, strength in ((1, 1.0), (2, 0.8), (2, 0.4), (3, 0.1), (5, 0.01)):
        field = ndimage.zoom(field, zoom, order=2, mode="grid-wrap", grid_mode=True)
        field += strength * rng.standard_normal(field.shape, "f4")
    return np.asarray(field / field.std())


def temperatures(rng: np.random.Generator, days: int) -> np.ndarray:
    """Climate by latitude and height, seasons, and weather that fades over some days."""
    latitudes = np.radians(np.linspace(89.75, -89.75, ROWS, dtype="f4"))[:, None]
    climate = 45 * np.cos(latitudes) - 20 - np.maximum(4 * smooth_noise(rng), 0)
    weather = smooth_noise(rng)
    cube = np.empty((days, ROWS, COLS), "f4")
    for day in range(days):
        weather = 0.8 * weather + 0.6 * smooth_noise(rng)
        cube[day] = climate - 11 * np.sin(latitudes) * np.cos(day * 2 * np.pi / 365) + 2.5 * weather
    return cube


def regions(rng: np.random.Generator) -> geopandas.GeoDataFrame:
    """Those cells of a Voronoi diagram that lie on the highest ground, in no order."""
    seeds = rng.uniform((-176, -58), (176, 74), (10 * REGIONS // 3, 2))
    heights = smooth_noise(rng)[(180 - 2 * seeds[:, 1]).astype(int), (2 * seeds[:, 0] + 360).astype(int)]
    frame = shapely.box(-178, -60, 178, 76)
    cells = shapely.get_parts(shapely.voronoi_polygons(shapely.multipoints(seeds), extend_to=frame, ordered=True))
    chosen = shapely.intersection(cells[np.sort(np.argsort(heights)[-REGIONS:])], frame)
    return geopandas.GeoDataFrame(geometry=shapely.segmentize(chosen, 0.1), crs=4326)


def write_netcdf(path: Path, cube: np.ndarray) -> None:
    with netCDF4.Dataset(path, "w") as file:
        for name, units, axis in (
            ("time", "days since 2001-01-01", np.arange(len(cube))),
            ("lat", "degrees_north", np.linspace(89.75, -89.75, ROWS)),
            ("lon", "degrees_east", np.linspace(-179.75, 179.75, COLS)),
        ):
            file.createDimension(name, len(axis))
            variable = file.createVariable(name, "f8", (name,))
            variable.units = units
            variable[:] = axis
        dimensions = ("time", "lat", "lon")
        file.createVariable("tas", cube.dtype, dimensions, zlib=True, chunksizes=(1, ROWS, COLS))[:] = cube


def weights_of(zones: geopandas.GeoDataFrame) -> sparse.csr_array:
    """A row for each region, which sums to 1. float32 is as exact as the coverage, and the quickest to multiply."""
    grid = NumPyRasterSource(np.zeros((ROWS, COLS), "f4"), -180, -90, 180, 90)
    table = exact_extract(grid, zones, ["cell_id", "coverage"], output="pandas")
    starts = np.cumsum([0, *(len(cells) for cells in table["cell_id"])], dtype="i4")
    shares = np.concatenate([coverage / coverage.sum(dtype="f8") for coverage in table["coverage"]], dtype="f4")
    return sparse.csr_array((shares, np.concatenate(table["cell_id"], dtype="i4"), starts), (len(zones), ROWS * COLS))


def product(weights: sparse.csr_array, steps: Any) -> np.ndarray:
    """The means by region and then by step."""
    return np.stack([weights @ np.asarray(steps[step]).ravel() for step in range(len(steps))], axis=1)


def check_means(got: Any, want: np.ndarray, spread: float) -> None:
    """The rival's weights and sums are float32."""
    if not np.allclose(np.asarray(got["mean"]), want.ravel(), rtol=1e-5, atol=1e-5 * spread):
        raise SystemExit("the means differ from the matrix product's")


def hottest(weights: sparse.csr_array, cube: np.ndarray, least: float) -> tuple[np.ndarray, np.ndarray]:
    """The regions that ever have a cell of `least` or more, and the ten highest values that regions reach."""
    highest = np.maximum.reduceat(cube.max(axis=0).ravel()[weights.indices], weights.indptr[:-1])
    return np.flatnonzero(highest >= least), np.sort(highest)[::-1][:10]


def check_selective(
    got: tuple[Any, Any], want: tuple[np.ndarray, np.ndarray], zones: geopandas.GeoDataFrame, is_hot: np.ndarray
) -> None:
    """float32 coverage loses slivers, so a region that only we give must be shown to overlap a hot cell."""
    ours = np.unique(np.asarray(got[0]["fid"]))
    row, col = np.nonzero(is_hot)
    cells = shapely.box(col / 2 - 180, 89.5 - row / 2, col / 2 - 179.5, 90 - row / 2)
    only_ours = zones.geometry.values[np.setdiff1d(ours, want[0])]
    overlap = all(shapely.area(shapely.intersection(region, cells)).any() for region in only_ours)
    if not (overlap and np.isin(want[0], ours).all() and np.array_equal(np.asarray(got[1]["value"]), want[1])):
        raise SystemExit("the join or the top 10 differs from the array's")


def from_netcdf(path: Path, zones: geopandas.GeoDataFrame) -> np.ndarray:
    with netCDF4.Dataset(path) as file:
        file.set_auto_maskandscale(False)
        return product(weights_of(zones), file["tas"])


def race(folder: Path, cube: np.ndarray, zones: geopandas.GeoDataFrame) -> tuple[np.ndarray, dict[str, float]]:
    """The means, and our times."""
    netcdf, path = folder / "days.nc", folder / "days.k2"
    write_netcdf(netcdf, cube)
    spread = float(cube.max()) - float(cube.min())
    weights = weights_of(zones)
    from_file, want = cpu_time(lambda: from_netcdf(netcdf, zones))
    by_day, _ = cpu_time(lambda: product(weights, cube))
    days_of_cells = np.ascontiguousarray(cube.reshape(len(cube), -1).T, "f4")
    by_cell, _ = cpu_time(lambda: weights @ days_of_cells)
    least = float(np.quantile(want, 0.9999))
    scanning, hot = cpu_time(lambda: hottest(weights, cube, least))

    ours_from_file, got = cpu_time(lambda: k2store.zonal(folder / "zones.fgb", netcdf, ["mean"], time="all", threads=1))
    check_means(got, want, spread)
    ours = measure_store(path, netcdf, want, spread, least)
    store = k2store.open(path, threads=1)
    found = (store.join(min=least, time="all"), store.topk(10, time="all"))
    check_selective(found, hot, zones, cube.max(axis=0) >= least)

    print(
        f"{len(cube)} days of {cube.dtype}: the store takes {path.stat().st_size / netcdf.stat().st_size:.2f} of the NetCDF"
    )
    for task, mine, theirs, baseline in (
        ("means from the files", ours_from_file, from_file, "netCDF4, exactextract and the product"),
        ("means from the store", ours["zonal"], by_day, "the product on the array in memory, day by day"),
        ("means from the store", ours["zonal"], by_cell, "one product on a float32 array with time innermost"),
        ("a selective join and a top 10", ours["selective"], scanning, "numpy's maxima of the array in memory"),
    ):
        print(f"  {task}: {mine:.3f} s, {theirs / mine:.1f}x as fast as {baseline}")
    return want, ours


def measure_store(path: Path, files: Path, want: np.ndarray, spread: float, least: float) -> dict[str, float]:
    zones = path.with_name("zones.fgb")
    build, _ = cpu_time(lambda: k2store.build(path, files, zones, force=True, threads=1), 1)
    store = k2store.open(path, threads=1)
    zonal, got = cpu_time(lambda: store.zonal(["mean"], time="all"))
    check_means(got, want, spread)
    del got
    selective, _ = cpu_time(lambda: (store.join(min=least, time="all"), store.topk(10, time="all")))
    return {"build": build, "zonal": zonal, "selective": selective}


def lengthen(folder: Path, want: np.ndarray, spread: float, before: dict[str, float]) -> None:
    """The last race's days, over and over."""
    days = want.shape[1]
    for part in range(LONGER):
        with netCDF4.Dataset(shutil.copy(folder / "days.nc", folder / f"part{part}.nc"), "a") as file:
            file["time"][:] = part * days + np.arange(days)
    least = float(np.quantile(want, 0.9999))
    after = measure_store(folder / "days.k2", folder / "part*.nc", np.tile(want, LONGER), spread, least)
    growth = ", ".join(f"{task} {after[task] / before[task]:.1f}x" for task in before)
    print(f"{LONGER * days} days take this much longer: {growth}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=730)
    parser.add_argument("--folder", type=Path, help="for the files, which take 5 GB with 730 days")
    args = parser.parse_args()

    # The rival does not weigh cells by their area either.
    warnings.filterwarnings("ignore", ".*differ in area")
    rng = np.random.default_rng(2020)
    degrees = temperatures(rng, args.days)
    zones = regions(rng)
    with tempfile.TemporaryDirectory(dir=args.folder) as name:
        folder = Path(name)
        zones.to_file(folder / "zones.fgb", SPATIAL_INDEX="NO")
        degrees += np.float32(273.15)
        race(folder, degrees, zones)
        degrees -= np.float32(273.15)
        degrees *= CELLS_PER_DEGREE
        packed = degrees.astype("i2")
        del degrees
        want, times = race(folder, packed, zones)
        lengthen(folder, want, float(packed.max()) - float(packed.min()), times)


if __name__ == "__main__":
    main()
