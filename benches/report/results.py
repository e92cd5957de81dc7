"""Picking rows out of the benchmarks' JSON, and writing their numbers."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

Row = dict[str, Any]
Rows = list[Row]

ENGINE, PAGED = "k2store", "k2store-paged"
ABSENT = "–"


def where(rows: Rows, **fields: object) -> Rows:
    return [row for row in rows if all(row.get(name) == value for name, value in fields.items())]


def first(rows: Rows, **fields: object) -> Row | None:
    return next(iter(where(rows, **fields)), None)


def grouped(rows: Rows, *fields: str) -> dict[tuple[Any, ...], Rows]:
    """In order of first appearance."""
    groups: dict[tuple[Any, ...], Rows] = {}
    for row in rows:
        groups.setdefault(tuple(row.get(field) for field in fields), []).append(row)
    return groups


def distinct(rows: Rows, field: str) -> list[Any]:
    return [value for (value,) in grouped(rows, field)]


def is_bound(row: Row) -> bool:
    """Whether the method was stopped before any answer, so that its true time is longer."""
    return row.get("answered") == 0


def number(value: float) -> str:
    """Three significant digits, and no exponent."""
    rounded = float(f"{value:.3g}")
    return f"{rounded:,.{max(0, 2 - math.floor(math.log10(rounded)))}f}" if rounded else "0"


def duration(seconds: float) -> str:
    scale, unit = (1.0, "s") if seconds >= 1 else (1e3, "ms") if seconds >= 1e-3 else (1e6, "µs")
    return f"{number(seconds * scale)} {unit}"


def megabytes(size: int | None) -> str:
    return ABSENT if size is None else number(size / 1e6)


def millions(count: int) -> str:
    return f"{number(count / 1e6)}M"


def ratio(row: Row) -> str:
    return f"{'>' if is_bound(row) else ''}{number(row['ratio'])}x{'†' if row.get('cut_off') else ''}"


def timing(row: Row | None) -> str:
    """The engine's time, or another method's as a multiple of it."""
    return ABSENT if row is None else duration(row["seconds"]) if row["method"] == ENGINE else ratio(row)


def table(header: Sequence[object], body: Iterable[Sequence[object]], text_columns: int = 1) -> str:
    """Markdown, with the columns after the first few aligned right. No rows give no table."""
    rule = ["---" if column < text_columns else "---:" for column in range(len(header))]
    lines = [f"| {' | '.join(map(str, cells))} |" for cells in [header, rule, *body]]
    return "\n".join(lines) if len(lines) > 2 else ""
