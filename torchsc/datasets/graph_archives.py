"""Zip archives of many graphs, in the text format that came with GIN.

The graphs are in one file. Its first line is their number. A graph is a line `nodes label`, and then for each node a
line `tag degree neighbour ...`. A file `test_idx-K.txt` lists the graphs of fold K, counted from 0, for K from 1 on.
"""

import re
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

import numpy as np

from torchsc.io.archive import check_unpacked_size
from torchsc.io.errors import FormatError, at_line, in_file, show, size_limit
from torchsc.io.files import decode
from torchsc.linalg.arrays import Array

FOLD_FILE = re.compile(r"test_idx-(\d+)\.txt")
WHOLE_NUMBERS = re.compile(r"\s*+(?:-?\d{1,18}+(?:\s++|$))++", re.ASCII)
"""A line of numbers that fit 64 bits."""

Line = tuple[int, Array]
"""A line's number, and the numbers on it."""


def _text_files(archive: zipfile.ZipFile) -> list[str]:
    """The archive's text files, without the hidden twins that macOS adds."""
    paths = map(PurePosixPath, archive.namelist())
    return [str(path) for path in paths if path.suffix == ".txt" and not path.name.startswith(".")]


def is_graph_archive(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return bool(_text_files(archive))
    except zipfile.BadZipFile:
        return path.suffix.lower() == ".zip"  # Its reader then says that it is damaged.


def _lines(text: str) -> Iterator[Line]:
    for number, line in enumerate(text.splitlines(), 1):
        if WHOLE_NUMBERS.fullmatch(line):
            yield number, np.fromstring(line, dtype=np.int64, sep=" ")
        elif line.strip():
            raise at_line(number, f"expected whole numbers, but found {show(line)}.")


def _next(lines: Iterator[Line], what: str) -> Line:
    line = next(lines, None)
    if line is None:
        raise FormatError(f"the file ends before {what}. Is it truncated?")
    return line


def _read_graph(lines: Iterator[Line], index: int) -> tuple[Array, int, int]:
    """The next graph's edges [2, edges], its number of nodes and its label. An edge may come in both directions."""
    number, head = _next(lines, f"graph {index}")
    if len(head) != 2 or head[0] < 1:
        raise at_line(number, f"graph {index} must start with its number of nodes and its label.")
    num_nodes, label = head.tolist()
    neighbours = []
    for node in range(num_nodes):
        number, row = _next(lines, f"node {node} of graph {index}")
        if len(row) < 2 or row[1] != len(row) - 2:
            raise at_line(number, "expected a node's tag, its degree, and that many neighbours.")
        neighbours.append(row[2:])
    tails = np.arange(num_nodes).repeat([len(row) for row in neighbours])
    heads = np.concatenate(neighbours)
    outside = heads[(heads < 0) | (heads >= num_nodes)]
    if len(outside):
        raise FormatError(f"graph {index} has {num_nodes} nodes, counted from 0, but names node {outside[0]}.")
    return np.stack([tails, heads]), num_nodes, label


def _read_graphs(text: str) -> list[tuple[Array, int, int]]:
    lines = _lines(text)
    number, first = _next(lines, "the number of graphs")
    if len(first) != 1 or first[0] < 1:
        raise at_line(number, "the first line must be the number of graphs.")
    graphs = [_read_graph(lines, index) for index in range(first[0])]
    rest = next(lines, None)
    if rest is not None:
        raise at_line(rest[0], f"the file goes on after the {first[0]:,} graphs that it declares.")
    return graphs


def _read_folds(texts: dict[str, str], num_graphs: int) -> Array:
    """For each graph, the fold that tests it. Folds are counted from 0."""
    fold = np.full(num_graphs, -1)
    in_order = sorted(texts, key=lambda name: int(FOLD_FILE.findall(name)[0]))
    for index, name in enumerate(in_order):
        with in_file(name):
            for number, graphs in _lines(texts[name]):
                if graphs.min() < 0 or graphs.max() >= num_graphs:
                    raise at_line(number, f"there are only {num_graphs:,} graphs, counted from 0.")
                if (fold[graphs] >= 0).any():
                    raise at_line(number, "this graph is in a fold already.")
                fold[graphs] = index
    if (fold < 0).any():
        raise FormatError(f"no file test_idx-K.txt lists graph {fold.argmin()}.")
    return fold


def _unpack(path: Path) -> dict[str, str]:
    limit = size_limit(path.stat().st_size, None)
    try:
        with zipfile.ZipFile(path) as archive:
            check_unpacked_size(archive, limit)
            return {name: decode(archive.read(name), path, None) for name in _text_files(archive)}
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise FormatError(f"the zip archive is damaged or encrypted ({error}).") from None


def read_graph_archive(path: Path) -> tuple[list[tuple[Array, int, int]], Array]:
    """Return each graph as (edges [2, edges], number of nodes, label), and the fold of each."""
    with in_file(path):
        texts = _unpack(path)
        of_graphs = [name for name in texts if "_idx-" not in name]
        if len(of_graphs) != 1:
            raise FormatError(f"expected one text file of graphs beside the folds, but found {show(of_graphs)}.")
        with in_file(of_graphs[0]):
            graphs = _read_graphs(texts[of_graphs[0]])
        of_folds = {name: text for name, text in texts.items() if FOLD_FILE.search(name)}
        return graphs, _read_folds(of_folds, len(graphs))
