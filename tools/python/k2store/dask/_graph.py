"""The task graph: a query for each run of features, period of time and piece of raster, and then the merges."""

import math
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import Any

import dask.dataframe as dd
from dask.delayed import delayed

from .. import _native
from .._query import Request
from .._values import whole
from ._columns import Columns
from ._merge import best
from ._mosaics import Mosaic, mosaics, raster_names
from ._sources import opened
from ._tasks import Step, sources_of, task
from ._tiles import Tiled, merges_partials

_FEATURES_PER_PARTITION = 25_000
# A small layer may still have large features, so it is split too: into about this many runs in all.
_FEWEST_PARTITIONS = 16
_FEATURES_PER_LEAF = 16
_ROWS_PER_PARTITION = 2_000_000
# A tile gives one for each feature and step, of 160 bytes or more.
_PARTIALS_PER_PARTITION = 500_000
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
        runs, periods = _partitions(mosaic, request, rasters, split, len(found))
        answers = _answers(mosaic, shipped[id(mosaic.common)], Step(request, rasters), runs, periods)
        parts += map(task(partial(columns.finish, mosaic.label), "frame"), answers)
    frame: dd.DataFrame = dd.from_delayed(parts, columns.labelled(found[0].label, columns.meta), verify_meta=False)
    return frame


def _partitions(
    mosaic: Mosaic, request: Request, rasters: Sequence[str], split: Split, mosaic_count: int
) -> tuple[list[_Run], list[str | None]]:
    has_partials = len(mosaic.tiles) > 1 and merges_partials(request)
    runs = _runs(mosaic, request, split, mosaic_count, _FEATURES_PER_PARTITION)
    rows = _PARTIALS_PER_PARTITION if has_partials else _ROWS_PER_PARTITION
    steps = min(max(rows // runs[0].features, _FEWEST_STEPS), _MOST_STEPS) // _STEPS_PER_RUN * _STEPS_PER_RUN
    if split.steps is not None:
        steps = min(whole("steps", split.steps, 1), sys.maxsize)
    with sources_of(mosaic.tiles[0].store, mosaic.common, rasters) as sources:
        cuts, partials = _native.time_cuts(request, sources, steps)
    # Where time cannot be cut short enough, the runs of features are shorter instead.
    most_features = max(_PARTIALS_PER_PARTITION * (len(cuts) + 1) // max(partials, 1), 1)
    if has_partials and runs[0].features > 2 * most_features:
        runs = _runs(mosaic, request, split, mosaic_count, most_features)
    return runs, _periods(request.get("time"), cuts)


def _runs(mosaic: Mosaic, request: Request, split: Split, mosaic_count: int, most_features: int) -> list[_Run]:
    features = mosaic.common.features
    if features is None:
        return [_Run()]
    handle = opened(features.source)._handle
    total = _native.vector_outline(handle, features.name)["features"]
    total = total if features.groups is None else len(features.groups)
    # Each task groups and buffers the whole layer, so those are not split for the sake of it.
    is_reshaped = not request.options.keys().isdisjoint(("group", "buffer"))
    fewest = 1 if is_reshaped else math.ceil(_FEWEST_PARTITIONS / mosaic_count)
    wanted = max(math.ceil(total / most_features), fewest)
    if split.partitions is not None:
        wanted = whole("partitions", split.partitions, 1)
    count = min(wanted, max(math.ceil(total / _FEATURES_PER_LEAF), 1))
    runs = [_Run((index, count), max(total // count, 1)) for index in range(count)]

    if len(mosaic.tiles) == 1 or is_reshaped:
        return runs
    own_crs = handle.crs()
    raster_crs = mosaic.tiles[0].outline["crs"]
    if own_crs and raster_crs and not _native.same_crs(own_crs, raster_crs):
        return runs
    boxes = handle.part_bounds(features.name, count)
    return [replace(run, is_placed=True, box=box) for run, box in zip(runs, boxes, strict=True)]


def _periods(time: str | None, cuts: Sequence[tuple[str, str]]) -> list[str | None]:
    """The request's time, as ranges that leave no gap."""
    if not cuts:
        return [time]
    time = "all" if time is None else time.strip()
    start, _, end = (
        ("", "", "") if time.lower() == "all" else time.partition("..") if ".." in time else (time, "", time)
    )
    periods: list[str | None] = []
    for last_second, next_step in cuts:
        periods.append(f"{start}..{last_second}")
        start = next_step
    return [*periods, f"{start}..{end}"]


def _answers(
    mosaic: Mosaic, common: Any, whole: Step, runs: Sequence[_Run], periods: Sequence[str | None]
) -> list[Any]:
    request = whole.request
    tiled = Tiled(mosaic, common, request) if len(mosaic.tiles) > 1 else None
    count = len(runs) * len(periods)
    answers = []
    for number, (run, period) in enumerate(product(runs, periods), 1):
        name = f"partition {number} of {count}" if count > 1 else ""
        step = replace(whole, request=replace(request.changed(time=period), part=run.part))
        if tiled:
            answers.append(tiled.answer(step, tiled.meeting(run.box) if run.is_placed else tiled.shares, name))
        else:
            answers.append(task(partial(step.rows, mosaic.tiles[0].store), request.kind, name)(common))
    return [task(partial(best, request), "rank")(*answers)] if request.kind == "topk" else answers
