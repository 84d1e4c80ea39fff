"""Which rows of a table are data, and which columns hold nodes and weights. Doubt is never resolved in silence."""

import collections
import dataclasses
import re
from collections.abc import Sequence

from torchsc.io.errors import FormatError, at_line, show, warn
from torchsc.io.options import Options
from torchsc.io.table.cells import MISSING, is_marked, is_numeric, whole_number
from torchsc.io.table.splitting import Table
from torchsc.spelling import option

PREAMBLE = 20
"""Rows at the top of a table that may be titles and a header."""
_NODE_WORDS = (
    "node|vertex|vertices|source|target|src|dst|dest|destination|from|to|head|tail|start|end|member|simplex|simplices"
    "|hyperedge|edge|first|second|third|fourth|col|column|field|sender|receiver|recipient"
)
_NODE = re.compile(rf"(?:(?:{_NODE_WORDS})s?)+(?:id|name|label)?(?:[0-9]+|[a-z])?|[a-z][0-9]+|id[0-9]+")
_WEIGHT = re.compile(r"(?:edge|simplex|triangle)?(?:weights?|wt|wgt)|gewicht|poids|peso")
_OTHER = re.compile(
    r"|unnamed[0-9]+|(?:row|edge|simplex|hyperedge|triangle)?(?:id|index|idx)|row|no|nr|time|timestamp|date|year|label|name|type"
    r"|class|category|notes?|comments?|remarks?|count|value|score|strength|freq|frequency|amount|cost|distance|length|rating"
    r"|size|dim|dimension|.*weight.*"
)
_HINDRANCE = re.compile(r"resist|ohm|imped|length|dist|cost|price|km|miles|duration|delay|latency")
_REMARKS = re.compile(r"notes?|comments?|remarks?")
ORIGIN = re.compile(r"(?i)(orig(in)?|source|src|from|sender|exporter)([\W_].*)?")
DESTINATION = re.compile(r"(?i)(dest(ination)?|target|dst|to|receiver|importer)([\W_].*)?")
ENDS_OF_AN_EDGE = (["source", "target"], ["src", "dst"], ["from", "to"], ["source", "destination"])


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


def _settle_header() -> str:
    return (
        f"Pass {option('header', True)} if it names the columns, {option('header', False)} if it is data, "
        f"or {option('skip_rows')} if it is a title."
    )


def _key(name: str) -> str:
    return re.sub(r"[\W_]+", "", re.sub(r"[(\[][^()\[\]]*[)\]]", "", name.lower()))


def is_weight(name: str) -> bool:
    return bool(_WEIGHT.fullmatch(_key(name)))


def is_node_name(name: str) -> bool:
    return bool(_NODE.fullmatch(_key(name)) and not _OTHER.fullmatch(_key(name)))


def kind_of_column(name: str) -> str:
    """What is left of a column's name without what tells the two ends of an edge apart."""
    words = re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())
    return "".join(word for word in words if len(word) > 1 and word != "id" and not is_node_name(word))


def _is_surely_a_header(rows: list[list[str]], counts: collections.Counter[str]) -> bool:
    """Whether the first row is a header, even though a node has the name of one of its columns."""
    first = rows[0]
    weights = [i for i, name in enumerate(first) if is_weight(name)]
    if weights and len(rows) > 1 and all(is_numeric("".join(row[weights[0] :][:1])) for row in rows[1:PREAMBLE]):
        return True
    names_ends = list(map(_key, first[:2])) in ENDS_OF_AN_EDGE
    return names_ends and any(counts[cell] == rows.count(first) for cell in first[:2])


def stem(cell: str) -> str:
    return cell.rstrip("0123456789")


def _names_columns(row: list[str], used: set[str], stems: set[str]) -> bool:
    """Whether a row reads as a header. Its cells must not recur in the data, even with other numbers."""
    names = [cell for cell in row if cell]
    if any(cell in used or is_numeric(cell) for cell in names):
        return False
    if any(map(is_weight, names)):
        return True
    numbered = len(names) > 1 and len(set(map(stem, names))) == 1 and stem(names[0]) != names[0]
    fresh = not any(stem(cell) in stems and stem(cell) != cell for cell in names)
    return fresh and (numbered or 2 * sum(map(is_node_name, names)) > len(names))


def _find_header(table: Table, options: Options) -> tuple[list[str] | None, int]:
    """The header, if there is one, and the index of the first row of data."""
    rows, lines = table.rows, table.lines
    if options.header is False:
        return None, 0
    if options.header or table.written_by_us:
        return rows[0], 1
    if len(rows[0]) > 2 and rows[0] == ["", *map(str, range(len(rows[0]) - 1))]:  # pandas' default.
        return rows[0], 1
    if len(rows) == 1 and len(rows[0]) > 1 and _names_columns(rows[0], set(), set()):
        raise at_line(lines[0], f"the only row, {show(rows[0])}, may be a header. {_settle_header()}")
    counts = collections.Counter(cell for row in rows for cell in set(row) if cell)
    text = {cell for cell in counts if not is_numeric(cell) and cell not in MISSING}
    if len(rows) > 1 and _is_surely_a_header(rows, counts):
        return rows[0], 1
    if list(map(_key, rows[0])) in ENDS_OF_AN_EDGE and text - set(rows[0]):
        doubt = f"{show(rows[0])} was read as an edge, but may be a header. {_settle_header()}"
        warn(options.path, f"line {lines[0]}: {doubt}")
    named = [name for name in (options.group_by, options.weight, *(options.columns or ())) if isinstance(name, str)]
    for index, row in enumerate(rows[:PREAMBLE]):
        above = {cell for earlier in rows[: index + 1] for cell in earlier}
        used = {cell for cell in row if counts[cell] > 1} if text - above else set()
        stems = {stem(cell) for cell in text - above if stem(cell) != cell}
        is_header = (named and set(named) <= set(row)) or (len(rows) > 1 and _names_columns(row, used, stems))
        if is_header and (len(row) > 1 or not any(map(text.intersection, rows[index + 1 : index + 2]))):
            return row, index + 1
        if text.isdisjoint(row) or (any(counts[cell] > 1 for cell in row) and text - above):
            break  # Data has begun.
    start = next((index for index, row in enumerate(rows) if text.isdisjoint(row)), len(rows))
    if 0 < start < min(len(rows), PREAMBLE) and all(map(text.isdisjoint, rows[start:])):  # Words above numbers.
        last = rows[start - 1]
        if not any(map(is_numeric, last)) and (start == 1 or not any(counts[cell] > 1 for cell in last)):
            fits = len(last) >= max(map(len, rows[start:])) and table.delimiter != " "
            return last if fits or len(last) == len(rows[start]) else None, start
        raise at_line(
            lines[start - 1], f"{show(last)} has words, but the rows below have only numbers. {_settle_header()}"
        )
    comment = table.comment_above
    if any(map(is_weight, comment)) and len(comment) == max(map(len, rows)) and is_weight(comment[-1]):
        return comment, 0
    if len(comment) == max(map(len, rows)) > 2 and all(map(is_node_name, comment[:2])) and not is_node_name(comment[2]):
        return comment, 0  # SNAP names a column of signs or times like this.
    if len(rows) > 1 and all(cell in text and counts[cell] == 1 and not is_marked(cell) for cell in rows[0] if cell):
        doubt = f"{show(rows[0])} shares no node with any other row, so it may be a header. {_settle_header()}"
        if len(rows[0]) == 2 and {row[0] for row in rows}.isdisjoint(row[-1] for row in rows):
            doubt += f" If each row names a group and one of its members, pass {option('group_by', rows[0][0])}."
        if all(any(counts[cell] > 1 for cell in row) for row in rows[1:]):
            raise at_line(lines[0], doubt)
        warn(options.path, f"line {lines[0]}: {doubt} It was read as a simplex.")
    return None, 0


def position(column: str | int, header: Sequence[str] | None, name: str) -> int:
    if isinstance(column, int):
        return column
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
    if names_nodes and others and all(_REMARKS.fullmatch(_key(name)) for name in others):
        layout.columns = [index for index, name in names.items() if is_node_name(name)]
        return

    def is_doubtful(name: str) -> bool:
        if options.lift == "rips":
            return bool(re.fullmatch(r"|unnamed[0-9]+|id|index|node|label|class|cluster|name", _key(name)))
        return bool(_OTHER.fullmatch(_key(name))) or (names_nodes and not is_node_name(name))

    def typed(index: int) -> str | int:
        """A column as the options take it: by its name, unless that would be misread."""
        name = header[index]
        is_plain = name and "," not in name and not is_numeric(name) and header.count(name) == 1
        return name if is_plain else index

    likely = [typed(index) for index, name in names.items() if not is_doubtful(name)]
    for index in (index for index, name in names.items() if is_doubtful(name)):
        as_weights = f", or pass {option('weight', typed(index))} if it holds weights."
        if _HINDRANCE.search(header[index].lower()):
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
    if _key(first) in ("total", "totals", "grandtotal", "sum") and not any(first in row for row in layout.rows[:-1]):
        raise at_line(
            layout.lines[-1], f"{first!r} may start a row of totals. Remove it, or pass {option('labels', 'mixed')}."
        )


def find_layout(table: Table, options: Options) -> Layout:
    if not table.rows:
        raise FormatError("the file has no rows.")
    header, start = _find_header(table, options)
    layout = Layout(table.rows[start:], table.lines[start:], None, None, header)
    line = table.lines[max(start - 1, 0)]
    if header in layout.rows and not table.written_by_us:  # Joined exports repeat their header.
        layout.lines = [line for line, row in zip(layout.lines, layout.rows, strict=True) if row != header]
        layout.rows = [row for row in layout.rows if row != header]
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
    return layout
