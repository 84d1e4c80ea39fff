"""Complexes and their scores as delimited text."""

import csv
import re
from typing import IO, Any

import torch
from torch import Tensor

from torchsc.io.table import cells
from torchsc.topology import SimplicialComplex
from torchsc.topology.rows import check_plain_labels, check_single, generating_rows


def _cell(label: int | str) -> str:
    if isinstance(label, int) and cells.whole_number(str(label)) == label:
        return str(label)
    if (
        isinstance(label, int)
        or re.search(r"[\x00-\x08\x0e-\x1b\ud800-\udfff]", label)
        or len(label) >= csv.field_size_limit()
    ):
        raise ValueError(f"Delimited text cannot hold the node id {label!r:.60}, so save as .npz or HIF.")
    label = f"'{label}" if cells.needs_mark(label) else label
    return label if re.fullmatch(r"[\w.]+", label) else '"' + label.replace('"', '""') + '"'


def _cells(labels: list[Any]) -> list[str]:
    """Digits with leading zeros are read as text, so they need no mark, unless two of them spell one number."""
    are_codes = all(isinstance(label, str) and re.fullmatch(r"[0-9]{1,1000}", label) for label in labels)
    if are_codes and any(map(cells.PADDED.fullmatch, labels)) and len(set(map(int, labels))) == len(labels):
        return labels
    return list(map(_cell, labels))


def _write_line(file: IO[bytes], delimiter: str, *line: str) -> None:
    file.write((delimiter.join(line) + "\n").encode())


def write(K: SimplicialComplex, file: IO[bytes], delimiter: str) -> None:
    check_plain_labels(K, "Delimited text")
    rows, weights = generating_rows(K)
    text = dict(zip(K.node_labels, _cells(K.node_labels), strict=True))
    width = max(K.max_dim + 1, 2)
    weighted = any(weight != 1 for weight in weights)
    _write_line(file, delimiter, *(f"node_{i}" for i in range(width)), *["weight"] * weighted)
    for row, weight in zip(rows, weights, strict=True):
        # 1.234 could be read as a thousand and more, and 1.2340 cannot.
        number = f"{weight!r}0" if cells.GROUPED.fullmatch(repr(weight)) else repr(weight)
        _write_line(file, delimiter, *map(text.__getitem__, row), *[""] * (width - len(row)), *[number] * weighted)


def write_values(
    K: SimplicialComplex, nodes: Tensor, columns: dict[str, Tensor], file: IO[bytes], delimiter: str
) -> None:
    """A table of some rows of node indices, by their ids, with some numbers for each."""
    check_single(K)
    check_plain_labels(K, "Delimited text")
    text = _cells(K.node_labels)
    _write_line(file, delimiter, *(f"node_{i}" for i in range(nodes.shape[1])), *columns)
    for row, *values in zip(nodes.tolist(), *(column.tolist() for column in columns.values()), strict=True):
        _write_line(file, delimiter, *map(text.__getitem__, row), *(f"{value:.9g}" for value in values))


def write_directed(K: SimplicialComplex, x: Tensor, file: IO[bytes], delimiter: str) -> None:
    columns = {f"value_{number}": column for number, column in enumerate(x.flatten(0, 1).T)}
    write_values(K, torch.cat([K.simplices(1), K.simplices(1).flip(1)]), columns, file, delimiter)
