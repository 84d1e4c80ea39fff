"""XGI."""

from typing import Any

import torch

from torchsc import checks
from torchsc.interop.attributes import attribute_weights, check_type, close_rows, with_node_weights
from torchsc.topology import SimplicialComplex
from torchsc.topology.complex import labels_of
from torchsc.topology.rows import check_single, labelled_rows


def from_xgi(
    hypergraph: Any,
    *,
    max_dim: int = 2,
    max_size: int | None = None,
    weight: str | None = "weight",
    dtype: torch.dtype | None = None,
) -> SimplicialComplex:
    """The closure of an XGI hypergraph or simplicial complex, up to a dimension.

    Args:
        hypergraph: An `xgi.Hypergraph` or an `xgi.SimplicialComplex`.
        max_dim: The highest dimension to make.
        max_size: Drop hyperedges with more distinct nodes than this.
        weight: The attribute that holds weights, which are conductances, or `None`.
        dtype: The dtype of the weights; by default torch's.

    Returns:
        The complex, on the CPU.

    Examples:
        >>> import torchsc, xgi
        >>> torchsc.interop.from_xgi(xgi.Hypergraph([[0, 1, 2]])).shape
        (3, 3, 1)
    """
    xgi = checks.require("xgi", "xgi")
    check_type(hypergraph, xgi.Hypergraph, "an xgi.Hypergraph or xgi.SimplicialComplex")
    rows = hypergraph.edges.members(dtype=dict)
    if isinstance(hypergraph, xgi.SimplicialComplex):  # It lists its faces, with weights of their own.
        rows = {edge: row for edge, row in rows.items() if len(row) <= max_dim + 1}
    weights = attribute_weights((hypergraph.edges[edge] for edge in rows), weight)
    K = close_rows(rows.values(), max_dim, max_size, dtype, weights=weights, nodes=hypergraph.nodes)
    return with_node_weights(K, hypergraph.nodes, weight)


def to_xgi(K: SimplicialComplex) -> Any:
    """Convert a complex for XGI.

    Args:
        K: One listed complex.

    Returns:
        An `xgi.SimplicialComplex`, with the weights as the attribute `weight`.

    Examples:
        >>> import torchsc
        >>> K = torchsc.SimplicialComplex.from_simplices([[0, 1, 2], [1, 2, 3]])
        >>> torchsc.interop.to_xgi(K).num_nodes
        4
    """
    check_single(K)
    result = checks.require("xgi", "xgi").SimplicialComplex()
    for label, weight in zip(labels_of(K), K.weights(0).tolist(), strict=True):
        result.add_node(label, weight=weight)
    for dim in range(1, K.max_dim + 1):
        if K.shape[dim]:
            pairs = zip(labelled_rows(K, dim), K.weights(dim).tolist(), strict=True)
            result.add_simplices_from([(row, {"weight": weight}) for row, weight in pairs])
    return result
