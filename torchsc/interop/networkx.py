"""NetworkX."""

from typing import Any

import torch

from torchsc import checks
from torchsc.interop.attributes import attribute_weights, check_type, close_rows, with_node_weights
from torchsc.topology import SimplicialComplex
from torchsc.topology.building.lifts import fill_cliques
from torchsc.topology.building.tables import MAX_SIMPLICES


def from_networkx(
    graph: Any,
    *,
    max_dim: int = 2,
    weight: str | None = "weight",
    implicit: bool = False,
    dtype: torch.dtype | None = None,
    max_simplices: int = MAX_SIMPLICES,
) -> SimplicialComplex:
    """The clique complex of any NetworkX graph, with its node ids.

    Args:
        graph: The graph. Self-loops and direction are ignored.
        max_dim: The highest dimension to make.
        weight: The attribute that weighs nodes and edges, or `None` for weights of 1. Parallel and opposite edges add
            up, each counting 1 if it has no weight. Weights are conductances, unlike the lengths that NetworkX often
            keeps under that name.
        implicit: Make an `ImplicitComplex`, which does not list its triangles.
        dtype: The dtype of the weights; by default torch's.
        max_simplices: Refuse to make more simplices than this.

    Returns:
        The complex, on the CPU.

    Examples:
        >>> import torchsc, networkx
        >>> torchsc.interop.from_networkx(networkx.complete_graph(4)).shape
        (4, 6, 4)
    """
    check_type(graph, checks.require("networkx", "networkx").Graph, "a NetworkX graph")
    edges = [edge for edge in graph.edges(data=True) if edge[0] != edge[1]]
    weights = attribute_weights((edge[2] for edge in edges), weight)
    if weights is None and weight is not None and (graph.is_multigraph() or graph.is_directed()):
        weights = [1.0] * len(edges)
    skeleton = close_rows([edge[:2] for edge in edges], 1, None, dtype, weights=weights, nodes=graph.nodes)
    return fill_cliques(with_node_weights(skeleton, graph.nodes, weight), max_dim, max_simplices, implicit=implicit)
