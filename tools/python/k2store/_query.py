"""A query in the engine's terms, and its answer as an Arrow table."""

import math
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pyarrow as pa

from . import _native
from ._inputs import ImportOptions
from ._values import Bounds, Names, check_keywords, names, whole
from .errors import ArgumentError

Area = Literal["m2", "km2"]
# A store, and the name of a layer in it.
Layer = tuple[_native.Handle, str]

_DEFAULT_STATS = ("count", "mean", "min", "max")
_DEFAULT_CACHE_MB = 64


class RasterOptions(ImportOptions, total=False):
    raster: Any
    bbox: Sequence[float] | None
    threads: int | None


class QueryOptions(RasterOptions, total=False):
    vector: Any
    rule: Literal["coverage", "touched", "center"]
    include: Names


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


@dataclass
class Chosen:
    """The layers of a query. Those left out are the store's own."""

    rasters: list[Layer] = field(default_factory=list)
    vector: Layer | None = None
    weights: Layer | None = None


@dataclass(frozen=True)
class Request:
    kind: Literal["join", "cells", "search", "highest", "lowest", "zonal", "categories"]
    min: float | None = None
    max: float | None = None
    k: int = 0
    stats: Sequence[str] = ()
    area: str | None = None
    on_boxes: bool = False
    rule: str = "coverage"
    bbox: Bounds | None = None
    include: Sequence[str] = ()
    threads: int | None = None
    part: tuple[int, int] = (0, 1)
    columns_only: bool = False

    def __post_init__(self) -> None:
        for keyword, bound in ("min", self.min), ("max", self.max):
            if bound is not None and not hasattr(bound, "__float__"):
                raise TypeError(f"{keyword}={bound!r} is not a number")

    def run(self, handle: _native.Handle, chosen: Chosen) -> pa.Table:
        columns = _native.query(handle, self, chosen)
        return pa.Table.from_arrays([_array(*column[1:]) for column in columns], [column[0] for column in columns])


def join(low: float | None, high: float | None, cells: bool, filter_only: bool, options: Mapping[str, Any]) -> Request:
    return Request("cells" if cells else "join", low, high, on_boxes=bool(filter_only), **_shared(options))


def search(low: float | None, high: float | None, options: Mapping[str, Any]) -> Request:
    check_keywords(options, RasterOptions.__annotations__)
    return Request("search", low, high, **_shared(options))


def topk(k: int, lowest: bool, filter_only: bool, options: Mapping[str, Any]) -> Request:
    k = min(whole("k", k), sys.maxsize)
    return Request("lowest" if lowest else "highest", k=k, on_boxes=bool(filter_only), **_shared(options))


def zonal(stats: Names | None, categories: bool, area: Area | None, options: Mapping[str, Any]) -> Request:
    if not categories:
        return Request("zonal", stats=_DEFAULT_STATS if stats is None else names(stats), area=area, **_shared(options))
    if stats is not None:
        raise ArgumentError("categories=True lists values instead of statistics; leave `stats` out")
    return Request("categories", area=area, **_shared(options))


def import_options(options: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in options.items() if key in ImportOptions.__annotations__ and value is not None}


def _shared(options: Mapping[str, Any]) -> dict[str, Any]:
    check_keywords(options, QueryOptions.__annotations__)
    bbox, threads = options.get("bbox"), options.get("threads")
    if bbox is not None and len(bbox) != 4:
        raise ArgumentError(f"bbox={bbox!r} is no box; give (xmin, ymin, xmax, ymax)")
    return {
        "rule": options.get("rule", "coverage"),
        "bbox": None if bbox is None else tuple(map(float, bbox)),
        "include": names(options.get("include", ())),
        "threads": None if threads is None else whole("threads", threads),
    }


def _array(type_name: str, length: int, validity: bytes, offsets: bytes, values: bytes) -> pa.Array:
    if type_name == "bool":
        values = np.packbits(np.frombuffer(values, np.uint8), bitorder="little").tobytes()
    buffers = (validity, offsets, values) if type_name.startswith("large_") else (validity, values)
    return pa.Array.from_buffers(pa.type_for_alias(type_name), length, [pa.py_buffer(buffer) for buffer in buffers])
