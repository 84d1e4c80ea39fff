"""A table of pairs of nodes. The ids that the complex has settle what a cell means, and whether there is a header."""

import inspect
import unicodedata
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from torchsc.io.errors import FormatError, at_line, in_file, show
from torchsc.io.loading import load
from torchsc.io.options import Options
from torchsc.io.source import Source
from torchsc.io.table import cells
from torchsc.io.table.layout import is_node_name, kind_of_column
from torchsc.io.table.splitting import split


def _node(cell: str, position: dict[Any, int]) -> int | None:
    number = None if cells.GROUPED.fullmatch(cell) else cells.whole_number(cell)
    meanings = [number, cell] if str(number) == cell else [cell, number, unicodedata.normalize("NFC", cell)]
    return next(
        (position[each] for each in ([cell[1:]] if cells.is_marked(cell) else meanings) if each in position), None
    )


def read_pairs(path: Path, labels: Any, encoding: str | None) -> Tensor:
    """The node indices [2, pairs], in the file's order. A header may name two columns of nodes among others."""
    defaults = {name: each.default for name, each in inspect.signature(load).parameters.items()}
    del defaults["format"], defaults["directed"]
    defaults.update(path=path, encoding=encoding)
    source = Source(Options(**defaults))
    position = {label: node for node, label in enumerate(labels)}
    with in_file(path):
        table = split(source.row_text, source.options, source.suffix)
        if not table.rows:
            raise FormatError("the file has no rows.")
        nodes = {cell: _node(cell, position) for cell in {cell for row in table.rows for cell in row}}
        first = table.rows[0]
        named = [column for column, name in enumerate(first) if is_node_name(name) and nodes[name] is None]
        has_header = len(named) == 2 or not any(nodes[name] is not None or cells.is_numeric(name) for name in first)
        if len(named) != 2 and any(isinstance(label, str) for label in labels):  # Then it may be a pair with two slips.
            has_header &= len(set(map(kind_of_column, first))) == 1
        columns, width = (named, len(first)) if len(named) == 2 else ([0, 1], 2)
        pairs = []
        for line, row in list(zip(table.lines, table.rows, strict=True))[has_header:]:
            if not columns[1] < len(row) <= width:
                raise at_line(line, f"{show(row)} is no pair. Give two columns, or name them source and target.")
            if unknown := [row[i] for i in columns if nodes[row[i]] is None]:
                raise at_line(line, f"{show(unknown[0])} is not a node of the graph.")
            pairs.append([nodes[row[i]] for i in columns])
    return torch.tensor(pairs, dtype=torch.int64, device="cpu").view(-1, 2).T
