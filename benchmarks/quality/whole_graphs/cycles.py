"""Counting the cycles of 3 to 6 nodes through each node: `TrianglePredictor` beside GIN."""

import itertools
from functools import partial
from typing import Any

import numpy as np
import torch

from benchmarks.data import data
from benchmarks.data.cycles import LONGEST, SHORTEST
from benchmarks.harness import Table, report_target
from benchmarks.quality.tasks.store import Jobs, Run
from benchmarks.quality.whole_graphs.networks import GIN, OnPairs
from benchmarks.quality.whole_graphs.training import Settings, errors, fit
from torchsc import transforms

SECONDS, SEEDS, TARGET = 60, 3, 0.025
TRAINING, VALIDATION = 3000, 500
"""The other graphs are the test."""
LENGTHS = range(SHORTEST, LONGEST + 1)
HOPS = 2

OURS = "`TrianglePredictor`"
METHODS = {
    OURS: (partial(OnPairs, 1, 64, len(LENGTHS), HOPS, pool=None, num_layers=3), Settings(rate=0.03, batch_size=64)),
    "GIN": (partial(GIN, 1, 64, len(LENGTHS), 0, num_layers=8, pool=False), Settings(rate=0.03, batch_size=128)),
}


def load(lifted: bool) -> list[list[Any]]:
    """The graphs for training, validation and test. The counts are in units of their deviation over all nodes."""
    from torch_geometric.data import Batch, Data

    arrays = {name: torch.from_numpy(array) for name, array in np.load(data("cycles")).items()}
    counts = arrays["counts"].float()
    targets = ((counts - counts.mean(0)) / counts.std(0)).split(arrays["sizes"][:, 0].tolist())
    edges = arrays["edges"].T.split(arrays["sizes"][:, 1].tolist(), 1)
    graphs = [
        Data(x=torch.ones(len(y), 1), edge_index=torch.cat([ends, ends.flip(0)], 1), y=y)
        for ends, y in zip(edges, targets, strict=True)
    ]
    if lifted:
        graphs = transforms.LiftToComplex(hops=HOPS)(Batch.from_data_list(graphs)).to_data_list()
    return [graphs[:TRAINING], graphs[TRAINING:][:VALIDATION], graphs[TRAINING + VALIDATION :]]


def run(name: str, seed: int) -> Run:
    make, settings = METHODS[name]
    training, validation, test = load(lifted=name == OURS)
    torch.manual_seed(seed)
    model = make()
    fit(model, training, settings, SECONDS)
    return {"validation": errors(model, validation), "test": errors(model, test)}


def jobs(device: torch.device) -> Jobs:
    """These run on the CPU."""
    return {
        f"cycles/{name}/{seed}": partial(run, name, seed) for name, seed in itertools.product(METHODS, range(SEEDS))
    }


def table(runs: list[Run]) -> Table:
    scores = np.reshape([own["test"] for own in runs], (len(METHODS), SEEDS, len(LENGTHS)))
    worst = scores[0].mean(0).max()
    report_target(f"at most {TARGET} deviations: {worst:.3f}", worst <= TARGET)
    rows = [
        [name, *(f"{each.mean():.3f} ± {each.std(ddof=1):.3f}" for each in own.T)]
        for name, own in zip(METHODS, scores, strict=True)
    ]
    return ["error over deviation", *(f"cycles of {length}" for length in LENGTHS)], rows
