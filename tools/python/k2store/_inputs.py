"""Whatever is given as a raster or as features, as the layers that the engine builds."""

import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import PurePath
from typing import TYPE_CHECKING, Any

import numpy as np

from . import _native
from ._datasets import chosen_variables, describe_variable, is_dataset, layer_name
from ._options import import_settings
from ._rasters import Band, array_bands, dataset_bands
from ._tables import TableFile, is_plain_frame
from ._values import Bounds, calc_texts, gdal_transform, listed, whole
from ._vectors import Features, Points, features, is_geojson, is_geopandas
from ._xarray import Described, describe, is_data_array
from .errors import ArgumentError, InputError

if TYPE_CHECKING:
    from ._query import Request


@dataclass
class AsStored:
    """Reads a band as rasterstats does: with no CRS, scale or offset."""

    band: int
    # Takes the place of the raster's own.
    nodata: float
    # Only the cells around this box are read. None leaves that to the question.
    bounds: Bounds | None = None
    # Gives 1 for each NaN and 0 for any other cell, instead of the values.
    marks_nan: bool = False


@dataclass
class RasterLayer:
    name: str | None
    # A pair is the first of several files, and the others.
    origin: str | tuple[str, list[str]] | Band | Described
    as_stored: AsStored | None = None


@dataclass
class VectorLayer:
    name: str | None
    origin: str | TableFile | Features | Points
    # Bare geometries cannot carry a CRS, so the lack of one is nothing to warn of.
    is_in_store_crs: bool = False


@dataclass
class Layers:
    rasters: list[RasterLayer] = field(default_factory=list)
    vectors: list[VectorLayer] = field(default_factory=list)
    imports: dict[str, Any] = field(default_factory=dict)
    # The store in whose CRS they are built.
    matching: _native.Handle | None = None
    # Which steps of each series are stored, and how they are moved first.
    time: str | None = None
    time_shift: str | None = None
    # It has the expressions whose results take the place of the rasters.
    computing: "Request | None" = None


def is_path(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


def layers(raster: Any, vector: Any, options: Mapping[str, Any], with_fields: bool = True) -> Layers:
    rasters = [layer for named in _named(raster, lambda _: True) for layer in _raster_layers(*named, options)]
    vectors = [_vector_layer(*named, with_fields) for named in _named(vector, _is_vector_layer)]
    return Layers(rasters, vectors, import_settings(options))


def bands(name: str, source: Any, transform: Any) -> list[Band]:
    """Those of an array or a rasterio dataset. A `transform` overrides its own."""
    transform = None if transform is None else gdal_transform(transform)
    if hasattr(source, "mask_flag_enums"):
        found = dataset_bands(name, source)
        for band in found:
            band.transform = transform or band.transform
        return found
    if not hasattr(source, "__array__") or is_geopandas(source):
        kinds = "a path, a NumPy array, a rasterio dataset or a DataArray"
        raise TypeError(f"{name}: {type(source).__name__} is not a raster; give {kinds}")
    if transform is None:
        raise ArgumentError(f"{name}: an array has no place of its own; give transform=")
    return array_bands(name, np.asanyarray(source), transform)


def chosen_band(name: str, found: list[Band], number: int | str) -> Band:
    if isinstance(number, str):
        labels = [band.label for band in found if band.label]
        if labels.count(number) != 1:
            remedy = f"give band= a number from 1 to {len(found)}" + (f", or one of {labels}" if labels else "")
            raise InputError(f"{name}: it has no one band called {number!r}; {remedy}")
        return next(band for band in found if band.label == number)
    if whole("band", number, 1) > len(found):
        raise InputError(f"{name}: there is no band {number}; give band= from 1 to {len(found)}")
    return found[number - 1]


def _named(given: Any, is_layer: Callable[[Any], bool]) -> list[tuple[str | None, Any]]:
    if isinstance(given, Mapping) and not is_dataset(given) and not is_geojson(given):
        return [(str(name), source) for name, source in given.items()]
    if isinstance(given, list | tuple) and given and all(map(is_layer, given)):
        return [(None, source) for source in given]
    return [] if given is None else [(None, given)]


def _is_vector_layer(source: Any) -> bool:
    """Tells a layer from one feature, which may be WKT or GeoJSON text."""
    return is_geopandas(source) or is_plain_frame(source) or is_path(source) and not is_geometry_text(source)


def is_geometry_text(source: Any) -> bool:
    starts = ("{", "POINT", "LINESTRING", "POLYGON", "MULTI", "GEOMETRYCOLLECTION", "SRID=")
    text = source.strip().upper() if isinstance(source, str) else ""
    return text.startswith(starts) and text.endswith(("}", ")", " EMPTY")) and not os.path.exists(source)


def _raster_layers(name: str | None, source: Any, options: Mapping[str, Any]) -> Iterator[RasterLayer]:
    if is_path(source):
        yield RasterLayer(name, os.fspath(source))
        return
    if isinstance(source, list | tuple) and all(map(is_path, source)):
        if not source:
            raise ArgumentError(f"{name or 'raster'}: the list of files is empty; give one path or more")
        yield RasterLayer(name, (os.fspath(source[0]), [os.fspath(path) for path in source[1:]]))
        return
    if is_dataset(source):
        yield from _variable_layers(name, source, options)
        return
    if name is None:
        own = getattr(source, "name", None) or "raster"
        # A rasterio dataset is named by its path, which may be a signed URL.
        name = PurePath(_native.without_secrets(own)).stem if hasattr(source, "mask_flag_enums") else str(own)
    if is_data_array(source):
        yield RasterLayer(name, describe(name, source, options.get("transform")))
        return
    found = bands(name, source, options.get("transform"))
    if options.get("band") is not None:
        found = [chosen_band(name, found, options["band"])]
    for number, origin in enumerate(found, 1):
        yield RasterLayer(f"{name}.{number}" if len(found) > 1 else name, origin)


def _variable_layers(name: str | None, dataset: Any, options: Mapping[str, Any]) -> Iterator[RasterLayer]:
    """Under one name, several variables become `name_variable`, as those of a file do."""
    wanted, calc = options.get("variable"), options.get("calc")
    chosen = chosen_variables(dataset, [] if wanted is None else listed(wanted), calc_texts(calc or []))
    for text in chosen:
        own = layer_name(dataset, text, is_one_of_several=len(chosen) > 1)
        if name is not None:
            own = f"{name}_{own}" if len(chosen) > 1 else name
        yield RasterLayer(own, describe_variable(own, dataset, text, options.get("transform")))


def _vector_layer(name: str | None, source: Any, with_fields: bool) -> VectorLayer:
    if is_path(source) and not is_geometry_text(source):
        return VectorLayer(name, os.fspath(source))
    name = "features" if name is None else name
    if is_plain_frame(source):
        return VectorLayer(name, TableFile(source))
    origin = features(name, source, with_fields)
    return VectorLayer(name, origin, is_in_store_crs=not origin.crs and not is_geopandas(source))
