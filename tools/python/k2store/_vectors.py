"""GeoDataFrames, geometries and GeoJSON objects, as features that the engine reads in batches."""

import datetime
import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from ._values import crs_text
from .errors import InputError

_FIELD_TYPES = [
    (pa.types.is_boolean, "bool"),
    (pa.types.is_integer, "int"),
    (pa.types.is_floating, "float"),
    (pa.types.is_decimal, "float"),
    (pa.types.is_date, "date"),
    (pa.types.is_timestamp, "datetime"),
    (pa.types.is_binary, "bytes"),
    (pa.types.is_nested, "json"),
]


@dataclass
class Features:
    # Each is WKB, text or None. A GeoSeries is encoded only as it is read.
    geometries: Any
    # Names and types, and the values of each.
    fields: list[tuple[str, str]]
    columns: list[list[Any]]
    crs: str | None

    @property
    def count(self) -> int:
        return len(self.geometries)

    def read(self, first: int, count: int) -> tuple[list[bytes | str | None], list[list[Any]]]:
        rows = slice(first, first + count)
        every = self.geometries
        geometries = every.iloc[rows].to_wkb().tolist() if is_geopandas(every) else every[rows]
        return geometries, [column[rows] for column in self.columns]


@dataclass
class Points:
    """Arrays of coordinates."""

    x: Any
    y: Any

    @property
    def x_bytes(self) -> bytes:
        return np.asarray(self.x, float).tobytes()

    @property
    def y_bytes(self) -> bytes:
        return np.asarray(self.y, float).tobytes()


def is_geopandas(source: Any) -> bool:
    return hasattr(source, "iloc") and hasattr(source, "to_wkb")


def is_geojson(source: Any) -> bool:
    """Tells a GeoJSON object from a dict of names to layers."""
    parts = {"features", "geometry", "coordinates", "geometries"}
    return isinstance(source, Mapping) and isinstance(source.get("type"), str) and not parts.isdisjoint(source)


def features(name: str, source: Any, with_fields: bool) -> Features:
    table: dict[Any, Any] = {}
    if is_geopandas(source):
        geometries = source.geometry
        crs = crs_text(source.crs)
        if with_fields and source.ndim == 2:
            table = {key: column for key, column in source.items() if column.dtype.name != "geometry"}
    else:
        items = feature_list(name, source)
        geometries = [_encoded(name, fid, item["geometry"]) for fid, item in enumerate(items)]
        crs = (source.get("crs") or {}).get("properties", {}).get("name") if is_geojson(source) else None
        rows = [item.get("properties") or {} for item in items if with_fields]
        table = {key: [row.get(key) for row in rows] for key in dict.fromkeys(key for row in rows for key in row)}
    columns = [_column(values) for values in table.values()]
    fields = [(str(key), kind) for key, (kind, _) in zip(table, columns, strict=True)]
    return Features(geometries, fields, [values for _, values in columns], crs)


def feature_list(name: str, source: Any) -> list[Any]:
    """GeoJSON-like features, whose geometries are left as they came."""
    if isinstance(source, str) and source.lstrip().startswith("{"):
        try:
            source = json.loads(source)
        except ValueError as error:
            raise InputError(f"{name}: the text is not JSON ({error}); correct it") from None
    if hasattr(source, "__geo_interface__") and not hasattr(source, "wkb"):
        source = source.__geo_interface__
    if isinstance(source, Mapping) and "features" in source:
        source = source["features"]
    elif isinstance(source, str | bytes | Mapping) or hasattr(source, "wkb"):
        source = [source]
    # A plain DataFrame would give the names of its columns.
    if not isinstance(source, Iterable) or hasattr(source, "columns"):
        raise TypeError(f"{name}: {type(source).__name__} holds no features; give a path, a GeoDataFrame or geometries")
    return [_feature(item) for item in source]


def _feature(item: Any) -> Any:
    # A shapely geometry's WKB is far quicker to get than its mapping.
    plain = item if hasattr(type(item), "wkb") else getattr(item, "__geo_interface__", item)
    if isinstance(plain, Mapping) and "geometry" in plain:
        return plain
    return {"type": "Feature", "properties": {}, "geometry": plain}


def _encoded(name: str, fid: int, geometry: Any) -> bytes | str | None:
    if geometry is None or isinstance(geometry, bytes | str):
        return geometry
    if hasattr(type(geometry), "wkb"):
        return bytes(geometry.wkb)
    mapping = getattr(geometry, "__geo_interface__", geometry)
    if not isinstance(mapping, Mapping):
        raise InputError(f"{name}: feature {fid} is {geometry!r:.60}; give a geometry, GeoJSON, WKT or WKB")
    return _json(mapping)


def _json(value: Any) -> str:
    def plain(part: Any) -> Any:
        if isinstance(part, np.ndarray | np.generic):
            return part.tolist()
        return dict(part) if isinstance(part, Mapping) else str(part)

    return json.dumps(value, default=plain)


def _column(values: Sequence[Any]) -> tuple[str, list[Any]]:
    """The field's type and its values. Those of mixed types, and integers past 64 bits, become text."""
    try:
        array = pa.array(values, from_pandas=True)
        array = array.dictionary_decode() if pa.types.is_dictionary(array.type) else array
        kind = next((kind for is_kind, kind in _FIELD_TYPES if is_kind(array.type)), "text")
        items = array.cast(pa.int64()).to_pylist() if kind == "int" else array.to_pylist()
    except (pa.ArrowException, OverflowError):
        kind, items = "text", with_nulls(values)
    if kind == "json":
        # Arrow would give every object the keys of all the others.
        return kind, [None if item is None else _json(item) for item in with_nulls(values)]
    if kind in ("text", "date", "datetime"):
        return kind, [_text(item) for item in items]
    return kind, items


def with_nulls(values: Any) -> list[Any]:
    if hasattr(values, "isna"):
        return [None if is_null else value for value, is_null in zip(values, values.isna(), strict=True)]
    return list(values)


def _text(item: Any) -> str | None:
    if item is None:
        return None
    return item.isoformat() if isinstance(item, datetime.date) else str(item)
