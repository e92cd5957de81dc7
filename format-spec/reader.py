"""Reads a k2store file as the pages beside it describe. It is made to be read, and is not fast."""

import contextlib
import itertools
import math
import re
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from typing import Any

PAGE = 4096
LEAF_INDEX, LEAVES, EXCEPTIONS, RTREE, FEATURE_INDEX, GEOMETRY, ATTRIBUTES = range(5, 12)
Position = tuple[int, int]


def require(holds: bool, fault: str) -> None:
    if not holds:
        raise ValueError(fault)


def unpacked(data: bytes, index: int, width: int) -> int:
    start, skipped = divmod(index * width, 8)
    return int.from_bytes(data[start : start + 9], "little") >> skipped & (1 << width) - 1


def z_position(index: int) -> Position:
    row, col = (sum((index >> 2 * bit + odd & 1) << bit for bit in range(4)) for odd in (1, 0))
    return row, col


class Stream:
    """Takes fields from the front of some bytes."""

    def __init__(self, data: bytes, at: int = 0) -> None:
        self.data, self.at = data, at

    def take(self, length: int) -> bytes:
        self.at += length
        require(self.at <= len(self.data), "damaged: a field passes the end of its bytes")
        return self.data[self.at - length : self.at]

    def fields(self, layout: str) -> tuple[Any, ...]:
        return struct.unpack("<" + layout, self.take(struct.calcsize("<" + layout)))

    def uint(self, size: int) -> int:
        return int.from_bytes(self.take(size), "little")

    def blob(self) -> bytes:
        return self.take(self.uint(8))

    def text(self) -> str:
        return self.blob().decode()

    def varint(self) -> int:
        byte = self.uint(1)
        return byte if byte < 128 else byte - 128 + (self.varint() << 7)

    def packed(self, count: int, width: int) -> list[int]:
        data = self.take((count * width + 7) // 8)
        return [unpacked(data, index, width) for index in range(count)]


class Descriptor(Stream):
    def __init__(self, data: bytes, sections: dict[int, bytes]) -> None:
        super().__init__(data)
        self.sections = sections

    def place(self) -> bytes:
        kind, offset, length = self.fields("IQQ")
        return Stream(self.sections[kind], offset).take(length)


class Bitmap:
    def __init__(self, fields: Descriptor) -> None:
        self.length, self.bits, self.directory = fields.uint(8), fields.place(), fields.place()

    def __getitem__(self, index: int) -> bool:
        return unpacked(self.bits, index, 1) == 1

    def rank(self, index: int) -> int:
        before, *within = Stream(self.directory, index // 2048 * 16).fields("Q4H")
        block = Stream(self.bits, index // 512 * 64).uint(64)
        return int(before + within[index // 512 % 4]) + (block % (1 << index % 512)).bit_count()


class Dac:
    def __init__(self, fields: Descriptor) -> None:
        self.length, count = fields.fields("QB")
        self.tiers = [(fields.uint(1), fields.place(), Bitmap(fields) if n < count - 1 else None) for n in range(count)]

    def __getitem__(self, index: int) -> int:
        value = shift = 0
        for width, chunks, continues in self.tiers:
            value |= unpacked(chunks, index, width) << shift
            if continues is None or not continues[index]:
                break
            index, shift = continues.rank(index), shift + width
        return value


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


class Raster:
    def __init__(self, fields: Descriptor) -> None:
        self.sections = fields.sections
        self.rows, self.cols, cell_type, *self.transform, self.scale, self.offset = fields.fields("QQB8d")
        self.cell = struct.Struct("<" + "BbHhIiQqfd"[cell_type])
        self.crs, self.label, self.palette = fields.text(), fields.text(), fields.blob()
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
        for square, cell, *words in struct.iter_unpack("<Q8s16H", self.sections[EXCEPTIONS]):
            down, across = z_position(square % 256)
            top, left = 256 * (square >> 32) + 16 * down, 256 * (square % 2**32 >> 8) + 16 * across
            known |= {(top + row, left + col): cell for row in range(16) for col in range(16) if words[row] >> col & 1}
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


def conformed(value: object, field_type: int) -> object:
    if field_type == 1 and isinstance(value, str) and re.fullmatch(r"[-+]?[0-9]+", value.strip()):
        return int(value) if -(2**63) <= int(value) < 2**63 else value
    if field_type == 2 and (type(value) is int or (isinstance(value, str) and value.isascii() and "_" not in value)):
        with contextlib.suppress(ValueError):
            return float(value)
    if field_type in (3, 6) and isinstance(value, float):
        return f"{Decimal(repr(value)).normalize():f}".replace("Infinity", "inf")
    return str(value).lower() if field_type in (3, 6) and isinstance(value, int) else value


class Vector:
    def __init__(self, fields: Descriptor) -> None:
        self.sections = fields.sections
        self.length, *self.bounds = fields.fields("Q4d")
        self.level_sizes = [fields.uint(4) for _ in range(fields.uint(4))]
        self.fields = [(fields.text(), fields.uint(1)) for _ in range(fields.uint(4))]
        self.index: tuple[int, ...] = Stream(self.sections[FEATURE_INDEX]).fields(f"{2 * self.length + 1}Q")

    def entries(self, number: int) -> list[tuple[tuple[float, ...], int, int | None]]:
        """The box, fid and child of each entry of an R-tree node."""
        node = Stream(self.sections[RTREE], number // 7 * PAGE + number % 7 * 584)
        sides, fids, (first_child, count, height) = node.fields("64d"), node.fields("16I"), node.fields("IHH")
        return [(sides[entry::16], fids[entry], first_child + entry if height else None) for entry in range(count)]

    def geometry(self, fid: int) -> dict[str, Any] | None:
        """As GeoJSON has it."""
        if self.index[fid] == 2**64 - 1:
            return None
        record, parts = Stream(self.sections[GEOMETRY], self.index[fid]), list[dict[str, Any]]()
        paths, grouping = divmod(record.fields("II")[0], 4)
        for vertices, role in (divmod(path, 4) for path in record.fields(f"{paths}I")):
            path = [list(record.fields("dd")) for _ in range(vertices)]
            if role == 0:
                parts += [{"type": "Point", "coordinates": point} for point in path]
            elif role == 1:
                parts.append({"type": "LineString", "coordinates": path})
            elif role == 2:
                parts.append({"type": "Polygon", "coordinates": [path]})
            else:
                parts[-1]["coordinates"].append(path)
        if grouping == 0 and len(parts) == 1:
            return parts[0]
        if grouping == 2 or len({part["type"] for part in parts}) > 1:
            return {"type": "GeometryCollection", "geometries": parts}
        return {"type": "Multi" + parts[0]["type"], "coordinates": [part["coordinates"] for part in parts]}

    def attributes(self, fid: int) -> dict[str, object]:
        start, end = self.index[self.length + fid : self.length + fid + 2]
        record = Stream(self.sections[ATTRIBUTES][start:end])

        def value() -> object:
            tag = record.uint(1) if record.at < end - start else 0
            require(tag <= 6, "damaged: an unknown tag")
            if tag <= 2:
                return (None, False, True)[tag]
            if tag == 4:
                return record.fields("d")[0]
            number = record.varint()
            if tag == 3:
                return -(number + 1) // 2 if number % 2 else number // 2
            return record.take(number).decode() if tag == 5 else record.take(number)

        return {name: conformed(value(), field_type) for name, field_type in self.fields}


def check_pages(data: bytes, table: int, stamp: int) -> None:
    for number in range(len(data) // PAGE):
        page = data[number * PAGE : (number + 1) * PAGE]
        if 0 < number < table:
            table_page, entry = divmod(number - 1, 1023)
            covered, expected = page, Stream(data, (table + table_page) * PAGE + 4 * entry).uint(4)
        else:
            covered, expected = page[:-4], Stream(page, PAGE - 4).uint(4) ^ (stamp if number else 0)
        require(zlib.crc32(covered) == expected, f"damaged: page {number}")


class Store:
    """Raises ValueError for a file that is no store, is too new or fails a checksum."""

    def __init__(self, path: Path) -> None:
        data = path.read_bytes()
        require(data.startswith(b"K2STORE\0"), "not a store")
        version, page, length, start, directory_length, table, checksum, stamp = Stream(data, 8).fields("IIQQQQII")
        require(version <= 1, f"too new: version {version}")
        require((version, page, length) == (1, PAGE, len(data)), "damaged: the header")
        check_pages(data, table // PAGE, stamp)
        directory = Stream(data[start : start + directory_length])
        require(zlib.crc32(directory.data) == checksum, "damaged: the directory")
        self.crs, self.surface = directory.text() or None, directory.fields("Bdd")
        layers = []
        for _ in range(directory.uint(4)):
            name, kind, descriptor, sections = directory.text(), directory.uint(4), directory.blob(), {}
            require(kind in (1, 2), f"too new: a layer of kind {kind}")
            for _ in range(directory.uint(4)):
                section, flags, offset, size = directory.fields("IIQQ")
                require(1 <= section <= 11 or flags & 1, f"too new: a section of kind {section}")
                sections[section] = data[offset : offset + size]
            layers.append((name, kind, Descriptor(descriptor, sections)))
        self.rasters = {name: Raster(fields) for name, kind, fields in layers if kind == 1}
        self.vectors = {name: Vector(fields) for name, kind, fields in layers if kind == 2}
