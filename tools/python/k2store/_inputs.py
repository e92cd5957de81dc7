"""Whatever is given as a raster or as features, as the layers that the engine builds."""

import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import PurePath
from typing import Any

import numpy as np

from . import _native
from ._rasters import Band, array_bands, dataset_bands
from ._values import Bounds, crs_text, gdal_transform, names, whole
from ._vectors import Features, Points, features, is_geojson, is_geopandas
from ._xarray import Described, describe, is_data_array
from .errors import ArgumentError, InputError


@dataclass
class Import:
    """The engine's options for reading files."""

    band: int | None = None
    variables: list[str] = field(default_factory=list)
    dates: str | None = None
    nodata: list[float] = field(default_factory=list)
    precision: int | None = None
    layout: str | None = None
    raster_crs: str | None = None
    vector_crs: str | None = None
    layer: str | None = None
    encoding: str | None = None
    xy: list[str] | None = None
    geometry: str | None = None

    @classmethod
    def parse(cls, options: Mapping[str, Any]) -> "Import":
        given = {name: value for name, value in options.items() if value is not None}
        variable = given.get("variable", ())
        nodata = given.get("nodata", ())
        xy = names(given["xy"]) if "xy" in given else None
        if xy is not None and len(xy) != 2:
            raise ArgumentError(f"xy={given['xy']!r} will not do; give the two columns that hold x and y")
        return cls(
            band=whole("band", given["band"], 1) if "band" in given else None,
            variables=[variable] if isinstance(variable, str) else list(variable),
            dates=given.get("dates"),
            nodata=list(nodata) if np.iterable(nodata) else [nodata],
            precision=min(whole("precision", given["precision"]), 255) if "precision" in given else None,
            layout=given.get("layout"),
            raster_crs=crs_text(given.get("raster_crs")),
            vector_crs=crs_text(given.get("vector_crs")),
            layer=given.get("layer"),
            encoding=given.get("encoding"),
            xy=xy,
            geometry=given.get("geometry"),
        )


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
    origin: str | Band | Described
    as_stored: AsStored | None = None


@dataclass
class VectorLayer:
    name: str | None
    origin: str | Features | Points
    # Bare geometries cannot carry a CRS, so the lack of one is nothing to warn of.
    is_in_store_crs: bool = False


@dataclass
class Layers:
    rasters: list[RasterLayer] = field(default_factory=list)
    vectors: list[VectorLayer] = field(default_factory=list)
    imports: Import = field(default_factory=Import)
    # The store in whose CRS they are built.
    matching: _native.Handle | None = None


def is_path(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


def layers(raster: Any, vector: Any, options: Mapping[str, Any], with_fields: bool = True) -> Layers:
    rasters = [layer for named in _named(raster, lambda _: True) for layer in _raster_layers(*named, options)]
    vectors = [_vector_layer(*named, with_fields) for named in _named(vector, _is_vector_layer)]
    return Layers(rasters, vectors, Import.parse(options))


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
    if is_path(source):
        yield RasterLayer(name, os.fspath(source))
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


def _vector_layer(name: str | None, source: Any, with_fields: bool) -> VectorLayer:
    if is_path(source) and not is_geometry_text(source):
        return VectorLayer(name, os.fspath(source))
    name = "features" if name is None else name
    origin = features(name, source, with_fields)
    return VectorLayer(name, origin, is_in_store_crs=not origin.crs and not is_geopandas(source))
