"""The last networks of the predictors. Each reads a result from the features on the nodes and the edges."""

import torch
from torch import Tensor

from torchsc import ops, tracing
from torchsc.topology import SimplicialComplex


def mlp(in_channels: int, hidden_channels: int, out_channels: int, dropout: float) -> torch.nn.Sequential:
    return torch.nn.Sequential(
        torch.nn.Linear(in_channels, hidden_channels),
        torch.nn.ReLU(),
        torch.nn.Dropout(dropout),
        torch.nn.Linear(hidden_channels, out_channels),
    )


class NodeHead(torch.nn.Module):
    def __init__(self, node_channels: int, edge_channels: int, out_channels: int, dropout: float) -> None:
        super().__init__()
        self.network = mlp(node_channels, node_channels, out_channels, dropout)

    def forward(self, nodes: Tensor, edges: Tensor, K: SimplicialComplex) -> Tensor:
        return self.network(nodes)


class EdgeHead(torch.nn.Module):
    """An `mlp` of an edge and the mean of its nodes. The nodes' share of the first layer is computed on the nodes."""

    def __init__(self, node_channels: int, edge_channels: int, out_channels: int, dropout: float) -> None:
        super().__init__()
        self.from_nodes = torch.nn.Linear(node_channels, node_channels)
        self.from_edges = torch.nn.Linear(edge_channels, node_channels, bias=False)
        self.dropout = torch.nn.Dropout(dropout)
        self.output = torch.nn.Linear(node_channels, out_channels)

    def forward(self, nodes: Tensor, edges: Tensor, K: SimplicialComplex) -> Tensor:
        ends = ops.to_cofaces(self.from_nodes(nodes), K, 0, oriented=False, reduce="mean")
        return self.output(self.dropout(tracing.accumulate(ends, self.from_edges(edges)).relu_()))


class GraphHead(torch.nn.Module):
    pool = "mean"
    """The value for pickles that were made before this option."""

    def __init__(self, node_channels: int, edge_channels: int, out_channels: int, dropout: float) -> None:
        super().__init__()
        self.network = mlp(2 * node_channels + edge_channels, node_channels, out_channels, dropout)

    def forward(self, nodes: Tensor, edges: Tensor, K: SimplicialComplex) -> Tensor:
        pooled = ops.pool(nodes, K, 0, self.pool), ops.pool(nodes, K, 0, "max"), ops.pool(edges, K, 1, self.pool)
        return self.network(torch.cat(pooled, -1))
