"""Net flows on road networks: the learned solve against fixed ones and an `SCNN`."""

import itertools
import time
from functools import partial

import numpy as np
import torch
from torch import Tensor

import torchsc
from benchmarks.data import data
from benchmarks.data.providing import CITIES
from benchmarks.harness import Row, duration, report_target, rng
from benchmarks.quality.tasks.store import Jobs, Run
from examples import road_flows
from examples.road_flows import Roads, relative_error

TARGETS = {0.2: 0.63, 0.5: 0.35}
"""By the share of known edges."""
SEEDS, FOLDS = 5, 5
PUBLISHED_SHIFT = 0.1**2
SCNN_SETTINGS = {"steps": 200, "rate": 0.01, "decay": 0.3}
HAND_SETTINGS = list(itertools.product((10.0, 1e3, 1e5), (1e-3, 1e-2, 0.1), (1, 5, 25), (False, True)))
"""A zone's weight, a one-way road's shift, how many times that a two-way road has, and if priors follow capacity."""


class _SCNN(torch.nn.Module):
    """It reads the known flows, and the one-way streets with their attributes: all that is oriented."""

    def __init__(self, roads: Roads) -> None:
        super().__init__()
        self.K = roads.K
        self.oriented = roads.one_way[:, None] * torch.nn.functional.pad(roads.edge_x, (0, 1), value=1)
        self.model = torchsc.nn.SCNN(1 + self.oriented.shape[1], 32, 1, 4, normalize="degree")

    def forward(self, flow: Tensor, known: Tensor) -> Tensor:
        return self.model(torch.cat([flow[:, None], self.oriented], 1), self.K)[:, 0]


def _by_hand(roads: Roads, known: Tensor) -> Tensor:
    """Zones are exempt, one-way roads have a prior, and the settings are cross-validated on the known edges."""

    def solved(known: Tensor, zones: float, shift: float, two_way: float, by_capacity: bool) -> Tensor:
        basis = roads.one_way * (roads.edge_x[:, 0].exp().sqrt() if by_capacity else 1)
        prior = basis * (basis @ (roads.flow * known)) / (basis @ (basis * known)).clamp_min(1e-9)
        K = roads.K.with_weights(0, torch.where(roads.is_zone, zones, 1))
        shifts = shift * torch.where(roads.one_way == 0, two_way, 1)
        return torchsc.interpolate(roads.flow, known, K, 1, "down", shift=shifts, prior=prior)

    fold = torch.randint(FOLDS, known.shape)

    def error(settings: tuple[float, float, float, bool]) -> Tensor:
        misses = ((solved(known & (fold != k), *settings) - roads.flow)[known & (fold == k)] for k in range(FOLDS))
        return torch.cat(list(misses)).norm()

    return solved(known, *min(HAND_SETTINGS, key=error))


LEARNED = "the learned solve"
METHODS = {
    "`SCNN`": lambda roads, known: road_flows.fit(_SCNN(roads), roads.flow, known, **SCNN_SETTINGS),
    "the fixed solve of Jia et al.": lambda roads, known: torchsc.interpolate(
        roads.flow, known, roads.K, 1, "down", shift=PUBLISHED_SHIFT
    ),
    "a solve that is set by hand": _by_hand,
    LEARNED: lambda roads, known: road_flows.fit(road_flows.LearnedSolve(roads), roads.flow, known),
}


def run(method: str, share: float, seeds: range) -> Run:
    errors, start = [], time.process_time()
    for city, seed in itertools.product(CITIES, seeds):
        roads = road_flows.load(str(data(f"{city} roads")))
        known = torch.rand(len(roads.flow), generator=rng(seed)) < share
        torch.manual_seed(seed + 1000)
        errors.append(relative_error(METHODS[method](roads, known), roads.flow, ~known))
    return {"errors": errors, "seconds": (time.process_time() - start) / len(errors)}


def jobs(device: torch.device) -> Jobs:
    """These run on the CPU."""
    cells = itertools.product(METHODS, TARGETS)
    return {f"roads/{method}/{share}": partial(run, method, share, range(SEEDS)) for method, share in cells}


def table(runs: list[Run]) -> tuple[Row, list[Row]]:
    """`runs` are in the order of `jobs`."""
    rows = []
    for number, method in enumerate(METHODS):
        own = runs[len(TARGETS) * number :][: len(TARGETS)]
        by_seed = [np.reshape(each["errors"], (len(CITIES), SEEDS)).mean(0) for each in own]
        for (share, target), errors in zip(TARGETS.items(), by_seed, strict=True) if method == LEARNED else ():
            report_target(f"at most {target} with {share} known: {errors.mean():.3f}", errors.mean() <= target)
        cells = [f"{errors.mean():.3f} ± {errors.std(ddof=1):.3f}" for errors in by_seed]
        rows.append([method, *cells, duration(float(f"{own[0]['seconds']:.2g}"))])
    return ["relative error", "a fifth known", "half known", "time for a city"], rows
