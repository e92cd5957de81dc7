"""`point_query` against rasterstats' own, and what the two functions say to rasterstats' users."""

import numpy as np
import pytest
import rasterstats
import shapely
from conftest import NODATA, TRANSFORM

import k2store


@pytest.fixture(scope="module")
def points():
    return list(shapely.points(*(TRANSFORM * np.random.default_rng(3).uniform(-2, [122, 92], (300, 2)).T)))


@pytest.mark.parametrize("interpolate", ["nearest", "bilinear"])
def test_points_match_rasterstats(points, folder, cells, interpolate):
    expected = rasterstats.point_query(points, folder / "dem.tif", interpolate=interpolate)
    assert None in expected
    assert k2store.point_query(points, folder / "dem.tif", interpolate=interpolate) == pytest.approx(expected)
    found = k2store.point_query(points, cells, affine=TRANSFORM, nodata=NODATA, interpolate=interpolate)
    assert found == pytest.approx(expected)


def test_vertices_come_in_the_files_order(folder):
    expected = rasterstats.point_query(folder / "farms.gpkg", folder / "dem.tif")
    for found, wanted in zip(k2store.point_query(folder / "farms.gpkg", folder / "dem.tif"), expected, strict=True):
        assert found == pytest.approx(wanted)
    first = k2store.point_query(folder / "farms.gpkg", folder / "dem.tif", geojson_out=True, property_name="z")[0]
    assert first["properties"] == {"name": "farm 0", "count": 0, "z": pytest.approx(expected[0])}


def test_points_off_the_raster_can_be_refused(points, folder):
    with pytest.raises(ValueError, match="outside"):
        k2store.point_query(points, folder / "dem.tif", boundless=False)


@pytest.mark.parametrize("error", [ValueError, FileNotFoundError])
def test_a_missing_vector_file_is_caught_either_way(error, folder):
    with pytest.raises(error, match="none.shp"):
        k2store.zonal_stats("none.shp", folder / "dem.tif")


@pytest.mark.parametrize(
    "keyword",
    [{"band_num": 1}, {"copy_properties": True}, {"global_src_extent": True}, {"transform": TRANSFORM.to_gdal()}],
)
def test_old_keywords_warn(keyword, points, folder):
    with pytest.deprecated_call() as caught:
        k2store.zonal_stats(points[:1], folder / "dem.tif", **keyword)
    assert caught[0].filename == __file__


def test_lines_warn_once(points, folder):
    lines = [shapely.LineString(points[:2]), shapely.LineString(points[2:4])]
    with pytest.warns(k2store.K2Warning, match="more than rasterstats") as caught:
        k2store.zonal_stats(lines, folder / "dem.tif", stats="count nodata", categorical=True)
    assert len([warning for warning in caught if warning.category is k2store.K2Warning]) == 1
