"""`fetch`, from a folder and from a server on 127.0.0.1."""

import gzip
import hashlib
import http.server
import io
import json
import os
import re
import socket
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
from rich.console import Console

import torchsc
from torchsc.datasets import downloading, fetch, public

CONTENT = {
    "sets/edges.bin": np.random.default_rng(0).bytes(200_000),
    "sets/x-nverts.txt.gz": gzip.compress(b"3\n2\n"),
    "sets/x-simplices.txt.gz": gzip.compress(b"1\n2\n3\n3\n4\n"),
}
EDGES = CONTENT["sets/edges.bin"]
NAMES = list(json.loads(public.SOURCES.read_text()))


@pytest.fixture
def cache(tmp_path, monkeypatch):
    """Two small data sets stand in for the public ones."""
    one, *pair = (
        {
            "repository": "a/b",
            "commit": "c",
            "path": path,
            "size": len(data),
            "sha256": hashlib.sha256(data).hexdigest(),
        }
        for path, data in CONTENT.items()
    )
    (tmp_path / "sources.json").write_text(json.dumps({"one": [one], "pair": pair}))
    monkeypatch.setattr(public, "SOURCES", tmp_path / "sources.json")
    monkeypatch.setattr(downloading, "PAUSE_SECONDS", 0)
    monkeypatch.setenv("TORCHSC_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    return tmp_path / "cache"


class Handler(http.server.BaseHTTPRequestHandler):
    """It plays the server's `faults`, one for each request, and then behaves."""

    def do_GET(self):
        self.server.requests.append(self.path)
        fault = self.server.faults.pop(0) if self.server.faults else None
        data = CONTENT[self.path.removeprefix("/a/b/c/")]
        if isinstance(fault, int):
            return self.send_error(fault)
        if fault == "hang up":
            return
        self.send_response(200)
        self.send_header("Content-Length", str(len(data)))
        self.end_headers()
        half = len(data) // 2
        self.wfile.write(data[:half])
        if callable(fault):
            fault()
        if fault != "cut":
            self.wfile.write(data[half:][::-1] if fault == "wrong" else data[half:])

    def log_message(self, *_):
        pass


@pytest.fixture
def server(cache, monkeypatch):
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as running:
        running.requests, running.faults = [], []
        running.url = f"http://127.0.0.1:{running.server_port}"
        monkeypatch.setenv("TORCHSC_MIRROR", f"{running.url}/")
        threading.Thread(target=running.serve_forever, args=(0.01,), daemon=True).start()
        yield running
        running.shutdown()


def files_in(folder):
    return [path.name for path in folder.rglob("*") if path.is_file()]


def test_a_file_is_fetched_once_and_then_nothing_is_printed(server, cache, capfd):
    assert fetch("one") == cache / "one/edges.bin" and "edges.bin (200 kB)" in capfd.readouterr().err
    assert fetch("one").read_bytes() == fetch("one", download=False).read_bytes() == EDGES
    assert capfd.readouterr() == ("", "") and len(server.requests) == 1


def test_a_set_of_several_files_is_a_folder_that_loads(server, cache):
    assert fetch("pair") == cache / "pair"
    assert torchsc.load(fetch("pair")).shape == (4, 4, 1)


def test_a_terminal_gets_a_bar(server):
    console = Console(file=io.StringIO(), force_terminal=True, width=100, _environ={"TERM": "xterm"})
    with torchsc.progress(console=console):
        fetch("one")
    assert re.search(r"Fetching edges\.bin.*%", console.file.getvalue())


@pytest.mark.parametrize("as_mirror", [str, Path.as_uri, os.path.relpath])
def test_a_folder_serves_as_the_mirror(as_mirror, cache, tmp_path, monkeypatch):
    folder = tmp_path / "my mirror #1"
    (folder / "a/b/c/sets").mkdir(parents=True)
    (folder / "a/b/c/sets/edges.bin").write_bytes(EDGES)
    monkeypatch.setenv("TORCHSC_MIRROR", as_mirror(folder))
    assert fetch("one").read_bytes() == EDGES
    with pytest.raises(OSError, match=r"x-nverts\.txt\.gz.*No such file"):
        fetch("pair")


@pytest.mark.parametrize("damaged", [b"", EDGES[:-1], EDGES[::-1]], ids=["empty", "short", "same size"])
def test_a_damaged_copy_is_replaced(damaged, server):
    fetch("one").write_bytes(damaged)
    with pytest.raises(FileNotFoundError, match="is damaged"):
        fetch("one", download=False)
    assert fetch("one").read_bytes() == EDGES


def test_without_download_nothing_is_asked_or_written(server, cache):
    with pytest.raises(FileNotFoundError, match=r"edges\.bin is not in the cache"):
        fetch("one", download=False)
    assert not server.requests and not cache.exists()


@pytest.mark.parametrize(
    ("fault", "message"), [("cut", "only 100,000 of"), ("wrong", "SHA-256"), (503, "503"), ("hang up", "closed")]
)
def test_a_fault_is_tried_again_and_leaves_no_file(fault, message, server, cache):
    server.faults += [fault] * 5
    with pytest.raises(OSError, match=message):
        fetch("one")
    assert files_in(cache) == [] and len(server.requests) == 3
    assert fetch("one").read_bytes() == EDGES


def test_a_missing_file_is_asked_for_once(server):
    server.faults.append(404)
    with pytest.raises(OSError, match="404"):
        fetch("one")
    assert len(server.requests) == 1


@pytest.mark.parametrize("is_listening", [False, True], ids=["refused", "silent"])
def test_offline_the_error_says_what_to_put_where(is_listening, cache, monkeypatch):
    monkeypatch.setattr(downloading, "SILENCE_SECONDS", 0.2)
    with socket.socket() as port:
        port.bind(("127.0.0.1", 0))
        if is_listening:
            port.listen()
        monkeypatch.setenv("TORCHSC_MIRROR", mirror := f"http://127.0.0.1:{port.getsockname()[1]}")
        with pytest.raises(OSError) as caught:
            fetch("one")
        url, place = re.search("get it from (.*) and save it as (.*)", str(caught.value)).groups()
        assert url == f"{mirror}/a/b/c/sets/edges.bin"
        Path(place).write_bytes(EDGES)
        assert fetch("one") == Path(place)


def test_a_look_up_that_hangs_is_given_up(server, monkeypatch):
    released = threading.Event()
    monkeypatch.setattr(downloading, "SILENCE_SECONDS", 0.1)
    monkeypatch.setattr(socket, "getaddrinfo", lambda *_: released.wait(30) and [])
    with pytest.raises(OSError, match="no answer within"):
        fetch("one")
    released.set()


def fetch_apart():
    code = "import sys, pathlib, torchsc.datasets.public as p; p.fetch_from(pathlib.Path(sys.argv[1]), 'one')"
    return subprocess.Popen([sys.executable, "-c", code, public.SOURCES])


def test_processes_that_fetch_at_once_or_are_killed_leave_no_bad_file(server, cache):
    all_half_way, killed = threading.Barrier(4), threading.Event()
    server.faults += [lambda: (all_half_way.wait(60), killed.wait(60))] * 3
    victim, *others = (fetch_apart() for _ in range(3))
    all_half_way.wait(60)
    victim.kill()
    victim.wait()
    assert "edges.bin" not in files_in(cache)
    killed.set()
    assert [process.wait(60) for process in others] == [0, 0]
    assert fetch("one", download=False).read_bytes() == EDGES


def test_a_cache_that_cannot_be_made_is_named(server, cache):
    cache.write_text("a file")
    with pytest.raises(OSError, match="Set TORCHSC_CACHE"):
        fetch("one")


@pytest.mark.parametrize(
    ("slip", "advice"),
    [
        ("email-eu", "mean 'email-Eu'"),
        ("imdb", "mean 'IMDB-BINARY'"),
        ("squirel", "mean 'squirrel_filtered'"),
        ("Cora", "Choose from 'email-Enron'"),
    ],
)
def test_a_slip_in_a_name_gets_the_nearest_names(slip, advice):
    with pytest.raises(ValueError, match=advice):
        fetch(slip)


def test_the_manual_and_the_docstring_name_every_set():
    page = (Path(__file__).parents[2] / "docs/data.md").read_text()
    assert [name for name in NAMES if f"`{name}`" not in page or f'"{name}"' not in fetch.__doc__] == []


@pytest.mark.parametrize("name", NAMES)
def test_every_public_set_has_the_files_that_its_source_lists(name, data):
    listed = json.loads((data / "originals/sources.json").read_text())[name]["files"]
    path = fetch(name)
    files = path.iterdir() if path.is_dir() else [path]
    assert {hashlib.sha256(file.read_bytes()).hexdigest() for file in files} >= {file["sha256"] for file in listed}
