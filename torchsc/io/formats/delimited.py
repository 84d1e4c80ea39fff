"""Delimited text with one simplex, edge or point a line."""

import math
import re
from typing import Any

import numpy as np

from torchsc.io.errors import FormatError, at_line, ignore_weights, warn
from torchsc.io.formats import benson
from torchsc.io.options import Options
from torchsc.io.source import Source
from torchsc.io.table import doubts
from torchsc.io.table.layout import Layout, find_layout
from torchsc.io.table.quick import CleanTable, read_clean
from torchsc.io.table.splitting import WRITTEN_HEADER, Table, split
from torchsc.io.table.values import fault_in, node_ids, reals
from torchsc.spelling import option
from torchsc.topology import SimplicialComplex
from torchsc.topology.storage.labels import pack


def _separate(layout: Layout, options: Options) -> tuple[list[list[str]], list[str]]:
    """Each row's cells of nodes or coordinates, and its weight's cell."""
    rows, weights = layout.rows, []
    if layout.weight is not None:
        column = layout.weight
        weights = [row[column] if -len(row) <= column < len(row) else "" for row in rows]
        if "" in weights and options.weight is not False:
            raise at_line(layout.lines[weights.index("")], f"the row has no weight. {ignore_weights()}")
        if layout.columns is None:
            rows = [[*row[:column], *row[column:][1:]] for row in rows]
    if layout.columns is not None:
        widest = max(map(len, rows), default=math.inf)
        if beyond := [column for column in layout.columns if not -widest <= column < widest]:
            raise FormatError(f"columns names column {beyond[0]}, but no row has more than {widest} cells.")
        rows = [[row[i] if -len(row) <= i < len(row) else "" for i in layout.columns] for row in rows]
        empty = [i for i, cells in zip(layout.columns, zip(*rows, strict=True), strict=False) if not any(cells)]
        if empty and (not layout.header or len(layout.columns) - len(empty) < 2):  # A header may name spare columns.
            raise FormatError(f"columns names column {empty[0]}, which is empty. Do the lines start with a delimiter?")
    return rows, weights


def _points(rows: list[list[str]], layout: Layout, table: Table, options: Options) -> SimplicialComplex:
    if not rows:
        raise FormatError("the table has no points.")
    for line, row in zip(layout.lines, rows, strict=True):
        if len(row) != len(rows[0]):
            raise at_line(line, f"the point has {len(row)} coordinates, but the first has {len(rows[0])}.")
    found = [cell for row in rows for cell in row]
    values = reals(
        found,
        table.delimiter,
        options,
        fault_in(rows, layout.lines),
        f"Choose the coordinates with {option('columns')}.",
    )
    return options.rips([[values[cell] for cell in row] for row in rows])


def _grouped(layout: Layout, table: Table, options: Options) -> SimplicialComplex:
    """A long table: each row names a group and one of its members."""
    assert layout.group is not None
    width = max(map(len, layout.rows), default=2)
    if not -width <= layout.group < width:
        raise FormatError(f"group_by names column {layout.group}, but no row has more than {width} cells.")
    group = layout.group % width
    weight = None if layout.weight is None else layout.weight % width
    others = [column % width for column in layout.columns or range(width) if column % width not in (group, weight)]
    if len(others) != 1 and layout.columns is None:
        raise FormatError(f"the rows have {width} cells. Name the one that holds the members with {option('columns')}.")
    members: dict[str, list[str]] = {}
    for line, row in zip(layout.lines, layout.rows, strict=True):
        cells = row + [""] * (width - len(row))
        if not cells[group]:
            raise at_line(line, "the row names no group.")
        members.setdefault(cells[group], []).extend(cells[column] for column in others if cells[column])
    if weight is not None and options.weight is not False:
        raise FormatError(
            f"the table weighs each member of a group, but a simplex has one weight. Pass {option('weight', False)}."
        )
    rows = list(members.values())
    cells_of_members = [[row[i] for i in others if i < len(row)] for row in layout.rows]
    ids = node_ids(cells_of_members, table, options, fault_in(layout.rows, layout.lines))
    return options.close([ids[cell] for row in rows for cell in row], list(map(len, rows)))


def _voice_doubts(source: Source, layout: Layout, ids: Any, width: int | None) -> None:
    """`ids` are those of all rows, and `width` is the length of the rows if they all have one."""
    options = source.options
    if isinstance(ids, list) and options.labels is None and not WRITTEN_HEADER.match(source.head):
        doubts.check_spellings(ids, options)
    told = not source.is_guessed or options.weight is not None or options.labels is not None
    if told or layout.columns is not None or layout.weight is not None or not width or not len(ids):
        return
    if isinstance(ids, list) and all(isinstance(each, str) and each.isdecimal() and len(each) < 19 for each in ids):
        ids = list(map(int, ids))  # They have leading zeros.
    if isinstance(ids, list) and not isinstance(ids[0], str):
        ids = pack(ids)
    if isinstance(ids, np.ndarray) and ids.dtype != object:
        doubts.check_integers(ids.reshape(-1, width), layout.header, options)
    elif width == 2:
        doubts.check_long_table(layout.header, set(ids[:2000:2]).isdisjoint(ids[1:2000:2]), options)


def _default_dim(layout: Layout, source: Source) -> int:
    """The header of `save` has a column for each node of a top simplex."""
    if layout.header is None or not WRITTEN_HEADER.fullmatch(source.head.partition("\n")[0]):
        return 2
    return max(sum(name.startswith("node_") for name in layout.header) - 1, 2)


def _read_clean(source: Source, clean: CleanTable) -> SimplicialComplex:
    _voice_doubts(source, clean.layout, clean.ids, clean.width)
    sizes = np.full(len(clean.ids) // clean.width, clean.width)
    return source.options.close(clean.ids, sizes, weights=clean.weights, default_dim=_default_dim(clean.layout, source))


def _check_surroundings(source: Source) -> None:
    """What the name of a table, or a comment in it, says against reading it by itself."""
    if source.path.name.removesuffix(".gz") == "edge.csv":
        sizes = source.beside(source.path.parent).files(r"num-node-list\.csv")
        if sizes and len(source.beside(sizes[0]).text.split()) > 1:
            raise FormatError(
                f"{sizes[0].name} beside it shows OGB's edges of several graphs, which each count their nodes from 0. "
                f"Load them with PyG and use interop.from_pyg. To merge the graphs, pass {option('format', 'csv')}."
            )
    declared = re.search(r"(?m)^# Nodes: \d+ Edges: (\d{1,18})\s*$", source.head)
    if declared and source.data.count(b"\n") + source.data.count(b"\r") < int(declared[1]):
        warn(source.path, f"it declares {int(declared[1]):,} edges, but has fewer lines. Is it truncated?")


def read(source: Source) -> SimplicialComplex:
    if source.is_guessed:
        _check_surroundings(source)
    clean = read_clean(source)
    if clean is not None and not (source.options.lift == "clique" and clean.width > 2):
        return _read_clean(source, clean)
    K = _read_carefully(source)
    if source.is_guessed and benson.NAME.fullmatch(source.path.name) and K.max_dim and not K.num_simplices(1):
        raise FormatError(
            "this looks like half of a Benson data set, without its nverts file. If not, pass "
            + option("format", "text")
            + "."
        )
    return K


def _read_carefully(source: Source) -> SimplicialComplex:
    options = source.options
    table = split(source.row_text, options, source.suffix)
    layout = find_layout(table, options)
    if layout.group is not None:
        return _grouped(layout, table, options)
    rows, weight_cells = _separate(layout, options)
    weights = None
    if weight_cells and options.weight is not False:
        fault = fault_in([(cell,) for cell in weight_cells], layout.lines)
        values = reals(weight_cells, table.delimiter, options, fault, ignore_weights())
        if bad := [cell for cell, value in values.items() if value <= 0]:
            raise fault(bad[0], f"is not a positive weight. {ignore_weights()}")
        weights = [values[cell] for cell in weight_cells]
    if options.lift == "rips":
        K = _points(rows, layout, table, options)
        return K if weights is None else K.with_weights(0, weights)
    ids = node_ids(rows, table, options, fault_in(rows, layout.lines))
    sizes = [len(row) - row.count("") for row in rows]
    doubts.check_ends(layout.header, sizes, layout.lines, options)
    flat = [ids[cell] for row in rows for cell in row if cell]
    _voice_doubts(source, layout, flat, sizes[0] if len(set(sizes)) == 1 else None)
    if options.lift == "clique" and max(sizes, default=0) > 2:
        raise at_line(
            next(line for line, size in zip(layout.lines, sizes, strict=True) if size > 2),
            "an edge has two nodes, but this row has more cells. "
            f"Name them with {option('weight')} or {option('columns')}.",
        )
    return options.close(flat, sizes, weights=weights, default_dim=_default_dim(layout, source))
