"""An xarray DataArray as the CF variables that the engine reads, so that it gives the answers of its file.

The engine decides about axes, CRSs and missing values. This puts back what xarray moved or left behind, and takes away
the attributes that arithmetic has made untrue.
"""

import datetime
import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np

from ._rasters import cell_type
from ._values import Transform, crs_text, gdal_transform
from ._warn import warn
from .errors import InputError

# With the values that change nothing.
_PACKING = {"scale_factor": 1, "add_offset": 0}
_MARKERS = ("_FillValue", "missing_value", "nodata")
_LIMITS = ("valid_range", "valid_min", "valid_max")
CRS_ATTRIBUTES = ("crs_wkt", "spatial_ref", "esri_pe_string", "crs", "proj4", "proj4string", "proj4_params")
_NETCDF_STARTS = (b"CDF", b"\x89HDF")
_TIME_UNITS = "milliseconds since 1970-01-01"
# At the end of a time axis's units, after a blank or the time of day.
_ZONE = re.compile(r"(?:\s|:[\d.]+)(([+-])(\d\d?)(?::?(\d\d))?)\s*$")

Slab = Sequence[tuple[int, int]]


@dataclass
class Variable:
    name: str
    dimensions: list[tuple[str, int]]
    texts: dict[str, str] = field(default_factory=dict)
    # The type and the bytes of each attribute that holds numbers.
    numbers: dict[str, tuple[str, bytes]] = field(default_factory=dict)
    # The values of a coordinate that holds no numbers.
    names: list[str] = field(default_factory=list)
    cell_type: str | None = None
    read_bytes: Callable[[Slab], bytes] | None = None
    chunks: Sequence[Sequence[int]] | None = None
    # The stored type of values that xarray has masked or unpacked.
    decoded_from: str | None = None
    has_default_fill: bool = False

    def set(self, attributes: Mapping[Any, Any]) -> "Variable":
        for name, value in attributes.items():
            if isinstance(value, bytes):
                self.texts[str(name)] = value.decode(errors="replace")
            elif isinstance(value, str):
                self.texts[str(name)] = value
            elif isinstance(value, list | tuple) and all(isinstance(item, str) for item in value):
                self.texts[str(name)] = "\n".join(value)
            elif _is_numbers(value):
                numbers = np.ravel(value)
                stored = cell_type(self.name, numbers.dtype)
                self.numbers[str(name)] = (stored, numbers.astype(stored).tobytes())
        return self

    def drop(self, *names: str) -> None:
        for name in names:
            self.numbers.pop(name, None)
            self.texts.pop(name, None)

    def read_from(self, values: Any) -> "Variable":
        self.cell_type = cell_type(self.name, values.dtype)
        self.read_bytes = partial(_read_bytes, values, self.cell_type)
        return self


@dataclass
class Described:
    data: Variable
    # Its coordinates, their bounds and its grid mapping.
    others: list[Variable]
    transform: Transform | None


def is_data_array(source: Any) -> bool:
    return hasattr(source, "dims") and hasattr(source, "coords")


def is_mapping(variable: Any) -> bool:
    return any(key in variable.attrs for key in ("grid_mapping_name", "crs_wkt", "spatial_ref"))


def describe(name: str, array: Any, transform: Any, bounds: Mapping[str, Any] | None = None) -> Described:
    """`bounds` has those of its coordinates, by their names, where a Dataset still holds them."""
    if hasattr(array, "data_vars"):
        raise InputError(f"{name}: it is a Dataset; give one of its variables {list(array.data_vars)}")
    if array.ndim < 2:
        raise InputError(f"{name}: its dimensions are {array.dims}; give a DataArray with y and x")
    if transform is None:
        array = _with_centres(name, array)
    data = _data(name, array)
    others = [_coordinate(str(own), coordinate.variable) for own, coordinate in array.coords.items()]
    others += [_coordinate(own, variable) for own, variable in (bounds or {}).items()]
    others += [other for other in _left_in_the_file(array, data) if other.name not in (bounds or {})]
    return Described(data, others, None if transform is None else gdal_transform(transform))


def _is_numbers(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return all(np.isscalar(item) and _is_numbers(item) for item in value)
    return isinstance(value, int | float | np.generic | np.ndarray) and np.asarray(value).dtype.kind in "iuf"


def _read_bytes(values: Any, stored: str, slab: Slab) -> bytes:
    return np.asarray(values[tuple(slice(*span) for span in slab)]).astype(stored, copy=False).tobytes()


def _bare(name: str, variable: Any) -> Variable:
    return Variable(name, [(str(dimension), size) for dimension, size in variable.sizes.items()]).set(variable.attrs)


def _data(name: str, array: Any) -> Variable:
    attributes = array.attrs
    encoding = array.encoding
    data = _bare(name, array).read_from(array.variable)
    data.chunks = array.chunks or _file_chunks(array)
    data.texts["coordinates"] = " ".join(str(own) for own in array.coords if own not in array.dims)
    mapping = attributes.get("grid_mapping") or encoding.get("grid_mapping")
    if mapping or "spatial_ref" in array.coords:
        data.texts["grid_mapping"] = str(mapping or "spatial_ref")
    if attributes.get("crs") is not None and not isinstance(attributes["crs"], str):
        data.set({"crs": crs_text(attributes["crs"])})
    if "nodata" in attributes and "missing_value" not in attributes:
        data.set({"missing_value": attributes["nodata"]})
    members = (getattr(encoding.get("dtype"), "metadata", None) or {}).get("enum")
    if members:
        data.set({"flag_values": list(members.values()), "flag_meanings": list(members)})
    if not any(key in encoding for key in ("dtype", "rasterio_dtype")):
        _drop_outlived(data, array)
    elif "dtype" in encoding:
        _restore_packing(data, array)
    return data


def _with_centres(name: str, array: Any) -> Any:
    """Moves coordinates that the array's own `transform` shows to be its cells' corners, as stackstac's are."""
    terms = array.attrs.get("transform")
    if hasattr(terms, "to_gdal"):
        terms = [getattr(terms, letter) for letter in "abcdef"]
    if not _is_numbers(terms) or np.shape(terms) not in ((6,), (9,)):
        return array
    width, skew_x, west, skew_y, height, north = terms[:6]
    if skew_x or skew_y or not width or not height:
        return array
    dimensions = ("x", "y") if {"x", "y"} <= set(array.dims) else (array.dims[-1], array.dims[-2])
    centres = {}
    for dimension, origin, size in zip(dimensions, (west, north), (width, height), strict=True):
        if dimension not in array.coords or array[dimension].dtype.kind not in "iuf":
            return array
        axis = array[dimension].variable
        cells = (axis.values - origin) / size
        # The centres of cells that were merged two by two lie on borders too, but further apart.
        if not np.allclose(cells, np.round(cells), 0, 0.01) or not np.allclose(abs(np.diff(cells)), 1, 0, 0.01):
            return array
        centres[dimension] = axis.copy(data=axis.values + size / 2)
    warn(
        f"{name}: its coordinates lie on the borders of the cells of its transform attribute, so they are taken as "
        "corners; if they are centres, delete that attribute"
    )
    return array.assign_coords(centres)


def _drop_outlived(data: Variable, array: Any) -> None:
    """For an array with no encoding. Arithmetic drops that and keeps the attributes, which may be of other numbers."""
    attributes = array.attrs
    if array.dtype.kind == "b":
        data.drop(*_PACKING, *_LIMITS, *_MARKERS, "flag_values", "flag_meanings")
        return
    is_float = array.dtype.kind == "f"
    packing = [key for key, idle in _PACKING.items() if np.any(attributes.get(key, idle) != idle)]
    limits = [key for key in _LIMITS if key in attributes]
    if is_float:
        data.drop(*_PACKING, *limits)
    if packing and is_float:
        warn(
            f"{data.name}: its {packing[0]} is not applied, as the values may have changed since they were read; if "
            "they are still packed, scale them first, or open their file with mask_and_scale=True"
        )
    elif packing:
        warn(f"{data.name}: its {packing[0]} is applied; if it is left from before arithmetic, delete that attribute")
    if limits and is_float:
        warn(f"{data.name}: its {limits[0]} is not applied, as the values may have changed since they were read")
    for key in _MARKERS:
        if _may_be_outlived(key, attributes.get(key), array.dtype):
            warn(
                f"{data.name}: cells that equal its {key} of {attributes[key]} are left out, and no others; if "
                "arithmetic has changed the values, mask them before it, and delete that attribute"
            )
            break


def _may_be_outlived(key: str, marker: Any, dtype: np.dtype[Any]) -> bool:
    """Whether a marker of missing cells is of another type than the cells, or is a 0 that they may have come to."""
    if not np.isscalar(marker) or not _is_numbers(marker) or np.isnan(marker):
        return False
    is_of_another_type = isinstance(marker, np.generic) and marker.dtype != dtype
    # Libraries that load whole numbers give them a `nodata` and no encoding, and it is then true.
    return is_of_another_type or marker == 0 and (key != "nodata" or dtype.kind == "f")


def _restore_packing(data: Variable, array: Any) -> None:
    """xarray moves what it has applied to `encoding`, but applies neither limits nor the default fill value."""
    attributes = array.attrs
    encoding = array.encoding
    is_packed = any(key in attributes for key in _PACKING)
    limits = [key for key in _LIMITS if key in attributes]
    stored = np.dtype(encoding["dtype"])
    data.has_default_fill = "_FillValue" not in encoding and _netcdf_source(array) is not None
    if array.dtype.kind == "f" and not is_packed and stored.kind in "iuf":
        data.decoded_from = cell_type(data.name, stored)
        data.set({key: encoding[key] for key in (*_PACKING, "_Unsigned") if encoding.get(key) is not None})
        # xarray finds no double that equals a marker in single precision.
        if stored == np.float64 and np.asarray(encoding.get("missing_value")).dtype == np.float32:
            data.set({"missing_value": encoding["missing_value"]})
    elif array.dtype.kind == "u" and stored.kind == "i":
        data.has_default_fill = False
        data.set({key: np.asarray(attributes[key]).astype(array.dtype) for key in limits})


def _file_chunks(array: Any) -> list[list[int]] | None:
    """Those of an array that xarray reads from its file as it is asked for, if it has not been cut."""
    sides = array.encoding.get("preferred_chunks")
    is_whole = tuple(array.encoding.get("original_shape", array.shape)) == array.shape
    if not sides or not is_whole or getattr(array.variable, "_in_memory", True):
        return None
    chunks = []
    for dimension, size in array.sizes.items():
        side = sides.get(dimension, size)
        chunks.append(list(side) if isinstance(side, tuple) else [side] * -(-size // max(side, 1)))
    return chunks


def _coordinate(name: str, variable: Any) -> Variable:
    coordinate = _bare(name, variable)
    if "bounds" in variable.encoding:
        coordinate.set({"bounds": variable.encoding["bounds"]})
    if variable.dtype.kind in "iufb":
        return coordinate.read_from(variable)
    values = np.asarray(variable.values)
    if values.dtype.kind == "m":
        return coordinate.set({"units": "hours"}).read_from(np.asarray(values / np.timedelta64(1, "h")))
    times = _milliseconds(values)
    if times is None:
        coordinate.names = [str(value) for value in values] if values.ndim == 1 else []
        return coordinate
    counts, calendar = times
    units = _TIME_UNITS
    # xarray moves times to UTC, and the file's days are still those of its zone.
    if zone := _ZONE.search(str(variable.encoding.get("units", ""))):
        text, sign, hours, minutes = zone.groups("0")
        units += f" 00:00 {text}"
        counts = counts + int(f"{sign}1") * (60 * int(hours) + int(minutes)) * 60_000.0
    return coordinate.set({"units": units, "calendar": calendar}).read_from(np.asarray(counts))


def _milliseconds(values: Any) -> tuple[Any, str] | None:
    """Times since 1970 with their calendar; None if the values are no times."""
    first: Any = values.flat[0] if values.size else None
    if values.dtype.kind == "M" or isinstance(first, datetime.date):
        return values.astype("datetime64[ms]").astype(np.int64), "proleptic_gregorian"
    if hasattr(first, "calendar"):
        return np.asarray(import_module("cftime").date2num(values, _TIME_UNITS, first.calendar)), first.calendar
    return None


def _netcdf_source(array: Any) -> str | None:
    path = array.encoding.get("source")
    if "rasterio_dtype" in array.encoding or not isinstance(path, str) or not os.path.isfile(path):
        return None
    with open(path, "rb") as file:
        return path if file.read(4).startswith(_NETCDF_STARTS) else None


def _left_in_the_file(array: Any, data: Variable) -> Iterator[Variable]:
    """Grid mappings and bounds, which xarray keeps with a Dataset and not with the variables taken from it."""
    axes = [array[dimension] for dimension in array.dims if dimension in array.coords]
    lone_times = [own for own in array.coords.values() if own.ndim == 0 and own.dtype.kind in "MO"]
    bounded = [axis for axis in axes + lone_times if _bounds_name(axis)]
    surfaces = [own for own in array.coords.values() if own.ndim == 2 and _bounds_name(own)]
    mappings = [word.rstrip(":") for word in data.texts.get("grid_mapping", "").split()]
    is_lon_lat = any(axis.attrs.get("units") == "degrees_east" for axis in axes)
    lacks_mapping = any(name not in array.coords for name in mappings) if mappings else not is_lon_lat
    path = _netcdf_source(array) if bounded or surfaces or lacks_mapping else None
    if path is None:
        return
    with import_module("xarray").open_dataset(path, decode_cf=False) as file:
        for name, variable in file.variables.items():
            if lacks_mapping and is_mapping(variable) and variable.ndim < 2 and name not in array.coords:
                yield _bare(str(name), variable)
        if lacks_mapping:
            data.set({key: file.attrs[key] for key in CRS_ATTRIBUTES if key in file.attrs and key not in array.attrs})
        for axis in bounded:
            yield from _bounds(axis, file)
        yield from _corners(surfaces, file)


def _bounds_name(coordinate: Any) -> Any:
    return coordinate.attrs.get("bounds") or coordinate.encoding.get("bounds")


def _corners(surfaces: Sequence[Any], file: Any) -> Iterator[Variable]:
    """The same as `_bounds`, for a longitude and a latitude that have a value for each cell."""
    names = [name for own in surfaces for name in (own.name, _bounds_name(own))]
    dimensions = surfaces[0].dims if len(surfaces) == 2 else ()
    if not dimensions or any(name not in file.variables or not {*dimensions} <= {*file[name].dims} for name in names):
        return
    if [file[name].ndim for name in names] != [2, 3, 2, 3]:
        return
    decoded = import_module("xarray").decode_cf(file[names], decode_coords=False)

    def places(pair: Sequence[Any]) -> Any:
        first, second = (np.nan_to_num(own.transpose(*dimensions).values, nan=np.inf).ravel() for own in pair)
        return np.column_stack([first, second]).astype("f8").view("c16").ravel()

    own, in_file = places(surfaces), places([decoded[name] for name in names[::2]])
    indexes = np.arange(len(own))
    if not np.array_equal(own, in_file):
        order = np.argsort(in_file)
        indexes = order[np.minimum(np.searchsorted(in_file, own, sorter=order), len(order) - 1)]
    for name in names[1::2] if np.array_equal(in_file[indexes], own) else ():
        corners = decoded[name].transpose(*dimensions, ...).values
        corners = corners.reshape(len(in_file), -1)[indexes].reshape(*surfaces[0].shape, -1)
        sizes = [(str(dimension), size) for dimension, size in surfaces[0].sizes.items()]
        yield Variable(name, [*sizes, ("corners", corners.shape[-1])]).read_from(corners)


def _bounds(axis: Any, file: Any) -> Iterator[Variable]:
    """Those of the cells that the array still has, unless its coordinates are no longer the file's."""
    name = _bounds_name(axis)
    if name not in file.variables or axis.name not in file.variables or file[name].shape[1:] != (2,):
        return
    own, stamps, ends = axis.values, file[axis.name].values, file[name].values
    attributes = {}
    if times := _milliseconds(own):
        decoded = import_module("xarray").decode_cf(file[[name]])
        in_file = [_milliseconds(decoded[key].values) for key in (axis.name, name)]
        if in_file[0] is None or in_file[1] is None:
            return
        own, stamps, ends = times[0], in_file[0][0], in_file[1][0]
        attributes["units"] = _TIME_UNITS
    places = {value: index for index, value in enumerate(stamps.tolist())}
    indexes = [places.get(value) for value in np.ravel(own).tolist()]
    if None not in indexes:
        dimensions = [(str(dimension), size) for dimension, size in axis.sizes.items()]
        yield (
            Variable(name, [*dimensions, ("bounds", 2)])
            .set(attributes)
            .read_from(ends[indexes].reshape(*axis.shape, 2))
        )
