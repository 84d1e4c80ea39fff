"""The variants of the tasks: one of our predictors, given different triangles, and the baselines."""

import torch
import torch_geometric.nn as pyg
from torch import Tensor

from torchsc import SimplicialComplex, SparsifyLayer, nn, ops
from torchsc.nn import structure
from torchsc.nn.heads import mlp
from torchsc.nn.structure import fourier_features

NONE, COUNTS, UNIFORM, OURS, ALL = "no triangles", "counts only", "uniform redraws", "our redraws", "all triangles"
BATCHES, LONG_BATCHES = "node batches", "node batches, larger model"
GRAPH_NETWORK, FACTORISATION = "GCN or GIN", "factorisation"
OF_EVERY_TASK = (NONE, COUNTS, UNIFORM, OURS, ALL, GRAPH_NETWORK)
VARIANTS = (NONE, COUNTS, UNIFORM, OURS, ALL, BATCHES, LONG_BATCHES, GRAPH_NETWORK, FACTORISATION)


def sparsifier_of(variant: str, oversample: float, seed: int) -> SparsifyLayer | None:
    method = {UNIFORM: "uniform", OURS: "independent"}.get(variant)
    return None if method is None else SparsifyLayer(oversample=oversample, seed=seed, method=method)


class WithoutTriangles(torch.nn.Module):
    """One of our predictors, which sees the graph alone."""

    sparsifier = None

    def __init__(self, model: torch.nn.Module) -> None:
        super().__init__()
        self.model = model

    def forward(self, x: Tensor | None, K: SimplicialComplex, edge_x: Tensor | None = None) -> Tensor:
        return self.model(x, K.skeleton(1), edge_x)


def with_degrees(x: Tensor | None, K: SimplicialComplex, octaves: int) -> Tensor:
    """The same Fourier features of the degree that our models get."""
    degrees = fourier_features(K.degrees(0).log1p()[:, None], octaves)
    return degrees if x is None else torch.cat([x, degrees], 1)


class GraphNetwork(torch.nn.Module):
    """PyG's `GCNConv` or `GINConv` in residual blocks like ours. It stands in for the predictor `kind`.

    To predict on edges, it gets the inputs on triangles that ours has, and the product of each edge's ends.
    """

    sparsifier = None

    def __init__(
        self,
        kind: type,
        in_channels: int,
        hidden: int,
        out_channels: int,
        num_layers: int,
        *,
        dropout: float,
        octaves: int,
    ) -> None:
        super().__init__()

        def conv() -> torch.nn.Module:
            if kind is nn.GraphPredictor:
                return pyg.GINConv(pyg.MLP([hidden, hidden, hidden]))
            return pyg.GCNConv(hidden, hidden, cached=True)

        in_channels += structure.EDGE_CHANNELS * (kind is nn.EdgePredictor)
        self.kind = kind
        self.octaves = octaves
        self.input = torch.nn.Sequential(
            torch.nn.Linear(in_channels + 1 + 2 * octaves, hidden), torch.nn.Dropout(dropout)
        )
        self.norms = torch.nn.ModuleList(torch.nn.LayerNorm(hidden) for _ in range(num_layers + 1))
        self.convs = torch.nn.ModuleList(conv() for _ in range(num_layers))
        self.updates = torch.nn.ModuleList(mlp(hidden, hidden, hidden, dropout) for _ in range(num_layers))
        read = {nn.NodePredictor: hidden, nn.EdgePredictor: 2 * hidden + in_channels, nn.GraphPredictor: 2 * hidden}
        self.head = mlp(read[kind], hidden, out_channels, dropout)

    def forward(self, x: Tensor | None, K: SimplicialComplex, edge_x: Tensor | None = None) -> Tensor:
        if edge_x is not None:
            edge_x = torch.cat([edge_x, structure.of_edges(K)], 1)
            x = ops.to_faces(edge_x, K, 1, oriented=False, reduce="mean")
        adjacency, nodes = K.adjacency(0, layout=torch.sparse_csr), self.input(with_degrees(x, K, self.octaves))
        for norm, conv, update in zip(self.norms, self.convs, self.updates, strict=False):
            nodes = nodes + update(conv(norm(nodes), adjacency))
        nodes = self.norms[-1](nodes)
        if self.kind is nn.EdgePredictor:
            tails, heads = (nodes.index_select(0, ends) for ends in K.simplices(1).T)
            return self.head(torch.cat([(tails + heads) / 2, tails * heads, edge_x], 1))
        if self.kind is nn.GraphPredictor:
            return self.head(torch.cat([ops.pool(nodes, K, 0, "mean"), ops.pool(nodes, K, 0, "max")], 1))
        return self.head(nodes)


class Factorisation(torch.nn.Module):
    """No network: an edge's value is its nodes' biases, a product of their factors, and a line in its own inputs.

    Those are our predictors' inputs on the edge's triangles. Each factor has a scale, which can be negative.
    """

    def __init__(self, K: SimplicialComplex, rank: int) -> None:
        super().__init__()
        self.tails, self.heads = K.simplices(1).T
        self.inputs = structure.of_edges(K)
        self.inputs -= self.inputs.mean(0)
        self.factors = torch.nn.Parameter(0.1 * torch.randn(K.shape[0], rank))
        self.scales = torch.nn.Parameter(torch.ones(rank))
        self.biases = torch.nn.Parameter(torch.zeros(K.shape[0]))
        self.line = torch.nn.Linear(structure.EDGE_CHANNELS, 1)

    def forward(self) -> Tensor:
        pairs = (self.factors * self.scales) @ self.factors.T + self.biases + self.biases[:, None]
        return pairs.view(-1).index_select(0, self.tails * len(pairs) + self.heads) + self.line(self.inputs)[:, 0]

    def penalty(self) -> Tensor:
        return (self.factors.square() * self.scales.abs()).sum()
