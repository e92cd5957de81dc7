"""The small arguments that many calls share, checked and put in the engine's terms."""

import operator
import os
from collections.abc import Iterable
from typing import Any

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
