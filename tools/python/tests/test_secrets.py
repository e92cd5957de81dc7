"""A URL's secrets stay out of every exception and warning, whichever argument the URL is given as."""

import inspect
import traceback
import warnings
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread

import numpy as np
import pytest
import rasterio

import k2store

SECRET = "hush0hush"


class Missing(BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_error(404)

    do_HEAD = do_GET

    def log_message(self, *_):
        pass


@pytest.fixture(scope="module")
def url():
    with ThreadingHTTPServer(("127.0.0.1", 0), Missing) as server:
        Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://me:{SECRET}@127.0.0.1:{server.server_port}/a.tif?sv=1&sig={SECRET}"
        server.shutdown()


def all_that_is_said(call, arguments):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            call(**arguments)
            said = ""
        except Exception as error:  # noqa: BLE001 - no kind of exception may hold the secret.
            said = repr(error) + "".join(traceback.format_exception(error))
    return said + "".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize("name", ["zonal", "sample", "join", "topk", "zonal_stats", "point_query", "open"])
def test_no_argument_is_quoted_with_its_secrets(name, url, folder, store, monkeypatch):
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    call = getattr(k2store, name)
    keywords = inspect.signature(call).parameters
    sound = {"vector": folder / "farms.gpkg", "vectors": folder / "farms.gpkg", "raster": folder / "dem.tif"}
    sound = {keyword: value for keyword, value in {**sound, "path": store.path}.items() if keyword in keywords}
    said = {keyword: all_that_is_said(call, {**sound, keyword: url}) for keyword in keywords}
    assert any("127.0.0.1" in text for text in said.values())
    assert {keyword: text for keyword, text in said.items() if SECRET in text} == {}


def test_a_dataset_that_was_opened_by_url_does_not_name_its_layer_after_the_signature(tmp_path):
    path = tmp_path / f"dem.tif?sig={SECRET}.x"
    with rasterio.open(path, "w", "GTiff", 1, 1, 1, dtype="uint8", transform=rasterio.Affine.scale(2, -2)) as out:
        out.write(np.ones((1, 1, 1), "uint8"))
    with rasterio.open(path) as dataset:
        assert k2store.build(None, dataset).rasters == ["dem"]
