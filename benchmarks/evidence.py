"""What resampling costs and gains in training, over five seeds. Writes the tables of docs/evidence.md."""

import copy
import statistics
from collections.abc import Callable

import torch
from torch import Tensor

import torchsc
from benchmarks import harness
from benchmarks.harness import Row, duration, rng, timed
from examples import impute_counts, trajectories
from torchsc import SimplicialComplex, SparsifyLayer
from torchsc.cli import denoising

SEEDS = range(5)
Train = Callable[[SimplicialComplex, SparsifyLayer | None, int], list[float]]
"""Trains on a complex, through a layer, with a seed, and returns some held-out figures."""


class Timed(SparsifyLayer):
    """Notes how long its first call takes, which is the scoring. It can also stay with its first draw."""

    frozen, scoring = False, 0.0

    def set_epoch(self, epoch: int | None) -> None:
        super().set_epoch(0 if self.frozen else epoch)

    def forward(self, K: SimplicialComplex) -> SimplicialComplex:
        seconds, S = timed(lambda: SparsifyLayer.forward(self, K))
        if not self.scoring:
            self.scoring, self.kept = seconds, S.shape[2]
        return S


def layer_for(name: str, budget: float, rank: float, seed: int) -> Timed | None:
    if name.endswith("triangles"):
        return None
    if name == "uniform redraws":  # It needs no scores, so it is given its size outright.
        return Timed(seed=seed, num_samples=round(budget * rank), method="uniform")
    layer = Timed(oversample=budget, seed=seed)
    layer.frozen = name == "one fixed sample"
    return layer


def compare(K: SimplicialComplex, train: Train, epochs: int, figures: list[str]) -> tuple[Row, list[Row]]:
    rank = torchsc.KIDResistance().leverage(K, rng()).sum().item()
    arms = [("no triangles", 0), ("all triangles", 0), ("one fixed sample", 4)]
    arms += [("uniform redraws", budget) for budget in (2, 4)] + [
        ("resistance redraws", budget) for budget in (2, 4, 6, 8)
    ]
    runs: dict[tuple[str, int], list[list[float]]] = {arm: [] for arm in arms}
    for seed in SEEDS:  # The arms take turns, so that a slow spell of the machine falls on all of them.
        for name, budget in arms:
            used, layer = (
                copy.deepcopy(K.skeleton(1) if name == "no triangles" else K),
                layer_for(name, budget, rank, seed),
            )
            seconds, results = timed(lambda used=used, layer=layer, seed=seed: train(used, layer, seed))
            kept, scoring = (layer.kept, layer.scoring) if layer else (used.num_simplices(2), 0)
            runs[name, budget].append([kept, (seconds - scoring) / epochs, seconds, *results])
    rows: list[Row] = []
    for (name, budget), results in runs.items():
        kept, epoch, total, *quality = zip(*results, strict=True)
        spreads = [f"{statistics.mean(values):.4f} ± {statistics.stdev(values):.4f}" for values in quality]
        times = [duration(statistics.median(values)) for values in (epoch, total)]
        rows.append([name, budget or "", f"{statistics.mean(kept):,.0f}", *spreads, *times])
    return ["model", "oversample", "triangles", *figures, "an epoch", "total"], rows


def denoise(
    K: SimplicialComplex, holes: Tensor, epochs: int, sparse_edges: Tensor | None = None
) -> tuple[Row, list[Row]]:
    def train(K: SimplicialComplex, layer: SparsifyLayer | None, seed: int) -> list[float]:
        model, _ = denoising.train(K, holes, layer, epochs=epochs, seed=seed)
        on_full = on_sample = denoising.held_out_errors(model, K, holes, seed)
        if layer is not None:
            layer.set_epoch(epochs)
            on_sample = denoising.held_out_errors(model.train(), K, holes, seed)
        parts = [on_full, on_sample] + (
            [] if sparse_edges is None else [on_full[sparse_edges], on_sample[sparse_edges]]
        )
        return [part.mean().item() for part in parts]

    figures = ["error", "tested on a sample"]
    return compare(
        K, train, epochs, figures + ([] if sparse_edges is None else ["sparse part", "sparse part, on a sample"])
    )


def ring(device: torch.device) -> tuple[Row, list[Row]]:
    K, holes = denoising.ring()
    return denoise(K.to(device), holes.to(device), 40)


def uneven(device: torch.device) -> tuple[Row, list[Row]]:
    clump = torch.tensor([1.0, 0.0]) + 0.08 * torch.randn(125, 2, generator=rng())
    points = torch.cat([torchsc.datasets.noisy_ring(135), clump])
    K = torchsc.rips_complex(points, 0.5).to(device)
    points = points.to(device)
    return denoise(K, denoising.angle_flow(K, points), 30, (points[K.simplices(1), 0] < 0.3).all(1))


def emails(device: torch.device) -> tuple[Row, list[Row]]:
    K = impute_counts.load_counts(str(harness.data("email-Eu")), 25)[0].to(device)
    return denoise(K, denoising.circulations(K), 20)


def counts(device: torch.device) -> tuple[Row, list[Row]]:
    K, values = (part.to(device) for part in impute_counts.load_counts(str(harness.data("email-Eu")), 25))
    return compare(
        K, lambda K, layer, seed: [impute_counts.train(K, values, layer, epochs=20, seed=seed)], 20, ["error"]
    )


def paths(device: torch.device) -> tuple[Row, list[Row]]:
    K, flows, classes = (part.to(device) for part in trajectories.make_task())
    return compare(
        K, lambda K, layer, seed: [trajectories.train(K, flows, classes, layer, epochs=4, seed=seed)], 4, ["accuracy"]
    )


if __name__ == "__main__":
    tasks = {task.__name__: task for task in (ring, uneven, emails, counts, paths)}
    options = harness.parser(__doc__, list(tasks)).parse_args()
    for name in options.only:
        harness.publish(options, "evidence.md", name, *tasks[name](options.device))
