"""The edge lists of two collections of networks, which hold numbers alone."""

import io
import re
import warnings

import numpy as np
import torch

from torchsc.io.errors import FormatError, at_line, check_declared_nodes, in_file, show
from torchsc.io.files import numbered_lines
from torchsc.io.graphs import close_edges
from torchsc.io.source import Source
from torchsc.linalg.arrays import Array
from torchsc.spelling import option
from torchsc.topology import SimplicialComplex
from torchsc.topology.batch import cut_into_batch


def _numbers(text: str, *, comments: str, least_columns: int) -> Array:
    """Rows of numbers between blanks, as float64. A short row is padded with ones."""
    try:
        with warnings.catch_warnings(action="ignore"):
            table = np.loadtxt(io.StringIO(text, newline=None), comments=comments, ndmin=2)
        if table.shape[1] >= least_columns:
            return table
    except ValueError:
        pass  # The loop below reads uneven rows, or names the line.
    rows = []
    for line, content in numbered_lines(text, comments):
        try:
            row = list(map(float, content.split()))
        except ValueError:
            row = []
        if content and len(row) < least_columns:
            raise at_line(line, f"expected {least_columns} or more numbers, but found {show(content)}.")
        rows += [row[:4]] if content else []
    width = max(map(len, rows), default=least_columns)
    return np.array([row + [1.0] * (width - len(row)) for row in rows]).reshape(-1, width)


def _present(pairs: Array, changes: Array, directed: bool) -> Array:
    """In a dynamic network, the edges that were added more often than they were removed."""
    distinct, index = np.unique(pairs if directed else np.sort(pairs, 1), axis=0, return_inverse=True)
    return distinct[np.bincount(index.ravel(), changes) > 0]


def read_konect(source: Source) -> SimplicialComplex:
    """KONECT: a comment that names the kind of network, then `from to [weight [time]]`. Nodes count from 1."""
    header = re.match(r"\s*%\s*(sym|asym|bip)\s+(\w+).*(?:\n%\s*(\d{1,30})\s+(\d{1,30})\s+(\d{1,30}))?", source.head)
    if header is None:
        raise FormatError("the first line must name the kind of network, as '% sym unweighted' does.")
    options = source.options
    (kind, weighting, declared, *counts) = header.groups()
    if kind == "bip" and options.group_by is None:
        raise FormatError(
            "this network is bipartite: its columns hold two kinds of ids, both counted from 1. "
            f"Pass {option('group_by', 1)} to "
            f"make a hyperedge of the first kind for each id of the second, or {option('group_by', 0)} for the reverse."
        )
    table = _numbers(source.row_text, comments="%", least_columns=2)
    if (table[:, :2] % 1).any() or (np.abs(table[:, :2]) > 2**53).any():
        raise FormatError("a node id is not a whole number.")
    if max(len(table), np.abs(table[:, 2:3]).sum() * (weighting == "positive")) < int(declared or 0):
        raise FormatError(f"it declares {int(declared):,} edges, but has {len(table):,}. Is it truncated?")
    pairs = table[:, :2].astype(np.int64)
    weights = None
    if weighting == "dynamic" and table.shape[1] > 2:
        pairs = _present(pairs, table[:, 2], kind != "sym")
    elif weighting != "unweighted":  # Without the column, each repeat of an edge counts 1.
        weights = table[:, 2] if table.shape[1] > 2 else np.ones(len(pairs))
    if options.group_by not in (None, 0, 1):
        raise FormatError(f"group_by must be 0 or 1 in a KONECT file, not {options.group_by!r}.")
    member = 1 if options.group_by == 0 else 0
    count = int(counts[member] or 0)
    check_declared_nodes(count, len(source.text))
    if options.group_by is None:
        return close_edges(options, pairs, weights, np.arange(1, count + 1))
    order = np.argsort(pairs[:, 1 - member], kind="stable")
    sizes = np.unique(pairs[:, 1 - member], return_counts=True)[1]
    return options.close(pairs[order, member], sizes, nodes=np.arange(1, count + 1))


_EDGES, _OWNERS = r".*_A\.txt", r".*_graph_indicator\.txt"


def _folder(source: Source) -> Source:
    """PyG keeps the files in a folder `raw`."""
    return source.beside(source.path / "raw") if source.is_folder and (source.path / "raw").is_dir() else source


def claims_tu(source: Source) -> bool:
    return bool(_folder(source).files(_EDGES))


def _integers(folder: Source, pattern: str, name: str, columns: int) -> Array:
    if not (files := folder.files(pattern)):
        raise FormatError(f"a TU data set needs a file {name}, and there is none.")
    with in_file(files[0].name):
        table = _numbers(folder.beside(files[0]).row_text.replace(",", " "), comments="#", least_columns=columns)
        if table.shape[1] != columns or (table % 1).any() or (np.abs(table) > 2**53).any():
            raise FormatError(f"each line must have {columns} whole numbers.")
    return table.astype(np.int64)


def read_tu(source: Source) -> SimplicialComplex:
    """A TU Dortmund data set: the edges of all graphs in `NAME_A.txt`, and each node's graph. Nodes count from 1."""
    folder = _folder(source)
    pairs = _integers(folder, _EDGES, "NAME_A.txt", 2)
    owners = _integers(folder, _OWNERS, "NAME_graph_indicator.txt", 1)[:, 0]
    if not len(owners) or owners[0] < 1 or (np.diff(owners) < 0).any():
        raise FormatError("the graph indicator must give each node's graph, counted from 1 and in ascending order.")
    check_declared_nodes(int(owners[-1]), len(owners))
    if len(pairs) and not (pairs.min() >= 1 and pairs.max() <= len(owners)):
        raise FormatError(f"an edge names a node outside 1 to {len(owners):,}, the nodes of the graph indicator.")
    K = close_edges(source.options, pairs, None, np.arange(1, len(owners) + 1))
    return cut_into_batch(K, torch.from_numpy(np.searchsorted(owners, np.arange(1, owners[-1] + 2))))
