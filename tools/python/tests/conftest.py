import os
from pathlib import Path

import geopandas
import numpy as np
import pytest
import rasterio
import shapely
from affine import Affine

import k2store

SAMPLE = Path(__file__).parents[3] / "data" / "sample"
VALLEY = SAMPLE.with_name("valley")
CRS = "EPSG:32633"
TRANSFORM = Affine(10, 0, 500_000, 0, -10, 4_000_900)
NODATA = -9999


def write_tiff(path, cells, transform=TRANSFORM, nodata=NODATA, crs=CRS):
    bands = cells.reshape(-1, *cells.shape[-2:])
    count, height, width = bands.shape
    with rasterio.open(path, "w", "GTiff", width, height, count, crs, transform, bands.dtype, nodata) as file:
        file.write(bands)
    return path


def blobs(count, transform=TRANSFORM, shape=(90, 120), seed=1):
    """Polygons of many sizes in general position. Some reach past the raster, and some miss it."""
    rng = np.random.default_rng(seed)
    found = []
    for _ in range(count):
        centre, size = rng.uniform(-0.1, 1.1, 2) * shape[::-1], rng.choice([0.4, 3, 10, 30])
        hull = shapely.MultiPoint(centre + rng.uniform(-size, size, (7, 2))).convex_hull
        found.append(shapely.affinity.affine_transform(hull, transform.to_shapely()))
    return found


@pytest.fixture(scope="session")
def cells():
    """Few distinct values, so that ties are common."""
    rng = np.random.default_rng(0)
    values = rng.integers(-20, 30, (90, 120)).astype("int16")
    values[rng.random(values.shape) < 0.05] = NODATA
    values[10:30, 50:75], values[40:70, 30:90] = NODATA, 7
    return values


@pytest.fixture(scope="session")
def farms():
    shapes = blobs(150)
    columns = {"name": [f"farm {fid}" for fid in range(150)], "count": range(150)}
    return geopandas.GeoDataFrame(columns, geometry=shapes, crs=CRS)


@pytest.fixture(scope="session")
def folder(tmp_path_factory, cells, farms):
    path = tmp_path_factory.mktemp("data")
    write_tiff(path / "dem.tif", cells)
    farms.to_file(path / "farms.gpkg")
    return path


@pytest.fixture(scope="session")
def store(folder):
    return k2store.build(folder / "farms.k2", folder / "dem.tif", folder / "farms.gpkg")


class Bucket:
    """A bucket of an S3 server on loopback."""

    secret = "hush0hush"

    def __init__(self, endpoint):
        import boto3

        keys = {"aws_access_key_id": "tester", "aws_secret_access_key": self.secret}
        self.client = boto3.client("s3", "us-east-1", endpoint_url=endpoint, **keys)
        self.client.create_bucket(Bucket="stores")

    def upload(self, path, folder="year=2020"):
        key = f"{folder}/{Path(path).name}"
        self.client.put_object(Bucket="stores", Key=key, Body=Path(path).read_bytes())
        return f"s3://stores/{key}"

    def signed(self, url):
        key = url.removeprefix("s3://stores/")
        return self.client.generate_presigned_url("get_object", {"Bucket": "stores", "Key": key})


@pytest.fixture
def bucket(monkeypatch):
    """This process and its children get the server's address and keys, and none of this machine's settings."""
    from moto.server import ThreadedMotoServer

    for name in [name for name in os.environ if name.startswith(("AWS_", "K2_AWS")) or name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    settings = {"ACCESS_KEY_ID": "tester", "SECRET_ACCESS_KEY": Bucket.secret, "EC2_METADATA_DISABLED": "true"}
    for name, value in (settings | {"CONFIG_FILE": os.devnull, "SHARED_CREDENTIALS_FILE": os.devnull}).items():
        monkeypatch.setenv(f"AWS_{name}", value)
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    endpoint = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
    monkeypatch.setenv("AWS_ENDPOINT_URL", endpoint)
    yield Bucket(endpoint)
    server.stop()
