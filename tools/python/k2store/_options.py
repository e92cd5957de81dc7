"""Every keyword that the calls share, written once: its type for checkers, and its line for `help()`."""

import functools
import inspect
import textwrap
from collections.abc import Callable, Sequence
from typing import Annotated, Any, Literal, ParamSpec, TypedDict, TypeVar, get_args, get_type_hints

from ._secrets import discreet
from ._values import Names

Area = Literal["m2", "km2"]
Number = int | float


class ImportOptions(TypedDict, total=False):
    """For reading files and arrays."""

    transform: Annotated[Any, "an array's place, as an Affine or six numbers in GDAL's order."]
    band: Annotated[int | None, "the one band to take, from 1. By default all are taken."]
    variable: Annotated[Names | None, "the variable of a NetCDF file, or a list of them."]
    dates: Annotated[str | None, 'where the date is in the path of each raster file, such as "_%m_%Y_".']
    nodata: Annotated[Number | Sequence[Number] | None, "a value, or several, to mask as well as the raster's own."]
    precision: Annotated[int | None, "rounds floats to this many decimal digits."]
    raster_crs: Annotated[Any, "overrides the raster's CRS."]
    vector_crs: Annotated[Any, "overrides the features' CRS; \"raster\" says that it is the raster's already."]
    layer: Annotated[str | None, "the layer of a GeoPackage or a zip, or the sheet of a workbook."]
    xy: Annotated[Names | None, "the two columns of a table that hold x and y."]
    geometry: Annotated[str | None, "the column of a table that holds WKT, WKB or GeoJSON."]
    encoding: Annotated[str | None, "that of a vector file's text."]
    layout: Annotated[Literal["blocks", "paper"] | None, '"paper" keeps the slower tree of the k2-raster paper.']


class CellOptions(ImportOptions, total=False):
    time: Annotated[Any, 'the steps of a series: "all", a date such as "2020-06", "FROM..TO", or a pair of ends.']
    time_shift: Annotated[Any, 'first moves each series whose steps are shorter than a day: "+10h", or a timedelta.']
    lag: Annotated[Any, 'lets a date with no step in a series take the nearest within this time: "5d", or a timedelta.']
    only: Annotated[
        Any, 'keeps the ground where other rasters have these values: {"cover": [10, 12], "slope": "..15"}.'
    ]
    bbox: Annotated[Sequence[float] | None, "(xmin, ymin, xmax, ymax): keeps the cells whose centre lies in it."]
    threads: Annotated[int | None, "how many to use; by default the store's, or one for each core."]


class FeatureOptions(CellOptions, total=False):
    where: Annotated[str | None, "keeps the features whose attributes pass an SQL condition: \"county = 'Powys'\"."]
    include: Annotated[Names, 'the attributes to add; "*" takes all.']


class OverlayOptions(FeatureOptions, total=False):
    group: Annotated[Names, "answers for the union of the features that share these fields' values."]
    buffer: Annotated[float | None, "grows each feature by this many metres."]
    rule: Annotated[
        Literal["coverage", "touched", "center", "centre"],
        '"coverage" (the default) weighs cells by the part covered; "touched" and "center" give each 1.',
    ]
    min_coverage: Annotated[float | None, "leaves out the cells of which a polygon covers less than this fraction."]
    weights: Annotated[Any, "a raster of factors or densities, on any grid, that multiplies each weight."]
    counts: Annotated[Any, "a raster of amounts in each cell, such as people, on any grid; `count` is their total."]
    area: Annotated[Area | None, "multiplies each weight by the cell's area."]
    geodesic: Annotated[bool, "takes areas on the ellipsoid in every CRS, and lines in metres."]


class _Range(TypedDict, total=False):
    min: Annotated[Number | None, "the least value that takes part."]
    max: Annotated[Number | None, "the greatest value that takes part."]


class JoinOptions(OverlayOptions, total=False):
    min_share: Annotated[float | None, "keeps the features with this `share` or more on cells that take part."]
    cells: Annotated[bool, "lists the cells instead: `row, col, x, y, value`."]
    cell_weights: Annotated[bool, "with `cells`, adds each one's `weight`."]
    filter_only: Annotated[bool, 'takes each bounding box, and adds a `status` of "definitive" or "probable".']


class TopKOptions(OverlayOptions, _Range, total=False):
    by: Annotated[str | None, 'ranks by a statistic, such as "mean", not by the highest cell.']
    lowest: Annotated[bool, "ranks from the lowest up."]
    filter_only: Annotated[bool, "takes each feature's bounding box."]


class ZonalOptions(OverlayOptions, _Range, total=False):
    categories: Annotated[bool, "lists each feature's distinct values instead: `value, count, frac`."]
    bins: Annotated[Sequence[float] | None, "with `categories`, counts the values between these edges."]
    labels: Annotated[Any, "with `categories`, names the classes: True for the raster's own, a CSV file or a dict."]
    zones: Annotated[Any, "a raster for each of whose values to answer; within each feature, if any are given."]
    wide: Annotated[bool, "gives each feature one row, with a column for each raster, step or category."]


class SampleOptions(FeatureOptions, _Range, total=False):
    method: Annotated[Literal["nearest", "bilinear"] | None, '"nearest" (the default), or between four centres.']
    within: Annotated[float | None, "on nodata, takes the valid cell with the nearest centre within so many metres."]
    every: Annotated[float | None, "samples lines at each multiple of so many metres, and adds `distance, x, y`."]
    at: Annotated[str | None, "samples a series at each point's own date, which this field holds."]
    at_format: Annotated[str | None, 'how that field spells its dates, such as "%d/%m/%Y".']
    wide: Annotated[bool, "gives each point one row, with a column for each step."]


P = ParamSpec("P")
R = TypeVar("R")


def spelled_out(function: Callable[P, R]) -> Callable[P, R]:
    """Makes the fields of a function's `**options: Unpack[...]` real keywords: shown, described and checked."""
    signature = inspect.signature(function)
    *own, options = signature.parameters.values()
    hints = get_type_hints(get_args(options.annotation)[0], include_extras=True)
    # The most specific come first.
    imports = ImportOptions.__annotations__
    described = {name: get_args(hints[name]) for name in sorted(hints, key=lambda name: _rank(name, imports))}
    keywords = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=False if kind is bool else None)
        for name, (kind, _) in described.items()
    ]
    known = {parameter.name for parameter in (*own, *keywords)}

    @functools.wraps(function)
    @discreet
    def checked(*args: P.args, **kwargs: P.kwargs) -> R:
        for name in kwargs.keys() - known:
            raise TypeError(f"{function.__name__}() got an unexpected keyword argument {name!r}; see its help()")
        return function(*args, **kwargs)

    lines = [textwrap.fill(f"{name}: {text}", 110, subsequent_indent="    ") for name, (_, text) in described.items()]
    checked.__doc__ = "\n".join([inspect.cleandoc(function.__doc__ or ""), "", *lines])
    plain = [parameter.replace(annotation=inspect.Parameter.empty) for parameter in own]
    checked.__signature__ = signature.replace(parameters=[*plain, *keywords])  # type: ignore[attr-defined]
    return checked


def _rank(name: str, imports: dict[str, Any]) -> int:
    return (name in OverlayOptions.__annotations__) + (name in imports)
