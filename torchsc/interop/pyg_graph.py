"""The graph that a PyG `Data` holds right now, and its attributes lined up with a complex's edges."""

import functools
import warnings
from typing import Any

import torch
from torch import Tensor

from torchsc import checks
from torchsc.interop.attributes import check_type
from torchsc.linalg.tensors import compute_dtype, offsets
from torchsc.topology import SimplicialComplex
from torchsc.topology.cells import sparse_entries
from torchsc.topology.complex import find_rows

CANCELLED_SHARE = 0.5
"""If the copies of this share of a flow's edges cancel exactly, that is no chance."""


class Graph:
    """Its edges are `edge_index`, else `adj_t`, else the sides of `face`."""

    def __init__(self, data: Any) -> None:
        pyg = checks.require("torch_geometric.data", "pyg")
        check_type(data, pyg.Data, "a homogeneous torch_geometric Data")
        self.data = data
        self.is_batch = isinstance(data, pyg.Batch)
        self.face: Tensor | None = getattr(data, "face", None)
        self.values: Tensor | None = None
        self.pairs: Tensor | None = None
        if data.edge_index is not None:
            self.pairs = data.edge_index.as_tensor() if hasattr(data.edge_index, "as_tensor") else data.edge_index
        elif (adjacency := getattr(data, "adj_t", None)) is not None:
            targets, sources, values, _ = sparse_entries("adj_t", adjacency)
            present = values != 0 if values.ndim == 1 else slice(None)
            self.pairs, self.values = torch.stack([sources, targets])[:, present], values[present]

    @functools.cached_property
    def num_nodes(self) -> int:
        return int(self.data.num_nodes or 0)

    def has_weights(self) -> bool:
        return getattr(self.data, "edge_weight", None) is not None or self.values is not None

    def faces(self) -> Tensor:
        """The mesh's faces, as rows."""
        if self.face is None:
            raise ValueError("The complex was lifted from data.face, which is gone. Keep it, or lift again.")
        if self.face.numel() and not 0 <= int(self.face.min()) <= int(self.face.max()) < self.num_nodes:
            raise ValueError(f"data.face names nodes outside the {self.num_nodes:,} that the Data has. It is stale.")
        return self.face.T

    @functools.cached_property
    def edges(self) -> Tensor:
        if self.pairs is not None:
            return self.pairs
        if self.face is None:
            raise ValueError("The Data has no edge_index to lift. Make a graph first, for example with RadiusGraph.")
        corners = self.faces().T
        first, second = torch.triu_indices(len(corners), len(corners), 1, device="cpu").to(corners.device)
        return torch.stack([corners[first].flatten(), corners[second].flatten()])

    def node_ptr(self) -> Tensor:
        """Where each graph's nodes start. `data.ptr` would not follow a subgraph."""
        owner = self.data.batch
        if owner is None or len(owner) != self.num_nodes or (owner.diff() < 0).any():
            raise ValueError("data.batch must give the graph of each node, in ascending order.")
        return offsets(torch.bincount(owner, minlength=self.data.num_graphs))

    def rows_in(self, K: SimplicialComplex) -> Tensor:
        """For each edge, its row in the complex; -1 for a self-loop, or an edge that the complex lacks."""
        first, second = self.edges.to(K.device).long()
        return find_rows(K, torch.stack([torch.minimum(first, second), torch.maximum(first, second)], 1))

    def agrees_with(self, K: SimplicialComplex) -> bool:
        """Whether a complex has exactly these graphs, nodes and edges."""
        if K.num_simplices(0) != self.num_nodes:
            return False
        if self.is_batch and not torch.equal(K.ptr(0), self.node_ptr().to(K.device)):
            return False
        rows = self.rows_in(K)[(self.edges[0] != self.edges[1]).to(K.device)]
        if (rows < 0).any():
            return False
        return bool(rows.new_zeros(K.num_simplices(1), dtype=torch.bool).index_fill_(0, rows, True).all())

    def attribute(self, name: str) -> Tensor:
        """A value for each edge. `ToSparseTensor` moves the edge weights into `adj_t`."""
        values = self.values if name == "adj_t" else getattr(self.data, name, None)
        if values is None and name in ("edge_weight", "edge_attr"):
            values = self.values
        if not isinstance(values, Tensor):
            raise ValueError(f"The Data has no tensor {name}, with a value for each edge.")
        if len(values) != self.edges.shape[1]:
            raise ValueError(f"{name} has {len(values):,} rows, but edge_index has {self.edges.shape[1]:,} edges.")
        return values

    def line_up(self, name: str, K: SimplicialComplex, oriented: bool | str) -> Tensor:
        """An attribute on the complex's edges: the mean of an edge's copies, or with `"net"` their signed sum."""
        given = self.attribute(name)
        rows = self.rows_in(K)
        dtype = given.dtype if given.is_floating_point() else torch.get_default_dtype()
        values = given.to(compute_dtype(dtype))
        if not given.is_floating_point() and (values.to(dtype).to(given.dtype) != given).any():
            message = f"{name} has integers that {dtype} rounds. Shift or scale them, or make them float64 first."
            warnings.warn(message, UserWarning, stacklevel=2)
        column = (-1, *[1] * (given.ndim - 1))
        if oriented:
            values = torch.where((self.edges[0] < self.edges[1]).view(column), values, -values)
        values, rows = values[rows >= 0], rows[rows >= 0]
        zeros = values.new_zeros(K.num_simplices(1), *values.shape[1:])
        total = zeros.index_add(0, rows, values)
        if oriented:
            flowing = zeros.index_add(0, rows, values.detach().abs()) > 0
            if (flowing & (total == 0)).sum() > CANCELLED_SHARE * flowing.sum():
                message = (
                    f"{name} is the same in both directions of most edges, so as a flow it cancels to 0. "
                    "Lift before ToUndirected, or pass oriented=False if it is no flow."
                )
                warnings.warn(message, UserWarning, stacklevel=2)
        if oriented != "net":
            total = total / torch.bincount(rows, minlength=len(total)).view(column)
        return total.to(dtype)
