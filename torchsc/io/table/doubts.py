"""Tables that are valid rows of nodes, but more likely something else. They are read, with a warning."""

import unicodedata
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from torchsc.io.errors import show, warn
from torchsc.io.options import Options
from torchsc.io.table.names import is_node_name, kind_of_column, names_both_ends
from torchsc.linalg.arrays import Array
from torchsc.spelling import option

TIME_GAP = 4
"""A column that reaches this many times past all the others does not hold the same kind of id."""
LEAST_TIME = 100
FEW_VALUES = 4
"""A last column with this many times fewer values than each of the others looks like weights."""


def check_square(table: Array, path: Path, advice: str) -> bool:
    if table.ndim != 2 or len(table) != table.shape[1] or len(table) < 3:
        return False
    distances = not table.diagonal().any() and (table == table.T).all()
    if binary := bool(np.isin(table, (0, 1)).all()):
        doubt = "a square table of 0 and 1 was read as rows of nodes, but looks like an adjacency matrix."
        warn(path, f"{doubt} {advice}.")
    elif distances:
        warn(
            path,
            "a symmetric table was read as rows of nodes, but looks like an adjacency matrix or a distance matrix. "
            f"{advice}, or pass {option('lift', 'rips')} with {option('metric', 'precomputed')}.",
        )
    return binary or bool(distances)


def _time_column(table: Array) -> int | None:
    highs = table.max(0)
    column = int(highs.argmax())
    others, times = np.delete(highs, column).max(), table[:, column]
    if len(table) < 2 or highs[column] < LEAST_TIME or highs[column] / TIME_GAP <= others:
        return None
    return column if np.median(times) > others else None


def _looks_weighted(table: Array) -> bool:
    """No simplex repeats a node, but a weight can equal one."""
    pairs, last = table[:, :2], table[:, 2]
    if len(table) > 2 and ((pairs[:, 0] != pairs[:, 1]) & (pairs == last[:, None]).any(1)).any():
        return True
    first, second, third = (len(np.unique(column)) for column in table[:100_000].T)
    return FEW_VALUES * third <= min(first, second)


def _check_counts_line(table: Array, path: Path) -> None:
    count, rows = table[0]
    if len(table) > 4 and rows == len(table) - 1 and count - 1 <= table[1:].max() <= count:
        doubt = "the first row was read as an edge, but counts the nodes and the edges."
        warn(path, f"{doubt} Pass {option('skip_rows', 1)} or {option('header', False)}.")


def check_long_table(header: Sequence[str] | None, disjoint: bool, options: Options) -> None:
    """Two columns with different kinds of ids list the members of groups."""
    if header is None or len(header) != 2 or all(map(is_node_name, header)):
        return
    kinds = [kind_of_column(name) for name in header]
    if kinds[0] != kinds[1] and (disjoint or all(name.lower().endswith("id") for name in header)):
        warn(
            options.path,
            f"the rows were read as edges, but {header[0]!r} and {header[1]!r} seem to hold two kinds of ids. To make "
            f"a hyperedge for each {header[0]}, pass {option('group_by', header[0])}. To keep the edges, "
            f"pass {option('columns', [0, 1])}.",
        )


def check_spellings(ids: Iterable[Any], options: Options) -> None:
    """Ids that differ only in case, in width or by a full stop are usually one node, typed twice."""
    seen: dict[str, str] = {}
    for word in (each for each in dict.fromkeys(ids) if isinstance(each, str) and len(each) > 1):
        if (other := seen.setdefault(unicodedata.normalize("NFKC", word).casefold().rstrip("."), word)) != word:
            doubt = (
                f"{show(other)} and {show(word)} were read as two nodes. Correct one, "
                f"or pass {option('labels', 'text')}."
            )
            return warn(options.path, doubt)
    return None


def check_ends(header: Sequence[str] | None, sizes: Sequence[int], lines: list[int], options: Options) -> None:
    if header and names_both_ends(header) and 1 in sizes:
        warn(options.path, f"line {lines[sizes.index(1)]}: the edge lacks one end, and was read as a lone node.")


def check_integers(table: Array, header: Sequence[str] | None, options: Options) -> None:
    """For a table whose columns are all being read as nodes, because no option says which are."""
    path = options.path
    width = table.shape[1]
    settle = (
        f"pass {option('weight', -1)} if it holds weights, {option('columns', [0, 1])} to ignore it, "
        f"or {option('weight', False)} if it holds nodes"
    )
    if header is None and check_square(
        table, path, f"Pass {option('format', 'adjacency')} if it is one, or {option('format', 'text')} if not"
    ):
        return
    if width == 2:
        check_long_table(header, header is not None and not np.isin(table[:1000, 0], table[:1000, 1]).any(), options)
        if header is None and options.header is None and not options.skip_rows:
            _check_counts_line(table, path)
    elif width == 3 and header is not None and header[2].lower() == "w":
        warn(path, f"the column {header[2]!r} was read as nodes, but may hold weights: {settle}.")
    elif 3 <= width <= 5 and (column := _time_column(table)) is not None:
        nodes = [index for index in range(width) if index != column][:2]
        warn(
            path,
            f"column {column} was read as nodes, but its numbers are far above the others and look like times. "
            f"List the columns of nodes, as in {option('columns', nodes)}.",
        )
    elif width == 3 and not (header and all(map(is_node_name, header))) and _looks_weighted(table):
        warn(path, f"the third column was read as nodes, but looks like weights: {settle}.")
