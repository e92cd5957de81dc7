"""`join`, `topk` and `zonal` as lazy Dask DataFrames, over stores that all the workers can read.

`stores` is one of:

- a Store or its path;
- a list of tiles of one grid, which are answered as one mosaic;
- a list of stores with the very same extent, such as dates, which are answered one by one under a `store` column;
- a dict of labels to stores or lists of tiles, likewise.

`partitions` is the number of runs of neighbouring features. Other arguments are those of `Store`'s methods.
"""

from typing import Any, Unpack

try:
    from dask.dataframe import DataFrame
except ImportError as error:
    raise ImportError("k2store.dask needs Dask; install k2store[dask]") from error

from .. import _query
from .._query import Area, QueryOptions
from .._store import Store
from .._values import Names
from ._graph import lazy_frame

__all__ = ["join", "topk", "zonal"]


def join(
    stores: Any,
    min: float | None = None,
    max: float | None = None,
    *,
    cells: bool = False,
    filter_only: bool = False,
    partitions: int | None = None,
    **options: Unpack[QueryOptions],
) -> DataFrame:
    """`Store.join`, with each partition in order of fid."""
    return lazy_frame(stores, _query.join(min, max, cells, filter_only, options), options, partitions)


def topk(
    stores: Any,
    k: int = 10,
    *,
    lowest: bool = False,
    filter_only: bool = False,
    partitions: int | None = None,
    **options: Unpack[QueryOptions],
) -> DataFrame:
    """`Store.topk`, in order of rank: `k` features in all for tiles, and `k` for each date."""
    return lazy_frame(stores, _query.topk(k, lowest, filter_only, options), options, partitions)


def zonal(
    stores: Any,
    stats: Names | None = None,
    *,
    categories: bool = False,
    weights: str | Store | None = None,
    area: Area | None = None,
    partitions: int | None = None,
    **options: Unpack[QueryOptions],
) -> DataFrame:
    """`Store.zonal`, with each partition in order of fid.

    Across tiles, median, percentiles, majority, minority, variety and outside are refused. `weights` is the name of
    a raster in every store, or a Store of one raster.
    """
    return lazy_frame(stores, _query.zonal(stats, categories, area, options), options, partitions, weights)
