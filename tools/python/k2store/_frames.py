"""One call from files, frames, arrays or stores to a pandas DataFrame on the caller's own index."""

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Unpack

import pyarrow as pa

from . import _native
from ._inputs import is_path
from ._options import JoinOptions, SampleOptions, TopKOptions, ZonalOptions, spelled_out
from ._query import Reading, Request, Sources, to_table
from ._store import Store
from ._tables import is_plain_frame
from ._values import Names
from ._vectors import is_geopandas

if TYPE_CHECKING:
    from pandas import DataFrame, Index

_OF_STATISTICS = ("zonal", "categories")


@spelled_out
def zonal(
    vector: Any = None, raster: Any = None, stats: Names | None = None, **options: Unpack[ZonalOptions]
) -> "DataFrame":
    """Statistics of the cells under each feature.

        districts["height"] = k2store.zonal(districts, "dem.tif", ["mean"])["mean"]

    vector: a GeoDataFrame or a DataFrame with coordinates, whose index the result has; a path, a URL or geometries, for an
        index of `fid`; a store; or None for the whole raster.
    raster: a path, a pattern, a URL, an array, a rasterio dataset, a DataArray, a Dataset or a store; or a list or dict of
        those. In a dict, a list of paths is one series or mosaic.
        Where either is a store, the other may be the name of one of its layers, or None.
    stats: from count, sum, mean, min, max, min_x, min_y, max_x, max_y, stdev, variance, median, q0 to q100, majority,
        minority, variety, share, nodata, outside and steps. By default count, mean, min and max.

    A series' times and its other axes are further levels of the index. With `group`, its fields are the index.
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
    return _answer(Request.topk(k, options), vector, raster, options)


def _answer(request: Request, vector: Any, raster: Any, options: Mapping[str, Any]) -> "DataFrame":
    reading = Reading.parse(request.get("threads"))
    vector, raster = (Store(it, reading) if _is_store_path(it) else it for it in (vector, raster))
    sources = Sources.parse(raster, vector, options, request.reads_attributes)
    store = next((it for it in (raster, vector) if isinstance(it, Store)), None)
    sources.store = store._handle if store else None
    sources.reading = store._reading if store else reading
    # Zones are cut by features only where those were asked for.
    if sources.zones is not None and raster is None:
        sources.vector = None
    has_index = is_geopandas(vector) or is_plain_frame(vector)
    return _indexed(request.answer(sources), request, vector.index if has_index else None)


def _is_store_path(source: Any) -> bool:
    return is_path(source) and os.fspath(source).partition("?")[0].endswith(".k2")


def _keys(columns: Sequence[_native.Column], request: Request) -> list[str]:
    """The columns that become the index, but for `raster`."""
    first = int(request.kind == "topk")
    keys = [column.name for column in columns[first : first + len(request.get("group") or ())]]
    own = [column.name for column in columns if column.role == "own"]
    axes = [column.name for column in columns if column.role == "axis"]
    if not keys and "fid" in own[first : first + 1]:
        keys.append("fid")
    if request.kind in _OF_STATISTICS and "zone" in own and (not keys or axes or request.get("coords")):
        keys.append("zone")
    # With its own date, a feature has one row.
    return keys + [column.name for column in columns if column.role == "time" and request.get("at") is None] + axes


def _variables(table: pa.Table, axes: list[str]) -> Any:
    """A level for the column `raster`, or None if the axes are enough to tell the rasters apart.

    The levels of one variable are rasters such as `u.1` and `u.2`, which a cube must have under one name.
    """
    import pandas as pd

    rows = pd.DataFrame({name: _series(table[name]) for name in ("raster", *axes)})
    rasters = rows.drop_duplicates()
    if axes and not rasters.duplicated(axes).any():
        return None
    stems = rasters["raster"].str.replace(r"\.\d+$", "", regex=True)
    if rasters.assign(raster=stems).duplicated().any():
        return pd.Index(rows["raster"])
    return pd.Index(rows["raster"].map(dict(zip(rasters["raster"], stems, strict=True))))


def _indexed(columns: Sequence[_native.Column], request: Request, own_index: "Index | None") -> "DataFrame":
    import pandas as pd

    table, keys = to_table(columns), _keys(columns, request)
    levels = []
    for key in keys:
        if key == "fid" and own_index is not None and not request.get("group"):
            taken = own_index.take(table[key].to_numpy())
            levels += [taken.get_level_values(level) for level in range(taken.nlevels)]
        else:
            levels.append(pd.Index(_series(table[key]), name=key))

    axes = [column.name for column in columns if column.role == "axis"]
    has_rasters = request.kind in _OF_STATISTICS and any((it.name, it.role) == ("raster", "own") for it in columns)
    if has_rasters and (axes or request.get("coords")) and (variables := _variables(table, axes)) is not None:
        keys.append("raster")
        levels.append(variables)

    others = {name: _series(table[name]) for name in table.column_names if name not in keys}
    frame = pd.DataFrame(others, range(len(table)), copy=False)
    if levels:
        frame.index = levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)
    return frame


def _series(column: pa.ChunkedArray) -> Any:
    """Missing numbers are NaN, except in flags and in integers that a float would round."""
    import pandas as pd

    exact = {pa.int64(): pd.Int64Dtype(), pa.uint64(): pd.UInt64Dtype(), pa.bool_(): pd.BooleanDtype()}
    # A copy, since the engine's memory is not to be written to.
    return column.to_pandas(types_mapper=exact.get if column.null_count else None).copy()
