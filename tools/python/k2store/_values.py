"""The small arguments that many calls share, checked and put in the engine's terms."""

import datetime
import operator
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from .errors import ArgumentError

FilePath = str | os.PathLike[str]
Names = str | Iterable[str]
# In GDAL's order.
Transform = tuple[float, ...]
Bounds = tuple[float, ...]


def whole(keyword: str, number: Any, least: int = 0) -> int:
    if not hasattr(number, "__index__") or number < least:
        raise ArgumentError(f"{keyword}={number!r} will not do; give a whole number from {least}")
    return operator.index(number)


def names(given: Names) -> list[str]:
    """From a list, or from text with commas as on the command line."""
    return [name.strip() for name in given.split(",") if name.strip()] if isinstance(given, str) else list(given)


def listed(given: Any) -> list[Any]:
    """From one item, or several."""
    return list(given) if np.iterable(given) and not isinstance(given, str) else [given]


def number(given: Any) -> Any:
    if not hasattr(given, "__float__"):
        raise TypeError(f"{given!r} is not a number")
    return given


def floats(given: Iterable[float]) -> tuple[float, ...]:
    return tuple(map(float, given))


def box(bbox: Sequence[float]) -> Bounds:
    if len(bbox) != 4:
        raise ArgumentError(f"bbox={bbox!r} is no box; give (xmin, ymin, xmax, ymax)")
    return tuple(map(float, bbox))


def column_pair(xy: Names) -> list[str]:
    if len(pair := names(xy)) != 2:
        raise ArgumentError(f"xy={xy!r} will not do; give the two columns that hold x and y")
    return pair


def time_text(time: Any) -> str:
    """From text, a year, a date or time of any library, or a pair or slice of those."""
    if isinstance(time, slice):
        time = (time.start, time.stop)
    if isinstance(time, tuple | list) and len(time) == 2:
        return "..".join("" if end is None else time_text(end) for end in time)
    if isinstance(time, datetime.date) or hasattr(time, "isoformat"):
        return str(time.isoformat())
    return str(time)


def duration_text(duration: Any) -> str:
    """From text, or a timedelta of any library."""
    if isinstance(duration, np.timedelta64):
        return f"{duration / np.timedelta64(1, 's')}s"
    return f"{duration.total_seconds()}s" if isinstance(duration, datetime.timedelta) else str(duration)


def window_text(window: Any) -> str:
    """From text, or a pair of durations."""
    return "..".join(map(duration_text, listed(window)))


def calc_texts(calc: Any) -> list[str]:
    """From `NAME = EXPRESSION`, a list of those, or a dict of names to expressions."""
    if not isinstance(calc, Mapping):
        return listed(calc)
    for name in map(str, calc):
        if '"' in name:
            raise ArgumentError(f"calc= names a result {name!r}; give a name with no double quote")
    return [f"{name} = {text}" if str(name).isidentifier() else f'"{name}" = {text}' for name, text in calc.items()]


def class_names(labels: Any) -> bool | str | tuple[tuple[float, str], ...]:
    """Whether to take the raster's own; or a file; or values and their names."""
    if isinstance(labels, Mapping):
        return tuple((value, str(name)) for value, name in labels.items())
    return os.fspath(labels) if isinstance(labels, str | os.PathLike) else bool(labels)


def crs_text(crs: Any) -> str | None:
    """From text, an EPSG code, or a CRS of rasterio or pyproj."""
    if not crs:
        return None
    if not hasattr(crs, "to_wkt"):
        return f"EPSG:{crs}" if hasattr(crs, "__index__") else str(crs)
    # The engine tells WKT's code itself, and holds the text against it.
    return str(crs.to_wkt())


def gdal_transform(transform: Any) -> Transform:
    """From an `Affine`, its nine terms, or six in GDAL's order."""
    terms = tuple(map(float, transform.to_gdal() if hasattr(transform, "to_gdal") else transform))
    if len(terms) == 9:
        return (terms[2], terms[0], terms[1], terms[5], terms[3], terms[4])
    # The first six terms of a north-up `Affine` would pass for a grid that is turned on its side.
    if len(terms) != 6 or terms[1] == terms[3] == 0 and not hasattr(transform, "to_gdal"):
        raise ArgumentError(
            f"{terms} is not a transform in GDAL's order; give an Affine, or (west, width, 0, north, 0, -height)"
        )
    return terms


def to_coordinates(transform: Transform, row: Any, col: Any) -> tuple[Any, Any]:
    x0, a, b, y0, d, e = transform
    return x0 + col * a + row * b, y0 + col * d + row * e


def to_cells(transform: Transform, x: Any, y: Any) -> tuple[Any, Any]:
    """The row and column, with their fractions."""
    x0, a, b, y0, d, e = transform
    return (a * (y - y0) - d * (x - x0)) / (a * e - b * d), (e * (x - x0) - b * (y - y0)) / (a * e - b * d)


def moved(transform: Transform, row: int, col: int) -> Transform:
    """The transform of a window that starts at this cell."""
    x, y = to_coordinates(transform, row, col)
    return (x, *transform[1:3], y, *transform[4:])
