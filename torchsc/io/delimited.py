"""Delimited text with one simplex, edge or point a line."""

import math
import re
import unicodedata
from collections.abc import Callable, Sequence
from typing import IO, Any

from torch import Tensor

from torchsc.io import cells
from torchsc.io.files import FormatError, at_line, show
from torchsc.io.layout import Layout, find_layout
from torchsc.io.options import Options
from torchsc.io.table import Table, split
from torchsc.topology import SimplicialComplex, rips_complex
from torchsc.topology.rows import check_plain_labels, check_single, generating_rows, labelled_rows

Fault = Callable[[str, str], FormatError]


def _separate(layout: Layout, options: Options) -> tuple[list[list[str]], list[str]]:
    """Each row's cells of nodes or coordinates, and its weight's cell."""
    rows, weights = layout.rows, []
    if layout.weight is not None:
        column = layout.weight
        weights = [row[column] if -len(row) <= column < len(row) else "" for row in rows]
        if "" in weights and options.weight is not False:
            raise at_line(
                layout.lines[weights.index("")], "the row has no weight. To ignore weights, pass weight=False."
            )
        if layout.columns is None:
            rows = [[*row[:column], *row[column:][1:]] for row in rows]
    if layout.columns is not None:
        widest = max(map(len, rows), default=math.inf)
        if beyond := [column for column in layout.columns if not -widest <= column < widest]:
            raise FormatError(f"columns names column {beyond[0]}, but no row has more than {widest} cells.")
        rows = [[row[i] if -len(row) <= i < len(row) else "" for i in layout.columns] for row in rows]
    return rows, weights


def _fault_in(rows: Sequence[Sequence[str]], lines: list[int]) -> Fault:
    def fault(cell: str, cause: str) -> FormatError:
        return at_line(next(n for n, row in zip(lines, rows, strict=True) if cell in row), f"{show(cell)} {cause}")

    return fault


def _reals(found: Sequence[str], table: Table, options: Options, fault: Fault, advice: str) -> dict[str, float]:
    distinct = list(dict.fromkeys(found))
    marks = {options.decimal} if options.decimal else cells.decimal_marks(distinct)
    if len(marks) > 1:
        culprit = next(cell for cell in distinct if "," in cell)
        raise fault(culprit, "has a decimal comma, but other numbers have a point. Correct it, or pass decimal=.")
    if not marks:
        # Semicolons go with decimal commas, and every other delimiter with points.
        usual, unusual = ",." if table.delimiter == ";" else ".,"
        if culprit := next((cell for cell in distinct if unusual in cell and cells.is_numeric(cell)), ""):
            raise fault(culprit, "may have decimals or thousands. Pass decimal='.' or decimal=','.")
        marks = {usual}
    mark, values = marks.pop(), {}
    for cell in distinct:
        if (value := cells.real_number(cell, mark)) is None or not math.isfinite(value):
            raise fault(cell, f"is not a finite number with the decimal mark {mark!r}. {advice}")
        values[cell] = value
    return values


def _node_ids(rows: list[list[str]], table: Table, options: Options, fault: Fault) -> dict[str, Any]:
    """The id that each distinct cell stands for."""
    ids: dict[str, Any] = {}
    spellings: dict[int, str] = {}
    words = []
    as_text = "To read every cell as a label, pass labels='text'."
    for cell in dict.fromkeys(cell for row in rows for cell in row if cell):
        if cells.is_marked(cell):
            ids[cell] = cell[1:]
        elif options.labels == "text":
            ids[cell] = cell
        elif cell in cells.SPREADSHEET_ERRORS:
            raise fault(cell, f"is a spreadsheet's error, not a node id. {as_text}")
        elif (number := cells.whole_number(cell)) is not None:
            if cells.GROUPED.fullmatch(cell) and not options.decimal:
                raise fault(cell, f"may be node {number} or node {number}000. Pass decimal='.' or decimal=','.")
            ids[cell] = number * 1000 if cells.GROUPED.fullmatch(cell) and str(options.decimal) not in cell else number
            if cell.isdigit() and spellings.setdefault(number, cell) != cell:
                raise fault(cell, f"and {spellings[number]!r} would be the same node. {as_text}")
        elif cells.is_numeric(cell) or cells.NUMBERS.fullmatch(cell):
            value = cells.real_number(cell, options.decimal) if options.decimal else None
            if value is None or not cells.GROUPED.fullmatch(cell) or not value.is_integer():
                raise fault(
                    cell,
                    "is not a node id. Name a weight column with weight=, read points with lift='rips' and "
                    f"threshold=, or set delimiter= or decimal=. {as_text}",
                )
            ids[cell] = int(value)
        else:
            # Spellings that look alike are one node. What `save` wrote comes back as it was.
            ids[cell] = cell if table.written_by_us else unicodedata.normalize("NFC", cell).replace("\u00a0", " ")
            words.append(cell)
    if words and len(words) < len(ids) and options.labels is None and not table.written_by_us:
        in_words = set(words)
        wordy = [not in_words.isdisjoint(row) for row in rows]
        numbers = sum(isinstance(label, int) for label in ids.values())
        if numbers and (
            in_words <= cells.MISSING or 4 * sum(wordy) <= len(rows) or not any(wordy[:-1]) or numbers > 2 * len(words)
        ):
            raise fault(
                words[0],
                "is a word among integer ids: a note, a total or a missing value? If it is a node, pass "
                "labels='mixed'. Choose columns with columns=, and skip a title with skip_rows=.",
            )
    return ids


def _points(rows: list[list[str]], layout: Layout, table: Table, options: Options) -> SimplicialComplex:
    if not rows:
        raise FormatError("the table has no points.")
    for line, row in zip(layout.lines, rows, strict=True):
        if len(row) != len(rows[0]):
            raise at_line(line, f"the point has {len(row)} coordinates, but the first has {len(rows[0])}.")
    found, advice = [cell for row in rows for cell in row], "Choose the coordinates with columns=."
    values = _reals(found, table, options, _fault_in(rows, layout.lines), advice)
    assert options.threshold is not None
    points, max_dim = (
        [[values[cell] for cell in row] for row in rows],
        2 if options.max_dim is None else options.max_dim,
    )
    return rips_complex(points, options.threshold, max_dim, max_simplices=options.max_simplices)


def read(text: str, options: Options, suffix: str) -> SimplicialComplex:
    table = split(text, options, suffix)
    layout = find_layout(table, options)
    rows, weight_cells = _separate(layout, options)
    weights = None
    if weight_cells and options.weight is not False:
        fault, advice = (
            _fault_in([(cell,) for cell in weight_cells], layout.lines),
            "To ignore weights, pass weight=False.",
        )
        values = _reals(weight_cells, table, options, fault, advice)
        if bad := [cell for cell, value in values.items() if value <= 0]:
            raise fault(bad[0], f"is not a positive weight. {advice}")
        weights = [values[cell] for cell in weight_cells]
    if options.lift == "rips":
        K = _points(rows, layout, table, options)
        return K if weights is None else K.with_weights(0, weights)
    ids = _node_ids(rows, table, options, _fault_in(rows, layout.lines))
    sizes = [len(row) - row.count("") for row in rows]
    if options.lift == "clique" and max(sizes, default=0) > 2:
        raise at_line(
            next(line for line, size in zip(layout.lines, sizes, strict=True) if size > 2),
            "an edge has two nodes, but this row has more cells. Name them with weight= or columns=.",
        )
    # The header of `save` has a column for each node of a top simplex.
    default_dim = max(sum(name != "weight" for name in table.rows[0]) - 1, 2) if table.written_by_us else 2
    return options.close(
        [ids[cell] for row in rows for cell in row if cell], sizes, weights=weights, default_dim=default_dim
    )


def _cell(label: int | str) -> str:
    if isinstance(label, int):
        return str(label)
    if re.search(r"[\x00-\x08\x0e-\x1b\ud800-\udfff]", label):
        raise ValueError(f"The node id {label!r} has a character that delimited text cannot hold. Save as .npz or HIF.")
    label = f"'{label}" if cells.needs_mark(label) else label
    return label if re.fullmatch(r"[\w.]+", label) else '"' + label.replace('"', '""') + '"'


def _write_line(file: IO[bytes], delimiter: str, *line: str) -> None:
    file.write((delimiter.join(line) + "\n").encode())


def write(K: SimplicialComplex, file: IO[bytes], delimiter: str) -> None:
    check_plain_labels(K, "Delimited text")
    rows, weights = generating_rows(K)
    text = {label: _cell(label) for label in K.node_labels}
    width, weighted = max(K.max_dim + 1, 2), any(weight != 1 for weight in weights)
    _write_line(file, delimiter, *(f"node_{i}" for i in range(width)), *["weight"] * weighted)
    for row, weight in zip(rows, weights, strict=True):
        # 1.234 could be read as a thousand and more, and 1.2340 cannot.
        number = f"{weight!r}0" if cells.GROUPED.fullmatch(repr(weight)) else repr(weight)
        _write_line(file, delimiter, *map(text.__getitem__, row), *[""] * (width - len(row)), *[number] * weighted)


def write_values(K: SimplicialComplex, dim: int, columns: dict[str, Tensor], file: IO[bytes], delimiter: str) -> None:
    """A table of one dimension's simplices, with some numbers for each."""
    check_single(K)
    check_plain_labels(K, "Delimited text")
    text = {label: _cell(label) for label in K.node_labels}
    _write_line(file, delimiter, *(f"node_{i}" for i in range(dim + 1)), *columns)
    for row, *values in zip(labelled_rows(K, dim), *(column.tolist() for column in columns.values()), strict=True):
        _write_line(file, delimiter, *map(text.__getitem__, row), *(f"{value:.9g}" for value in values))
