"""Classify the nodes of a PyTorch Geometric graph, through its clique complex."""

import torch
from torch_geometric.data import Data
from torch_geometric.utils import stochastic_blockmodel_graph

import torchsc
from torchsc.transforms import LiftToComplex


def main(block_size: int = 80, epochs: int = 60) -> tuple[float, float]:
    torch.manual_seed(0)
    y = torch.arange(3).repeat_interleave(block_size)
    edges = stochastic_blockmodel_graph([block_size] * 3, 0.05 + 0.5 * torch.eye(3))
    data = LiftToComplex()(Data(x=torch.eye(3)[y] + 1.5 * torch.randn(len(y), 3), edge_index=edges, y=y))
    K, training = data.complex, torch.rand(len(y)) < 0.5
    # The graph has no features above its nodes, so those dimensions start from zero.
    xs = [data.x, torch.zeros(K.shape[1], 1), torch.zeros(K.shape[2], 1)]
    model = torchsc.nn.SCCNN((3, 1, 1), 16, (3, 1, 1), sparsifier=torchsc.SparsifyLayer(oversample=2), bias=True)
    optimizer = torch.optim.Adam(model.parameters(), 0.03)
    for _ in range(epochs):
        optimizer.zero_grad()
        torch.nn.functional.cross_entropy(model(xs, K)[0][training], y[training]).backward()
        optimizer.step()
    accuracy, alone = ((z.argmax(1) == y)[~training].float().mean().item() for z in (model.eval()(xs, K)[0], data.x))
    print(f"{K.shape}: held-out accuracy {accuracy:.1%}; from each node's own features {alone:.1%}")
    return accuracy, alone


if __name__ == "__main__":
    main()
