"""Every limit on what a file may make us hold. Each is checked before memory is taken for it."""

from torchsc.io.errors import FormatError, at_line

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


def size_limit(stored: int, max_bytes: int | None) -> int:
    """The most bytes that a file of `stored` bytes may unpack to."""
    return max_bytes or min(MAX_BYTES, max(ALWAYS_ALLOWED, MAX_EXPANSION * stored))


def too_large(limit: int) -> FormatError:
    return FormatError(
        f"its decompressed size is over the limit of {limit:,} bytes. To read it anyway, raise max_bytes."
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
                "To drop large rows, set max_size.",
            )
        start = end + 1
