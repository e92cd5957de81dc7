"""GRIB files that ecCodes and GDAL write have the same values in the same places."""

import eccodes
import numpy as np
import pyproj
import pytest
import rasterio
import rasterio.shutil
from gribs import (
    COLS,
    ROWS,
    assert_as_in_eccodes,
    corners,
    joined,
    lon_lat,
    message,
    read_back,
    sampled,
    sections,
    table,
    write,
)
from peers import in_a_new_folder, refusal, run  # noqa: F401

PACKINGS = ["simple", "ieee", "complex", "complex_spatial_differencing", "ccsds", "png", "jpeg"]


def weather(seed, rows=ROWS, cols=COLS, has_gaps=False):
    """Smooth, flat, nearly flat and noisy stretches, which the packings each code in another way."""
    rng = np.random.default_rng(seed)
    cells = 280 + np.cumsum(rng.normal(0, 0.05, rows * cols))
    fifth = cells.size // 5
    cells[fifth : 2 * fifth] = 275
    cells[2 * fifth : 3 * fifth] = 275 + 0.002 * (rng.random(fifth) < 0.1)
    cells[-fifth // 2 :] = rng.uniform(250, 310, -(-fifth // 2))
    if has_gaps:
        cells[rng.random(cells.size) < 0.2] = cells[: cols + 3] = np.nan
    return cells.reshape(rows, cols)


@pytest.mark.parametrize("has_gaps", [False, True])
@pytest.mark.parametrize(("edition", "packing"), [(1, "simple"), (1, "ieee"), *((2, name) for name in PACKINGS)])
def test_every_packing_gives_the_values_of_eccodes(edition, packing, has_gaps):
    grid, cells = lon_lat(80, 61, step=0.25), weather(1, 80, 61, has_gaps)
    widths = [{"bitsPerValue": bits} for bits in (1, 8, 11, 16, 24)] + [{"bitsPerValue": 0, "decimalScaleFactor": 2}]
    messages = [message(cells, edition, grid, f"grid_{packing}", step=step, **own) for step, own in enumerate(widths)]
    assert {str(read_back(own, "packingType")[0]) for own in messages} == {f"grid_{packing}"}
    lons, lats = (read_back(messages[0], key).reshape(80, 61) for key in ("longitudes", "latitudes"))
    values = np.stack([read_back(own).reshape(80, 61) for own in messages], -1)
    # All the rows, and then a box that starts within the field.
    for box in (np.s_[::3, ::7], np.s_[66:77:2, 35:60:3]):
        found = sampled(write("a.grib", *messages), lons[box].ravel(), lats[box].ravel())
        np.testing.assert_allclose(found, values[box].ravel(), rtol=2e-7)


@pytest.mark.parametrize(("flags", "block", "interval"), [(14, 8, 3), (6, 16, 128), (14, 64, 4096), (30, 32, 128)])
@pytest.mark.parametrize("bits", [2, 4, 32])
def test_ccsds_has_its_options(flags, block, interval, bits):
    keys = {"packingType": "grid_ccsds", "ccsdsFlags": flags if bits < 5 else 14, "ccsdsBlockSize": block}
    written = message(weather(2, 40, 80), grid=lon_lat(40, 80), **keys, ccsdsRsi=interval, bitsPerValue=bits)
    assert read_back(written, "ccsdsBlockSize") == block
    assert_as_in_eccodes(write("a.grib", written), written, np.s_[::7])


@pytest.mark.parametrize("packing", [name for name in PACKINGS if name != "png"])
def test_a_field_may_be_constant_or_empty(packing):
    for cells in (12.5, np.where(np.isnan(weather(0, has_gaps=True)), np.nan, -3.0), np.nan):
        written = message(cells, packingType=f"grid_{packing}")
        assert_as_in_eccodes(write("a.grib", written), written, np.s_[::5])


def test_a_constant_with_a_decimal_scale_is_read_as_eccodes_wrote_it_with_a_warning():
    done = run("value", "--raster", write("a.grib", message(12.5, decimalScaleFactor=2)), 0, 52)
    assert done.stdout == "12.5\n" and "decimal scale" in done.stderr


SPHERE = {"shapeOfTheEarth": 6}
SIZE = {"Ni": COLS, "Nj": ROWS, "jScansPositively": 1}
METRES = {"DxInMetres": 40000, "DyInMetres": 30000}
LAMBERT = {"gridType": "lambert", **SIZE, **METRES, "LoVInDegrees": 262.5, **corners((240.5, 30.25), None)}
LAMBERT |= {"Latin1InDegrees": 33.0, "Latin2InDegrees": 45.0}
POLAR = {"gridType": "polar_stereographic", **SIZE, **METRES, "orientationOfTheGridInDegrees": 255.0}
POLAR |= corners((220.5, 55.0), None)
SOUTH = {**POLAR, "projectionCentreFlag": 128, **corners((300.0, -62.0), None)}
MERCATOR = {"gridType": "mercator", **SIZE, "DiInMetres": 40000, "DjInMetres": 30000, "LaDInDegrees": 20.0}
ROTATED = {"gridType": "rotated_ll", **lon_lat(north=3.0)}
ROTATED |= {"latitudeOfSouthernPoleInDegrees": -40.0, "longitudeOfSouthernPoleInDegrees": 10.0}
OWN_EARTH = {"shapeOfTheEarth": 1, "scaleFactorOfRadiusOfSphericalEarth": 1}
OWN_EARTH |= {"scaledValueOfRadiusOfSphericalEarth": 63600005}
GRIDS = {
    "lon/lat 1": (1, lon_lat()),
    "lon/lat 2": (2, lon_lat()),
    "across 180": (2, lon_lat(west=176.0)),
    "whole Earth": (1, lon_lat(9, 20, 0.0, 72.0, 18.0)),
    "rotated 1": (1, ROTATED),
    "rotated 2": (2, ROTATED),
    "Lambert 1": (1, LAMBERT),
    "Lambert 2": (2, {**LAMBERT, **SPHERE, "LaDInDegrees": 33.0}),
    "Lambert on WGS 84": (2, {**LAMBERT, "shapeOfTheEarth": 5, "LaDInDegrees": 33.0}),
    "Lambert on its own sphere": (2, {**LAMBERT, **OWN_EARTH, "LaDInDegrees": 33.0}),
    "polar 1": (1, POLAR),
    "polar 2": (2, {**POLAR, **SPHERE, "LaDInDegrees": 70.0}),
    "south polar 2": (2, {**SOUTH, **SPHERE, "LaDInDegrees": -60.0}),
    "Mercator 1": (1, {**MERCATOR, **corners((-70.0, 15.0), (-64.0, 18.0))}),
    "Mercator across 180": (2, {**MERCATOR, **SPHERE, **corners((177.0, 15.0), (183.0, 18.0))}),
}


def assert_cells_lie_around(raster, cells, lons, lats):
    """Tries points that are nearly halfway from each centre to its neighbours."""
    pairs = [(np.s_[1:], np.s_[:-1]), (np.s_[:, 1:], np.s_[:, :-1])]
    pairs += [pair[::-1] for pair in pairs]
    east = [lons[own] + 0.48 * ((lons[other] - lons[own] + 180) % 360 - 180) for own, other in pairs]
    north = [lats[own] + 0.48 * (lats[other] - lats[own]) for own, other in pairs]
    flat = [np.concatenate([part.ravel() for part in own]) for own in (east, north, [cells[own] for own, _ in pairs])]
    np.testing.assert_allclose(sampled(raster, *flat[:2]), flat[2], rtol=2e-7)


def numbered(grid):
    return np.arange(grid["Nj"] * grid["Ni"], dtype=float).reshape(grid["Nj"], -1)


def places(edition, grid):
    written = message(numbered(grid), edition, grid)
    return [read_back(written, key).reshape(grid["Nj"], -1) for key in ("longitudes", "latitudes")]


@pytest.mark.parametrize("name", GRIDS)
def test_cells_lie_where_eccodes_puts_them(name):
    edition, grid = GRIDS[name]
    cells = numbered(grid)
    assert_cells_lie_around(write("a.grib", message(cells, edition, grid)), cells, *places(edition, grid))


@pytest.mark.parametrize("edition", [1, 2])
@pytest.mark.parametrize(("rows", "slack"), [(slice(None), 1e-4), (slice(12), 1e-4), (slice(3, 22), 0.06)])
def test_gaussian_rows_lie_where_eccodes_puts_them(edition, rows, slack):
    """Rows far from a pole are taken as even, as a NetCDF file's are. That moves a border by a hundredth of a row."""
    lats = np.array(list(eccodes.codes_get_gaussian_latitudes(16)))[rows]
    grid = {"N": 16, "Ni": 64, "Nj": len(lats), "iDirectionIncrementInDegrees": 5.625}
    grid |= corners((0, lats[0]), (354.375, lats[-1]))
    written = message(numbered(grid), edition, grid, sample="regular_gg_sfc")
    assert_as_in_eccodes(write("a.grib", written), written, np.s_[::5])

    # Each row has the share of the sphere that its weight in the quadrature says.
    borders = np.degrees(np.arcsin(1 - np.cumsum(np.polynomial.legendre.leggauss(32)[1])[:-1]))[rows][: len(lats) - 1]
    for nudge, own in ((slack, np.s_[:-1, 0]), (-slack, np.s_[1:, 0])):
        assert sampled("a.grib", 0 * borders, borders + nudge).tolist() == numbered(grid)[own].tolist()


@pytest.mark.parametrize("name", ["lon/lat 1", "lon/lat 2", "Lambert 2"])
def test_every_scanning_order_gives_the_same_cells(name):
    edition, grid = GRIDS[name]
    lons, lats = places(edition, grid)
    cells = np.where(np.isnan(weather(3, has_gaps=True)), np.nan, numbered(grid))
    messages = []
    for mode in range(0, 256, 16 if edition == 2 else 32):
        is_turned = bool(mode & 64) != bool(grid.get("jScansPositively"))
        order = np.s_[:: -1 if is_turned else 1, :: -1 if mode & 128 else 1]
        first, last = ((lons[order][end, end], lats[order][end, end]) for end in (0, -1))
        stored = (cells[order].T if mode & 32 else cells[order]).copy()
        if mode & 16:
            stored[1::2] = stored[1::2, ::-1]
        own = {**grid, **corners(first, None if "gridType" in grid else last)}
        # The order is set last, so that ecCodes does not move the values.
        handle = eccodes.codes_new_from_message(message(stored, edition, own, step=mode // 16))
        eccodes.codes_set(handle, "scanningMode", mode)
        messages.append(eccodes.codes_get_message(handle))
    box = np.s_[1:10, 2:11]
    # A projected grid that starts from another corner is rounded in another way, so each corner has its own file.
    for start in range(0, len(messages), len(messages) // 4):
        own = messages[start : start + len(messages) // 4]
        found = sampled(write("a.grib", *own), lons[box].ravel(), lats[box].ravel())
        np.testing.assert_array_equal(found, cells[box].repeat(len(own)))


def by_gdal(cells, crs, transform, nodata=None, **options):
    count, rows, cols = cells.shape
    with rasterio.open("in.tif", "w", "GTiff", cols, rows, count, crs, transform, cells.dtype, nodata) as out:
        out.write(cells)
    with rasterio.Env(GDAL_PAM_ENABLED="NO"):
        rasterio.shutil.copy("in.tif", "a.grib2", driver="GRIB", **options)
    return "a.grib2"


@pytest.mark.parametrize(
    "crs",
    [
        "EPSG:3031",
        "EPSG:3413",
        "EPSG:3395",
        "+proj=lcc +lat_0=-23 +lon_0=130 +lat_1=-18 +lat_2=-36 +ellps=GRS80",
        "+proj=lcc +lat_0=38 +lon_0=-97 +lat_1=38 +lat_2=38 +a=6377000 +b=6350000",
    ],
)
def test_cells_lie_where_gdal_put_them(crs):
    transform, cells = rasterio.Affine(3000, 0, 900000, 0, -2000, 400000), numbered(SIZE)
    x, y = transform @ tuple(np.meshgrid(np.arange(COLS) + 0.5, np.arange(ROWS) + 0.5))
    lons, lats = pyproj.Transformer.from_crs(crs, pyproj.CRS(crs).geodetic_crs, always_xy=True).transform(x, y)
    assert_cells_lie_around(by_gdal(cells[None], crs, transform), cells, lons, lats)


@pytest.mark.parametrize(
    "options",
    [{"DATA_ENCODING": name} for name in ("SIMPLE_PACKING", "PNG", "JPEG2000", "IEEE_FLOATING_POINT")]
    + [{"DATA_ENCODING": "COMPLEX_PACKING", "SPATIAL_DIFFERENCING_ORDER": order} for order in (0, 1, 2)],
    ids=lambda options: " ".join(map(str, options.values())),
)
def test_bands_that_gdal_packed_have_the_values_that_gdal_reads(options):
    # GDAL keeps missing cells only in complex packing, and only without differences.
    has_gaps = options.get("SPATIAL_DIFFERENCING_ORDER") == 0
    cells = np.nan_to_num([weather(seed, has_gaps=has_gaps) for seed in (4, 5, 4)], nan=-999).astype("f4")
    cells[1] = -999 if has_gaps else cells[1]
    transform = rasterio.Affine(1, 0, 5, 0, -1, 50)
    by_gdal(cells, "EPSG:4326", transform, -999 if has_gaps else None, DECIMAL_SCALE_FACTOR=1, **options)
    for band in (1, 2, 3):
        table("export", "--raster", "a.grib2", "--band", band, "-o", f"{band}.tif")
        with rasterio.open("a.grib2") as theirs, rasterio.open(f"{band}.tif") as ours:
            np.testing.assert_allclose(ours.read(1), theirs.read(band, masked=True).filled(np.nan), rtol=1e-6)
            assert ours.transform.almost_equals(theirs.transform)


@pytest.mark.parametrize("bits", [2, 4])
def test_pixels_may_be_smaller_than_a_byte(bits):
    """GDAL does not read these back rightly itself, so the cells that it was given are the measure."""
    cells = numbered(SIZE) % 2**bits
    by_gdal(cells[None], "EPSG:4326", rasterio.Affine(1, 0, 5, 0, -1, 50), DATA_ENCODING="PNG", NBITS=bits)
    assert sampled("a.grib2", 5.5 + np.arange(COLS), [46.5] * COLS).tolist() == cells[3].tolist()


@pytest.mark.parametrize("order", [1, 2])
def test_differences_pass_over_missing_values(order):
    handle = eccodes.codes_new_from_message(message(weather(6), packing="grid_complex_spatial_differencing"))
    eccodes.codes_set(handle, "orderOfSpatialDifferencing", order)
    eccodes.codes_set_values(handle, np.nan_to_num(weather(6, has_gaps=True), nan=9999).ravel())
    written = eccodes.codes_get_message(handle)
    assert [read_back(written, key) for key in ("missingValueManagementUsed", "bitmapPresent")] == [1, 0]
    assert_as_in_eccodes(write("a.grib", written), written)


def test_fields_share_a_message_and_its_bitmap_between_headings_and_padding():
    gaps = np.where(np.isnan(weather(7, has_gaps=True)), np.nan, 0)
    written = {name: message(weather(seed) + gaps, shortName=name) for seed, name in enumerate(["10u", "10v", "2t"])}
    u, v, t = map(sections, written.values())
    as_before = b"\0\0\0\6\6\xfe"
    shared = joined([*u.values(), v[4], v[5], as_before, v[7], t[3], t[4], t[5], as_before, t[7]])
    last = message(weather(9), 1, shortName="msl")
    write("a", b"****0000017777****\nYGUZ98 KWBN 292156 GRIB file\r\r\n", shared, bytes(5000), last, b"\r\r\n\3")
    for name, own in zip(["u10", "v10", "t2m", "msl"], [*written.values(), last], strict=True):
        assert_as_in_eccodes("a", own, np.s_[:], "--variable", name)


def test_a_message_of_edition_1_may_pass_16_mib():
    grid = lon_lat(2000, 2900, 0.0, 50.0, 0.05)
    large = message(np.arange(2000 * 2900) % 9973, 1, grid, bitsPerValue=24)
    assert len(large) > 1 << 24
    write("a.grib", large, message(7.0, 1, grid, step=1))
    assert sampled("a.grib", [0, 144.95], [50, -49.95]).tolist() == [0, 7, (2000 * 2900 - 1) % 9973, 7]


@pytest.mark.parametrize(
    ("edition", "keys", "words"),
    [
        (1, {"sample": "reduced_gg_pl_32"}, ["a reduced Gaussian grid", "cdo setgridtype,regular a.grib"]),
        (2, {"sample": "reduced_gg_pl_32"}, ["a reduced Gaussian grid", "cdo setgridtype,regular a.grib"]),
        (1, {"sample": "sh_pl"}, ["spectral", "cdo sp2gp"]),
        (2, {"sample": "sh_pl"}, ["spectral", "cdo sp2gp"]),
        (1, {"packingType": "grid_second_order"}, ["second-order packing", "grib_set -r"]),
        (2, {"packingType": "grid_second_order"}, ["second-order packing", "grib_set -r"]),
        (2, {"packingType": "grid_simple_log_preprocessing"}, ["logarithmic packing", "grib_set -r"]),
        (2, {"gridDefinitionTemplateNumber": 101}, ["an unstructured grid", "cdo remapnn"]),
        (2, {"scanningMode": 8}, ["a staggered grid"]),
    ],
)
def test_what_is_not_read_is_named_and_blocks_no_other_variable(edition, keys, words):
    if "sample" in keys:
        handle = eccodes.codes_grib_new_from_samples(f"{keys['sample']}_grib{edition}")
    else:
        handle = eccodes.codes_new_from_message(message(weather(8), edition, shortName="t"))
        eccodes.codes_set_key_vals(handle, keys)
    sound = message(weather(8), edition, shortName="msl")
    write("a.grib", eccodes.codes_get_message(handle), sound)
    error = refusal("value", "--raster", "a.grib", "--variable", "t", 0, 52)
    assert all(word in error for word in words), error
    assert_as_in_eccodes("a.grib", sound, np.s_[::9], "--variable", "msl")


@pytest.mark.parametrize("edition", [1, 2])
def test_a_cut_or_damaged_file_is_named(edition):
    one, other, last = (message(weather(step), edition, step=step) for step in range(3))
    damaged = [one + other[:end] for end in (2, 6, 30, 120, -5, -1)]
    damaged += [one + b"XRIB" + other[4:] + last, one + other[:-1] + b"8" + last, one + other[:200] + last]
    damaged += [one + bytes(40) + other[40:] + last, one + b"XXXX" + other[4:]]
    for content in [*damaged, one + bytes(2 << 20) + last]:
        assert "b.grib: the file is damaged" in refusal("value", "--raster", write("b.grib", content), 0, 52)
    done = run("value", "--raster", write("b.grib", one, other[-300:]), 0, 52)
    assert done.returncode == 0 and "its last 300 bytes" in done.stderr
