"""Reads a raster as raster.md describes it."""

import itertools
import math
import struct
from collections.abc import Iterator
from dataclasses import dataclass

from basics import PERIOD, Bitmap, Dac, Descriptor, Stream, require
from bend import BEND, Bend

LEAF_INDEX, LEAVES, EXCEPTIONS = range(5, 8)
CLASS_NAMES, ODD_CELLS, GAPS = range(30, 33)
CELL_FORMATS = "BbHhIiQqfd"
Position = tuple[int, int]


def z_position(index: int) -> Position:
    row, col = (sum((index >> 2 * bit + odd & 1) << bit for bit in range(4)) for odd in (1, 0))
    return row, col


def grouped_rows(record: Stream, rows: int, signed: bool = False) -> list[int]:
    values = []
    for code in record.packed(2 * rows, 4):
        width = 16 if code == 15 else code
        sign = (1 << width) // 2 if signed else 0
        values += [(value ^ sign) - sign for value in record.packed(8, width)]
    return values


def row_list(record: Stream, repeats: bool) -> list[int]:
    """The cells whose bits are set. With `repeats`, a row that is not listed is the same as the row above."""
    listed, word, cells = record.uint(2), 0, []
    for row in range(16):
        word = record.uint(2) if listed >> row & 1 else word * repeats
        cells += [16 * row + col for col in range(16) if word >> col & 1]
    return cells


def plane(record: Stream, width: int, valid: list[int]) -> list[int]:
    codec = record.uint(1)
    require(codec <= 5, "damaged: an unknown codec")
    if codec == 0:
        return grouped_rows(record, 16)
    if codec == 1:
        cells, residuals = [record.uint(2)] * 16, grouped_rows(record, 16, signed=True)
        for start in range(0, 256, 16):
            for rise in itertools.accumulate(residuals[start : start + 16]):
                cells.append((cells[-16] + rise) % 2**16)
        return cells[16:]
    if codec == 2:
        values = dict(zip(valid, grouped_rows(record, (len(valid) + 15) // 16), strict=False))
        return [values.get(cell, 0) for cell in range(256)]
    last = record.uint(1)
    palette = record.packed(last + 1, width)
    if codec == 3:
        return [palette[index] for index in grouped_rows(record, 16)]
    # A cell with no index of its own repeats the one before it in a run, and the one above it among changes.
    starts, back = ([0, *record.take(record.uint(1))], 1) if codec == 4 else (row_list(record, repeats=False), 16)
    own, indexes = dict(zip(starts, record.packed(len(starts), last.bit_length()), strict=True)), [0] * 16
    for cell in range(256):
        indexes.append(own.get(cell, indexes[-back]))
    return [palette[index] for index in indexes[16:]]


class Level:
    def __init__(self, fields: Descriptor, above: int, shift: int) -> None:
        self.shift, self.fanout = shift, 4 ** (above - shift)
        self.branch, self.present, self.partial = Bitmap(fields), Bitmap(fields), Bitmap(fields)
        self.max, self.min = Dac(fields), Dac(fields)
        self.totals = [Dac(fields) for _ in range(3 if shift >= 4 and shift % 2 == 0 else 0)]


@dataclass
class Node:
    """A node that is present. It has a rank only if it is of that kind, and totals only if its level has."""

    row: int
    col: int
    shift: int
    min: int
    max: int
    branch_rank: int | None
    partial_rank: int | None
    totals: tuple[int, int, int] | None = None


def exceptions(section: bytes) -> Iterator[tuple[int, int, bytes, list[Position]]]:
    """The top, left, cell and set bits of each record."""
    for square, cell, *words in struct.iter_unpack("<Q8s16H", section):
        down, across = z_position(square % 256)
        top = 256 * (square >> 32) + 16 * down
        left = 256 * (square % 2**32 >> 8) + 16 * across
        yield top, left, cell, [(row, col) for row in range(16) for col in range(16) if words[row] >> col & 1]


class Raster:
    def __init__(self, fields: Descriptor) -> None:
        self.sections = fields.sections
        self.rows, self.cols, cell_type, *self.transform, self.scale, self.offset = fields.fields("QQB8d")
        self.bend = Bend(self.sections[BEND], self.rows, self.cols) if BEND in self.sections else None
        self.cell = struct.Struct("<" + CELL_FORMATS[cell_type])
        self.crs, self.label, self.palette = fields.text(), fields.text(), fields.blob()
        self.quantity = fields.quantity()
        self.axes = fields.axes()
        # Its calendar's code, its start and its end.
        self.period = Stream(fields.properties[PERIOD]).fields("Bqq") if PERIOD in fields.properties else None
        self.has_nodata, self.fill, self.coding, self.digits, is_paper = fields.fields("?8sBB?")
        count, low, high, first, second = fields.fields("QqqQQ")
        top = next(shift for shift in itertools.count(8, 2) if 2**shift >= max(self.rows, self.cols))
        if is_paper:
            shifts = [shift for shift in range(top, -1, -1) if shift % 2 == 0 or shift < top - 8 or shift == 1]
        else:
            shifts = [shift for shift in range(top, 3, -1) if shift % 2 == 0 or shift > 12]
        self.level_below = {above: Level(fields, above, shift) for above, shift in itertools.pairwise(shifts)}
        if is_paper:
            self.coded, self.codes, self.words = Bitmap(fields), Dac(fields), Dac(fields)
        self.classes: dict[float, str] = {}
        for _ in range(fields.uint(4) if CLASS_NAMES in self.sections else 0):
            value_format = CELL_FORMATS[fields.uint(1)]
            (value,) = Stream(fields.take(8)).fields(value_format)
            self.classes[value] = fields.text()
        self.odd_cells: dict[Position, bytes] = {}
        for _ in range(fields.uint(4) if ODD_CELLS in self.sections else 0):
            row, col, cell = fields.fields("II8s")
            self.odd_cells[row, col] = cell
        is_partial = count < 4**top
        ranks = 0 if is_partial or low != high else None, 0 if is_partial else None
        self.root = Node(0, 0, top, low, high, *ranks, (count, first, second)) if count else None

    def children(self, parent: Node) -> Iterator[Node]:
        level = self.level_below.get(parent.shift)
        if level is None or parent.branch_rank is None:
            return
        for child in range(level.fanout):
            i, j = (rank * level.fanout + child for rank in (parent.branch_rank, parent.partial_rank or 0))
            if parent.partial_rank is not None and not level.present[j]:
                continue
            high = parent.max - (level.max[i] if level.shift else self.cell_entry(level, parent.branch_rank, child))
            row, col = (step << level.shift for step in z_position(child))
            node = Node(parent.row + row, parent.col + col, level.shift, high, high, None, None)
            if level.shift and parent.partial_rank is not None and level.partial[j]:
                node.partial_rank = level.partial.rank(j)
            if level.shift and level.branch[i]:
                node.branch_rank = level.branch.rank(i)
                node.min = parent.min + level.min[node.branch_rank]
            if level.totals:
                count = 4**level.shift if node.partial_rank is None else level.totals[0][node.partial_rank]
                first, second = (0 if node.branch_rank is None else dac[node.branch_rank] for dac in level.totals[1:])
                node.totals = count, first, second
            yield node

    def cell_entry(self, level: Level, block: int, child: int) -> int:
        rank = self.coded.rank(block)
        return self.words[4 * self.codes[rank] + child] if self.coded[block] else level.max[4 * (block - rank) + child]

    def keys(self, node: Node | None) -> dict[Position, int]:
        """The key of each valid cell under a node."""
        if node is None:
            return {}
        if node.branch_rank is None:
            rows, cols = (range(start, start + 2**node.shift) for start in (node.row, node.col))
            return dict.fromkeys(itertools.product(rows, cols), node.max)
        if node.shift in self.level_below:
            return {at: key for child in self.children(node) for at, key in self.keys(child).items()}
        group, within = divmod(node.branch_rank, 16)
        start, *ends = Stream(self.sections[LEAF_INDEX], 40 * group).fields("Q16H")
        record = Stream(self.sections[LEAVES], start + [0, *ends][within])
        valid = list(range(256)) if node.partial_rank is None else row_list(record, repeats=True)
        offsets = [0] * 256
        for bits_left in range((node.max - node.min).bit_length(), 0, -16):
            width = min(bits_left, 16)
            values = plane(record, width, valid)
            offsets = [high << width | low % 2**width for high, low in zip(offsets, values, strict=True)]
        require(record.at == start + ends[within], "damaged: a leaf does not end with its record")
        return {(node.row + cell // 16, node.col + cell % 16): node.min + offsets[cell] for cell in valid}

    def undivided(self, key: int) -> float:
        """A key's cell, but for the division of a decimal."""
        key = -1 - key if self.scale < 0 else key
        if self.coding <= 1:
            return key + 2**63 if self.cell.format == "<Q" else key
        return math.copysign(Stream(abs(key).to_bytes(8, "little")).fields("f" if self.coding == 2 else "d")[0], key)

    def number(self, key: int) -> float:
        return float(self.undivided(key)) * (-1 if self.scale < 0 else 1)

    def cell_bytes(self, key: int) -> bytes:
        return self.cell.pack(self.undivided(key) / 10**self.digits if self.coding == 1 else self.undivided(key))

    def cells(self) -> bytes:
        """Every cell in row order, in the raster's own type, as the source had it."""
        known = {at: self.cell_bytes(key) for at, key in self.keys(self.root).items()}
        known |= self.odd_cells
        for top, left, cell, squares in exceptions(self.sections.get(GAPS, b"")):
            for (down, across), row, col in itertools.product(squares, range(16), range(16)):
                known.setdefault((top + 16 * down + row, left + 16 * across + col), cell)
        for top, left, cell, cells in exceptions(self.sections[EXCEPTIONS]):
            known |= {(top + row, left + col): cell for row, col in cells}
        positions = itertools.product(range(self.rows), range(self.cols))
        return b"".join(known.get(at, self.fill)[: self.cell.size] for at in positions)

    def is_exact(self, node: Node, count: int) -> bool:
        return node.min == node.max or (self.coding <= 1 and (node.max - node.min) ** 2 * count < 2**64)

    def moments(self, node: Node, totals: tuple[int, int, int]) -> tuple[int, float, float]:
        """The count, sum and scatter of a node's numbers."""
        count, first, second = totals
        if self.is_exact(node, count):
            return count, self.number(node.min) * count + first, float(count * second - first**2) / count
        total, scatter = struct.unpack("<2d", struct.pack("<2Q", first, second))
        return count, total, scatter
