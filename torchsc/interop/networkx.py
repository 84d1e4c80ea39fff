"""NetworkX."""

from typing import Any

from torchsc import _checks
from torchsc.interop.common import attribute_weights, check_type, with_node_weights
from torchsc.topology import SimplicialComplex
from torchsc.topology.keys import MAX_SIMPLICES
from torchsc.topology.lifts import fill_cliques


def from_networkx(
    graph: Any, *, max_dim: int = 2, weight: str | None = "weight", max_simplices: int = MAX_SIMPLICES
) -> SimplicialComplex:
    """The clique complex of any NetworkX graph, with its node ids.

    Self-loops and direction are ignored. The attribute `weight` weighs nodes and edges; parallel and opposite
    edges add up.
    """
    check_type(graph, _checks.require("networkx", "networkx").Graph, "a NetworkX graph")
    edges = [edge for edge in graph.edges(data=True) if edge[0] != edge[1]]
    weights = attribute_weights((edge[2] for edge in edges), weight)
    skeleton = SimplicialComplex.from_simplices([edge[:2] for edge in edges], 1, weights=weights, nodes=graph.nodes)
    return fill_cliques(with_node_weights(skeleton, graph.nodes, weight), max_dim, max_simplices)
