"""Cuts tiles into pieces that hold each cell of their mosaic exactly once."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from itertools import pairwise
from typing import Any

import numpy as np

from .. import _native
from .._query import Merging, Request
from .._values import Bounds, Transform, moved, to_cells, to_coordinates
from .._windows import Window
from ..errors import InputError
from ._mosaics import Tile
from ._seams import Overlap, seam
from ._tasks import task

_TURN = 360.0
# How far, in cells, a tile's corners may lie from the first tile's grid.
_ALIGNMENT = 0.01
_KEEP_APART = "build their files into one store, or give them as a dict to have each answered by itself"


@dataclass(frozen=True)
class Piece:
    # A tile's store, or for a seam the task that packs one.
    source: Any
    # The row and column, in the mosaic, of the source's first cell.
    corner: tuple[int, int] = (0, 0)
    # Around its cells; None where that is not worth knowing.
    bounds: Bounds | None = None
    # Whether the source has other cells too.
    is_trimmed: bool = False
    shifts: tuple[float, ...] = (0.0,)
    is_seam: bool = False

    def may_meet(self, box: Sequence[float] | None, margin: float) -> bool:
        if box is None or self.bounds is None:
            return box is not None
        west, south, east, north = self.bounds
        is_level = box[1] <= north + margin and box[3] >= south - margin
        return is_level and any(box[0] + by <= east + margin and box[2] + by >= west - margin for by in self.shifts)

    def boxes(self, bbox: Bounds | None) -> list[Bounds | None]:
        """The bboxes that take this piece's share of the caller's."""
        if not self.is_trimmed or self.bounds is None:
            return [bbox]
        if bbox is None:
            return [self.bounds]
        west, south, east, north = self.bounds
        spans = [(max(bbox[0] + by, west), min(bbox[2] + by, east)) for by in self.shifts]
        if len(spans) > 1 and bbox[2] - bbox[0] >= _TURN:
            spans = [(west, east)]
        south = max(south, bbox[1])
        north = min(north, bbox[3])
        return [(low, south, high, north) for low, high in spans if low <= high and south <= north]


def pieces(tiles: Sequence[Tile], request: Request) -> tuple[list[Piece], Merging]:
    """The pieces, and the grid around them.

    A cell that one tile covers is read from it, and a rectangle that several cover is merged first.
    """
    first = tiles[0]
    is_lon_lat = first.outline["is_lon_lat"]
    for tile in tiles:
        _check_alike(tile, first)
    windows = [_place(tile, first) for tile in tiles]
    whole = reduce(Window.hull, windows)
    placed = [(tile, window.within(whole)) for tile, window in zip(tiles, windows, strict=True)]
    limit = whole.within(whole)
    shifts = (0.0, -_TURN, _TURN) if is_lon_lat else (0.0,)
    turn = _TURN / abs(first.transform[1]) if is_lon_lat and first.transform[1] else np.inf
    if limit.right > turn + 0.01:
        # Columns past one turn of the globe are the first ones again.
        limit = limit._replace(right=round(turn))
        if abs(turn - limit.right) > 0.01:
            raise InputError(f"{first.store.path}: its tiles lap the globe out of step; cut them to 360 degrees")
        placed += [(tile, at.within(limit._replace(left=limit.right))) for tile, at in placed if at.right > limit.right]

    found = []
    covered = [place.cut_to(limit) for _, place in placed]
    for window, indices in _rectangles(covered):
        tile, place = placed[indices[0]]
        own = window.within(place)
        bounds = own.bounds(tile.transform)
        if len(indices) == 1:
            found.append(Piece(tile.store, place[:2], bounds, window != place, shifts))
            continue
        overlapping = [placed[index] for index in indices]
        merged = _seam(overlapping, window, moved(tile.transform, own.top, own.left), request)
        found.append(Piece(merged, window[:2], bounds, shifts=shifts, is_seam=True))
    return found, Merging(limit.shape, moved(first.transform, whole.top, whole.left), list(_gaps(covered, limit)))


def _refusal(tile: Tile, first: Tile, cause: str) -> InputError:
    return InputError(f"{tile.store.path} and {first.store.path} are not tiles of one raster: {cause}; {_KEEP_APART}")


def _check_alike(tile: Tile, first: Tile) -> None:
    if tile.computes_with_others:
        raise InputError(f"{tile.store.path}: across tiles, calc= takes only their own rasters; add the others to each")
    if len(tile.layers) + len(first.layers) > 2 and list(tile.layers) != list(first.layers):
        raise _refusal(tile, first, f"their rasters are {tile.layers} and {first.layers}")
    if not tile.has_one_grid(tile.layers):
        raise _refusal(tile, first, f"the rasters {tile.layers} are on several grids")
    for name, first_name in zip([*tile.layers, *tile.sides], [*first.layers, *first.sides], strict=True):
        own = tile.outlines[name]
        expected = first.outlines[first_name]
        crs = own["crs"]
        if crs != expected["crs"] and not (crs and expected["crs"] and _native.same_crs(crs, expected["crs"])):
            raise _refusal(tile, first, "their CRSs differ")
        # The steps of a series may each be packed in their own way.
        for key in ("times", "steps", "value_type") if own["times"] else ("times", "steps", "type", "scale", "offset"):
            if own[key] != expected[key]:
                raise _refusal(tile, first, f"one has the {key} {own[key]} and the other {expected[key]}")


def _place(tile: Tile, first: Tile) -> Window:
    """Where a tile lies on the first one's grid."""
    height = tile.outline["rows"]
    width = tile.outline["cols"]
    rows = np.array([0, height, 0])
    cols = np.array([0, 0, width])
    found = np.array(to_cells(first.transform, *to_coordinates(tile.transform, rows, cols)))
    top = round(found[0, 0])
    left = round(found[1, 0])
    if np.abs(found - [rows + top, cols + left]).max() > _ALIGNMENT:
        raise _refusal(tile, first, "their cells differ in size or are not aligned")
    return Window(top, left, top + height, left + width)


def _rectangles(windows: Sequence[Window]) -> Iterator[tuple[Window, list[int]]]:
    """Disjoint rectangles that cover the windows, each with the indices of those that it lies in."""
    sides = np.array(windows)
    for index, window in enumerate(windows):
        parts = [(window, [index])] if window.cells else []
        meets = (np.maximum(sides[:, :2], window[:2]) < np.minimum(sides[:, 2:], window[2:])).all(axis=1)
        for other in np.flatnonzero(meets).tolist():
            before = parts
            parts = []
            for part, indices in before:
                common = part.cut_to(windows[other])
                if other == index or not common.cells:
                    parts.append((part, indices))
                    continue
                parts += [(rest, indices) for rest in part.without(common)]
                # What an earlier window covers has been given out with it.
                parts += [(common, [*indices, other])] if other > index else []
        yield from parts


def _gaps(windows: Sequence[Window], whole: Window) -> Iterator[Window]:
    """Disjoint rectangles that hold the cells of `whole` which are in none of the windows."""
    tops, lefts, bottoms, rights = np.array(sorted(windows, key=lambda window: window.left)).T
    for top, bottom in pairwise(np.unique([tops, bottoms]).tolist()):
        in_band = (tops <= top) & (bottoms >= bottom) & (lefts < rights)
        starts = np.maximum.accumulate([whole.left, *rights[in_band]])
        ends = np.array([*lefts[in_band], whole.right])
        for left, right in np.column_stack([starts, ends])[starts < ends].tolist():
            yield Window(top, left, bottom, right)


def _seam(placed: Sequence[tuple[Tile, Window]], window: Window, transform: Transform, request: Request) -> Any:
    for tile, _ in placed:
        causes = {
            "is rotated": transform[2] or transform[4],
            "has weights, zones or conditions on another grid": not tile.has_one_grid(tile.sides),
            "is asked about time": tile.is_asked_about_time(request),
        }
        for cause in filter(causes.get, causes):
            raise InputError(f"{tile.store.path}: it overlaps another tile, and {cause}; cut the overlap away")
    overlaps = [Overlap(tile.store, [*tile.layers, *tile.sides], window.within(place)) for tile, place in placed]
    return task(partial(seam, overlaps, transform), "seam")()
