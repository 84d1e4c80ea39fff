"""The search for a small sample whose measured spectral error is within eps."""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import torch
from torch import Tensor

from torchsc.linalg.peers import Peers
from torchsc.linalg.random import stream
from torchsc.linalg.weighted import WeightedIncidence
from torchsc.sampling.budget import Budget
from torchsc.sampling.by_edges import expected_sizes
from torchsc.sampling.error import ACCURACY, UpLaplacian, relative_error
from torchsc.sampling.plans import Estimator, make_sampler
from torchsc.sampling.two_stage import MAX_FIRST_SAMPLE, implicit_sampler
from torchsc.topology import Batch, SimplicialComplex
from torchsc.topology.access import AnyComplex, record_error, rule_of, take_sample, weighted_incidence

CLOSE_ENOUGH = 1.07
"""The search ends when a sufficient size is within this factor of an insufficient one: the noise of a draw."""
APART = 1.02
"""A trial nearer than this to either of those would tell nothing new."""

Draw = TypeVar("Draw")


def _least_sufficient(
    draw: Callable[[float], tuple[Draw, float]], rank: float, size: float, eps: float
) -> tuple[Draw, float] | None:
    """Bisect on the expected size, below `size`. `draw` gives a sample and its error."""
    best = None
    low, high = min(rank, size / 64), size
    trial = 2 * rank / eps**2
    while high > CLOSE_ENOUGH * low and high - low > 1:
        if not APART * low < trial < high / APART:
            trial = math.sqrt(low * high)
        sample, error = draw(trial)
        if error <= _allowed(eps):
            best, high = (sample, error), trial
            trial /= 2
        else:
            low = trial
            trial *= 2
    return best


def _allowed(eps: float) -> float:
    """The measurement can be low by its accuracy, and the true error must be within eps."""
    return eps / (1 + ACCURACY)


def _search_listed(
    K: Any, dim: int, method: str, eps: float, scores: Tensor, seed: int
) -> tuple[Tensor, Tensor, float]:
    """The rows, their factors and the error. All draws share their random numbers."""
    matrix = weighted_incidence(K, dim)
    matrix = matrix.with_weights(matrix.weights.detach()).in_float64()
    home, scores, size = scores.device, scores.to(matrix.weights.device), matrix.cells.total
    parent = UpLaplacian.of_matrix(matrix)

    def draw(trial: float) -> tuple[tuple[Tensor, Tensor], float]:
        index, factor = make_sampler(matrix, method, Budget("ratio", trial / size), lambda: scores, Peers())(
            stream(seed)
        )
        incidence, weights = matrix.incidence.select(index), matrix.weights[index] * factor
        sample = WeightedIncidence(incidence, weights, matrix.faces, matrix.cells.subset(index))
        return (index, factor), relative_error(parent, UpLaplacian.of_matrix(sample), give_up_above=_allowed(eps))

    everything = (torch.arange(size, device=scores.device), torch.ones_like(scores)), 0.0
    (index, factor), error = _least_sufficient(draw, float(scores.sum()), float(size), eps) or everything
    return index.to(home), factor.to(scores.dtype).to(home), error


def measured_sample(K: AnyComplex, dim: int, method: str, eps: float, scores: Tensor, seed: int) -> AnyComplex:
    members = K.to_list() if isinstance(K, Batch) else [K]
    ptr = weighted_incidence(K, dim).cells.ptr.tolist()
    found = [
        _search_listed(part, dim, method, eps, scores[ptr[b] : ptr[b + 1]], seed + b) for b, part in enumerate(members)
    ]
    rows, factors, errors = zip(*found, strict=True)
    index = torch.cat([own + start for own, start in zip(rows, ptr, strict=False)])
    return record_error(take_sample(K, dim, index, torch.cat(factors)), max(errors))


def measured_implicit_sample(
    K: SimplicialComplex, method: str, eps: float, estimator: Estimator | None, seed: int
) -> SimplicialComplex:
    if isinstance(K, Batch):
        samples = [
            measured_implicit_sample(part, method, eps, estimator, seed + b) for b, part in enumerate(K.to_list())
        ]
        return record_error(Batch.from_list(samples), max(sample.measured_error or 0.0 for sample in samples))
    rule, size = rule_of(K, 2), K.num_simplices(2)
    assert rule is not None
    parent = UpLaplacian.of_complex(K, 2)

    def sample_of(ratio: float) -> SimplicialComplex:
        return implicit_sampler(rule, method, Budget("ratio", ratio), estimator, rescore=True)(K, stream(seed))

    def draw(trial: float) -> tuple[SimplicialComplex, float]:
        sample = sample_of(trial / size)
        return sample, relative_error(parent, UpLaplacian.of_complex(sample, 2), give_up_above=_allowed(eps))

    rank = float(expected_sizes(rule, Budget("oversample", 1.0)))
    found = _least_sufficient(draw, rank, float(min(size, MAX_FIRST_SAMPLE / 2)), eps)
    if found is None and size > MAX_FIRST_SAMPLE:
        raise ValueError(f"No sample of up to {MAX_FIRST_SAMPLE // 2:,} triangles is within eps={eps}. Raise eps.")
    return record_error(*(found or (sample_of(1.0), 0.0)))
