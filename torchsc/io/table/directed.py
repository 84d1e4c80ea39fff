"""A table of origins, destinations and values, long or as a matrix, as a clique complex with directed features."""

import dataclasses
import math
from typing import Any, NamedTuple

import torch
from torch import Tensor

from torchsc.file_formats import TABLE_OPTIONS
from torchsc.io.errors import FormatError, at_line, show, warn
from torchsc.io.options import Options
from torchsc.io.source import Source
from torchsc.io.table import cells, doubts, matrix
from torchsc.io.table.layout import Layout, below_header, position
from torchsc.io.table.names import DESTINATION, ORIGIN, REMARKS, end_named, key_of
from torchsc.io.table.splitting import Table, split
from torchsc.io.table.totals import without_totals
from torchsc.io.table.values import fault_in, node_ids, reals
from torchsc.spelling import option
from torchsc.topology import SimplicialComplex
from torchsc.topology.building.lifts import on_sides
from torchsc.topology.rows import fitting_dtype

_FORMATS = (None, "text", "csv", "tsv", "txt", "adjacency")
_INFINITIES = {"inf": math.inf, "-inf": -math.inf}
"""Only `save` may write these."""


class Flows(NamedTuple):
    complex: SimplicialComplex
    edge_x: Tensor
    """[2, edges, channels]"""
    loops: Tensor
    """[nodes, channels]"""


def _has_row_numbers(layout: Layout) -> bool:
    """Whether each row starts with a number that the header does not name, as R writes them."""
    width = max(map(len, layout.rows), default=0)
    firsts = {row[0] for row in layout.rows}
    is_counted = len(firsts) == len(layout.rows) and all(map(str.isdecimal, firsts))
    return layout.header is not None and width == len(layout.header) + 1 and is_counted


def _columns_by_name(header: list[str]) -> list[int] | None:
    """The origin, the destination and the value. `None` if the header leaves them in doubt."""
    is_index = not header[0] or key_of(header[0]) == "unnamed0"
    columns = list(range(is_index and len(header) > 3, len(header)))
    if len(columns) > 3:
        columns = [column for column in columns if not REMARKS.fullmatch(key_of(header[column]))]
    if len(columns) != 3:
        return None
    ends = [end_named(header[column]) for column in columns]
    if ends.count(ORIGIN) == ends.count(DESTINATION) == 1:
        return [columns[ends.index(role)] for role in (ORIGIN, DESTINATION, None)]
    if ends[:2] == [DESTINATION, ORIGIN]:
        return [columns[1], columns[0], columns[2]]
    is_misplaced = ends[0] == DESTINATION or ends[1] == ORIGIN or (ends[2] is not None and None in ends[:2])
    return None if is_misplaced else columns


def _long_rows(table: Table, options: Options) -> Layout:
    """The cells of the origin, the destination and the values of each row, in that order."""
    layout, line = below_header(table, options)
    header = ["", *(layout.header or ())] if _has_row_numbers(layout) else layout.header
    first = header or layout.rows[0]
    # A row without a header may end in blanks.
    width = len(header) if header else max(len(first), min(max(map(len, layout.rows)), 3))
    columns: list[int] | None
    if options.columns is not None:
        columns = [position(column, header, "columns") for column in options.columns]
        width = width if header else max(map(len, layout.rows))
    elif table.written_by_us:
        columns = list(range(width)) if "value_0" in first else None
    elif header:
        columns = _columns_by_name(header)
    else:
        columns = [0, 1, 2] if width == 3 else None
    if columns is None or len(columns) < 3 or not all(-width <= column < width for column in columns):
        raise at_line(
            line,
            f"{show(first)} is no origin, destination and value. List those columns, in that order, with "
            f"{option('columns')}. Skip a title with {option('skip_rows')}. "
            f"If the table is a matrix, pass {option('format', 'adjacency')}.",
        )
    rows = []
    for number, row in zip(layout.lines, layout.rows, strict=True):
        if len(row) > width:
            raise at_line(number, f"{show(row)} must name both nodes, in at most {width} cells.")
        padded = row + [""] * (width - len(row))
        rows.append([padded[column] for column in columns])
    return Layout(rows, layout.lines, None, None, header)


def _find_rows(table: Table, source: Source) -> tuple[Layout, bool]:
    """A row for each flow, and whether they are the cells of a matrix."""
    options = source.options
    is_told = source.told == "adjacency"
    if is_told and options.columns is not None:
        raise FormatError(f"{option('columns')} does not apply to a matrix.")
    may_be_labelled = options.columns is None and options.header is not False and not table.written_by_us
    margins = matrix.find_margins(table) if may_be_labelled else None
    if margins is None and is_told:
        margins = matrix.complete_margins(table)
    if margins is None:
        return _long_rows(table, options), False
    return matrix.cells_as_rows(table, margins, options), True


def _numbers(layout: Layout, table: Table, options: Options) -> dict[str, float]:
    """The value of each cell that is not blank."""
    given = [row[2:] for row in layout.rows]
    special = _INFINITIES if table.written_by_us else {}
    distinct = dict.fromkeys(cell for row in given for cell in row)
    present = [cell for cell in distinct if not cells.is_blank(cell) and cell not in special]
    advice = "Leave an unknown value empty."
    return special | reals(present, table.delimiter, options, fault_in(given, layout.lines), advice)


def _pairs(layout: Layout, table: Table, options: Options) -> list[list[Any]]:
    """The ids of each row's origin and destination."""
    ends = [row[:2] for row in layout.rows]
    for line, pair in zip(layout.lines, ends, strict=True):
        if not all(pair):
            raise at_line(line, f"{show(pair)} must name both nodes.")
    are_ids = layout.header is not None or options.columns is not None
    ids = node_ids(ends, table, options, fault_in(ends, layout.lines), are_ids=are_ids)
    if options.labels is None and not table.written_by_us:
        doubts.check_spellings(ids.values(), options)
    return [[ids[origin], ids[destination]] for origin, destination in ends]


def _summed(K: SimplicialComplex, pairs: list[list[Any]], values: Tensor) -> Tensor:
    """The sum of the rows of each direction, and then of each node's loop: [2 edges + nodes, channels]."""
    loops = [row for row, (origin, destination) in enumerate(pairs) if origin == destination]
    nodes, _ = K.find([pairs[row][:1] for row in loops])
    on_nodes = values.new_zeros(K.shape[0], values.shape[1]).index_add_(0, nodes, values[loops])
    return torch.cat([on_sides(K, pairs, values, by="label").flatten(0, 1), on_nodes])


def _flows(K: SimplicialComplex, pairs: list[list[Any]], values: Tensor, dtype: torch.dtype, options: Options) -> Flows:
    """A direction is unknown only if all its rows are blank."""
    is_blank = values.isnan()
    parts = torch.cat([values.masked_fill(is_blank, 0), is_blank, ~is_blank], 1)
    totals, blanks, known = _summed(K, pairs, parts).chunk(3, 1)
    is_partial = (blanks > 0) & (known > 0)
    if is_partial.any():
        warn(
            options.path,
            f"{int(is_partial.any(1).sum()):,} pairs have a blank in some of their rows. "
            "Each got the sum of its other rows, which may be too low.",
        )
    totals = totals.masked_fill((blanks > 0) & (known == 0), math.nan).to(dtype)
    on_edges, on_nodes = totals.split([2 * K.num_simplices(1), K.shape[0]])
    return Flows(K, on_edges.unflatten(0, (2, K.num_simplices(1))).clone(), on_nodes.clone())


def read_directed(source: Source) -> Flows:
    options = dataclasses.replace(source.options, lift="clique")
    allowed = (*TABLE_OPTIONS, *["lift"] * (source.options.lift == "clique"))
    unused = [name for name in source.options.special_options if name not in allowed]
    if unused or source.told not in _FORMATS:
        raise FormatError(f"the option {(unused or ['format'])[0]} does not apply to a directed table.")
    table = split(source.row_text, options, "")  # Every row has several cells, so the ending has no say.
    layout, is_matrix = _find_rows(table, source)
    channels = len(layout.rows[0] if layout.rows else options.columns or layout.header or range(3)) - 2
    numbers = _numbers(layout, table, options)
    if is_matrix or (options.labels is None and not table.written_by_us):
        layout = without_totals(layout, numbers, options, is_matrix=is_matrix)
    pairs = _pairs(layout, table, options)
    K = options.close([node for pair in pairs for node in pair], [2] * len(pairs))
    values = [numbers.get(cell, math.nan) for row in layout.rows for cell in row[2:]]
    block = torch.tensor(values, dtype=torch.float64, device="cpu").view(len(pairs), channels)
    dtype = options.dtype or fitting_dtype(list(filter(math.isfinite, numbers.values())))
    return _flows(K, pairs, block, dtype, options)
