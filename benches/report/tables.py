"""The page's tables. Each function takes every row, and returns nothing if those it needs are missing."""

import math
from collections.abc import Callable

from results import (
    ABSENT,
    ENGINE,
    PAGED,
    Row,
    Rows,
    blocks,
    distinct,
    duration,
    first,
    grouped,
    megabytes,
    millions,
    number,
    ratio,
    table,
    timing,
    where,
)

# What Silva-Coira et al. report of their own engine against each baseline.
PAPER = [
    ("join", "plain-ints", "1.21x to 3.55x"),
    ("join", "plain-simd", "not tried"),
    ("join", "plain-bits", "1.72x to 8x"),
    ("join", "netcdf", "about 1,000x"),
    ("join", "k2-cells", "about 10,000x"),
    ("join", "k2-paper", "their own method"),
    ("join-classes", "k2-acc", "no figure"),
    ("join-binary", "linear-quadtree", "ahead"),
    ("top10", "plain-ints", "up to 5x"),
    ("top10", "plain-simd", "not tried"),
    ("top10", "plain-cells", "up to 10,000x"),
    ("top10", "netcdf", "ahead"),
    ("top10", "k2-cells", "up to 33x"),
    ("top10", "k2-treap", "up to 33x"),
    ("top10", "k2-paper", "their own method"),
]


def machine(rows: Rows) -> str:
    names = [name for name in distinct(rows, "machine") if name]
    return f"Measured on: {'; '.join(names)}." if names else ""


def span(rows: Rows) -> str:
    ends = [ratio(end(rows, key=lambda row: row["ratio"])) for end in (min, max) if rows]
    return " to ".join(dict.fromkeys(ends)) or ABSENT


def beside_paper(rows: Rows) -> str:
    warm = where(rows, start="warm")
    files = grouped(where(warm, experiment="compare"), "layer")
    columns = {f"`{layer}`": group for (layer,), group in files.items()}
    columns["experiments"] = [row for row in warm if row["experiment"] != "compare"]
    body = [
        [query, f"`{method}`", paper, *(span(where(group, query=query, method=method)) for group in columns.values())]
        for query, method, paper in PAPER
    ]
    return table(["query", "against", "the paper", *columns], body, 3) if warm else ""


def by_method(columns: dict[str, Rows], cell: Callable[[Row | None], str]) -> str:
    """A line for each method, and a column for each group of rows."""
    methods = distinct([row for group in columns.values() for row in group], "method")
    body = [[f"`{method}`", *(cell(first(group, method=method)) for group in columns.values())] for method in methods]
    return table(["method", *columns], body)


def in_megabytes(field: str) -> Callable[[Row | None], str]:
    return lambda row: megabytes(row[field] if row else None)


def titled(title: str, text: str) -> str:
    return f"{title}\n\n{text}" if text else ""


def by_query(rows: Rows) -> str:
    groups = grouped(rows, "query", "start").items()
    return by_method({query + (", cold" if start == "cold" else ""): group for (query, start), group in groups}, timing)


def files(rows: Rows) -> str:
    return blocks(
        titled(
            f"`{raster}` ({millions(group[0]['cells'])} cells) with `{layer}` ({group[0]['features']:,} features):",
            by_query(group),
        )
        for (raster, layer), group in grouped(where(rows, experiment="compare"), "raster", "layer").items()
    )


def by_raster(rows: Rows, cell: Callable[[Row | None], str]) -> str:
    groups = grouped(rows, "raster", "values").items()
    return by_method({f"{raster}<br>{values:,} values": group for (raster, values), group in groups}, cell)


def by_case(rows: Rows, cell: Callable[[Row | None], str]) -> str:
    groups = grouped(sorted(rows, key=lambda row: row["features"]), "raster", "features").items()
    return by_method({f"{raster}<br>{millions(features)}": group for (raster, features), group in groups}, cell)


def scenario(name: str, rows: Rows) -> str:
    """Disk, times and memory. A column is a raster, and below it the number of features."""
    rows = where(rows, experiment=name)
    sized = [row for row in rows if row["method"] not in (PAGED, "plain-simd", "plain-cells", "k2-cells")]
    parts = [titled("The raster on disk, in MB:", by_raster(sized, in_megabytes("raster_bytes")))]
    groups = grouped(rows, "query", "start")
    parts += [titled(f"{query}, {start}:", by_case(group, timing)) for (query, start), group in groups.items()]
    for query in ("top10", "join"):
        peaks = by_case(groups.get((query, "warm"), []), in_megabytes("peak_bytes"))
        parts.append(titled(f"Peak memory of {query}, in MB:", peaks))
    return blocks(parts)


def memory(rows: Rows) -> str:
    joins = where(rows, experiment="sizes", query="join", start="warm")
    largest = where(joins, cells=max((row["cells"] for row in joins), default=0))
    body = []
    for (cells, features), group in grouped(largest, "cells", "features").items():
        peaks = {row["method"]: row["peak_bytes"] for row in group}
        if plain := peaks.get("plain-ints"):
            ours = [peaks.get(method) for method in (ENGINE, PAGED)]
            shares = [f"{megabytes(peak)} MB, {peak / plain:.1%}" if peak else ABSENT for peak in ours]
            body.append([millions(cells), millions(features), f"{megabytes(plain)} MB", *shares, "31% to 73%"])
    return table(["cells", "features", "`plain-ints`", f"`{ENGINE}`", f"`{PAGED}`", "the paper"], body, 0)


def zonal_race(rows: Rows) -> str:
    body = [
        [
            f"`{row['layer']}`",
            f"{row['method']}, {row['strategy']}",
            f"{row['features']:,}",
            duration(row["seconds"]),
            duration(row["k2_seconds"]),
            ratio(row),
            f"{number(row['seconds'] / (row['k2_seconds'] + row['k2_build_seconds']))}x",
        ]
        for row in where(rows, experiment="race", query="zonal")
    ]
    return table(["layer", "rival", "features", "its time", "`k2 zonal`", "ratio", "with `k2 build`"], body, 2)


def build_race(rows: Rows) -> str:
    body = [
        [
            f"`{row['raster']}`",
            row["method"],
            row["threads"],
            duration(row["seconds"]),
            duration(row["k2_seconds"]),
            ratio(row),
            megabytes(row["bytes"]),
            megabytes(row["k2_bytes"]),
        ]
        for row in where(rows, experiment="race", query="build")
    ]
    return table(["raster", "rival", "threads", "its time", "`k2 build`", "ratio", "its MB", "store MB"], body, 2)


def circles(rows: Rows) -> str:
    one = where(rows, experiment="circles", threads=1)
    body = [
        [
            f"{row['radius']:,}",
            f"{math.pi * row['radius'] ** 2:,.0f}",
            duration(row["seconds"]),
            f"{number(row['seconds'] / one[index - 1]['seconds'])}x" if index else ABSENT,
            f"{number(row['gain'])}x",
        ]
        for index, row in enumerate(one)
    ]
    return table(["radius in cells", "cells", "time", "growth", "gain of two threads"], body, 0)


def builds(rows: Rows) -> str:
    body = [
        [
            f"{millions(row['cells'])} cells" if "cells" in row else f"{millions(row['features'])} lines",
            duration(row["seconds"]),
            megabytes(row["peak_bytes"]),
            megabytes(row["bytes"]),
            duration(row["open_seconds"]),
        ]
        for row in where(rows, experiment="build")
    ]
    return table(["input", "build", "its peak memory, MB", "store, MB", "opening"], body)


def growth(rows: Rows) -> str:
    rows = where(rows, experiment="growth")
    header = [
        f"{millions(cells)} cells<br>{millions(lines)} lines" for cells, lines in grouped(rows, "cells", "features")
    ]
    body = [
        [query, duration(least["seconds"]), *(f"{number(row['seconds'] / least['seconds'])}x" for row in others)]
        for (query,), (least, *others) in grouped(rows, "query").items()
    ]
    return table(["query", *header], body)
