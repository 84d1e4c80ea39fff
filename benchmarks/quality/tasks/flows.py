"""Directed flows and counts on hidden edges: `DirectedEdgePredictor`, what its triangles give, and the baselines."""

import time
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

import torchsc
from benchmarks.data import data
from benchmarks.harness import Row, duration, report_target, rng
from benchmarks.quality.tasks import trees, variants
from benchmarks.quality.tasks.settings import TASKS
from benchmarks.quality.tasks.store import Jobs, Run
from examples import fill_flows, impute_counts
from examples.fill_flows import rms

OURS, NO_PRODUCT, REDRAWS, FACTORISATION, TREES, SCNN = METHODS = (
    "`DirectedEdgePredictor`",
    "the same, without the product",
    "the same, on redraws",
    "factorisation",
    "boosted trees on a factorisation",
    "`SCNN`",
)
TABLES = {"trade": "trade", "flights": "flights", "Barcelona": "Barcelona trips", "Chicago": "Chicago trips"}
"""The data set of each column."""
COUNTS: dict[str, dict[str, Any]] = {
    "email-Eu": {"batch_edges": 4000, "masked_share": 0.15},
    "congress-bills": {"batch_edges": 8000, "masked_share": 0.12},
}
COUNT_TARGETS = {"email-Eu": 0.56, "congress-bills": 0.41}
SEEDS = 3
WHOLE_STEPS = 300
"""A step on redraws takes every edge, so these take longer than all the steps on node batches."""


class _OnNetFlow(torch.nn.Module):
    """An `SCNN` takes one oriented value for each edge, and no mask."""

    def __init__(self) -> None:
        super().__init__()
        self.model = torchsc.nn.SCNN(1, fill_flows.CHANNELS, 1, normalize="degree")

    def forward(self, _: None, K: torchsc.SimplicialComplex, edge_x: Tensor) -> Tensor:
        y = self.model(edge_x[0, :, :1], K)
        return torch.stack([y, -y])


def _task(name: str, seed: int) -> tuple[torchsc.SimplicialComplex, Tensor, Tensor, Tensor]:
    """The complex, its values, the hidden edges, and those of them that validate. Counts are split as in `Counts`."""
    if name in COUNTS:
        K, counts = torchsc.datasets.load_counts(data(name), 25 if name == "email-Eu" else None, implicit=True)
        hidden = impute_counts.hide(counts, seed)
        return (
            K,
            counts.log().expand(2, -1),
            hidden,
            hidden & (torch.rand(len(counts), generator=rng(seed + 500)) < 0.5),
        )
    K, flows = torchsc.load(data(TABLES[name]), directed=True, implicit=True)
    lots = torch.rand(K.shape[1], generator=rng(seed + 77))
    return K, flows[..., 0].log1p(), lots < 0.5, lots < 0.25


def _by_trees(name: str, task: trees.Task, seed: int) -> tuple[Tensor, float]:
    """Return the trees' prediction and its time. They build on the best factorisation that we have for the task."""
    K, values = task.K, task.values
    if name in TABLES:
        settings = fill_flows.best_settings(K, values, task.known, task.validating)
        return trees.predict(task, lambda known: fill_flows.factorise(K, values, known, *settings))

    def factorise(known: Tensor) -> Tensor:
        *_, last = TASKS[name].of(variants.FACTORISATION).factorise(K, values[0], ~known[0], seed)
        return last().expand(2, -1)

    predicted, seconds = trees.predict(task, factorise)
    return predicted.mean(0).expand(2, -1), seconds


def run(name: str, method: str, seed: int, device: torch.device) -> Run:
    K, values, hidden, validating = (part.to(device) for part in _task(name, seed))
    known = ~hidden.expand(2, -1)
    loss = (lambda errors: errors.abs().mean()) if name in COUNTS else rms
    torch.manual_seed(seed)
    if method == TREES:
        task = trees.Task(K.cpu(), values.cpu(), known.cpu(), validating.cpu().expand(2, -1), name in COUNTS)
        predicted, seconds = _by_trees(name, task, seed)
        predicted, start = predicted.to(device), time.process_time() - seconds
    elif method == FACTORISATION:
        settings = fill_flows.best_settings(K, values, known, validating.expand(2, -1))
        start = time.process_time()
        predicted = fill_flows.factorise(K, values, known, *settings)
    else:
        sparsifier = torchsc.SparsifyLayer(oversample=8) if method == REDRAWS else None
        options = {"edge_channels": 2, "sparsifier": sparsifier, "triangle_messages": method != NO_PRODUCT}
        model = (
            _OnNetFlow() if method == SCNN else torchsc.nn.DirectedEdgePredictor(0, fill_flows.CHANNELS, 1, **options)
        )
        schedule = COUNTS.get(name, {}) | ({"batch_edges": None, "steps": WHOLE_STEPS} if sparsifier else {})
        given = ((values - values.flip(0)) / 2 if method == SCNN else values) * known
        start = time.process_time()
        predicted = fill_flows.fit(model.to(device), K, given, known, loss=loss, **schedule)(given, known)
    errors = (predicted - values)[:, hidden & ~validating]
    scores = {
        "error": loss(errors),
        "net": rms(errors[0] - errors[1]),
        "validation": loss((predicted - values)[:, validating]),
    }
    return {key: score.item() for key, score in scores.items()} | {"seconds": time.process_time() - start}


def _methods(name: str) -> list[str]:
    redraws = [REDRAWS] if name in ("trade", "email-Eu") else []
    return [OURS, TREES, NO_PRODUCT, *redraws, *([FACTORISATION, SCNN] if name in TABLES else [])]


CELLS = [(name, method) for name in (*TABLES, *COUNTS) for method in _methods(name)]


def jobs(device: torch.device) -> Jobs:
    return {
        f"flows/{name}/{method}/{seed}/{device.type}": partial(run, name, method, seed, device)
        for name, method in CELLS
        for seed in range(SEEDS)
    }


def table(runs: list[Run]) -> tuple[Row, list[Row]]:
    """`runs` are in the order of `jobs`."""
    series = {cell: runs[SEEDS * number :][:SEEDS] for number, cell in enumerate(CELLS)}

    def values(name: str, method: str, key: str) -> np.ndarray:
        return np.array([each[key] for each in series[name, method]])

    def cell(name: str, method: str, key: str) -> str:
        if (name, method) not in series or (key == "net" and name in COUNTS):
            return ""
        seconds = duration(float(f"{np.median(values(name, method, 'seconds')):.2g}"))
        return f"{values(name, method, key).mean():.3f} ± {values(name, method, key).std(ddof=1):.3f} ({seconds})"

    for name in TABLES:
        ratio = values(name, OURS, "error").mean() / values(name, FACTORISATION, "error").mean()
        report_target(f"{name}: 5% below the factorisation: {1 - ratio:.1%}", ratio <= 0.95)
    for name, target in COUNT_TARGETS.items():
        report_target(f"{name}: at most {target}", values(name, OURS, "error").mean() <= target)
    shown = [(method, method, "error") for method in METHODS if method != SCNN]
    shown += [(f"net flow: {method}", method, "net") for method in (OURS, SCNN)]
    rows = [[title, *(cell(name, method, key) for name in (*TABLES, *COUNTS))] for title, method, key in shown]
    return ["error (time)", *TABLES, *COUNTS], rows
