"""The shipped data sets, and the download against a server on loopback."""

import hashlib
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pandas as pd
import pooch
import pytest
import rdata

from isnipy import InputError, IsnipyError, datasets
from tests.resources import outside_file, read_csv


@pytest.mark.parametrize("name", datasets.available().query("shipped and name != 'sos'").name)
def test_levels_lose_no_values(name):
    pd.testing.assert_frame_equal(datasets.load(name).astype(object), read_csv(name).astype(object))


def test_sos_is_the_published_counts():
    counts = datasets.load("sos").astype(str).fillna("nan").value_counts()
    assert (counts["yes", "male", "other"], counts["no", "female", "mdv"]) == (1277, 94)
    assert (counts["nan", "female", "other"], counts.sum()) == (978, 6136)


@pytest.mark.parametrize("name", ["qolef", "skquit", "coc"])
def test_a_local_folder_serves_the_sets_that_do_not_ship(name, monkeypatch):
    monkeypatch.setenv("ISNIPY_DATA", str(outside_file(f"{name}.rda").parent))
    found, expected = datasets.load(name), read_csv(name)
    numeric = expected.select_dtypes("number").columns
    np.testing.assert_allclose(found[numeric], expected[numeric])
    assert list(found.columns) == list(expected.columns)


def test_unknown_name():
    with pytest.raises(InputError, match="Did you mean 'qolef'"):
        datasets.load("qol")


@pytest.fixture
def mirror(tmp_path, monkeypatch):
    """A folder served on loopback, holding a made-up skquit.rda with its own checksum."""

    class Quiet(SimpleHTTPRequestHandler):
        def log_message(self, *_):
            pass

    served = tmp_path / "served"
    served.mkdir()
    file = served / "skquit.rda"
    rdata.write_rda(file, {"skquit": pd.DataFrame({"quit": [1.0, np.nan]})})
    server = ThreadingHTTPServer(("127.0.0.1", 0), partial(Quiet, directory=served))
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    monkeypatch.delenv("ISNIPY_DATA", raising=False)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(pooch, "os_cache", lambda _: tmp_path / "cache")
    monkeypatch.setattr(datasets, "_MIRROR", f"http://127.0.0.1:{server.server_port}/")
    entry = datasets._DataSet("", sha256=hashlib.sha256(file.read_bytes()).hexdigest())
    monkeypatch.setitem(datasets._CATALOGUE, "skquit", entry)
    yield file
    server.shutdown()
    server.server_close()


def test_a_download_is_cached(mirror, capsys):
    assert datasets.load("skquit").quit.isna().tolist() == [False, True]
    mirror.unlink()
    assert len(datasets.load("skquit")) == 2
    assert capsys.readouterr() == ("", "")


def test_wrong_bytes_are_refused(mirror, monkeypatch):
    mirror.write_bytes(b"something else")
    with pytest.raises(IsnipyError, match="checksum"):
        datasets.load("skquit")
    monkeypatch.setenv("ISNIPY_DATA", str(mirror.parent))
    with pytest.raises(IsnipyError, match="checksum"):
        datasets.load("skquit")


def test_a_failed_download_says_how_to_get_the_file(mirror):
    mirror.unlink()
    with pytest.raises(IsnipyError, match=r"skquit\.rda in a folder.*ISNIPY_DATA"):
        datasets.load("skquit")
