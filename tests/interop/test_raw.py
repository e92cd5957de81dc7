"""Raw grids with Esri's header or ENVI's, and the archives that they and other rasters come in."""

import re
import shutil
import tarfile
from pathlib import Path

import numpy as np
import pytest
import rasterio
import xarray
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
    run,
    serve,
    write,
    write_boxes,
)

CELLS = noise(0, 3, 5, 7, least=-50)
PLACE = "nrows 5\nncols 7\nulxmap 10.25\nulymap 49.75\nxdim 0.5\nydim 0.5\n"
LON_LAT = grid(10, 50, 0.5), 4326


@pytest.fixture(autouse=True)
def without_aux_xml():
    with rasterio.Env(GDAL_PAM_ENABLED="NO"):
        yield


@pytest.mark.parametrize(
    "name, dtype, profile",
    [
        ("a.bil", "int16", {}),
        ("a.bil", "uint8", {"crs": 4269, "transform": grid(-125, 49, 1 / 24)}),
        ("a.flt", "float32", {"crs": 5070}),
        ("a.dat", "uint16", {"interleave": "bip", "facts": {"scales": [1, 0.5, 1], "offsets": [0, 2, 0]}}),
        ("a.img", "float64", {"interleave": "bil", "suffix": "add", "crs": 3035}),
        ("a", "int32", {"transform": grid() @ rasterio.Affine.rotation(30)}),
        ("a.bsq", "uint32", {"transform": rasterio.Affine(10, 0, 5e5, 0, 10, 53e5)}),
    ],
)
def test_a_raw_grid_has_gdals_cells(name, dtype, profile):
    driver = "EHdr" if name.endswith(("bil", "flt")) else "ENVI"
    write(name, noise(1, 3, 9, 11, dtype=dtype, most=9), driver=driver, nodata=5, **profile)
    assert_same(by_k2(name, "--band", 2), by_gdal(name, 2))


@pytest.mark.parametrize("crs", [32733, 26910, 4326, 5070, 3031, "+proj=lcc +lat_1=33 +lat_2=45 +lat_0=39 +lon_0=-96"])
def test_envis_own_words_give_the_crs(crs):
    write("a.dat", CELLS[0], grid(10, 50, 0.5) if crs == 4326 else grid(5e5, 1e6), "ENVI", crs)
    expected = by_gdal("a.dat")
    Path("a.hdr").write_text(re.sub("coordinate system string.*", "", Path("a.hdr").read_text()))
    assert_same(by_k2("a.hdr"), expected)


def test_an_envi_header_may_have_an_offset_names_and_any_tie_point():
    Path("a.dat").write_bytes(b"skip" + CELLS.astype(">i2").tobytes())
    Path("a.hdr").write_text(
        "ENVI\n; samples = 1\nsamples = 7\nlines   = 5\nbands = 3\nheader offset = 4\ndata type = 2\nbyte order = 1\n"
        "interleave = BSQ\nband names = {red,\n  green,\n  near infrared}\n"
        "map info = {Geographic Lat/Lon, 2.5, 1.5, 10.75, 49.75, 0.5, 0.5, WGS-84, units=Degrees}\n"
    )
    assert_same(by_k2("a.dat", "--band", "near infrared"), (CELLS[2], *LON_LAT))


def padded(cells, axis, count):
    return np.pad(cells, [(0, count if own == axis else 0) for own in range(cells.ndim)])


@pytest.mark.parametrize(
    "stored, header",
    [
        (CELLS.astype(">i2"), "layout bsq\nbyteorder M\nnbits 16\nnodata -9999"),
        (padded(CELLS, 1, 1), "layout bsq\nbandgapbytes 14\nbyteorder I\nnbits 16\npixeltype signedint"),
        (padded(CELLS.transpose(1, 0, 2), 2, 1), "bandrowbytes 16\nbyteorder I\nnbits 16\npixeltype signedint"),
        (CELLS.transpose(1, 2, 0).astype("f4"), "LAYOUT BIP\nBYTEORDER I\nNBITS 32\nNODATA -3.4e38"),
    ],
)
def test_esris_layouts_are_read_as_its_specification_has_them(stored, header):
    Path("a.bil").write_bytes(stored.tobytes())
    Path("a.hdr").write_text(f"{PLACE}nbands 3\n{header}")
    assert_same(by_k2("a.bil", "--band", 2, "--raster-crs", "EPSG:4326"), (CELLS[1], *LON_LAT))


def test_a_flt_is_placed_by_its_lower_corner_and_a_bil_by_a_world_file():
    Path("a.flt").write_bytes(CELLS[0].astype("<f4").tobytes())
    Path("a.hdr").write_text("ncols 7\nnrows 5\nxllcorner 10\nyllcorner 47.5\ncellsize 0.5\nbyteorder LSBFIRST")
    Path("b.bil").write_bytes(CELLS[0].astype("<i2").tobytes())
    Path("b.hdr").write_text("ncols 7\nnrows 5\nnbits 16\npixeltype signedint")
    Path("b.blw").write_text("0.5\n0\n0\n-0.5\n10.25\n49.75\n")
    for name in ("a.flt", "b.bil"):
        assert_same(by_k2(name, "--raster-crs", "EPSG:4326"), (CELLS[0], *LON_LAT))
    assert "no BYTEORDER" in run("zonal", "--raster", "b.bil").stderr


def test_a_cut_grid_or_a_wrong_header_is_refused_by_name():
    write("a.bil", CELLS, driver="EHdr")
    header = Path("a.hdr").read_text()
    for old, new, cause in [
        ("NBITS          16", "NBITS 4", "a.hdr: cells of the type int4"),
        ("NROWS          5", "NROWS 6", "a.bil: the file is damaged or cut short"),
        ("NROWS          5", "NROWS 1e18", "a.hdr: the raster claims"),
        ("ULYMAP", "note", "a.hdr: it gives only some of"),
    ]:
        Path("a.hdr").write_text(header.replace(old, new))
        assert cause in refusal("zonal", "--raster", "a.bil")


def test_only_the_rows_under_the_features_are_fetched():
    cells = noise(0, 2000, 1000)
    write("a.bil", cells, driver="EHdr")
    write_boxes("plot.json", [(501_000, 5_290_000, 501_200, 5_290_200)])
    with serve() as server:
        table = rows(
            "zonal", "--raster", f"{server.root}/a.bil?sig={SECRET}", "--vector", "plot.json", "--stats", "sum"
        )
    assert column(table, "sum") == [cells[980:1000, 100:120].sum()]
    assert server.bytes_sent < cells.nbytes / 20


def test_zipped_days_make_a_series_as_prism_ships_them():
    for day in range(3):
        name = f"PRISM_ppt_stable_4kmD2_2020060{day + 1}_bil"
        write(f"{name}/{name}.bil", CELLS[day].astype("f4"), driver="EHdr", nodata=-9999)
        for note in ("info.txt", "stn.csv", "stx"):
            Path(f"{name}/{name}.{note}").write_text("1 2 3")
        shutil.make_archive(name, "zip", name)
    for pattern in ("PRISM*.zip", "PRISM*/*.bil"):
        table = rows("zonal", "--raster", pattern, "--time", "2020-06", "--stats", "sum")
        assert column(table, "sum") == list(CELLS.sum((1, 2)))


@pytest.mark.parametrize("kind", ["tar", "gztar", "zip"])
def test_a_variable_finds_its_file_in_an_archive(kind):
    for band, cells in zip(["SR_B4", "SR_B5", "ST_B14"], CELLS, strict=True):
        write(f"scene/{'long' * 30}_{band}.TIF", cells)
    scene = shutil.make_archive("scene", kind, "scene")
    assert_same(by_k2(scene, "--variable", "B4"), (CELLS[0], grid(), 32632))
    table = rows("zonal", "--raster", scene, "--calc", "d = SR_B5 - SR_B4", "--stats", "sum")
    assert column(table, "sum") == [(CELLS[1] - CELLS[0]).sum()]
    assert "3 rasters" in refusal("zonal", "--raster", scene)
    assert 'no variable "B6"' in refusal("zonal", "--raster", scene, "--variable", "B6")

    Path("cds").mkdir()
    for file, name, cells in [("instant", "t2m", CELLS[0]), ("accum", "tp", CELLS[1])]:
        xarray.DataArray(cells, {"lat": np.arange(5.0), "lon": np.arange(7.0)}, name=name).to_netcdf(f"cds/{file}.nc")
    download = Path(shutil.make_archive("download", kind, "cds")).name
    with serve() as server:
        table = rows(
            "zonal", "--raster", f"{server.root}/{download}", "--variable", "tp", "--variable", "t2m", "--stats", "sum"
        )
    assert {row["raster"]: float(row["sum"]) for row in table} == {"tp": CELLS[1].sum(), "t2m": CELLS[0].sum()}
    assert "t2m" in run("info", download).stdout


def test_a_tar_that_is_cut_is_refused_and_its_links_are_not_followed():
    for at in range(2):
        write(f"{at}.tif", CELLS[at], grid(5e5 + 70 * at))
    Path("link.tif").symlink_to(Path("0.tif").resolve())
    with tarfile.open("a.tar", "w", format=tarfile.GNU_FORMAT) as tar:
        for name in ("0.tif", "1.tif", "link.tif"):
            tar.add(name)
    assert_same(by_k2("a.tar/*.tif"), (np.hstack(CELLS[:2]), grid(), 32632))
    assert 'no file named "link.tif"' in refusal("zonal", "--raster", "a.tar/link.tif")
    whole = Path("a.tar").read_bytes()
    for end in (600, 1024, 1200, 1800):
        Path("cut.tar").write_bytes(whole[:end])
        assert "cut.tar: the archive cannot be read" in refusal("zonal", "--raster", "cut.tar/*.tif")


def test_hdf4_and_jpeg_2000_stay_refused_with_the_command_that_converts_them():
    write("a.jp2", noise(0, 40, 40, dtype="uint8"), driver="JP2OpenJPEG")
    Path("a.hdr").write_text("ENVI\nsamples = 4\nlines = 4\nbands = 1\ndata type = 1\nfile type = JPEG2000")
    assert "JPEG 2000 is not read; convert it with `gdal_translate a.jp2 out.tif`" in refusal("info", "a.jp2")
    Path("b.hdf").write_bytes(b"\x0e\x03\x13\x01" + bytes(100))
    assert "HDF4 is not read; convert each of its rasters with `gdal_translate -sds b.hdf" in refusal("info", "b.hdf")
