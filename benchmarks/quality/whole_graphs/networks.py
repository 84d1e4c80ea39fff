"""The models of the tasks on whole graphs. Each takes a PyG batch."""

from typing import Any

import torch
from torch import Tensor

import torchsc
from torchsc.nn.norms import BatchNorm


class OnPairs(torch.nn.Module):
    """`TrianglePredictor`, on a batch that was lifted with `hops`."""

    def __init__(self, *sizes: int, **options: Any) -> None:
        super().__init__()
        self.model = torchsc.nn.TrianglePredictor(*sizes, **options)

    def forward(self, batch: Any) -> Tensor:
        K = torchsc.interop.from_pyg(batch)
        return self.model(batch.x, K, batch.edge_x)


def _mlp(channels: int) -> torch.nn.Module:
    linears = [torch.nn.Linear(channels, channels) for _ in range(2)]
    return torch.nn.Sequential(linears[0], BatchNorm(channels), torch.nn.ReLU(), linears[1])


class GIN(torch.nn.Module):
    """PyG's `GINConv`, or with `edge_channels` its `GINEConv`. Residuals, norms and head are those of our model."""

    def __init__(
        self, in_channels: int, channels: int, out_channels: int, edge_channels: int, *, num_layers: int, pool: bool
    ) -> None:
        from torch_geometric.nn import GINConv, GINEConv

        super().__init__()
        self.pool = pool
        self.input = torch.nn.Linear(in_channels, channels)
        self.convs = torch.nn.ModuleList(
            GINEConv(_mlp(channels), edge_dim=edge_channels) if edge_channels else GINConv(_mlp(channels))
            for _ in range(num_layers)
        )
        self.before_pool = torch.nn.Sequential(torch.nn.Linear(channels, channels), torch.nn.ReLU())
        self.head = torch.nn.Sequential(
            BatchNorm(channels),
            torch.nn.Linear(channels, channels),
            torch.nn.SiLU(),
            torch.nn.Linear(channels, out_channels),
        )

    def forward(self, batch: Any) -> Tensor:
        from torch_geometric.nn import global_add_pool

        x = self.input(batch.x)
        for conv in self.convs:
            x = x + conv(x, batch.edge_index, batch.edge_attr)
        x = self.before_pool(x)
        return self.head(global_add_pool(x, batch.batch) if self.pool else x)
