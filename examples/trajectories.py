"""Classify paths across a dense point cloud by whether they pass above, between or below its two holes.

Paths hardly share an edge, so a classifier of their own edges only memorises them. This one reads the other edges,
onto which the network has to spread each path. Beside it stands a method without a network: the path's two coordinates
in the harmonic basis, which say how it winds round each hole.
"""

import numpy as np
import scipy.sparse.csgraph
import torch
from torch import Tensor

import torchsc
from torchsc import SimplicialComplex, SparsifyLayer

HOLES, RADIUS = np.array([[0.0, 0.4], [0.0, -0.4]]), 0.25
TRAINING, HELD_OUT, BATCH = 120, 120, 4


def make_task(num_points: int = 500, seed: int = 0) -> tuple[SimplicialComplex, Tensor, Tensor]:
    """A complex, flows [paths, edges, 1] and their classes."""
    rng = np.random.default_rng(seed)
    points = rng.uniform(-1, 1, (3 * num_points, 2))
    points = points[np.linalg.norm(points[:, None] - HOLES, axis=2).min(1) > RADIUS][:num_points]
    K = torchsc.rips_complex(points, 0.42)
    tails, heads = K.simplices(1).T.numpy()
    lengths = np.linalg.norm(points[tails] - points[heads], axis=1)
    flows, classes = torch.zeros(TRAINING + HELD_OUT, K.shape[1], 1), torch.arange(TRAINING + HELD_OUT) % 3
    for flow, passage in zip(flows, classes.tolist(), strict=True):
        stops = [(-0.9, rng.uniform(-1, 1)), (0, (0.85, 0, -0.85)[passage]), (0.9, rng.uniform(-1, 1))]
        start, middle, end = np.linalg.norm(points[:, None] - stops - rng.normal(0, 0.05, (3, 2)), axis=2).argmin(0)
        costs = scipy.sparse.csr_array((lengths * rng.uniform(1, 5, len(lengths)), (tails, heads)), (num_points,) * 2)
        _, towards_middle = scipy.sparse.csgraph.dijkstra(costs, False, middle, return_predecessors=True)
        for node, direction in ((start, 1), (end, -1)):
            steps = []
            while node != middle:
                steps.append([node, node := towards_middle[node]])
            rows, signs = K.find(steps)
            flow[rows, 0] += direction * signs
    return K, flows, classes


def train(
    K: SimplicialComplex, flows: Tensor, classes: Tensor, sparsifier: SparsifyLayer | None, *, epochs: int, seed: int
) -> float:
    """The accuracy on held-out paths."""
    torch.manual_seed(seed)
    body, head = torchsc.nn.SCNN(1, 8, 1, 2, sparsifier=sparsifier), torch.nn.Linear(K.shape[1], 3, bias=False)
    torch.nn.init.zeros_(head.weight)
    model = torch.nn.ModuleList([body, head]).to(K.device)
    optimizer = torch.optim.Adam(model.parameters(), 0.005)

    def logits(paths: Tensor) -> Tensor:
        return head(torch.nn.functional.normalize((body(paths, K) * (paths == 0))[..., 0]))

    for epoch in range(epochs):
        if sparsifier is not None:
            sparsifier.set_epoch(epoch)
        for batch in torch.arange(TRAINING).split(BATCH):
            optimizer.zero_grad()
            torch.nn.functional.cross_entropy(logits(flows[batch]), classes[batch]).backward()
            optimizer.step()
    model.eval()
    with torch.no_grad():
        guesses = torch.cat([logits(batch).argmax(1) for batch in flows[TRAINING:].split(BATCH)])
    return (guesses == classes[TRAINING:]).float().mean().item()


def by_harmonic_embedding(K: SimplicialComplex, flows: Tensor, classes: Tensor) -> float:
    """The accuracy on held-out paths of the nearest training path's class."""
    embedding = flows[..., 0] @ torchsc.harmonic_basis(K)
    nearest = torch.cdist(embedding[TRAINING:], embedding[:TRAINING]).argmin(1)
    return (classes[nearest] == classes[TRAINING:]).float().mean().item()


def main(num_points: int = 500, epochs: int = 4) -> dict[str, float]:
    K, flows, classes = make_task(num_points)
    print(
        f"{K.shape}, with {torchsc.betti_number(K, 1)} holes. Of {HELD_OUT} held-out paths, "
        "these are classified correctly:"
    )
    accuracies = {"harmonic embedding": by_harmonic_embedding(K, flows, classes)}
    for name, keep_rank in (("SCNN, oversample=2", False), ("the same with keep_rank", True)):
        sparsifier = SparsifyLayer(oversample=2, seed=0, keep_rank=keep_rank)
        accuracies[name] = train(K, flows, classes, sparsifier, epochs=epochs, seed=0)
    for name, accuracy in accuracies.items():
        print(f"{name:>24}: {accuracy:.1%}")
    return accuracies


if __name__ == "__main__":
    main()
