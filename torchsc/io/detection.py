"""Which format a file or a folder has."""

import importlib
import itertools
import re
from typing import Any

from torchsc.file_formats import ALIASES, BY_NAME, FORMATS, LIKE_ROWS, REFUSED, UNLIKE_ROWS, WRITTEN, Format
from torchsc.io.errors import FormatError, as_text
from torchsc.io.source import HEAD_BYTES, Source
from torchsc.spelling import option

_FOLDERS = ("benson", "tu", "hyperedges")
_STRICT_ENDINGS = (".npz", ".hgf")
"""A file with one of these is never tried as a table, so that damage to it is reported."""


def call(action: str, format: Format, source: Source) -> Any:
    """Run a format's `read` or `claims`."""
    module = importlib.import_module(f"torchsc.io.formats.{format.module}")
    return (getattr(module, f"{action}_{format.name}", None) or getattr(module, action))(source)


def refuse_known(source: Source) -> None:
    found = (title for title, pattern in REFUSED.items() if _starts_with(pattern, source))
    endings = LIKE_ROWS if source.is_even_table else LIKE_ROWS | UNLIKE_ROWS
    named = (title for title, own in endings.items() if source.suffix in own.split())
    if title := next(itertools.chain(found, named), None):
        usual = "Unpack it first" if title.endswith("archive") else "Export an edge list, or a simplex on each line"
        preamble = source.head.partition("~")[0].count("\n") + 1
        action = {
            "an adjacency list (adjlist)": "Read it with NetworkX, and pass the graph to interop.from_networkx",
            "SIF": f"If each line has one target, pass {option('columns', [0, 2])}",
            "TNTP": f"To read its links, pass {option('columns', [1, 2])} and {option('skip_rows', preamble)}",
        }.get(title, usual)
        raise FormatError(f"this is {title}, which torchsc does not read. {action}. {as_text()}")


def _starts_with(pattern: str, source: Source) -> bool:
    starts = (source.head, source.data[:HEAD_BYTES].decode("latin-1"))
    return bool(pattern) and any(re.match(pattern, start) for start in starts)


def _detect_table(source: Source) -> Format:
    """A caller who gives columns or rows to skip has asked for a table, whatever else the file may be."""
    for name in ("npz", "npy", "hif", "hgf"):
        if _starts_with(BY_NAME[name].signature, source):
            return BY_NAME[name]
    return BY_NAME["distances" if call("claims", BY_NAME["distances"], source) else "text"]


def detect(source: Source) -> Format:
    """Content decides before the name does: an even table of ids loads under the ending of any format that is read."""
    if source.told is not None:
        named = BY_NAME[ALIASES.get(source.told, source.told)]
        return BY_NAME["distances"] if named.name == "text" and source.options.metric == "precomputed" else named
    for name, start in ({} if source.is_folder or source.options.metric else WRITTEN).items():
        if _starts_with(start, source):
            source.is_guessed = False
            return BY_NAME[name]
    for name in _FOLDERS:
        if call("claims", BY_NAME[name], source):
            return BY_NAME[name]
    if source.is_folder:
        raise FormatError(
            "the folder has no data set: no NAME-nverts.txt with NAME-simplices.txt (Benson), no NAME_A.txt (TU), "
            "and no hyperedges-NAME.txt."
        )
    if source.options.table_options or type(source.options.weight) is int:
        return _detect_table(source)
    if not any(_starts_with(BY_NAME[name].signature, source) for name in ("graphml", "gml", "npy", "ply")):
        refuse_known(source)
    for format in FORMATS[len(_FOLDERS) :]:
        if _starts_with(format.signature, source) or (format.probes and call("claims", format, source)):
            return format
    if source.suffix in _STRICT_ENDINGS or not source.is_even_table:
        for format in FORMATS:
            if source.suffix in format.endings:
                return format
    return BY_NAME["text"]
