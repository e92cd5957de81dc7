"""A GRIB file by its path gives the answers of cfgrib's array, and so does Dask on a store of it."""

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray

import k2store
import k2store.dask


def test_a_path_answers_as_the_array_of_cfgrib_does(tmp_path):
    eccodes = pytest.importorskip("eccodes")
    rng, path = np.random.default_rng(0), tmp_path / "a.grib"
    with path.open("wb") as file:
        for step, name in [(0, "2t"), (0, "msl"), (6, "2t"), (6, "msl")]:
            message = eccodes.codes_grib_new_from_samples("regular_ll_sfc_grib1")
            eccodes.codes_set_key_vals(message, {"shortName": name, "step": step})
            eccodes.codes_set_values(message, rng.uniform(250, 300, eccodes.codes_get(message, "numberOfPoints")))
            eccodes.codes_write(message, file)
            eccodes.codes_release(message)
    regions = geopandas.GeoSeries([shapely.box(3, 4, 17, 33), shapely.Point(20, 45).buffer(6)], crs=4326)
    asked = {"vector": regions, "stats": ["count", "mean", "max"], "time": "all"}

    with xarray.open_dataset(path, engine="cfgrib", decode_timedelta=True) as variables:
        wanted = k2store.zonal(raster=variables["t2m"], **asked)
    assert len(wanted) == 4
    pd.testing.assert_frame_equal(k2store.zonal(raster=path, variable="t2m", **asked), wanted)
    k2store.build(tmp_path / "a.k2", path, variable="t2m")
    by_dask = k2store.dask.zonal(tmp_path / "a.k2", **asked).compute(scheduler="sync")
    np.testing.assert_allclose(by_dask["mean"], wanted["mean"])
