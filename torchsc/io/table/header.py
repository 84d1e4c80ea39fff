"""Which rows at the top of a table are titles and a header. Doubt is never resolved in silence."""

import collections
import re

from torchsc.io.errors import FormatError, at_line, show, warn
from torchsc.io.options import Options
from torchsc.io.table.cells import MISSING, is_blank, is_marked, is_numeric
from torchsc.io.table.names import (
    ENDS_OF_AN_EDGE,
    end_named,
    is_amount,
    is_node_name,
    is_weight,
    key_of,
    names_both_ends,
    stem,
)
from torchsc.io.table.splitting import Table
from torchsc.spelling import option

PREAMBLE = 20
"""Rows at the top of a table that may be titles and a header."""
_YEAR = re.compile(r"(?:19|20)[0-9]{2}")

Found = tuple[list[str] | None, int]
"""The header, if there is one, and the index of the first row of data."""


def _settle_header() -> str:
    return (
        f"Pass {option('header', True)} if it names the columns, {option('header', False)} if it is data, "
        f"or {option('skip_rows')} if it is a title."
    )


def _shares_no_node(row: list[str]) -> str:
    return f"{show(row)} shares no node with any other row, so it may be a header. {_settle_header()}"


def _is_surely_a_header(rows: list[list[str]], counts: collections.Counter[str]) -> bool:
    """Whether the first row is a header, even though a node has the name of one of its columns."""
    first = rows[0]
    weights = [i for i, name in enumerate(first) if is_weight(name)]
    if weights and len(rows) > 1 and all(is_numeric("".join(row[weights[0] :][:1])) for row in rows[1:PREAMBLE]):
        return True
    names_ends = list(map(key_of, first[:2])) in ENDS_OF_AN_EDGE
    return names_ends and any(counts[cell] == rows.count(first) for cell in first[:2])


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


def _has_named_columns(row: list[str], options: Options) -> bool:
    """Whether a row has all the columns that the options name, if they name any."""
    given = (options.group_by, options.weight, *(options.columns or ()))
    named = {name.casefold() for name in given if isinstance(name, str)}
    return bool(named) and named <= {cell.casefold() for cell in row}


def _above_nodes(table: Table, options: Options) -> Found:
    """For a table in which any column may hold nodes."""
    rows, lines = table.rows, table.lines
    if len(rows) == 1 and len(rows[0]) > 1 and _names_columns(rows[0], set(), set()):
        raise at_line(lines[0], f"the only row, {show(rows[0])}, may be a header. {_settle_header()}")
    counts = collections.Counter(cell for row in rows for cell in set(row) if cell)
    text = {cell for cell in counts if not is_numeric(cell) and cell not in MISSING}
    if len(rows) > 1 and _is_surely_a_header(rows, counts):
        return rows[0], 1
    if list(map(key_of, rows[0])) in ENDS_OF_AN_EDGE and text - set(rows[0]):
        doubt = f"{show(rows[0])} was read as an edge, but may be a header. {_settle_header()}"
        warn(options.path, f"line {lines[0]}: {doubt}")
    for index, row in enumerate(rows[:PREAMBLE]):
        above = {cell for earlier in rows[: index + 1] for cell in earlier}
        used = {cell for cell in row if counts[cell] > 1} if text - above else set()
        stems = {stem(cell) for cell in text - above if stem(cell) != cell}
        is_header = _has_named_columns(row, options) or (len(rows) > 1 and _names_columns(row, used, stems))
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
        doubt = _shares_no_node(rows[0])
        if len(rows[0]) == 2 and {row[0] for row in rows}.isdisjoint(row[-1] for row in rows):
            doubt += f" If each row names a group and one of its members, pass {option('group_by', rows[0][0])}."
        if all(any(counts[cell] > 1 for cell in row) for row in rows[1:]):
            raise at_line(lines[0], doubt)
        warn(options.path, f"line {lines[0]}: {doubt} It was read as a simplex.")
    return None, 0


def _is_a_word(cell: str) -> bool:
    return any(map(str.isalpha, cell)) and not is_numeric(cell) and not is_blank(cell)


def _above_flows(table: Table, options: Options) -> Found:
    """For a directed table. Its header is the last row of words above the first flow, and titles stand above that."""
    rows = table.rows
    indices = [column for column in options.columns or () if isinstance(column, int)]
    places = indices[:3] if len(indices) >= 3 else [0, 1, 2]

    def cells_of(row: list[str]) -> list[str]:
        return [row[i] if -len(row) <= i < len(row) else "" for i in places]

    def has_nodes(row: list[str], cells: list[str]) -> bool:
        """Whether one of some cells of a row names a node in another row."""
        ends = set(cells) - {""}
        return any(other != row and not ends.isdisjoint(cells_of(other)[:2]) for other in rows)

    for index, row in enumerate(rows[:PREAMBLE]):
        ends = [cell for cell in row if end_named(cell) is not None]
        names_ends = len(row) > 2 and names_both_ends(row) and not has_nodes(row, ends)
        is_title = index + 1 < len(rows) and names_both_ends(rows[index + 1]) and rows[index + 1] != row
        if _has_named_columns(row, options) or (names_ends and not is_title):
            return row, index + 1
    header, start = None, 0
    for index, row in enumerate(rows[:PREAMBLE]):
        *ends, value = cells_of(row)
        if is_amount(value) or (_is_a_word(value) and not has_nodes(row, ends)):
            header, start = row, index + 1
        elif header is None and len(row) < 3 and not has_nodes(row, row) and len(rows) > index + 1:
            start = index + 1 if len(row) == 1 else start  # Two cells are a flow with a blank, unless a header follows.
        else:
            break
    if header is None and options.header:
        return rows[start], start + 1
    if header is None and len(rows) > start + 2 and not has_nodes(rows[start], cells_of(rows[start])[:2]):
        _doubt_first_flow(table, start, [cells_of(row) for row in rows[start:]], options)
    return header, start


def _doubt_first_flow(table: Table, start: int, flows: list[list[str]], options: Options) -> None:
    """The first flow shares no node with the others. A header whose last name is a year looks like that."""
    counts = collections.Counter(end for flow in flows for end in flow[:2])
    if not (any(map(_is_a_word, flows[0][:2])) and all(counts[u] + counts[v] > 2 for u, v, *_ in flows[1:])):
        return
    doubt = _shares_no_node(table.rows[start])
    if _YEAR.fullmatch(flows[0][2]):
        raise at_line(table.lines[start], doubt)
    warn(options.path, f"line {table.lines[start]}: {doubt} It was read as a flow.")


def find_header(table: Table, options: Options) -> Found:
    rows = table.rows
    if not rows:
        raise FormatError("the file has no rows.")
    if options.header is False:
        return None, 0
    is_pandas_default = len(rows[0]) > 2 and rows[0] == ["", *map(str, range(len(rows[0]) - 1))]
    if table.written_by_us or is_pandas_default or (options.header and not options.directed):
        return rows[0], 1
    return (_above_flows if options.directed else _above_nodes)(table, options)
