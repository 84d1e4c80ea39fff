"""Bytes in and out: gzip, text encodings and atomic writes. Every format goes through here."""

import codecs
import contextlib
import gzip
import os
import re
import secrets
import shutil
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, cast

from torchsc.io.errors import FormatError, at_line, size_limit, too_large, warn
from torchsc.spelling import option

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def read_bytes(path: Path, max_bytes: int | None) -> bytes:
    """The content of a file, unpacked if it is gzip, whatever its name."""
    stored = path.stat().st_size
    limit = size_limit(stored, max_bytes)
    parts = []
    size = 0
    with path.open("rb") as file:
        source = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
        if source is file and stored > limit:
            raise too_large(limit)
        try:
            while part := source.read(2**22):
                parts.append(part)
                if (size := size + len(part)) > limit:
                    raise too_large(limit)
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise FormatError(f"the gzip data is truncated or damaged ({error}).") from None
    return b"".join(parts)


def detect_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    if declared := re.match(rb"""<\?xml[^>]*encoding=["']((?i:iso-8859-\d+|windows-125\d|latin-?1))["']""", data):
        return declared[1].decode()
    even, odd = data[:4096:2].count(0), data[1:4096:2].count(0)
    if max(even, odd) > min(len(data), 4096) // 8 + 4 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def decode(data: bytes, path: Path, encoding: str | None) -> str:
    """Text from UTF-8, UTF-16 or UTF-32. Other bytes are taken as Windows-1252, with a warning."""
    known = encoding or detect_encoding(data)
    try:
        text = data.decode(known or "utf-8")
    except (UnicodeError, LookupError) as error:
        start = getattr(error, "start", 0)
        line = data.count(b"\n", 0, start) + 1
        cause = f"the bytes {data[start : start + 2]!r} are not {known or 'UTF-8'}"
        if not known and len(lenient := data.decode(errors="ignore")) < len(lenient.encode()):
            raise at_line(
                line, f"{cause}, but other text in the file is. Repair it, or set {option('encoding')}."
            ) from None
        try:
            text = data.decode(known or "cp1252")
        except (UnicodeError, LookupError):
            raise at_line(
                line, f"{cause}. If this is a text file, name its code page with {option('encoding')}."
            ) from None
        if "\0" not in text:
            warn(
                path,
                f"line {line}: {cause}, so the file was read as Windows-1252. Set {option('encoding')} to settle it.",
            )
    text = text.lstrip("\ufeff").rstrip("\x1a")
    if control := re.search(r"[\x00-\x08\x0e-\x1b]", text):
        raise at_line(
            text.count("\n", 0, control.start()) + 1,
            f"found the control character {control[0]!r}. If this is a text file, "
            f"name its encoding with {option('encoding')}.",
        )
    return text


def numbered_lines(text: str, comments: str = "#") -> Iterator[tuple[int, str]]:
    """The lines of a simple format, trimmed, without comments. Blank lines are kept, comment lines are not."""
    for number, line in enumerate(re.split(r"\r\n|\r|\n", text), 1):
        content, comment, _ = line.partition(comments)
        if (content := content.strip()) or not comment:
            yield number, content


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """A binary file that takes the place of `path` only once it is complete. A pipe or a device is written to."""
    if path.exists() and not path.is_file():
        with path.open("wb") as stream:
            yield stream
        return
    target = path.resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: the folder {path.parent} does not exist.")
    scratch = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.tmp")
    try:
        with scratch.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, scratch)
        os.replace(scratch, target)
    finally:
        scratch.unlink(missing_ok=True)


@contextlib.contextmanager
def atomic_writer(path: Path) -> Iterator[IO[bytes]]:
    """A file from `replacing`, which compresses what is written if the name ends in .gz."""
    with replacing(path) as file:
        if path.suffix.lower() == ".gz":
            with gzip.GzipFile("", "wb", 1, file, mtime=0) as packed:  # This level stays within MAX_EXPANSION.
                yield cast(IO[bytes], packed)
        else:
            yield file
