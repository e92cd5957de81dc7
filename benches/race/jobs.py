"""Whole jobs from published files to the table, beside the numpy that people write for them."""

import calendar
import contextlib
import importlib.util
import io
from collections.abc import Callable
from pathlib import Path

import generated
import geopandas
import netCDF4
import numpy as np
import rasterio
from exactextract import exact_extract
from exactextract.raster import NumPyRasterSource
from rasterio.features import rasterize
from scipy import sparse
from timing import Program, RaceError, Timed, best, cpu_seconds, duration, print_table, ratio

SCENES, SCENE_SIDE, FIELDS = 24, 2048, 9000
MONTHS, REGIONS = 3, 1000
NDVI = f"ndvi = where(scl == {generated.CLEAR}, (nir - red) / (nir + red))"
DEGREE_DAYS = "gdd = monthly_sum(max(daily_mean(t2m) - 283.15, 0))"

Words = tuple[str | Path, ...]


def last_column(k2: Program, *words: str | Path) -> np.ndarray:
    lines = k2(*words).decode().splitlines()[1:]
    return np.array([float(line.rsplit(",", 1)[1] or "nan") for line in lines])


def one_thread(k2: Program, *words: str | Path) -> float:
    return best(lambda: k2(*words, "--threads", 1, "-o", k2.folder / "out.parquet")).seconds


def require_same(job: str, ours: np.ndarray, theirs: np.ndarray, tolerance: float) -> None:
    if ours.shape != theirs.shape or not np.allclose(ours, theirs, tolerance, tolerance, equal_nan=True):
        raise RaceError(f"the answers for {job} differ")


def row(k2: Program, job: str, rival: str, seconds: float, files: Words, store: Words) -> list[str]:
    ours = [one_thread(k2, "zonal", *words) for words in (files, store)]
    return [job, f"{rival}, {duration(seconds)}", *(f"{duration(own)}, {ratio(seconds, own)}" for own in ours)]


def scene_rows(k2: Program, rng: np.random.Generator) -> list[list[str]]:
    folder = k2.folder
    generated.write_scenes(rng, folder, SCENE_SIDE, SCENES)
    fields = generated.fields(rng, FIELDS, SCENE_SIDE)
    fields.to_file(folder / "fields.fgb", SPATIAL_INDEX="NO")

    def read(band: str, day: str) -> np.ndarray:
        with rasterio.open(folder / f"{band}_{day}.tif") as file:
            return np.asarray(file.read(1))

    def ndvi(day: str) -> np.ndarray:
        nir, red = (read(band, day).astype("f4") for band in ("nir", "red"))
        return np.asarray((nir - red) / (nir + red))

    def by_centres(values: Callable[[str], np.ndarray]) -> np.ndarray:
        shapes = zip(fields.geometry, range(1, FIELDS + 1), strict=True)
        owners = rasterize(shapes, (SCENE_SIDE, SCENE_SIDE), transform=generated.ground(), dtype="i4").astype(np.intp)
        means = []
        for day in generated.scene_dates(SCENES):
            is_clear = (read("scl", day) == generated.CLEAR).repeat(2, 0).repeat(2, 1)
            own = (owners * is_clear).ravel()
            means.append(np.bincount(own, values(day).ravel(), FIELDS + 1) / np.bincount(own, minlength=FIELDS + 1))
        return np.array(means)[:, 1:].T.ravel()

    bands = [f"--raster={band}={folder}/{band}_*.tif" for band in ("nir", "red", "scl")]
    layer, means, store = f"--vector={folder}/fields.fgb", ("--time=all", "--stats=mean"), folder / "scenes.k2"
    k2("build", store, *bands, layer)
    clear = f"{generated.CLEAR}"
    cases: list[tuple[str, Callable[[str], np.ndarray], Words, Words]] = [
        (
            "Clear cells' mean",
            lambda day: read("nir", day),
            (bands[0], f"--only={folder}/scl_*.tif={clear}", layer, *means),
            (store, "--raster=nir", f"--only=scl={clear}", *means),
        ),
        ("Clear cells' NDVI", ndvi, (*bands, "--calc", NDVI, layer, *means), (store, "--calc", NDVI, *means)),
    ]
    rows = []
    for job, values, files, stored in cases:
        rival = best(lambda values=values: by_centres(values))  # type: ignore[misc]
        for words in (files, stored):
            require_same(job, last_column(k2, "zonal", *words, "--rule=center"), rival.answer, 1e-5)
        rows.append(row(k2, job, "numpy", rival.seconds, files, stored))
    return rows


def degree_days_by_numpy(cube: Path, regions: geopandas.GeoDataFrame) -> np.ndarray:
    side, extent = generated.WEATHER_SIDE, generated.WEATHER_SIDE * generated.DEGREES
    grid = NumPyRasterSource(np.zeros((side, side)), 0, 0, extent, extent)
    covers = exact_extract(grid, regions, ["cell_id", "coverage"], output="pandas")
    starts = np.cumsum([0, *map(len, covers.cell_id)])
    weights = sparse.csr_array((np.concatenate(covers.coverage), np.concatenate(covers.cell_id), starts))
    weights.resize((len(regions), side * side))
    months, day = np.zeros((MONTHS, side, side)), 0
    with netCDF4.Dataset(cube) as file:
        file.set_auto_maskandscale(False)
        for month in range(MONTHS):
            for _ in range(calendar.monthrange(2021, month + 1)[1]):
                packed = file["t2m"][24 * day : 24 * day + 24].mean(0, dtype="f4")
                months[month] += np.maximum(packed * generated.SCALE - 10, 0)
                day += 1
    return np.asarray(weights @ months.reshape(MONTHS, -1).T / weights.sum(1)[:, None]).ravel()


def degree_days_by_aggfly(cube: Path, layer: Path) -> Timed[np.ndarray]:
    """With its weights worked out already, and its functions compiled by a first run."""
    import aggfly
    import dask

    regions = aggfly.georegions_from_path(str(layer), regionid="id")
    steps = [
        ("aggregate", {"calc": "mean", "groupby": "date"}),
        ("aggregate", {"calc": "dd", "groupby": "month", "ddargs": [283.15, 1000, 0]}),
    ]

    def dataset() -> object:
        return aggfly.dataset_from_path(str(cube), var="t2m", georegions=regions, lon_is_360=False)

    with dask.config.set(scheduler="synchronous"):
        weights = aggfly.weights_from_objects(dataset(), regions, cosine_area=False)
        weights.calculate_weights()
        times = []
        for _ in range(3):
            start = cpu_seconds()
            table = aggfly.aggregate_dataset(dataset=dataset(), weights=weights, gdd=steps)
            times.append(cpu_seconds() - start)
    return Timed(min(times), table.sort_values(["id", "time"]).gdd.to_numpy())


def weather_rows(k2: Program, rng: np.random.Generator) -> list[list[str]]:
    cube, layer, store = (k2.folder / name for name in ("weather.nc", "regions.fgb", "weather.k2"))
    generated.write_weather(rng, cube, sum(calendar.monthrange(2021, month + 1)[1] for month in range(MONTHS)))
    regions = generated.regions(rng, REGIONS)
    regions.to_file(layer, SPATIAL_INDEX="NO")
    files = (f"--raster={cube}", f"--vector={layer}")
    k2("build", store, *files)
    asked = ("--calc", DEGREE_DAYS, "--stats=mean")
    rivals = {"numpy": best(lambda: degree_days_by_numpy(cube, regions))}
    if importlib.util.find_spec("aggfly"):
        # It prints its progress.
        with contextlib.redirect_stdout(io.StringIO()):
            rivals["aggfly"] = degree_days_by_aggfly(cube, layer)
    rows = []
    for name, rival in rivals.items():
        for words in (files, (store,)):
            require_same(f"degree days by {name}", last_column(k2, "zonal", *words, *asked), rival.answer, 1e-3)
        rows.append(row(k2, "Degree days", name, rival.seconds, (*files, *asked), (store, *asked)))
    print_selective_join(k2, store)
    return rows


def print_selective_join(k2: Program, store: Path) -> None:
    """The hottest hours, by a raster as it is stored and by an expression of it."""
    hottest = last_column(k2, "zonal", store, "--per=all", "--stats=max").max()
    # Between two packed values, so that rounding cannot tell the two joins apart.
    least = hottest - 1 + generated.SCALE / 2
    plain = ("join", store, "--time=all", f"--min={least}")
    computed = ("join", store, "--calc", "c = t2m - 273.15", f"--min={least - 273.15}")
    if k2(*plain) != k2(*computed):
        raise RaceError("the joins differ")
    times = [one_thread(k2, *words) for words in (plain, computed)]
    print(f"A join on the hottest degree takes {duration(times[0])} on t2m and {duration(times[1])} on t2m - 273.15.\n")


def race(k2: Program) -> None:
    rng = np.random.default_rng(0)
    rows = weather_rows(k2, rng) + scene_rows(k2, rng)
    print_table(["job", "rival", "from the files", "from a prebuilt store"], rows)
