"""A table of pairs of nodes. The ids that the complex has settle what a cell means, and whether there is a header."""

import inspect
import re
import unicodedata
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from torchsc.io.errors import FormatError, at_line, in_file, show, warn
from torchsc.io.loading import load
from torchsc.io.options import Options
from torchsc.io.source import Source
from torchsc.io.table import cells
from torchsc.io.table.header import PREAMBLE
from torchsc.io.table.names import DESTINATION, ENDS_OF_AN_EDGE, ORIGIN, end_named, is_node_name, kind_of_column, stem
from torchsc.io.table.splitting import Table, split


def _node(cell: str, position: dict[Any, int]) -> int | None:
    number = None if cells.GROUPED.fullmatch(cell) else cells.whole_number(cell)
    composed = unicodedata.normalize("NFC", cell).replace("\u00a0", " ")
    meanings = [number, cell] if str(number) == cell else [cell, number, composed]
    return next(
        (position[each] for each in ([cell[1:]] if cells.is_marked(cell) else meanings) if each in position), None
    )


def _find_header(table: Table, nodes: dict[str, int | None], labels: Any, path: Path) -> tuple[int, list[int], int]:
    """The first row of pairs, their two columns, and the most cells that a row may have."""
    words = [label for label in labels if isinstance(label, str)]
    stems = {stem(word) for word in words if stem(word) != word}

    def may_be_an_id(cell: str) -> bool:
        return nodes[cell] is not None or cells.is_numeric(cell) or (stem(cell) != cell and stem(cell) in stems)

    def skip(rows: int) -> None:
        for line, row in zip(table.lines[:rows], table.rows, strict=False):
            if len(row) > 1 and words and row != ["u", "v"]:  # It might be a pair of two misspelt ids.
                warn(path, f"line {line}: {show(row)} names no node of the graph, and was taken for a header.")

    start = 0
    for row in table.rows[:PREAMBLE]:
        named = [column for column, name in enumerate(row) if is_node_name(name) and not may_be_an_id(name)]
        if len(named) == 2:
            skip(start)
            is_reversed = [end_named(row[column]) for column in named] == [DESTINATION, ORIGIN]
            return start + 1, named[::-1] if is_reversed else named, len(row)
        if any(map(may_be_an_id, row)):
            break
        start += 1
    # Nothing names the columns. Among ids that are words, only one row of two like words may still be a header.
    first = table.rows[0]
    if start and words and (start > 1 or len(first) != 2 or kind_of_column(first[0]) != kind_of_column(first[1])):
        raise at_line(table.lines[0], f"{show(first)} is not a pair of the graph's nodes. If it is a title, remove it.")
    skip(start)
    if not start and [name.lower() for name in first] in ENDS_OF_AN_EDGE and None not in map(nodes.get, first):
        warn(path, f"line {table.lines[0]}: {show(first)} was read as a pair, since the graph has such nodes.")
    return start, [0, 1], 2


def read_pairs(path: Path, labels: Any, encoding: str | None) -> Tensor:
    """The node indices [2, pairs], in the file's order. A header may name two columns of nodes among others."""
    defaults = {name: each.default for name, each in inspect.signature(load).parameters.items()}
    del defaults["format"], defaults["loops"]
    defaults.update(path=path, encoding=encoding)
    source = Source(Options(**defaults))
    position = {label: node for node, label in enumerate(labels)}
    with in_file(path):
        if re.match(r"\s*[\[{]", text := source.row_text) and not any(str(label)[:1] in "[{" for label in labels):
            raise FormatError("line 1 starts like JSON, but pairs are read from a table with one pair on each line.")
        table = split(text, source.options, source.suffix)
        if not table.rows:
            raise FormatError("the file has no rows.")
        nodes = {cell: _node(cell, position) for cell in {cell for row in table.rows for cell in row}}
        start, columns, width = _find_header(table, nodes, labels, path)
        pairs = []
        for line, row in zip(table.lines[start:], table.rows[start:], strict=True):
            if start and row == table.rows[start - 1]:  # Joined exports repeat their header.
                continue
            if not max(columns) < len(row) <= width:
                raise at_line(line, f"{show(row)} is no pair. Give two columns, or name them source and target.")
            if unknown := [row[i] for i in columns if nodes[row[i]] is None]:
                raise at_line(line, f"{show(unknown[0])} is not a node of the graph.")
            pairs.append([nodes[row[i]] for i in columns])
        if not pairs:
            raise at_line(table.lines[0], f"{show(table.rows[0])} names no node of the graph, and no pair follows it.")
    return torch.tensor(pairs, dtype=torch.int64, device="cpu").T
