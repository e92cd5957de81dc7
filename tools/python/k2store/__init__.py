"""Raster-vector joins, top-K and zonal statistics, answered from one compressed, paged file.

    k2store.zonal("farms.gpkg", "dem.tif", ["mean", "max"])

`zonal`, `sample`, `join` and `topk` each go from files, frames or arrays to a DataFrame. To ask many times, keep a store:

    store = k2store.build("farms.k2", raster="dem.tif", vector="farms.gpkg")
    store.zonal(["mean", "max"], include="name").to_pandas()

`k2store.dask` runs the same queries on a cluster.
"""

from . import _native
from ._files import add, build, evict, open, remove
from ._frames import join, sample, topk, zonal
from ._store import Store
from ._zonal_stats import gen_point_query, gen_zonal_stats, point_query, raster_stats, zonal_stats
from .errors import (
    ArgumentError,
    ChangedError,
    DamagedError,
    Error,
    InputError,
    K2Warning,
    TooNewError,
    UnknownNameError,
)

__version__: str = _native.VERSION
__all__ = [
    "ArgumentError",
    "ChangedError",
    "DamagedError",
    "Error",
    "InputError",
    "K2Warning",
    "Store",
    "TooNewError",
    "UnknownNameError",
    "add",
    "build",
    "evict",
    "gen_point_query",
    "gen_zonal_stats",
    "join",
    "open",
    "point_query",
    "raster_stats",
    "remove",
    "sample",
    "topk",
    "zonal",
    "zonal_stats",
]
