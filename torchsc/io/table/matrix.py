"""A matrix with a row for each origin and a column for each destination, as a row for each of its cells."""

import collections
import re
import unicodedata
from typing import NamedTuple

from torchsc.io.errors import FormatError, at_line, show, warn
from torchsc.io.options import Options
from torchsc.io.table.cells import is_blank, is_numeric, whole_number
from torchsc.io.table.header import PREAMBLE
from torchsc.io.table.layout import Layout
from torchsc.io.table.names import DESTINATION, ORIGIN, end_named, key_of
from torchsc.io.table.splitting import Table
from torchsc.io.table.totals import may_be_a_total

LABEL_COLUMNS = 2
"""The labels of the rows stand in one of the first so many columns. An index or a heading may come before them."""


class Margins(NamedTuple):
    """Where a matrix has its labels."""

    row: int
    """The index of the row that labels the columns."""
    column: int
    """The index of the column that labels the rows."""
    header: list[str]
    """The label above each column, as the rows spell it."""


def _cell(row: list[str], column: int) -> str:
    return row[column] if column < len(row) else ""


def _loose(label: str) -> str:
    """A label without what may differ between the margins. R turns 1 into X1 and New York into New.York."""
    label = re.sub(r"^[Xx](?=[0-9])", "", label)
    number = whole_number(label)
    if number is not None:
        return str(number)
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", label).casefold()) or label


def _as_rows_spell(header: list[str], labels: list[str]) -> list[str]:
    spellings = collections.defaultdict(list)
    for label in labels:
        spellings[_loose(label)].append(label)
    matches = [spellings[_loose(name)] for name in header]
    return [found[0] if len(found) == 1 else name for name, found in zip(header, matches, strict=True)]


def _margins_at(rows: list[list[str]], row: int, column: int) -> Margins:
    body = rows[row + 1 :]
    labels = [label for each in body if (label := _cell(each, column))]
    header = _as_rows_spell(rows[row], labels)
    # R writes no corner. But two labels alone are more likely a flow with a blank.
    is_short = max(map(len, body)) == len(header) + 1 and len(header) > 2
    lacks_corner = is_short and not column and header[0] in labels
    return Margins(row, column, [""] * lacks_corner + header)


def _have_the_same_labels(rows: list[list[str]], margins: Margins) -> bool:
    """Whether over half of the labels of the columns also label one row each."""
    counts = collections.Counter(_cell(row, margins.column) for row in rows[margins.row + 1 :])
    names = [name for name in margins.header[margins.column + 1 :] if name]
    shared = {name for name in names if counts[name] == 1}
    if len(shared) < 2 or 2 * len(shared) < len(names) or any(counts[name] > 1 for name in names):
        return False
    # Three numbers are a flow, and no corner with two labels.
    return not (is_numeric(margins.header[margins.column]) and all(map(is_numeric, shared)))


def find_margins(table: Table) -> Margins | None:
    """`None` if the table is no matrix with labels on both sides."""
    rows = table.rows
    for index, row in enumerate(rows[: min(PREAMBLE, len(rows) - 2)]):
        if len(rows) - index > 2 * len(row) + PREAMBLE:
            continue
        for column in range(LABEL_COLUMNS):
            margins = _margins_at(rows, index, column)
            if _have_the_same_labels(rows, margins):
                return margins
    return None


def complete_margins(table: Table) -> Margins:
    """For a table that is said to be a matrix. Gives it the labels that it lacks: the other side's, or numbers."""
    while len(table.rows) > 1 and len(table.rows[0]) == 1:  # A title.
        del table.rows[0], table.lines[0]
    rows = table.rows
    width = max(map(len, rows), default=0)
    has_header = bool(rows) and not any(is_numeric(cell) for cell in rows[0][1:])
    has_labels = not any(is_numeric(row[0]) or is_blank(row[0]) for row in rows[has_header:])
    if has_header and has_labels:
        return _margins_at(rows, 0, 0)
    if width - has_labels != len(rows) - has_header or not width:
        raise FormatError(f"a matrix that lacks labels must be square, not {len(rows):,} rows of {width:,} cells.")
    if has_header:
        labels = rows.pop(0)
        del table.lines[0]
    else:
        labels = [row.pop(0) for row in rows] if has_labels else list(map(str, range(width)))
    table.rows = [["", *labels], *([label, *row] for label, row in zip(labels, rows, strict=True))]
    table.lines.insert(0, table.lines[0])
    return Margins(0, 0, table.rows[0])


def _rows_are_destinations(table: Table, margins: Margins, options: Options) -> bool:
    """By the heading of the labels: in a row of its own as pandas writes it, in the corner, or above the columns."""
    below = table.rows[margins.row + 1]
    corner = margins.header[margins.column]
    heading = below[margins.column] if len(below) == margins.column + 1 and below[-1] not in margins.header else ""
    if end_named(heading) is not None:
        return end_named(heading) == DESTINATION
    if key_of(corner) == "to":
        doubt = f"the corner says {show(corner)}, so the rows were read as destinations."
        warn(options.path, f"{doubt} If they are origins, write 'from' there.")
    first_part = re.split(r"[\\/|]", corner)[0]
    if end_named(first_part) is not None:
        return end_named(first_part) == DESTINATION
    above = table.rows[margins.row - 1] if margins.row else []
    return len(above) > margins.column + 1 and not above[0] and end_named(above[-1]) == ORIGIN


def _doubt_labels(of_rows: list[str], of_columns: list[str], options: Options) -> None:
    """Where the margins differ in one place alone, one of them is more likely misspelt."""
    unlike = [pair for pair in zip(of_rows, of_columns, strict=False) if pair[0] != pair[1]]
    if len(of_rows) == len(of_columns) and len(unlike) == 1 and not all(map(may_be_a_total, unlike[0])):
        row, column = map(show, unlike[0])
        warn(
            options.path, f"the row {row} and the column {column} were read as two nodes. If they are one, correct it."
        )


def cells_as_rows(table: Table, margins: Margins, options: Options) -> Layout:
    """The origin, the destination and the value of each cell. Headings, notes and further labels are left out."""
    header = margins.header
    names = set(header[margins.column + 1 :]) - {""}
    body = []
    for line, row in zip(table.lines[margins.row + 1 :], table.rows[margins.row + 1 :], strict=True):
        has_digits = any(re.search(r"[0-9]", cell) for cell in row[margins.column + 1 :])
        repeats_header = row == table.rows[margins.row]
        if _cell(row, margins.column) in names or (has_digits and not repeats_header):
            body.append((line, _cell(row, margins.column), row))
    labels = {label for _, label, _ in body} - {""}
    columns = []
    for column in range(margins.column + 1, max(len(header), *(len(row) for _, _, row in body), 0)):
        filled = [(label, row[column]) for _, label, row in body if not is_blank(_cell(row, column))]
        has_values = any(cell != label for label, cell in filled) and any(is_numeric(cell) for _, cell in filled)
        if _cell(header, column) in labels or has_values:
            columns.append(column)
    repeated = [name for name, count in collections.Counter(_cell(header, i) for i in columns).items() if count > 1]
    if repeated:
        raise at_line(table.lines[margins.row], f"{show(repeated[0])} labels several columns of the matrix.")
    _doubt_labels([label for _, label, _ in body], [_cell(header, column) for column in columns], options)
    is_transposed = _rows_are_destinations(table, margins, options)
    layout = Layout([], [], None, None, header)
    for line, label, row in body:
        for column in columns:
            ends = [label, _cell(header, column)]
            value = _cell(row, column)
            if ends[0] == ends[1] and not is_numeric(value):  # Any mark may strike out the diagonal.
                value = ""
            layout.rows.append([*(ends[::-1] if is_transposed else ends), value])
            layout.lines.append(line)
    return layout
