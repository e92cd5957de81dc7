"""Reads where the cells of an uneven or curvilinear grid lie, as bend.md describes it."""

import math
import struct

from basics import Stream, require

BEND = 33
AXES_IN_PLANE, AXES_IN_DEGREES, MESH = range(3)
Point = tuple[float, float]


def numbers(fields: Stream, count: int) -> list[float]:
    shift, words = fields.uint(1), [0, 0]
    require(shift < 64, "damaged: a shift of 64 or more")
    for _ in range(count):
        words.append((2 * words[-1] - words[-2] + fields.signed_varint()) % 2**64)
    return [struct.unpack("<d", struct.pack("<Q", (word << shift) % 2**64))[0] for word in words[2:]]


def points(fields: Stream, count: int) -> list[Point]:
    return list(zip(numbers(fields, count), numbers(fields, count), strict=True))


class Bend:
    def __init__(self, section: bytes, rows: int, cols: int) -> None:
        fields = Stream(section)
        self.form = fields.uint(1)
        require(self.form <= MESH, "damaged: an unknown form of grid")
        # The centre and the corners of each cell that has a place, by its row and column.
        self.cells: dict[tuple[int, int], tuple[Point, list[Point]]] = {}
        (self.read_mesh if self.form == MESH else self.read_axes)(fields, rows, cols)

    def read_axes(self, fields: Stream, rows: int, cols: int) -> None:
        xs, ys = (list(zip(*(numbers(fields, count) for _ in range(3)), strict=True)) for count in (cols, rows))
        for row, (top, y, bottom) in enumerate(ys):
            for col, (left, x, right) in enumerate(xs):
                if top != bottom and left != right:
                    self.cells[row, col] = (x, y), [(left, top), (right, top), (right, bottom), (left, bottom)]

    def read_mesh(self, fields: Stream, rows: int, cols: int) -> None:
        centres, shared = points(fields, rows * cols), points(fields, (rows + 1) * (cols + 1))
        indexes = [-1]
        for _ in range(fields.varint()):
            indexes.append(indexes[-1] + 1 + fields.varint())
        corners = zip(*(points(fields, len(indexes) - 1) for _ in range(4)), strict=True)
        self.own = dict(zip(indexes[1:], corners, strict=True))
        for index, centre in enumerate(centres):
            row, col = divmod(index, cols)
            first = row * (cols + 1) + col
            usual = [shared[at] for at in (first, first + 1, first + cols + 2, first + cols + 1)]
            if not math.isnan(centre[0]):
                self.cells[row, col] = centre, list(self.own.get(index, usual))
