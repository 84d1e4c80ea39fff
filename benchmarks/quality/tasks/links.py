"""Link prediction on eight graphs, by the protocol of Dong, Guo and Chawla (2024). The settings serve all graphs."""

import contextlib
import itertools
import statistics
import time
from functools import partial

import torch
from torch import Tensor
from torch_geometric import seed_everything
from torch_geometric.data import Data
from torch_geometric.transforms import RandomLinkSplit, ToUndirected

import torchsc
from benchmarks.data import data
from benchmarks.data.providing import LINK_GRAPHS
from benchmarks.harness import Row, report_target
from benchmarks.quality.tasks import local_counts
from benchmarks.quality.tasks.store import Jobs, Run
from examples import predict_links

OURS, RICHER, LOCAL, COMMON = VARIANTS = (
    "`LinkPredictor`",
    "richer local counts in place of resistance",
    "`resistance=False`",
    "common neighbours",
)
SPLITS, HIDDEN, STEPS, HITS = 10, 64, 600, 50
PUBLISHED = {
    COMMON: (80.52, 74.00, 37.22, 72.60, 47.67, 11.57, 9.38, 51.74),
    "SEAL": (90.47, 86.59, 44.47, 83.92, 64.80, 31.46, 61.00, 83.42),
    "MPLP": (92.12, 90.02, 52.55, 85.36, 74.28, 32.66, 64.68, 86.11),
}
PUBLISHED_SPREAD = (4.07, 1.98, 3.52, 3.85, 10.87, 0.55, 1.05, 2.70)
"""The standard deviations of common neighbours."""


def hits(scores: Tensor, labels: Tensor) -> float:
    """The percentage of edges that score strictly above the 50th best absent pair."""
    return 100 * (scores[labels == 1] > scores[labels == 0].topk(HITS).values[-1]).float().mean().item()


def run(name: str, variant: str, split: int, device: torch.device) -> Run:
    start = time.process_time()
    graph = torchsc.load(data(name), 1)
    edges = torch.tensor(list(graph.node_labels))[graph.simplices(1).T]
    seed_everything(split)
    whole = ToUndirected()(Data(edge_index=edges, num_nodes=int(edges.max()) + 1))
    train, *held_out = RandomLinkSplit(0.1, 0.2, is_undirected=True, add_negative_train_samples=False)(whole)
    K = torchsc.interop.from_pyg(train, max_dim=1).to(device)  # The test sees the training edges only, too.
    if variant == COMMON:
        adjacency = K.adjacency(0).to_dense()
        scores = [adjacency[part.edge_label_index].prod(0).sum(1) for part in held_out]
    else:
        with local_counts.richer_inputs() if variant == RICHER else contextlib.nullcontext():
            model = torchsc.nn.LinkPredictor(0, HIDDEN, resistance=variant == OURS).to(device)
            for _ in predict_links.fit(model, K, STEPS):
                pass
            scores = [model.eval()(None, K, part.edge_label_index) for part in held_out]
    validation, test = (hits(each.cpu(), part.edge_label) for each, part in zip(scores, held_out, strict=True))
    return {"validation": validation, "test": test, "seconds": time.process_time() - start}


def jobs(device: torch.device) -> Jobs:
    return {
        f"links/{name}/{variant}/{split}/{device.type}": partial(run, name, variant, split, device)
        for variant, split, name in itertools.product(VARIANTS, range(SPLITS), LINK_GRAPHS)
    }


def table(runs: list[Run]) -> tuple[Row, list[Row]]:
    """`runs` are in the order of `jobs`."""
    scores = torch.tensor([run["test"] for run in runs]).view(len(VARIANTS), SPLITS, len(LINK_GRAPHS))
    ours, _, local, common = scores.mean(1)
    ahead = int((ours > torch.tensor(PUBLISHED["MPLP"])).sum())
    minutes = sum(run["seconds"] for run in runs[: SPLITS * len(LINK_GRAPHS)]) / 2 / 60
    offsets = (common - torch.tensor(PUBLISHED[COMMON])).abs() / torch.tensor(PUBLISHED_SPREAD)
    report_target(f"links: a mean of 75: {ours.mean():.2f}", bool(ours.mean() >= 75))
    report_target(f"links: ahead of MPLP on six: {ahead}", ahead >= 6)
    report_target(f"links: 4 points from resistance: {(ours - local).mean():.2f}", bool((ours - local).mean() >= 4))
    report_target(f"links: common neighbours within the published spread: {offsets}", bool(offsets.max() <= 1))
    report_target(f"links: eighty runs in 30 minutes on two cores: {minutes:.1f}", minutes <= 30)
    rows: list[Row] = [
        [variant, *(f"{m:.1f} ± {s:.1f}" for m, s in zip(means, spread, strict=True)), f"{means.mean():.1f}"]
        for variant, means, spread in zip(VARIANTS, scores.mean(1), scores.std(1), strict=True)
    ]
    for name, means in PUBLISHED.items():
        rows.append([f"{name}, published", *(f"{mean:.1f}" for mean in (*means, statistics.mean(means)))])
    return ["Hits@50", *LINK_GRAPHS, "mean"], rows
