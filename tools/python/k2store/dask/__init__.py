"""`zonal`, `join`, `topk` and `sample` as lazy Dask DataFrames, over stores that all the workers can read.

`stores` is one of:

- a Store, or its path or URL;
- a list of tiles of one grid, which are answered as one mosaic;
- a list of stores with the very same extent, such as dates, which are answered one by one under a `store` column;
- a dict of labels to stores or lists of tiles, likewise.

`partitions` is the number of runs of neighbouring features, and `steps` the steps of a series in a partition. With `per`
or a function over time, a partition runs on to the end of a period.
Other arguments are those of `Store`'s methods.
"""

from typing import Any, Unpack

try:
    from dask.dataframe import DataFrame
except ImportError as error:
    raise ImportError("k2store.dask needs Dask; install k2store[dask]") from error

from .._options import JoinOptions, SampleOptions, TopKOptions, ZonalOptions, spelled_out
from .._query import Request
from .._values import Names
from ._graph import Split, lazy_frame

__all__ = ["join", "sample", "topk", "zonal"]


@spelled_out
def zonal(
    stores: Any,
    stats: Names | None = None,
    *,
    raster: Any = None,
    vector: Any = None,
    partitions: int | None = None,
    steps: int | None = None,
    **options: Unpack[ZonalOptions],
) -> DataFrame:
    """`Store.zonal`, with each partition in order of fid."""
    return lazy_frame(stores, Request.zonal(stats, options), raster, vector, options, Split(partitions, steps))


@spelled_out
def join(
    stores: Any,
    min: float | None = None,
    max: float | None = None,
    *,
    raster: Any = None,
    vector: Any = None,
    partitions: int | None = None,
    steps: int | None = None,
    **options: Unpack[JoinOptions],
) -> DataFrame:
    """`Store.join`, with each partition in order of fid."""
    request = Request.parse("join", options, min=min, max=max)
    return lazy_frame(stores, request, raster, vector, options, Split(partitions, steps))


@spelled_out
def topk(
    stores: Any,
    k: int = 10,
    *,
    raster: Any = None,
    vector: Any = None,
    partitions: int | None = None,
    steps: int | None = None,
    **options: Unpack[TopKOptions],
) -> DataFrame:
    """`Store.topk`, in order of rank: `k` features in all for tiles, and `k` for each store of a dict."""
    return lazy_frame(stores, Request.topk(k, options), raster, vector, options, Split(partitions, steps))


@spelled_out
def sample(
    stores: Any,
    *,
    raster: Any = None,
    vector: Any = None,
    partitions: int | None = None,
    steps: int | None = None,
    **options: Unpack[SampleOptions],
) -> DataFrame:
    """`Store.sample` of a vector layer, with each partition in order of fid.

    Across tiles, `within` and bilinear values are refused.
    """
    return lazy_frame(stores, Request.parse("sample", options), raster, vector, options, Split(partitions, steps))
