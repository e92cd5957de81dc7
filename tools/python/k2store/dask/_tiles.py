"""Cuts tiles into pieces that hold each cell of their mosaic exactly once."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import numpy as np

from .. import _native
from .._store import Store
from .._values import Bounds, Transform, moved, to_cells, to_coordinates
from .._windows import Window
from ..errors import InputError
from ._tasks import Overlap, opened, seam, task

_TURN = 360.0
# How far, in cells, a tile's corners may lie from the first tile's grid.
_ALIGNMENT = 0.01
_KEEP_APART = "give them as a dict to have each answered by itself"


@dataclass(frozen=True)
class Tile:
    store: Store
    # Those that hold values; then any weights.
    rasters: Sequence[str]
    weights: Sequence[str]

    @property
    def spec(self) -> dict[str, Any]:
        return dict(self.store._rasters[self.rasters[0]])

    @property
    def transform(self) -> Transform:
        return tuple(self.spec["transform"])

    @property
    def grid(self) -> tuple[Any, ...]:
        return _grid(self.spec)

    def has_one_grid(self, names: Sequence[str]) -> bool:
        return all(_grid(self.store._rasters[name]) == self.grid for name in names)


def _grid(spec: dict[str, Any]) -> tuple[Any, ...]:
    return spec["rows"], spec["cols"], *spec["transform"]


@dataclass(frozen=True)
class Piece:
    # A Store, or a task that packs one.
    source: Any
    rasters: Sequence[str]
    # The row and column, in the mosaic, of the source's first cell.
    corner: tuple[int, int] = (0, 0)
    # Around its cells; None where that is not worth knowing.
    bounds: Bounds | None = None
    # Whether the source has other cells too.
    is_trimmed: bool = False
    shifts: tuple[float, ...] = (0.0,)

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
        south, north = max(south, bbox[1]), min(north, bbox[3])
        return [(low, south, high, north) for low, high in spans if low <= high and south <= north]


def pieces(tiles: Sequence[Tile]) -> list[Piece]:
    """A cell that one tile covers is read from it, and a rectangle that several cover is merged first."""
    first, is_lon_lat = tiles[0], opened(tiles[0].store)._handle.is_lon_lat()
    windows = [_place(tile, first) for tile in tiles]
    whole = reduce(Window.hull, windows)
    placed = [(tile, window.within(whole)) for tile, window in zip(tiles, windows, strict=True)]
    limit, shifts = whole.within(whole), (0.0, -_TURN, _TURN) if is_lon_lat else (0.0,)
    turn = _TURN / abs(first.transform[1]) if is_lon_lat and first.transform[1] else np.inf
    if limit.right > turn + 0.01:
        # Columns past one turn of the globe are the first ones again.
        limit = limit._replace(right=round(turn))
        if abs(turn - limit.right) > 0.01:
            raise InputError(f"{first.store.path}: its tiles lap the globe out of step; cut them to 360 degrees")
        placed += [(tile, at.within(limit._replace(left=limit.right))) for tile, at in placed if at.right > limit.right]

    found = []
    for window, indices in _rectangles([place.cut_to(limit) for _, place in placed]):
        tile, place = placed[indices[0]]
        own = window.within(place)
        bounds = own.bounds(tile.transform)
        if len(indices) == 1:
            found.append(Piece(tile.store, tile.rasters, place[:2], bounds, window != place, shifts))
            continue
        merged = _seam([placed[index] for index in indices], window, moved(tile.transform, own.top, own.left))
        found.append(Piece(merged, tile.rasters, window[:2], bounds, False, shifts))
    return found


def _place(tile: Tile, first: Tile) -> Window:
    """Where a tile lies on the first one's grid."""

    def refuse(cause: str) -> InputError:
        return InputError(
            f"{tile.store.path} and {first.store.path} are not tiles of one raster: {cause}; {_KEEP_APART}"
        )

    crs, first_crs = tile.store._info["crs"], first.store._info["crs"]
    if crs != first_crs and not (crs and first_crs and _native.same_crs(crs, first_crs)):
        raise refuse("their CRSs differ")
    if len(tile.rasters) + len(first.rasters) > 2 and list(tile.rasters) != list(first.rasters):
        raise refuse(f"their rasters are {tile.rasters} and {first.rasters}")
    if not tile.has_one_grid(tile.rasters):
        raise refuse(f"the rasters {tile.rasters} are on several grids")
    pairs = zip([*tile.rasters, *tile.weights], [*first.rasters, *first.weights], strict=True)
    for name, first_name in pairs:
        for key in ("type", "scale", "offset"):
            if (own := tile.store._rasters[name][key]) != (expected := first.store._rasters[first_name][key]):
                raise refuse(f"one's {key} is {own} and the other's {expected}")
    rows, cols = np.array([0, tile.spec["rows"], 0]), np.array([0, 0, tile.spec["cols"]])
    found = np.array(to_cells(first.transform, *to_coordinates(tile.transform, rows, cols)))
    top, left = round(found[0, 0]), round(found[1, 0])
    if np.abs(found - [rows + top, cols + left]).max() > _ALIGNMENT:
        raise refuse("their cells differ in size or are not aligned")
    return Window(top, left, top + tile.spec["rows"], left + tile.spec["cols"])


def _rectangles(windows: Sequence[Window]) -> Iterator[tuple[Window, list[int]]]:
    """Disjoint rectangles that cover the windows, each with the indices of those that it lies in."""
    sides = np.array(windows)
    for index, window in enumerate(windows):
        parts = [(window, [index])] if window.cells else []
        meets = (np.maximum(sides[:, :2], window[:2]) < np.minimum(sides[:, 2:], window[2:])).all(axis=1)
        for other in np.flatnonzero(meets).tolist():
            before, parts = parts, []
            for part, indices in before:
                common = part.cut_to(windows[other])
                if other == index or not common.cells:
                    parts.append((part, indices))
                    continue
                parts += [(rest, indices) for rest in part.without(common)]
                # What an earlier window covers has been given out with it.
                parts += [(common, [*indices, other])] if other > index else []
        yield from parts


def _seam(placed: Sequence[tuple[Tile, Window]], window: Window, transform: Transform) -> Any:
    for tile, _ in placed:
        if transform[2] or transform[4] or not tile.has_one_grid(tile.weights):
            cause = "it overlaps another tile, and is rotated or has weights on another grid"
            raise InputError(f"{tile.store.path}: {cause}; cut the tiles so that they do not overlap")
    overlaps = [
        Overlap(tile.store, list(dict.fromkeys([*tile.rasters, *tile.weights])), window.within(place))
        for tile, place in placed
    ]
    return task(partial(seam, overlaps, transform), "seam")()
