"""Draws the maps of the docs and the picture of the cell rules, from k2's own answers.

Run it from the repository's root, with k2 on the PATH.
"""

import csv
import io
import subprocess
import tempfile
from pathlib import Path

HERE = Path(__file__).parent
COLS, ROWS, CELL, GAP, TOP = 6, 5, 40, 24, 30
POLYGON = [(0.4, 1.3), (2.6, 0.3), (5.0, 1.0), (5.0, 3.2), (1.7, 4.85), (0.4, 1.3)]
LINE = [(0.5, 4.5), (3.0, 2.0), (5.6, 2.0)]
PANELS = [
    ("coverage", POLYGON, "coverage"),
    ("touched", POLYGON, "touched"),
    ("center", POLYGON, "center"),
    ("coverage", LINE, "coverage of a line"),
]


def weights(rule: str, path: list[tuple[float, float]]) -> dict[int, float]:
    """Each cell holds its own number, so the categories are the cells with their weights."""
    vertices = ",".join(f"{x} {ROWS - y}" for x, y in path)
    shape = f"POLYGON(({vertices}))" if path[0] == path[-1] else f"LINESTRING({vertices})"
    with tempfile.TemporaryDirectory() as folder:
        cells = " ".join(map(str, range(ROWS * COLS)))
        Path(folder, "a.asc").write_text(f"ncols {COLS}\nnrows {ROWS}\nxllcorner 0\nyllcorner 0\ncellsize 1\n{cells}\n")
        Path(folder, "b.csv").write_text(f'wkt\n"{shape}"\n')
        command = f"k2 zonal --raster a.asc --vector b.csv --categories --rule {rule}".split()
        answer = subprocess.run(command, cwd=folder, check=True, capture_output=True, text=True).stdout
    return {int(row["value"]): float(row["count"]) for row in csv.DictReader(io.StringIO(answer))}


def panel(index: int, rule: str, path: list[tuple[float, float]], title: str) -> str:
    selected, middle = weights(rule, path), CELL // 2
    lines = [f'<g transform="translate({GAP // 2 + index * (COLS * CELL + GAP)} {TOP})">']
    lines.append(f'<text x="{COLS * middle}" y="-10" font-size="15">{title}</text>')
    for cell in range(ROWS * COLS):
        x, y, weight = cell % COLS * CELL, cell // COLS * CELL, selected.get(cell, 0)
        fill = f'fill="#5b9bd5" fill-opacity="{0.12 + 0.5 * min(weight, 1):.2f}"' if weight else 'fill="none"'
        lines.append(f'<rect x="{x}" y="{y}" width="{CELL}" height="{CELL}" stroke="#bbb" {fill}/>')
        if rule == "center":
            lines.append(f'<circle cx="{x + middle}" cy="{y + middle}" r="2"/>')
        elif weight:
            lines.append(f'<text x="{x + middle}" y="{y + middle + 4}">{round(weight, 2):g}</text>')
    points = " ".join(f"{x * CELL:g},{y * CELL:g}" for x, y in path)
    return "\n".join([*lines, f'<polyline points="{points}" fill="none" stroke="#b31212" stroke-width="2"/>', "</g>"])


def main() -> None:
    size = f'width="{len(PANELS) * (COLS * CELL + GAP)}" height="{TOP + ROWS * CELL + GAP // 2}"'
    head = (
        f'<svg xmlns="http://www.w3.org/2000/svg" {size} font-family="sans-serif" font-size="11" text-anchor="middle">'
    )
    panels = [panel(index, *details) for index, details in enumerate(PANELS)]
    (HERE / "cell-rules.svg").write_text("\n".join([head, f'<rect {size} fill="white"/>', *panels, "</svg>\n"]))
    layers = "--raster data/sample/relief.tif --vector data/sample/countries.geojson"
    command = f"k2 render {layers} --colours terrain --min 1500 -k 3 --label name --size 720".split()
    subprocess.run([*command, "-o", HERE / "sample.png"], check=True)
    layers = "--raster data/valley/dem.tif --vector data/valley/parcels.fgb"
    command = f"k2 render {layers} --by mean -k 10 --label parcel --size 720".split()
    subprocess.run([*command, "-o", HERE / "highest.png"], check=True)


if __name__ == "__main__":
    main()
