"""An xarray Dataset, whose variables are chosen as those of a NetCDF file are."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from ._xarray import CRS_ATTRIBUTES, Described, describe, is_mapping
from .errors import InputError

# A word, or a name in double quotes less the number of any step.
_NAME = re.compile(r'"([^"]*?)(?:\.\d+)?"|(\w+)')
_NARROWED = re.compile(r"(.*)\[(.*)\]")
_MOST_LISTED = 40


def is_dataset(source: Any) -> bool:
    return hasattr(source, "data_vars")


def chosen_variables(dataset: Any, wanted: Sequence[str], calcs: Sequence[str]) -> list[str]:
    """Those that are wanted, and those that expressions name. With neither, all the maps."""
    words = {quoted or word for text in calcs for quoted, word in _NAME.findall(text.partition("=")[2])}
    maps = _maps(dataset)
    chosen = list(dict.fromkeys([*wanted, *(name for name in maps if name in words)])) or maps
    if not chosen:
        raise InputError("no variable of the Dataset is a grid of numbers; give one that holds a raster")
    return chosen


def layer_name(dataset: Any, text: str, is_one_of_several: bool) -> str:
    """`u[level=850]` is `u` by itself, and `u_level_850` among others."""
    name, conditions = _split(dataset, text)
    suffix = "".join(f"_{dimension}_{place}" for dimension, place in conditions if is_one_of_several)
    return name + suffix.replace(".", "_")


def describe_variable(name: str, dataset: Any, text: str, transform: Any) -> Described:
    """With the grid mapping, the CRS and the bounds, which a Dataset keeps and its DataArrays do not."""
    own, conditions = _split(dataset, text)
    keys = {str(key): key for key in dataset.data_vars}
    if own not in keys:
        raise InputError(f"the Dataset has no variable {own!r}; choose from {_maps(dataset)} with variable=")
    mappings = [key for key, array in dataset.data_vars.items() if array.ndim == 0 and is_mapping(array)]
    array = dataset.set_coords(mappings)[keys[own]]
    array = array.assign_attrs(
        {key: dataset.attrs[key] for key in CRS_ATTRIBUTES if key in dataset.attrs} | array.attrs
    )
    places = {dimension: [_place(array, dimension, place)] for dimension, place in conditions}
    narrowed = dataset.isel(places)
    bounds = {key: narrowed[key].variable for key in _bounds(array) if key in dataset.variables}
    return describe(name, array.isel(places) if places else array, transform, bounds)


def _split(dataset: Any, text: str) -> tuple[str, list[tuple[str, str]]]:
    found = None if text in dataset.data_vars else _NARROWED.fullmatch(text)
    if found is None:
        return text, []
    conditions = [condition.partition("=") for condition in found[2].split(",")]
    return found[1], [(dimension.strip(), place.strip()) for dimension, _, place in conditions]


def _place(array: Any, dimension: str, wanted: str) -> int:
    """Places along a dimension that has no coordinate count from 1."""
    if dimension not in array.dims:
        raise InputError(f"{array.name}: it has no dimension {dimension!r} to choose along; name one of {array.dims}")
    places = array[dimension].values if dimension in array.coords else np.arange(1, array.sizes[dimension] + 1)
    texts = [str(place) for place in places]
    for index, text in enumerate(texts):
        if text == wanted or places.dtype.kind in "iuf" and _is_same_number(text, wanted):
            return index
    raise InputError(f"{array.name}: it has no {dimension} of {wanted!r}; choose from {texts[:_MOST_LISTED]}")


def _is_same_number(text: str, other: str) -> bool:
    try:
        return float(text) == float(other)
    except ValueError:
        return False


def _bounds(holder: Any) -> list[str]:
    """The names of the bounds of a Dataset's or a DataArray's coordinates."""
    named = (axis.attrs.get("bounds") or axis.encoding.get("bounds") for axis in holder.coords.values())
    return [name for name in named if name]


def _maps(dataset: Any) -> list[str]:
    """The variables of numbers that have two dimensions or more, less bounds and those that lack y or x."""
    bounds = _bounds(dataset)
    grids = {str(key): array for key, array in dataset.data_vars.items() if key not in bounds}
    grids = {name: array for name, array in grids.items() if array.ndim >= 2 and array.dtype.kind in "biuf"}
    largest = max(grids.values(), key=lambda array: array.size, default=None)
    if largest is None:
        return []
    usual = [
        set(pair) for pair in (("y", "x"), ("lat", "lon"), ("latitude", "longitude")) if set(pair) <= {*largest.dims}
    ]
    space = usual[0] if usual else set(largest.dims[-2:])
    return [name for name, array in grids.items() if space <= {*array.dims}]
