"""What the cells of a table stand for: real numbers, or node ids."""

import math
import unicodedata
from collections.abc import Callable, Sequence
from typing import Any

from torchsc.io.errors import FormatError, at_line, show
from torchsc.io.options import Options
from torchsc.io.table import cells
from torchsc.io.table.splitting import Table
from torchsc.spelling import option

Fault = Callable[[str, str], FormatError]


def fault_in(rows: Sequence[Sequence[str]], lines: list[int]) -> Fault:
    def fault(cell: str, cause: str) -> FormatError:
        return at_line(next(n for n, row in zip(lines, rows, strict=True) if cell in row), f"{show(cell)} {cause}")

    return fault


def reals(found: Sequence[str], delimiter: str, options: Options, fault: Fault, advice: str) -> dict[str, float]:
    distinct = list(dict.fromkeys(found))
    marks = {options.decimal} if options.decimal else cells.decimal_marks(distinct)
    if len(marks) > 1:
        culprit = next(cell for cell in distinct if "," in cell)
        raise fault(
            culprit, f"has a decimal comma, but other numbers have a point. Correct it, or pass {option('decimal')}."
        )
    if not marks:
        # Semicolons go with decimal commas, and every other delimiter with points.
        usual, unusual = ",." if delimiter == ";" else ".,"
        if culprit := next((cell for cell in distinct if unusual in cell and cells.is_numeric(cell)), ""):
            raise fault(
                culprit, f"may have decimals or thousands. Pass {option('decimal', '.')} or {option('decimal', ',')}."
            )
        marks = {usual}
    mark = marks.pop()
    values = {}
    for cell in distinct:
        if (value := cells.real_number(cell, mark)) is None or not math.isfinite(value):
            raise fault(cell, f"is not a finite number with the decimal mark {mark!r}. {advice}")
        values[cell] = value
    return values


def node_ids(
    rows: list[list[str]], table: Table, options: Options, fault: Fault, *, are_ids: bool = False
) -> dict[str, Any]:
    """The id that each distinct cell stands for. `are_ids` vouches that no cell is a weight or a coordinate."""
    distinct = dict.fromkeys(cell for row in rows for cell in row if cell)
    needs_text = cells.is_code if are_ids or table.written_by_us else cells.DIALLED.fullmatch
    has_codes = any(map(needs_text, distinct))
    ids: dict[str, Any] = {}
    spellings: dict[int, str] = {}
    words = []
    as_text = f"To read every cell as a label, pass {option('labels', 'text')}."
    for cell in distinct:
        if cells.is_marked(cell):
            ids[cell] = cell[1:]
        elif options.labels == "text" or (has_codes and cells.is_numeric(cell)):
            ids[cell] = cell
        elif cell in cells.SPREADSHEET_ERRORS:
            raise fault(cell, f"is a spreadsheet's error, not a node id. {as_text}")
        elif (number := cells.whole_number(cell)) is not None:
            if cells.GROUPED.fullmatch(cell) and not options.decimal:
                raise fault(
                    cell,
                    f"may be node {number} or node {number}000. "
                    f"Pass {option('decimal', '.')} or {option('decimal', ',')}.",
                )
            ids[cell] = number * 1000 if cells.GROUPED.fullmatch(cell) and str(options.decimal) not in cell else number
            if cell.isdigit() and spellings.setdefault(number, cell) != cell:
                raise fault(cell, f"and {spellings[number]!r} would be the same node. {as_text}")
        elif cells.is_numeric(cell) or cells.NUMBERS.fullmatch(cell):
            value = cells.real_number(cell, options.decimal) if options.decimal else None
            if value is None or not cells.GROUPED.fullmatch(cell) or not value.is_integer():
                raise fault(
                    cell,
                    f"is not a node id. Name a weight column with {option('weight')}, "
                    f"read points with {option('lift', 'rips')} and "
                    f"{option('threshold')}, a distance matrix with {option('metric', 'precomputed')} too, "
                    "or an adjacency matrix with "
                    f"{option('format', 'adjacency')}; or set {option('delimiter')} or {option('decimal')}. {as_text}",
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
        are_rare = 4 * sum(wordy) <= len(rows) or not any(wordy[:-1]) or numbers > 2 * len(words)
        if numbers and (in_words <= cells.MISSING or are_rare):
            raise fault(
                words[0],
                "is a word among integer ids: a note, a total or a missing value? If it is a node, pass "
                f"{option('labels', 'mixed')}. Choose columns with {option('columns')}, "
                f"and skip a title with {option('skip_rows')}.",
            )
    if any(map(cells.PADDED.fullmatch, spellings.values())):  # Then all ids are text, and sort alike.
        return {cell: spellings.get(own, str(own)) if isinstance(own, int) else own for cell, own in ids.items()}
    return ids
