"""Holds the specification's reader of series against the Rust one, on the frozen stores."""

import json
import math

import pytest
import rasterio
from reader import Store
from test_reader import PATHS, STORES, run

from series import HAS_EXCEPTIONS, HAS_MASKS, IN_SPACE, IN_TIME

PATH = PATHS["v2/series"]
SERIES = STORES["v2/series"].series


def test_descriptors():
    info = json.loads(run("k2", "info", PATH, "--json"))
    keys = "name", "steps", "rows", "cols", "transform", "calendar"
    assert [[shown[key] for key in keys] for shown in info["series"]] == [
        [name, s.steps, s.rows, s.cols, s.transform, s.calendar] for name, s in SERIES.items()
    ]
    steps = [(name, r, lane) for name, s in SERIES.items() for r in s.runs for lane in range(r.lanes)]
    assert [(shown["name"], shown["scale"], shown["offset"]) for shown in info["rasters"]] == [
        (f"{name}.{r.first_number + lane}", r.scale, r.offset) for name, r, lane in steps
    ]
    labels = [label for series in SERIES.values() for label in series.labels]
    assert all(shown["label"] == label for shown, label in zip(info["rasters"], labels, strict=True) if label)
    assert SERIES["levels"].labels[1] == "nivå 1"
    assert SERIES["levels"].classes == {3: "three"}
    assert SERIES["hours"].times[:2] == [1577836800, 1577840400]


def test_axes(tmp_path):
    path = tmp_path / "wind.k2"
    run("k2", "build", path, "--raster", PATH.parents[2] / "fixtures/raster/steps.nc")
    axes = Store(path).series["wind"].axes
    assert list(axes) == ["time", "level"]
    assert axes["level"] == [850, 500]
    assert [time / 86400 - 31 * 360 for time, _, _ in axes["time"]] == [0, 59.5]


def test_periods_zones_units_and_names():
    store, info = STORES["v3/periods"], json.loads(run("k2", "info", PATHS["v3/periods"], "--json"))
    shown = {layer["name"]: layer for layer in info["series"] + info["rasters"]}
    for name, layer in (store.series | store.rasters).items():
        assert layer.quantity == [shown[name][key] for key in ("units", "long_name", "standard_name")]
        assert all(layer.quantity)
    dekads, local = store.series["dekads"], store.series["local"]
    assert [(start, (end - start) // 86400) for start, end in dekads.periods] == [
        *zip(dekads.times, [10, 10, 11, 10], strict=True)
    ]
    assert (dekads.zone, local.zone, local.periods, shown["local"]["period"]) == (0, -12600, [], "day")
    assert store.rasters["lone"].period == (5, (50 * 360 + 30) * 86400, (50 * 360 + 60) * 86400)


def test_the_store_has_every_form_of_leaf():
    leaves = [leaf for s in SERIES.values() for r in s.runs for leaf, _, _ in s.leaves(r)]
    assert {leaf.form % 16 for leaf in leaves} == {0, 2, 4, 8}
    assert {leaf.form & (IN_SPACE | IN_TIME) for leaf in leaves if leaf.form % 16} == {0, 16, 32, 48}
    assert all(any(leaf.form & flag for leaf in leaves) for flag in (HAS_MASKS, HAS_EXCEPTIONS))
    assert any(leaf.decimals for leaf in leaves)
    assert any(leaf.unit > 1 for leaf in leaves)
    assert {(r.lanes - 1).bit_length() for s in SERIES.values() for r in s.runs} == {0, 1, 2, 3, 4}


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
@pytest.mark.parametrize("name", SERIES)
def test_cells_bit_for_bit(name, tmp_path):
    for of in SERIES[name].runs:
        cells = SERIES[name].cells(of)
        for lane in {0, of.lanes // 2, of.lanes - 1}:
            run("k2", "export", PATH, "--raster", f"{name}.{of.first_number + lane}", "-o", tmp_path / "cells.tif")
            with rasterio.open(tmp_path / "cells.tif") as exported:
                assert cells[lane] == exported.read(1).tobytes()


def number(of, key, decimals=0):
    (cell,) = of.cell.unpack(of.cell_bytes(key, decimals))
    return -cell if of.scale < 0 else cell


def leaf_totals(of, leaf, lane):
    """With the least and greatest as numbers of cells, rounded as a writer must."""
    keys = list(leaf.keys(lane).values())
    if not keys:
        return 0, 0, 0, 0.0, 0.0
    origin, least = leaf.origins[lane], min(keys)
    if leaf.decimals or of.cell_type < 8:
        terms = [float(origin - least) + float((key - origin) // leaf.unit) * leaf.unit for key in keys]
    else:
        terms = [number(of, key) for key in keys]
    total = scatter = 0.0
    for term in terms:
        total += term
    for term in terms:
        scatter += (term - total / len(keys)) * (term - total / len(keys))
    if leaf.decimals:
        power = 10.0 ** (leaf.decimals - 1)
        total, scatter = (total + float(least + (of.scale < 0)) * len(keys)) / power, scatter / (power * power)
    return len(keys), number(of, least, leaf.decimals), number(of, max(keys), leaf.decimals), total, scatter


def joined(of, children):
    count, least, greatest, total, scatter = 0, 0, 0, 0.0, 0.0
    for n, low, high, own_total, own_scatter in (child for child in children if child[0]):
        if not count:
            count, least, greatest, total, scatter = n, low, high, own_total, own_scatter
            continue
        if of.cell_type < 8:
            total += float(least - min(least, low)) * count
            own_total += float(low - min(least, low)) * n
        distance = own_total / n - total / count
        scatter += distance * distance * (count * n / (count + n))
        count, least, greatest = count + n, min(least, low), max(greatest, high)
        total, scatter = total + own_total, scatter + own_scatter
    return count, least, greatest, total, scatter


@pytest.mark.parametrize("name", SERIES)
def test_entries_and_totals_are_those_of_the_cells(name):
    series = SERIES[name]
    for of in series.runs:
        known = {}
        for leaf, least, greatest in series.leaves(of):
            steps = known[16, *leaf.positions[0]] = [leaf_totals(of, leaf, lane) for lane in range(of.lanes)]
            present = [step for step in steps if step[0]]
            assert bool(present) == (least <= greatest)
            if present:
                assert number(of, least) == min(step[1] for step in present)
                assert number(of, greatest) == max(step[2] for step in present)
        for side, rows, cols, stored in series.nodes(of):
            children = [known[side // 4, r[0], c[0]] for r, c in series.squares(side // 4, rows, cols)]
            steps = known[side, rows[0], cols[0]] = [joined(of, step) for step in zip(*children, strict=True)]
            for (count, least, greatest, *sums), want in zip(stored, steps, strict=True):
                got = (count, number(of, least), number(of, greatest), *sums) if count else (0, 0, 0, *sums)
                assert all(a == b or (math.isnan(a) and math.isnan(b)) for a, b in zip(got, want, strict=True))
