import gzip
import os
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from platforms import posix_only
from ttals import datasets

TEXT = b"# three rows\n1 1 1.5\n2 3 -2\n\n1 2 4\n"
PACKED = gzip.compress(TEXT)
DENSE = [[1.5, 4, 0], [0, 0, -2]]


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests.append(self.path)
        self.send_response(self.server.status)
        self.send_header("Content-Length", len(self.server.body) + self.server.bytes_withheld)
        self.end_headers()
        self.wfile.write(self.server.body)

    def log_message(self, *args):
        pass


@pytest.fixture(autouse=True)
def server(monkeypatch):
    """Stands in for FROSTT in every test, and lists one more tensor, "tiny"."""
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.requests, server.status, server.body, server.bytes_withheld = [], 200, PACKED, 0
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr(datasets, "_FROSTT_URL", f"http://127.0.0.1:{server.server_port}/")
        monkeypatch.setitem(datasets._FROSTT, "tiny", datasets._Listing("a/tiny.tns.gz", (2, 3), 3))
        threading.Thread(target=server.serve_forever, args=(0.005,)).start()
        yield server
        server.shutdown()


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("TTALS_CACHE", str(tmp_path))
    return tmp_path


def test_a_tensor_is_downloaded_once_and_silently(server, cache, capfd):
    for _ in range(2):
        assert datasets.frostt("tiny").to_dense().tolist() == DENSE
    assert server.requests == ["/a/tiny.tns.gz"]
    assert os.listdir(cache) == ["tiny.tns.gz"]
    assert capfd.readouterr() == ("", "")


def test_progress_is_shown_when_asked_for(capsys):
    datasets.frostt("tiny", progress=True)
    assert "downloading tiny.tns.gz" in capsys.readouterr().err


def test_the_cache_argument_wins_and_its_folder_is_made(cache):
    datasets.frostt("tiny", cache=cache / "new" / "folder")
    assert (cache / "new" / "folder" / "tiny.tns.gz").read_bytes() == PACKED


@posix_only  # Windows takes that folder from its registry.
def test_the_default_cache_is_the_users(cache, monkeypatch):
    monkeypatch.delenv("TTALS_CACHE")
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
    monkeypatch.setenv("HOME", str(cache))
    datasets.frostt("tiny")
    assert [file.parent.name for file in cache.rglob("tiny.tns.gz")] == ["ttals"]


@pytest.mark.parametrize(
    ("name", "content"), [("tiny.tns.gz", PACKED), ("tiny.tns", TEXT)], ids=["gzip", "text"]
)
def test_a_file_put_in_the_cache_needs_no_download(server, cache, monkeypatch, name, content):
    monkeypatch.setitem(sys.modules, "pooch", None)
    (cache / name).write_bytes(content)
    assert datasets.frostt("tiny").to_dense().tolist() == DENSE
    assert server.requests == []


@pytest.mark.parametrize("pack", [gzip.compress, bytes])
def test_the_published_count_may_include_repeated_indices(server, pack):
    server.body = pack(b"# comment\n1 1 1\n\n2 3 5\n1 1 1\n")
    assert datasets.frostt("tiny").values.tolist() == [2, 5]


@pytest.mark.parametrize(
    ("fault", "error", "message"),
    [
        ({"status": 404}, OSError, "404"),
        ({"bytes_withheld": 10}, OSError, "download failed"),
        ({"body": PACKED[:-12]}, ValueError, "not the tensor"),
        ({"body": b"<html><body>Please log in</body></html>"}, ValueError, "not the tensor"),
        ({"body": b"1 1 1\n2 3 1\n"}, ValueError, "2 nonzeros, not 3"),
        ({"body": TEXT + b"2 2 1\n"}, ValueError, "4 nonzeros, not 3"),
        ({"body": b"1 1 1\n2 3 1\n2 4 1\n"}, ValueError, "not the tensor"),
    ],
)
def test_a_bad_download_leaves_nothing_behind(server, cache, fault, error, message):
    vars(server).update(fault)
    with pytest.raises(error, match=f"(?s){message}.*download http://127.0.0.1.* yourself"):
        datasets.frostt("tiny")
    assert os.listdir(cache) == []


def test_a_wrong_file_in_the_cache_is_reported_and_kept(cache):
    (cache / "tiny.tns").write_bytes(b"2 3 1\n")
    with pytest.raises(ValueError, match=r"tiny\.tns is not the tensor.*delete it"):
        datasets.frostt("tiny")
    assert os.listdir(cache) == ["tiny.tns"]


@pytest.mark.parametrize("interruption", [KeyboardInterrupt, MemoryError])
def test_an_interrupted_check_does_not_cost_the_download(server, monkeypatch, interruption):
    def interrupt(*args, **kwargs):
        raise interruption

    with monkeypatch.context() as patch:
        patch.setattr(datasets, "read", interrupt)
        with pytest.raises(interruption):
            datasets.frostt("tiny")
    assert datasets.frostt("tiny").to_dense().tolist() == DENSE
    assert len(server.requests) == 1


def test_a_tensor_too_large_for_memory_is_not_downloaded(server, monkeypatch):
    monkeypatch.setitem(datasets._FROSTT, "huge", datasets._Listing("huge.tns.gz", (9, 9), 10**15))
    with pytest.raises(MemoryError, match="16 PB"):
        datasets.frostt("huge")
    assert server.requests == []


def test_an_unknown_name_gets_the_list_of_names():
    with pytest.raises(ValueError, match=r"no FROSTT tensor 'nell2'.*nell-2, nips"):
        datasets.frostt("nell2")


def test_without_pooch_the_error_gives_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "pooch", None)
    with pytest.raises(ImportError, match=r"ttals\[datasets\]"):
        datasets.frostt("tiny")
