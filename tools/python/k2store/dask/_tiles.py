"""Asks each piece of a mosaic that a run of features reaches, and makes one answer of theirs."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from .._query import Request
from .._values import Bounds
from ..errors import ArgumentError
from ._merge import best, cells, samples
from ._mosaics import Mosaic
from ._pieces import Piece, pieces
from ._sources import Source
from ._tasks import Common, Step, task

# A piece, and the bbox that takes its part of the question.
Share = tuple[Piece, Bounds | None]

_OR_APART = "build all the tiles into one store, or give the stores as a dict to have each answered by itself"
_ONE_STORE = "or build the tiles into one store"


def merges_partials(request: Request) -> bool:
    """Whether tiles give the engine's partial results. Otherwise they give rows."""
    is_of_cells = request.kind == "sample" or request.kind == "topk" and not request.get("by") or request.get("cells")
    return not is_of_cells


class Tiled:
    def __init__(self, mosaic: Mosaic, common: Any, request: Request) -> None:
        _check(mosaic, request)
        first = mosaic.tiles[0]
        found, self._merging = pieces(mosaic.tiles, request)
        self.shares = [(piece, bbox) for piece in found for bbox in piece.boxes(request.get("bbox"))]
        self._first = first.store
        self._common = common
        self._cell_size = max(map(abs, (*first.transform[1:3], *first.transform[4:])))
        self._labels = _labels(mosaic, request, has_seams=any(piece.is_seam for piece in found))

    def meeting(self, box: Sequence[float] | None) -> list[Share]:
        return [share for share in self.shares if share[0].may_meet(box, self._cell_size)]

    def answer(self, step: Step, reached: Sequence[Share], name: str) -> Any:
        request = step.request.changed(labels=self._labels)
        step = replace(step, request=request)
        # A run that reaches no cell may still have rows, and any tile can give them.
        reached = reached or [(Piece(self._first), request.get("bbox"))]
        if merges_partials(request):
            return self._merged(step, reached, name)
        if request.kind != "join":
            combine = samples if request.kind == "sample" else partial(best, request)
            return task(combine, "merge", name)(*self._each(Step.rows, step, reached))
        kept = None
        if request.get("min_share") is not None:
            shares = request.changed(cells=None, cell_weights=None, area=None, geodesic=None)
            kept = self._merged(replace(step, request=shares), reached, name)
        listed = self._each(Step.rows, replace(step, request=request.changed(min_share=None)), reached)
        return task(cells, "merge", name)(listed, kept)

    def _merged(self, step: Step, reached: Sequence[Share], name: str) -> Any:
        partials = self._each(Step.partials, step, reached)
        return task(partial(step.merged, self._first, self._merging), "merge", name)(self._common, *partials)

    def _each(self, work: Callable[[Step, Source, Common], Any], step: Step, reached: Sequence[Share]) -> list[Any]:
        tasks = []
        for piece, bbox in reached:
            own = partial(work, replace(step, request=step.request.changed(bbox=bbox), corner=piece.corner))
            if piece.is_seam:
                tasks.append(task(own, step.request.kind)(piece.source, self._common))
            else:
                tasks.append(task(partial(own, piece.source), step.request.kind)(self._common))
        return tasks


def _check(mosaic: Mosaic, request: Request) -> None:
    for tile in mosaic.tiles:
        if any(outline["grid"] == "mixed" for outline in tile.outlines.values()):
            raise ArgumentError(f"{tile.store.path} has tiles on several grids, so it is no tile itself; {_OR_APART}")
        if kinds := {tile.outlines[name]["grid"] for name in tile.layers} - {"regular"}:
            raise ArgumentError(
                f"{tile.store.path} has a grid that is {kinds.pop()}, so it is no tile of a mosaic; give the stores as "
                "a dict to have each answered by itself"
            )
    if request.get("within") is not None or request.get("method") not in (None, "nearest"):
        raise ArgumentError(f"within= and bilinear values need cells of the next tile; leave them off, {_ONE_STORE}")
    zones = next((side.raster for side in mosaic.common.sides if side.keyword == "zones"), None)
    if zones is None or {"share", "outside"}.isdisjoint(name.lower() for name in request.stats):
        return
    if request.get("bbox") is not None:
        raise ArgumentError(
            f"with bbox=, no tile measures the whole of a zone; leave out share and outside, {_ONE_STORE}"
        )
    if zones in mosaic.tiles[0].sides and not all(tile.has_one_grid([str(zones)]) for tile in mosaic.tiles):
        raise ArgumentError(
            "zones that are cut into tiles on another grid cannot be measured for share or outside; give zones= as one "
            f"Store, {_ONE_STORE}"
        )


def _labels(mosaic: Mosaic, request: Request, has_seams: bool) -> Any:
    """The labels for every task. A tile may have names only for the classes that it holds, and a seam has none."""
    if request.get("labels") is not True:
        return request.get("labels")
    first = mosaic.tiles[0]
    classes = [[outline["classes"] for outline in tile.outlines.values()] for tile in mosaic.tiles]
    if all(own == classes[0] for own in classes) and not (has_seams and request.kind == "sample"):
        return True
    pairs = {(value, name) for tile in mosaic.tiles for value, name in tile.outline["classes"]}
    has_zones = any(side.keyword == "zones" for side in mosaic.common.sides)
    if len(first.layers) > 1 or has_zones or len(pairs) > len(dict(pairs)):
        raise ArgumentError("the tiles may name their classes differently; give labels= a dict or a file")
    return tuple(sorted(pairs)) or True
