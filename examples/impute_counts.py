"""Impute hidden co-occurrence counts on the edges of a file of groups. By default it fetches email-Eu.

python examples/impute_counts.py [PATH]
"""

import argparse
from collections.abc import Callable, Iterator

import torch
from torch import Tensor

import torchsc
from torchsc import SimplicialComplex, SparsifyLayer, ops

MASKS_PER_EPOCH = 8
HIDDEN_SHARE, MASKED_SHARE = 0.2, 0.15


def hide(values: Tensor, seed: int) -> Tensor:
    return (torch.rand(len(values), generator=torch.Generator().manual_seed(seed)) < HIDDEN_SHARE).to(values.device)


def neighbour_mean(K: SimplicialComplex, values: Tensor, known: Tensor) -> Tensor:
    """The mean over the other known edges that share a node with each edge."""
    total, count = ops.neighbours(torch.stack([values * known, known.float()], 1), K, 1, "down").T
    return torch.where(count > 0, total / count.clamp_min(1), values[known].mean())


def fit(
    model: torch.nn.Module,
    K: SimplicialComplex,
    values: Tensor,
    hidden: Tensor,
    *,
    epochs: int,
    seed: int,
    rate: float = 0.02,
    batch_size: int | None = None,
    masked_share: float = MASKED_SHARE,
) -> Iterator[Callable[[], Tensor]]:
    """Train to predict masked visible edges; the hidden ones are never seen. Each epoch yields a way to predict.

    An epoch is a pass over batches of `batch_size` nodes, or else some steps on the whole graph that share one draw.
    """
    centre = values[~hidden].mean()  # Centred inputs keep the ReLUs of a narrow model alive.
    visible = (values - centre).masked_fill(hidden, 0)
    batches = (
        torchsc.SubcomplexLoader(K, batch_size, seed=seed, drop_last=True) if batch_size else [K] * MASKS_PER_EPOCH
    )
    optimizer = torch.optim.Adam(model.parameters(), fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, rate, total_steps=epochs * len(batches), pct_start=0.15)
    masks = torch.Generator().manual_seed(seed + 1000)

    def predict(S: SimplicialComplex, own: Tensor, known: Tensor) -> Tensor:
        features = torch.stack([own * known, (~known).float(), neighbour_mean(S, own, known)], 1)
        return model(None, S, features)[:, 0]

    @torch.no_grad()
    def evaluate() -> Tensor:
        model.eval()
        return centre + predict(K, visible, ~hidden)

    for epoch in range(epochs):
        model.train()
        if model.sparsifier is not None:
            model.sparsifier.set_epoch(epoch)
        for S in batches:
            own, shown = S.select(visible, 1), S.select(~hidden, 1)
            masked = (torch.rand(len(own), generator=masks) < masked_share).to(K.device) & shown
            optimizer.zero_grad()
            (predict(S, own, shown & ~masked) - own)[masked].abs().mean().backward()
            optimizer.step()
            schedule.step()
        yield evaluate


def train(
    K: SimplicialComplex,
    values: Tensor,
    sparsifier: SparsifyLayer | None,
    *,
    epochs: int,
    seed: int,
    batch_size: int | None = None,
) -> float:
    """The mean absolute error on hidden edges."""
    torch.manual_seed(seed)
    hidden = hide(values, seed)
    model = torchsc.nn.EdgePredictor(0, 32, 1, edge_channels=3, sparsifier=sparsifier).to(K.device)
    *_, evaluate = fit(model, K, values, hidden, epochs=epochs, seed=seed, batch_size=batch_size)
    return (evaluate() - values)[hidden].abs().mean().item()


def main(path: str | None, max_size: int | None = 25, epochs: int = 20) -> dict[str, float]:
    K, counts = torchsc.datasets.load_counts(path or torchsc.datasets.fetch("email-Eu"), max_size, implicit=True)
    values = counts.log()
    hidden = hide(values, seed=0)
    errors = {
        "median": (values[~hidden].median() - values)[hidden].abs().mean().item(),
        "neighbour mean": (neighbour_mean(K, values, ~hidden) - values)[hidden].abs().mean().item(),
        "no triangles": train(K.skeleton(1), values, None, epochs=epochs, seed=0),
        "redrawn triangles": train(K, values, SparsifyLayer(seed=0), epochs=epochs, seed=0),
        "node batches": train(K, values, None, epochs=4 * epochs, seed=0, batch_size=K.shape[0] // 2),
    }
    print(f"{K.shape}: mean absolute error of log(count) on {int(hidden.sum()):,} hidden edges")
    for name, error in errors.items():
        print(f"{name:>18}  {error:.3f}")
    return errors


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("path", nargs="?")
    parser.add_argument("--max-size", type=int, default=25)
    parser.add_argument("--epochs", type=int, default=20)
    main(**vars(parser.parse_args()))
