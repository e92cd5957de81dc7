"""Tiles on different grids give the same answers from files, from a store and under Dask."""

import numpy as np
import pytest
import rasterio
import shapely
from affine import Affine
from test_dask import assert_same, compute

import k2store
import k2store.dask

CRS = "EPSG:32632"


@pytest.fixture(name="tiles")
def two_days_on_two_grids(tmp_path):
    rng = np.random.default_rng(5)
    for day in ("2020-06-01", "2020-06-02"):
        for name, x, size in (("west", 0, 2), ("east", 45, 3)):
            place = Affine(size, 0, 500_000 + x, 0, -size, 5_000_060)
            with rasterio.open(tmp_path / f"{name}_{day}.tif", "w", "GTiff", 30, 30, 1, CRS, place, "uint8", 0) as out:
                out.write(rng.integers(0, 6, (30, 30), "uint8"), 1)
    centres = shapely.points(rng.uniform([500_000, 5_000_000], [500_140, 5_000_060], (70, 2)))
    return {"rain": str(tmp_path / "*.tif")}, shapely.buffer(centres, 7)


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("zonal", {"stats": "count,median,share,outside", "time": "all"}),
        ("zonal", {"categories": True, "per": "month"}),
        ("zonal", {"stats": "mean", "calc": "wet = where(rain > 2, rain)"}),
        ("topk", {"k": 5, "by": "mean", "time": "2020-06-02"}),
    ],
)
def test_files_a_store_and_dask_agree(tiles, tmp_path, kind, options):
    store = k2store.build(tmp_path / "all.k2", *tiles, vector_crs=CRS)
    table = getattr(store, kind)(**options)
    assert len(table) >= 5
    of_files = getattr(k2store, kind)(tiles[1], tiles[0], vector_crs=CRS, **options)
    last = table.to_pandas().iloc[:, -1]
    np.testing.assert_allclose(of_files[last.name], last)
    assert_same(compute(kind, store.path, **options), table)


def test_a_mixed_store_is_no_tile_of_a_mosaic(tiles, tmp_path):
    mixed = k2store.build(tmp_path / "all.k2", *tiles, vector_crs=CRS)
    plain = k2store.build(tmp_path / "east.k2", {"rain": str(tmp_path / "east*.tif")})
    with pytest.raises(k2store.ArgumentError, match="several grids"):
        k2store.dask.zonal([mixed.path, plain.path], time="all")
