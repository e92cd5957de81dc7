"""Rectangles of cells."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from ._values import Bounds, Transform, to_cells, to_coordinates
from .errors import ArgumentError


class Window(NamedTuple):
    top: int
    left: int
    bottom: int
    right: int

    @classmethod
    def parse(cls, window: Any, rows: int, cols: int) -> "Window":
        """From a rasterio `Window`, a pair of slices, or a pair of (start, stop)."""
        sides = []
        try:
            pair = window.toranges() if hasattr(window, "toranges") else window
            for span, size in zip((slice(None),) * 2 if window is None else pair, (rows, cols), strict=True):
                start, stop, step = span.indices(size) if isinstance(span, slice) else (*span, 1)
                if step != 1 or start % 1 or stop % 1 or not 0 <= start <= stop <= size:
                    raise ValueError
                sides += [int(start), int(stop)]
        except (TypeError, ValueError):
            raise ArgumentError(
                f"{window!r} is no window of {rows} rows and {cols} columns; "
                "give ((first row, end row), (first column, end column)) in whole cells, or two slices"
            ) from None
        return cls(sides[0], sides[2], sides[1], sides[3])

    @classmethod
    def around(cls, bounds: Sequence[float], transform: Transform) -> "Window":
        """The cells that a box overlaps; for a box with no width or height, those that hold it."""
        rows, cols = zip(*(to_cells(transform, x, y) for x in bounds[::2] for y in bounds[1::2]), strict=True)
        top = math.floor(min(rows))
        left = math.floor(min(cols))
        return cls(top, left, max(math.ceil(max(rows)), top + 1), max(math.ceil(max(cols)), left + 1))

    @property
    def shape(self) -> tuple[int, int]:
        return max(self.bottom - self.top, 0), max(self.right - self.left, 0)

    @property
    def cells(self) -> int:
        return math.prod(self.shape)

    @property
    def slices(self) -> tuple[slice, slice]:
        return slice(self.top, self.bottom), slice(self.left, self.right)

    def bounds(self, transform: Transform) -> Bounds:
        corners = [to_coordinates(transform, row, col) for row in self[::2] for col in self[1::2]]
        xs, ys = zip(*corners, strict=True)
        return min(xs), min(ys), max(xs), max(ys)

    def within(self, outer: "Window") -> "Window":
        """The same cells, counted from the corner of `outer`."""
        return Window(self.top - outer.top, self.left - outer.left, self.bottom - outer.top, self.right - outer.left)

    def cut_to(self, other: "Window") -> "Window":
        return Window(*map(max, self[:2], other[:2]), *map(min, self[2:], other[2:]))

    def hull(self, other: "Window") -> "Window":
        return Window(*map(min, self[:2], other[:2]), *map(max, self[2:], other[2:]))

    def without(self, inner: "Window") -> Iterator["Window"]:
        """What is left around a window that lies in this one."""
        above = self._replace(bottom=inner.top)
        below = self._replace(top=inner.bottom)
        before = inner._replace(left=self.left, right=inner.left)
        after = inner._replace(left=inner.right, right=self.right)
        return (rest for rest in (above, below, before, after) if rest.cells)
