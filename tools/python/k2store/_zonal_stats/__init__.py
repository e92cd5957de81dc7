"""`zonal_stats`, with the arguments and the results of rasterstats' function."""

import inspect
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

from ..errors import ArgumentError
from .sources import Grid, Zones
from .stats import Row, Wanted
from .zones import mini_rasters


def zonal_stats(
    vectors: Any,
    raster: Any,
    layer: int | str = 0,
    band: int = 1,
    nodata: float | None = None,
    affine: Any = None,
    stats: str | Iterable[str] | None = None,
    all_touched: bool = False,
    categorical: bool = False,
    category_map: Mapping[Any, Any] | None = None,
    add_stats: Mapping[str, Callable[..., Any]] | None = None,
    zone_func: Callable[[Any], Any] | None = None,
    raster_out: bool = False,
    prefix: str | None = None,
    geojson_out: bool = False,
    boundless: bool = True,
    engine: str | None = None,
    chunk_size: int | None = None,
    *,
    progress: bool = False,
    transform: Any = None,
    band_num: int | None = None,
    copy_properties: bool = False,
) -> list[Row]:
    """A dict of statistics for each feature, as `rasterstats.zonal_stats` gives it.

    vectors: a path, a GeoDataFrame, GeoJSON, or geometries, in the raster's CRS. `layer` chooses a file's layer.
    raster: a path, a rasterio dataset, a DataArray, or an array with `affine`. `band` counts from 1.
    nodata: takes the place of the raster's own.
    stats: from count, min, max, mean (the default four), sum, std, median, majority, minority, unique, range, nodata,
        nan and percentile_N; a list, text with spaces, or "*".
    all_touched: takes every cell that a polygon overlaps, not just those whose centre is inside.
    categorical: also counts the cells of each value, under the key that `category_map` gives it.
    add_stats, zone_func: functions of each feature's masked array, which add statistics or change the array first.
    raster_out: adds that array, its Affine and its nodata.
    prefix: goes before every key.
    geojson_out: gives GeoJSON features, with the statistics among their properties.
    boundless: False refuses features that reach past the raster.
    transform, band_num: the old names of `affine`, in GDAL's order, and of `band`.
    engine, chunk_size, progress, copy_properties: have no effect.
    """
    if zone_func is not None and not callable(zone_func):
        raise TypeError("zone_func must be a function of one masked array")
    wanted = Wanted.parse(stats, categorical, category_map)
    grid = Grid.open(raster, band_num or band, transform if affine is None else affine, nodata)
    needs_arrays = bool(add_stats or zone_func or raster_out)
    zones = Zones.open(vectors, layer, keeps_features=needs_arrays or geojson_out)
    grid.warn_if_apart(zones)
    if not boundless and not grid.holds(zones):
        raise ArgumentError("a feature reaches outside the raster's extent; clip it, or leave boundless=True")

    rule = "touched" if all_touched else "center"
    values = grid.store(zones)
    rows = wanted.of_zones(grid, values, zones, rule)
    if needs_arrays:
        arities = {name: len(inspect.signature(function).parameters) for name, function in (add_stats or {}).items()}
        for fid, (cells, selected, place) in enumerate(mini_rasters(grid, values, zones, rule)):
            if zone_func:
                changed = zone_func(cells)
                cells = cells if changed is None else changed
                rows[fid] = wanted.of_array(cells, rows[fid])
            arguments = cells, zones.features[fid].get("properties"), selected
            for name, function in (add_stats or {}).items():
                rows[fid][name] = function(*arguments[: arities[name] if arities[name] in (2, 3) else 1])
            if raster_out:
                rows[fid].update(mini_raster_array=cells, mini_raster_affine=place, mini_raster_nodata=grid.nodata)
    if prefix is not None:
        rows = [{f"{prefix}{key}": value for key, value in row.items()} for row in rows]
    if geojson_out:
        pairs = zip(zones.features, rows, strict=True)
        return [{**feature, "properties": {**(feature.get("properties") or {}), **row}} for feature, row in pairs]
    return rows


def gen_zonal_stats(*args: Any, **kwargs: Any) -> Iterator[Row]:
    """`zonal_stats` as a generator. All the work is done for the first item."""
    yield from zonal_stats(*args, **kwargs)
