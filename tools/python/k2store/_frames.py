"""One call from files, frames, arrays or stores to a pandas DataFrame on the caller's own index."""

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Unpack

import pyarrow as pa

from ._inputs import is_path
from ._options import JoinOptions, SampleOptions, TopKOptions, ZonalOptions, spelled_out
from ._query import Reading, Request, Sources
from ._store import Store
from ._values import Names
from ._vectors import is_geopandas

if TYPE_CHECKING:
    from pandas import DataFrame, Index


@spelled_out
def zonal(vector: Any, raster: Any = None, stats: Names | None = None, **options: Unpack[ZonalOptions]) -> "DataFrame":
    """Statistics of the cells under each feature.

        districts["height"] = k2store.zonal(districts, "dem.tif", ["mean"])["mean"]

    vector: a GeoDataFrame, whose index the result has; a path, a URL or geometries, for an index of `fid`; or a store.
    raster: a path, a pattern, a URL, an array, a rasterio dataset, a DataArray or a store; or a list or dict of those.
        Where either is a store, the other may be the name of one of its layers, or None.
    stats: from count, sum, mean, min, max, min_x, min_y, max_x, max_y, stdev, variance, median, q0 to q100, majority,
        minority, variety, share, nodata and outside. By default count, mean, min and max.

    With `time`, that is the index's second level. With `group`, its fields are the index.
    """
    return _answer(Request.zonal(stats, options), vector, raster, options)


@spelled_out
def sample(vector: Any, raster: Any = None, **options: Unpack[SampleOptions]) -> "DataFrame":
    """The value at each point, in a column for each raster. `vector`, `raster` and the index are as for `zonal`."""
    return _answer(Request.parse("sample", options), vector, raster, options)


@spelled_out
def join(
    vector: Any, raster: Any = None, min: float | None = None, max: float | None = None, **options: Unpack[JoinOptions]
) -> "DataFrame":
    """The features that lie on valid cells from `min` to `max`, with how many `cells`.

    `vector`, `raster` and the index are as for `zonal`.
    """
    return _answer(Request.parse("join", options, min=min, max=max), vector, raster, options)


@spelled_out
def topk(vector: Any, raster: Any = None, k: int = 10, **options: Unpack[TopKOptions]) -> "DataFrame":
    """The `k` features with the highest cells, in order: `rank, value, row, col, x, y`.

    `vector`, `raster` and the index are as for `zonal`.
    """
    return _answer(Request.parse("topk", options, k=k), vector, raster, options)


def _answer(request: Request, vector: Any, raster: Any, options: Mapping[str, Any]) -> "DataFrame":
    reading = Reading.parse(request.threads)
    vector, raster = (Store(it, reading) if _is_store_path(it) else it for it in (vector, raster))
    sources = Sources.parse(raster, vector, options, request.reads_attributes)
    store = next((it for it in (raster, vector) if isinstance(it, Store)), None)
    sources.store = store._handle if store else None
    sources.reading = store._reading if store else reading
    # Zones are cut by features only where those were asked for.
    if sources.zones is not None and raster is None:
        sources.vector = None
    return _indexed(request.run(sources), request, vector.index if is_geopandas(vector) else None)


def _is_store_path(source: Any) -> bool:
    return is_path(source) and os.fspath(source).partition("?")[0].endswith(".k2")


def _indexed(table: pa.Table, request: Request, own_index: "Index | None") -> "DataFrame":
    """The answer's own columns are told by their place and type, since a field may have any name."""
    import pandas as pd

    names = table.column_names
    first = int(request.kind == "topk")
    keys = names[first : first + max(len(request.group), 1)]
    has_steps = request.time is not None or request.kind == "sample" and request.at is None
    # A raster may be called "time" too.
    if has_steps and "time" in names and not _is_number(table["time"].type):
        keys.append("time")

    levels = []
    for key in keys:
        if key == "fid" and own_index is not None and not request.group:
            taken = own_index.take(table[key].to_numpy())
            levels += [taken.get_level_values(level) for level in range(taken.nlevels)]
        else:
            levels.append(pd.Index(_series(table[key]), name=key))
    frame = pd.DataFrame(
        {name: _series(table[name]) for name in names if name not in keys}, range(len(table)), copy=False
    )
    frame.index = levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)
    return frame


def _is_number(kind: pa.DataType) -> bool:
    return bool(pa.types.is_integer(kind) or pa.types.is_floating(kind))


def _series(column: pa.ChunkedArray) -> Any:
    """Missing numbers are NaN, except in flags and in integers that a float would round."""
    import pandas as pd

    exact = {pa.int64(): pd.Int64Dtype(), pa.uint64(): pd.UInt64Dtype(), pa.bool_(): pd.BooleanDtype()}
    # A copy, since the engine's memory is not to be written to.
    return column.to_pandas(types_mapper=exact.get if column.null_count else None).copy()
