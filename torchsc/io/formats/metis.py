"""The formats of METIS and hMETIS, which have no signature: only their counts tell them from a table."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from torchsc.file_formats import BY_NAME
from torchsc.io.errors import FormatError, as_text, at_line, check_declared_nodes, show, warn
from torchsc.io.files import numbered_lines
from torchsc.io.graphs import close_edges, whole_numbers
from torchsc.io.json_text import positive_weight
from torchsc.io.source import Source
from torchsc.linalg.arrays import Array
from torchsc.spelling import option
from torchsc.topology import SimplicialComplex

_METIS_HEADER = re.compile(r"(?:\s*%.*\n)*+\s*(\d+)[ \t]+(\d+)(?:[ \t]+[01]{1,3}(?:[ \t]+\d+)?)?[ \t]*\n")


def _parses(source: Source, parse: Callable[[Source], Any], title: str, *, named: bool) -> bool:
    """Whether a file is of a format that has no signature. An even table that is only `named` so gets a warning."""
    try:
        parse(source)
    except FormatError as error:
        if named and not source.is_even_table:
            raise FormatError(f"as {title}, {error} {as_text()}") from None
        if named:
            cause = f"It is not {title}, because {error}"
            warn(source.path, f"it was read as plain rows, which {option('format', 'text')} confirms. {cause}")
        return False
    return True


def _numbers(line: int, content: str) -> list[float]:
    """The format wants whole weights, but some programs write real ones."""
    try:
        return list(map(float, content.replace(",", " ").split()))
    except ValueError:
        raise at_line(line, f"expected numbers, but found {show(content)}.") from None


def _parse_metis(source: Source) -> tuple[int, Array, Array | None]:
    """The number of nodes, each edge once, and their weights."""
    numbered = enumerate(map(str.strip, source.text.splitlines()), 1)
    lines = [(line, content) for line, content in numbered if not content.startswith("%")]
    start = next((index for index, (_, content) in enumerate(lines) if content), None)
    header = [] if start is None else whole_numbers(*lines[start])
    if start is None or not 2 <= len(header) <= 4 or min(header) < 0:
        raise FormatError("the first line must give the numbers of nodes and of edges.")
    count, num_edges, code, num_constraints = [*header, *(0, 1)[len(header) - 2 :]]
    check_declared_nodes(count, len(source.text))
    rows = lines[start + 1 :]
    if any(content for _, content in rows[count:]):
        raise FormatError(f"more lines follow than the {count:,} nodes that the first line declares.")
    skipped = code // 100 + num_constraints * (code // 10 % 10)
    step = 1 + code % 10
    cells = [_numbers(line, content)[skipped:] for line, content in rows[:count]]
    if step > 2 or any(len(row) % step for row in cells) or sum(map(len, cells)) != 2 * step * num_edges:
        raise FormatError(f"the lines do not list the {num_edges:,} declared edges from both ends. Is it truncated?")
    flat = [cell for row in cells for cell in row]
    if not all(1 <= node <= count and node % 1 == 0 for node in flat[::step]):
        raise FormatError(f"a neighbour is outside 1 to {count:,}, the range that the first line declares.")
    table = np.array(flat).reshape(-1, step)
    own = np.repeat(np.arange(1, len(cells) + 1, dtype=np.int64), [len(row) // step for row in cells])
    other = table[:, 0].astype(np.int64)
    if not np.array_equal(np.sort(own * (count + 1) + other), np.sort(other * (count + 1) + own)):
        raise FormatError("an edge is listed from one end only.")
    return count, np.column_stack([own, other])[own < other], table[own < other, 1] if step == 2 else None


def claims_metis(source: Source) -> bool:
    """Symmetric lists that fit their counts are no chance. A file that only has the ending gets a warning."""
    if (header := _METIS_HEADER.match(source.head)) is None:
        return False
    named = source.suffix in BY_NAME["metis"].endings
    lines = source.head.count("\n") - source.head.count("%")
    plausible = 2 <= int(header[2][:20]) <= len(source.data) and int(header[1][:20]) + 9 >= lines
    return (named or plausible) and _parses(source, _parse_metis, "METIS", named=named)


def read_metis(source: Source) -> SimplicialComplex:
    """METIS: a line `nodes edges [fmt [ncon]]`, then the neighbours of each node on a line. Nodes count from 1."""
    count, pairs, weights = _parse_metis(source)
    return close_edges(source.options, pairs, weights, np.arange(1, count + 1))


_HMETIS_HEADER = re.compile(r"(?:\s*%.*\n)*+\s*(\d{1,18})[ \t]+(\d{1,18})(?:[ \t]+(0|1|10|11))?[ \t]*\n")
LEAST_EVIDENCE = 3
"""Fewer rows than this fit the counts on a first line by chance too often to warn of."""


def _parse_hmetis(source: Source) -> tuple[int, list[list[int]], list[int] | None]:
    """The number of nodes, the hyperedges and their weights."""
    lines = [(n, content) for n, content in numbered_lines(source.row_text, "%") if content]
    header = whole_numbers(*lines[0]) if lines else []
    if not 2 <= len(header) <= 3 or min(header) < 0 or header[2:] not in ([], [0], [1], [10], [11]):
        raise FormatError("the first line must give the numbers of hyperedges and of nodes, and at most a code.")
    declared, count, code = [*header, 0][:3]
    check_declared_nodes(count, len(source.text))
    if len(lines) - 1 != (expected := declared + count * (code >= 10)):
        raise FormatError(
            f"the first line calls for {expected:,} more lines, but {len(lines) - 1:,} follow. Is it truncated?"
        )
    rows = [whole_numbers(*line) for line in lines[1 : 1 + declared]]
    weighted = code % 10
    for (line, _), row in zip(lines[1:], rows, strict=False):
        if not all(1 <= node <= count for node in row[weighted:]):
            raise at_line(line, f"a node is outside 1 to {count:,}, the range that the first line declares.")
    return count, [row[weighted:] for row in rows], [row[0] for row in rows] if weighted else None


def claims_hmetis(source: Source) -> bool:
    """Such a first line can also be a simplex, so it takes both the ending and fitting counts."""
    if (header := _HMETIS_HEADER.match(source.head)) is None:
        return False
    if source.suffix in BY_NAME["hmetis"].endings:
        return _parses(source, _parse_hmetis, "hMETIS", named=True)
    lines = source.data.count(b"\n") - source.data.count(b"%")
    plausible = int(header[1]) >= LEAST_EVIDENCE and lines - 9 <= int(header[1]) + int(header[2]) * bool(header[3])
    if plausible and _parses(source, _parse_hmetis, "hMETIS", named=False):
        doubt = "line 1 was read as a simplex, but counts the rows as in hMETIS."
        warn(source.path, f"{doubt} Pass {option('format', 'hmetis')} or {option('format', 'text')}.")
    return False


def read_hmetis(source: Source) -> SimplicialComplex:
    """hMETIS: a line `hyperedges nodes [fmt]`, then a hyperedge on each line. Nodes count from 1."""
    count, rows, given = _parse_hmetis(source)
    given = None if source.options.weight is False else given
    weights = None if given is None else [positive_weight(weight, "a weight") for weight in given]
    ids = [node for row in rows for node in row]
    return source.options.close(ids, list(map(len, rows)), weights=weights, nodes=np.arange(1, count + 1))
