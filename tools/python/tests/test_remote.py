"""Stores and files by URL, from servers on loopback."""

import multiprocessing
import os
import pickle
import signal
import socket
import threading

import pytest

import k2store
import k2store.dask


def test_a_store_in_s3_answers_and_pickles_as_its_url(bucket, store):
    url = bucket.upload(store.path)
    remote = k2store.open(url)
    assert (remote.path, remote.stamp) == (url, store.stamp)
    assert remote.zonal() == store.zonal() and remote.counters()["requests"] > 0
    packed = pickle.dumps(remote)
    assert bucket.secret.encode() not in packed
    assert pickle.loads(packed).topk() == store.topk()
    with pytest.raises(FileNotFoundError, match="HTTP 404"):
        k2store.open("s3://stores/none.k2")


def test_files_in_s3_are_read(bucket, folder):
    paths = folder / "farms.gpkg", folder / "dem.tif"
    assert k2store.zonal(*map(bucket.upload, paths)).equals(k2store.zonal(*paths))


def test_a_signature_is_neither_shown_nor_pickled(bucket, store):
    url = bucket.signed(bucket.upload(store.path))
    remote = k2store.open(url)
    assert remote.topk() == store.topk()
    with pytest.raises(TypeError) as pickling:
        pickle.dumps(remote)
    with pytest.raises(k2store.ArgumentError, match="must not travel") as planning:
        k2store.dask.topk(url)
    assert "Signature" in url
    assert "Signature" not in f"{remote!r} {remote.path} {pickling.value} {planning.value}"


def test_a_replaced_store_says_that_it_changed(tmp_path, bucket, store, farms):
    remote = k2store.open(bucket.upload(store.path), cache_mb=0)
    bucket.upload(k2store.build(tmp_path / store.path.name, vector=farms).path)
    with pytest.raises(k2store.ChangedError):
        remote.topk()


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_the_child_of_a_fork_goes_on_with_the_store(bucket, store):
    remote = k2store.open(bucket.upload(store.path), cache_mb=0.05)
    expected = remote.topk()
    child = multiprocessing.get_context("fork").Process(target=lambda: os._exit(remote.topk() != expected), daemon=True)
    child.start()
    child.join(120)
    assert child.exitcode == 0 and remote.topk() == expected


def test_ctrl_c_ends_the_wait_for_a_silent_server(monkeypatch):
    monkeypatch.setenv("K2_REMOTE_TIMEOUT", "1000")
    connections = []

    def press_when_asked(server):
        connections.append(server.accept()[0])
        os.kill(os.getpid(), signal.SIGINT)

    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    with socket.create_server(("127.0.0.1", 0)) as server, pytest.raises(KeyboardInterrupt):
        threading.Thread(target=press_when_asked, args=[server], daemon=True).start()
        k2store.open(f"http://127.0.0.1:{server.getsockname()[1]}/s.k2")
    signal.signal(signal.SIGINT, handler)
    connections[0].close()
