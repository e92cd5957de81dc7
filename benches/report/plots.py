"""The page's plots. Each function writes an SVG file and returns the Markdown that shows it."""

from pathlib import Path

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator
from results import ENGINE, Rows, distinct, grouped, is_bound, millions, where

FOLDER = "images"


def save(figure: Figure, page: Path, name: str, description: str) -> str:
    path = page.parent / FOLDER / f"{name}.svg"
    path.parent.mkdir(exist_ok=True)
    # Text stays text, which is smaller, and the same results give the same bytes.
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": name}):
        figure.savefig(path, metadata={"Date": None, "Creator": None})
    return f"![{description}]({FOLDER}/{path.name})"


def logarithmic(axes: Axes, x_label: str, ticks: dict[float, str]) -> None:
    axes.set(xscale="log", yscale="log", xlabel=x_label)
    axes.set_xticks(list(ticks), list(ticks.values()))
    axes.xaxis.set_minor_locator(NullLocator())
    axes.yaxis.set_minor_locator(NullLocator())
    axes.grid(alpha=0.3)


def scenario(name: str, x_field: str, page: Path, rows: Rows) -> str:
    """Warm times, with a panel for each query and layer."""
    rows = where(rows, experiment=name, start="warm")
    if not rows:
        return ""
    layers = distinct(rows, "layer")
    methods = distinct(rows, "method")
    queries = [query for query in ("join", "join-drawn", "top10") if where(rows, query=query)]
    figure = Figure(figsize=(9, 0.5 + 3 * len(queries)), layout="constrained")
    panels = figure.subplots(len(queries), len(layers), sharey="row", squeeze=False)
    palette = [matplotlib.colormaps["tab20"](shade) for shade in [*range(0, 20, 2), *range(1, 20, 2)]]
    lines = {}
    for query, panel_row in zip(queries, panels, strict=True):
        panel_row[0].set_ylabel("seconds")
        for layer, axes in zip(layers, panel_row, strict=True):
            for (method,), group in grouped(where(rows, query=query, layer=layer), "method").items():
                ours = {row[x_field]: row["seconds"] for row in where(rows, query=query, layer=layer, method=ENGINE)}
                # Through the ratio, so that a method that answered only some ranges is drawn to the same scale.
                points = [(row[x_field], row["ratio"] * ours[row[x_field]]) for row in group if not is_bound(row)]
                if points:
                    colour = "black" if method == ENGINE else palette[methods.index(method) - 1]
                    (lines[method],) = axes.plot(*zip(*points, strict=True), marker="o", markersize=3, color=colour)
            axes.set_title(f"{query}, {layer}", fontsize=10)
            labels = {x: millions(x) if x_field == "cells" else f"{x:,}" for x in distinct(rows, x_field)}
            logarithmic(axes, x_field, labels)
    figure.legend(lines.values(), lines.keys(), loc="outside right upper", frameon=False)
    return save(figure, page, f"benchmark-{name}", f"Each method's time against the raster's {x_field}")


def circles(page: Path, rows: Rows) -> str:
    rows = where(rows, experiment="circles", threads=1)
    if not rows:
        return ""
    radii, times = [row["radius"] for row in rows], [row["seconds"] for row in rows]
    figure = Figure(figsize=(6, 3.5), layout="constrained")
    axes = figure.subplots()
    axes.plot(radii, times, marker="o", color="black", label="measured")
    for power, label in ((1, "as the radius"), (2, "as the area")):
        axes.plot(radii, [times[0] * (radius / radii[0]) ** power for radius in radii], "--", label=label)
    logarithmic(axes, "radius in cells", {radius: str(radius) for radius in radii})
    axes.set_ylabel("seconds for a circle's mean")
    axes.legend(frameon=False)
    return save(figure, page, "benchmark-circles", "The time for a circle's mean against its radius")
