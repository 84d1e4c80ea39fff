"""What readers raise and warn, and every limit on what a file may make us hold, checked before memory is taken."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from torchsc import warning
from torchsc.spelling import option

MAX_BYTES = 4 * 2**30
MAX_EXPANSION = 250
"""Of gzip and zip. Real lists of ids shrink by 3 to 20 times, and a bomb by about 1,000."""
ALWAYS_ALLOWED = 128 * 2**20
MAX_LINE = 2**22
"""Characters. A row this long has some 500,000 nodes, and so over 10**11 edges."""
MAX_JSON_DEPTH = 200
"""Well within Python's limit on recursion."""
MAX_UNLISTED_NODES = 1_000_000
"""Nodes that a file only declares cost memory but none of its bytes."""


class FormatError(ValueError):
    """A file cannot be read as a complex. The message names the file, the place, the cause and any way out.

    Examples:
        >>> import torchsc
        >>> issubclass(torchsc.FormatError, ValueError)
        True
    """


def ignore_weights() -> str:
    return f"To ignore weights, pass {option('weight', False)}."


def as_text() -> str:
    return f"If it holds rows of simplices, pass {option('format', 'text')}."


def at_line(line: int, message: str) -> FormatError:
    return FormatError(f"line {line}: {message}")


def show(value: object) -> str:
    """A value from a file, short enough for a message."""
    text = repr(value)
    return text if len(text) <= 60 else f"{text[:57]}..."


def warn(path: Path, message: str) -> None:
    warning.warn(f"{path}: {message}")


@contextlib.contextmanager
def in_file(name: object) -> Iterator[None]:
    """Put a file's name before the message of any `ValueError`, which becomes a `FormatError`."""
    try:
        yield
    except ValueError as error:
        raise FormatError(f"{name}: {error}") from None


@contextlib.contextmanager
def parsed_as(title: str) -> Iterator[None]:
    """Turn whatever another library's parser raises into a `FormatError`."""
    try:
        yield
    except FormatError:
        raise
    except Exception as error:
        raise FormatError(f"not valid {title} ({type(error).__name__}: {str(error)[:200]}).") from None


def size_limit(stored: int, max_bytes: int | None) -> int:
    """The most bytes that a file of `stored` bytes may unpack to."""
    return max_bytes or min(MAX_BYTES, max(ALWAYS_ALLOWED, MAX_EXPANSION * stored))


def too_large(limit: int) -> FormatError:
    return FormatError(
        f"its decompressed size is over the limit of {limit:,} bytes. To read it anyway, raise {option('max_bytes')}."
    )


def check_declared_nodes(count: int, size: int, line: int | None = None) -> None:
    """For a file of `size` bytes that declares `count` nodes."""
    if count > size + MAX_UNLISTED_NODES:
        message = f"{count:,} nodes are far more than a file of this size can describe."
        raise FormatError(message) if line is None else at_line(line, message)


def check_declared_items(count: int, what: str, size: int) -> None:
    """For a file of `size` bytes that declares `count` things, each of which would take a byte or more."""
    if count > size:
        raise FormatError(f"it declares {count:,} {what}, more than a file of this size can hold. Is it truncated?")


def check_line_lengths(text: str) -> None:
    start = 0
    while len(text) - start > MAX_LINE:
        end = max(text.rfind(mark, start, start + MAX_LINE + 1) for mark in "\r\n")
        if end < 0:
            raise at_line(
                text.count("\n", 0, start) + 1,
                f"the line is longer than the limit of {MAX_LINE:,} characters. Are its line ends lost? "
                f"To drop large rows, set {option('max_size')}.",
            )
        start = end + 1
