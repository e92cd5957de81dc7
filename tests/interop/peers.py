"""What the tests of raster formats share: running `k2`, comparing its cells with GDAL's, and a server on loopback."""

import csv
import io
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pyproj
import pytest
import rasterio
import shapely

sys.path.append(str(Path(__file__).parents[2] / "benches/race"))
from served import served

K2 = Path(os.environ.get("K2", Path(__file__).parents[2] / "target/debug/k2")).resolve()
SECRET = "hush0hush"
UTM = 32632


def run(*words, **settings):
    done = subprocess.run([K2, *map(str, words)], capture_output=True, text=True, env=settings, check=False)
    assert SECRET not in done.stdout + done.stderr
    return done


def rows(*words, **settings):
    done = run(*words, **settings)
    assert done.returncode == 0, done.stderr
    return list(csv.DictReader(io.StringIO(done.stdout)))


def column(table, name):
    return [float(row[name] or "nan") for row in table]


def refusal(*words):
    done = run(*words)
    assert done.returncode == 1, done.stdout + done.stderr
    return done.stderr


def grid(x=500_000, y=5_300_000, side=10):
    return rasterio.Affine(side, 0, x, 0, -side, y)


def noise(seed, *shape, dtype="int16", least=1, most=100):
    return np.random.default_rng(seed).integers(least, most, shape).astype(dtype)


def write(path, cells, transform=None, driver="GTiff", crs=UTM, mask=None, facts=(), **profile):
    """`facts` are those of rasterio's that have a value for each band, such as `scales`."""
    cells = cells.reshape(-1, *cells.shape[-2:])
    count, height, width = cells.shape
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    with rasterio.open(
        path, "w", driver, width, height, count, crs, transform or grid(), cells.dtype, **profile
    ) as out:
        for name, values in dict(facts).items():
            setattr(out, name, values)
        out.write(cells)
        if mask is not None:
            out.write_mask(mask)
    return str(path)


def write_boxes(path, boxes, crs=UTM, **fields):
    features = [
        {
            "type": "Feature",
            "properties": {name: values[index] for name, values in fields.items()},
            "geometry": shapely.geometry.mapping(shapely.box(*box)),
        }
        for index, box in enumerate(boxes)
    ]
    named = {"type": "name", "properties": {"name": f"EPSG:{crs}"}}
    Path(path).write_text(json.dumps({"type": "FeatureCollection", "crs": named, "features": features}))
    return path


def by_gdal(path, band=1):
    """A band's values, with NaN where they are missing; its transform; and its CRS."""
    with rasterio.open(path) as file:
        cells = file.read(band, masked=True).astype(float) * file.scales[band - 1] + file.offsets[band - 1]
        return cells.filled(np.nan), file.transform, file.crs


def by_k2(raster, *words, **settings):
    rows("export", "--raster", raster, *words, "-o", "exported.tif", **settings)
    return by_gdal("exported.tif")


def assert_same(found, expected):
    """The same values in the same places on the Earth."""
    np.testing.assert_allclose(found[0], expected[0], rtol=1e-12)
    assert tuple(found[1]) == pytest.approx(tuple(expected[1]), rel=1e-12, abs=1e-9)
    corner = found[1].c, found[1].f
    moved = pyproj.Transformer.from_crs(found[2], expected[2], always_xy=True).transform(*corner)
    assert moved == pytest.approx(corner, abs=abs(found[1].a) / 1000)


def serve():
    return served(Path.cwd())


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
