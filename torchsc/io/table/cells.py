"""What the text of one cell means: a whole number, a real number or a label."""

import decimal
import re
from collections.abc import Iterable

NUMBER = re.compile(r"[+-]?(?:[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+)(?:[eE][+-]?[0-9]{1,3})?")
GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2}([.,' \u00a0\u202f\u2019])[0-9]{3}(?:\1[0-9]{3})*(?:(?!\1)[.,][0-9]+)?")
"""A number that may have separators between its thousands."""
NUMBERS = re.compile(r"[-+0-9.,]+(?:\s+[-+0-9.,]+)+")
PADDED = re.compile(r"0[0-9]+")
"""An id such as a postal code, whose zeros belong to it."""
DIALLED = re.compile(r"\+[0-9]{2,}")
"""An id such as a telephone number, whose sign belongs to it."""
_CODE = re.compile(r"\+[0-9]+|[0-9]+[eE][0-9]+|[0-9]+\.0*[1-9][0-9]*")
SPREADSHEET_ERRORS = ("#N/A", "#DIV/0!", "#REF!", "#VALUE!", "#NAME?", "#NUM!", "#NULL!")
MISSING = frozenset({"NA", "N/A", "n/a", "NaN", "nan", "NULL", "null", "None", "\\N", "-", *SPREADSHEET_ERRORS})
_BLANKS = frozenset({"", "\u2013", "\u2014", *map(str.casefold, MISSING)})


def is_blank(cell: str) -> bool:
    """Whether the cell of a value says that it is not known."""
    return cell.casefold() in _BLANKS


def is_code(cell: str) -> bool:
    """Whether a cell that is known to be an id would not come back from a number as it was typed: 101.10, or 1E5."""
    return bool(_CODE.fullmatch(cell)) and not GROUPED.fullmatch(cell)


def whole_number(cell: str) -> int | None:
    """The integer that a cell spells, as 12, 12.0, 12,0 or 1.2e+01 do; otherwise `None`."""
    if len(cell) > 1000 or not NUMBER.fullmatch(cell):
        return None
    value = decimal.Decimal(cell.replace(",", "."))
    # 1.23E+11 is how a spreadsheet shows an id whose last digits it has dropped.
    return int(value) if value == value.to_integral_value() and int(value.as_tuple().exponent) <= 0 else None


def is_numeric(cell: str) -> bool:
    return bool(NUMBER.fullmatch(cell) or GROUPED.fullmatch(cell))


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that the cells prove. 1,234 proves none."""
    marks = set()
    for cell in cells:
        if grouped := GROUPED.fullmatch(cell):
            marks |= {mark for mark in ".," if mark in cell and mark != grouped[1]}
        elif NUMBER.fullmatch(cell):
            marks |= {mark for mark in ".," if mark in cell}
    return marks


def real_number(cell: str, mark: str) -> float | None:
    if (grouped := GROUPED.fullmatch(cell)) and grouped[1] != mark:
        cell = cell.replace(grouped[1], "")
    if not NUMBER.fullmatch(cell) or ("," if mark == "." else ".") in cell:
        return None
    return float(cell.replace(",", "."))


def needs_mark(label: str) -> bool:
    """Whether a text label is written after an apostrophe, lest a spreadsheet or the reader take it for more."""
    text = label.lstrip("'")
    misread = text != text.strip() or text in MISSING or is_numeric(text) or NUMBERS.fullmatch(text)
    return bool(not text or text[0] in "=+-@#\ufeff" or misread)


def is_marked(cell: str) -> bool:
    return cell.startswith("'") and needs_mark(cell)
