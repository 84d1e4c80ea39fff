"""The search for a small sample whose measured spectral error is within eps."""

import math
from typing import Any

from torch import Tensor

from torchsc.linalg.caching import cacheable
from torchsc.linalg.random import stream
from torchsc.sampling.budget import Budget
from torchsc.sampling.error import ACCURACY, relative_error
from torchsc.sampling.plans import MAX_FIRST_SAMPLE, Estimator, Scores, make_sampler
from torchsc.spelling import option
from torchsc.topology import Batch
from torchsc.topology.base import boundary_of, checked_boundary, take_sample, with_top
from torchsc.topology.spans import rank_of

CLOSE_ENOUGH = 1.07
"""The search ends when a sufficient size is within this factor of an insufficient one: the noise of a draw."""
APART = 1.02
"""A trial nearer than this to either of those would tell nothing new."""


def _search(
    K: Any, dim: int, method: str, eps: float, estimator: Estimator | None, scores: Scores, seed: int, keep_rank: bool
) -> Any:
    """Bisect on the expected size of a sample of one complex. All draws share their random numbers."""
    parent = boundary_of(K, dim).detach().in_float64()
    size = parent.simplices.total
    allowed = eps / (1 + ACCURACY)  # The measurement can be low by its accuracy, and the true error must be within eps.
    too_many = size > MAX_FIRST_SAMPLE and not parent.is_listed

    def draw(ratio: float) -> Any:
        with cacheable():
            drawn = make_sampler(K, dim, method, Budget("ratio", ratio), estimator, scores, keep_rank=keep_rank)(
                stream(seed)
            )
        return take_sample(K, dim, *drawn)

    rank_bound = min(int((parent.counts > 0).sum()), size)
    low = int(rank_of(K, dim)) if keep_rank else min(rank_bound, size / 64)
    high = MAX_FIRST_SAMPLE / 2 if too_many else size
    trial = 2 * rank_bound / eps**2
    best = None
    while high > CLOSE_ENOUGH * low and high - low > 1:
        if not APART * low < trial < high / APART:
            trial = math.sqrt(low * high)
        sample = boundary_of(draw(trial / size), dim)
        error = relative_error(parent, sample.detach().in_float64(), give_up_above=allowed)
        if error <= allowed:
            best = with_top(K, dim, sample, measured_error=error)
            high = trial
            trial /= 2
        else:
            low = trial
            trial *= 2
    if best is None and too_many:
        raise ValueError(
            f"No sample of up to {MAX_FIRST_SAMPLE // 2:,} triangles is within {option('eps', eps)}. Raise eps."
        )
    return with_top(K, dim, boundary_of(draw(1.0), dim), measured_error=0.0) if best is None else best


def measured_sample(
    K: Any, dim: int, method: str, eps: float, estimator: Estimator | None, scores: Scores, seed: int, keep_rank: bool
) -> Any:
    """The sample, with its `measured_error`. Each complex of a batch has a search of its own."""
    ptr = checked_boundary(K, dim).simplices.ptr.tolist()
    if not isinstance(K, Batch):
        return _search(K, dim, method, eps, estimator, scores, seed, keep_rank)
    samples = []
    for b, member in enumerate(K.to_list()):

        def own_scores(rows: slice = slice(ptr[b], ptr[b + 1])) -> Tensor:
            return scores()[rows]

        samples.append(_search(member, dim, method, eps, estimator, own_scores, seed + b, keep_rank))
    error = max(sample.measured_error for sample in samples)
    return with_top(K, dim, boundary_of(Batch.from_list(samples), dim), measured_error=error)
