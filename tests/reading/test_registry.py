import hashlib
import socket
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import platformdirs
import pytest
from support import real

from cpue_helpers import InputError, read_table
from cpue_helpers.data.reading import downloading, registry
from cpue_helpers.data.records import origin_of

CONTENT = b"year,catch\n2001,5\n"


@pytest.fixture
def mishaps():
    """What the server does with its next requests, before it behaves: an HTTP status, `cut` or `hang up`."""
    return []


@pytest.fixture
def served(tmp_path, monkeypatch, mishaps):
    """The data set `sample` on a loopback server, with an empty cache."""
    monkeypatch.delenv("CPUE_OFFLINE")

    class Handler(SimpleHTTPRequestHandler):
        def do_GET(self):
            if not mishaps:
                super().do_GET()
            elif (mishap := mishaps.pop(0)) == "cut":
                self.send_response(200)
                self.send_header("Content-Length", str(len(CONTENT)))
                self.end_headers()
                self.wfile.write(CONTENT[:5])
            elif mishap != "hang up":
                self.send_error(mishap)

    (file := tmp_path / "site" / "a b.csv").parent.mkdir()
    file.write_bytes(CONTENT)
    server = HTTPServer(("127.0.0.1", 0), partial(Handler, directory=file.parent))
    threading.Thread(target=server.serve_forever, kwargs={"poll_interval": 0.01}, daemon=True).start()
    monkeypatch.setattr(registry, "HOST", f"http://127.0.0.1:{server.server_port}")
    monkeypatch.setitem(
        registry.REGISTRY,
        "sample",
        registry.Dataset("sample.csv", file.name, hashlib.sha256(CONTENT).hexdigest(), "a test", "none"),
    )
    monkeypatch.setattr(platformdirs, "user_cache_path", lambda _: tmp_path / "cache")
    monkeypatch.setattr(downloading, "PAUSE", 0)
    for name in ("NO_PROXY", "no_proxy"):
        monkeypatch.setenv(name, "127.0.0.1")
    monkeypatch.delenv("CPUE_DATA_DIR", raising=False)
    yield file
    server.shutdown()
    server.server_close()


def test_a_download_is_cached(served):
    assert read_table("sample").frame["catch"].tolist() == [5]
    served.unlink()
    assert origin_of(read_table("sample")).history.files[0].read_bytes() == CONTENT


def test_a_failed_download_says_where_to_get_the_file_and_where_to_put_it(served):
    served.unlink()
    with pytest.raises(
        InputError,
        match=r"HTTP 404.. Get it from http://127.*a%20b.csv and save it as .*sample.csv.*CPUE_DATA_DIR",
    ):
        read_table("sample")


@pytest.mark.parametrize("first", [[503, 429], ["cut", "hang up"]])
def test_a_passing_failure_is_tried_again(served, mishaps, first):
    mishaps += first
    assert origin_of(read_table("sample")).history.files[0].read_bytes() == CONTENT


@pytest.mark.parametrize(
    ("status", "cause", "tries"), [(404, "no longer has", 1), (403, "refused", 1), (503, "busy", 3)]
)
def test_only_a_passing_failure_is_tried_again(served, mishaps, status, cause, tries):
    mishaps += [status] * 5
    with pytest.raises(InputError, match=f"{cause}.*HTTP {status}"):
        read_table("sample")
    assert len(mishaps) == 5 - tries


def test_a_tls_failure_is_named(served, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as listener:

        def answer_without_tls():
            with listener.accept()[0] as connection:
                connection.recv(65536)
                connection.sendall(b"HTTP/1.0 400 Bad Request\r\n\r\n")

        threading.Thread(target=answer_without_tls, daemon=True).start()
        monkeypatch.setattr(registry, "HOST", f"https://127.0.0.1:{listener.getsockname()[1]}")
        with pytest.raises(InputError, match="TLS.*REQUESTS_CA_BUNDLE"):
            read_table("sample")


def test_no_network_is_named(served, monkeypatch):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        monkeypatch.setattr(registry, "HOST", f"http://127.0.0.1:{deaf.getsockname()[1]}")
        with pytest.raises(InputError, match="cannot be reached"):
            read_table("sample")


def test_an_unusable_cache_is_named(served, tmp_path):
    (tmp_path / "cache").write_text("a file where the folder should be")
    with pytest.raises(InputError, match="cache folder .* cannot be used"):
        read_table("sample")


def test_a_damaged_copy_in_the_cache_is_replaced(served):
    origin_of(read_table("sample")).history.files[0].write_bytes(b"year,catch\n2001,6\n")
    assert read_table("sample").frame["catch"].tolist() == [5]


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
