"""`zonal_stats` and `point_query`, with the arguments and the results of rasterstats' functions."""

import inspect
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

from .._secrets import discreet
from .._warn import issue, warn
from ..errors import ArgumentError
from .points import gen_point_query, point_query
from .sources import Grid, Zones, with_properties
from .stats import Row, Wanted
from .zones import mini_rasters

__all__ = ["gen_point_query", "gen_zonal_stats", "point_query", "raster_stats", "zonal_stats"]


@discreet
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
    global_src_extent: bool = False,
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
    transform, band_num, copy_properties, global_src_extent: deprecated, as in rasterstats.
    engine, chunk_size, progress: have no effect.
    """
    if zone_func is not None and not callable(zone_func):
        raise TypeError("zone_func must be a function of one masked array")
    if transform is not None:
        issue(DeprecationWarning("transform= is deprecated; give affine=Affine.from_gdal(*transform)"))
    if band_num:
        issue(DeprecationWarning("band_num= is deprecated; give band="))
    if copy_properties:
        issue(DeprecationWarning("copy_properties= is deprecated, and does nothing; give geojson_out=True"))
    if global_src_extent:
        issue(DeprecationWarning("global_src_extent= is deprecated, and does nothing; leave it out"))
    wanted = Wanted.parse(stats, categorical, category_map)
    grid = Grid.open(raster, band_num or band, transform if affine is None else affine, nodata)
    needs_arrays = bool(add_stats or zone_func or raster_out)
    zones = Zones.open(vectors, layer, keeps_features=needs_arrays or geojson_out)
    grid.warn_if_apart(zones.store.crs)
    if not all_touched and zones.store._handle.has_lines():
        cause = "a line selects every cell that holds some of it, which is more than rasterstats takes"
        warn(f"{cause}; give all_touched=True, under which the two agree", "measure")
    if not boundless and not grid.holds(zones):
        raise ArgumentError("a feature reaches outside the raster's extent; clip it, or leave boundless=True")

    rule = "touched" if all_touched else "center"
    rows = wanted.of_zones(grid, zones, rule)
    if needs_arrays:
        arities = {name: len(inspect.signature(function).parameters) for name, function in (add_stats or {}).items()}
        for fid, (cells, selected, place) in enumerate(mini_rasters(grid, zones, rule)):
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
    return with_properties(zones.features, rows) if geojson_out else rows


def raster_stats(*args: Any, **kwargs: Any) -> list[Row]:
    """rasterstats' old name for `zonal_stats`."""
    issue(DeprecationWarning("raster_stats is deprecated; call zonal_stats"))
    return zonal_stats(*args, **kwargs)


def gen_zonal_stats(*args: Any, **kwargs: Any) -> Iterator[Row]:
    """`zonal_stats` as a generator. All the work is done for the first item."""
    yield from zonal_stats(*args, **kwargs)
