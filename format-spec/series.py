"""Reads a series as series.md describes it."""

import itertools
import struct
from collections.abc import Iterator
from dataclasses import dataclass

from basics import CALENDARS, TIME_ZONE, Descriptor, Stream, require, unpacked
from bend import BEND, Bend

from raster import CELL_FORMATS, Position

LEAVES, NODES, RUNS, TIMES, LABELS, PERIODS = range(20, 26)
IN_SPACE, IN_TIME, HAS_MASKS, HAS_EXCEPTIONS = 16, 32, 64, 128
Totals = tuple[int, int, int, float, float]


def masks(record: Stream, cells: int, lanes: int) -> list[int]:
    found = [0]
    for differs in record.packed(cells, 1):
        found.append(record.uint(2 if lanes > 8 else 1) if differs else found[-1])
    return found[1:]


def plane(record: Stream, count: int, lanes: int, word_bytes: int, signed: bool) -> tuple[list[list[int]], list[int]]:
    """The vectors and their widths."""
    least = record.uint(1)
    group = 1 if lanes > 8 else 2 if lanes > 4 else 4 if lanes > 2 else 8
    groups = -(-count // group)
    codes = record.packed(groups, 4) if least else [0] * groups
    widths = [codes[index // group] and least + codes[index // group] - 1 for index in range(count)]
    require(max(widths) <= 8 * word_bytes, "damaged: a width is more than a word's")
    words = [record.take(word_bytes) for _ in range(-(-sum(widths) // (8 * word_bytes)) * lanes)]
    streams = [int.from_bytes(b"".join(words[lane::lanes]), "little") for lane in range(lanes)]
    vectors = []
    for start, width in zip(itertools.accumulate(widths, initial=0), widths, strict=False):
        bias = 2**width // 2 if signed else 0
        vectors.append([(stream >> start) % 2**width - bias for stream in streams])
    return vectors, widths


class Leaf:
    def __init__(self, data: bytes, rows: range, cols: range, lanes: int) -> None:
        self.positions = list(itertools.product(rows, cols))
        count = len(self.positions)
        record = Stream(data)
        self.form, self.decimals = record.fields("BB") if data else (0, 0)
        self.unit = record.varint() if data else 1
        origins = itertools.accumulate(record.signed_varint() if data else 0 for _ in range(lanes))
        self.origins = [(origin + 2**63) % 2**64 - 2**63 for origin in origins]
        self.valid = masks(record, count, lanes) if self.form & HAS_MASKS else [2**lanes - 1 if data else 0] * count
        self.offsets = self.decode(record, len(cols), lanes) if self.form % 16 else [[0] * lanes] * count
        exceptions = record.varint() if self.form & HAS_EXCEPTIONS else 0
        self.exceptions = [(record.varint(), masks(record, count, lanes)) for _ in range(exceptions)]
        require(record.at == len(data), "damaged: a leaf has bytes left over")

    def decode(self, record: Stream, width: int, lanes: int) -> list[list[int]]:
        count = len(self.positions)
        word_bytes = self.form % 16
        vectors, widths = plane(record, count, lanes, word_bytes, signed=self.form & (IN_SPACE | IN_TIME) != 0)
        if self.form & IN_TIME:
            lifts, _ = plane(record, -(-count // 16), 16, word_bytes, signed=True)
            for cell, vector in enumerate(vectors):
                vector[0] += lifts[cell // 16][cell % 16] << widths[cell] % (8 * word_bytes)
                vector[:] = itertools.accumulate(vector)
        if self.form & IN_SPACE:
            along_rows = [(cell, cell - 1) for cell in range(count) if cell % width]
            for cell, before in along_rows + [(cell, cell - width) for cell in range(width, count)]:
                vectors[cell] = [own + other for own, other in zip(vectors[cell], vectors[before], strict=True)]
        return [[offset % 2 ** (8 * word_bytes) for offset in vector] for vector in vectors]

    def keys(self, lane: int) -> dict[Position, int]:
        """Of the valid cells, in the leaf's own coding."""
        cells = zip(self.positions, self.valid, self.offsets, strict=True)
        return {at: self.origins[lane] + vector[lane] * self.unit for at, valid, vector in cells if valid >> lane & 1}


@dataclass
class Run:
    first_step: int
    first_number: int
    leaves_start: int
    nodes_start: int
    min: int
    max: int
    scale: float
    offset: float
    fill: bytes
    lanes: int
    cell_type: int
    coding: int
    digits: int
    has_nodata: bool

    @property
    def cell(self) -> struct.Struct:
        return struct.Struct("<" + CELL_FORMATS[self.cell_type])

    def cell_bytes(self, key: int, decimals: int = 0) -> bytes:
        """`decimals` is as in a leaf's record."""
        key = -1 - key if self.scale < 0 else key
        if decimals:
            return self.cell.pack(key / 10 ** (decimals - 1))
        if self.cell.format in ("<f", "<d"):
            return (abs(key) | (key < 0) << 8 * self.cell.size - 1).to_bytes(self.cell.size, "little")
        return self.cell.pack(key + 2**63 if self.cell.format == "<Q" else key)


class Series:
    def __init__(self, fields: Descriptor) -> None:
        self.sections = fields.sections
        self.rows, self.cols, self.cell_type, *self.transform, _, _ = fields.fields("QQB8d")
        self.bend = Bend(self.sections[BEND], self.rows, self.cols) if BEND in self.sections else None
        self.crs = fields.text()
        self.palette = fields.blob()
        fields.fields("?8s")
        self.classes: dict[float, str] = {}
        for _ in range(fields.uint(4)):
            value_format = CELL_FORMATS[fields.uint(1)]
            (value,) = Stream(fields.take(8)).fields(value_format)
            self.classes[value] = fields.text()
        _, self.steps, runs, _, _, has_times = fields.fields("BIIII?")
        self.calendar = CALENDARS[fields.uint(1)] if has_times else None
        self.runs = [Run(*Stream(self.sections[RUNS], 72 * run).fields("IIQQqqdd8sBBBB?")) for run in range(runs)]
        self.times = [time for (time,) in struct.iter_unpack("<q", self.sections[TIMES])]
        # Empty unless they are stored.
        self.periods = list(struct.iter_unpack("<qq", self.sections.get(PERIODS, b"")))
        (self.zone,) = Stream(fields.properties.get(TIME_ZONE, bytes(8))).fields("q")
        self.quantity = fields.quantity()
        self.axes = fields.axes()
        text = self.sections[LABELS][8 * self.steps :]
        ends = [unpacked(self.sections[LABELS], step, 64) for step in range(self.steps)]
        self.labels = [text[start:end].decode() for start, end in itertools.pairwise([0, *ends])]

    def squares(self, side: int, rows: range, cols: range) -> Iterator[tuple[range, range]]:
        for top, left in itertools.product(rows[::side], cols[::side]):
            yield range(top, min(top + side, self.rows)), range(left, min(left + side, self.cols))

    def leaves(self, run: Run) -> Iterator[tuple[Leaf, int, int]]:
        """Each with its entry's least and greatest key."""
        entries = Stream(self.sections[NODES], run.nodes_start)
        start = 0
        for parent in self.squares(64, range(self.rows), range(self.cols)):
            for rows, cols in self.squares(16, *parent):
                end, least, greatest = entries.fields("Qqq")
                data = Stream(self.sections[LEAVES], run.leaves_start + start).take(end - start)
                yield Leaf(data, rows, cols, run.lanes), least, greatest
                start = end

    def nodes(self, run: Run) -> Iterator[tuple[int, range, range, list[Totals]]]:
        """The side, rows, columns and totals of each node above the leaves."""
        leaves = -(-self.rows // 16) * -(-self.cols // 16)
        totals = Stream(self.sections[NODES], run.nodes_start + 24 * leaves)
        side = 64
        while max(self.rows, self.cols) > max(side // 4, 64):
            for rows, cols in self.squares(side, range(self.rows), range(self.cols)):
                yield side, rows, cols, [totals.fields("Qqqdd") for _ in range(run.lanes)]
            side *= 4

    def cells(self, run: Run) -> list[bytes]:
        """For each step, every cell in row order, in the run's own type, as the source had it."""
        known: list[dict[Position, bytes]] = [{} for _ in range(run.lanes)]
        for leaf, _, _ in self.leaves(run):
            for lane, step in enumerate(known):
                step |= {at: run.cell_bytes(key, leaf.decimals) for at, key in leaf.keys(lane).items()}
                for cell, replaced in leaf.exceptions:
                    places = (at for at, mask in zip(leaf.positions, replaced, strict=True) if mask >> lane & 1)
                    step |= dict.fromkeys(places, cell.to_bytes(8, "little"))
        positions = list(itertools.product(range(self.rows), range(self.cols)))
        return [b"".join(step.get(at, run.fill)[: run.cell.size] for at in positions) for step in known]
