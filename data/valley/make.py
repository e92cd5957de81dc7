"""Makes the valley: invented ground, cover, people, weather and plots. It needs geopandas, netCDF4, rasterio and scipy."""

from pathlib import Path
from typing import Any

import geopandas
import netCDF4
import numpy as np
import pyproj
import rasterio
import shapely
from rasterio.transform import from_origin
from scipy import ndimage

Grid = np.ndarray[Any, Any]

HERE = Path(__file__).parent
CRS = "EPSG:32632"
WEST, NORTH = 440_000, 5_320_000
# In metres.
WIDTH, HEIGHT = 12_000, 9_000
FRAME = shapely.box(WEST + 150, NORTH - HEIGHT + 150, WEST + WIDTH - 150, NORTH - 150)
CLASSES = {10: "forest", 20: "grass", 30: "crops", 40: "town", 50: "water", 60: "rock"}
DISTRICTS = {
    "Westfell": (2, 1.5),
    "Northmoor": (8, 1),
    "Lakeside": (2, 5),
    "Bridgeton": (6, 4.5),
    "Eastcombe": (10.5, 5),
}
DISTRICTS["Southwold"] = (5.5, 8)

random = np.random.default_rng(2020)


def noise(shape: tuple[int, ...], blur: float) -> Grid:
    field: Grid = ndimage.gaussian_filter(random.standard_normal(shape), blur)
    return np.asarray(field / field.std())


def write_raster(
    name: str, cells: Grid, size: float, crs: str = CRS, corner: tuple[float, float] = (WEST, NORTH)
) -> None:
    height, width = cells.shape
    place = from_origin(*corner, size, size)
    options = {"compress": "deflate", "predictor": 2, "zlevel": 9}
    with rasterio.open(HERE / name, "w", "GTiff", width, height, 1, crs, place, cells.dtype, **options) as file:
        file.write(cells, 1)


def ground() -> Grid:
    """Heights in metres on cells of 25 m: a river from east to west, between two ridges."""
    south, east = np.mgrid[0:HEIGHT:25, 0:WIDTH:25] / 1000
    from_river = np.abs(south - 4.7 - 0.7 * np.sin(east * 0.75))
    slopes = np.tanh(from_river / 2.6) ** 1.5
    hills = 95 * noise(south.shape, 30) + 28 * noise(south.shape, 9) + 5 * noise(south.shape, 3)
    return np.asarray(np.maximum(150 + 7 * east + slopes * (620 + hills), 176))


def towns(shape: tuple[int, ...], size: int) -> Grid:
    """From 0 in the country to 1 in the middle of the largest town."""
    south, east = np.indices(shape) * size / 1000
    centres = [(6, 4.3, 0.62), (9.8, 5.1, 0.38), (3.9, 5.7, 0.3)]
    return np.asarray(
        sum(radius / 0.62 * np.exp(-((east - x) ** 2 + (south - y) ** 2) / radius**2) for x, y, radius in centres)
    )


def write_cover(heights: Grid) -> None:
    heights = heights[::2, ::2]
    drift = heights + 75 * noise(heights.shape, 5)
    cover = np.select([drift < 270, drift < 500, drift < 860], [30, 20, 10], 60)
    cover[towns(heights.shape, 50) + 0.06 * noise(heights.shape, 2) > 0.3] = 40
    cover[heights <= 176] = 50
    write_raster("cover.tif", cover.astype("uint8"), 50)
    fields = [("value", 0, 5), ("name", 2, 2)]
    table = [
        f'<FieldDefn index="{index}"><Name>{name}</Name><Type>{kind}</Type><Usage>{usage}</Usage></FieldDefn>'
        for index, (name, kind, usage) in enumerate(fields)
    ]
    table += [
        f'<Row index="{index}"><F>{value}</F><F>{CLASSES[value]}</F></Row>' for index, value in enumerate(CLASSES)
    ]
    start = '<PAMDataset><PAMRasterBand band="1"><GDALRasterAttributeTable tableType="thematic">'
    end = "</GDALRasterAttributeTable></PAMRasterBand></PAMDataset>"
    (HERE / "cover.tif.aux.xml").write_text("\n".join([start, *table, end, ""]))


def write_people(heights: Grid) -> None:
    heights = heights[::4, ::4]
    expected = (90 * towns(heights.shape, 100) + 1.2 * np.exp(-heights / 260)) * (heights > 176)
    write_raster("people.tif", random.poisson(expected).astype("uint16"), 100)


def write_weather(heights: Grid) -> None:
    """On a grid of 0.01 degrees, as weather tends to come."""
    lon = np.arange(818, 838) / 100 + 0.005
    lat = np.arange(4804, 4793, -1) / 100 + 0.005
    x, y = pyproj.Transformer.from_crs(4326, CRS, always_xy=True).transform(*np.meshgrid(lon, lat))
    under = ndimage.map_coordinates(
        ndimage.gaussian_filter(heights, 12), [(NORTH - y) / 25, (x - WEST) / 25], mode="nearest"
    )
    write_raster(
        "rain.tif", (760 + 1.1 * under).round().astype("int16"), 0.01, "EPSG:4326", (lon[0] - 0.005, lat[0] + 0.005)
    )

    days = np.arange(92)
    at_sea_level = 21 + 3 * np.sin(days / 92 * np.pi) + 3 * noise(days.shape, 2)
    cube = at_sea_level[:, None, None] - 0.0065 * under + 0.2 * noise((92, *under.shape), 1)
    axes = {"time": (days, "days since 2020-06-01"), "lat": (lat, "degrees_north"), "lon": (lon, "degrees_east")}
    write_series("temperature.nc", axes, "temperature", cube, units="degC", scale_factor=0.01)


def write_hours() -> None:
    """The same summer hour by hour, in kelvin and on cells of 0.05 degrees, as a reanalysis has it."""
    with netCDF4.Dataset(HERE / "temperature.nc") as file:
        days = np.asarray(file["temperature"][:])[:, ::5, 2::5]
        lat, lon = file["lat"][::5], file["lon"][2::5]
    hours = np.arange(24 * len(days))
    cube = 273.15 + days.repeat(24, axis=0) + 5 * np.cos((hours[:, None, None] - 14) / 24 * 2 * np.pi)
    axes = {"time": (hours, "hours since 2020-06-01"), "lat": (lat, "degrees_north"), "lon": (lon, "degrees_east")}
    write_series("hourly.nc", axes, "t2m", cube, units="K", scale_factor=0.01, add_offset=273.15)


def write_series(name: str, axes: dict[str, tuple[Any, str]], variable: str, cube: Grid, **attributes: Any) -> None:
    with netCDF4.Dataset(HERE / name, "w", format="NETCDF3_CLASSIC") as file:
        for dimension, (values, units) in axes.items():
            file.createDimension(dimension, len(values))
            axis = file.createVariable(dimension, "f8", dimension)
            axis[:] = values
            axis.units = units
        cells = file.createVariable(variable, "i2", tuple(axes))
        cells.setncatts(attributes)
        cells[:] = cube


def tiling(kilometres: Any) -> Any:
    """The ground nearest to each of these places, which are east and south of the corner."""
    seeds = shapely.multipoints(np.asarray(kilometres) * [1000, -1000] + [WEST, NORTH])
    cells = shapely.get_parts(shapely.voronoi_polygons(seeds, extend_to=FRAME, ordered=True))
    return shapely.set_precision(shapely.intersection(cells, FRAME), 1)


def write_features() -> None:
    districts = geopandas.GeoDataFrame({"name": list(DISTRICTS)}, geometry=tiling(list(DISTRICTS.values())), crs=CRS)
    districts.to_file(HERE / "districts.geojson")

    shapes = geopandas.GeoSeries(tiling(random.uniform([0.2, 0.2], [11.8, 8.8], (600, 2))), crs=CRS)
    parcels = geopandas.GeoDataFrame({"parcel": [f"P{number:03}" for number in range(len(shapes))]}, geometry=shapes)
    parcels["district"] = [districts.name[districts.distance(centre).idxmin()] for centre in shapes.centroid]
    parcels.to_file(HERE / "parcels.fgb", SPATIAL_INDEX="NO")

    east, south = random.uniform([1000, 1000], [11_000, 8000], (5, 2)).T
    plots = geopandas.GeoSeries.from_xy(WEST + east, NORTH - south, crs=CRS).to_crs(4326)
    rows = [f"{name},{plot.x:.5f},{plot.y:.5f}" for name, plot in zip("ABCDE", plots, strict=True)]
    (HERE / "plots.csv").write_text("\n".join(["plot,lon,lat", *rows, ""]))
    dates = ["2020-06-20", "2020-07-04", "2020-07-21", "2020-08-09", "2020-08-30"]
    rows = [f"{row},{date}" for row, date in zip(rows, dates, strict=True)]
    (HERE / "surveys.csv").write_text("\n".join(["plot,lon,lat,date", *rows, ""]))


def main() -> None:
    heights = ground()
    write_raster("dem.tif", heights.round().astype("int16"), 25)
    write_cover(heights)
    write_people(heights)
    write_weather(heights)
    write_hours()
    write_features()


if __name__ == "__main__":
    main()
