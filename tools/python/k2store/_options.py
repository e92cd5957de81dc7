"""Every keyword that the calls share, written once.

A keyword has its type for checkers, its line for `help()`, and, unless the engine takes it as it is, the function that
puts it in the engine's terms. `src/options.rs` hands it to the engine. Nothing else names it, in one process or in Dask.
"""

import functools
import inspect
import textwrap
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Annotated, Any, Literal, ParamSpec, TypedDict, TypeVar, get_args, get_type_hints

from ._secrets import discreet
from ._values import (
    Names,
    box,
    calc_texts,
    class_names,
    column_pair,
    crs_text,
    duration_text,
    floats,
    listed,
    names,
    number,
    time_text,
    whole,
    window_text,
)

Area = Literal["m2", "km2"]
Number = int | float
Period = Literal["day", "week", "month", "season", "year", "all"]
# In place of a function, for a keyword that is no setting: it gives a layer, or chooses what is asked.
_APART = None


def _band(band: Any) -> int | str:
    return band if isinstance(band, str) else whole("band", band, 1)


def _digits(precision: Any) -> int:
    return min(whole("precision", precision), 255)


class ImportOptions(TypedDict, total=False):
    """For reading files and arrays."""

    transform: Annotated[Any, "an array's place, as an Affine or six numbers in GDAL's order.", _APART]
    band: Annotated[int | str | None, "the one band to take, by its number from 1 or its name. By default all.", _band]
    variable: Annotated[Names | None, "the variable of a NetCDF file or a Dataset, or a list of them.", listed]
    dates: Annotated[str | None, 'where the date is in the path of each raster file, such as "_%m_%Y_".']
    nodata: Annotated[
        Number | Sequence[Number] | None, "a value, or several, to mask as well as the raster's own.", listed
    ]
    precision: Annotated[int | None, "rounds floats to this many decimal digits.", _digits]
    raster_crs: Annotated[Any, "overrides the raster's CRS.", crs_text]
    vector_crs: Annotated[
        Any, "overrides the features' CRS; \"raster\" says that it is the raster's already.", crs_text
    ]
    layer: Annotated[str | None, "the layer of a GeoPackage or a zip, or the sheet of a workbook."]
    xy: Annotated[Names | None, "the two columns of a table or a DataFrame that hold x and y.", column_pair]
    geometry: Annotated[str | None, "the column of a table or a DataFrame that holds WKT, WKB or GeoJSON."]
    encoding: Annotated[str | None, "that of a vector file's text."]
    layout: Annotated[Literal["blocks", "paper"] | None, '"paper" keeps the slower tree of the k2-raster paper.']


class CalcOptions(TypedDict, total=False):
    calc: Annotated[
        str | Sequence[str] | Mapping[str, str] | None,
        'makes new rasters, which take the place of those that they are made from: "c = t - 273.15", a list of such, or '
        "a dict of names to expressions.",
        calc_texts,
    ]
    time: Annotated[
        Any, 'the steps of a series: "all", a date such as "2020-06", "FROM..TO", or a pair of ends.', time_text
    ]
    time_shift: Annotated[
        Any, 'first moves each series whose steps are shorter than a day: "+10h", or a timedelta.', duration_text
    ]
    lag: Annotated[
        Any,
        'lets a date with no step in a series take the nearest within this time: "5d", or a timedelta.',
        duration_text,
    ]


class BuildOptions(ImportOptions, CalcOptions, total=False):
    pass


class CellOptions(BuildOptions, total=False):
    only: Annotated[
        Any, 'keeps the ground where other rasters have these values: {"cover": [10, 12], "slope": "..15"}.', _APART
    ]
    labels: Annotated[
        Any,
        "names the classes of categories, majorities, zones, samples and `only`: True for the raster's own names, a CSV "
        "file, or a dict.",
        class_names,
    ]
    coords: Annotated[bool, "tells the rows apart by each axis other than space and time, such as `level` or `band`."]
    bbox: Annotated[Sequence[float] | None, "(xmin, ymin, xmax, ymax): keeps the cells whose centre lies in it.", box]
    threads: Annotated[
        int | None, "how many to use; by default the store's, or one for each core.", partial(whole, "threads")
    ]


class FeatureOptions(CellOptions, total=False):
    where: Annotated[str | None, "keeps the features whose attributes pass an SQL condition: \"county = 'Powys'\"."]
    include: Annotated[Names, 'the attributes to add; "*" takes all.', names]


class OverlayOptions(FeatureOptions, total=False):
    group: Annotated[Names, "answers for the union of the features that share these fields' values.", names]
    buffer: Annotated[
        float | None, "grows each feature by this many metres. A negative number shrinks polygons.", number
    ]
    rule: Annotated[
        Literal["coverage", "touched", "center", "centre"],
        '"coverage" (the default) weighs cells by the part covered; "touched" and "center" give each 1.',
    ]
    min_coverage: Annotated[
        float | None, "leaves out the cells of which a polygon covers less than this fraction.", number
    ]
    weights: Annotated[Any, "a raster of factors or densities, on any grid, that multiplies each weight.", _APART]
    counts: Annotated[
        Any, "a raster of amounts in each cell, such as people, on any grid; `count` is their total.", _APART
    ]
    area: Annotated[Area | None, "multiplies each weight by the cell's area."]
    geodesic: Annotated[bool, "takes areas on the ellipsoid in every CRS, and lines in metres."]
    per: Annotated[
        Period | None, 'pools the steps of each "day", "week", "month", "season" or "year", or "all", in a row.'
    ]


class _Range(TypedDict, total=False):
    min: Annotated[Number | None, "the least value that takes part.", number]
    max: Annotated[Number | None, "the greatest value that takes part.", number]


class _OwnDates(TypedDict, total=False):
    at: Annotated[str | None, "answers each feature at its own date, which this field holds."]
    at_format: Annotated[str | None, 'how that field spells its dates, such as "%d/%m/%Y".']


class JoinOptions(OverlayOptions, total=False):
    min_share: Annotated[float | None, "keeps the features with this `share` or more on cells that take part.", number]
    cells: Annotated[bool, "lists the cells instead: `row, col, x, y, value`."]
    cell_weights: Annotated[bool, "with `cells`, adds each one's `weight`."]
    filter_only: Annotated[bool, 'takes each bounding box, and adds a `status` of "definitive" or "probable".']


class TopKOptions(OverlayOptions, _Range, total=False):
    by: Annotated[str | None, 'ranks by a statistic, such as "mean", not by the highest cell.']
    lowest: Annotated[bool, "ranks from the lowest up."]
    filter_only: Annotated[bool, "takes each feature's bounding box."]


class ZonalOptions(OverlayOptions, _Range, _OwnDates, total=False):
    window: Annotated[
        Any, 'with `at`, pools the steps within two durations of the date: "-30d..-1d", or a pair.', window_text
    ]
    categories: Annotated[bool, "lists each feature's distinct values instead: `value, count, frac`.", _APART]
    bins: Annotated[Sequence[float] | None, "with `categories`, counts the values between these edges.", floats]
    zones: Annotated[Any, "a raster for each of whose values to answer; within each feature, if any are given.", _APART]
    wide: Annotated[bool, "gives each feature one row, with a column for each raster, step or category."]


class SampleOptions(FeatureOptions, _Range, _OwnDates, total=False):
    method: Annotated[Literal["nearest", "bilinear"] | None, '"nearest" (the default), or between four centres.']
    within: Annotated[
        float | None, "on nodata, takes the valid cell with the nearest centre within so many metres.", number
    ]
    every: Annotated[
        float | None, "samples lines at each multiple of so many metres, and adds `distance, x, y`.", number
    ]
    wide: Annotated[bool, "gives each point one row, with a column for each step."]


def _conversions(*groups: type) -> dict[str, Callable[[Any], Any] | None]:
    found: dict[str, Callable[[Any], Any] | None] = {}
    for group in groups:
        for name, hint in get_type_hints(group, include_extras=True).items():
            kind, _, *convert = get_args(hint)
            found[name] = convert[0] if convert else bool if kind is bool else lambda value: value
    return found


_CONVERSIONS = _conversions(JoinOptions, TopKOptions, ZonalOptions, SampleOptions)


def _is_empty(value: Any) -> bool:
    return isinstance(value, list) and not value


def _settings(given: Mapping[str, Any]) -> dict[str, Any]:
    converted = {
        name: convert(value) for name, value in given.items() if value is not None and (convert := _CONVERSIONS[name])
    }
    return {name: value for name, value in converted.items() if value is not None and not _is_empty(value)}


def import_settings(options: Mapping[str, Any]) -> dict[str, Any]:
    """The options for reading files that are set, in the engine's terms."""
    return _settings({name: value for name, value in options.items() if name in ImportOptions.__annotations__})


def question_settings(options: Mapping[str, Any]) -> dict[str, Any]:
    """The same for the other options."""
    settings = _settings({name: value for name, value in options.items() if name not in ImportOptions.__annotations__})
    ends = (settings.pop("min", None), settings.pop("max", None))
    return settings if ends == (None, None) else settings | {"range": ends}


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
        for name, (kind, *_) in described.items()
    ]
    known = {parameter.name for parameter in (*own, *keywords)}

    @functools.wraps(function)
    @discreet
    def checked(*args: P.args, **kwargs: P.kwargs) -> R:
        for name in kwargs.keys() - known:
            raise TypeError(f"{function.__name__}() got an unexpected keyword argument {name!r}; see its help()")
        return function(*args, **kwargs)

    lines = [
        textwrap.fill(f"{name}: {text}", 110, subsequent_indent="    ") for name, (_, text, *_) in described.items()
    ]
    checked.__doc__ = "\n".join([inspect.cleandoc(function.__doc__ or ""), "", *lines])
    plain = [parameter.replace(annotation=inspect.Parameter.empty) for parameter in own]
    checked.__signature__ = signature.replace(parameters=[*plain, *keywords])  # type: ignore[attr-defined]
    return checked


def _rank(name: str, imports: dict[str, Any]) -> int:
    return (name in OverlayOptions.__annotations__) + (name in imports)
