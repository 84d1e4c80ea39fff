"""Classify the nodes of a PyTorch Geometric graph, through its clique complex.

Every node has as many friends as strangers among its neighbours. Only triangles tell the two apart: friends come in
close groups, which share a class.
"""

import torch
from torch_geometric.data import Data
from torch_geometric.utils import to_undirected

import torchsc
from torchsc.interop import from_pyg
from torchsc.transforms import LiftToComplex

GROUP, CLASSES = 8, 3


def make_graph(num_groups: int) -> Data:
    group = torch.arange(num_groups).repeat_interleave(GROUP)
    y = group % CLASSES
    friends = (group[:, None] == group).fill_diagonal_(False).nonzero().T
    strangers = torch.randint(len(y), (2, friends.shape[1]))
    edges = to_undirected(torch.cat([friends, strangers], 1))
    return Data(x=torch.eye(CLASSES)[y] + torch.randn(len(y), CLASSES), edge_index=edges, y=y)


def accuracy(data: Data, K: torchsc.SimplicialComplex, epochs: int) -> float:
    torch.manual_seed(0)
    training = torch.rand(len(data.y)) < 0.5
    model = torchsc.nn.NodePredictor(CLASSES, 16, CLASSES, num_layers=1, sparsifier=torchsc.SparsifyLayer(oversample=2))
    optimizer = torch.optim.Adam(model.parameters(), 0.02)
    for _ in range(epochs):
        optimizer.zero_grad()
        torch.nn.functional.cross_entropy(model(data.x, K)[training], data.y[training]).backward()
        optimizer.step()
    return (model.eval()(data.x, K).argmax(1) == data.y)[~training].float().mean().item()


def main(num_groups: int = 300, epochs: int = 80) -> tuple[float, float]:
    torch.manual_seed(0)
    data = LiftToComplex(implicit=True)(make_graph(num_groups))
    K = from_pyg(data)
    with_triangles, without = accuracy(data, K, epochs), accuracy(data, K.skeleton(1), epochs)
    print(f"{K.shape}: held-out accuracy {with_triangles:.1%} with triangles, and {without:.1%} without")
    return with_triangles, without


if __name__ == "__main__":
    main()
