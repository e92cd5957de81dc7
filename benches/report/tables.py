"""The page's tables. Each function takes every row, and returns nothing if those it needs are missing."""

import math

from results import (
    ABSENT,
    ENGINE,
    PAGED,
    Rows,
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

HEADLINE_QUERIES = ["join", "join-drawn", "list", "top10"]
HEADLINE_METHODS = [ENGINE, "plain-ints", "plain-simd", "plain-pyramid", "k2-paper"]
SIZED_METHODS = [ENGINE, "k2-paper", "netcdf", "plain-bits", "plain-ints", "plain-pyramid"]

# What Silva-Coira et al. report of their own engine against each baseline.
PAPER = [
    ("list", "plain-ints", "1.21x to 3.55x"),
    ("join", "plain-ints", "the same, listing cells"),
    ("join-drawn", "plain-ints", "not tried"),
    ("join", "plain-bits", "1.72x to 8x"),
    ("join", "netcdf", "about 1,000x"),
    ("join", "k2-cells", "about 10,000x"),
    ("join", "k2-paper", "their layout"),
    ("join-classes", "k2-acc", "no figure"),
    ("join-binary", "linear-quadtree", "ahead"),
    ("top10", "plain-ints", "up to 5x"),
    ("top10", "plain-cells", "up to 10,000x"),
    ("top10", "netcdf", "ahead"),
    ("top10", "k2-cells", "up to 33x"),
    ("top10", "k2-treap", "up to 33x"),
    ("top10", "k2-paper", "their layout"),
]


def machine(rows: Rows) -> str:
    names = [name for name in distinct(rows, "machine") if name]
    return f"Measured on: {'; '.join(names)}." if names else ""


def span(rows: Rows) -> str:
    ends = [ratio(end(rows, key=lambda row: row["ratio"])) for end in (min, max) if rows]
    return " to ".join(dict.fromkeys(ends)) or ABSENT


def beside_paper(rows: Rows) -> str:
    """The least and the greatest ratio over every warm case."""
    warm = where(rows, start="warm")
    body = [
        [query, f"`{method}`", paper, span(cases)]
        for query, method, paper in PAPER
        if (cases := where(warm, query=query, method=method))
    ]
    return table(["query", "against", "the paper", "here"], body, 3)


def headline(rows: Rows) -> str:
    """A line for each layer and query: the engine's time, and each array's as a multiple of it."""
    warm = where(rows, experiment="compare", start="warm")
    body = [
        [f"`{layer}`", query, *(timing(first(group, method=method)) for method in HEADLINE_METHODS)]
        for (_, layer, query), group in grouped(warm, "raster", "layer", "query").items()
        if query in HEADLINE_QUERIES
    ]
    return table(["layer", "query", *(f"`{method}`" for method in HEADLINE_METHODS)], body, 2)


def disk(rows: Rows) -> str:
    """Each raster's size in MB, as each method keeps it."""
    joins = where(rows, experiment="compare", query="join")
    methods = [method for method in SIZED_METHODS if first(joins, method=method)]
    body = []
    for (raster,), group in grouped(joins, "raster").items():
        sizes = {row["method"]: row["raster_bytes"] for row in group}
        body.append([f"`{raster}`", *(megabytes(sizes.get(method)) for method in methods)])
    return table(["raster", *(f"`{method}`" for method in methods)], body)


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
