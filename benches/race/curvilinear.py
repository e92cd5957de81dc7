"""Regional means of a series on a curvilinear grid, beside an overlay by shapely and a sparse matrix."""

from pathlib import Path

import geopandas
import netCDF4
import numpy as np
import shapely
from jobs import last_column, require_same, row
from scipy import sparse
from timing import Program, best, print_table

# About the size of a global ocean at a quarter of a degree, and two years of months.
ROWS, COLS, STEPS, REGIONS = 1000, 1400, 24, 1000


def place(across: np.ndarray, up: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The longitude and latitude at shares of the way across and up the grid, which is a fan."""
    radius, angle = 70 - 30 * up, 0.9 * (across - 0.5)
    return 10 + radius * np.sin(angle), 92 - radius * np.cos(angle)


def write_series(rng: np.random.Generator, path: Path) -> None:
    up, across = np.meshgrid(np.linspace(0, 1, ROWS + 1), np.linspace(0, 1, COLS + 1), indexing="ij")
    with netCDF4.Dataset(path, "w") as file:
        for name, size in {"time": STEPS, "j": ROWS, "i": COLS, "vertices": 4}.items():
            file.createDimension(name, size)
        file.createVariable("time", "f8", ("time",)).units = "days since 2020-01-01"
        file["time"][:] = np.arange(STEPS)
        for name, units, at in zip(("lon", "lat"), ("degrees_east", "degrees_north"), place(across, up), strict=True):
            corners = np.stack([at[:-1, :-1], at[:-1, 1:], at[1:, 1:], at[1:, :-1]], -1)
            file.createVariable(name, "f8", ("j", "i")).setncatts({"units": units, "bounds": f"{name}_bnds"})
            file[name][:] = corners.mean(-1)
            file.createVariable(f"{name}_bnds", "f8", ("j", "i", "vertices"))[:] = corners
        file.createVariable("tos", "f4", ("time", "j", "i")).coordinates = "lon lat"
        for step in range(STEPS):
            file["tos"][step] = 25 - 20 * up[1:, 1:] + rng.normal(0, 1, (ROWS, COLS))


def regions(rng: np.random.Generator) -> geopandas.GeoSeries:
    """Neighbours with winding borders, over most of the grid."""
    seeds = shapely.multipoints(rng.uniform(0.05, 0.95, (REGIONS, 2)))
    cells = shapely.clip_by_rect(shapely.get_parts(shapely.voronoi_polygons(seeds)), 0.03, 0.03, 0.97, 0.97)

    def wound(points: np.ndarray) -> np.ndarray:
        return np.column_stack(place(*(points + 0.001 * np.sin(400 * points[:, ::-1])).T))

    return geopandas.GeoSeries(shapely.make_valid(shapely.transform(shapely.segmentize(cells, 0.001), wound)), crs=4326)


def means_by_shapely(series: Path, layer: Path) -> np.ndarray:
    """It intersects only the cells that a region does not hold whole."""
    shapes = geopandas.read_file(layer).geometry.to_numpy()
    with netCDF4.Dataset(series) as file:
        file.set_auto_maskandscale(False)
        corners = np.stack([file["lon_bnds"][:], file["lat_bnds"][:]], -1)
        cells = shapely.polygons(corners.reshape(-1, 4, 2))
        shapely.prepare(shapes)
        own, cell = shapely.STRtree(cells).query(shapes, "intersects")
        shares, is_cut = np.ones(len(own)), ~shapely.contains_properly(shapes[own], cells[cell])
        cut = cells[cell[is_cut]]
        shares[is_cut] = shapely.area(shapely.intersection(shapes[own[is_cut]], cut)) / shapely.area(cut)
        weights = sparse.csr_array((shares, (own, cell)), (len(shapes), len(cells)))
        sums = np.column_stack([weights @ file["tos"][step].ravel() for step in range(STEPS)])
    return np.asarray(sums / weights.sum(1)[:, None]).ravel()


def race(k2: Program) -> None:
    rng = np.random.default_rng(0)
    series, layer, store = (k2.folder / name for name in ("ocean.nc", "regions.fgb", "ocean.k2"))
    write_series(rng, series)
    regions(rng).to_file(layer, SPATIAL_INDEX="NO")
    files, asked = (f"--raster={series}", f"--vector={layer}"), ("--time=all", "--stats=mean")
    k2("build", store, *files)
    rival = best(lambda: means_by_shapely(series, layer))
    for words in (files, (store,)):
        require_same("a curvilinear series", last_column(k2, "zonal", *words, *asked), rival.answer, 1e-5)
    times = row(k2, "Means on a curvilinear grid", "shapely", rival.seconds, (*files, *asked), (store, *asked))
    print_table(["job", "rival", "from the files", "from a prebuilt store"], [times])
