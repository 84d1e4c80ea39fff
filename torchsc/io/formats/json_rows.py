"""JSON that lists simplices, other than HIF."""

import re
from typing import Any

from torchsc.io.errors import FormatError, at_line, show
from torchsc.io.graphs import as_ids
from torchsc.io.json_text import expect, identifier, parse, positive_weight
from torchsc.io.source import Source
from torchsc.io.table.cells import MISSING
from torchsc.topology import Batch, SimplicialComplex

_ROW_FIELDS = ("nodes", "vertices", "simplex", "members", "hyperedge")
_LIST_FIELDS = ("triangulation", "simplices", "facets", "hyperedges")
_DIMENSION_FIELDS = ("dimension", "dim", "max_dim")
_NAMES = "|".join((*_ROW_FIELDS, *_LIST_FIELDS))


def _is_one_a_line(source: Source) -> bool:
    two_documents = re.match(r"\s*(?:\[.*\]|\{.*\})[ \t]*\n\s*[\[{]", source.head)
    return bool(two_documents) or source.suffix in (".jsonl", ".ndjson")


def claims_json(source: Source) -> bool:
    if re.match(r"\s*\[", source.head):
        opens_rows = re.match(r'\s*\[\s*(?:\[|\{\s*"|[-\d"].*\][ \t]*(?:\n|\Z))', source.head)
        return bool(opens_rows) and "'" not in re.sub(r'"[^"\n]*"', "", source.head)
    if not re.match(r'\s*\{\s*"[^"]*"\s*:', source.head):
        return False
    return _is_one_a_line(source) or not (
        source.document.keys().isdisjoint(_LIST_FIELDS) or "incidences" in source.document
    )


def _items(source: Source) -> list[Any]:
    if not _is_one_a_line(source):
        document = source.document
        flat = isinstance(document, list) and document and not isinstance(document[0], list | dict)
        return document if isinstance(document, list) and not flat else [document]
    items = []
    for number, line in enumerate(source.row_text.splitlines(), 1):
        try:
            items += [parse(line)] if line.strip() else []
        except FormatError as error:
            raise at_line(number, str(error).removeprefix("line 1: ")) from None
    return items


def _field(item: Any, names: tuple[str, ...]) -> Any:
    return next((item[name] for name in names if name in item), None) if isinstance(item, dict) else None


def _close(source: Source, rows: list[Any], default_dim: int = 2) -> SimplicialComplex:
    ids, sizes, weights = [], [], []
    for number, row in enumerate(rows):
        place = f"row {number}"
        nodes = _field(row, _ROW_FIELDS) if isinstance(row, dict) else row
        if nodes is None and isinstance(row, dict) and row.keys() >= {"source", "target"}:
            nodes = [row["source"], row["target"]]
        if not isinstance(nodes, list):
            raise FormatError(f"{place} must be an array of nodes, or have one as {_NAMES}, but is {show(row)}.")
        ids += [node if type(node) is int else identifier(node, f"a node of {place}") for node in nodes]
        sizes.append(len(nodes))
        weight = None if source.options.weight is False else _field(row, ("weight",))
        weights.append(None if weight is None else positive_weight(weight, f"the weight of {place}"))
    words = {node for node in ids if isinstance(node, str)}
    if words and words <= MISSING and len(words) < len(set(ids)):
        raise FormatError(f"{min(words)!r} among integer ids is a missing value. Drop it from its row.")
    by_row = [weight or 1.0 for weight in weights] if any(weights) else None
    return source.options.close(ids, sizes, weights=by_row, default_dim=default_dim)


def _read_entry(source: Source, entry: Any, number: int) -> SimplicialComplex:
    """An object with a list of simplices. It keeps a dimension above 2 that it declares, and that they reach."""
    rows = expect(_field(entry, _LIST_FIELDS), list, f"the simplices of entry {number}")
    declared = _field(entry, _DIMENSION_FIELDS)
    if type(declared) is not int:
        return _close(source, rows)
    members = (_field(row, _ROW_FIELDS) or row for row in rows)
    reached = max((len(nodes) - 1 for nodes in members if isinstance(nodes, list)), default=0)
    return _close(source, rows, max(min(declared, reached), 2))


def read_json(source: Source) -> SimplicialComplex:
    """JSON that lists simplices: one list of rows, a row on each line, or MANTRA's triangulations."""
    items = _items(source)
    if len(items) == 1 and isinstance(items[0], list) and items[0] and isinstance(items[0][0], list):
        items = items[0]
    if not items or _field(items[0], _LIST_FIELDS) is None:
        return _close(source, items)
    parts = [_read_entry(source, item, number) for number, item in enumerate(items)]
    return parts[0] if len(parts) == 1 else Batch.from_list(parts)


def claims_xgi(source: Source) -> bool:
    return bool(re.match(r'\s*\{\s*"[^"]*"\s*:', source.head)) and "edge-dict" in source.document


def read_xgi(source: Source) -> SimplicialComplex:
    """XGI's own JSON: `edge-dict` maps each hyperedge to its nodes, and `node-data` lists the nodes."""
    document = expect(source.document, dict, "the document")
    options = source.options
    if "edge-dict" not in document:
        raise FormatError("the document lacks the field 'edge-dict', which XGI's JSON requires.")
    sections = ("edge-dict", "node-data", "edge-data")
    edges, nodes, data = (expect(document.get(name, {}), dict, name) for name in sections)
    ids: list[Any] = []
    weights = {}
    for edge, row in edges.items():
        place = f"edge-dict[{show(edge)}]"
        ids += [str(identifier(node, f"a node of {place}")) for node in expect(row, list, place)]
        attributes = expect(data.get(edge, {}), dict, f"edge-data[{show(edge)}]")
        if "weight" in attributes and options.weight is not False:
            weights[edge] = positive_weight(attributes["weight"], f"the weight of {place}")
    names = as_ids([*ids, *nodes])  # XGI writes every id as a string.
    by_row = [weights.get(edge, 1.0) for edge in edges] if weights else None
    return options.close(names[: len(ids)], list(map(len, edges.values())), weights=by_row, nodes=names[len(ids) :])
