"""GML."""

import re

from torchsc import checks
from torchsc.io.errors import parsed_as
from torchsc.io.graphs import close_networkx
from torchsc.io.source import Source
from torchsc.topology import SimplicialComplex


def read(source: Source) -> SimplicialComplex:
    networkx = checks.require("networkx", "networkx")
    # Many files repeat an edge without declaring a multigraph, which NetworkX would refuse.
    text = re.sub(r"(?m)^\s*multigraph\s+\d\b", "", source.text, count=1)
    if not re.search(r"\bmultigraph\s+1\b", text):
        text = re.sub(r"(?m)^(?!\s*#)([^\"\n]*?\bgraph\s*\[)", r"\1 multigraph 1 ", text, count=1)
    with parsed_as("GML"):
        graph = networkx.parse_gml(text, label=None)
        labels = dict(graph.nodes(data="label"))
        named = None not in labels.values() and len(set(labels.values())) == len(labels)
    return close_networkx(source.options, graph, labels if named else None)
