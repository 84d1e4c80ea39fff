"""A table of origins, destinations and values, as a clique complex with directed features."""

import dataclasses
import math

import torch
from torch import Tensor

from torchsc.file_formats import TABLE_OPTIONS
from torchsc.io.errors import FormatError, at_line, show
from torchsc.io.source import Source
from torchsc.io.table import cells
from torchsc.io.table.layout import DESTINATION, ORIGIN, Layout, check_footer, position
from torchsc.io.table.splitting import Table, split
from torchsc.io.table.values import fault_in, node_ids, reals
from torchsc.spelling import option
from torchsc.topology import SimplicialComplex
from torchsc.topology.building.lifts import on_sides
from torchsc.topology.rows import fitting_dtype


def _is_missing(cell: str) -> bool:
    return not cell or cell in cells.MISSING


def _layout(table: Table, source: Source) -> Layout:
    """The cells of the origin, the destination and the values, in that order."""
    options = source.options
    if not table.rows:
        raise FormatError("the file has no rows.")
    first = table.rows[0]
    columns = [position(column, first, "columns") for column in options.columns or range(3)]
    choose = f"List the origin, the destination and the values, in that order, with {option('columns')}."
    width = len(first)
    if len(columns) < 3 or not all(-width <= i < width for i in columns) or (width > 3 and not options.columns):
        cause = f"{show(first)} is no origin, destination and value."
        raise at_line(table.lines[0], f"{cause} {choose} Skip a title with {option('skip_rows')}.")
    names = [first[i] for i in columns]
    is_named = not any(cells.is_numeric(name) or _is_missing(name) for name in names[2:])
    has_header = is_named if options.header is None else options.header
    misplaced = any(map(ORIGIN.fullmatch, names[1:])) or any(map(DESTINATION.fullmatch, [names[0], *names[2:]]))
    if has_header and misplaced and not options.columns:
        raise at_line(table.lines[0], f"the columns are {show(names)}. {choose}")
    layout = Layout([], [], columns, None)
    for line, row in zip(table.lines, table.rows, strict=True):
        if has_header and row == first:
            continue
        own = [(row + [""] * (width - len(row)))[i] for i in columns]
        if any(row[width:]) or not all(own[:2]):
            raise at_line(line, f"{show(row)} must name both nodes, in at most {width} cells.")
        layout.rows.append(own)
        layout.lines.append(line)
    if layout.rows and options.labels is None:
        check_footer(layout)
    return layout


def read_directed(source: Source) -> tuple[SimplicialComplex, Tensor]:
    options = dataclasses.replace(source.options, lift="clique")
    allowed = (*TABLE_OPTIONS, *["lift"] * (source.options.lift == "clique"))
    unused = [name for name in source.options.special_options if name not in allowed]
    if unused or source.told not in (None, "text", "csv", "tsv", "txt"):
        raise FormatError(f"the option {(unused or ['format'])[0]} does not apply to a directed table.")
    table = split(source.row_text, options, source.suffix)
    layout = _layout(table, source)
    ends, given = [row[:2] for row in layout.rows], [row[2:] for row in layout.rows]
    ids = node_ids(ends, table, options, fault_in(ends, layout.lines))
    present = [cell for row in given for cell in row if not _is_missing(cell)]
    numbers = reals(present, table.delimiter, options, fault_in(given, layout.lines), "Leave an unknown value empty.")
    pairs = [[ids[origin], ids[destination]] for origin, destination in ends]
    K = options.close([node for pair in pairs for node in pair], [2] * len(pairs))
    values = [numbers.get(cell, math.nan) for row in given for cell in row]
    dtype = options.dtype or fitting_dtype(list(numbers.values()))
    channels = len(layout.columns or ()) - 2
    return K, on_sides(K, pairs, torch.tensor(values, dtype=dtype, device="cpu").view(len(pairs), channels), by="label")
