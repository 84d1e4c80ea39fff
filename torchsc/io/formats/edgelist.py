"""NetworkX's edge list: two nodes and a dict of attributes on each line."""

import re

from torchsc import checks
from torchsc.io.errors import at_line, parsed_as, show
from torchsc.io.graphs import close_networkx
from torchsc.io.source import Source
from torchsc.topology import SimplicialComplex


def read(source: Source) -> SimplicialComplex:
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
    return close_networkx(source.options, graph)
