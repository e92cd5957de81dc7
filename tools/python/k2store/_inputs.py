"""Whatever is given as `raster=` or `vector=`, as the layers that the engine builds."""

import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import PurePath
from typing import Any, Literal, TypedDict

import numpy as np

from . import _native
from ._rasters import Band, array_bands, dataset_bands
from ._values import Bounds, check_keywords, crs_text, gdal_transform, whole
from ._vectors import Features, features, is_geojson, is_geopandas
from ._xarray import data_array_bands
from .errors import ArgumentError, InputError


class ImportOptions(TypedDict, total=False):
    transform: Any
    nodata: float | None
    band: int | None
    variable: str | None
    precision: int | None
    layout: Literal["blocks", "paper"]
    raster_crs: Any
    vector_crs: Any
    layer: str | None
    encoding: str | None


@dataclass
class Crop:
    bounds: Bounds
    nodata: float
    marks_nan: bool = False


@dataclass
class RasterLayer:
    name: str | None
    origin: str | Band
    band: int | None = None
    variable: str | None = None
    crs: str | None = None
    nodata: float | None = None
    precision: int | None = None
    layout: str = "blocks"
    crop: Crop | None = None


@dataclass
class VectorLayer:
    name: str | None
    origin: str | Features
    layer: str | None = None
    encoding: str | None = None
    crs: str | None = None


@dataclass
class Layers:
    rasters: list[RasterLayer] = field(default_factory=list)
    vectors: list[VectorLayer] = field(default_factory=list)
    matching: _native.Handle | None = None


def is_path(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


def layers(raster: Any, vector: Any, options: Mapping[str, Any], with_fields: bool = True) -> Layers:
    check_keywords(options, ImportOptions.__annotations__)
    rasters = [layer for named in _named(raster, lambda _: True) for layer in _raster_layers(*named, options)]
    return Layers(rasters, [_vector_layer(*named, options, with_fields) for named in _named(vector, _is_vector_layer)])


def bands(name: str, source: Any, transform: Any) -> list[Band]:
    """Those of a raster that Python holds. A `transform` overrides its own."""
    transform = None if transform is None else gdal_transform(transform)
    if hasattr(source, "dims") and hasattr(source, "coords"):
        return data_array_bands(name, source, transform)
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


def chosen_band(name: str, found: list[Band], number: int) -> Band:
    if whole("band", number, 1) > len(found):
        raise InputError(f"{name}: there is no band {number}; give band= from 1 to {len(found)}")
    return found[number - 1]


def _named(given: Any, is_layer: Callable[[Any], bool]) -> list[tuple[str | None, Any]]:
    if isinstance(given, Mapping) and not is_geojson(given):
        return [(str(name), source) for name, source in given.items()]
    if isinstance(given, list | tuple) and given and all(map(is_layer, given)):
        return [(None, source) for source in given]
    return [] if given is None else [(None, given)]


def _is_vector_layer(source: Any) -> bool:
    """Tells a layer from one feature, which may be WKT or GeoJSON text."""
    return is_geopandas(source) or is_path(source) and not is_geometry_text(source)


def is_geometry_text(source: Any) -> bool:
    starts = ("{", "POINT", "LINESTRING", "POLYGON", "MULTI", "GEOMETRYCOLLECTION", "SRID=")
    text = source.strip().upper() if isinstance(source, str) else ""
    return text.startswith(starts) and text.endswith(("}", ")", " EMPTY")) and not os.path.exists(source)


def _raster_layers(name: str | None, source: Any, options: Mapping[str, Any]) -> Iterator[RasterLayer]:
    band, precision = options.get("band"), options.get("precision")
    shared: dict[str, Any] = {
        "crs": crs_text(options.get("raster_crs")),
        "nodata": options.get("nodata"),
        "precision": None if precision is None else min(whole("precision", precision), 255),
        "layout": options.get("layout", "blocks"),
    }
    if is_path(source):
        band = None if band is None else whole("band", band, 1)
        yield RasterLayer(name, os.fspath(source), band, options.get("variable"), **shared)
        return
    if name is None:
        own = getattr(source, "name", None) or "raster"
        name = PurePath(own).stem if hasattr(source, "mask_flag_enums") else str(own)
    found = bands(name, source, options.get("transform"))
    found = found if band is None else [chosen_band(name, found, band)]
    for number, origin in enumerate(found, 1):
        yield RasterLayer(f"{name}.{number}" if len(found) > 1 else name, origin, **shared)


def _vector_layer(name: str | None, source: Any, options: Mapping[str, Any], with_fields: bool) -> VectorLayer:
    crs = crs_text(options.get("vector_crs"))
    if is_path(source) and not is_geometry_text(source):
        return VectorLayer(name, os.fspath(source), options.get("layer"), options.get("encoding"), crs)
    name = "features" if name is None else name
    origin = features(name, source, with_fields)
    # Bare geometries cannot carry a CRS, so the lack of one is nothing to warn of.
    return VectorLayer(name, origin, crs=crs or (None if origin.crs or is_geopandas(source) else "raster"))
