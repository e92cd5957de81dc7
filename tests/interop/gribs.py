"""Writes GRIB messages with ecCodes, and reads them back with it and with `k2`."""

import csv
import io
from pathlib import Path

import eccodes
import numpy as np
from peers import run

MISSING = 9999
ROWS, COLS = 12, 17


def corners(first, last):
    """Each is a longitude and a latitude."""
    return {
        f"{axis}Of{end}GridPointInDegrees": float(degrees)
        for end, point in (("First", first), ("Last", last))
        if point is not None
        for axis, degrees in zip(("longitude", "latitude"), point, strict=True)
    }


def lon_lat(rows=ROWS, cols=COLS, west=-4.0, north=55.0, step=0.5):
    steps = {"iDirectionIncrementInDegrees": step, "jDirectionIncrementInDegrees": step}
    last = (west + step * (cols - 1), north - step * (rows - 1))
    return {"Ni": cols, "Nj": rows, **corners((west, north), last), **steps}


def message(values, edition=2, grid=None, packing=None, sample="regular_ll_sfc", **keys):
    """`values` are in the message's order, with NaN for those that are missing, or one number for all."""
    handle = eccodes.codes_grib_new_from_samples(f"{sample}_grib{edition}")
    grid = lon_lat() if grid is None else grid
    values = np.full(grid["Ni"] * grid["Nj"], values, float) if np.isscalar(values) else np.ravel(values).astype(float)
    defaults = {"dataDate": 20200101, "dataTime": 0, "bitsPerValue": 16, "missingValue": MISSING}
    for key, value in {**grid, **defaults, "bitmapPresent": int(np.isnan(values).any()), **keys}.items():
        eccodes.codes_set(handle, key, value)
    eccodes.codes_set_values(handle, np.nan_to_num(values, nan=MISSING))
    if packing:
        eccodes.codes_set(handle, "packingType", packing)
    written = eccodes.codes_get_message(handle)
    eccodes.codes_release(handle)
    return written


def read_back(written, key="values"):
    handle = eccodes.codes_new_from_message(written)
    found = np.asarray(eccodes.codes_get_array(handle, key))
    eccodes.codes_release(handle)
    return np.where(found == MISSING, np.nan, found) if key == "values" else found


def sections(written):
    """Those of a GRIB 2 message, by number."""
    found, at = {}, 16
    while at < len(written) - 4:
        end = at + int.from_bytes(written[at : at + 4])
        found[written[at + 4]], at = written[at:end], end
    return found


def joined(parts):
    body = b"".join(parts) + b"7777"
    return b"GRIB\0\0\0\2" + (16 + len(body)).to_bytes(8) + body


def write(name, *messages):
    Path(name).write_bytes(b"".join(messages))
    return name


def table(*words):
    """The rows, and the warnings."""
    done = run(*words)
    assert done.returncode == 0, done.stderr
    return list(csv.DictReader(io.StringIO(done.stdout))), done.stderr


def points(lons, lats):
    lines = (f"{(lon + 180) % 360 - 180:.9f},{lat:.9f}\n" for lon, lat in zip(lons, lats, strict=True))
    Path("points.csv").write_text("lon,lat\n" + "".join(lines))
    return "points.csv"


def sampled(raster, lons, lats, *words):
    rows, _ = table("sample", "--raster", raster, "--vector", points(lons, lats), *words)
    return np.array([float(list(row.values())[-1] or "nan") for row in rows])


def assert_as_in_eccodes(raster, written, taken=slice(None), *words):
    lons, lats, values = (read_back(written, key)[taken] for key in ("longitudes", "latitudes", "values"))
    np.testing.assert_allclose(sampled(raster, lons, lats, *words), values, rtol=2e-7, atol=1e-12)
