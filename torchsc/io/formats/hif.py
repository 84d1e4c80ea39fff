"""The Hypergraph Interchange Format."""

import json
from typing import IO, Any

import torch

from torchsc.io.errors import FormatError, show, warn
from torchsc.io.json_text import expect, identifier, positive_weight
from torchsc.io.options import Options
from torchsc.io.source import Source
from torchsc.topology import SimplicialComplex
from torchsc.topology.complex import labels_of
from torchsc.topology.rows import check_plain_labels, fitting_dtype, generating_rows

_REQUIRED = {"incidences": ("edge", "node"), "nodes": ("node",), "edges": ("edge",)}
_MAX_DIM = "torchsc_max_dim"


def _check_fields(record: Any, place: str, required: tuple[str, ...], optional: tuple[str, ...]) -> None:
    for name in expect(record, dict, place):
        if name not in required and name not in optional:
            raise FormatError(f"{place} has the field {show(name)}, which HIF does not allow.")
    for name in required:
        if name not in record:
            raise FormatError(f"{place} lacks the field {name!r}, which HIF requires.")


def _records(document: dict[str, Any], section: str) -> list[dict[str, Any]]:
    """A section's records, checked against the schema, with their ids made plain."""
    records = expect(document.get(section, []), list, section)
    optional = ("weight", "attrs", "direction") if section == "incidences" else ("weight", "attrs")
    for number, record in enumerate(records):
        place = f"{section}[{number}]"
        _check_fields(record, place, _REQUIRED[section], optional)
        for name in _REQUIRED[section]:
            record[name] = identifier(record[name], f"{place}.{name}")
        if type(record.get("weight", 1)) not in (int, float):
            raise FormatError(f"{place}.weight must be a number, not {show(record['weight'])}.")
        if record.get("direction", "head") not in ("head", "tail"):
            raise FormatError(f"{place}.direction must be 'head' or 'tail', not {show(record['direction'])}.")
        expect(record.get("attrs", {}), dict, f"{place}.attrs")
    return records


def _weights(records: list[dict[str, Any]], key: str) -> dict[Any, float]:
    """The `weight` fields, or else the numeric `weight` attributes, which is where XGI writes them."""
    weights = {}
    for number, record in enumerate(records):
        value = record.get("weight", record.get("attrs", {}).get("weight"))
        if type(value) in (int, float):
            weights[record[key]] = positive_weight(value, f"the weight of {key}s[{number}]")
    return weights


def _with_listed_weights(
    K: SimplicialComplex, rows: list[tuple[list[Any], float]], options: Options
) -> SimplicialComplex:
    """A complex lists its faces with weights of their own, to which the simplices above them add nothing."""
    listed = [(row, weight) for row, weight in rows if len(row) == K.max_dim + 1 <= (options.max_size or len(row))]
    if not listed or max(len(row) for row, _ in rows) <= K.max_dim + 1:
        return K
    places, _ = K.find([row for row, _ in listed])
    weights = K.weights(K.max_dim).index_fill(0, places, 0)
    return K.with_weights(K.max_dim, weights.index_add(0, places, weights.new_tensor([weight for _, weight in listed])))


def read(source: Source) -> SimplicialComplex:
    document = source.document
    options = source.options
    _check_fields(document, "the document", ("incidences",), ("network-type", "metadata", "nodes", "edges"))
    if (kind := document.get("network-type", "undirected")) not in ("undirected", "directed", "asc"):
        raise FormatError(f"network-type must be 'undirected', 'directed' or 'asc', not {show(kind)}.")
    stated_dim = expect(document.get("metadata", {}), dict, "metadata").get(_MAX_DIM)
    incidences, nodes, edges = (_records(document, section) for section in _REQUIRED)
    if kind == "directed" or any("direction" in record for record in incidences):
        warn(options.path, "direction is ignored: the head and tail of a hyperedge make one simplex.")
    members: dict[Any, dict[Any, None]] = {}
    for record in incidences:
        members.setdefault(record["edge"], {})[record["node"]] = None
    of_edge = {} if options.weight is False else _weights(edges, "edge")
    # Other writers put anything in a node's weight, such as a centrality that can be 0.
    of_node = {} if options.weight is False or stated_dim is None else _weights(nodes, "node")
    K = options.close(
        [node for row in members.values() for node in row],
        [len(row) for row in members.values()],
        weights=[of_edge.get(edge, 1.0) for edge in members] if of_edge else None,
        nodes=[record["node"] for record in nodes],
        default_dim=stated_dim if type(stated_dim) is int and 0 <= stated_dim <= 64 else 2,
    )
    if kind == "asc" and of_edge and not options.count_rows:
        K = _with_listed_weights(K, [(list(row), of_edge.get(edge, 1.0)) for edge, row in members.items()], options)
    if not of_node:
        return K
    given = [of_node.get(label, old) for label, old in zip(labels_of(K), K.weights(0).tolist(), strict=True)]
    return K.with_weights(0, torch.tensor(given, dtype=options.dtype or fitting_dtype(given), device="cpu"))


def write(K: SimplicialComplex, file: IO[bytes]) -> None:
    check_plain_labels(K, "HIF")
    rows, weights = generating_rows(K, lowest_dim=1)

    def weighed(record: dict[str, Any], weight: float, needed: bool) -> dict[str, Any]:
        # XGI reads attributes, and other readers the field.
        return record | {"weight": weight, "attrs": {"weight": weight}} if needed else record

    weighted = any(weight != 1 for weight in weights)
    document = {
        "network-type": "asc",
        "metadata": {_MAX_DIM: K.max_dim},
        "nodes": [weighed({"node": n}, w, w != 1) for n, w in zip(labels_of(K), K.weights(0).tolist(), strict=True)],
        "edges": [weighed({"edge": edge}, weight, weighted) for edge, weight in enumerate(weights)],
        "incidences": [{"edge": edge, "node": node} for edge, row in enumerate(rows) for node in row],
    }
    file.write(json.dumps(document).encode() + b"\n")
