"""Reads a k2store file as the pages beside it describe. It is made to be read, and is not fast."""

import re
import zlib
from pathlib import Path

from basics import PAGE, Descriptor, Stream, require

from raster import Raster
from series import Series
from vector import CompactVector, PlainVector, Vector

LAYER_KINDS = {1, 2, 3, 4}
SECTION_KINDS = {*range(1, 16), *range(20, 26), *range(30, 34)}
PROPERTY_KINDS = {*range(1, 9)}
PANEL = 8


def check_pages(data: bytes, table: int, stamp: int) -> None:
    for number in range(len(data) // PAGE):
        page = data[number * PAGE : (number + 1) * PAGE]
        if 0 < number < table:
            table_page, entry = divmod(number - 1, 1023)
            covered, expected = page, Stream(data, (table + table_page) * PAGE + 4 * entry).uint(4)
        else:
            covered, expected = page[:-4], Stream(page, PAGE - 4).uint(4) ^ (stamp if number else 0)
        require(zlib.crc32(covered) == expected, f"damaged: page {number}")


def wholes(layers: list[tuple[str, int, Descriptor]]) -> dict[str, list[str]]:
    """The names of the panels of each raster or series that has some, in order."""
    panels = [(Stream(own.properties[PANEL]).uint(4), name) for name, _, own in layers if PANEL in own.properties]
    found: dict[str, list[str]] = {}
    for number, name in sorted(panels):
        if parts := re.fullmatch(rf"(.*)@{number}(\.[^@]*)?", name):
            found.setdefault(parts[1] + (parts[2] or ""), []).append(name)
    return found


class Store:
    """Raises ValueError for a file that is no store, is too new or fails a checksum."""

    def __init__(self, path: Path) -> None:
        data = path.read_bytes()
        require(data.startswith(b"K2STORE\0"), "not a store")
        version, page, length, start, directory_length, table, checksum, stamp = Stream(data, 8).fields("IIQQQQII")
        require(version <= 3, f"too new: version {version}")
        require(version > 0 and (page, length) == (PAGE, len(data)), "damaged: the header")
        check_pages(data, table // PAGE, stamp)
        directory = Stream(data[start : start + directory_length])
        require(zlib.crc32(directory.data) == checksum, "damaged: the directory")
        self.version = version
        self.crs, self.surface = directory.text() or None, directory.fields("Bdd")
        layers = []
        for _ in range(directory.uint(4)):
            name, kind, descriptor, sections = directory.text(), directory.uint(4), directory.blob(), {}
            require(kind in LAYER_KINDS, f"too new: a layer of kind {kind}")
            for _ in range(directory.uint(4)):
                section, flags, offset, size = directory.fields("IIQQ")
                require(section in SECTION_KINDS or flags & 1, f"too new: a section of kind {section}")
                sections[section] = data[offset : offset + size]
            layers.append((name, kind, Descriptor(descriptor, sections)))
        # The CRS and the surface of each layer that is not in the store's.
        self.own_crs = {}
        for _ in range(directory.uint(4) if version >= 2 else 0):
            name = layers[directory.uint(4)][0]
            self.own_crs[name] = directory.text(), directory.fields("Bdd")
        for _, _, fields in layers if version >= 3 else []:
            for _ in range(directory.uint(4)):
                kind, flags = directory.fields("II")
                require(kind in PROPERTY_KINDS or flags & 1, f"too new: a property of kind {kind}")
                fields.properties[kind] = directory.blob()
        self.mixed = wholes(layers)
        self.rasters = {name: Raster(fields) for name, kind, fields in layers if kind == 1}
        self.series = {name: Series(fields) for name, kind, fields in layers if kind == 4}
        self.vectors: dict[str, Vector] = {
            name: PlainVector(fields) if kind == 2 else CompactVector(fields)
            for name, kind, fields in layers
            if kind in (2, 3)
        }
