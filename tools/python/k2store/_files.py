"""Making, changing and opening stores."""

import os
from dataclasses import replace
from typing import Any, Literal, Unpack

from . import _native
from ._inputs import Layers, layers
from ._options import BuildOptions, spelled_out
from ._query import Reading, Request
from ._secrets import discreet
from ._store import Store
from ._values import FilePath
from .errors import ArgumentError


@spelled_out
def build(
    path: FilePath | None,
    raster: Any = None,
    vector: Any = None,
    *,
    force: bool = False,
    threads: int | None = None,
    **options: Unpack[BuildOptions],
) -> Store:
    """Builds a store and opens it. With None for `path` it is temporary, and goes when it is closed.

    raster: a path, a NumPy array, a rasterio dataset, a DataArray or a Dataset; or a list, or a dict by name, of those.
        In a dict, a list of paths is one series or mosaic.
    vector: a path, a GeoDataFrame, a DataFrame with coordinates, a GeoJSON object or geometries; or a dict by name of those.
    force: replaces an existing store.
    """
    new = _new_layers(raster, vector, options)
    reading = Reading.parse(threads)
    if path is None:
        return Store(new, reading)
    _native.build(os.fspath(path), new, force, reading.threads)
    return Store(path, reading)


@spelled_out
def add(
    path: FilePath,
    raster: Any = None,
    vector: Any = None,
    *,
    force: bool = False,
    append: bool = False,
    threads: int | None = None,
    **options: Unpack[BuildOptions],
) -> Store:
    """Adds layers, given as to `build`, and opens the result. `calc` may also name the store's own rasters.

    force: replaces the layers of the same name.
    append: puts each raster's steps after those of the series of its name.
    """
    reading = Reading.parse(threads)
    _native.add(os.fspath(path), _new_layers(raster, vector, options), force, append, reading.threads)
    return Store(path, reading)


def remove(path: FilePath, name: str) -> Store:
    """Removes a layer, or all the bands `name.N`, and opens the result."""
    _native.remove(os.fspath(path), name)
    return open(path)


@discreet
def open(
    path: FilePath,
    *,
    threads: int | None = None,
    io: Literal["mmap", "paged"] | None = None,
    cache_mb: float | None = None,
    cold: bool = False,
) -> Store:
    """Opens a store by its path or URL, and reads only its directory.

    threads: how many a query may use; by default one for each core.
    io: maps the file, or reads it through a cache of `cache_mb` MiB (64). Giving `cache_mb` implies "paged".
    cold: evicts the store from the operating system's cache first.
    """
    return Store(path, replace(Reading.parse(threads, io, cache_mb), cold=cold))


def evict(path: FilePath) -> None:
    """Drops a store that nobody has open from the operating system's cache, and fails unless that is confirmed."""
    _native.evict(os.fspath(path))


def _new_layers(raster: Any, vector: Any, options: BuildOptions) -> Layers:
    new = layers(raster, vector, options)
    request = Request.parse("features", options)
    if request.get("calc"):
        return replace(new, computing=request)
    if request.get("lag") is not None:
        raise ArgumentError("lag= has no meaning here without calc=")
    if not new.rasters and not new.vectors:
        raise ArgumentError("there is no layer to store; give raster= or vector=")
    return replace(new, time=request.get("time"), time_shift=request.get("time_shift"))
