"""Holds the specification's reader against the Rust one, on the frozen stores."""

import csv
import json
import os
import subprocess
from pathlib import Path

import pytest
import rasterio
from basics import PAGE
from reader import Store

from raster import GAPS

ROOT = Path(__file__).parent.parent
K2 = Path(os.environ.get("K2", ROOT / "target/debug/k2"))
PATHS = {f"{path.parent.name}/{path.stem}": path for path in sorted((ROOT / "tests/frozen").glob("v*/*.k2"))}
STORES = {stem: Store(path) for stem, path in PATHS.items()}
RASTERS = [(stem, name) for stem, store in STORES.items() for name in store.rasters]
SMALL_RASTERS = [(stem, name) for stem, name in RASTERS if stem not in ("v1/huge", "v3/bent")]
VECTORS = [(stem, name) for stem, store in STORES.items() for name in store.vectors]


def run(program, *args):
    return subprocess.run([K2.with_name(program), *map(str, args)], stdout=subprocess.PIPE, check=True).stdout.decode()


def dump(stem, name, *view):
    return json.loads(run("k2dump", PATHS[stem], "--json", "--layer", name, *view))


def value_of(raster, key):
    (cell,) = raster.cell.unpack(raster.cell_bytes(key))
    return cell if (raster.scale, raster.offset) == (1, 0) else cell * raster.scale + raster.offset


def valid_cells(raster):
    return (raster.root.totals[0] if raster.root else 0) + len(raster.odd_cells)


def parsed(raster, printed):
    """A value as `k2` prints it, which for float32 is in its shortest form."""
    if raster.cell.format == "<f":
        return raster.cell.unpack(raster.cell.pack(float(printed)))[0]
    return int(printed) if raster.coding == 0 and raster.scale == 1 else float(printed)


def nodes_under(raster, node):
    if node is not None and node.shift >= 4:
        yield node
        for child in raster.children(node):
            yield from nodes_under(raster, child)


@pytest.mark.parametrize("stem", STORES)
def test_descriptors(stem):
    store, info = STORES[stem], json.loads(run("k2", "info", PATHS[stem], "--json"))
    assert (store.crs, store.version) == (info["crs"], info["format_version"])
    assert stem.startswith(f"v{store.version}/")
    keys = "name", "rows", "cols", "transform", "scale", "offset", "label", "valid_cells"
    assert [[shown[key] for key in keys] for shown in info["rasters"] if shown["name"] in store.rasters] == [
        [name, r.rows, r.cols, None if r.bend else r.transform, r.scale, r.offset, r.label or None, valid_cells(r)]
        for name, r in store.rasters.items()
    ]
    types = ["bool", "int", "float", "text", "date", "datetime", "json", "bytes"]
    for (name, vector), shown in zip(store.vectors.items(), info["vectors"], strict=True):
        assert (name, vector.length) == (shown["name"], shown["features"])
        assert (vector.bounds if vector.level_sizes else None) == shown["bounds"]
        assert [{"name": name, "type": types[code]} for name, code in vector.fields] == shown["fields"]


@pytest.mark.parametrize(("stem", "name"), SMALL_RASTERS)
def test_valid_cells(stem, name):
    raster, rows = STORES[stem].rasters[name], run("k2", "search", PATHS[stem], "--raster", name).splitlines()
    expected = {(int(row["row"]), int(row["col"])): parsed(raster, row["value"]) for row in csv.DictReader(rows)}
    odd = {at: raster.cell.unpack_from(cell)[0] for at, cell in raster.odd_cells.items()}
    assert {at: value_of(raster, key) for at, key in raster.keys(raster.root).items()} | odd == expected


def test_what_version_2_adds_to_a_raster():
    raster = STORES["v2/odd"].rasters["odd"]
    assert raster.classes == {0.5: "half", 7: "año"}
    assert len(raster.odd_cells) == 3
    assert raster.sections[GAPS]


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
@pytest.mark.parametrize(("stem", "name"), SMALL_RASTERS)
def test_cells_bit_for_bit(stem, name, tmp_path):
    run("k2", "export", PATHS[stem], "--raster", name, "-o", tmp_path / "cells.tif")
    with rasterio.open(tmp_path / "cells.tif") as exported:
        assert STORES[stem].rasters[name].cells() == exported.read(1).tobytes()


@pytest.mark.parametrize(("stem", "name"), RASTERS)
def test_nodes(stem, name):
    raster = STORES[stem].rasters[name]
    nodes = {(node.row, node.col, 2**node.shift): node for node in nodes_under(raster, raster.root) if node.totals}
    parents = [",".join(map(str, place)) for place, node in nodes.items() if node.shift > 4]
    for place in parents[:: len(parents) // 6 + 1]:
        view = dump(stem, name, "--node", place)
        for shown in [view["node"], *(view["children"] if view["node"]["kind"] != "uniform" else [])]:
            node = nodes.get((shown["row"], shown["col"], shown["side"]))
            assert (node is None) == (shown["kind"] == "nodata")
            if node is not None:
                count, total, _ = raster.moments(node, node.totals)
                total = total / 10**raster.digits * abs(raster.scale) + raster.offset * count
                assert (count, total) == (shown["count"], float(shown["sum"]))
                assert value_of(raster, node.min) == parsed(raster, shown["min"])
                assert value_of(raster, node.max) == parsed(raster, shown["max"])


def worked_out(raster, node):
    """A node's moments from its cells, rounded as a writer must."""
    keys = [key for _, key in sorted(raster.keys(node).items())]
    if raster.is_exact(node, len(keys)):
        return raster.moments(node, (len(keys), *(sum((key - node.min) ** power for key in keys) for power in (1, 2))))
    count, total, scatter = 0, 0.0, 0.0
    if node.shift == 4:
        # Python's `sum` would round better than the format does.
        for key in keys:
            count, total = count + 1, total + raster.number(key)
        for key in keys:
            distance = raster.number(key) - total / count
            scatter += distance * distance
    else:
        for n, child_total, child_scatter in (worked_out(raster, child) for child in raster.children(node)):
            if count:
                distance = child_total / n - total / count
                scatter += distance * distance * (count * n / (count + n))
            count, total, scatter = count + n, total + child_total, scatter + child_scatter
    return count, total, scatter


@pytest.mark.parametrize(("stem", "name"), SMALL_RASTERS)
def test_totals_are_those_of_the_cells(stem, name):
    raster = STORES[stem].rasters[name]
    for node in nodes_under(raster, raster.root):
        if node.totals:
            assert repr(raster.moments(node, node.totals)) == repr(worked_out(raster, node))


@pytest.mark.parametrize(("stem", "name"), VECTORS)
def test_rtree(stem, name):
    vector = STORES[stem].vectors[name]
    assert vector.level_sizes == [level["nodes"] for level in dump(stem, name)["vectors"][0]["rtree_levels"]]
    for number in range(sum(vector.level_sizes)):
        shown = dump(stem, name, "--rtree-node", number)["entries"]
        expected = [((e["xmin"], e["ymin"], e["xmax"], e["ymax"]), e["fid"], e["child"]) for e in shown]
        assert vector.entries(number) == expected


@pytest.mark.parametrize(("stem", "name"), [(stem, name) for stem, name in VECTORS if stem.endswith("/vectors")])
def test_features(stem, name, tmp_path):
    run("k2", "export", PATHS[stem], "--vector", name, "-o", tmp_path / "features.geojson")
    vector, features = STORES[stem].vectors[name], json.loads((tmp_path / "features.geojson").read_bytes())
    assert len(features["features"]) == vector.length
    for fid, feature in enumerate(features["features"]):
        assert vector.geometry(fid) == feature["geometry"]
        attributes = vector.attributes(fid)
        for field, as_geojson in {"json": json.loads, "bytes": bytes.hex}.items():
            if attributes.get(field) is not None:
                attributes[field] = as_geojson(attributes[field])
        assert attributes == feature["properties"]


@pytest.mark.parametrize(("at", "fault"), [(0, "not a store"), (9, "too new"), (PAGE + 7, "page 1"), (-1, "damaged")])
def test_refusals(at, fault, tmp_path):
    data = bytearray(PATHS["v1/vectors"].read_bytes())
    data[at] ^= 1
    (tmp_path / "changed.k2").write_bytes(data)
    with pytest.raises(ValueError, match=fault):
        Store(tmp_path / "changed.k2")
