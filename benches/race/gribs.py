"""Regional means from GRIB, beside xarray with cfgrib. The rival's index of the messages is built beforehand."""

from collections.abc import Callable
from datetime import datetime, timedelta
from pathlib import Path

import eccodes
import generated
import numpy as np
import sparse_means
import xarray
from timing import Program

HOURS, REGIONS = 744, 1000
# The last number divides the hours, since JPEG 2000 is slow to write.
KINDS = [
    ("GRIB 1, simple packing (ERA5)", 1, "grid_simple", 1),
    ("GRIB 2, spatial differencing (GFS, HRRR)", 2, "grid_complex_spatial_differencing", 1),
    ("GRIB 2, CCSDS (ECMWF, DWD)", 2, "grid_ccsds", 1),
    ("GRIB 2, JPEG 2000 (Canada)", 2, "grid_jpeg", 8),
]


def write_hours(rng: np.random.Generator, path: Path, edition: int, packing: str, hours: int) -> None:
    side, degrees = generated.WEATHER_SIDE, generated.DEGREES
    climate, weather = 283 + 5 * generated.relief(rng, side), 3 * generated.relief(rng, side)
    least, most = degrees / 2, degrees * (side - 0.5)
    message = eccodes.codes_grib_new_from_samples(f"regular_ll_sfc_grib{edition}")
    keys = {"shortName": "2t", "Ni": side, "Nj": side, "bitsPerValue": 16}
    keys |= {"iDirectionIncrementInDegrees": degrees, "jDirectionIncrementInDegrees": degrees}
    keys |= {"latitudeOfFirstGridPointInDegrees": most, "latitudeOfLastGridPointInDegrees": least}
    keys |= {"longitudeOfFirstGridPointInDegrees": least, "longitudeOfLastGridPointInDegrees": most}
    eccodes.codes_set_key_vals(message, keys)
    eccodes.codes_set_values(message, climate.ravel().astype(float))
    eccodes.codes_set(message, "packingType", packing)
    with path.open("wb") as out:
        for hour in range(hours):
            time = datetime(2021, 1, 1) + timedelta(hours=hour)
            eccodes.codes_set_key_vals(message, {"dataDate": int(f"{time:%Y%m%d}"), "dataTime": 100 * time.hour})
            # Complex packing writes its own number of bits over this one.
            eccodes.codes_set(message, "bitsPerValue", 16)
            eccodes.codes_set_values(message, (climate + np.roll(weather, hour, 1)).ravel().astype(float))
            eccodes.codes_write(message, out)
    eccodes.codes_release(message)


def opener(path: Path) -> Callable[[], xarray.DataArray]:
    """cfgrib writes its index beside the file when it is first opened, which is before the clock starts."""
    return lambda: xarray.open_dataset(path, engine="cfgrib", decode_timedelta=True, cache=False)["t2m"]


def race(k2: Program) -> None:
    rng = np.random.default_rng(0)
    layer = k2.folder / "regions.fgb"
    generated.regions(rng, REGIONS).to_file(layer, SPATIAL_INDEX="NO")
    rows = []
    for title, edition, packing, share in KINDS:
        path = k2.folder / f"{packing}.grib"
        write_hours(rng, path, edition, packing, HOURS // share)
        rows.append(sparse_means.row(k2, f"{title}, {HOURS // share} hours", path, layer, opener(path)))
    sparse_means.print_rows(rows)
