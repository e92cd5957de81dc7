"""What runs on the workers. Every task only reads, so any may be run again."""

import copy
import os
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any
from uuid import uuid4

import numpy as np
import pandas as pd
import pyarrow as pa
from dask.delayed import delayed

from .. import _native
from .._inputs import Layers, RasterLayer
from .._query import Chosen, Request
from .._rasters import Band
from .._store import Store
from .._values import Transform
from .._warn import EMPTY_FEATURES, LAYERS_APART, ignoring, warn
from .._windows import Window

# A store on shared storage, or the bytes of one that travels with the graph.
Source = Store | bytes


def task(function: Callable[..., Any], name: str) -> Callable[..., Any]:
    """Delays calls of `function`, under keys that the dashboard groups by `name`."""
    return lambda *inputs: delayed(partial(function))(*inputs, dask_key_name=f"k2store-{name}-{uuid4().hex}")


def packed(layers: Layers, threads: int) -> bytes:
    with tempfile.TemporaryDirectory() as folder, ignoring(LAYERS_APART):
        path = os.path.join(folder, "packed.k2")
        _native.build(path, layers, False, threads)
        return Path(path).read_bytes()


def opened(source: Source) -> Store:
    """A Store for one use. Workers keep their tasks, and thousands of tiles must not stay open with them."""
    if isinstance(source, Store):
        return copy.copy(source)
    with tempfile.NamedTemporaryFile(suffix=".k2") as file:
        file.write(source)
        file.flush()
        return Store(file.name)


@dataclass(frozen=True)
class Step:
    """A request on named layers."""

    request: Request
    rasters: Sequence[str]
    vector: str
    weights: str | Store | None
    # The row and column, in the mosaic, of the raster's first cell.
    corner: tuple[int, int] = (0, 0)

    def table(self, cells: Source, features: Source) -> pa.Table:
        store = opened(cells)
        chosen = Chosen(
            [store._layer(True, name) for name in self.rasters], opened(features)._layer(False, self.vector)
        )
        if self.weights is not None:
            holder, name = (store, self.weights) if isinstance(self.weights, str) else (opened(self.weights), None)
            chosen.weights = holder._layer(True, name)
        # Dask runs a task on each core already.
        threads = self.request.threads
        request = replace(self.request, threads=store._reading.threads or 1 if threads is None else threads)
        with ignoring(EMPTY_FEATURES):
            return request.run(store._handle, chosen)

    def __call__(self, cells: Source, features: Source) -> pd.DataFrame:
        """Included fields are renamed by their position, so that no name that merging uses can be theirs."""
        table = self.table(cells, features)
        names, first = table.column_names, table.column_names.index("fid") + 1
        names[first : first + len(self.request.include)] = included(self.request)
        frame = to_frame(table.rename_columns(names))
        if "row" in names:
            frame["row"], frame["col"] = frame["row"] + self.corner[0], frame["col"] + self.corner[1]
        return frame


def included(request: Request) -> list[str]:
    return [f"#{index}" for index in range(len(request.include))]


def to_frame(table: pa.Table) -> pd.DataFrame:
    """Integers and flags get nullable types, so that a partition's types do not depend on its values."""

    def nullable(kind: pa.DataType) -> Any:
        if pa.types.is_integer(kind):
            return pd.api.types.pandas_dtype(str(kind).replace("uint", "UInt").replace("int", "Int"))
        return {pa.bool_(): pd.BooleanDtype(), pa.large_string(): pd.StringDtype("pyarrow")}.get(kind)

    return table.to_pandas(types_mapper=nullable)


@dataclass(frozen=True)
class Overlap:
    """One tile's share of a rectangle that several cover."""

    store: Store
    rasters: Sequence[str]
    window: Window


def seam(overlaps: Sequence[Overlap], transform: Transform) -> bytes:
    """A store of the rectangle, under the first tile's names. As in a mosaic, the last valid cell is kept."""
    overlaps = [replace(overlap, store=opened(overlap.store)) for overlap in overlaps]
    first, disputed = overlaps[0], set()

    def read(index: int, rows: slice) -> Any:
        merged = None
        for overlap in overlaps:
            top, left, bottom, right = overlap.window
            window = (top + rows.start, min(top + rows.stop, bottom)), (left, right)
            cells = overlap.store.read(window, raster=overlap.rasters[index], scaled=False)
            if merged is not None and (merged != cells).filled(False).any():
                disputed.add(overlap.store.path)
            merged = cells if merged is None else np.ma.where(cells.mask, merged, cells)
        return merged

    def layer(index: int, name: str) -> RasterLayer:
        spec, crs = first.store._rasters[name], first.store._info["crs"]
        band = Band(first.window.shape, spec["type"], transform, partial(read, index), crs)
        return RasterLayer(name, replace(band, scale=spec["scale"], offset=spec["offset"]))

    result = packed(Layers([layer(*numbered) for numbered in enumerate(first.rasters)]), threads=1)
    for path in disputed:
        warn(f"{path} and {first.store.path} differ where they overlap, and the later is kept; give dates as a dict")
    return result
