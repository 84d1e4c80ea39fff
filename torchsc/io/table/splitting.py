"""Delimited text as rows of cells: comments, the delimiter and quotes."""

import csv
import dataclasses
import io
import itertools
import re
from collections.abc import Iterator

from torchsc.io.errors import at_line, show
from torchsc.io.options import Options
from torchsc.io.table.cells import SPREADSHEET_ERRORS, is_marked, is_numeric
from torchsc.spelling import option

WRITTEN_HEADER = re.compile(r"node_0([,\t])node_1(?:\1node_[0-9]+)*(?:\1weight|(?:\1value_[0-9]+)+)?\s*")
"""The header that `save` writes. It vouches for the delimiter, and for ids of mixed types."""
_COMMENTS = ("#", "%", "//")


@dataclasses.dataclass
class Table:
    """Rows without their trailing empty cells, and the line on which each starts. No row is empty."""

    rows: list[list[str]]
    lines: list[int]
    delimiter: str
    comment_above: list[str]
    """The last comment before the first row, split like a row: some files put their header there."""
    written_by_us: bool


def _sniff(lines: list[str], suffix: str) -> str:
    lines = [re.sub(r'"[^"]*"', '"', line).strip("\r\n") for line in lines]
    has_spaced_quotes = any(re.search(r'(?:^| )"+ +[^ ,;|\t]|[^ ,;|\t] +"+(?: |$)', line) for line in lines)
    # Titles and headers have no say over a body of plain numbers.
    numeric = [line for line in lines if re.fullmatch(r"[-+0-9.,;|eE\s]+", line)]
    lines = [line for line in numeric if re.search(r"[0-9][,;|\s]", line.rstrip())] or lines
    counts = {mark: sum(mark in line for line in lines) for mark in "\t;|,"}
    spaced = sum(bool(re.search(r"\S +\S", line)) for line in lines if not any(mark in line for mark in counts))
    numbers_apart = any(re.fullmatch(r"[-+0-9.eE\s]+", line) and re.search(r"[0-9] +[-+0-9]", line) for line in lines)
    most = max(counts.values())
    is_named = suffix in (".csv", ".tsv") and not (has_spaced_quotes and any(line[:1] == '"' for line in lines))
    mostly_spaced = not is_named and spaced > most
    if mostly_spaced or (numbers_apart and not any(counts[mark] for mark in ";|,")):
        return " "
    if not most:
        return {".csv": ",", ".tsv": "\t"}.get(suffix, " ")
    # Commas also occur inside cells, as decimal marks, so they yield to any other mark that is as common.
    return next(mark for mark, count in counts.items() if count >= 0.75 * most)


def _trim(cell: str, exact: bool) -> str:
    if is_marked(cell):
        return cell
    cell = cell.strip()
    if "\u2212" in cell and not exact and is_numeric(plain := cell.replace("\u2212", "-")):  # The typeset minus.
        return plain
    return cell


def _check_hashtags(table: Table, comments: list[tuple[int, str]]) -> None:
    """A line that starts with `#word` is no comment in a file whose ids look like that."""
    line, text = next(((line, text) for line, text in comments if re.match(r"#\w", text)), (0, ""))
    has_several = re.search(rf"{re.escape(table.delimiter)} ?#\w", text)
    if has_several or (text and any(cell[:1] == "#" for row in table.rows for cell in row)):
        doubt = f"{show(text.strip())} may be a comment, or ids that start with '#'."
        raise at_line(
            line, f"{doubt} Pass {option('comments', '#')} for the first, or {option('comments', '')} for the second."
        )


def split(text: str, options: Options, suffix: str) -> Table:
    source = list(itertools.islice(enumerate(io.StringIO(text, newline=""), 1), options.skip_rows, None))
    prefixes = _COMMENTS if options.comments is None else (options.comments,) if options.comments else ()

    def is_comment(line: str) -> bool:
        return line.lstrip().startswith(prefixes) and not line.lstrip().startswith(SPREADSHEET_ERRORS)

    first = source[0][1] if source else ""
    delimiter = options.delimiter
    written = WRITTEN_HEADER.fullmatch(first)
    if declared := re.fullmatch(r'"?sep=([^"\r\n])"?\s*', first):  # Excel's hint.
        source = source[1:]
    if delimiter is None:
        content = (line for _, line in source if line.strip() and not is_comment(line))
        known = written or declared
        delimiter = known[1] if known else _sniff(list(itertools.islice(content, 2000)), suffix)
    table = Table([], [], delimiter, [], bool(written))
    comments = []
    start = 0

    def feed() -> Iterator[str]:
        nonlocal start
        for number, line in source:
            if not start and is_comment(line):  # Not inside a quoted cell.
                comments.append((number, line.lstrip()))
                continue
            start = start or number
            if options.comments != "" and not written and "#" in line and '"' not in line:
                line = re.sub(r"(?<=\s)#\s.*", "", line, flags=re.DOTALL)
            yield line.replace("\t", " ") if delimiter == " " else line

    exact = bool(written) or options.labels == "text"
    cells: dict[str, str] = {}  # One string for each distinct cell keeps memory near the size of the file.
    try:
        lines = _unpadded(feed(), delimiter, bool(written))
        for raw in csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True):
            row = [cells[cell] if cell in cells else cells.setdefault(cell, _trim(cell, exact)) for cell in raw]
            while row and not row[-1]:
                row.pop()
            if row:
                table.rows.append(row)
                table.lines.append(start)
            start = 0
    except csv.Error as error:
        raise at_line(
            start, f"a quoted cell is malformed or too long ({error}). Is {option('delimiter', delimiter)} right?"
        ) from None
    if options.comments is None:
        _check_hashtags(table, comments)
    if above := [text for line, text in comments if table.lines and line < table.lines[0]]:
        words = above[-1].lstrip("#%/ ").split(None if delimiter in " \t" else delimiter)
        table.comment_above = [word.strip() for word in words if not is_numeric(word)]
    return table


def _unpadded(lines: Iterator[str], delimiter: str, exact: bool) -> Iterator[str]:
    """Drop spaces between a closing quote and the next delimiter, which a strict CSV reader refuses."""
    padding = re.compile(rf'(?<=[^"{re.escape(delimiter)}]") ++(?={re.escape(delimiter)}|\s*$)')
    for line in lines:
        yield line if exact or '" ' not in line else padding.sub("", line)
