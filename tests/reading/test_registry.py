import hashlib
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import pooch
import pytest
from support import real

from cpue_helpers import InputError, read_table
from cpue_helpers.reading import registry

CONTENT = b"year,catch\n2001,5\n"


@pytest.fixture
def served(tmp_path, monkeypatch):
    """The data set `sample` on a loopback server, with an empty cache."""
    (file := tmp_path / "site" / "a b.csv").parent.mkdir()
    file.write_bytes(CONTENT)
    server = HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=file.parent))
    threading.Thread(target=server.serve_forever, kwargs={"poll_interval": 0.01}, daemon=True).start()
    monkeypatch.setattr(registry, "HOST", f"http://127.0.0.1:{server.server_port}")
    monkeypatch.setitem(
        registry.REGISTRY,
        "sample",
        registry.Dataset("sample.csv", file.name, hashlib.sha256(CONTENT).hexdigest(), "a test", "none"),
    )
    monkeypatch.setattr(pooch, "os_cache", lambda _: tmp_path / "cache")
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    monkeypatch.delenv("CPUE_DATA_DIR", raising=False)
    yield file
    server.shutdown()
    server.server_close()


def test_a_download_is_cached(served):
    assert read_table("sample").frame["catch"].tolist() == [5]
    served.unlink()
    assert read_table("sample").path.read_bytes() == CONTENT


def test_a_failed_download_says_where_to_get_the_file_and_where_to_put_it(served):
    served.unlink()
    with pytest.raises(
        InputError,
        match=r"download failed. Get it from http://127.*a%20b.csv and save it as .*sample.csv.*CPUE_DATA_DIR",
    ):
        read_table("sample")


def test_altered_files_are_refused(served, tmp_path, monkeypatch):
    served.write_bytes(b"year,catch\n2001,6\n")
    with pytest.raises(InputError, match="wrong SHA-256"):
        read_table("sample")
    served.rename(tmp_path / "sample.csv")
    monkeypatch.setenv("CPUE_DATA_DIR", str(tmp_path))
    with pytest.raises(InputError, match="SHA-256 differs"):
        read_table("sample")


def test_a_misspelt_name_gets_a_suggestion():
    with pytest.raises(InputError, match="Did you mean 'bc_trawl'"):
        read_table("bc_trwal")


@pytest.mark.parametrize("name", registry.REGISTRY)
def test_registered_hashes_are_those_of_the_real_files(name):
    assert real(registry.REGISTRY[name].file) == registry.locate(name).absolute()
