"""What runs on the workers. Every task only reads, so any may be run again."""

import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any
from uuid import uuid4

import pandas as pd
import pyarrow as pa
from dask.delayed import delayed

from .. import _native
from .._query import Merging, Request, Sources
from .._warn import collecting, ignoring, issue
from ..errors import K2Warning, WarningKind
from ._sources import Shared, Source, opened

# These count features, so they are true of a partition, and not of one of its tiles.
_COUNTING: tuple[WarningKind, ...] = ("empty_features", "partly_off")


def task(function: Callable[..., Any], name: str, partition: str = "") -> Callable[..., Any]:
    """Delays calls of `function`, under keys that the dashboard groups by `name`."""
    reporting = delayed(partial(_reporting, function, partition))
    return lambda *inputs: reporting(*inputs, dask_key_name=f"k2store-{name}-{uuid4().hex}")


def _reporting(function: Callable[..., Any], partition: str, *inputs: Any) -> Any:
    """Calls `function`, and sends its warnings to whoever is computing."""
    with collecting() as found:
        result = function(*inputs)
    for warning in found:
        if partition and warning.kind in _COUNTING:
            warning = K2Warning(f"{partition}: {warning}", warning.kind)
        # On a cluster this also warns in every client.
        getattr(sys.modules.get("distributed"), "warn", issue)(warning)
    return result


@dataclass(frozen=True)
class Side:
    """A raster that stands beside the values."""

    # "weights", "counts", "zones" or "only".
    keyword: str
    # A name that each store has, or one raster for all of them.
    raster: str | Source
    condition: str = ""


@dataclass(frozen=True)
class Features:
    source: Source
    name: str
    # How many columns of attributes an answer has. Those of a group come first.
    attributes: int = 0
    # Each group's fields and its place in the order of groups, which serves as its `fid` until the end.
    groups: pd.DataFrame | None = None


@dataclass(frozen=True)
class Common:
    """What the tasks of a mosaic share. It enters the graph once."""

    # None where the zones of a raster take their place.
    features: Features | None
    sides: Sequence[Side]
    # The bytes of a file of labels.
    labels: bytes | None


@dataclass(frozen=True)
class Step:
    """A request on one store. With no `rasters` named, they are those that one process would take."""

    request: Request
    rasters: Sequence[str]
    # The row and column, in the mosaic, of the store's first cell; None if it is no tile.
    corner: tuple[int, int] | None = None

    @contextmanager
    def _asking(self, cells: Source, common: Common) -> Iterator[tuple[Request, Sources]]:
        with ExitStack() as stack:
            sources = stack.enter_context(sources_of(cells, common, self.rasters))
            request = self.request
            if request.get("threads") is None:
                # Dask runs a task on each core already.
                request = request.changed(threads=sources.reading.threads or 1)
            if common.labels is not None:
                file = stack.enter_context(tempfile.NamedTemporaryFile(suffix=".csv", buffering=0))
                file.write(common.labels)
                request = request.changed(labels=file.name)
            if self.corner is not None:
                stack.enter_context(ignoring("layers_apart", *_COUNTING))
            yield request, sources

    def table(self, cells: Source, common: Common, merging: Merging | None = None) -> pa.Table:
        with self._asking(cells, common) as (request, sources):
            return request.run(sources, merging)

    def partials(self, cells: Source, common: Common) -> bytes:
        """A tile's partial results, for `merged`."""
        with self._asking(cells, common) as (request, sources):
            return _native.partials(request, sources, self.corner or (0, 0))

    def merged(self, tile: Source, merging: Merging, common: Common, *partials: bytes) -> pd.DataFrame:
        """The rows of a mosaic. Any tile will do, since it gives only the names and the times."""
        with ignoring("layers_apart"):
            return self._frame(self.table(tile, common, replace(merging, partials=partials)), common)

    def rows(self, cells: Source, common: Common) -> pd.DataFrame:
        return self._frame(self.table(cells, common), common)

    def _frame(self, table: pa.Table, common: Common) -> pd.DataFrame:
        """Attributes are renamed by their position, so that no name that merging uses can be theirs."""
        features = common.features
        names = table.column_names
        before_fid = int(self.request.kind == "topk")
        if features is not None:
            first = before_fid + (features.groups is None)
            names[first : first + features.attributes] = attribute_names(features.attributes)
        frame = to_frame(table.rename_columns(names))
        if features is not None and features.groups is not None:
            fields = list(features.groups.columns.drop("fid"))
            frame.insert(before_fid, "fid", frame[fields].merge(features.groups, "left", fields)["fid"].array)
        if self.corner is not None and self.request.kind != "sample" and "row" in names:
            frame["row"] += self.corner[0]
            frame["col"] += self.corner[1]
        return frame


@contextmanager
def sources_of(cells: Source, common: Common, rasters: Sequence[str]) -> Iterator[Sources]:
    used = []

    @cache
    def handle(source: Source) -> Any:
        used.append(source)
        return opened(source)._handle

    sources = Sources(handle(cells), rasters=[*rasters])
    if isinstance(cells, Shared):
        sources.reading = cells.reading
    if common.features is not None:
        sources.vector = (handle(common.features.source), common.features.name)
    for side in common.sides:
        raster = side.raster if isinstance(side.raster, str) else handle(side.raster)
        if side.keyword == "only":
            sources.only.append((raster, side.condition))
        else:
            setattr(sources, side.keyword, raster)
    yield sources
    for source in used:
        if isinstance(source, Shared):
            source.check_after_use()


def attribute_names(count: int) -> list[str]:
    return [f"#{index}" for index in range(count)]


def to_frame(table: pa.Table) -> pd.DataFrame:
    """Integers and flags get nullable types, so that a partition's types do not depend on its values."""

    def nullable(kind: pa.DataType) -> Any:
        if pa.types.is_integer(kind):
            return pd.api.types.pandas_dtype(str(kind).replace("uint", "UInt").replace("int", "Int"))
        return {pa.bool_(): pd.BooleanDtype(), pa.large_string(): pd.StringDtype("pyarrow")}.get(kind)

    return table.to_pandas(types_mapper=nullable)
