"""Rewrites the tables and plots of docs/benchmarks.md from the JSON of `cargo bench --bench paper`."""

import argparse
import json
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path

import plots
import tables
from losses import losses
from results import Rows


def regions(page: Path) -> dict[str, Callable[[Rows], str]]:
    return {
        "machine": tables.machine,
        "headline": tables.headline,
        "beside-paper": tables.beside_paper,
        "memory": tables.memory,
        "losses": losses,
        "sizes-plot": partial(plots.scenario, "sizes", "cells", page),
        "digits-plot": partial(plots.scenario, "digits", "values", page),
        "circles-plot": partial(plots.circles, page),
    }


def read_rows(path: Path) -> Rows:
    try:
        rows = json.loads(path.read_text(encoding="utf-8"))
    except ValueError:
        rows = None
    if not isinstance(rows, list) or not all(isinstance(row, dict) and "experiment" in row for row in rows):
        raise ValueError(f"{path} holds no benchmark results; give a file that --json wrote")
    return rows


def rewrite(page: Path, rows: Rows) -> None:
    """Every region that the page has is replaced, so that it never mixes two runs."""
    makers = regions(page)

    def filled(region: re.Match[str]) -> str:
        name = region[1]
        if name not in makers:
            raise ValueError(f"{page} has a region named {name}; choose from {', '.join(makers)}")
        return f"<!-- begin {name} -->\n\n{makers[name](rows) or 'Not measured.'}\n\n<!-- end {name} -->"

    text = page.read_text(encoding="utf-8")
    page.write_text(re.sub(r"<!-- begin (\S+) -->.*?<!-- end \1 -->", filled, text, flags=re.DOTALL), encoding="utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python benches/report", description=__doc__)
    parser.add_argument("results", type=Path, nargs="+", help="every JSON file of the run")
    parser.add_argument("--page", type=Path, default=Path("docs/benchmarks.md"), help="default: %(default)s")
    arguments = parser.parse_args()
    try:
        rewrite(arguments.page, [row for path in arguments.results for row in read_rows(path)])
    except (OSError, ValueError) as error:
        parser.exit(1, f"report: error: {error}\n")


if __name__ == "__main__":
    main()
