"""Brings one file from the mirror into the cache. A file gets its name only after its checksum has matched."""

import hashlib
import http.client
import math
import os
import sys
import threading
import time
import urllib.error
import urllib.parse
import urllib.request
from concurrent.futures import Future
from pathlib import Path, PurePosixPath
from typing import IO, NamedTuple

from torchsc.io.files import replacing
from torchsc.progress_bars import progress, track

DEFAULT_MIRROR = "https://raw.githubusercontent.com"
ATTEMPTS = 3
"""How often a download is tried. A dropped connection or a busy server seldom lasts longer."""
PAUSE_SECONDS = 0.5
"""The wait between two attempts. It is short, since a machine that is offline waits for it too."""
SILENCE_SECONDS = 8.0
"""How long a server may stay silent: enough for a slow link, and little for a user who is offline."""
BLOCK_BYTES = 2**16
"""What one step of the progress bar reads."""


class RemoteFile(NamedTuple):
    """A file in a commit of a public repository."""

    repository: str
    commit: str
    path: str
    size: int
    sha256: str

    @property
    def name(self) -> str:
        return PurePosixPath(self.path).name


class _WrongContent(OSError):
    """What arrived is not the file that was asked for."""


def _is_intact(path: Path, file: RemoteFile) -> bool:
    if not path.is_file() or path.stat().st_size != file.size:
        return False
    with path.open("rb") as content:
        return hashlib.file_digest(content, "sha256").hexdigest() == file.sha256


def _url_of(file: RemoteFile) -> str:
    mirror = os.environ.get("TORCHSC_MIRROR") or DEFAULT_MIRROR
    if "://" not in mirror:
        mirror = Path(mirror).expanduser().absolute().as_uri()
    return f"{mirror.rstrip('/')}/{file.repository}/{file.commit}/{urllib.parse.quote(file.path)}"


def _open(url: str) -> IO[bytes]:
    """Open a URL in a thread, since a socket's timeout does not cover the look-up of a host's name."""
    answer: Future[IO[bytes]] = Future()

    def ask() -> None:
        try:
            answer.set_result(urllib.request.urlopen(url, timeout=SILENCE_SECONDS))
        except Exception as error:
            answer.set_exception(error)

    threading.Thread(target=ask, daemon=True).start()
    try:
        return answer.result(SILENCE_SECONDS)
    except TimeoutError:
        raise TimeoutError(f"no answer within {SILENCE_SECONDS:g} seconds") from None


def _copy(url: str, file: RemoteFile, target: Path) -> None:
    """Make one attempt. It reads no more than the file's size, whatever the server sends."""
    digest = hashlib.sha256()
    with _open(url) as source, replacing(target) as copy, progress():
        for _ in track(range(math.ceil(file.size / BLOCK_BYTES)), f"Fetching {file.name}"):
            block = source.read(BLOCK_BYTES)
            digest.update(block)
            copy.write(block)
        if copy.tell() < file.size:
            raise _WrongContent(f"only {copy.tell():,} of its {file.size:,} bytes arrived")
        if digest.hexdigest() != file.sha256:
            raise _WrongContent(f"its SHA-256 is {digest.hexdigest()}, and should be {file.sha256}")


def _may_pass(error: Exception) -> bool:
    """Whether another attempt could succeed. One after a silence would only double the wait."""
    if isinstance(error, urllib.error.HTTPError):
        return error.code >= http.HTTPStatus.INTERNAL_SERVER_ERROR or error.code == http.HTTPStatus.TOO_MANY_REQUESTS
    cause = getattr(error, "reason", error)
    return isinstance(cause, _WrongContent | ConnectionError | http.client.HTTPException)


def _download(url: str, file: RemoteFile, target: Path) -> None:
    for _ in range(ATTEMPTS - 1):
        try:
            return _copy(url, file, target)
        except (OSError, http.client.HTTPException) as error:
            if not _may_pass(error):
                raise
        time.sleep(PAUSE_SECONDS)
    return _copy(url, file, target)


def _make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise OSError(f"Cannot make the folder {folder} ({error.strerror}). Set TORCHSC_CACHE to another.") from error


def provide(file: RemoteFile, folder: Path, *, download: bool) -> Path:
    """Return the path of an intact copy of `file` in `folder`."""
    target = folder / file.name
    if _is_intact(target, file):
        return target
    url = _url_of(file)
    by_hand = f"get it from {url} and save it as {target}"
    if not download:
        fault = "is damaged" if target.exists() else "is not in the cache"
        raise FileNotFoundError(f"{file.name} {fault}. Pass download=True, or {by_hand}")
    _make_folder(folder)
    print(f"Fetching {file.name} ({file.size / 1e3:,.0f} kB) into {folder}", file=sys.stderr, flush=True)
    try:
        _download(url, file, target)
    except (OSError, http.client.HTTPException) as error:
        if _is_intact(target, file):  # Another process has fetched it meanwhile.
            return target
        raise OSError(
            f"Could not fetch {file.name} ({error}). Set TORCHSC_MIRROR to another URL or a folder, or {by_hand}"
        ) from error
    return target
