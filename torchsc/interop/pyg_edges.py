"""A PyG graph whose columns get new values."""

import copy
import functools
from typing import Any

import torch
from torch import Tensor

from torchsc.interop.pyg_graph import Graph
from torchsc.interop.pyg_recipe import Recipe
from torchsc.linalg.tensors import offsets
from torchsc.topology import SimplicialComplex

TRIANGLE_RESISTANCE = "triangle_resistance"


class Columns(Graph):
    """A copy of a `Data`. A column is one of `edge_index`, or an entry of `adj_t`. `K` is the graph as a complex."""

    def __init__(self, data: Any, weight: str | None) -> None:
        super().__init__(copy.copy(data))
        if self.members is not None:
            raise ValueError(
                "This transform works on the edges of a graph, but the Data is a hypergraph, "
                "whose edge_index lists the "
                "members of hyperedges. Lift it with LiftToComplex or from_pyg, and work on the complex."
            )
        if self.pairs is None:
            raise ValueError("The Data has no edge_index or adj_t. Make a graph first, for example with FaceToEdge.")
        ones = torch.ones(self.edges.shape[1], device=self.edges.device)
        self.weights = ones if weight is None else self.checked_weights(weight)
        self._weight = weight

    @functools.cached_property
    def K(self) -> SimplicialComplex:
        return Recipe(1, weight=self._weight).lift(self)

    def without_zero_weights(self) -> "Columns":
        """The graph of the columns whose `edge_weight` is not 0, with those weights."""
        weights = self.attribute("edge_weight")
        is_kept = (weights != 0).reshape(len(weights), weights.shape[1:].numel()).any(1)
        data = copy.copy(self.data)
        data.num_nodes = self.num_nodes
        data.edge_index = self.edges[:, is_kept]
        data.edge_weight = weights[is_kept]
        return Columns(data, "edge_weight")

    def spread(self, values: Tensor, on_loops: float, K: SimplicialComplex | None = None) -> Tensor:
        """For each column, the value of its edge. The values lie on the edges of `K`, by default the graph's own."""
        rows = self.rows_in(self.K if K is None else K)
        return torch.cat([values, values.new_full((1, *values.shape[1:]), on_loops)])[rows]

    def summed_weights(self) -> Tensor:
        """For each edge of `K`. Columns in one direction add up, as in PyG, and two directions give their mean."""
        weights = self.weights.detach().to(self.K.dtype)
        sides = 2 * (self.rows_in(self.K) + 1) + (self.edges[0] > self.edges[1])  # Self-loops come first.
        totals = weights.new_zeros(2 * self.K.shape[1] + 2).index_add_(0, sides, weights)[2:].view(-1, 2)
        return totals.sum(1) / (totals > 0).sum(1)

    def add(self, name: str | None, features: str, values: Tensor, cuts: Tensor | None = None) -> None:
        """`store` values under a name or, without one, append them as columns to `x` or `edge_attr`."""
        if name is None:
            present = getattr(self.data, features)
            if present is None:
                present = values.new_empty(len(values), 0)
            elif features == "edge_attr":
                present = self.attribute(features)
            if present.ndim > 2:
                raise ValueError(f"A column cannot be appended to an {features} of shape {list(present.shape)}.")
            values = torch.column_stack([present, values.to(present.dtype) if present.is_floating_point() else values])
        self.store(name or features, values, cuts)

    def column_ptr(self) -> Tensor:
        """Where the columns of each graph of a batch start. A lone graph is a batch of one."""
        if not self.is_batch:
            return torch.tensor([0, self.edges.shape[1]], device="cpu")
        return offsets(torch.bincount(self.data.batch[self.edges[0]], minlength=self.data.num_graphs))

    def store(self, name: str, values: Any, cuts: Tensor | None = None) -> None:
        """As for any graph. By default, the rows follow the columns."""
        if cuts is None:
            cuts = self.column_ptr()
        super().store(name, values, cuts)
