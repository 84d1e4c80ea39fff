"""The search for a small sample whose measured spectral error is within eps."""

import dataclasses
import math
from typing import Any

from torch import Tensor

from torchsc.holes.ranks import rank_of
from torchsc.linalg.caching import cacheable
from torchsc.linalg.random import stream
from torchsc.sampling.budget import Budget
from torchsc.sampling.error import ACCURACY, relative_error
from torchsc.sampling.implicit import MAX_FIRST_SAMPLE
from torchsc.sampling.plans import make_sampler
from torchsc.sampling.request import Request
from torchsc.spelling import option
from torchsc.topology import Batch
from torchsc.topology.base import boundary_of, checked_boundary, take_sample, with_top

CLOSE_ENOUGH = 1.07
"""The search ends when a sufficient size is within this factor of an insufficient one: the noise of a draw."""
APART = 1.02
"""The least factor between a trial size and either end of the search. A nearer trial would tell nothing new."""
LEAST_SHARE = 1 / 64
"""The search starts no higher than this share of the simplices, since the bound on the rank may be far too high."""


def _search(K: Any, request: Request, scores: Tensor | None, seed: int) -> Any:
    """Bisect on the expected size of a sample of one complex. All draws share their random numbers."""
    dim = request.dim
    eps = request.budget.value
    parent = boundary_of(K, dim).detach().in_float64()
    size = parent.simplices.total
    allowed = eps / (1 + ACCURACY)  # The measurement can be low by its accuracy, and the true error must be within eps.
    too_many = size > MAX_FIRST_SAMPLE and not parent.is_listed

    def draw(ratio: float) -> Any:
        with cacheable():
            sampler = make_sampler(K, dataclasses.replace(request, budget=Budget("ratio", ratio)), scores)
            drawn = sampler(stream(seed))
        return take_sample(K, dim, *drawn)

    rank_bound = min(int((parent.counts > 0).sum()), size)
    low = int(rank_of(K, dim)) if request.keep_rank else min(rank_bound, LEAST_SHARE * size)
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


def measured_sample(K: Any, request: Request, scores: Tensor | None, seed: int) -> Any:
    """Return the sample, with its `measured_error`. Each complex of a batch has a search of its own."""
    dim = request.dim
    ptr = checked_boundary(K, dim).simplices.ptr.tolist()
    if not isinstance(K, Batch):
        return _search(K, request, scores, seed)
    samples = []
    for number, member in enumerate(K.to_list()):
        of_member = None if scores is None else scores[ptr[number] : ptr[number + 1]]
        samples.append(_search(member, request, of_member, seed + number))
    error = max(sample.measured_error for sample in samples)
    return with_top(K, dim, boundary_of(Batch.from_list(samples), dim), measured_error=error)
