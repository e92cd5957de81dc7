"""An xarray DataArray as bands. It is read a few rows at a time, so a lazy one need not fit in memory."""

import re
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import numpy as np

from ._rasters import Band, cell_type
from ._values import Transform, to_coordinates
from .errors import InputError

# How far, in cells, a coordinate may lie from its place on an even grid.
_TOLERANCE = 1e-3
_KILOMETRES = {"km", "kilometer", "kilometers", "kilometre", "kilometres"}
_X_NAMES = {"x", "lon", "longitude", "easting", "projection_x_coordinate", "grid_longitude"}
_Y_NAMES = {"y", "lat", "latitude", "northing", "projection_y_coordinate", "grid_latitude"}


def data_array_bands(name: str, array: Any, transform: Transform | None) -> list[Band]:
    if array.ndim < 2:
        raise InputError(f"{name}: its dimensions are {array.dims}; give a DataArray with y and x")
    y, x = _dimension(array, _Y_NAMES), _dimension(array, _X_NAMES)
    if x is None or y is None:
        if transform is None:
            raise InputError(f"{name}: none of {array.dims} is known as x and y; rename them, or give transform=")
        y, x = array.dims[-2:]
    array, attrs = array.transpose(..., y, x), array.attrs
    mapping_name = attrs.get("grid_mapping") or array.encoding.get("grid_mapping") or "spatial_ref"
    mapping = array.coords[mapping_name].attrs if mapping_name in array.coords else {}
    crs = mapping.get("crs_wkt") or mapping.get("spatial_ref") or attrs.get("crs")
    if not crs and "grid_mapping_name" in mapping and find_spec("pyproj"):
        crs = import_module("pyproj").CRS.from_cf(mapping).to_wkt()
    if not crs and _names(array, x) & {"lon", "longitude"}:
        crs = "EPSG:4326"
    if transform is None:
        transform = _transform(name, array, y, x, mapping.get("GeoTransform"))
        # CF lets coordinates be in kilometres under a projection in metres.
        if (
            crs
            and array[x].attrs.get("units") in _KILOMETRES
            and not re.search("kilomet|units=km", str(crs), re.IGNORECASE)
        ):
            transform = tuple(1000 * term for term in transform)
    # xarray moves these out of `attrs` when it applies them, so any that are left have yet to be.
    markers = [value for key in ("_FillValue", "missing_value", "nodata") for value in np.ravel(attrs.get(key, []))]
    scale, offset = float(attrs.get("scale_factor", 1)), float(attrs.get("add_offset", 0))

    def read(index: tuple[int, ...], rows: slice) -> Any:
        cells = array.variable[(*index, rows)].values
        return np.ma.masked_array(cells, np.isin(cells, markers)) if len(markers) > 1 else cells

    def band(index: tuple[int, ...]) -> Band:
        places = [str(array[dim].values[at]) for dim, at in zip(array.dims, index, strict=False) if dim in array.coords]
        nodata, label = markers[0].item() if markers else None, ", ".join(places) or None
        stored, own_crs = cell_type(name, array.dtype), str(crs) if crs else None
        return Band(array.shape[-2:], stored, transform, partial(read, index), own_crs, nodata, scale, offset, label)

    return [band(index) for index in np.ndindex(array.shape[:-2])]


def _names(array: Any, dimension: Any) -> set[str]:
    attrs = array[dimension].attrs
    return {str(name).lower() for name in (dimension, attrs.get("axis"), attrs.get("standard_name"))}


def _dimension(array: Any, known: set[str]) -> Any:
    return next((dimension for dimension in array.dims if _names(array, dimension) & known), None)


def _transform(name: str, array: Any, y: Any, x: Any, recorded_text: str | None) -> Transform:
    """The recorded transform is the more exact, but slicing leaves it stale, so the coordinates have the last word."""
    recorded = tuple(map(float, recorded_text.split())) if recorded_text else None
    if recorded and (recorded[2] or recorded[4]) and _matches_rotated(array, recorded):
        return recorded
    if x not in array.coords or y not in array.coords:
        raise InputError(f"{name}: {x} and {y} have no coordinates; assign them, or give transform=")
    west, width = _axis(name, array[x], (recorded[0], recorded[1]) if recorded else None)
    north, height = _axis(name, array[y], (recorded[3], recorded[5]) if recorded else None)
    return (west, width, 0.0, north, 0.0, height)


def _matches_rotated(array: Any, transform: Transform) -> bool:
    """rioxarray keeps a rotated grid's centres in `xc` and `yc`."""
    if "xc" not in array.coords or "yc" not in array.coords:
        return False
    rows, cols = array.shape[-2:]
    ends = to_coordinates(transform, np.array([0.5, rows - 0.5]), np.array([0.5, cols - 0.5]))
    found = [array[axis].values.flat[[0, -1]] for axis in ("xc", "yc")]
    return np.allclose(ends, found, rtol=0, atol=_TOLERANCE * np.hypot(transform[1], transform[2]))


def _axis(name: str, coordinate: Any, recorded: tuple[float, float] | None) -> tuple[float, float]:
    """The first border and the step."""
    centres, grids = coordinate.values.astype(float), []
    rounding = np.spacing(np.abs(coordinate.values).max(initial=0))
    if recorded and recorded[1] and len(centres):
        start, step = recorded
        grids.append((start + round((centres[0] - start) / step - 0.5) * step, step))
    if len(centres) > 1:
        step = (centres[-1] - centres[0]) / (len(centres) - 1)
        grids.append((centres[0] - step / 2, step))
    for start, step in grids:
        if np.abs(start + (np.arange(len(centres)) + 0.5) * step - centres).max() <= _TOLERANCE * abs(step) + rounding:
            return float(start), float(step)
    raise InputError(f"{name}: the coordinates of {coordinate.name} make no even grid; resample, or give transform=")
