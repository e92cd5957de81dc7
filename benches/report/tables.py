"""The page's tables. Each function takes every row, and returns nothing if those it needs are missing."""

from results import (
    ABSENT,
    ENGINE,
    PAGED,
    Rows,
    distinct,
    first,
    grouped,
    megabytes,
    millions,
    ratio,
    table,
    timing,
    where,
)

HEADLINE_QUERIES = ["join", "join-drawn", "list", "top10"]
HEADLINE_METHODS = [ENGINE, "plain-ints", "plain-simd", "plain-pyramid", "k2-paper"]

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


def memory(rows: Rows) -> str:
    """The join's peak on the largest raster."""
    joins = where(rows, query="join", start="warm")
    largest = where(joins, cells=max((row["cells"] for row in joins), default=0))
    body = []
    for (cells, features), group in grouped(largest, "cells", "features").items():
        peaks = {row["method"]: row["peak_bytes"] for row in group}
        if plain := peaks.get("plain-ints"):
            ours = [peaks.get(method) for method in (ENGINE, PAGED)]
            shares = [f"{megabytes(peak)} MB, {peak / plain:.1%}" if peak else ABSENT for peak in ours]
            body.append([millions(cells), f"{features:,}", f"{megabytes(plain)} MB", *shares, "31% to 73%"])
    return table(["cells", "features", "`plain-ints`", f"`{ENGINE}`", f"`{PAGED}`", "the paper"], body, 0)
