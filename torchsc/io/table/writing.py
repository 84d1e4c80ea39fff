"""Complexes and their scores as delimited text."""

import csv
import re
from typing import IO, Any

import torch
from torch import Tensor

from torchsc.io.table import cells
from torchsc.topology import SimplicialComplex
from torchsc.topology.base import table_of
from torchsc.topology.complex import labels_of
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
    """One id such as 01001 or 101.10 makes the reader take all as text. Then numbers need no mark."""
    if not all(isinstance(label, str) for label in labels):
        return list(map(_cell, labels))
    numbers = {label for label in labels if re.fullmatch(r"[0-9][0-9.eE]{0,999}", label)}
    if any(map(cells.is_code, numbers)):
        return [label if label in numbers else _cell(label) for label in labels]
    are_digits = len(numbers) == len(labels) and all(map(str.isdecimal, labels))
    if are_digits and any(map(cells.PADDED.fullmatch, labels)) and len(set(map(int, labels))) == len(labels):
        return labels
    return list(map(_cell, labels))


def _numbers(values: Tensor) -> list[str]:
    """Each value, with the digits that bring it back in its dtype."""
    if values.dtype == torch.float64:
        return [repr(value).removesuffix(".0") for value in values.tolist()]
    return [f"{value:.9g}" for value in values.tolist()]


def _write_line(file: IO[bytes], delimiter: str, *line: str) -> None:
    file.write((delimiter.join(line) + "\n").encode())


def write(K: SimplicialComplex, file: IO[bytes], delimiter: str) -> None:
    check_plain_labels(K, "Delimited text")
    rows, weights = generating_rows(K)
    labels = labels_of(K)
    text = dict(zip(labels, _cells(labels), strict=True))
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
    text = _cells(labels_of(K))
    _write_line(file, delimiter, *(f"node_{i}" for i in range(nodes.shape[1])), *columns)
    for row, *values in zip(nodes.tolist(), *map(_numbers, columns.values()), strict=True):
        _write_line(file, delimiter, *map(text.__getitem__, row), *values)


def write_directed(K: SimplicialComplex, x: Tensor, loops: Tensor | None, file: IO[bytes], delimiter: str) -> None:
    """A node without edges gets a row for its loop, so that it is not lost."""
    x = x.detach().to_dense()
    loops = x.new_zeros(K.shape[0], x.shape[-1]) if loops is None else loops.detach().to(x.device)
    edges = K.simplices(1)
    has_row = (loops != 0).any(1) | (table_of(K, 1).counts == 0)
    pairs = torch.cat([edges, edges.flip(1), has_row.nonzero().expand(-1, 2)])
    values = torch.cat([x.flatten(0, 1), loops[has_row]])
    write_values(K, pairs, {f"value_{number}": column for number, column in enumerate(values.T)}, file, delimiter)
