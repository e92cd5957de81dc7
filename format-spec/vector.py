"""Reads vector layers of both forms as vector.md describes them."""

import contextlib
import re
import struct
from abc import ABC, abstractmethod
from decimal import Decimal
from typing import Any

from basics import PAGE, Descriptor, Stream, require, unpacked

RTREE, FEATURE_INDEX, GEOMETRY, ATTRIBUTES, NODES, LOCATIONS, SHAPES, COLUMNS = range(8, 16)
Vertex = list[float]
# The grouping, and each path's role and vertices.
Shape = tuple[int, list[tuple[int, list[Vertex]]]]
# A box, a fid, and the number of the child if there is one.
Entry = tuple[tuple[float, ...], int, int | None]


def conformed(value: object, field_type: int) -> object:
    if field_type == 1 and isinstance(value, str) and re.fullmatch(r"[-+]?[0-9]+", value.strip()):
        return int(value) if -(2**63) <= int(value) < 2**63 else value
    if field_type == 2 and (type(value) is int or (isinstance(value, str) and value.isascii() and "_" not in value)):
        with contextlib.suppress(ValueError):
            return float(value)
    if field_type in (3, 6) and isinstance(value, float):
        return f"{Decimal(repr(value)).normalize():f}".replace("Infinity", "inf")
    return str(value).lower() if field_type in (3, 6) and isinstance(value, int) else value


def tagged(tag: int, payload: bytes) -> object:
    require(tag <= 6, "damaged: an unknown tag")
    if tag <= 2:
        return (None, False, True)[tag]
    if tag == 3:
        return Stream(payload).signed_varint()
    if tag == 4:
        return Stream(payload).fields("d")[0]
    return payload.decode() if tag == 5 else payload


class Vector(ABC):
    length: int
    bounds: list[float]
    # From the root down.
    level_sizes: list[int]
    fields: list[tuple[str, int]]

    @abstractmethod
    def entries(self, number: int) -> list[Entry]: ...

    @abstractmethod
    def shape(self, fid: int) -> Shape | None: ...

    @abstractmethod
    def values(self, fid: int) -> list[object]: ...

    def geometry(self, fid: int) -> dict[str, Any] | None:
        """As GeoJSON has it."""
        shape = self.shape(fid)
        if shape is None:
            return None
        grouping, paths = shape
        parts: list[dict[str, Any]] = []
        for role, path in paths:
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
        values = zip(self.fields, self.values(fid), strict=True)
        return {name: conformed(value, field_type) for (name, field_type), value in values}


class PlainVector(Vector):
    def __init__(self, fields: Descriptor) -> None:
        self.sections = fields.sections
        self.length, *self.bounds = fields.fields("Q4d")
        self.level_sizes = [fields.uint(4) for _ in range(fields.uint(4))]
        self.fields = [(fields.text(), fields.uint(1)) for _ in range(fields.uint(4))]
        self.index: tuple[int, ...] = Stream(self.sections[FEATURE_INDEX]).fields(f"{2 * self.length + 1}Q")

    def entries(self, number: int) -> list[Entry]:
        node = Stream(self.sections[RTREE], number // 7 * PAGE + number % 7 * 584)
        sides, fids, (first_child, count, height) = node.fields("64d"), node.fields("16I"), node.fields("IHH")
        return [(sides[entry::16], fids[entry], first_child + entry if height else None) for entry in range(count)]

    def shape(self, fid: int) -> Shape | None:
        if self.index[fid] == 2**64 - 1:
            return None
        record = Stream(self.sections[GEOMETRY], self.index[fid])
        count, grouping = divmod(record.fields("II")[0], 4)
        paths = [divmod(path, 4) for path in record.fields(f"{count}I")]
        return grouping, [(role, [list(record.fields("dd")) for _ in range(vertices)]) for vertices, role in paths]

    def values(self, fid: int) -> list[object]:
        start, end = self.index[self.length + fid : self.length + fid + 2]
        record = Stream(self.sections[ATTRIBUTES][start:end])
        values: list[object] = []
        for _ in self.fields:
            tag = record.uint(1) if record.at < end - start else 0
            if tag == 3:
                values.append(record.signed_varint())
            else:
                values.append(tagged(tag, record.take(record.varint() if tag >= 5 else 8 * (tag == 4))))
        return values


def wrapped(key: int) -> int:
    return (key + 2**63) % 2**64 - 2**63


def number_of(key: int, coding: int) -> float:
    require(coding < 80, "damaged: an unknown coding")
    key = wrapped(key)
    if coding >= 64:
        return float(key / 10 ** (coding - 64))
    bits = key << coding if key >= 0 else 2**63 | (-1 - key) << coding
    return float(struct.unpack("<d", struct.pack("<Q", bits))[0])


def record_of(section: bytes, count: int, index: int) -> bytes:
    """One of the `count` records of a section that ends with their table."""
    start, end = Stream(section, len(section) - 8 * (count + 1) + 8 * index).fields("QQ")
    return section[start:end]


def column_value(column: Stream, row: int, rows: int) -> object:
    if not column.data:
        return None
    form, nulls = column.fields("BQ")
    require(form <= 2, "damaged: an unknown form of column")
    if nulls >> row & 1:
        return None
    if form > 0:
        coding, width, base = column.fields("BBq")
        key = base + column.packed(rows, width)[row]
        return wrapped(key) if form == 1 else number_of(key, coding)
    count, width, prefix_length = column.fields("BBB")
    code = row if count == rows else column.packed(rows, (count - 1).bit_length())[row]
    ends = [0, *column.packed(count, width)]
    value = column.take(prefix_length) + column.take(ends[-1])[ends[code] : ends[code + 1]]
    return tagged(value[0], value[1:])


class CompactVector(Vector):
    def __init__(self, fields: Descriptor) -> None:
        self.sections = fields.sections
        self.length, *self.bounds, self.placed, self.location_width = fields.fields("Q4dQB")
        self.fields = [(fields.text(), fields.uint(1)) for _ in range(fields.uint(4))]
        self.level_sizes = [(self.placed + 15) // 16] if self.placed else []
        while self.level_sizes and self.level_sizes[0] > 1:
            self.level_sizes.insert(0, (self.level_sizes[0] + 15) // 16)

    def entries(self, number: int) -> list[Entry]:
        level = 0
        while number >= sum(self.level_sizes[: level + 1]):
            level += 1
        within = number - sum(self.level_sizes[:level])
        lower_levels = self.level_sizes[level + 1 :]
        node = Stream(record_of(self.sections[NODES], sum(self.level_sizes), sum(lower_levels) + within))
        axes = [node.fields("qBBB"), node.fields("qBBB")]
        fid_bytes = node.uint(1)
        lows, highs = [], []
        for base, coding, offset_bytes, length_bytes in axes:
            keys = [base + offset for offset in node.packed(16, 8 * offset_bytes)]
            lengths = node.packed(16, 8 * length_bytes)
            lows.append([number_of(key, coding) for key in keys])
            highs.append([number_of(key + length, coding) for key, length in zip(keys, lengths, strict=True)])
        fids = node.packed(16, 8 * fid_bytes)
        count = min(16, (lower_levels[0] if lower_levels else self.placed) - 16 * within)
        first_child = sum(self.level_sizes[: level + 1]) + 16 * within
        return [
            (tuple(side[entry] for side in lows + highs), fids[entry], first_child + entry if lower_levels else None)
            for entry in range(count)
        ]

    def shape(self, fid: int) -> Shape | None:
        location = unpacked(self.sections[LOCATIONS], fid, self.location_width)
        if location == 0:
            return None
        if location <= self.placed:
            leaf, entry = divmod(location - 1, 16)
            box, _, _ = self.entries(sum(self.level_sizes[:-1]) + leaf)[entry]
            return 0, [(0, [list(box[:2])])]
        front = Stream(self.sections[SHAPES], location - self.placed - 1)
        record = Stream(front.take(front.varint()))
        count, grouping = divmod(record.varint(), 4)
        paths = [divmod(record.varint(), 4) for _ in range(count)]
        vertices = iter(self.vertices(record, sum(length for length, _ in paths)))
        require(record.at == len(record.data), "damaged: a geometry does not end with its record")
        return grouping, [(role, [next(vertices) for _ in range(length)]) for length, role in paths]

    @staticmethod
    def vertices(record: Stream, count: int) -> list[Vertex]:
        x_coding, x = record.uint(1), record.signed_varint()
        y_coding, y = record.uint(1), record.signed_varint()
        keys = [(x, y)]
        while len(keys) < count:
            x_width, y_width = record.fields("BB")
            steps = min(64, count - len(keys))
            bits = record.uint((steps * (x_width + y_width) + 7) // 8)
            for _ in range(steps):
                x += signed(bits, x_width)
                y += signed(bits >> x_width, y_width)
                bits >>= x_width + y_width
                keys.append((x, y))
        return [[number_of(x, x_coding), number_of(y, y_coding)] for x, y in keys]

    def values(self, fid: int) -> list[object]:
        block, row = divmod(fid, 64)
        rows = min(64, self.length - 64 * block)
        width = len(self.fields)
        count = (self.length + 63) // 64 * width
        columns = (record_of(self.sections[COLUMNS], count, block * width + field) for field in range(width))
        return [column_value(Stream(column), row, rows) for column in columns]


def signed(bits: int, width: int) -> int:
    """The lowest `width` bits, in two's complement."""
    sign = 1 << width - 1
    return (bits % (2 * sign) ^ sign) - sign
