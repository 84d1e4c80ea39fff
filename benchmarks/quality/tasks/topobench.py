"""TopoBench's default SCCNN on dense real complexes: converted, and unchanged on redraws.

It gets an encoder and a readout of ours. Runs take up to 14 GB, so they go one at a time.
"""

import statistics
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import torch
from torch import Tensor
from torch_geometric.data import Data

import torchsc
from benchmarks.data import data
from benchmarks.harness import Row, Table, duration, peak, report_target, rng
from benchmarks.quality.tasks import series
from benchmarks.quality.tasks.protocols import optimise, roc_auc
from benchmarks.quality.tasks.report import Series
from benchmarks.quality.tasks.settings import TASKS
from benchmarks.quality.tasks.store import Jobs, Run
from benchmarks.quality.tasks.variants import GRAPH_NETWORK, with_degrees
from benchmarks.speed.topomodelx import CHANNELS, default_sccnn
from examples import impute_counts
from torchsc import SimplicialComplex, SparsifyLayer, ops
from torchsc.interop import from_topobench, from_topomodelx, to_topobench
from torchsc.nn.heads import mlp

UNCHANGED, CONVERTED, NORMALISED, GCN = "unchanged", "converted", 'converted, `normalize="degree"`', "residual GCN"
RATE = 0.02
"""That of our own models on both tasks. It was not tuned for this one."""
STEPS = {"tolokers": 60, "email-Eu": 50}
"""What one core does in 5 to 20 minutes, with the slowest model of each task."""
TESTS = 2
"""How often a run is validated. A test on tolokers takes as long as several steps."""
EMAIL_OVERSAMPLE = 1.5
"""The unchanged model makes a dense identity on the triangles, which is 7 GB at this budget."""
SPLITS = {
    ("tolokers", CONVERTED): 3,
    ("tolokers", NORMALISED): 3,
    ("tolokers", GCN): 3,
    ("email-Eu", UNCHANGED): 1,
    ("email-Eu", CONVERTED): 1,
    ("email-Eu", NORMALISED): 1,
}

_mean_upwards = partial(ops.to_cofaces, oriented=False, reduce="mean")
_mean_downwards = partial(ops.to_faces, oriented=False, reduce="mean")


class _Unchanged(torch.nn.Module):
    """TopoModelX's model behind the call of a converted one. It gets what TopoBench's wrapper would give it."""

    def __init__(self, K: SimplicialComplex) -> None:
        super().__init__()
        self.model = default_sccnn()
        # TopoBench would also store the Laplacian of all triangles. A blank marks it as wanted for each sample.
        blank = torch.sparse_coo_tensor(size=(K.shape[2],) * 2, device=K.device, check_invariants=True)
        self.item = Data(
            incidence_1=K.boundary(1, oriented=False),
            incidence_2=K.boundary(2, oriented=False),
            hodge_laplacian_0=K.hodge_laplacian(0, oriented=False),
            down_laplacian_1=K.down_laplacian(1, oriented=False),
            up_laplacian_1=K.up_laplacian(1, oriented=False),
            down_laplacian_2=blank,
            up_laplacian_2=blank,
        )
        from_topobench(self.item)  # Reading it is no part of a step.

    def forward(self, xs: Sequence[Tensor], S: SimplicialComplex) -> Any:
        small = to_topobench(S, self.item)
        xs = xs[0], xs[1], xs[2] * S.sampling_factor(2).sqrt()[:, None]  # As `to_topobench` scales a stored x_2.
        names = "hodge_laplacian_0", "down_laplacian_1", "up_laplacian_1", "down_laplacian_2", "up_laplacian_2"
        with S.device:
            return self.model(xs, [small[name] for name in names], (small.incidence_1, small.incidence_2))


def _backbone(variant: str, K: SimplicialComplex) -> torch.nn.Module:
    if variant == UNCHANGED:
        return _Unchanged(K)
    return from_topomodelx(default_sccnn(), oriented=False, normalize="degree" if variant == NORMALISED else False)


class _Pipeline(torch.nn.Module):
    """Encodes features on nodes or on edges, and predicts there. Other dimensions start from means of those."""

    def __init__(self, backbone: torch.nn.Module, dim: int, in_channels: int, out_channels: int) -> None:
        super().__init__()
        self.dim = dim
        self.encoder = mlp(in_channels, CHANNELS, CHANNELS, 0.0)
        self.backbone = backbone
        width = CHANNELS * (2 if dim else 4)
        self.readout = torch.nn.Sequential(torch.nn.LayerNorm(width), mlp(width, CHANNELS, out_channels, 0.0))

    def forward(self, x: Tensor, S: SimplicialComplex) -> Tensor:
        encoded = self.encoder(x)
        if self.dim == 1:
            ys = self.backbone([_mean_downwards(encoded, S, 1), encoded, _mean_upwards(encoded, S, 1)], S)
            return self.readout(torch.cat([encoded, ys[1]], 1))
        edges = _mean_upwards(encoded, S, 0)
        ys = self.backbone([encoded, edges, _mean_upwards(edges, S, 1)], S)
        from_above = _mean_downwards(torch.cat([ys[1], _mean_downwards(ys[2], S, 2)], 1), S, 1)
        return self.readout(torch.cat([encoded, ys[0], from_above], 1))


def _train(
    model: torch.nn.Module,
    steps: int,
    loss: Callable[[], Tensor],
    scores: Callable[[], list[float]],
    device: torch.device,
) -> Run:
    """The peak of training is read before the first test, and includes building and scoring the complex."""
    step = optimise(model, RATE, steps)
    clock = series.clock_of(device)
    times, curve, peaks = [], [], []
    for number in range(1, steps + 1):
        start = clock()
        step(loss())
        times.append(clock() - start)
        if number % (steps // TESTS) == 0:
            peaks.append(peak(device))
            curve.append(torch.no_grad()(scores)())
    return {"curve": curve, "epoch_seconds": statistics.median(times), "training_peak": peaks[0], "peak": peak(device)}


def on_tolokers(variant: str, split: int, device: torch.device) -> Run:
    if variant == GCN:
        return series.run("tolokers", GRAPH_NETWORK, split, device)
    K, x, y, train, *held_out = (part.to(device) for part in torchsc.datasets.load_node_task(data("tolokers")))
    x = with_degrees((x - x.mean(0)) / x.std(0), K, TASKS["tolokers"].octaves)  # The inputs of that GCN.
    torch.manual_seed(split)
    model = _Pipeline(_backbone(variant, K), 0, x.shape[1], 2).to(device)
    sparsifier = SparsifyLayer(seed=split)

    def loss() -> Tensor:
        return torch.nn.functional.cross_entropy(model(x, sparsifier(K))[train[split]], y[train[split]])

    def scores() -> list[float]:
        logits = model(x, K)
        return [roc_auc(logits[masks[split]], y[masks[split]]) for masks in held_out]

    return _train(model, STEPS["tolokers"], loss, scores, device)


def on_email(variant: str, split: int, device: torch.device) -> Run:
    """The task and the split are those of `Counts`. The unchanged model cannot hold all triangles, even to test."""
    K, counts = (part.to(device) for part in torchsc.datasets.load_counts(data("email-Eu"), 25))
    hidden = impute_counts.hide(counts, split)
    validating = (torch.rand(len(counts), generator=rng(split + 500)) < 0.5).to(device)
    values = counts.log() - counts[~hidden].log().mean()
    torch.manual_seed(split)
    model = _Pipeline(_backbone(variant, K), 1, 2, 1).to(device)
    sparsifier, masks = SparsifyLayer(oversample=EMAIL_OVERSAMPLE, seed=split), rng(split + 1000)

    def errors(shown: Tensor, S: SimplicialComplex) -> Tensor:
        return (model(torch.stack([values * shown, shown.float()], 1), S)[:, 0] - values).abs()

    def loss() -> Tensor:
        masked = ~hidden & (torch.rand(len(values), generator=masks) < impute_counts.MASKED_SHARE).to(device)
        return errors(~hidden & ~masked, sparsifier(K))[masked].mean()

    def scores() -> list[float]:
        own = errors(~hidden, sparsifier.draw(K, 0) if variant == UNCHANGED else K)
        return [own[hidden & validating].mean().item(), own[hidden & ~validating].mean().item()]

    return _train(model, STEPS["email-Eu"], loss, scores, device)


def jobs(device: torch.device) -> Jobs:
    runs = {"tolokers": on_tolokers, "email-Eu": on_email}
    return {
        f"topobench/{name}/{variant}/{split}/{device.type}": partial(runs[name], variant, split, device)
        for (name, variant), splits in SPLITS.items()
        for split in range(splits)
    }


def _row(name: str, variant: str, runs: list[Run]) -> Row:
    own = Series(TASKS[name], runs)
    task, with_test = f"{name}, {own.task.measure}", max(run["peak"] for run in runs)
    if variant == GCN:
        return [task, variant, own.cell(), "", "", f"{with_test / 1e9:.1f} GB"]
    training = max(run["training_peak"] for run in runs)
    if name == "tolokers":
        report_target(f"{variant}: trains on tolokers in 5 GB, tests in 10", training <= 5e9 and with_test <= 1e10)
    return [
        task,
        variant,
        own.cell(),
        duration(own.epoch_seconds),
        f"{training / 1e9:.1f} GB",
        f"{with_test / 1e9:.1f} GB",
    ]


def table(runs: list[Run]) -> Table:
    """`runs` are in the order of `jobs`."""
    remaining = iter(runs)
    rows = [_row(*cell, [next(remaining) for _ in range(splits)]) for cell, splits in SPLITS.items()]
    return ["task", "model", "score", "a step", "peak, training", "peak, with the test"], rows
