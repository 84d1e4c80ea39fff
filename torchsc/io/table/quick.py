"""The quick path for large, clean tables.

A file is clean if, below its first line, it has only plain cells and one delimiter, in rows of one length. The careful
reader then decides on a small extract what the columns mean, and the body is parsed in bulk. Whatever is not clean,
or draws any message, is handed on whole, so results and messages are those of the careful reader.
"""

import io
import re
import warnings
from typing import NamedTuple

import numpy as np

from torchsc.io.errors import FormatError
from torchsc.io.source import Source
from torchsc.io.table.layout import Layout, find_layout
from torchsc.io.table.names import is_node_name
from torchsc.io.table.splitting import split
from torchsc.linalg.arrays import Array

LEAST_BYTES = 2**16
"""Below this, the careful reader takes a few milliseconds anyway."""
EXTRACT_LINES = 40
"""Twice as many as a title and a header may take."""
_PLAIN_WORD = re.compile(r"[A-Za-z_][\w.-]{0,999}", re.ASCII)
_WORD_BYTES = bytes(c for c in range(128) if re.match(rb"[\w.+-]", bytes([c])))


class CleanTable(NamedTuple):
    layout: Layout
    ids: Array | list[str]
    """The node cells, row after row."""
    width: int
    weights: Array | None


def _extract(data: bytes) -> tuple[bytes, list[int]]:
    """The first lines, a later one for each recurring cell of the first, and the last; and where lines start."""
    starts = [0]
    while len(starts) <= EXTRACT_LINES + data.count(b"#", 0, starts[-1]) and (end := data.find(b"\n", starts[-1])) >= 0:
        starts.append(end + 1)
    lines = [data[: starts[-1]]]
    for cell in re.findall(rb"[A-Za-z_][\w.-]*", data[: starts[1]])[:16]:
        place = data.find(cell, starts[-1])
        if place >= 0 and (found := re.compile(rb"(?<![\w.-])%s(?![\w.-])" % re.escape(cell)).search(data, place)):
            lines.append(data[data.rfind(b"\n", 0, found.start()) + 1 : data.find(b"\n", found.end()) + 1])
    return b"".join([*lines, data[data.rfind(b"\n", 0, -1) + 1 :]]), starts


def _has_leading_zero(body: bytes, delimiter: str) -> bool:
    chars = np.frombuffer(b"\n" + body, dtype=np.uint8)
    zeros = np.flatnonzero(chars[:-1] == ord("0"))
    return bool((np.isin(chars[zeros - 1], (ord(delimiter), ord("\n"))) & (chars[zeros + 1] >= ord("0"))).any())


def _numbers(
    body: bytes, delimiter: str, width: int, columns: list[int], weight: int | None
) -> tuple[Array, Array | None]:
    has_plus = b"+" in body and re.search(rb"(?<![eE])\+", body)
    if has_plus or _has_leading_zero(body, delimiter):
        raise ValueError("an id with leading zeros or a plus is text")
    fields = np.dtype([(str(i), np.int64 if i in columns else np.float64) for i in range(width)])
    table = np.loadtxt(io.BytesIO(body), fields, comments=None, delimiter=delimiter, ndmin=1)
    ids = np.column_stack([table[str(column)] for column in columns]).ravel()
    return ids, None if weight is None else table[str(weight)]


def _words(
    body: bytes, delimiter: str, width: int, columns: list[int], weight: int | None
) -> tuple[list[str], Array | None]:
    cells = body[:-1].decode("ascii").replace("\n", delimiter).split(delimiter)
    weights = None
    if weight is not None:
        if "".join(cells[weight::width]).encode().translate(None, b"0123456789.e-+"):
            raise ValueError("a weight is no plain number")
        weights = np.array(list(map(float, cells[weight::width])))
    ids = cells
    if columns != list(range(width)):
        ids = [""] * (len(cells) // width * len(columns))
        for position, column in enumerate(columns):
            ids[position :: len(columns)] = cells[column::width]
    if not all(map(_PLAIN_WORD.fullmatch, set(ids))):
        raise ValueError("an id is no plain word")
    return ids, weights


def _read(source: Source) -> CleanTable | None:
    options = source.options
    data = source.data.removeprefix(b"\xef\xbb\xbf")
    data = data.replace(b"\r\n", b"\n") if b"\r" in data else data
    data = data if data.endswith(b"\n") else data + b"\n"
    extract, starts = _extract(data)
    if len(starts) <= EXTRACT_LINES or len(extract) > LEAST_BYTES or re.search(rb"[^\t\n -~]", extract):
        return None
    table = split(extract.decode("ascii"), options, source.suffix)
    layout = find_layout(table, options)
    delimiter = table.delimiter
    if not layout.rows or layout.lines[0] >= len(starts):
        return None
    body = data[starts[layout.lines[0] - 1] :]
    width = len(layout.rows[0])
    delimiter = "\t" if delimiter == " " and b" " not in body else delimiter
    weight = None if layout.weight is None else range(width)[layout.weight]
    columns = [range(width)[i] for i in layout.columns or ()] or [i for i in range(width) if i != weight]
    weight = None if options.weight is False else weight
    # Without its plain cells, a clean body is the same delimiters on every line.
    numeric = layout.rows[0][columns[0]].isdecimal()
    plain = b"0123456789" + b".e-+" * (len(columns) < width) if numeric else _WORD_BYTES
    skeleton = body.translate(None, plain)
    is_regular = skeleton == (delimiter * (width - 1) + "\n").encode() * (len(skeleton) // width)
    if width < 2 or (delimiter == ";" and b"." in body) or not is_regular:
        return None
    if not numeric and (layout.lines[0] > 2 or any(name[-1:].isdigit() for name in layout.header or ())):
        return None  # Whether such a header is one depends on all the ids.
    if not numeric and any(map(is_node_name, table.rows[0])) and b"\n" + data[: starts[1]] in data:
        return None  # Perhaps a header that is repeated.
    ids, weights = (_numbers if numeric else _words)(body, delimiter, width, columns, weight)
    if weights is not None and not (np.isfinite(weights) & (weights > 0)).all():
        return None
    repeats_header = layout.header and not numeric and (delimiter.join(layout.header) + "\n").encode() in body
    return None if repeats_header else CleanTable(layout, ids, len(columns), weights)


def read_clean(source: Source) -> CleanTable | None:
    """The table, or `None` if the careful reader must take it."""
    options = source.options
    special = (options.labels, options.decimal, options.encoding, options.comments, options.group_by, options.threshold)
    if len(source.data) < LEAST_BYTES or any(option is not None for option in special):
        return None
    try:
        with warnings.catch_warnings(action="error"):
            return _read(source)
    except (FormatError, ValueError, IndexError, OverflowError, Warning):
        return None
