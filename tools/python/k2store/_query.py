"""A question in the engine's terms, and its answer as an Arrow table."""

import math
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
import pyarrow as pa

from . import _native
from ._datasets import is_dataset
from ._inputs import RasterLayer, VectorLayer, is_geometry_text, layers
from ._options import import_settings, question_settings
from ._values import Names, Transform, names, whole
from .errors import ArgumentError

Kind = Literal["join", "topk", "zonal", "categories", "sample", "search", "value", "features"]

_DEFAULT_STATS = ("count", "mean", "min", "max")
_DEFAULT_CACHE_MB = 64


@dataclass(frozen=True)
class Reading:
    threads: int = 0
    # None maps the file.
    cache_bytes: int | None = None
    cold: bool = False

    @classmethod
    def parse(cls, threads: int | None, io: str | None = None, cache_mb: float | None = None) -> "Reading":
        if io not in (None, "mmap", "paged"):
            raise ArgumentError(f"there is no io {io!r}; choose 'mmap' or 'paged'")
        size = _DEFAULT_CACHE_MB if cache_mb is None else cache_mb
        if not 0 <= size < math.inf:
            raise ArgumentError(f"cache_mb={cache_mb} is no size; give a number that is not negative")
        is_paged = io == "paged" if io else cache_mb is not None
        return cls(whole("threads", threads or 0), min(int(size * 2**20), sys.maxsize) if is_paged else None)


@dataclass(frozen=True)
class Merging:
    """The partial results of a mosaic's tiles, which a question takes in place of its own cells."""

    # Of the grid around all the tiles.
    shape: tuple[int, int]
    transform: Transform
    # The windows of that which no tile covers.
    gaps: Sequence[tuple[int, int, int, int]]
    partials: Sequence[bytes] = ()


@dataclass(frozen=True)
class Request:
    """All of a question but its layers."""

    kind: Kind
    # Those that are set, in the engine's terms.
    options: dict[str, Any] = field(default_factory=dict)
    k: int = 0
    stats: Sequence[str] = ()
    point: Sequence[float] = (0.0, 0.0)
    part: tuple[int, int] = (0, 1)
    # Gives the columns with no rows.
    columns_only: bool = False

    @classmethod
    def parse(cls, kind: Kind, options: Mapping[str, Any], **own: Any) -> "Request":
        return cls(kind, question_settings({**options, **own}))

    @classmethod
    def topk(cls, k: int, options: Mapping[str, Any]) -> "Request":
        return cls("topk", question_settings(options), k=min(whole("k", k), sys.maxsize))

    @classmethod
    def zonal(cls, stats: Names | None, options: Mapping[str, Any]) -> "Request":
        if options.get("categories"):
            return cls("categories", question_settings(options), stats=names(() if stats is None else stats))
        return cls("zonal", question_settings(options), stats=names(_DEFAULT_STATS if stats is None else stats))

    def get(self, option: str) -> Any:
        """None unless it is set."""
        return self.options.get(option)

    def changed(self, **options: Any) -> "Request":
        """With other options, in the engine's terms. None takes one away."""
        return replace(self, options={name: it for name, it in (self.options | options).items() if it is not None})

    @property
    def reads_attributes(self) -> bool:
        return not self.options.keys().isdisjoint(("include", "group", "where", "at"))

    def answer(self, sources: "Sources", merging: Merging | None = None) -> list[_native.Column]:
        return _native.ask(self, sources, merging)

    def run(self, sources: "Sources", merging: Merging | None = None) -> pa.Table:
        return to_table(self.answer(sources, merging))


# A layer's name or else a file, as the engine decides; a layer to read; or all that another store has of the kind.
RasterSource = str | RasterLayer | _native.Handle
VectorSource = str | VectorLayer | _native.Handle | tuple[_native.Handle, str]


@dataclass
class Sources:
    """The layers of a question. Those left out are the store's own."""

    store: _native.Handle | None = None
    reading: Reading = Reading()
    rasters: list[RasterSource] = field(default_factory=list)
    vector: VectorSource | None = None
    weights: RasterSource | None = None
    counts: RasterSource | None = None
    zones: RasterSource | None = None
    # Each with its condition.
    only: list[tuple[RasterSource, str]] = field(default_factory=list)
    imports: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def parse(cls, raster: Any, vector: Any, options: Mapping[str, Any], with_fields: bool) -> "Sources":
        sources = cls(imports=import_settings(options))
        listed = raster if isinstance(raster, list | tuple) else [] if raster is None else [raster]
        sources.rasters = [found for source in listed for found in _rasters(source, options)]
        sources.vector = None if vector is None else _vector(vector, with_fields)
        # The other options for reading describe the values.
        place = {"transform": options.get("transform")}
        taken = {it.name for it in sources.rasters if isinstance(it, RasterLayer)}

        def side(keyword: str, given: Any) -> RasterSource:
            """It may name a variable of a Dataset that is not among the values."""
            for dataset in filter(is_dataset, listed):
                if isinstance(given, str) and given in dataset.data_vars and given not in taken:
                    return _one_raster(keyword, dataset, place | {"variable": given})
            return _one_raster(keyword, given, place)

        for keyword in ("weights", "counts", "zones"):
            if options.get(keyword) is not None:
                setattr(sources, keyword, side(keyword, options[keyword]))
        sources.only = [(side("only", it), values) for it, values in conditions(options.get("only"))]
        rasters = [*sources.rasters, sources.weights, sources.counts, sources.zones, *(it for it, _ in sources.only)]
        if place["transform"] is not None and not any(isinstance(it, RasterLayer) for it in rasters):
            raise ArgumentError("transform= places an array, and does nothing on a file or a store")
        return sources


def _handle_of(source: Any) -> _native.Handle | None:
    """That of a Store, which stands above this module."""
    return getattr(source, "_handle", None) if hasattr(source, "_is_closed") else None


def _rasters(source: Any, options: Mapping[str, Any]) -> list[RasterSource]:
    if isinstance(source, str):
        return [source]
    handle = _handle_of(source)
    return [handle] if handle else [*layers(source, None, options).rasters]


def _one_raster(keyword: str, source: Any, options: Mapping[str, Any]) -> RasterSource:
    found = _rasters(source, options)
    if len(found) != 1:
        raise ArgumentError(f"{keyword}= takes one raster, and was given {len(found)}; give one band")
    # An array with no name would share that of the values, and a message could not tell them apart.
    if isinstance(found[0], RasterLayer) and found[0].name == "raster":
        found[0].name = keyword
    return found[0]


def _vector(source: Any, with_fields: bool) -> VectorSource:
    if isinstance(source, str) and not is_geometry_text(source):
        return source
    if handle := _handle_of(source):
        return handle
    found = layers(None, source, {}, with_fields).vectors
    if len(found) != 1:
        raise ArgumentError(f"a question takes one vector layer, and was given {len(found)}; ask each in turn")
    return found[0]


def conditions(only: Any) -> list[tuple[Any, str]]:
    """From "NAME=VALUES", a dict of rasters to values, or a list of such text or of pairs."""
    listed = [] if only is None else only.items() if isinstance(only, Mapping) else only
    pairs = []
    for item in [listed] if isinstance(listed, str) else listed:
        pair = item.rsplit("=", 1) if isinstance(item, str) else item
        if not isinstance(pair, list | tuple) or len(pair) != 2:
            raise ArgumentError(f'only= has {item!r:.60}; give a raster and its values, as in {{"cover": [10, 12]}}')
        pairs.append((pair[0], _values_text(pair[1])))
    return pairs


def _values_text(values: Any) -> str:
    """From text, a number, or a list of numbers and of (least, greatest) pairs."""

    def term(value: Any) -> str:
        if isinstance(value, list | tuple):
            return "..".join("" if end is None else term(end) for end in value)
        return str(int(value) if isinstance(value, bool | np.bool_) else value)

    return term(values) if isinstance(values, str) or not np.iterable(values) else ",".join(map(term, values))


def to_table(columns: Sequence[_native.Column]) -> pa.Table:
    return pa.Table.from_arrays([_to_arrow(column) for column in columns], [column.name for column in columns])


def _to_arrow(column: _native.Column) -> pa.Array:
    """Over the engine's own memory, which the array keeps alive."""
    validity, offsets, values = (part and pa.foreign_buffer(*part, base=column) for part in column.buffers())
    values = values or pa.py_buffer(b"")
    if column.type_name == "bool":
        values = pa.py_buffer(np.packbits(np.frombuffer(values, np.uint8), bitorder="little"))
    buffers = [validity, values] if offsets is None else [validity, offsets, values]
    return pa.Array.from_buffers(pa.type_for_alias(column.type_name), column.len, buffers)


def to_masked(array: pa.Array) -> np.ma.MaskedArray[Any, Any]:
    """An array of numbers, with 0 under its mask. `to_numpy` would import pandas, which takes longer than many a query."""
    dtype = {"float": "float32", "double": "float64"}.get(str(array.type), str(array.type))
    validity, values = array.buffers()
    cells = np.frombuffer(values, dtype, len(array))
    if validity is None:
        return np.ma.MaskedArray(cells)
    return np.ma.MaskedArray(
        cells, np.unpackbits(np.frombuffer(validity, np.uint8), count=len(array), bitorder="little") == 0
    )
