"""Quality against the edges kept. One fixed sample serves for training and for the test."""

import itertools
import time
from functools import partial

import numpy as np
import scipy.sparse
import torch
import torch_geometric.nn as pyg
from torch_geometric.data import Data
from torch_geometric.transforms import GCNNorm, ToSparseTensor, ToUndirected

import torchsc
from benchmarks.data import data
from benchmarks.harness import Row, duration, report_target, rng
from benchmarks.quality.tasks.protocols import accuracy, roc_auc
from benchmarks.quality.tasks.store import Jobs, Run
from torchsc import SimplicialComplex

UNIFORM, DEGREES, RESISTANCE = SAMPLERS = "uniform", "by 1/d_u + 1/d_v", "by resistance"
EPOCHS, TEST_EVERY, HIDDEN, RATE = 200, 10, 32, 0.02
LABELLED, SPREADINGS, ALPHAS = 0.1, 20, (0.1, 0.3, 0.5, 0.7, 0.9)
"""As many nodes again are for validation, which picks alpha in each run."""


def sample(K: SimplicialComplex, sampler: str, budget: float | None, seed: int) -> Data:
    """About `budget` undirected edges for each node, or all. Degrees get the same balanced draw as resistance."""
    count = K.shape[1] if budget is None else round(budget * K.shape[0])
    if sampler != RESISTANCE:
        scores = K.degrees(0).reciprocal()[K.simplices(1)].sum(1)
        method = "uniform" if sampler == UNIFORM else "balanced"
        K = torchsc.sparsify(K, 1, method=method, num_samples=count, scores=scores, generator=rng(seed))
    graph = ToUndirected()(Data(edge_index=K.simplices(1).T, edge_weight=K.weights(1), num_nodes=K.shape[0]))
    return torchsc.transforms.SparsifyEdges(num_samples=count, seed=seed)(graph) if sampler == RESISTANCE else graph


def _result(curve: list[list[float]], seconds: float) -> Run:
    """The test score at the best validation score."""
    return {"score": max(curve, key=lambda scores: scores[0])[1], "seconds": seconds}


def gcn(sampler: str, budget: float | None, split: int, device: torch.device) -> Run:
    task = torchsc.datasets.load_node_task(data("tolokers"), implicit=True)
    adjacency = ToSparseTensor()(GCNNorm()(sample(task.complex.skeleton(1), sampler, budget, split))).adj_t.to(device)
    x, y, train, *held_out = (part.to(device) for part in task[1:])
    x = (x - x.mean(0)) / x.std(0)
    torch.manual_seed(split)
    model = pyg.GCN(x.shape[1], HIDDEN, 2, 2, jk="cat", normalize=False).to(device)
    optimizer = torch.optim.Adam(model.parameters(), RATE)
    curve, seconds = [], 0.0
    for epoch in range(1, EPOCHS + 1):
        start = time.process_time()
        optimizer.zero_grad()
        logits = model(x, adjacency)
        torch.nn.functional.cross_entropy(logits[train[split]], y[train[split]]).backward()
        optimizer.step()
        seconds += time.process_time() - start
        if epoch % TEST_EVERY == 0:
            curve.append([roc_auc(logits.detach()[masks[split]], y[masks[split]]) for masks in held_out])
    return _result(curve, seconds / EPOCHS)


def label_spreading(sampler: str, budget: float | None, split: int, device: torch.device) -> Run:
    folder = data("walmart-trips")
    K = torchsc.load(folder / "hyperedges-walmart-trips.txt", 1)
    labels = torch.from_numpy(np.loadtxt(folder / "node-labels-walmart-trips.txt", dtype=np.int64))
    y = (labels[torch.tensor(list(K.node_labels)) - 1] - 1).to(device)
    adjacency = ToSparseTensor()(GCNNorm(add_self_loops=False)(sample(K, sampler, budget, split))).adj_t.to(device)
    part = (torch.rand(len(y), generator=rng(split)) / LABELLED).long().clamp_max(2).to(device)
    curve, start = [], time.process_time()
    for alpha in ALPHAS:
        # Given weights, PyG leaves the matrix as it is normalised.
        spread = pyg.LabelPropagation(SPREADINGS, alpha)(y, adjacency, part == 0, edge_weight=adjacency.values())
        curve.append([accuracy(spread[part == number], y[part == number]) for number in (1, 2)])
    return _result(curve, (time.process_time() - start) / SPREADINGS / len(ALPHAS))


def joined_pairs(name: str, sampler: str, budget: float | None, split: int, device: torch.device) -> Run:
    """The percentage of the pairs with a path between them that still have one."""
    K = torchsc.load(data(name), 1)

    def pairs(ends: torch.Tensor) -> int:
        matrix = scipy.sparse.coo_array((np.ones(ends.shape[1]), ends.numpy()), (K.shape[0],) * 2)
        sizes = np.bincount(scipy.sparse.csgraph.connected_components(matrix, directed=False)[1])
        return int(sizes @ (sizes - 1))

    return {"score": 100 * pairs(sample(K, sampler, budget, split).edge_index) / pairs(K.simplices(1).T)}


# Each task's measure, budgets and number of splits.
TASKS = {
    "plain GCN on tolokers, ROC AUC": (gcn, (2, 4, 8, 16, None), 3),
    "label spreading on walmart-trips, accuracy": (label_spreading, (2, 4, 8, 16, None), 3),
    "NS, percentage of pairs still connected": (partial(joined_pairs, "NS"), (1.25, 1.5), 10),
}


def _samplers(budget: float | None) -> tuple[str, ...]:
    return (UNIFORM,) if budget is None else SAMPLERS


def jobs(device: torch.device) -> Jobs:
    return {
        f"edges/{name}/{budget}/{sampler}/{split}/{device.type}": partial(run, sampler, budget, split, device)
        for name, (run, budgets, splits) in TASKS.items()
        for budget in budgets
        for sampler in _samplers(budget)
        for split in range(splits)
    }


def table(runs: list[Run]) -> tuple[Row, list[Row]]:
    """`runs` are in the order of `jobs`."""
    rows, remaining = [], iter(runs)
    for name, (_, budgets, splits) in TASKS.items():
        for budget in budgets:
            series = [list(itertools.islice(remaining, splits)) for _ in _samplers(budget)]
            scores = np.array([[run["score"] for run in each] for each in series])
            if budget is not None:
                report_target(f"{name}: resistance above uniform at {budget}", scores[-1].mean() > scores[0].mean())
            cells = [f"{each.mean():.1f} ± {each.std(ddof=1):.1f}" for each in scores]
            seconds = [run["seconds"] for run in series[-1] if "seconds" in run]
            rows.append([
                name if budget == budgets[0] else "",
                budget or "all",
                *cells * (len(SAMPLERS) // len(cells)),
                duration(float(np.median(seconds))) if seconds else "",
            ])  # fmt: skip
    return ["task", "edges per node", *SAMPLERS, "an epoch"], rows
