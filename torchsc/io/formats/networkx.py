"""The formats that NetworkX parses: GML, GraphML, and its edge list with a dict of attributes on each line."""

import re
import warnings
from typing import Any

from torchsc import checks
from torchsc.io.errors import FormatError, at_line, parsed_as, show
from torchsc.io.graphs import as_ids
from torchsc.io.json_text import positive_weight
from torchsc.io.options import Options
from torchsc.io.source import Source
from torchsc.io.table.names import is_weight
from torchsc.spelling import option
from torchsc.topology import Batch, SimplicialComplex


def _number(value: Any) -> Any:
    is_spelt = isinstance(value, str) and re.fullmatch(r"\s*[-+]?[\d.]+(?:[eE][-+]?\d+)?\s*", value)
    return float(value) if is_spelt else value


def _close(options: Options, graph: Any, names: dict[Any, Any] | None = None) -> SimplicialComplex:
    """`names` are better ids than the graph's own."""
    ids = dict(zip(graph, as_ids([node if names is None else names[node] for node in graph]), strict=True))
    edges = [edge for edge in graph.edges(data=True) if edge[0] != edge[1]]
    if isinstance(options.weight, int) and options.weight is not False:
        raise FormatError(f"weight must name an attribute of the edges, not the column {options.weight}.")
    defaults = graph.graph.get("edge_default", {})
    present = set(defaults).union(*(edge[2] for edge in edges))
    likely = sorted({"weight"} & present or (name for name in present if is_weight(str(name))))
    if options.weight is None and len(likely) > 1:
        raise FormatError(f"the edges have several weights, {likely}. Choose with {option('weight')}.")
    name = next(iter(likely), None) if options.weight is None else options.weight
    if name and name not in present:
        raise FormatError(f"weight names the attribute {name!r}, which no edge has.")
    values = (edge[2].get(name, defaults.get(name, 1.0)) for edge in edges)
    weights = [positive_weight(_number(value), f"the {name} of an edge") for value in values] if name else None
    pairs = [ids[node] for edge in edges for node in edge[:2]]
    return options.close(pairs, [2] * len(edges), weights=weights, nodes=list(ids.values()))


def read_gml(source: Source) -> SimplicialComplex:
    networkx = checks.require("networkx", "networkx")
    # Many files repeat an edge without declaring a multigraph, which NetworkX would refuse.
    text = re.sub(r"(?m)^\s*multigraph\s+\d\b", "", source.text, count=1)
    if not re.search(r"\bmultigraph\s+1\b", text):
        text = re.sub(r"(?m)^(?!\s*#)([^\"\n]*?\bgraph\s*\[)", r"\1 multigraph 1 ", text, count=1)
    # It also knows few spellings of what is not finite, so signed ones become strings.
    text = re.sub(r'(?i)"[^"]*"|(?<=\s)([-+](?:inf|infinity|nan))\b', lambda m: f'"{m[1]}"' if m[1] else m[0], text)
    text = re.sub(
        r'(?i)"[^"]*"|(?<=\w[ \t])(inf|nan)(?=\s*\]|[ \t]*[\r\n])', lambda m: m[0].upper() if m[1] else m[0], text
    )
    with parsed_as("GML"):
        graph = networkx.parse_gml(text, label=None)
        labels = dict(graph.nodes(data="label"))
        named = None not in labels.values() and len(set(labels.values())) == len(labels)
    return _close(source.options, graph, labels if named else None)


def read_graphml(source: Source) -> SimplicialComplex:
    reader = checks.require("networkx", "networkx").readwrite.graphml.GraphMLReader(force_multigraph=True)
    # The parser gets the very text that is searched here, so no encoding can hide a declaration.
    if "<!ENTITY" in source.text:
        raise FormatError("the XML declares entities, which are not read: they can name other files, or blow up.")
    with_namespace = '<graphml xmlns="http://graphml.graphdrawing.org/xmlns"'
    text = re.sub(r"<graphml(?![^>]*\sxmlns=)", with_namespace, source.text.lstrip(), count=1)
    # As text, an attribute that is not needed cannot fail to parse.
    text = re.sub(r"""\battr\.type\s*=\s*["']\w+["']""", 'attr.type="string"', text)
    with parsed_as("GraphML"), warnings.catch_warnings(action="ignore"):
        graphs = list(reader(string=text))
    if not graphs:
        raise FormatError("the GraphML has no graph.")
    # NetworkX opens yEd's groups alone.
    if any(owner.get("yfiles.foldertype") != "group" for owner in reader.xml.iterfind(".//{*}graph//{*}graph/..")):
        raise FormatError("a node or an edge holds a nested graph, which torchsc does not read. Flatten it first.")
    parts = [_close(source.options, graph) for graph in graphs]
    return parts[0] if len(parts) == 1 else Batch.from_list(parts)


def read_edgelist(source: Source) -> SimplicialComplex:
    networkx = checks.require("networkx", "networkx")
    # NumPy 2 writes a number as np.float64(1.5), which is no literal.
    text = re.sub(r"np\.(?:float|int)\d+\(([^()]*)\)", r"\1", source.row_text)
    lines = []
    for number, line in enumerate(text.splitlines(), 1):
        if line.strip() and not line.lstrip().startswith("#"):
            nodes, brace, attributes = line.partition("{")
            if len(pair := re.split(r"[\s,;]+", nodes.strip(" \t,;"))) != 2:
                raise at_line(number, f"expected two nodes and their attributes, but found {show(line)}.")
            lines.append(f"{pair[0]} {pair[1]} {brace}{attributes}")
    with parsed_as("edge list"):
        graph = networkx.parse_edgelist(lines, comments=None, create_using=networkx.MultiGraph)
    return _close(source.options, graph)
