"""Every experiment of the paper, with the published method and the fast one."""

import argparse
import itertools
import math
from collections.abc import Callable
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import torch
from torch import Tensor

import torchsc
from benchmarks import harness, publishing
from benchmarks.data import data
from benchmarks.harness import Row, Table, cold, duration, rips, rms, rng
from torchsc import ExactResistance, KIDResistance, SimplicialComplex, bounds, spectral_distance
from torchsc.linalg.random import stream
from torchsc.sampling.multinomial import multinomial
from torchsc.topology.base import boundary_of, take_sample

METHODS = {"published": "paper", "fast": "fast"}


def delta_of(estimate: Tensor, exact: Tensor) -> float:
    return len(exact) * (estimate / estimate.sum() - exact / exact.sum()).abs().max().item()


def estimate(K: SimplicialComplex, method: str, seed: int = 0, **options: Any) -> Tensor:
    return KIDResistance(K.max_dim, delta=0.1, method=method, **options).leverage(K, rng(seed))


def algorithm_1(K: SimplicialComplex, scores: Tensor, draws: float, seed: int) -> SimplicialComplex:
    """`sparsify` keeps everything once the draws outnumber the simplices. The paper goes on drawing."""
    count, measure = torch.tensor([draws], device=K.device), scores.double() / scores.double().sum()
    sampler = multinomial(measure, boundary_of(K, K.max_dim).simplices, count, count < 0, distinct=False)
    return take_sample(K, K.max_dim, *sampler(stream(seed)))


def mean_distance(K: SimplicialComplex, scores: Callable[[int], Tensor], draws: float, runs: int) -> float:
    return float(np.mean([spectral_distance(K, algorithm_1(K, scores(s), draws, s), K.max_dim) for s in range(runs)]))


def slope(x: Any, y: Any) -> str:
    return f"{np.polyfit(np.log(x), np.log(y), 1)[0]:.2f}"


def perturbed(axes: Any, device: torch.device) -> Table:
    points = torchsc.datasets.two_clusters(100)
    K = torchsc.rips_complex(points, torch.pdist(points).sort().values[3299:3301].mean(), 1).to(device)
    exact, draws = ExactResistance(1).leverage(K), [250, 500, 1000, 2000, 4000, 8000]

    def perturb(delta: float, seed: int) -> Tensor:
        noise = 2 * torch.rand(len(exact), generator=rng(seed)).to(device) - 1
        return (exact / exact.mean() + delta * noise).clamp_min(1e-3)

    measures = {f"delta = {delta}": [perturb(delta, s) for s in range(25)] for delta in (0, 0.1, 0.25, 0.5, 1)}
    measures |= {name: [estimate(K, method, 0)] * 25 for name, method in METHODS.items()}
    curves = {
        name: np.array([mean_distance(K, runs.__getitem__, q, 25) for q in draws]) for name, runs in measures.items()
    }
    # The other curves would lie on that of delta = 0, so they are compared as bars.
    for name in ("delta = 0", "delta = 0.5", "delta = 1"):
        axes[0].loglog(draws, curves[name], "o-", label=name)
    axes[0].set(xlabel="edges drawn", ylabel="spectral distance")
    axes[0].set_xticks(draws, draws)
    axes[0].set_yticks([0.2, 0.5, 1, 2, 5], ["0.2", "0.5", "1", "2", "5"])
    axes[0].minorticks_off()
    means = [np.mean(curve / curves["delta = 0"]) for curve in curves.values()]
    ratios = [f"{mean:.2f}" for mean in means]
    axes[1].bar_label(axes[1].barh(list(curves), means), ratios, padding=3)
    axes[1].set(xlabel="mean distance, relative to the exact measure's", xlim=(0, 1.15 * max(means)))
    axes[1].invert_yaxis()
    return ["measure", *curves], [["distance, relative to the exact measure's", *ratios]]


def filtration(axes: Any, device: torch.device) -> Table:
    K, thresholds = rips(40, 1.5).to(device), np.linspace(0.25, 9, 36)
    torchsc.plot.draw(K, torchsc.datasets.two_clusters(40), ax=axes[0]).set_title("40 points, threshold 1.5")
    counts = np.array([rips(40, threshold, 3).shape for threshold in thresholds])
    axes[1].semilogy(thresholds, np.where(counts, counts, np.nan), label=["nodes", "edges", "triangles", "tetrahedra"])
    axes[1].set(xlabel="threshold", ylabel="simplices")
    return ["threshold", "nodes", "edges", "triangles", "tetrahedra"], [[t, *counts[4 * t - 1]] for t in (1, 3, 5, 9)]


def convergence(axes: Any, device: torch.device) -> Table:
    rows: list[Row] = []
    for colour, points in enumerate((30, 40, 50)):
        complexes = [rips(points, 5.0, seed=seed).to(device) for seed in range(3)]
        harness.check(all(K.shape[2] >= K.shape[1] * math.log(K.shape[1]) for K in complexes), "m2 >= m1 ln m1")
        exact, sizes = [ExactResistance().leverage(K) for K in complexes], complexes[0].shape[1:]
        rule = {
            "num_moments": bounds.empirical_moments(*sizes, 0.1),
            "num_probes": bounds.empirical_probes(*sizes, 0.1),
        }
        for name, method in METHODS.items():
            slopes = []
            for ax, (varied, top) in zip(axes, rule.items(), strict=True):
                values = np.unique(np.geomspace(2, top, 7).round().astype(int))
                errors = np.array(
                    [
                        [delta_of(estimate(K, method, **rule | {varied: v}), p) for v in values]
                        for K, p in zip(complexes, exact, strict=True)
                    ]
                )
                ax.loglog(
                    values,
                    errors.mean(0),
                    "-" if method == "fast" else "--",
                    color=f"C{colour}",
                    label=f"{points} points, {name}",
                )
                ax.fill_between(values, errors.min(0), errors.max(0), color=f"C{colour}", alpha=0.15)
                ax.set(xlabel=varied[4:], ylabel="m max|p - p_hat|")
                slopes.append(slope(values, errors.mean(0)))
            rows.append([points, name, "{} x {}".format(*rule.values()), *slopes, f"{errors.mean(0)[-1]:.3f}"])
    for ax in axes:
        ax.axhline(0.1, color="black", linestyle=":")
    return [
        "points",
        "method",
        "the rule's moments x probes",
        "slope in moments",
        "slope in probes",
        "error at the rule",
    ], rows


def scaling(axes: Any, device: torch.device) -> Table:
    rows: list[Row] = []
    for ax, dim, sizes in zip(axes, (2, 3), ((40, 60, 80), (30, 40, 50)), strict=True):
        complexes = [
            rips(n, t, dim, seed).to(device) for n, t, seed in itertools.product(sizes, (1.5, 2, 2.5, 3), (0, 1))
        ]
        counts, work = np.array([(K.shape[dim], K.shape[dim] ** 4 / K.shape[dim - 1] ** 3) for K in complexes]).T
        times = {
            name: np.array([cold(lambda K, m=m: estimate(K, m), K, 1)[0] for K in complexes])
            for name, m in METHODS.items()
        }
        large, order, noun = work >= np.median(work), work.argsort(), ("triangles", "tetrahedra")[dim - 2]
        for name, seconds in times.items():
            ax.loglog(counts, seconds, "o", label=name)
            rows.append(
                [
                    noun,
                    name,
                    slope(work[large], seconds[large]),
                    f"{counts[order[-1]]:,.0f}",
                    duration(seconds[order[-1]]),
                ]
            )
        ax.loglog(counts, work * times["published"][order[-1]] / work.max(), "k+", label="the theorem's cost, scaled")
        ax.set(xlabel=noun, ylabel="seconds")
    return ["simplices", "method", "exponent of time in the theorem's cost", "largest complex", "its time"], rows


def direct(axes: Any, device: torch.device) -> Table:
    rows: list[Row] = []
    for points, threshold in itertools.product((50, 75, 100, 125), (1.5, 2.5)):
        K = rips(points, threshold).to(device)
        seconds, exact = cold(ExactResistance().leverage, K, 1)
        axes[0].loglog(K.shape[2], seconds, "ks", label="direct")
        row = [f"rips({points}, {threshold})", f"{K.shape[2]:,}", duration(seconds)]
        for colour, (name, method) in enumerate(METHODS.items()):
            seconds, scores = cold(lambda K, method=method: estimate(K, method), K, 1)
            for ax, value in zip(axes, (seconds, delta_of(scores, exact)), strict=True):
                ax.loglog(K.shape[2], value, f"C{colour}o", label=name)
            row += [duration(seconds), f"{delta_of(scores, exact):.3f}"]
        rows.append(row)
    axes[0].set(xlabel="triangles", ylabel="seconds")
    axes[1].set(xlabel="triangles", ylabel="m max|p - p_hat|")
    axes[1].axhline(0.1, color="black", linestyle=":")
    return ["complex", "triangles", "direct", "published", "its error", "fast", "its error"], rows


def theorem_draws(K: SimplicialComplex) -> int:
    return bounds.samples(K.shape[1], 0.5, as_printed=True)


def baselines(device: torch.device) -> Table:
    K, shares = rips(50, 1.75).to(device), (0.1, 0.2, 0.33)
    budgets, exact = [share * theorem_draws(K) for share in shares], ExactResistance().leverage(K)

    def drawn(scores: Callable[[int], Tensor]) -> list[float]:
        return [mean_distance(K, scores, q, 10) for q in budgets]

    neighbours = [
        [torchsc.sparsify(K, ratio=share, method="k-neighbours", generator=rng(s)) for s in range(10)]
        for share in shares
    ]
    results = {
        "uniform": (drawn(lambda _: torch.ones_like(exact)), (1.0862, 0.8634, 0.5925)),
        "k-neighbours": (
            [np.mean([spectral_distance(K, S) for S in samples]) for samples in neighbours],
            (1.0, 1.0, 0.985),
        ),
        "exact resistance": (drawn(lambda _: exact), (0.5824, 0.2827, 0.125)),
        "KID, published": (drawn(lambda s: estimate(K, "paper", s)), (0.5996, 0.3132, 0.1385)),
        "KID, fast": (drawn(lambda s: estimate(K, "fast", s)), ("", "", "")),
    }
    header = ["sampling", *(f"{share} q: {whose}" for share in shares for whose in ("paper", "ours"))]
    return header, [
        [name, *(cell for a, b in zip(*pair, strict=True) for cell in (b, f"{a:.2f}"))]
        for name, pair in results.items()
    ]


REAL_DATA = {  # max_size, and the paper's edges, exact time and error, and KID time and error.
    "email-Enron": (25, "1,604", "2.9 s", 0.098, "0.31 s", 0.1402),
    "contact-high-school": (25, "2,515", "59.81 s", 0.0962, "0.0013 s", 0.1311),
    "NDC-classes": (7, "2,658", "7.53 s", 0.0566, "0.246 s", 0.5628),
    "vegas-bars-reviews": (7, "4,078", "not run", "", "0.1179 s", 0.1038),
    "algebra": (7, "1,934", "2.221 s", 0.0479, "0.433 s", 0.0504),
}


def real_data(device: torch.device) -> Table:
    rows: list[Row] = []
    for name, (max_size, edges, *printed) in REAL_DATA.items():
        K = torchsc.load(data(name), max_size=max_size).to(device)
        draws, (seconds, exact) = theorem_draws(K), cold(ExactResistance().leverage, K, 1)
        title = f"{name}, groups up to {max_size}: {K.shape[1]:,} edges (paper: {edges}), {K.shape[2]:,} triangles"
        distance = mean_distance(K, lambda _, exact=exact: exact, draws, 10)
        rows.append([title, "exact", printed[0], duration(seconds), printed[1], f"{distance:.3f}", ""])
        for label, kid, theirs in (
            ("published", KIDResistance(method="paper"), printed[2:]),
            ("fast, default", KIDResistance(), ("", "")),
        ):
            times, scores = zip(
                *(cold(lambda K, kid=kid, s=s: kid.leverage(K, rng(s)), K, 1) for s in range(10)), strict=True
            )
            distance, error = mean_distance(K, scores.__getitem__, draws, 10), np.mean([rms(s, exact) for s in scores])
            rows.append(["", label, theirs[0], duration(np.mean(times)), theirs[1], f"{distance:.3f}", f"{error:.1%}"])
    return ["data set", "scores", "time: paper", "ours", "distance: paper", "ours", "error of the scores"], rows


def draw(experiment: Callable[[Any, torch.device], Table], page: str | None, options: argparse.Namespace) -> None:
    """Run an experiment that fills two panels. They share their colours, and so one legend."""
    figure, axes = plt.subplots(ncols=2, figsize=(10, 4), layout="constrained")
    table = experiment(axes, options.device)
    named: dict[str, Any] = {}
    for ax in axes:
        handles, labels = ax.get_legend_handles_labels()
        named |= zip(labels, handles, strict=True)
    figure.legend(named.values(), named, fontsize=9, loc="outside upper center", ncols=len(named), frameon=False)
    if publishing.may_write(options):
        figure.savefig(publishing.DOCS / "images" / f"{experiment.__name__}.png", dpi=80)
    publishing.publish(options, page, experiment.__name__, table)
