"""A PyG graph whose columns get new values, or are thinned out."""

import copy
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchsc.interop.pyg_graph import Graph
from torchsc.interop.pyg_recipe import Recipe
from torchsc.interop.torch_sparse import to_torch_sparse
from torchsc.linalg.sparse import assemble
from torchsc.linalg.tensors import offsets

TRIANGLE_RESISTANCE = "triangle_resistance"


class Columns(Graph):
    """A copy of a `Data`. A column is one of `edge_index`, or an entry of `adj_t`. `K` is the graph as a complex."""

    def __init__(self, data: Any, weight: str | None) -> None:
        super().__init__(copy.copy(data))
        if self.pairs is None:
            raise ValueError("The Data has no edge_index or adj_t. Make a graph first, for example with FaceToEdge.")
        is_loop = self.edges[0] == self.edges[1]
        self.weights = torch.ones(len(is_loop), device=is_loop.device) if weight is None else self.attribute(weight)
        if self.weights.shape[1:].numel() != 1:
            raise ValueError(f"{weight} must hold one weight for each edge, but has shape {list(self.weights.shape)}.")
        self.weights = self.weights.flatten()
        if (wrong := ~(is_loop | (self.weights > 0) & self.weights.isfinite())).any():
            first = int(wrong.nonzero()[0])
            raise ValueError(f"{weight} must be positive and finite, but is {self.weights[first]:g} on edge {first}.")
        self.K = Recipe(1, weight=weight).lift(self)

    def spread(self, values: Tensor, on_loops: float) -> Tensor:
        """For each column, the value of its edge in `K`."""
        return torch.cat([values, values.new_full((1, *values.shape[1:]), on_loops)])[self.rows_in(self.K)]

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

    def store(self, name: str, values: Any, cuts: Tensor | None = None) -> None:
        """Set an attribute. A batch learns where each graph's rows start, which by default follows the columns."""
        self.data[name] = values
        if self.is_batch and hasattr(self.data, "_slice_dict"):
            if cuts is None:
                cuts = offsets(torch.bincount(self.data.batch[self.edges[0]], minlength=self.data.num_graphs))
            self.data._slice_dict = self.data._slice_dict | {name: cuts.cpu()}
            self.data._inc_dict = {name: None} | self.data._inc_dict

    def thin(self, factors: Tensor) -> None:
        """Keep the columns with a positive factor, which multiplies their weight."""
        from torch_geometric.utils import select

        data = self.data
        kept = factors.nonzero()[:, 0]
        self.edges = self.edges[:, kept]
        # A link split has labelled pairs of its own, and often as many as there are edges.
        names = [name for name in data.edge_attrs() if f"{name}_index" not in data and "label_index" not in name]
        for name in names:
            values = data[name]
            axis = data.__cat_dim__(name, values)
            is_array = isinstance(values, np.ndarray)
            self.store(name, values.take(kept.tolist(), axis) if is_array else select(values, kept, axis))
        weights = (self.weights * factors)[kept]
        if data.edge_index is not None or data.edge_weight is not None:
            self.store("edge_weight", weights)
        if (old := getattr(data, "adj_t", None)) is not None:
            new = assemble(self.edges[1], self.edges[0], weights, (self.num_nodes,) * 2, torch.sparse_coo)
            if not isinstance(old, Tensor):
                data.adj_t = to_torch_sparse(new)
            else:
                data.adj_t = new.to_sparse(layout=old.layout) if old.layout != torch.strided else new.to_dense()
        if data.num_nodes != self.num_nodes:  # PyG infers it from the edges, if nothing else tells it.
            data.num_nodes = self.num_nodes
        data.pop(TRIANGLE_RESISTANCE, None)
