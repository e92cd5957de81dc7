"""The measures on which a rival is faster or smaller than the engine."""

from collections.abc import Iterator

from results import ENGINE, PAGED, Row, Rows, first, grouped, is_bound, number, table

# What is measured, the rival, the case, and the rival's figure as a share of ours.
Outcome = tuple[str, str, str, float]


def trial_outcomes(row: Row, ours: Row) -> Iterator[Outcome]:
    rival, case = f"`{row['method']}`", f"{row['raster']} with {row['layer']}"
    yield (
        "size on disk",
        rival,
        f"{row['raster']}, {row['values']:,} values",
        row["raster_bytes"] / ours["raster_bytes"],
    )
    if not is_bound(row):
        yield f"time of {row['query']}, {row['start']}", rival, case, row["ratio"]
    # Only the peaks that the page shows; and one that was cut off has not reached its peak.
    if row["query"] in ("top10", "join") and row["start"] == "warm" and not row["cut_off"]:
        yield f"peak memory of {row['query']}", rival, case, row["peak_bytes"] / ours["peak_bytes"]


def outcomes(rows: Rows) -> Iterator[Outcome]:
    trials = [row for row in rows if "start" in row and row["method"] != PAGED]
    for group in grouped(trials, "experiment", "raster", "layer", "query", "start").values():
        if ours := first(group, method=ENGINE):
            for row in group:
                yield from trial_outcomes(row, ours)


def losses(rows: Rows) -> str:
    """A line for each measure and rival, with the worst case."""
    shares: dict[tuple[str, str], dict[str, float]] = {}
    for measure, rival, case, share in outcomes(rows):
        shares.setdefault((measure, rival), {})[case] = share
    body = []
    for (measure, rival), cases in sorted(shares.items(), reverse=True):
        if lost := sum(share < 1 for share in cases.values()):
            worst = min(cases, key=cases.__getitem__)
            body.append([measure, rival, worst, number(cases[worst]), f"{lost} of {len(cases)}"])
    header = ["measure", "rival", "worst case", "its figure as a share of ours", "cases lost"]
    return table(header, body, 3) or "None in these results."
