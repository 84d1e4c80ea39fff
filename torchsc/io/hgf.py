"""HGF: a line `nodes hyperedges`, then a line for each hyperedge, with `node=value` for its nodes, counted from 1."""

import re

import numpy as np

from torchsc.io.cells import NUMBER, whole_number
from torchsc.io.files import FormatError, at_line, numbered_lines, show
from torchsc.io.options import Options
from torchsc.topology import SimplicialComplex

MAX_UNLISTED_NODES = 1_000_000
"""Nodes that no hyperedge mentions cost memory but no bytes of the file."""


def looks_like(text: str) -> bool:
    lines = [content for _, content in numbered_lines(text[:4096]) if content]
    return len(lines) > 1 and bool(re.fullmatch(r"\d+\s+\d+", lines[0]) and re.match(r"\d+=", lines[1]))


def _member(entry: str, line: int, num_nodes: int) -> int | None:
    name, _, value = entry.lower().partition("=")
    node = whole_number(name)
    if node is None or not (value in ("true", "false") or NUMBER.fullmatch(value)):
        raise at_line(line, f"expected node=value, such as 7=true, but found {show(entry)}.")
    if not 1 <= node <= num_nodes:
        raise at_line(line, f"node {show(node)} is outside 1 to {num_nodes:,}, the range that the first line declares.")
    return None if value == "false" else node


def read(text: str, options: Options) -> SimplicialComplex:
    lines = numbered_lines(text.removesuffix("\n").removesuffix("\r"))
    line, first = next(((line, content) for line, content in lines if content), (1, ""))
    counts = [count for count in map(whole_number, first.split()) if count is not None and count >= 0]
    if len(counts) != 2 or len(first.split()) != 2:
        raise at_line(line, f"expected the numbers of nodes and of hyperedges, but found {show(first)}.")
    num_nodes, declared = counts
    if num_nodes > len(text) + MAX_UNLISTED_NODES:
        raise at_line(line, f"{show(num_nodes)} nodes are far more than a file of this size can describe.")
    ids, sizes, blank = [], [], 0
    known: dict[str, int | None] = {}
    for line, content in lines:
        entries = content.split()
        known |= {entry: _member(entry, line, num_nodes) for entry in entries if entry not in known}
        members = [node for node in map(known.get, entries) if node]
        ids += members
        sizes.append(len(members))
        blank += not entries
    # A blank line can be an empty hyperedge.
    if not len(sizes) - blank <= declared <= len(sizes):
        raise FormatError(
            f"the first line declares {show(declared)} hyperedges, but {len(sizes) - blank:,} follow. "
            "The file is truncated, or that line is wrong."
        )
    return options.close(ids, sizes, nodes=np.arange(1, num_nodes + 1))
