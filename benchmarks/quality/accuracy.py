"""The default estimator against the exact scores of triangles."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

import torchsc
from benchmarks import harness
from benchmarks.data import data, exact
from benchmarks.harness import Row, Table, rms, rng
from torchsc import ExactResistance, KIDResistance, SimplicialComplex

SEEDS = 20
UNSEEN = ("USAir", "Celegans", "Router", "flights", "Barcelona trips")
"""Graphs whose triangles are few enough for exact scores. Never tune the estimator on these."""


class Case(NamedTuple):
    name: str
    K: SimplicialComplex
    leverage: Tensor
    weights: Tensor
    weighted_leverage: Tensor


def used_in_development() -> Iterator[Case]:
    for name, max_size in exact.MAX_SIZES.items():
        stored = np.load(data(f"{name}{exact.SUFFIX}"))
        values = (torch.from_numpy(stored[key]) for key in ("leverage", "weights", "weighted_leverage"))
        yield Case(f"{name}, groups up to {max_size}", SimplicialComplex.from_simplices(stored["triangles"]), *values)


def unseen() -> Iterator[Case]:
    for name in UNSEEN:
        K = torchsc.load(data(name), lift="clique", header=True, columns=[0, 1])
        weights, leverage = harness.log_normal(K.shape[2]).double(), ExactResistance().leverage
        scores = leverage(K.to(torch.float64)), weights, leverage(K.with_weights(2, weights))
        yield Case(name.removesuffix(" trips"), K, *scores)


def measure(case: Case, device: torch.device) -> Row:
    K, kid = case.K.to(device), KIDResistance()
    ratios = torch.stack([kid.leverage(K, rng(seed)).cpu() / case.leverage for seed in range(SEEDS)])
    worst = max(rms(ratio, torch.ones(1)) for ratio in ratios)
    factor = ratios.log().abs().max().exp()
    weights = case.weights.float().requires_grad_()
    K = K.with_weights(2, weights)
    weighted = max(rms(kid.leverage(K, rng(seed)), case.weighted_leverage) for seed in range(SEEDS))
    outer = torch.randn(len(weights), generator=rng()).to(device)
    gradients = [
        torch.autograd.grad(estimator.leverage(K, rng()) @ outer, weights, retain_graph=True)[0]
        for estimator in (kid, ExactResistance())
    ]
    cosine = torch.cosine_similarity(*gradients, 0)
    return [f"{worst:.1%}", f"{factor:.2f}", f"{weighted:.1%}", f"{cosine:.3f}"]


def table(device: torch.device) -> Table:
    rows: list[Row] = [
        [case.name, is_used, *measure(case, device)]
        for is_used, cases in (("yes", used_in_development()), ("no", unseen()))
        for case in cases
    ]
    return ["data set", "developed on", "RMS error", "worst factor", "RMS error, weighted", "gradient's cosine"], rows
