"""Rewrites the tables beside this script from the database that ships with pyproj.

The facts are those of the EPSG Geodetic Parameter Dataset (owned by IOGP, https://epsg.org) and of Esri's
projection engine database (Apache 2.0). Esri's codes all lie above EPSG's, so the two share one column.
"""

import math
import re
import sqlite3
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import pyproj
from pyproj.crs import Ellipsoid, PrimeMeridian  # type: ignore[attr-defined]
from pyproj.transformer import TransformerGroup

Row = tuple[object, ...]

DATABASE = sqlite3.connect(Path(pyproj.datadir.get_data_dir()) / "proj.db")
WANTED = "typeof(code) = 'integer' and auth_name = iif(code < 32767, 'EPSG', 'ESRI')"
# Keys of a PROJ string that the other columns hold.
NOT_PROJECTION = {"datum", "ellps", "a", "b", "rf", "R", "pm", "towgs84", "units", "to_meter", "vunits", "axis"}
NOT_PROJECTION |= {"no_defs", "type", "wktext", "nadgrids"}
RENAMED = {"Popular Visualisation Pseudo Mercator": "webmerc", "Lambert Conic Conformal (2SP Belgium)": "lcc_belgium"}
HELMERT_STEPS = {
    "pipeline",
    "noop",
    "axisswap",
    "unitconvert",
    "push",
    "pop",
    "cart",
    "longlat",
    "helmert",
    "molobadekas",
}
ARC_SECOND = math.radians(1 / 3600)


def query(sql: str, *values: object) -> list[Any]:
    return DATABASE.execute(sql, values).fetchall()


def write(name: str, columns: str, rows: Iterable[Row]) -> None:
    version = dict(query("select key, value from metadata"))
    lines = [f"# Made by generate.py from EPSG {version['EPSG.VERSION']} (IOGP) and {version['ESRI.VERSION']} (Esri)."]
    lines.append(f"# {columns}")
    lines += ["\t".join(f"{cell:.15g}" if isinstance(cell, float) else str(cell) for cell in row) for row in rows]
    Path(__file__).with_name(name).write_text("\n".join(lines) + "\n", encoding="utf-8")


def ellipsoids() -> Iterator[Row]:
    for authority, code in query(f"select auth_name, code from ellipsoid where {WANTED}"):
        ellipsoid = Ellipsoid.from_authority(authority, code)
        yield code, ellipsoid.semi_major_metre, ellipsoid.inverse_flattening
    for key, shape in pyproj.get_ellps_map().items():
        a, b = float(shape["a"]), float(shape.get("b", shape["a"]))
        yield key, a, shape.get("rf", a / (a - b) if a != b else 0)


def degrees(meridian: Any) -> float:
    return math.degrees(meridian.longitude * meridian.unit_conversion_factor)


def meridians() -> Iterator[Row]:
    for (code,) in query("select code from prime_meridian where auth_name = 'EPSG'"):
        meridian = PrimeMeridian.from_epsg(code)
        yield code, meridian.name, degrees(meridian)


def units() -> Iterator[Row]:
    sql = """select code, name, type, conv_factor, proj_short_name from unit_of_measure
             where auth_name in ('EPSG', 'PROJ') and type in ('length', 'angle') and conv_factor is not null"""
    for code, name, kind, size, short in query(sql):
        yield code, short or "", kind, name, math.degrees(size) if kind == "angle" else size


def helmert(pipeline: str, has_own_meridian: bool) -> list[float] | None:
    """The steps of a pipeline as one position-vector shift, which is their sum as all are small."""
    total = [0.0] * 7
    for step in pipeline.replace("+", "").split("step"):
        keys = dict(word.partition("=")[::2] for word in step.split())
        if keys.get("proj") not in HELMERT_STEPS:
            return None
        sign = -1 if "inv" in keys else 1
        if "pm" in keys and not has_own_meridian:  # A turn about the axis that is part of the shift.
            total[5] -= sign * float(keys["pm"]) * 3600
        if keys["proj"] in ("helmert", "molobadekas"):
            x, y, z, rx, ry, rz, s = (float(keys.get(key, 0)) for key in ("x", "y", "z", "rx", "ry", "rz", "s"))
            px, py, pz = (float(keys.get(key, 0)) for key in ("px", "py", "pz"))
            if keys.get("convention") == "coordinate_frame":
                rx, ry, rz = -rx, -ry, -rz
            x -= s * 1e-6 * px + (ry * pz - rz * py) * ARC_SECOND
            y -= s * 1e-6 * py + (rz * px - rx * pz) * ARC_SECOND
            z -= s * 1e-6 * pz + (rx * py - ry * px) * ARC_SECOND
            total = [so_far + sign * term for so_far, term in zip(total, (x, y, z, rx, ry, rz, s), strict=True)]
    return total


def without_offset(pipeline: str) -> tuple[str, list[float]]:
    """A pipeline without the step that adds arc-seconds to longitude and latitude, and those two numbers."""
    step = re.search(r"step proj=geogoffset dlat=(\S+) dlon=(\S+) ", pipeline)
    return (pipeline.replace(step[0], ""), [float(step[2]), float(step[1])]) if step else (pipeline, [])


def transformers(crs: pyproj.CRS) -> list[pyproj.Transformer]:
    try:
        if listed := TransformerGroup(crs, 4326, allow_ballpark=False).transformers:
            return listed
    except IndexError:  # pyproj's way of saying that the best shift has a method which PROJ lacks
        pass
    # Where every direct shift needs a grid, PROJ goes by way of a third datum, which the group does not list.
    try:
        return [pyproj.Transformer.from_crs(crs, 4326, allow_ballpark=False)]
    except pyproj.exceptions.ProjError:
        return []


def shifts(datum: int, crs: pyproj.CRS) -> Iterator[Row]:
    """The shifts to WGS 84 that need no grid, in the order in which PROJ prefers them."""
    if crs.ellipsoid is None or abs(crs.ellipsoid.semi_major_metre - 6378137) > 20000:
        return
    found = []
    for transformer in transformers(crs):
        area = transformer.area_of_use
        pipeline, offset = without_offset(transformer.definition)
        terms = helmert(pipeline, degrees(crs.prime_meridian) != 0)
        if area and terms:
            accuracy = transformer.accuracy if transformer.accuracy >= 0 else 999
            height = math.sin(math.radians(area.north)) - math.sin(math.radians(area.south))
            rank = ("- offshore" in area.name, accuracy, ((area.east - area.west) % 360 or 360) * height)
            row = (datum, accuracy, *area.bounds, *(round(term, 6) + 0.0 for term in terms), *offset)
            found.append((rank, row, bool(offset)))
    found.sort(key=lambda entry: entry[0])
    # Offsets are the coarser method, and serve only the datums that have no other.
    plain = [row for _, row, has_offset in found if not has_offset]
    yield from dict.fromkeys(plain or [row for _, row, _ in found])


def aliases(table: str, code: int) -> list[str]:
    return [name for (name,) in query("select alt_name from alias_name where table_name = ? and code = ?", table, code)]


def write_datums() -> dict[int, int]:
    """Returns the code under which each datum was written, which is EPSG's where Esri has a copy of it."""
    rows: list[Row] = []
    all_shifts: list[Row] = []
    written: dict[int, int] = {}
    by_alias: dict[tuple[str, float], int] = {}
    sql = f"select code, name, ellipsoid_code from geodetic_datum where {WANTED} order by auth_name, deprecated, code"
    for code, name, ellipsoid in query(sql):
        users = query(
            f"""select auth_name, code, name from geodetic_crs where {WANTED} and datum_code = ?
                and type like 'geographic%' order by deprecated, type, code != ? - 2000, code""",
            code,
            code,
        )
        if not users:
            continue
        authority, geographic, geographic_name = users[0]
        crs = pyproj.CRS.from_authority(authority, geographic)
        meridian = degrees(crs.prime_meridian)
        written[code] = by_alias.get((name, meridian), code) if authority == "ESRI" else code
        if written[code] == code:
            names = [name, geographic_name, *aliases("geodetic_datum", code), *aliases("geodetic_crs", geographic)]
            by_alias = {(alias, meridian): code for alias in names} | by_alias
            rows.append((code, geographic, ellipsoid, meridian, "|".join(dict.fromkeys(names))))
            all_shifts += shifts(code, crs)
    write("datums.tsv", "code, geographic CRS, ellipsoid, prime meridian, names", rows)
    columns = "datum, accuracy, west, south, east, north, the seven terms of +towgs84, any arc-seconds east and north"
    write("shifts.tsv", columns, all_shifts)
    return written


def projection(crs: Any) -> str:
    """A projected CRS's method and parameters as a PROJ string."""
    method = crs.coordinate_operation.method_name
    try:
        words = crs.to_proj4().replace("+", "").split()
    except pyproj.exceptions.CRSError:
        return "proj=" + re.sub(r"\W+", "_", method).strip("_")
    kept = [word for word in words if word.partition("=")[0] not in NOT_PROJECTION and not re.match(r"[xy]_0=0$", word)]
    if method in RENAMED:
        kept[0] = f"proj={RENAMED[method]}"
    return " ".join(kept)


def write_systems(datums: dict[int, int]) -> None:
    rows: list[Row] = []
    projections: dict[int, str] = {}
    geographic = query(f"select code, datum_code from geodetic_crs where {WANTED} and type like 'geographic%'")
    datum_of = {code: datums[datum] for code, datum in geographic if datum in datums}
    for table, base, order in (("geodetic_crs", "code", "type, code"), ("projected_crs", "geodetic_crs_code", "code")):
        sql = f"select auth_name, code, {base} from {table} where {WANTED} order by deprecated, {order}"
        for authority, code, base_code in query(sql):
            if base_code not in datum_of:
                continue
            crs: Any = pyproj.CRS.from_authority(authority, code)
            unit = crs.axis_info[0].unit_conversion_factor
            axes = "".join(axis.direction[0] for axis in crs.axis_info[:2])
            if crs.is_geographic:
                rows.append(
                    (code, crs.name, datum_of[code], round(math.degrees(unit), 12), "", axes.replace("nw", "wn"))
                )
                continue
            text = projection(crs)
            number = crs.coordinate_operation.to_json_dict().get("id", {}).get("code")
            if number is None or projections.setdefault(number, text) != text:
                number = next((key for key, other in projections.items() if other == text), 1_000_000 + code)
                projections[number] = text
            rows.append((code, crs.name, datum_of[base_code], unit, number, axes))
    write("systems.tsv", "code, name, datum, unit in metres or degrees, projection, axes; deprecated ones last", rows)
    write("projections.tsv", "code, PROJ string", sorted(projections.items()))
    sql = f"select code, horiz_crs_code, vertical_crs_code from compound_crs where {WANTED}"
    write("compounds.tsv", "code, horizontal CRS, vertical CRS", query(sql))


def main() -> None:
    warnings.simplefilter("ignore")
    write("ellipsoids.tsv", "code or PROJ name, semi-major axis, inverse flattening", ellipsoids())
    write("meridians.tsv", "code, name, degrees east", meridians())
    write("units.tsv", "code, PROJ name, kind, name, metres or degrees", units())
    write_systems(write_datums())


if __name__ == "__main__":
    main()
