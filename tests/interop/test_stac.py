"""STAC items as pystac saves them, and what they cost when their files are on a server."""

import gzip
import json
import shlex
import threading
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pyproj
import pystac
import pytest
import shapely
import xarray
from peers import (
    SECRET,
    UTM,
    column,
    grid,
    in_a_new_folder,  # noqa: F401
    noise,
    refusal,
    rows,
    run,
    serve,
    write,
    write_boxes,
)

JUNE = datetime(2024, 6, 1, 10, 30, tzinfo=UTC)
SIDE = 400
FIELD = (500_100, 5_299_700, 500_300, 5_299_900)
UNDER_FIELD = np.s_[10:30, 10:30]
ASKED = ("--vector", "fields.json", "--time", "all", "--stats", "mean")
TO_LON_LAT = pyproj.Transformer.from_crs(UTM, 4326, always_xy=True)
REFLECTANCE = {"nodata": 0, "data_type": "uint16", "scale": 1e-4, "offset": -0.1}


@pytest.fixture(autouse=True)
def fields(in_a_new_folder):  # noqa: F811
    write_boxes("fields.json", [FIELD])


def asset(href, x=500_000, side=10, band=None, is_placed=True, **fields):
    if is_placed:
        fields |= {"proj:shape": [SIDE // side] * 2, "proj:transform": list(grid(x, side=side))[:6]}
    if band:
        fields["raster:bands"] = [band]
    return pystac.Asset(str(href), media_type=pystac.MediaType.COG, roles=["data"], extra_fields=fields)


def item(name, time, assets, x=500_000, crs=UTM, **properties):
    to_lon_lat = pyproj.Transformer.from_crs(crs, 4326, always_xy=True) if crs != UTM else TO_LON_LAT
    bounds = list(to_lon_lat.transform_bounds(x, 53e5 - SIDE, x + SIDE, 53e5))
    outline = shapely.geometry.mapping(shapely.box(*bounds))
    return pystac.Item(name, outline, bounds, time, {"proj:epsg": crs, **properties}, assets=assets)


def save(items, path="items.json"):
    pystac.ItemCollection(items, clone_items=False).save_object(path)
    return path


def scene(seed, **bounds):
    return noise(seed, 40, 40, dtype="uint16", **{"least": 1100, "most": 6000, **bounds})


def means(*words, **settings):
    table = rows("zonal", *words, *ASKED, **settings)
    return [row["time"] for row in table], pytest.approx(column(table, "mean"), nan_ok=True)


def test_each_fields_greenness_on_its_clear_cells():
    items, expected = [], []
    for day in (5, 0, 10):
        red, nir, scl = scene(day), scene(day + 1), noise(day, 20, 20, dtype="uint8", least=3, most=7)
        assets = {
            "red": asset(write(f"{day}/B04.tif", red), band=REFLECTANCE),
            "nir": asset(write(f"{day}/B08.tif", nir), band=REFLECTANCE),
            "scl": asset(write(f"{day}/SCL.tif", scl, grid(side=20)), side=20, band={"nodata": 0}),
            "blue": asset("absent.tif"),
        }
        items.append(item(f"S2_{day}", JUNE + timedelta(day), assets))
        red, nir = (cells[UNDER_FIELD] * 1e-4 - 0.1 for cells in (red, nir))
        is_clear = np.isin(scl, (4, 5)).repeat(2, 0).repeat(2, 1)[UNDER_FIELD]
        expected.append((day, np.median(((nir - red) / (nir + red))[is_clear]), is_clear.mean()))
    save(items)
    # The buffer is in metres on the ground, which are 0.9996 of those on the map.
    write_boxes("wider.json", [shapely.box(*FIELD).buffer(9.996, join_style="mitre").bounds])
    rows("export", "--vector", "wider.json", "-o", "fields.gpkg")
    job = shlex.split("zonal --raster items.json --vector fields.gpkg --buffer -10 --stats median,share")
    table = rows(*job, "--calc", "ndvi = where(scl in (4, 5), (nir - red) / (nir + red))")
    days, medians, shares = zip(*sorted(expected), strict=True)
    assert [row["time"] for row in table] == [f"2024-06-{day + 1:02}T10:30:00" for day in days]
    assert column(table, "median") == pytest.approx(medians, abs=5e-3)
    assert column(table, "share") == pytest.approx(shares, abs=1e-4)


def test_rain_in_the_30_days_before_each_survey():
    rain = noise(0, 45, 3, 3, dtype="float32") / 4
    for day, cells in enumerate(rain):
        path = Path(write(f"chirps-v2.0.{JUNE + timedelta(day):%Y.%m.%d}.tif", cells, grid(30, 0, 0.05), crs=4326))
        Path(f"{path}.gz").write_bytes(gzip.compress(path.read_bytes()))
        path.unlink()
    Path("villages.csv").write_text("name,lon,lat,date\nA,30.02,-0.07,2024-07-01\nB,30.12,-0.01,2024-07-12\n")
    table = rows(
        *shlex.split("zonal --raster chirps*.tif.gz --vector villages.csv --at date --window -30d..-1d --stats sum")
    )
    assert column(table, "sum") == [rain[:30, 1, 0].sum(), rain[11:41, 0, 2].sum()]


@pytest.mark.parametrize("is_placed", [True, False])
@pytest.mark.parametrize(
    "stated, in_files, scalings",
    [
        ({"band": REFLECTANCE}, [(1e-4, -0.1)] * 2, [(1e-4, -0.1)] * 2),
        ({"bands": [{"raster:scale": 2}], "raster:offset": 3, "nodata": 0}, [(1, 0)] * 2, [(2, 3)] * 2),
        ({"band": {"nodata": 0}}, [(0.5, 0), (0.5, -7)], [(0.5, 0), (0.5, -7)]),
    ],
)
def test_a_scale_is_applied_once_whoever_states_it(is_placed, stated, in_files, scalings):
    items, expected = [], []
    for day, ((scale, offset), applied) in enumerate(zip(in_files, scalings, strict=True)):
        cells = scene(day, least=0, most=5)
        path = write(f"{day}.tif", cells, facts={"scales": [scale], "offsets": [offset]}, nodata=day + 1)
        items.append(item(path, JUNE + timedelta(day), {"red": asset(path, is_placed=is_placed, **stated)}))
        own = cells[UNDER_FIELD]
        expected.append(own[(own != 0) & (own != day + 1)].mean() * applied[0] + applied[1])
    assert means("--raster", save(items))[1] == expected
    rows("build", "s.k2", "--raster", "items.json")
    assert means("s.k2")[1] == expected


def test_a_nodata_of_nan_is_read_as_python_writes_it():
    path = write('NaN "a".tif', scene(0).astype("f4"))
    Path("items.json").write_text(json.dumps(item("a", JUNE, {"red": asset(path, band={"nodata": np.nan})}).to_dict()))
    assert means("--raster", "items.json")[1] == [scene(0)[UNDER_FIELD].mean()]


@pytest.mark.parametrize("kind", ["netcdf", "zarr"])
def test_an_asset_with_its_own_time_axis_is_dated_by_that(kind):
    cells, items = noise(0, 2, 3, 40, 40, dtype="float32"), []
    for month, own in enumerate(cells, 1):
        days = np.datetime64(f"2024-0{month}-01") + np.arange(3).astype("m8[D]")
        axes = {
            "time": days.astype("M8[s]"),
            "y": 5_299_995 - 10.0 * np.arange(40),
            "x": 500_005 + 10.0 * np.arange(40),
        }
        data = xarray.Dataset({"rain": (list(axes), own), "snow": (list(axes), -own)}, axes)
        getattr(data, f"to_{kind}")(f"{month}.{kind}")
        items.append(
            item(str(month), JUNE, {"rain": pystac.Asset(f"{month}.{kind}", media_type=f"application/{kind}")})
        )
    times, found = means("--raster", save(items), "--raster-crs", f"EPSG:{UTM}")
    assert times[2:4] == ["2024-01-03", "2024-02-01"] and found == list(cells[..., 10:30, 10:30].mean((2, 3)).ravel())


def test_a_search_that_spans_the_earth_is_answered_in_the_zone_of_the_features():
    far = item("far", JUNE, {"red": asset("absent.tif")}, crs=32614)
    near = [item(str(day), JUNE + timedelta(day), {"red": asset(write(f"{day}.tif", scene(day)))}) for day in (1, 2)]
    assert means("--raster", save([far, *near]))[1] == [np.nan, *(scene(day)[UNDER_FIELD].mean() for day in (1, 2))]


@pytest.mark.parametrize("is_placed", [True, False])
def test_a_fields_scenes_may_lie_in_two_utm_zones(is_placed):
    """Near 12 degrees east, both zones have a scene of the first pass. Later each has one alone."""
    wests = {32632: 724_400, 32633: 275_200}

    def own(day, seconds, crs, nir, clear_cols=20):
        x, scl = wests[crs], np.where(np.arange(20) < clear_cols, 4, 9).astype("uint8") * np.ones((20, 1), "uint8")
        bands = {"red": (np.full((40, 40), 1, "uint16"), 10), "nir": (np.full((40, 40), nir, "uint16"), 10)}
        assets = {
            key: asset(
                write(f"{day}_{crs}_{key}.tif", cells, grid(x, side=side), crs=crs), x, side, is_placed=is_placed
            )
            for key, (cells, side) in {**bands, "scl": (scl, 20)}.items()
        }
        return item(f"{day}_{crs}", JUNE + timedelta(day, seconds), assets, x, crs)

    save([own(0, 0, 32632, 3), own(0, 4, 32633, 3, clear_cols=10), own(5, 0, 32633, 7), own(10, 0, 32632, 9)])
    write_boxes("fields.json", [(724_500, 5_299_700, 724_700, 5_299_900)])
    asked = ("--vector", "fields.json", "--calc", "ndvi = where(scl in (4, 5), (nir - red) / (nir + red))")
    table = rows("zonal", "--raster", "items.json", *asked, "--stats", "median,count")
    assert column(table, "median") == pytest.approx([0.5, 0.75, 0.8])
    assert column(table, "count") == pytest.approx([400] * 3, rel=1e-3)


def test_later_items_are_appended_to_a_store():
    items = [item(str(day), JUNE + timedelta(day), {"red": asset(write(f"{day}.tif", scene(day)))}) for day in range(4)]
    rows("build", "s.k2", "--raster", save(items[:1]))
    for later in (items[1:3], items[3:]):
        rows("add", "s.k2", "--append", "--raster", save(later))
    assert means("s.k2")[1] == [scene(day)[UNDER_FIELD].mean() for day in range(4)]


def test_sentinel_2s_offset_is_not_applied_again_and_is_warned_of_where_it_is_not_stated():
    path, mean = write("a.tif", scene(0)), scene(0)[UNDER_FIELD].mean()
    save([item("a", JUNE, {"red": asset(path, band=REFLECTANCE)}, **{"earthsearch:boa_offset_applied": True})])
    assert means("--raster", "items.json")[1] == [mean * 1e-4]
    assert "not applied again" in run("zonal", "--raster", "items.json").stderr
    named = {"B04": asset(path, **{"eo:bands": [{"name": "B04", "common_name": "red"}]}), "SCL": asset(path)}
    save([item("a", JUNE, named, **{"s2:processing_baseline": "05.10"})])
    assert means("--raster", "items.json", "--calc", "x = red + scl")[1] == [2 * mean]
    assert "have 1000 added" in run("zonal", "--raster", "items.json", "--variable", "red").stderr


def test_items_of_one_pass_are_tiles_of_one_date():
    def tile(name, seconds, x, value):
        path = write(f"{name}.tif", np.full((40, 40), value, "uint16"), grid(x))
        return item(name, JUNE + timedelta(seconds=seconds), {"red": asset(path, x)}, x)

    tiles = [tile("east_1", 14.6, 500_200, 30), tile("west", 0.2, 499_800, 10), tile("east_0", 14, 500_200, 20)]
    later = [tile("again", 60, 499_800, 40), tile("next", 5 * 86400, 500_200, 50)]
    times = ["2024-06-01T10:30:00", "2024-06-01T10:31:00", "2024-06-06T10:30:00"]
    assert means("--raster", save(tiles + later + tiles[:1])) == (times, [20, 40, 50])
    save(tiles, "a_part.json"), save(later, "b_part.json")
    assert means("--raster", "*_part.json") == (times, [20, 40, 50])


@pytest.mark.parametrize("end", ["{0}-12-31T23:59:59.999Z", "{0}-12-31T00:00:00Z", "{1}-01-01T00:00:00+00:00"])
def test_an_item_lasts_from_its_start_to_its_end(end):
    def cover(year):
        period = {"start_datetime": f"{year}-01-01T00:00:00Z", "end_datetime": end.format(year, year + 1)}
        band = {"classification:classes": [{"value": year, "name": f"class {year}"}]}
        assets = {"map": asset(write(f"{year % 7}.tif", np.full((40, 40), year, "uint16")), band=band)}
        own = item("cover", JUNE, assets).to_dict()
        return own | {"properties": {**own["properties"], **period, "datetime": None}}

    Path("items.json").write_text(json.dumps({"type": "FeatureCollection", "features": [cover(2015), cover(2020)]}))
    write_boxes("seen.json", [FIELD] * 3, date=["2015-12-31T18:00", "2020-01-01", "2021-01-01"])
    table = rows(
        *shlex.split("zonal --raster items.json --vector seen.json --at date --lag 0s --stats majority --labels")
    )
    assert [row["majority_label"] for row in table] == ["class 2015", "class 2020", ""]


def test_an_asset_of_several_bands_makes_a_series_for_each():
    cells = noise(0, 2, 2, 40, 40)
    names = {"eo:bands": [{"name": "B3", "common_name": "red"}, {"name": "B4", "common_name": "nir"}]}
    save(
        [
            item(str(day), JUNE + timedelta(day), {"image": asset(write(f"{day}.tif", cells[day]), **names)})
            for day in (0, 1)
        ]
    )
    expected = cells[..., 10:30, 10:30].mean((2, 3))
    assert means("--raster", "items.json", "--band", "nir")[1] == list(expected[:, 1])
    assert means("--raster", "items.json", "--calc", "d = B4 - B3")[1] == list(expected[:, 1] - expected[:, 0])


def test_hrefs_of_every_kind_are_followed_and_their_secrets_kept():
    path = write("bucket/scenes/a.tif", scene(0))
    with serve() as server:
        hrefs = [
            f"./{path}",
            Path(path).resolve(),
            Path(path).resolve().as_uri(),
            f"s3://{path}",
            f"{server.root}/{path}?sig={SECRET}",
        ]
        items = [
            item(str(day), JUNE + timedelta(day), {"red": asset(href)}) for day, href in enumerate([*hrefs, "../a.tif"])
        ]
        items[-1].links.append(pystac.Link("self", f"{server.root}/bucket/scenes/items/5.json"))
        expected = [scene(0)[UNDER_FIELD].mean()] * len(items)
        assert means("--raster", save(items), AWS_ENDPOINT_URL=server.root)[1] == expected
        rows("build", "s.k2", "--raster", "items.json", AWS_ENDPOINT_URL=server.root)
        assert means("s.k2")[1] == expected and SECRET.encode() not in Path("s.k2").read_bytes()

        far = f"{server.root}/items.json?sig={SECRET}"
        save([items[0], *items[4:]])
        assert means("--raster", far)[1] == expected[:3]
        for local in items[1:3]:
            save([items[0], local])
            assert "came by URL may not" in refusal("zonal", "--raster", far, *ASKED)
        save([items[0], item("gone", JUNE + timedelta(9), {"red": asset(f"{server.root}/gone.tif?sig={SECRET}")})])
        assert f"{server.root}/gone.tif: " in refusal("zonal", "--raster", "items.json", *ASKED)


def test_what_cannot_be_read_is_refused_by_name():
    path = write("a.tif", scene(0))
    assets = {"red": asset(path), "nir": asset(path), "thumbnail": pystac.Asset("a.jpg", media_type="image/jpeg")}
    text = Path(save([item("a", JUNE, assets)])).read_text()
    assert 'choose from ["red", "nir"] with --variable' in refusal("zonal", "--raster", "items.json")
    assert "nir" in run("info", "items.json").stdout
    for changed, cause in [
        (text[:-9], "items.json: the file is damaged or cut short"),
        (text.replace("2024-06-01T10:30:00Z", "June"), 'the item "a" has the datetime "June"'),
        (json.dumps(pystac.Catalog("all", "All").to_dict()), "a STAC Catalog is not read"),
        (json.dumps(pystac.ItemCollection([]).to_dict()), "it holds no STAC items"),
        (Path("fields.json").read_text(), "it looks like a vector file"),
    ]:
        Path("items.json").write_text(changed)
        assert cause in refusal("zonal", "--raster", "items.json", "--variable", "red")
    moved = write("moved.tif", scene(0), grid(500_010))
    save([item(own, JUNE + timedelta(day), {"red": asset(own)}) for day, own in enumerate([path, moved])])
    assert "moved.tif: its grid is not the one" in refusal("zonal", "--raster", "items.json", *ASKED)


def test_items_that_misplace_their_files_are_not_believed():
    paths = [write(f"{day}.tif", scene(day), grid(500_010)) for day in range(2)]
    save([item(path, JUNE + timedelta(day), {"red": asset(path)}) for day, path in enumerate(paths)])
    assert means("--raster", "items.json")[1] == [scene(day)[10:30, 9:29].mean() for day in range(2)]


@pytest.mark.parametrize("is_placed", [True, False])
def test_of_1000_items_only_the_scenes_under_the_features_and_in_the_chosen_times_are_fetched(is_placed):
    """The server answers for the later scenes only once they have all been asked for, so they must be side by side."""
    chosen = [f"{day}_3.tif" for day in range(30, 40)]
    waiting = threading.Barrier(len(chosen) - 1, timeout=8)
    size = sum(Path(write(name, scene(day))).stat().st_size for day, name in enumerate(chosen))

    def wait(path, _):
        if path in chosen[1:]:
            waiting.wait()

    with serve() as server:
        server.fault = wait

        def own(day, place):
            x = 500_000 + 1000 * (place - 3)
            names = {"red": f"{day}_{place}.tif", "nir": "absent.tif"}
            assets = {key: asset(f"{server.root}/{name}", x, is_placed=is_placed) for key, name in names.items()}
            return item(f"{day}_{place}", JUNE + timedelta(day, place), assets, x)

        save([own(day, place) for day in range(100) for place in range(10)])
        asked = "--variable red --vector fields.json --time 2024-07-01..2024-07-10 --stats mean"
        table = rows("zonal", "--raster", "items.json", *asked.split())
    assert column(table, "mean") == pytest.approx([scene(day)[UNDER_FIELD].mean() for day in range(10)])
    # The first scene's three sidecars are asked for too.
    assert sorted(path for path in server.paths if path.endswith(".tif")) == chosen
    assert len(server.paths) == len(chosen) + 3
    assert server.bytes_sent == size


def test_a_host_that_asks_for_patience_gets_it_from_all_its_files():
    turned_away = set()

    def fault(path, _):
        if path.endswith(".tif") and path != "0.tif" and path not in turned_away:
            turned_away.add(path)
            together.wait()
            return 429

    together = threading.Barrier(5, timeout=8)
    with serve() as server:
        server.fault, server.fault_headers = fault, {"Retry-After": "1"}
        paths = [write(f"{day}.tif", scene(day)) for day in range(6)]
        save(
            [
                item(path, JUNE + timedelta(day), {"red": asset(f"{server.root}/{path}")})
                for day, path in enumerate(paths)
            ]
        )
        done = run("zonal", "--raster", "items.json", *ASKED)
    assert done.returncode == 0 and done.stderr.count("waiting 1 s") == 1, done.stderr
