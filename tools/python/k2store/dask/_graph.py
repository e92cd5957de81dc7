"""The task graph: a query for each run of features, period of time and piece of raster, and then the merges."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import Any

import dask.dataframe as dd
from dask.delayed import delayed

from .. import _native
from .._query import Request, Sources
from .._values import whole
from ._columns import Columns
from ._merge import Merge, best
from ._mosaics import Mosaic, mosaics, raster_names
from ._pieces import Piece, pieces
from ._sources import opened
from ._tasks import Step, task

_FEATURES_PER_PARTITION = 25_000
# A small layer may still have large features, so it is split too: into about this many runs in all.
_FEWEST_PARTITIONS = 16
_FEATURES_PER_LEAF = 16
_ROWS_PER_PARTITION = 2_000_000
# A series is stored in runs of 16 steps, and each period works out its features' weights anew.
_STEPS_PER_RUN = 16
_FEWEST_STEPS = 64
_MOST_STEPS = 2048


@dataclass(frozen=True)
class Split:
    """What the caller asked for, if anything."""

    partitions: int | None
    steps: int | None


@dataclass(frozen=True)
class _Run:
    """Features that lie close together."""

    part: tuple[int, int] = (0, 1)
    features: int = 1
    # Whether `box` is where they are on the raster. It is None if they have no geometry.
    is_placed: bool = False
    box: Sequence[float] | None = None


def lazy_frame(
    stores: Any, request: Request, raster: Any, vector: Any, options: Mapping[str, Any], split: Split
) -> dd.DataFrame:
    rasters = raster_names(raster)
    found = mosaics(stores, request, rasters, vector, options)
    columns = Columns.of(found, request, rasters)
    shared = {id(mosaic.common): mosaic.common for mosaic in found}
    shipped = {key: delayed(common, traverse=False) for key, common in shared.items()}
    parts: list[Any] = []
    for mosaic in found:
        runs = _runs(mosaic, request, split, len(found))
        periods = _periods(mosaic, request, split, runs[0].features)
        answers = _answers(mosaic, shipped[id(mosaic.common)], request, runs, periods)
        parts += map(task(partial(columns.finish, mosaic.label), "frame"), answers)
    frame: dd.DataFrame = dd.from_delayed(parts, columns.labelled(found[0].label, columns.meta), verify_meta=False)
    return frame


def _runs(mosaic: Mosaic, request: Request, split: Split, mosaic_count: int) -> list[_Run]:
    features = mosaic.common.features
    if features is None:
        return [_Run()]
    handle = opened(features.source)._handle
    total = _native.vector_outline(handle, features.name)["features"]
    total = total if features.groups is None else len(features.groups)
    # Each task groups and buffers the whole layer, so those are not split for the sake of it.
    is_reshaped = bool(request.group) or request.buffer is not None
    fewest = 1 if is_reshaped else math.ceil(_FEWEST_PARTITIONS / mosaic_count)
    wanted = max(math.ceil(total / _FEATURES_PER_PARTITION), fewest)
    if split.partitions is not None:
        wanted = whole("partitions", split.partitions, 1)
    count = min(wanted, max(math.ceil(total / _FEATURES_PER_LEAF), 1))
    runs = [_Run((index, count), max(total // count, 1)) for index in range(count)]

    own_crs = handle.crs()
    raster_crs = mosaic.tiles[0].outline["crs"]
    is_carried = bool(own_crs and raster_crs and not _native.same_crs(own_crs, raster_crs))
    if len(mosaic.tiles) == 1 or is_reshaped or is_carried:
        return runs
    boxes = handle.part_bounds(features.name, count)
    return [replace(run, is_placed=True, box=box) for run, box in zip(runs, boxes, strict=True)]


def _periods(mosaic: Mosaic, request: Request, split: Split, features: int) -> list[str | None]:
    """The request's time, cut into ranges that leave no gap."""
    steps = min(max(_ROWS_PER_PARTITION // features, _FEWEST_STEPS), _MOST_STEPS) // _STEPS_PER_RUN * _STEPS_PER_RUN
    if split.steps is not None:
        steps = whole("steps", split.steps, 1)
    tile = mosaic.tiles[0]
    series = tile.series_in_time(request)
    # A row of these holds all of its times; and a period could miss one of several series that differ.
    is_whole = request.wide or request.at is not None
    if is_whole or len(series) < len(tile.layers) or len({tuple(tile.outlines[name]["times"]) for name in series}) != 1:
        return [request.time]
    time = "all" if request.time is None else request.time.strip()
    start, _, end = (
        ("", "", "") if time.lower() == "all" else time.partition("..") if ".." in time else (time, "", time)
    )
    periods: list[str | None] = []
    handle = tile.store.open()._handle
    for last_second, next_step in _native.time_cuts(handle, series[0], time, request.time_shift, steps):
        periods.append(f"{start}..{last_second}")
        start = next_step
    return [*periods, f"{start}..{end}"] if periods else [request.time]


def _answers(
    mosaic: Mosaic, common: Any, request: Request, runs: Sequence[_Run], periods: Sequence[str | None]
) -> list[Any]:
    tiled = _Tiled(mosaic, common, request) if len(mosaic.tiles) > 1 else None
    tile = mosaic.tiles[0]
    count = len(runs) * len(periods)
    answers = []
    for number, (run, period) in enumerate(product(runs, periods), 1):
        name = f"partition {number} of {count}" if count > 1 else ""
        if tiled:
            answers.append(tiled.answer(run, period, name))
        else:
            step = Step(replace(request, part=run.part, time=period), tile.layers)
            answers.append(task(partial(step, tile.store), request.kind, name)(common))
    return [task(partial(best, request), "rank")(*answers)] if request.kind == "topk" else answers


class _Tiled:
    """Asks each piece of a mosaic that a run of features reaches, and merges their answers."""

    def __init__(self, mosaic: Mosaic, common: Any, request: Request) -> None:
        first = mosaic.tiles[0]
        self.common = common
        self.merge = Merge(request, mosaic.common.sides, _raster_column(mosaic, request), first.transform)
        self.requests = self.merge.requests()
        self.shares = [(piece, bbox) for piece in pieces(mosaic.tiles, request) for bbox in piece.boxes(request.bbox)]
        # A run that reaches no cell still has its rows of empty statistics, and any tile can give them.
        self.fallback = (Piece(first.store, first.layers), request.bbox)
        self.cell_size = max(map(abs, (*first.transform[1:3], *first.transform[4:])))

    def answer(self, run: _Run, period: str | None, name: str) -> Any:
        reached = [share for share in self.shares if not run.is_placed or share[0].may_meet(run.box, self.cell_size)]

        def ask(request: Request, piece: Piece, bbox: Any) -> Any:
            step = Step(replace(request, bbox=bbox, part=run.part, time=period), piece.layers, piece.corner)
            if piece.is_seam:
                return task(step, request.kind)(piece.source, self.common)
            return task(partial(step, piece.source), request.kind)(self.common)

        frames = [[ask(request, *share) for share in reached or [self.fallback]] for request in self.requests]
        return task(self.merge, "merge", name)(*frames)


def _raster_column(mosaic: Mosaic, request: Request) -> Sequence[str]:
    """The names that the column `raster` can hold, in their order."""
    tile = mosaic.tiles[0]
    if request.time is not None or request.kind not in ("zonal", "categories"):
        return tile.layers
    return _native.raster_names(Sources(tile.store.open()._handle, rasters=[*tile.layers]))
