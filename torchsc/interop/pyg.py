"""PyTorch Geometric."""

from typing import Any

from torchsc import _checks
from torchsc.interop.common import check_type
from torchsc.topology import Batch, SimplicialComplex, clique_complex
from torchsc.topology.keys import MAX_SIMPLICES


def lift_data(data: Any, max_dim: int, max_simplices: int) -> SimplicialComplex:
    check_type(data, _checks.require("torch_geometric.data", "pyg").Data, "a homogeneous torch_geometric Data")
    edges = data.edge_index if data.edge_index is not None else getattr(data, "adj_t", None)
    if edges is None:
        raise ValueError("The Data has no edge_index to lift. Make a graph first, for example with RadiusGraph.")
    return clique_complex(edges, data.num_nodes, max_dim, max_simplices=max_simplices)


def from_pyg(data: Any, *, max_dim: int = 2, max_simplices: int = MAX_SIMPLICES) -> SimplicialComplex:
    """The complex of a `Data`, or the `Batch` of a PyG batch, with its nodes in the same order.

    It is the one that `transforms.LiftToComplex` stored. If there is none, the graph's cliques are lifted now.
    """
    stored = getattr(data, "complex", None)
    if stored is None and isinstance(data, _checks.require("torch_geometric.data", "pyg").Batch):
        stored = [lift_data(graph, max_dim, max_simplices) for graph in data.to_data_list()]
    if stored is None:
        return lift_data(data, max_dim, max_simplices)
    return stored if isinstance(stored, SimplicialComplex) else Batch.from_list(stored)
