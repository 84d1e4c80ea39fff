"""What resampling costs and gains in training, over several seeds."""

import copy
import itertools
import statistics
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

import torchsc
from benchmarks import harness
from benchmarks.harness import Row, rng
from examples import trajectories
from torchsc import SimplicialComplex, SparsifyLayer
from torchsc.demo import denoising
from torchsc.linalg.random import stream

SEEDS = range(5)
Train = Callable[[SimplicialComplex, SparsifyLayer | None, int], list[float]]
"""Trains on a complex, through a layer, with a seed, and returns some held-out figures."""


class Watched(SparsifyLayer):
    """Notes the size of its draws. It can also stay with its first one."""

    frozen, kept = False, 0

    def set_epoch(self, epoch: int | None) -> None:
        super().set_epoch(0 if self.frozen else epoch)

    def forward(self, K: SimplicialComplex) -> SimplicialComplex:
        S = super().forward(K)
        if self.training:  # Eval mode returns the whole complex.
            self.kept = S.shape[2]
        return S


def layer_for(name: str, budget: float, rank: float, seed: int) -> Watched | None:
    if name.endswith("triangles"):
        return None
    if name == "uniform redraws":  # It needs no scores, so it is given its size outright.
        return Watched(seed=seed, num_samples=round(budget * rank), method="uniform")
    layer = Watched(oversample=budget, seed=seed, keep_rank="keep_rank" in name)
    layer.frozen = name == "one fixed sample"
    return layer


def summary(name: str, runs: list[list[float]]) -> Row:
    """A run is its number of triangles, and its figures."""
    kept, *quality = zip(*runs, strict=True)
    spreads = [f"{statistics.mean(values):.4f} ± {statistics.stdev(values):.4f}" for values in quality]
    return [name, f"{statistics.mean(kept):,.0f}", *spreads]


def compare(
    K: SimplicialComplex,
    train: Train,
    figures: list[str],
    only: tuple[str, ...] | None = None,
    *,
    keep_rank: bool = False,
) -> tuple[Row, list[Row]]:
    rank = torchsc.KIDResistance().leverage(K, rng()).sum().item()
    variants = [
        ("no triangles", 0),
        ("all triangles", 0),
        ("one fixed sample", 4),
        ("uniform redraws", 4),
        ("resistance redraws", 4),
        ("the same at `oversample=2`", 2),
        *[("the same with `keep_rank`", 2)] * keep_rank,
    ]
    variants = [variant for variant in variants if only is None or variant[0] in only]
    runs: dict[tuple[str, int], list[list[float]]] = {variant: [] for variant in variants}
    for seed in SEEDS:
        for name, budget in variants:
            used, layer = (
                copy.deepcopy(K.skeleton(1) if name == "no triangles" else K),
                layer_for(name, budget, rank, seed),
            )
            results = train(used, layer, seed)
            runs[name, budget].append([layer.kept if layer else used.num_simplices(2), *results])
    return ["model", "triangles", *figures], [summary(name, results) for (name, _), results in runs.items()]


def denoise(
    K: SimplicialComplex,
    holes: Tensor,
    epochs: int,
    sparse_edges: Tensor | None = None,
    normalize: bool | str = "degree",
    **options: Any,
) -> tuple[Row, list[Row]]:
    def train(K: SimplicialComplex, layer: SparsifyLayer | None, seed: int) -> list[float]:
        model, _ = denoising.train(K, holes, layer, epochs=epochs, seed=seed, normalize=normalize)
        on_full = on_sample = denoising.held_out_errors(model, K, holes, seed)
        if layer is not None:
            layer.set_epoch(epochs)
            on_sample = denoising.held_out_errors(model.train(), K, holes, seed)
        return [on_full.mean().item(), (on_sample if sparse_edges is None else on_full[sparse_edges]).mean().item()]

    return compare(K, train, ["error", "tested on a sample" if sparse_edges is None else "sparse part"], **options)


def in_batches(K: SimplicialComplex, holes: Tensor, epochs: int, share: float) -> Row:
    runs = []
    for seed in SEEDS:
        size = round(share * K.shape[0])
        model, cost = denoising.train(K, holes, None, epochs=epochs, seed=seed, normalize=True, batch_size=size)
        loader = torchsc.SubcomplexLoader(K, size, seed, drop_last=True)
        batches = itertools.chain.from_iterable(itertools.repeat(loader))
        held_out = zip(batches, *denoising.flows(K, holes, denoising.FLOWS, stream(seed, "held out")), strict=False)
        on_batches = statistics.mean(denoising.squared_errors(model, *each).mean().item() for each in held_out)
        runs.append([cost.triangles, denoising.held_out_errors(model, K, holes, seed).mean().item(), on_batches])
    return summary(f"node batches of {share:.0%}", runs)


def ring(device: torch.device) -> tuple[Row, list[Row]]:
    K, holes = denoising.ring()
    task = K.to(device), holes.to(device), 40
    header, rows = denoise(*task, normalize=True)
    return header, [*rows, *(in_batches(*task, share) for share in (0.5, 0.2))]


def uneven(device: torch.device) -> tuple[Row, list[Row]]:
    clump = torch.tensor([1.0, 0.0]) + 0.08 * torch.randn(125, 2, generator=rng())
    points = torch.cat([torchsc.datasets.noisy_ring(135), clump])
    K = torchsc.rips_complex(points, 0.5).to(device)
    points = points.to(device)
    task = K, denoising.angle_flow(K, points), 30, (points[K.simplices(1), 0] < 0.3).all(1)
    header, by_degree = denoise(*task, only=("all triangles", "uniform redraws", "resistance redraws"))
    _, by_bound = denoise(*task, True, only=("all triangles", "resistance redraws"))
    full, redrawn, bounded = (float(str(row[2]).split()[0]) for row in (by_degree[0], by_degree[2], by_bound[0]))
    harness.report_target(f"by degree is 20% better than one bound: {1 - full / bounded:.1%}", full <= 0.8 * bounded)
    harness.report_target(f"redraws are within 2% of that: {redrawn / full - 1:.1%}", redrawn <= 1.02 * full)
    return ["`normalize`", *header], [
        *(['`"degree"`', *row] for row in by_degree),
        *(["`True`", *row] for row in by_bound),
    ]


def paths(device: torch.device) -> tuple[Row, list[Row]]:
    K, flows, classes = (part.to(device) for part in trajectories.make_task())
    header, rows = compare(
        K,
        lambda K, layer, seed: [trajectories.train(K, flows, classes, layer, epochs=4, seed=seed)],
        ["accuracy"],
        keep_rank=True,
    )
    accuracy = trajectories.by_harmonic_embedding(K, flows, classes)
    return header, [*rows, ["no network: the nearest path in `harmonic_basis`", f"{K.shape[2]:,}", f"{accuracy:.4f}"]]
