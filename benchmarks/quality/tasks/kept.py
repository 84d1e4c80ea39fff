"""What a sample keeps of a real complex: its holes, and the result of smoothing a flow."""

import statistics
from collections.abc import Callable
from functools import partial
from pathlib import Path

import matplotlib.pyplot as plt
import torch

import torchsc
from benchmarks.harness import Row, Table, edges_of, rng
from benchmarks.quality.tasks.store import Jobs, Run
from torchsc import SimplicialComplex

NAMES = ("squirrel_filtered", "tolokers")
SEEDS = 5
BALANCED, INDEPENDENT, BY_EDGES, UNIFORM = "by resistance", "by resistance, independent", "by edges", "uniform"
ALL_SHARES = (0.05, 0.1, 0.2, 0.4, 0.6, 0.8, 0.95)
SHARES = {BALANCED: ALL_SHARES[:3], INDEPENDENT: ALL_SHARES[:4], BY_EDGES: ALL_SHARES[:4], UNIFORM: ALL_SHARES}
"""The shares of the triangles at which holes are counted. A sampler stops once it has long had the true number."""
TABULATED = [*((sampler, 0.1) for sampler in SHARES), (UNIFORM, 0.6), (UNIFORM, 0.95)]
"""The samples on which a flow is smoothed too."""
SOLVE_RTOL = 1e-4
"""The accuracy of that solve. It is far below the errors that are measured."""


def _samplers(implicit: SimplicialComplex, seed: int) -> dict[str, Callable[[float], SimplicialComplex]]:
    """Return each sampler as a function of the share."""
    listed = implicit.materialize()
    listed = listed.with_scores(2, torchsc.KIDResistance().leverage(listed, rng(seed)))

    def draw(K: SimplicialComplex, method: str, share: float) -> SimplicialComplex:
        return torchsc.SparsifyLayer(ratio=share, method=method, seed=seed)(K)

    return {
        BALANCED: partial(draw, listed, "balanced"),
        INDEPENDENT: partial(draw, listed, "independent"),
        BY_EDGES: partial(draw, implicit, "independent"),
        UNIFORM: partial(draw, listed, "uniform"),
    }


def run(name: str, seed: int, device: torch.device) -> Run:
    K = torchsc.clique_complex(edges_of(name), implicit=True).to(device)
    flow = torch.randn(K.shape[1], generator=rng(seed)).to(device)
    smooth = partial(torchsc.solve, flow, dim=1, kind="hodge", shift=1.0, rtol=SOLVE_RTOL)
    expected = smooth(K=K)
    result: Run = {"name": name, "holes": torchsc.betti_number(K, 1), "samples": {}}
    for sampler, draw in _samplers(K, seed).items():
        for share in SHARES[sampler]:
            S = draw(share)
            found = {"share": S.shape[2] / K.shape[2], "holes": torchsc.betti_number(S, 1)}
            if (sampler, share) in TABULATED:
                found["error"] = ((smooth(K=S) - expected).norm() / expected.norm()).item()
            result["samples"][f"{sampler}/{share}"] = found
    return result


def jobs(device: torch.device) -> Jobs:
    return {
        f"kept/{name}/{seed}/{device.type}": partial(run, name, seed, device) for name in NAMES for seed in range(SEEDS)
    }


def _values(runs: list[Run], name: str, sampler: str, share: float, key: str) -> list[float]:
    return [each["samples"][f"{sampler}/{share}"][key] for each in runs if each["name"] == name]


def _parents_holes(runs: list[Run], name: str) -> int:
    return next(each["holes"] for each in runs if each["name"] == name)


def table(runs: list[Run]) -> Table:
    rows: list[Row] = [["all", *(cell for name in NAMES for cell in (f"{_parents_holes(runs, name):,}", ""))]]
    for sampler, share in TABULATED:
        cells = []
        for name in NAMES:
            holes, errors = (_values(runs, name, sampler, share, key) for key in ("holes", "error"))
            cells.append(f"{statistics.mean(holes):,.0f} ± {statistics.stdev(holes):,.0f}")
            cells.append(f"{statistics.mean(errors):.3f} ± {statistics.stdev(errors):.3f}")
        rows.append([f"{share:.0%}, {sampler}", *cells])
    return ["triangles kept", *(f"{name}: {measure}" for name in NAMES for measure in ("holes", "error"))], rows


def draw(runs: list[Run], path: Path) -> None:
    figure, axes = plt.subplots(ncols=len(NAMES), figsize=(9, 3.2), layout="constrained")
    for ax, name in zip(axes, NAMES, strict=True):
        for sampler, style in zip(SHARES, ("o-", ".-", "x--", "s-"), strict=True):
            shares, holes = (
                [statistics.mean(_values(runs, name, sampler, share, key)) for share in SHARES[sampler]]
                for key in ("share", "holes")
            )
            ax.semilogy(shares, holes, style, label=sampler)
        ax.axhline(_parents_holes(runs, name), color="black", linestyle=":", label="the whole complex")
        ax.set(title=name, xlabel="share of the triangles that is kept", ylabel="holes", xlim=(0, 1))
        ax.xaxis.set_major_formatter("{x:.0%}")
        ax.yaxis.set_major_formatter("{x:,.0f}")
    axes[0].legend(frameon=False)
    figure.savefig(path, dpi=110)
