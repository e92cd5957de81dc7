"""Every expectation here is what rasterstats itself gives."""

import warnings

import numpy as np
import pytest
import rasterio
import rasterio.shutil
import rasterstats
import shapely
from conftest import NODATA, TRANSFORM, write_tiff

import k2store

pytestmark = pytest.mark.filterwarnings("ignore", "error::k2store.K2Warning")
EVERY = "count min max mean sum std median majority minority unique range percentile_0 percentile_33.3 percentile_100"


def assert_same(*args, **kwargs):
    found, expected = k2store.zonal_stats(*args, **kwargs), rasterstats.zonal_stats(*args, **kwargs)
    for own, theirs in zip(found, expected, strict=True):
        assert list(own) == list(theirs) if theirs.get("count") else own.keys() == theirs.keys()
        for key, value in theirs.items():
            if key in ("nodata", "nan"):
                # rasterstats counts those of a feature with no cell as NaN.
                assert own[key] == np.nan_to_num(value)
            else:
                assert type(own[key]) is type(value)
                assert own[key] == (pytest.approx(value, rel=1e-5, abs=1e-5) if isinstance(value, float) else value)
    return found


@pytest.fixture(scope="module")
def some(farms):
    return farms[:40]


@pytest.fixture(scope="module")
def inner(farms):
    """Off a file, rasterstats reads the file's own nodata or 0, even where that is a valid value."""
    return farms[farms.within(shapely.box(500_000, 4_000_000, 501_200, 4_000_900))][:25]


def test_files_with_the_defaults(folder):
    found = assert_same(folder / "farms.gpkg", str(folder / "dem.tif"))
    assert {row["count"] > 0 for row in found} == {True, False}


@pytest.mark.parametrize(
    "options",
    [
        {"stats": EVERY},
        {"stats": EVERY.split(), "all_touched": True},
        {"stats": "*"},
        {"stats": "percentile_90", "prefix": "dem_"},
        {"categorical": True},
        {"categorical": True, "category_map": {7: "lake"}, "stats": "count nodata"},
        {"stats": EVERY + " nodata", "categorical": True, "zone_func": lambda zone: zone // 3},
        {"stats": "max", "zone_func": lambda zone: zone.__setitem__(zone > 10, np.ma.masked)},
    ],
)
def test_options(options, some, cells):
    assert_same(some, cells, affine=TRANSFORM, nodata=NODATA, **options)


@pytest.mark.parametrize("nodata", [NODATA, np.nan, None])
def test_floats_with_nan(nodata, some, cells):
    floats = np.where(cells == NODATA, NODATA if nodata else -999, cells / 10).astype("float32")
    floats[::7, ::3] = np.nan
    # Where the nodata is NaN, -9999 stays among the values.
    warnings.filterwarnings("ignore", ".*holds -9999")
    assert_same(some, floats, affine=TRANSFORM, nodata=nodata, stats=EVERY + " nodata nan", categorical=True)


def test_nodata_replaces_the_files_own_and_bands_count_from_one(tmp_path, inner, cells):
    path = write_tiff(tmp_path / "two.tif", np.stack([cells * 0, cells]))
    with rasterio.open(path, "r+") as file:
        file.scales = [2, 2]
    with pytest.warns(k2store.K2Warning, match="holds -9999"):
        found = assert_same(inner, path, band=2, nodata=7, stats="min count nodata", boundless=False)
    assert NODATA in [row["min"] for row in found]
    assert_same(inner, write_tiff(tmp_path / "bytes.tif", cells.astype("uint8"), nodata=None))


def test_kinds_of_features(some, cells):
    shape, points = some.geometry[1], list(some.centroid)
    kinds = [shape, shape.wkt, shape.wkb, shape.__geo_interface__, some.to_json(), some.__geo_interface__]
    for vectors in *kinds, points, [shapely.MultiPoint(points)], some.geometry:
        assert_same(vectors, cells, affine=TRANSFORM, nodata=NODATA)
    assert k2store.zonal_stats([None], cells, affine=TRANSFORM, stats="count max") == [{"count": 0, "max": None}]
    assert list(k2store.gen_zonal_stats([], cells, affine=TRANSFORM, stats="percentile_5")) == []


def test_layers_and_formats_that_need_gdal(tmp_path, folder, inner):
    inner[:3].to_file(tmp_path / "two.gpkg", layer="first")
    inner[3:5].to_file(tmp_path / "two.gpkg", layer="second")
    rasterio.shutil.copy(folder / "dem.tif", tmp_path / "dem.img", driver="HFA")
    for layer in 0, 1, "second":
        assert_same(tmp_path / "two.gpkg", tmp_path / "dem.img", layer=layer)


def test_a_vrt_may_name_a_file_that_only_gdal_reads(tmp_path, folder, inner):
    rasterio.shutil.copy(folder / "dem.tif", tmp_path / "dem.img", driver="HFA")
    rasterio.shutil.copy(tmp_path / "dem.img", tmp_path / "dem.vrt", driver="VRT")
    assert_same(inner[:3], tmp_path / "dem.vrt")


def test_each_features_own_array(some, inner, cells, monkeypatch):
    monkeypatch.setattr("k2store._zonal_stats.zones._CELLS_PER_BATCH", 2000)
    options = {"affine": TRANSFORM, "nodata": NODATA, "stats": "count"}
    extras = {
        "one": lambda zone: int(zone.count()),
        "two": lambda zone, properties: properties["name"],
        "three": lambda zone, properties, selected: int(selected.sum()),
    }
    assert_same(inner, cells, add_stats=extras, **options)
    found, expected = (module.zonal_stats(some, cells, raster_out=True, **options) for module in (k2store, rasterstats))
    for own, theirs in zip(found, expected, strict=True):
        assert own.pop("mini_raster_array").tolist() == theirs.pop("mini_raster_array").tolist()
        assert own == theirs


def test_geojson_out(tmp_path, folder, inner):
    inner.to_file(tmp_path / "inner.gpkg")
    for vectors in tmp_path / "inner.gpkg", inner, list(inner.geometry), [inner.geometry.iloc[0].wkt]:
        arguments, options = (vectors, folder / "dem.tif"), {"geojson_out": True, "stats": "max", "prefix": "z"}
        assert k2store.zonal_stats(*arguments, **options) == rasterstats.zonal_stats(*arguments, **options)


def test_mistakes(some, folder, cells):
    for options in {"stats": "average"}, {"stats": "percentile_101"}, {"boundless": False}, {"affine": None}:
        for module in k2store, rasterstats:
            with pytest.raises(ValueError):
                module.zonal_stats(some, cells, **{"affine": TRANSFORM, **options})
    with pytest.warns(k2store.K2Warning, match="does not reproject"):
        assert_same(some[:2].to_crs(4326), folder / "dem.tif")
