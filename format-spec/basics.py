"""The fields and arrays that layers of every kind are made of."""

import struct
from typing import Any

PAGE = 4096
UNITS, LONG_NAME, STANDARD_NAME, PERIOD, TIME_ZONE, AXES = range(1, 7)
CALENDARS = ["standard", "proleptic_gregorian", "julian", "noleap", "all_leap", "360_day"]


def require(holds: bool, fault: str) -> None:
    if not holds:
        raise ValueError(fault)


def unpacked(data: bytes, index: int, width: int) -> int:
    start, skipped = divmod(index * width, 8)
    return int.from_bytes(data[start : start + 9], "little") >> skipped & (1 << width) - 1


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

    def signed_varint(self) -> int:
        code = self.varint()
        return -(code + 1) // 2 if code % 2 else code // 2

    def packed(self, count: int, width: int) -> list[int]:
        data = self.take((count * width + 7) // 8)
        return [unpacked(data, index, width) for index in range(count)]


class Descriptor(Stream):
    def __init__(self, data: bytes, sections: dict[int, bytes]) -> None:
        super().__init__(data)
        self.sections = sections
        self.properties: dict[int, bytes] = {}

    def quantity(self) -> list[str | None]:
        """The units, the long name and the standard name."""
        values = [self.properties.get(kind) for kind in (UNITS, LONG_NAME, STANDARD_NAME)]
        return [None if value is None else Stream(value).text() for value in values]

    def axes(self) -> dict[str, list[Any]]:
        """The places along each axis: numbers, names, or each time with the start and end of its period."""
        fields = Stream(self.properties.get(AXES, bytes(4)))
        axes: dict[str, list[Any]] = {}
        for _ in range(fields.uint(4)):
            name, kind = fields.text(), fields.uint(1)
            require(kind <= 2, "an axis of an unknown kind")
            if kind == 2:
                fields.fields("Bq")
            places = range(fields.uint(4))
            if kind == 1:
                axes[name] = [fields.text() for _ in places]
            else:
                axes[name] = [fields.fields("qqq") if kind == 2 else fields.fields("d")[0] for _ in places]
        return axes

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
