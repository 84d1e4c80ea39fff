"""A file or folder that is being loaded. Its content is read and decoded once, when first needed."""

import dataclasses
import functools
import re
from pathlib import Path
from typing import Any

from torchsc.io import json_text
from torchsc.io.errors import FormatError, check_line_lengths
from torchsc.io.files import decode, detect_encoding, read_bytes
from torchsc.io.options import Options

HEAD_BYTES = 2**14
"""Formats are told by this much of the content."""
_PLAIN_ROW = re.compile(r"[-\w.,;|\"' \t\x80-\U0010ffff]+")
_FENCED = re.compile(r"(\s*)(```|~~~)[\w-]*[ \t]*(?=[\r\n])")


def suffix_of(path: Path) -> str:
    return Path(path.name.lower().removesuffix(".gz")).suffix


def _unfenced(text: str) -> str:
    """Without a Markdown fence round it. Line numbers stay."""
    fence = _FENCED.match(text)
    return text if fence is None else fence[1] + text[fence.end() :].rstrip().removesuffix(fence[2])


class Source:
    def __init__(self, options: Options, told: str | None = None) -> None:
        self.options = options
        self.path = options.path
        self.told = told
        self.suffix = f".{told}" if told in ("csv", "tsv") else suffix_of(self.path)
        self.is_folder = self.path.is_dir()
        self.is_guessed = told is None

    def beside(self, path: Path) -> "Source":
        """Another file of the same data set."""
        return Source(dataclasses.replace(self.options, path=path))

    def files(self, pattern: str) -> list[Path]:
        """The files of a folder whose names match, gzipped or not. A plain file wins over its compressed twin."""
        found = {
            file.name.removesuffix(".gz"): file
            for file in sorted(self.path.iterdir() if self.is_folder else [], reverse=True)
            if re.fullmatch(rf"(?!\.){pattern}(\.gz)?", file.name)
        }
        if len(found) > 1:
            raise FormatError(f"the folder holds several data sets, {sorted(found)}. Put each in a folder of its own.")
        return list(found.values())

    @functools.cached_property
    def data(self) -> bytes:
        return read_bytes(self.path, self.options.max_bytes)

    @functools.cached_property
    def head(self) -> str:
        """The start of the content, for telling its format. Without a known encoding, a byte is a character."""
        start = self.data[:HEAD_BYTES]
        encoding = self.options.encoding or detect_encoding(start) or "latin-1"
        return re.sub(r"\r\n?", "\n", _unfenced(start.decode(encoding, "replace").lstrip("\ufeff")))

    @functools.cached_property
    def is_even_table(self) -> bool:
        """Whether the head has plain rows of one length, but for comments and a last line that it may have cut."""
        lines = self.head.split("\n")[: -1 if len(self.data) > HEAD_BYTES else None]
        rows = [line for line in map(str.strip, lines) if line and line[0] not in "#%"]
        widths = {len(re.split(r"[\s,;|]+", row)) if _PLAIN_ROW.fullmatch(row) else 0 for row in rows}
        return len(widths) == 1 and min(widths) > 1

    @functools.cached_property
    def text(self) -> str:
        return _unfenced(decode(self.data, self.path, self.options.encoding))

    @functools.cached_property
    def row_text(self) -> str:
        """The text of a format that has a row on each line."""
        if self.options.max_size is None:
            check_line_lengths(self.text)
        return self.text

    @functools.cached_property
    def document(self) -> Any:
        """The content as JSON."""
        return json_text.parse(self.text)
