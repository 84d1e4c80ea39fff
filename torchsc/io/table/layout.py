"""Which columns of a table hold nodes and weights. Doubt is never resolved in silence."""

import dataclasses
import re
from collections.abc import Sequence

from torchsc.io.errors import FormatError, at_line, show, warn
from torchsc.io.options import Options
from torchsc.io.table.cells import is_blank, is_numeric, whole_number
from torchsc.io.table.header import find_header
from torchsc.io.table.names import HINDRANCE, OTHER, REMARKS, is_node_name, is_weight, key_of
from torchsc.io.table.splitting import Table
from torchsc.spelling import option


@dataclasses.dataclass
class Layout:
    rows: list[list[str]]
    lines: list[int]
    columns: list[int] | None
    """The columns of nodes or coordinates; `None` for all but the weight's."""
    weight: int | None
    header: list[str] | None = None
    group: int | None = None
    """The column that names each row's hyperedge."""


def position(column: str | int, header: Sequence[str] | None, name: str) -> int:
    if isinstance(column, int):
        is_a_name = header is not None and column >= len(header) and str(column) in header  # Such as a year.
        return position(str(column), header, name) if is_a_name else column
    matches = [i for i, name in enumerate(header or ()) if name == column]
    matches = matches or [i for i, name in enumerate(header or ()) if name.casefold() == column.casefold()]
    if len(matches) != 1:
        found = f"the header is {show(header)}" if header else "no header was found; give its index, from 0"
        raise FormatError(f"{name} names the column {column!r}, but {found}.")
    return matches[0]


def _check_named_columns(header: list[str], layout: Layout, line: int, options: Options) -> None:
    """Refuse a column whose name says that it holds something other than nodes or coordinates. Remarks are left out."""
    names = {i: name for i, name in enumerate(header) if i != layout.weight and i - len(header) != layout.weight}
    names_nodes = sum(map(is_node_name, header)) >= 2
    others = [name for name in names.values() if not is_node_name(name)]
    if names_nodes and others and all(REMARKS.fullmatch(key_of(name)) for name in others):
        layout.columns = [index for index, name in names.items() if is_node_name(name)]
        return

    def is_doubtful(name: str) -> bool:
        if options.lift == "rips":
            return bool(re.fullmatch(r"|unnamed[0-9]+|id|index|node|label|class|cluster|name", key_of(name)))
        return bool(OTHER.fullmatch(key_of(name))) or (names_nodes and not is_node_name(name))

    def typed(index: int) -> str | int:
        """A column as the options take it: by its name, unless that would be misread."""
        name = header[index]
        is_plain = name and "," not in name and not is_numeric(name) and header.count(name) == 1
        return name if is_plain else index

    likely = [typed(index) for index, name in names.items() if not is_doubtful(name)]
    for index in (index for index, name in names.items() if is_doubtful(name)):
        as_weights = f", or pass {option('weight', typed(index))} if it holds weights."
        if HINDRANCE.search(header[index].lower()):
            as_weights = ". Weights are conductances, so to weigh by it, add a column named weight with its reciprocal."
        raise at_line(
            line,
            f"column {index}, {show(header[index])}, "
            f"may not hold {'coordinates' if options.lift == 'rips' else 'nodes'}. "
            f"List the columns that do with {option('columns', likely) if likely else option('columns')}"
            + (as_weights if layout.weight is None else "."),
        )


def _check_last_column(layout: Layout, options: Options) -> None:
    """Refuse an unnamed last column that is written unlike the others."""
    rows = layout.rows
    if not rows or min(map(len, rows)) < 3:
        return
    last, rest = {row[-1] for row in rows}, {cell for row in rows for cell in row[:-1] if cell}
    if not all(map(is_numeric, last)):
        return
    doubt = (
        f"the last column, here {show(rows[0][-1])}, is written unlike the others and may hold weights. "
        f"Pass {option('weight', -1)} if it does, or {option('weight', False)} if it holds nodes."
    )
    if not any(map(is_numeric, rest)):
        raise at_line(layout.lines[0], doubt)
    if not any(cell.lstrip("+-").isdigit() for cell in last) and all(cell.lstrip("+-").isdigit() for cell in rest):
        repeats = any(str(whole_number(row[-1])) in row[:-1] for row in rows)
        if repeats or (len(last) == 1 and len(rows) > 1) or None in map(whole_number, last):
            raise at_line(layout.lines[0], doubt)
        warn(options.path, f"line {layout.lines[0]}: {doubt} It was read as nodes.")


def _doubt_counts_with_blanks(layout: Layout, options: Options) -> None:
    """Warn of pairs of words before a column of numbers, some of which are blank. The first row may be a header."""
    rows = layout.rows[1:]
    if {len(row) for row in rows} - {2} != {3} or any(is_numeric(cell) for row in rows for cell in row[:2]):
        return
    last = [row[2] for row in rows if len(row) == 3 and not is_blank(row[2])]
    if len(last) > 1 and all(map(is_numeric, last)):
        warn(
            options.path,
            f"the third column was read as nodes, but has numbers where the others have words. If they are flows, pass "
            f"{option('directed', True)}. If they are nodes, pass {option('weight', False)}.",
        )


def _check_short_header(header: list[str], layout: Layout, line: int, options: Options) -> None:
    """R names no column for its row names, and other programs leave the last column without a name."""
    if len(header) < 2 or {len(row) for row in layout.rows} != {len(header) + 1}:
        return
    doubt = (
        f"the rows have {len(header) + 1} cells, but the header has {len(header)}. After row names, as in R, pass "
        f"{option('columns', list(range(1, len(header) + 1)))}. Before weights, "
        f"pass {option('skip_rows', line)} and {option('weight', -1)}."
    )
    if options.columns is None and options.weight is None and options.group_by is None:
        raise at_line(line, doubt)
    by_name = any(isinstance(name, str) for name in (options.group_by, options.weight, *(options.columns or ())))
    if by_name and len({row[0] for row in layout.rows}) == len(layout.rows):
        warn(options.path, f"line {line}: {doubt} The names were counted from the left.")


def check_footer(layout: Layout) -> None:
    first = layout.rows[-1][0]
    if key_of(first) in ("total", "totals", "grandtotal", "sum") and not any(first in row for row in layout.rows[:-1]):
        raise at_line(
            layout.lines[-1], f"{first!r} may start a row of totals. Remove it, or pass {option('labels', 'mixed')}."
        )


def below_header(table: Table, options: Options) -> tuple[Layout, int]:
    """The rows of data, with no column chosen yet, and the line of the header or else of the first row."""
    header, start = find_header(table, options)
    layout = Layout(table.rows[start:], table.lines[start:], None, None, header)
    if header in layout.rows and not table.written_by_us:  # Joined exports repeat their header.
        layout.lines = [line for line, row in zip(layout.lines, layout.rows, strict=True) if row != header]
        layout.rows = [row for row in layout.rows if row != header]
    return layout, table.lines[max(start - 1, 0)]


def find_layout(table: Table, options: Options) -> Layout:
    layout, line = below_header(table, options)
    header = layout.header
    if table.written_by_us and header and "value_0" in header and options.columns is None:
        raise FormatError(f"this table holds directed features. Pass {option('directed', True)}.")
    if layout.rows and options.labels is None and not table.written_by_us:
        check_footer(layout)
    if options.columns is not None:
        layout.columns = [position(column, header, "columns") for column in options.columns]
    if options.group_by is not None:
        layout.group = position(options.group_by, header, "group_by")
    weighted = [i for i, name in enumerate(header or ()) if is_weight(name) and i not in (layout.columns or ())]
    if options.weight is not None and options.weight is not False:
        layout.weight = position(options.weight, header, "weight")
    elif len(weighted) > 1:
        raise at_line(
            line, f"the header names several weight columns. Choose with {option('weight')} and {option('columns')}."
        )
    elif weighted:
        layout.weight = weighted[0]
    if header and layout.weight is not None:
        if table.delimiter == " " and layout.weight == len(header) - 1:
            layout.weight = -1  # Spaces cannot pad a short row.
        elif layout.weight < 0 and table.delimiter != " " and -layout.weight <= len(header):
            layout.weight += len(header)
        for number, row in zip(layout.lines, layout.rows, strict=True):
            if len(row) > len(header) and layout.weight == len(header) - 1:
                raise at_line(
                    number,
                    f"the row has {len(row)} cells, but the header has {len(header)}. Is a decimal comma "
                    "unquoted? If weights are the last cell of each row, "
                    f"pass {option('skip_rows', line)} and {option('weight', -1)}.",
                )
    if header:
        _check_short_header(header, layout, line, options)
    if layout.group is not None:
        return layout
    if layout.columns is None and header:
        _check_named_columns(header, layout, line, options)
    vouched = header and all(map(is_node_name, header))
    unsettled = layout.columns is None and layout.weight is None and options.weight is None
    if unsettled and options.lift != "rips" and not vouched:
        _check_last_column(layout, options)
        _doubt_counts_with_blanks(layout, options)
    return layout
