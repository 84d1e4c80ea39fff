"""Sets, tuples or lists as Python prints them, one on each line. They are matched by patterns, never evaluated."""

import re
from typing import Any

from torchsc.io.errors import FormatError, at_line, show
from torchsc.io.graphs import as_ids
from torchsc.io.source import Source
from torchsc.topology import SimplicialComplex

_ITEM = r"""-?\d{1,999}|'[^'\\]*'|"[^"\\]*\""""
_ROW = re.compile(rf"(?:(?:frozen)?set\()?[\[({{]\s*((?:(?:{_ITEM})\s*(?:,\s*|(?=[\])}}])))*+)[\])}}]\)?")
_HEADING = re.compile(r"(?i)(nodes|vertices|edges|hyperedges|simplices):?")
_NUMPY = re.compile(r"np\.(?:u?int\d+|str_)\(([^()]*)\)")


def claims(source: Source) -> bool:
    lines = [line.strip() for line in source.head.splitlines() if line.strip() and not line.lstrip().startswith("#")]
    opens = re.compile(r"""(?:(?:frozen)?set\()?[\[({]{1,2}\s*(?:np\.\w+\()?(?:-?\d+\)?\s*[,\])}]|['"])""")
    if lines and _HEADING.fullmatch(lines[0]):
        has_section = re.search(rb"(?im)^(?:hyper)?(?:edges|simplices):?\s+[\[({]", source.data)
        return bool(has_section) or any(map(opens.match, lines))
    bracketed = len(lines) > 1 and all(re.fullmatch(r"[\[({][^\])}]*,.*[\])}],?", line) for line in lines[:2])
    return bracketed or (bool(lines) and bool(opens.match(lines[0])))


def _item(text: str) -> int | str:
    return text[1:-1] if text[0] in "'\"" else int(text)


def read(source: Source) -> SimplicialComplex:
    rows: list[list[Any]] = []
    nodes: list[Any] = []
    listing_nodes = False
    numbered = enumerate(map(str.strip, _NUMPY.sub(r"\1", source.row_text).splitlines()), 1)
    lines = [(line, content) for line, content in numbered if content]
    wrapped = bool(lines and re.match(r"[\[({]\s*(?:[\[({]|frozenset|$)", lines[0][1]))
    for line, content in lines:
        if heading := _HEADING.fullmatch(content):
            listing_nodes = heading[1].lower() in ("nodes", "vertices")
        elif listing_nodes and not content.startswith("#"):
            nodes.append(_item(content) if re.fullmatch(_ITEM, content) else content)
        elif not content.startswith("#"):
            found = _ROW.findall(content)
            rest = re.sub(r"#.*", "", _ROW.sub("", content))
            # Brackets round several rows may open on the first line and close on the last, but nowhere else.
            rest = rest.lstrip("[({") if line == lines[0][0] else rest
            rest = rest.rstrip("])}") if line == lines[-1][0] else rest
            if rest.strip(", \t") or (len(found) > 1 and not wrapped):
                raise at_line(
                    line, f"expected a set, tuple or list of integers or quoted names, but found {show(content)}."
                )
            rows += [[_item(item) for item in re.findall(_ITEM, row)] for row in found]
    if wrapped and not re.search(r"[\])}],?\s*[\])}]\s*\Z", re.sub(r"(?m)#[^'\"\n]*$", "", source.row_text[-4096:])):
        raise FormatError("the bracket round the rows is not closed. Is it truncated?")
    # A list of nodes has no quotes, so there 11 is the '11' of the rows.
    ids = [node for row in rows for node in row]
    names = as_ids([*map(str, ids), *map(str, nodes)]) if nodes else ids
    return source.options.close(names[: len(ids)], list(map(len, rows)), nodes=names[len(ids) :])
