"""VRTs as gdalbuildvrt and gdal_translate write them give the cells that GDAL reads."""

import ctypes
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import rasterio
import rasterio.shutil
from peers import (
    SECRET,
    assert_same,
    by_gdal,
    by_k2,
    column,
    grid,
    in_a_new_folder,  # noqa: F401
    noise,
    refusal,
    rows,
    serve,
    write,
    write_boxes,
)
from rasterio.vrt import WarpedVRT

# rasterio brings GDAL's library but not its programs, which are thin calls into it.
GDAL = ctypes.CDLL(rasterio._base.__file__)


def gdal(function, *arguments):
    call = getattr(GDAL, function)
    call.restype = ctypes.c_void_p
    return ctypes.c_void_p(call(*arguments))


def words(texts):
    return (ctypes.c_char_p * (len(texts) + 1))(*[str(text).encode() for text in texts], None)


def gdalbuildvrt(path, files, options=""):
    with rasterio.Env():
        settings = gdal("GDALBuildVRTOptionsNew", words(options.split()), None)
        gdal("GDALClose", gdal("GDALBuildVRT", path.encode(), len(files), None, words(files), settings, None))
    return path


def gdal_translate(source, path, options=""):
    with rasterio.Env():
        settings = gdal("GDALTranslateOptionsNew", words(options.split()), None)
        gdal("GDALClose", gdal("GDALTranslate", path.encode(), gdal("GDALOpen", source.encode(), 0), settings, None))
    return path


def tiles(bands=1, **profile):
    """Three that overlap and leave a gap."""
    corners = [(0, 0), (200, 100), (130, 220)]
    return [
        write(
            f"t/{at}.tif", noise(at, bands, 20, 30, dtype="uint8", least=0, most=6), grid(5e5 + x, 53e5 - y), **profile
        )
        for at, (x, y) in enumerate(corners)
    ]


def rename(path, change):
    """Changes the name of each of a VRT's files."""
    named = re.compile(r'<SourceFilename relativeToVRT="\d">(.*?)<')
    Path(path).write_text(named.sub(lambda old: f"<SourceFilename>{change(old[1])}<", Path(path).read_text()))


@pytest.mark.parametrize(
    "profile, options",
    [
        ({"nodata": 0}, ""),
        ({"nodata": 0, "facts": {"scales": [0.5], "offsets": [-3]}}, "-vrtnodata 9"),
        ({"nodata": 0}, "-srcnodata 2 -te 500050 5299700 500600 5299950"),
        ({}, "-vrtnodata 3"),
        ({}, "-addalpha"),
        ({"mask": noise(9, 20, 30) > 30}, ""),
        ({"bands": 2, "alpha": "yes"}, ""),
    ],
)
def test_a_mosaic_has_gdals_cells(profile, options):
    gdalbuildvrt("m.vrt", tiles(**profile), options)
    assert_same(by_k2("m.vrt", "--band", 1), by_gdal("m.vrt"))


def test_a_gap_is_missing_though_gdal_gives_zero():
    gdalbuildvrt("m.vrt", [write(f"{at}.tif", noise(at, 4, 4), grid(5e5 + 80 * at)) for at in range(2)])
    cells, *place = by_gdal("m.vrt")
    assert_same(by_k2("m.vrt"), (np.where(cells, cells, np.nan), *place))


@pytest.mark.parametrize(
    "options",
    [
        "-b 2 -srcwin -2 3 20 9",
        "-b 1 -ot Float32 -a_scale 2 -a_nodata 4",
        "-b 1 -mask 2 -a_nodata none",
        "-b 2 -a_nodata none",
    ],
)
def test_a_translation_has_gdals_cells(options):
    gdal_translate(tiles(2, nodata=0, facts={"scales": [0.5, 3]})[0], "t.vrt", options)
    assert_same(by_k2("t.vrt"), by_gdal("t.vrt"))


def test_other_formats_and_nested_vrts_are_tiles():
    first, second, third = tiles(nodata=0)
    gdal_translate(first, "a.nc")
    files = [gdal_translate('NETCDF:"a.nc":Band1', "a.vrt"), gdal_translate(second, "b.bil"), third]
    gdalbuildvrt("m.vrt", [gdalbuildvrt("t/inner.vrt", files[:2]), third])
    assert_same(by_k2("m.vrt"), by_gdal("m.vrt"))


def test_a_stack_has_its_bands_names_types_and_dates():
    files = [write("red.tif", noise(1, 8, 8)), write("nir.tif", noise(2, 8, 8, dtype="float32") / 4)]
    with rasterio.open(gdalbuildvrt("s.vrt", files, "-separate"), "r+") as stack:
        stack.descriptions = "red", "nir"
    assert_same(by_k2("s.vrt", "--band", "nir"), by_gdal("nir.tif"))
    red, nir = (by_gdal(file)[0] for file in files)
    table = rows("zonal", "--raster", "s.vrt", "--calc", "d = nir - red", "--stats", "sum")
    assert column(table, "sum") == [(nir - red).sum()]
    with rasterio.open("s.vrt", "r+") as stack:
        stack.descriptions = "2020-01-01", "2020-01-02"
    rows("build", "s.k2", "--raster", "s.vrt")
    for source in (["--raster", "s.vrt"], ["s.k2"]):
        table = rows("zonal", *source, "--time", "all", "--stats", "sum")
        assert [(row["time"], float(row["sum"])) for row in table] == [
            ("2020-01-01", red.sum()),
            ("2020-01-02", nir.sum()),
        ]


def test_a_vrt_that_warps_resamples_or_computes_is_refused_by_that_name():
    first = tiles()[0]
    with rasterio.open(first) as file, WarpedVRT(file, crs=4326) as warped:
        rasterio.shutil.copy(warped, "warps.vrt", driver="VRT")
    gdal_translate(first, "resamples.vrt", "-outsize 50% 50%")
    gdalbuildvrt("resamples_too.vrt", [first, write("off.tif", noise(0, 4, 4, dtype="uint8"), grid(500_305))])
    gdal_translate(first, "computes.vrt", "-scale 0 5 0 100")
    derived = Path(gdalbuildvrt("m.vrt", [first])).read_text().replace('band="1"', 'subClass="VRTDerivedRasterBand"')
    Path("computes_too.vrt").write_text(derived)
    Path("names.vrt").write_text(Path("m.vrt").read_text().replace("0.tif", "0.grib2"))
    for path in set(Path().glob("*.vrt")) - {Path("m.vrt")}:
        message = refusal("zonal", "--raster", path)
        assert f"a VRT that {path.stem.split('_')[0]}" in message and f"gdal_translate {path} out.tif" in message


def test_faults_name_the_file_that_has_them():
    files = tiles()
    text = Path(gdalbuildvrt("m.vrt", files)).read_text()
    Path("cut.vrt").write_text(text[: len(text) // 2])
    assert "cut.vrt: its XML is malformed" in refusal("zonal", "--raster", "cut.vrt")
    Path("circle.vrt").write_text(re.sub(r"<SourceProperties.*", "", text.replace("t/0.tif", "circle.vrt")))
    assert "in a circle" in refusal("zonal", "--raster", "circle.vrt")
    write(files[1], noise(0, 5, 5))
    assert "t/1.tif to have 20 x 30 cells, not 5 x 5" in refusal("zonal", "--raster", "m.vrt")
    Path(files[0]).unlink()
    assert "t/0.tif" in refusal("zonal", "--raster", "m.vrt")


def test_archives_and_urls_hold_tiles_and_vrts():
    expected = by_gdal(gdalbuildvrt("t/m.vrt", tiles(nodata=0)))
    for kind in ("zip", "gztar"):
        shutil.make_archive("all", kind, "t")
    with serve() as server:
        for source in ("all.zip", "all.tar.gz/m.vrt", f"{server.root}/all.zip", f"{server.root}/t/m.vrt?sig={SECRET}"):
            assert_same(by_k2(source), expected)
        for start in (
            "/vsizip/all.zip",
            f"/vsicurl/{server.root}/t",
            "/vsis3/t",
            f"/vsitar//vsicurl/{server.root}/all.tar.gz",
        ):
            rename(shutil.copy("t/m.vrt", "far.vrt"), lambda name, start=start: f"{start}/{name}")
            assert_same(by_k2("far.vrt", AWS_ENDPOINT_URL=server.root), expected)

        rename("t/m.vrt", lambda name: Path("t", name).resolve())
        assert_same(by_k2("t/m.vrt"), expected)
        assert "came by URL may not" in refusal("zonal", "--raster", f"{server.root}/t/m.vrt?sig={SECRET}")
    assert "outside its archive" in refusal("zonal", "--raster", shutil.make_archive("out", "tar", "t"))


def test_of_thousands_of_tiles_only_those_under_the_features_are_fetched():
    cells = noise(0, 450, 450)
    text = Path(gdalbuildvrt("m.vrt", [write("tile.tif", cells, compress="deflate")])).read_text()
    source = re.search(r"<SimpleSource>.*</SimpleSource>", text, re.DOTALL)[0]
    places = [(row, col) for row in range(50) for col in range(60)]
    sources = "".join(
        source.replace("tile.tif", f"{row}_{col}.tif").replace(
            'DstRect xOff="0" yOff="0"', f'DstRect xOff="{450 * col}" yOff="{450 * row}"'
        )
        for row, col in places
    )
    text = text.replace(source, sources).replace(
        'rasterXSize="450" rasterYSize="450"', 'rasterXSize="27000" rasterYSize="22500"'
    )
    Path("m.vrt").write_text(text)
    wanted = places[::300]
    corners = [(5e5 + 4500 * col + 1000, 53e5 - 4500 * row - 1000) for row, col in wanted]
    write_boxes("plots.json", [(x, y - 200, x + 200, y) for x, y in corners])
    for row, col in wanted:
        shutil.copy("tile.tif", f"{row}_{col}.tif")
    with serve() as server:
        table = rows("zonal", "--raster", f"{server.root}/m.vrt", "--vector", "plots.json", "--stats", "sum")
    assert column(table, "sum") == [cells[100:120, 100:120].sum()] * len(wanted)
    assert set(server.paths) == {"m.vrt", *(f"{row}_{col}.tif" for row, col in wanted)}
    assert len(server.paths) <= 1 + 2 * len(wanted)
