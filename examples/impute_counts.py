"""Impute hidden co-occurrence counts on the edges of a Benson data set.

python examples/impute_counts.py $TORCHSC_DATA/email-Eu
"""

import argparse

import torch
from torch import Tensor

import torchsc
from torchsc import SimplicialComplex, SparsifyLayer

MASKS_AN_EPOCH = 8


def load_counts(path: str, max_size: int) -> tuple[SimplicialComplex, Tensor]:
    """The clique complex of the co-occurrence graph, and the logarithm of each edge's count."""
    graph = torchsc.load(path, max_dim=1, max_size=max_size, count_rows=True)
    return torchsc.clique_complex(graph.simplices(1).T, graph.shape[0]), graph.weights(1).log()


def hide(values: Tensor, seed: int) -> Tensor:
    return (torch.rand(len(values), generator=torch.Generator().manual_seed(seed)) < 0.2).to(values.device)


def neighbour_mean(K: SimplicialComplex, values: Tensor, known: Tensor) -> Tensor:
    """The mean over the other known edges that share a node with each edge."""
    own, (tails, heads) = torch.stack([values * known, known.float()], 1), K.simplices(1).T
    at_node = own.new_zeros(K.shape[0], 2).index_add(0, tails, own).index_add(0, heads, own)
    total, count = (at_node[tails] + at_node[heads] - 2 * own).T
    return torch.where(count > 0, total / count.clamp_min(1), values[known].mean())


def train(K: SimplicialComplex, values: Tensor, sparsifier: SparsifyLayer | None, *, epochs: int, seed: int) -> float:
    """The mean absolute error on hidden edges. Training never sees them: it predicts masked visible edges."""
    torch.manual_seed(seed)
    hidden = hide(values, seed)
    visible = values.masked_fill(hidden, 0)
    model = torchsc.nn.SCNN(3, 32, 1, sparsifier=sparsifier, activation=torch.relu, bias=True).to(K.device)
    optimizer = torch.optim.Adam(model.parameters())
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, 0.02, total_steps=epochs * MASKS_AN_EPOCH)
    masks = torch.Generator().manual_seed(seed + 1000)

    def predict(known: Tensor) -> Tensor:
        return model(torch.stack([visible * known, known.float(), neighbour_mean(K, visible, known)], 1), K)[:, 0]

    for epoch in range(epochs):
        if sparsifier is not None:
            sparsifier.set_epoch(epoch)
        for _ in range(MASKS_AN_EPOCH):
            masked = (torch.rand(len(values), generator=masks) < 0.15).to(K.device) & ~hidden
            optimizer.zero_grad()
            (predict(~hidden & ~masked) - visible)[masked].abs().mean().backward()
            optimizer.step()
            schedule.step()
    model.eval()
    with torch.no_grad():
        return (predict(~hidden) - values)[hidden].abs().mean().item()


def main(path: str, max_size: int = 25, epochs: int = 20) -> dict[str, float]:
    K, values = load_counts(path, max_size)
    hidden = hide(values, seed=0)
    errors = {
        "median": (values[~hidden].median() - values)[hidden].abs().mean().item(),
        "neighbour mean": (neighbour_mean(K, values, ~hidden) - values)[hidden].abs().mean().item(),
        "SCNN": train(K, values, SparsifyLayer(seed=0), epochs=epochs, seed=0),
    }
    print(f"{K.shape}: mean absolute error of log(count) on {int(hidden.sum()):,} hidden edges")
    for name, error in errors.items():
        print(f"{name:>16}  {error:.3f}")
    return errors


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("path")
    parser.add_argument("--max-size", type=int, default=25)
    parser.add_argument("--epochs", type=int, default=20)
    main(**vars(parser.parse_args()))
