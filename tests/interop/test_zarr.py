"""Zarrs that zarr-python, xarray, GDAL and the NetCDF library write have the right cells in the right places."""

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import netCDF4
import numcodecs
import numpy as np
import pyproj
import pytest
import rasterio
import rasterio.shutil
import rioxarray
import shapely
import xarray
import zarr
from test_gdal import K2, ROOT, k2
from zarr.codecs import BloscCodec, BytesCodec, Crc32cCodec, GzipCodec, ShardingCodec, TransposeCodec, ZstdCodec
from zarr.codecs import numcodecs as wrapped

sys.path.append(str(ROOT / "benches/race"))
from served import CUT, served

pytestmark = pytest.mark.filterwarnings("ignore")
UTM = rasterio.Affine(10, 0, 500_000, 0, -10, 5_000_000)
DEGREES = rasterio.Affine(0.5, 0, 9.75, 0, -0.5, 50.25)


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in [name for name in os.environ if name.startswith(("AWS_", "K2_AWS"))]:
        monkeypatch.delenv(name)


def read(raster, *words):
    """The values with NaN for missing ones, the transform and the CRS."""
    with tempfile.TemporaryDirectory() as folder:
        k2("export", "--raster", raster, *words, "-o", f"{folder}/out.tif")
        with rasterio.open(f"{folder}/out.tif") as file:
            values = file.read(masked=True).astype("f8").filled(np.nan) * file.scales[0] + file.offsets[0]
            return values.squeeze(), file.transform, file.crs


def assert_cells(raster, expected, *words):
    np.testing.assert_array_equal(read(raster, *words)[0], expected)


def refusal(*words):
    done = subprocess.run(
        [K2, "zonal", "--stats=mean", "--raster", *words], check=False, capture_output=True, text=True
    )
    assert done.returncode == 1, done.stderr
    return done.stderr


def cells(dtype="f4", shape=(21, 34)):
    """They compress, but no two rows are alike."""
    noise = np.random.default_rng(1).integers(0, 3, shape)
    return (1 + (np.arange(np.prod(shape)).reshape(shape) // 7 + noise) % 120).astype(dtype)


def weather(steps=5):
    values = cells(shape=(steps, 12, 20))
    values[:, :6, :10] = np.nan
    axes = {"time": xarray.date_range("2020-02-27", periods=steps), "lat": 50 - np.arange(12) / 2}
    return xarray.Dataset({"t2m": (("time", "lat", "lon"), values)}, {**axes, "lon": 10 + np.arange(20) / 2})


def answer(raster, *words):
    Path("box.geojson").write_text(shapely.to_geojson(shapely.box(12.1, 45.3, 17.2, 48.9)))
    rows = k2("zonal", "--raster", raster, "--vector=box.geojson", "--time=all", "--stats=count,sum,max", *words)
    # The order in which cells are added up depends on the chunks.
    return re.sub(r"\d+\.\d+", lambda number: f"{float(number[0]):.11g}", rows)


def edit(path, change):
    document = json.loads(Path(path).read_text())
    change(document)
    Path(path).write_text(json.dumps(document))


def layers(encodings, version, values):
    """Writes an array for each encoding, and compares them all in one run."""
    group = zarr.open_group("a.zarr", mode="w", zarr_format=version)
    for number, encoding in enumerate(encodings):
        encoding = {"chunks": (8, 16), "dtype": values.dtype, "fill_value": 0, **encoding}
        group.create_array(f"v{number}", shape=values.shape, **encoding)[:] = values
    # A sum with these weights tells where each value lies.
    weights = np.random.default_rng(2).integers(1, 1000, values.shape)
    group.create_array("w", data=weights)
    products = [f"--calc=p{number} = v{number} * w" for number in range(len(encodings))]
    rows = k2("zonal", "--raster=a.zarr", *products, "--stats=count,sum").split()[1:]
    for number, (encoding, row) in enumerate(zip(encodings, rows, strict=True)):
        expected = [values.size, (np.asarray(group[f"v{number}"][:], "f8") * weights).sum()]
        assert [float(word) for word in row.split(",")[-2:]] == pytest.approx(expected, 1e-12), encoding


def test_blosc_with_every_compressor_and_shuffle():
    kinds = [(name, shuffle) for name in numcodecs.blosc.list_compressors() for shuffle in (0, 1, 2)]
    types = ["f4", "i2", "f8", "u1"]
    encodings = [
        {"compressors": numcodecs.Blosc(name, 9, shuffle, 2048), "chunks": (41, 72), "dtype": types[number % 4]}
        for number, (name, shuffle) in enumerate(kinds)
    ]
    odd = [{"compressors": numcodecs.Blosc(clevel=level, shuffle=2), "chunks": (13, 11)} for level in (0, 5)]
    layers(encodings + odd, 2, cells(shape=(50, 80)))


def test_blosclz_copies_from_afar():
    values = np.tile(np.random.default_rng(0).integers(1, 255, 900).repeat(10), (12, 1)).astype("u1")
    zarr.create_array("a.zarr", data=values, zarr_format=2, compressors=numcodecs.Blosc("blosclz", 9, 0))
    # Each row takes some 3,600 bytes, unless it is copied from the one before.
    assert Path("a.zarr/0.0").stat().st_size < 6000
    assert_cells("a.zarr", values)


def test_codecs_of_version_2():
    n = numcodecs
    encodings = [{"compressors": codec} for codec in (None, n.Zstd(checksum=True), n.GZip(), n.Zlib(), n.LZ4())]
    encodings += [{"order": "F"}, {"dtype": ">f8"}, {"dtype": ">f2"}, {"dtype": "u8"}]
    encodings += [{"chunk_key_encoding": {"name": "v2", "separator": "/"}}]
    filters = [
        [n.Shuffle(4), n.Fletcher32()],
        [n.Delta("f4"), n.CRC32()],
        [n.FixedScaleOffset(3, 7, "f4", ">i2"), n.Delta(">i2", "i4"), n.Adler32()],
        [n.BitRound(3), n.CRC32(location="end"), n.CRC32C()],
        [n.Quantize(1, "f4", "f2")],
        [n.AsType("u1", "f4")],
    ]
    encodings += [{"filters": own} for own in filters]
    layers([*encodings, {"dtype": "u2", "order": "F", "filters": [n.Delta("u2", "i4")]}], 2, cells())


def test_codecs_of_version_3():
    n, turn = wrapped, TransposeCodec(order=(1, 0))
    compressors = [None, GzipCodec(), [ZstdCodec(), Crc32cCodec()], BloscCodec(shuffle="bitshuffle"), n.LZ4()]
    compressors += [[n.Shuffle(), n.Zlib(), n.Fletcher32()], [n.CRC32(), n.Blosc()]]
    encodings = [{"compressors": codecs} for codecs in compressors]
    filters = [turn, n.Delta(dtype="f4"), n.FixedScaleOffset(offset=3, scale=7, dtype="f4", astype="i2")]
    filters += [n.BitRound(keepbits=3), n.Quantize(digits=1, dtype="f4")]
    encodings += [{"filters": [codec]} for codec in filters]
    encodings += [{"serializer": BytesCodec(endian="big"), "dtype": dtype} for dtype in ("i2", "f2")]
    keys = [("default", "."), ("v2", "."), ("v2", "/")]
    encodings += [{"chunk_key_encoding": {"name": name, "separator": separator}} for name, separator in keys]
    layers(encodings, 3, cells())


def test_shards():
    def sharded(codecs=None, index=None, **options):
        own = {"codecs": codecs or [BytesCodec(), ZstdCodec()], "index_codecs": index or [BytesCodec(), Crc32cCodec()]}
        return {"serializer": ShardingCodec(chunk_shape=(4, 4), **own, **options), "compressors": None}

    turn = TransposeCodec(order=(1, 0))
    encodings = [sharded(), sharded(index_location="start"), sharded(index=[BytesCodec(endian="big")])]
    encodings += [sharded([turn, BytesCodec()]), sharded([ShardingCodec(chunk_shape=(2, 1))])]
    encodings += [
        {**sharded(), **more} for more in ({"compressors": GzipCodec()}, {"filters": [turn]}, {"dtype": "f2"})
    ]
    values = cells()
    values[:12, :20] = 0
    layers(encodings, 3, values)


def test_a_transpose_of_three_dimensions():
    values = cells(shape=(5, 12, 20))
    turns = [TransposeCodec(order=(2, 0, 1)), TransposeCodec(order=(0, 2, 1))]
    zarr.create_array("a.zarr", data=values, chunks=(2, 5, 7), filters=turns)
    assert_cells("a.zarr", values[3], "--band=4")


@pytest.mark.parametrize("version", [2, 3])
def test_xarray_gives_the_answers_of_netcdf(version):
    data = weather().isel(lat=slice(None, None, -1))
    packed = {"dtype": "i2", "scale_factor": np.float32(0.1), "add_offset": np.float32(3), "_FillValue": -9}
    for encoding in ({}, {"_FillValue": -9999.9}, {"_FillValue": None, "missing_value": 1e20}, packed):
        data.to_netcdf("a.nc", encoding={"t2m": encoding})
        data.to_zarr("a.zarr", mode="w", zarr_format=version, encoding={"t2m": {**encoding, "chunks": (2, 6, 7)}})
        assert answer("a.zarr") == answer("a.nc")
    assert read("a.zarr")[1:] == (DEGREES, "EPSG:4326")


@pytest.mark.parametrize(
    ("version", "dtype", "fill", "absent"),
    [
        (2, "f4", None, 0),
        (2, "i2", -1, np.nan),
        (2, "f2", 0.1, np.nan),
        (2, "f8", "-Infinity", np.nan),
        (2, "u8", str(2**64 - 1), np.nan),
        (2, "bool", False, 0),
        (3, "i2", -1, -1),
        (3, "f4", "NaN", np.nan),
        (3, "f4", "0x40200000", 2.5),
        (3, "f2", "0x4100", 2.5),
        (3, "bool", True, 1),
    ],
)
def test_an_absent_chunk_is_fill(version, dtype, fill, absent):
    values = cells(dtype)
    zarr.create_array("a.zarr", data=values, chunks=(8, 16), zarr_format=version)
    edit("a.zarr/.zarray" if version == 2 else "a.zarr/zarr.json", lambda array: array.update(fill_value=fill))
    os.remove("a.zarr/2.2" if version == 2 else "a.zarr/c/2/2")
    expected = values.astype("f8")
    expected[16:, 32:] = absent
    assert_cells("a.zarr", expected)


@pytest.mark.parametrize(("version", "unit"), [(2, "ns"), (2, "6h"), (3, "D"), (3, "s")])
def test_dates_of_numpy(version, unit):
    data = weather()
    data.to_netcdf("a.nc")
    data.drop_vars("time").to_zarr("a.zarr", zarr_format=version, consolidated=False)
    named = {"attributes": {"_ARRAY_DIMENSIONS": ["time"]}} if version == 2 else {"dimension_names": ["time"]}
    zarr.open_group("a.zarr").create_array("time", data=data.time.values.astype(f"M8[{unit}]"), chunks=(2,), **named)
    assert answer("a.zarr") == answer("a.nc")


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("dtype", [object, "U", "S"])
def test_bands_have_names(version, dtype):
    data = weather(3).rename(time="band").assign_coords(band=np.array(["red", "green", "nir"], dtype))
    data.to_zarr("a.zarr", zarr_format=version, encoding={"band": {"chunks": (2,)}})
    assert_cells("a.zarr", data.t2m[2], "--band=nir")


@pytest.mark.parametrize(
    ("count", "nodata", "options"),
    [
        (1, 7, {"COMPRESS": "ZLIB", "FILTER": "DELTA", "DIM_SEPARATOR": "/"}),
        (3, None, {"CHUNK_MEMORY_LAYOUT": "F"}),
        (1, 7, {"FORMAT": "ZARR_V3"}),
        (3, None, {"FORMAT": "ZARR_V3", "COMPRESS": "GZIP", "CHUNK_MEMORY_LAYOUT": "F"}),
    ],
)
def test_gdal(count, nodata, options):
    values = cells("int16", (count, 21, 34)) - 1
    with rasterio.open("a.tif", "w", "GTiff", 34, 21, count, "EPSG:32633", UTM, "int16", nodata) as file:
        file.write(values)
    rasterio.shutil.copy("a.tif", "a.zarr", driver="Zarr", **options)
    found, *place = read("a.zarr", f"--band={count}")
    np.testing.assert_array_equal(found, np.where(values[-1] == nodata, np.nan, values[-1]))
    assert place == [UTM, "EPSG:32633"]


@pytest.mark.parametrize("transform", [UTM, UTM @ rasterio.Affine.rotation(20)])
def test_rioxarray(transform):
    with rasterio.open("a.tif", "w", "GTiff", 34, 21, 1, "EPSG:32633", transform, "float32") as file:
        file.write(cells(), 1)
    rioxarray.open_rasterio("a.tif").to_dataset(name="v").to_zarr("a.zarr")
    found, own, crs = read("a.zarr")
    assert (found == cells()).all() and own.almost_equals(transform) and crs == "EPSG:32633"


UTM_33 = pyproj.CRS(32633)
CENTRES = UTM @ rasterio.Affine.translation(0.5, 0.5)
PYRAMID = {
    "layout": [
        {"asset": "fine", "spatial:transform": [5, 0, 0, 0, -5, 0]},
        {"asset": "v", "spatial:transform": UTM[:6]},
    ]
}


@pytest.mark.parametrize(
    ("of_group", "own"),
    [
        ({}, {"proj:code": "EPSG:32633", "spatial:transform": UTM[:6]}),
        ({"proj:wkt2": UTM_33.to_wkt(), "spatial:transform": CENTRES[:6], "spatial:registration": "node"}, {}),
        ({"proj:projjson": UTM_33.to_json_dict()}, {"spatial:bbox": [500_000, 4_999_790, 500_340, 5_000_000]}),
        ({"proj:code": "EPSG:32633", "multiscales": PYRAMID, "spatial:transform": [5, 0, 0, 0, -5, 0]}, {}),
        ({"proj:code": "EPSG:4326"}, {"proj:epsg": 32633, "proj:transform": UTM[:9]}),
    ],
)
def test_geozarr(of_group, own):
    group = zarr.open_group("a.zarr", attributes=of_group)
    own = {**own, "spatial:dimensions": ["row", "col"]}
    group.create_array("v", data=cells()[..., None], dimension_names=["row", "col", "band"], attributes=own)
    found, *place = read("a.zarr")
    assert (found == cells()).all() and place == [UTM, "EPSG:32633"]


def test_the_netcdf_library_with_zarr_and_with_blosc():
    values = cells(shape=(40, 60))
    for path, options in ((f"file://{Path.cwd()}/a.zarr#mode=nczarr,file", {}), ("a.nc", {"compression": "blosc_lz4"})):
        with netCDF4.Dataset(path, "w") as file:
            for name, axis in (("lat", 50 - np.arange(40) / 2), ("lon", 10 + np.arange(60) / 2)):
                file.createDimension(name, len(axis))
                file.createVariable(name, "f8", (name,))[:] = axis
            file.createVariable("v", "f4", ("lat", "lon"), **options)[:] = values
    for name in ("a.zarr", "a.nc"):
        found, *place = read(name)
        assert (found == values).all() and place == [DEGREES, "EPSG:4326"]


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("consolidated", [True, False])
def test_groups_in_a_folder_a_zip_and_on_a_server(version, consolidated, monkeypatch):
    data = weather()
    data.to_netcdf("a.nc")
    expected = answer("a.nc")
    tree = xarray.DataTree.from_dict({"/": data.coords.to_dataset(), "/air now": data, "/sea": data.rename(t2m="sst")})
    encoding = {"/air now": {"t2m": {"chunks": (2, 6, 5), **({"shards": (4, 6, 10)} if version == 3 else {})}}}
    tree.to_zarr("b/a.zarr", zarr_format=version, consolidated=consolidated, encoding=encoding)
    shutil.make_archive("inner", "zip", "b")
    with zarr.storage.ZipStore("plain.zip", mode="w") as store:
        data.to_zarr(store, zarr_format=version, consolidated=consolidated, encoding=encoding["/air now"])
    assert "several variables" in refusal("b/a.zarr")
    assert answer("b/a.zarr/", "--variable=t2m") == answer("inner.zip", "--variable=air now/t2m") == expected
    for path in ("b/a.zarr/air now", "b/a.zarr/air now/t2m", "inner.zip/a.zarr/air now", "plain.zip"):
        assert answer(path) == expected, path
    shutil.copytree("b/a.zarr", "b/v1.0")
    with served(Path.cwd()) as server:
        monkeypatch.setenv("AWS_ENDPOINT_URL", server.root)
        for url in (f"{server.root}/b/a.zarr?key=1", f"{server.root}/b/v1.0"):
            assert answer(url, "--variable=air now/t2m") == expected, url
        for url in (f"{server.root}/b/a.zarr/air%20now/t2m", "s3://b/a.zarr/air now/", f"{server.root}/plain.zip"):
            assert answer(url) == expected, url
        assert ("several variables" if consolidated else "does not list") in refusal(f"{server.root}/b/a.zarr")
        assert [series["name"] for series in json.loads(k2("info", "s3://b/a.zarr", "--json"))["series"]] == [
            "t2m",
            "sst",
        ]


def test_patterns_stores_and_expressions():
    data = weather(6)
    data.to_netcdf("a.nc")
    data.isel(time=slice(3)).to_zarr("part_1.zarr", zarr_format=2)
    data.isel(time=slice(3, 6)).to_zarr("part_2.zarr", zarr_format=3)
    assert answer("part_*.zarr") == answer("a.nc")
    assert answer("part_*.zarr", "--calc=d = 2 * t2m") == answer("a.nc", "--calc=d = 2 * t2m")
    k2("build", "s.k2", "--raster=part_1.zarr")
    k2("add", "s.k2", "--raster=part_2.zarr/zarr.json", "--append")
    assert answer("t2m", "s.k2") == answer("a.nc")


@pytest.mark.parametrize(
    ("version", "encoding", "named"),
    [
        (2, {"compressors": numcodecs.LZMA()}, 'the codec "lzma" is not read'),
        (3, {"compressors": wrapped.BZ2()}, 'the codec "numcodecs.bz2" is not read'),
    ],
)
def test_another_codec_is_refused_with_what_converts_it(version, encoding, named):
    weather().to_zarr("a.zarr", zarr_format=version, encoding={"t2m": encoding})
    zarr.create_array("lone.zarr", data=cells(), zarr_format=version, **encoding)
    for path, expected in (("a.zarr", weather().t2m), ("lone.zarr", cells())):
        message = refusal(path)
        assert named in message
        exec(message.split("`")[-2], {"xarray": xarray, "zarr": zarr})  # noqa: S102
        assert_cells("out.zarr", expected)
        shutil.rmtree("out.zarr")


@pytest.mark.parametrize("key", ["t2m/c/0/0/0", "time/c/0", "lat/c/0", "zarr.json"])
def test_a_cut_file_is_named(key):
    weather().to_zarr("a.zarr", encoding={"t2m": {"chunks": (5, 6, 5), "shards": (5, 12, 20)}})
    whole = Path("a.zarr", key).read_bytes()
    for length in (0, len(whole) - 3):
        Path("a.zarr", key).write_bytes(whole[:length])
        assert f"a.zarr/{key}: the file is damaged or cut short" in refusal("a.zarr")


def test_no_path_leads_out():
    weather().to_zarr("a.zarr", zarr_format=2)
    expected = answer("a.zarr")
    shutil.move("a.zarr/t2m/0.0.0", "a.zarr/moved")
    os.symlink("../moved", "a.zarr/t2m/0.0.0")
    assert answer("a.zarr") == expected
    shutil.move("a.zarr/t2m", "outside")
    os.symlink("../outside", "a.zarr/t2m")
    assert "leads out of the Zarr" in refusal("a.zarr")
    os.remove("a.zarr/t2m")
    Path("a.zarr/.zmetadata").write_text(Path("a.zarr/.zmetadata").read_text().replace("t2m/", "../outside/"))
    assert "leads out of the Zarr" in refusal("a.zarr")


@pytest.mark.parametrize(
    ("key", "status"),
    [("t2m/1.0.0", 403), ("t2m/1.0.0", 500), ("t2m/1.0.0", CUT), ("time/0", 403), ("t2m/.zattrs", 403)],
)
def test_what_a_server_fails_to_give_is_never_fill(key, status, monkeypatch):
    weather().to_zarr("a.zarr", zarr_format=2, consolidated=False, encoding={"t2m": {"chunks": (1, 12, 20)}})
    # This also bounds the time for which a request is tried again.
    monkeypatch.setenv("K2_REMOTE_TIMEOUT", "10" if status == 403 else "0.3")
    with served(Path.cwd()) as server:
        server.fault = lambda path, _: status if path.endswith(key) else None
        message = refusal(f"{server.root}/a.zarr?key=hush", "--variable=t2m")
    assert "hush" not in message and ": the server" in message
    assert status != 403 or f"a.zarr/{key}: the server refuses access" in message


def test_shards_on_a_server_that_cannot_count_from_the_end():
    weather().to_zarr("a.zarr", encoding={"t2m": {"chunks": (2, 3, 5), "shards": (6, 6, 10)}})
    with served(Path.cwd()) as server:
        server.fault = lambda _, asked: 400 if asked.startswith("bytes=-") else None
        assert answer(f"{server.root}/a.zarr") == answer("a.zarr")


def archive(version, **layout):
    """80 years of days on ERA5's grid, of which a corner of one summer is written."""
    days = np.arange("1940", "2020", dtype="M8[D]").astype("M8[s]")
    axes = {"time": days, "lat": np.linspace(90, -90, 721), "lon": np.arange(1440) / 4}
    xarray.Dataset(coords=axes).to_zarr("a.zarr", zarr_format=version, encoding={"time": {"chunks": len(days)}})
    layout |= {"attributes": {"_ARRAY_DIMENSIONS": list(axes)}} if version == 2 else {"dimension_names": list(axes)}
    t2m = zarr.open_group("a.zarr").create_array("t2m", shape=(len(days), 721, 1440), dtype="u1", **layout)
    first = int(days.searchsorted(np.datetime64("2003-08-01")))
    t2m[first - 1 : first + 32, 128:256, :128] = cells("u1", (33, 128, 128))
    zarr.consolidate_metadata("a.zarr")
    return first, t2m[first : first + 31, 160:163, 40:43].sum((1, 2))


def county_in_august(server, *more_counties):
    counties = shapely.MultiPolygon([shapely.box(9.875, 49.375, 10.625, 50.125), *more_counties])
    Path("county.geojson").write_text(shapely.to_geojson(counties))
    rows = k2("zonal", f"--raster={server.root}/a.zarr", "--vector=county.geojson", "--time=2003-08", "--stats=sum")
    asked = [path.removeprefix("a.zarr/") for path in server.paths]
    return [float(row.split(",")[-1]) for row in rows.split()[1:]], asked


def test_a_county_and_a_month_fetch_only_their_chunks_side_by_side():
    first, expected = archive(2, chunks=(1, 721, 1440), fill_value=0)
    with served(Path.cwd(), delay=0.05) as server:
        sums, asked = county_in_august(server)
    assert sums == list(expected)
    opening = ["zarr.json", ".zmetadata", "time/0", "lat/0", "lon/0"]
    assert sorted(asked) == sorted([*opening, *(f"t2m/{day}.0.0" for day in range(first, first + 31))])
    assert server.bytes_sent == sum(path.stat().st_size for key in asked if (path := Path("a.zarr", key)).exists())
    assert server.most_at_once > 4


def test_places_far_apart_are_fetched_side_by_side():
    archive(2, chunks=(1000, 64, 64), fill_value=0)
    with served(Path.cwd(), delay=0.05) as server:
        _, asked = county_in_august(server, *(shapely.box(lon, 1, lon + 1, 2) for lon in range(5, 180, 32)))
    assert len(asked) == len(set(asked)) == 5 + 7
    assert server.most_at_once > 3


def test_only_the_index_and_the_needed_chunks_of_a_shard_are_fetched():
    first, expected = archive(3, chunks=(8, 64, 64), shards=(64, 256, 256), compressors=None)
    with served(Path.cwd()) as server:
        sums, asked = county_in_august(server)
    assert sums == list(expected)
    chunks, shards = (len({day // length for day in range(first, first + 31)}) for length in (8, 64))
    opening = sum(path.stat().st_size for key in asked if "t2m" not in key and (path := Path("a.zarr", key)).exists())
    assert server.bytes_sent - opening == chunks * 8 * 64 * 64 + shards * (8 * 4 * 4 * 16 + 4)
