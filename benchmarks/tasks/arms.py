"""The arms of every task. All but the last are one model with one set of settings, given different triangles."""

from typing import Any

import torch
import torch_geometric.nn as pyg
from torch import Tensor

from torchsc import SimplicialComplex, SparsifyLayer, ops

NONE, COUNTS, UNIFORM, OURS, ALL = "no triangles", "counts only", "uniform redraws", "our redraws", "all triangles"
GRAPH_NETWORK = "GCN or GIN"
ARMS = (NONE, COUNTS, UNIFORM, OURS, ALL, GRAPH_NETWORK)


class Arm(torch.nn.Module):
    """One of our predictors, which sees as much of a complex's triangles as its arm allows."""

    def __init__(
        self, arm: str, kind: type, *sizes: int, edge_channels: int = 0, oversample: float, seed: int, **options: Any
    ) -> None:
        super().__init__()
        method = {UNIFORM: "uniform", OURS: "independent"}.get(arm)
        sparsifier = method and SparsifyLayer(oversample=oversample, seed=seed, method=method)
        if sparsifier is None:
            options.pop("eval_draws", None)
        self.arm = arm
        self.nothing = SparsifyLayer(ratio=1e-12, method="uniform", seed=0, sample_in_eval=True)
        self.nothing.set_epoch(0)
        self.model = kind(*sizes, edge_channels=edge_channels, sparsifier=sparsifier, **options)

    @property
    def sparsifier(self) -> SparsifyLayer | None:
        return self.model.sparsifier

    def forward(self, x: Tensor | None, K: SimplicialComplex, edge_x: Tensor | None = None) -> Tensor:
        if self.arm == COUNTS:  # A sample without any triangles still has its parent's degrees.
            K = self.nothing(K)
        return self.model(x, K.skeleton(1) if self.arm == NONE else K, edge_x)


FREQUENCIES = (0.5, 1.0, 2.0, 4.0, 8.0)


def _with_degrees(x: Tensor | None, K: SimplicialComplex) -> Tensor:
    """The same waves in the degree that our models get."""
    degrees = K.degrees(0).log1p()[:, None]
    angles = degrees * degrees.new_tensor(FREQUENCIES)
    return torch.cat([*([] if x is None else [x]), degrees / 4, angles.sin(), angles.cos()], 1)


class GraphNetwork(torch.nn.Module):
    """PyG's `GCNConv` or `GINConv` in residual blocks like ours. It gets the degrees as an input too."""

    sparsifier = None

    def __init__(
        self, level: str, in_channels: int, hidden: int, out_channels: int, num_layers: int, dropout: float = 0.0
    ) -> None:
        super().__init__()

        def mlp(first: int, last: int) -> torch.nn.Module:
            layers = (
                torch.nn.Linear(first, hidden),
                torch.nn.ReLU(),
                torch.nn.Dropout(dropout),
                torch.nn.Linear(hidden, last),
            )
            return torch.nn.Sequential(*layers)

        def conv() -> torch.nn.Module:
            if level == "graph":
                return pyg.GINConv(pyg.MLP([hidden, hidden, hidden]))
            return pyg.GCNConv(hidden, hidden, cached=True)

        self.level = level
        self.input = torch.nn.Sequential(
            torch.nn.Linear(in_channels + 1 + 2 * len(FREQUENCIES), hidden), torch.nn.Dropout(dropout)
        )
        self.norms = torch.nn.ModuleList(torch.nn.LayerNorm(hidden) for _ in range(num_layers + 1))
        self.convs = torch.nn.ModuleList(conv() for _ in range(num_layers))
        self.updates = torch.nn.ModuleList(mlp(hidden, hidden) for _ in range(num_layers))
        self.head = mlp({"node": hidden, "edge": hidden + in_channels, "graph": 2 * hidden}[level], out_channels)

    def forward(self, x: Tensor | None, K: SimplicialComplex, edge_x: Tensor | None = None) -> Tensor:
        if edge_x is not None:
            x = ops.to_faces(edge_x, K, 1, oriented=False, reduce="mean")
        adjacency, nodes = K.adjacency(0, layout=torch.sparse_csr), self.input(_with_degrees(x, K))
        for norm, conv, update in zip(self.norms, self.convs, self.updates, strict=False):
            nodes = nodes + update(conv(norm(nodes), adjacency))
        nodes = self.norms[-1](nodes)
        if self.level == "edge":
            return self.head(torch.cat([ops.to_cofaces(nodes, K, 0, oriented=False, reduce="mean"), edge_x], 1))
        if self.level == "graph":
            return self.head(torch.cat([ops.pool(nodes, K, 0, "mean"), ops.pool(nodes, K, 0, "max")], 1))
        return self.head(nodes)
