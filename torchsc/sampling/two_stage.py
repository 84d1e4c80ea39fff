"""The paper's method on an implicit complex: draw a larger sample edge by edge, score that, and thin it."""

import dataclasses
import warnings
from collections.abc import Callable

import torch

from torchsc.linalg.caching import lasting
from torchsc.linalg.peers import Peers
from torchsc.linalg.random import draw_seed, stream
from torchsc.resistance import KIDResistance
from torchsc.sampling.budget import Budget
from torchsc.sampling.by_edges import EdgeSampler, expected_sizes
from torchsc.sampling.plans import Estimator, make_sampler, score
from torchsc.topology import SimplicialComplex
from torchsc.topology.access import level_of, take_sample, values_of, weighted_incidence, with_top
from torchsc.topology.storage.rule import TriangleRule
from torchsc.topology.storage.values import Values
from torchsc.topology.storage.weights import needs_list

SURPLUS = 6.0
"""The first sample is this many times the budget, so that it adds about a sixth to the variance."""
MAX_FIRST_SAMPLE = 40_000_000
"""Scoring and thinning take about 100 bytes a triangle, so this keeps them within a few GB."""
LEAST_SURPLUS = 1.5
"""With less room than this, the scores could change next to nothing."""
MOMENTS, PROBES = 32, 16
"""The default estimator's sizes. Fixed sizes spare it the solve that a sample's uneven weights would call for.
A bottleneck is a few triangles with a small eigenvalue, which an adaptive degree has no reason to resolve."""

ImplicitSampler = Callable[[SimplicialComplex, torch.Generator], SimplicialComplex]


def implicit_sampler(
    rule: TriangleRule, method: str, budget: Budget, estimator: Estimator | None, *, rescore: bool
) -> ImplicitSampler:
    """One stage, or with `rescore` two. Each draw makes a new first sample, or their mean would be biased."""
    if method == "k-neighbours":
        raise needs_list("method='k-neighbours'")
    target, sizes = expected_sizes(rule, budget), rule.segments.sizes
    if method == "uniform" or not rescore or (target >= sizes).all():
        return lasting()(EdgeSampler(rule, target, uniform=method == "uniform"))
    surplus = min(SURPLUS, MAX_FIRST_SAMPLE / float(target.sum()))
    if surplus < LEAST_SURPLUS:
        warnings.warn(
            f"A sample of {float(target.sum()):.2g} triangles is too large to score, so it was drawn edge by edge "
            "alone. It is unbiased, but may miss a bottleneck.",
            RuntimeWarning,
            stacklevel=2,
        )
        return lasting()(EdgeSampler(rule, target))
    first_stage = EdgeSampler(rule, torch.minimum(surplus * target, sizes.to(target.dtype)))
    estimator = estimator or KIDResistance(num_moments=MOMENTS, num_probes=PROBES)

    @lasting()
    def draw(K: SimplicialComplex, generator: torch.Generator) -> SimplicialComplex:
        larger, seed = first_stage(K, generator), draw_seed(generator)
        sampler = make_sampler(
            weighted_incidence(larger, 2),
            method,
            budget,
            lambda: score(larger, 2, estimator, seed),
            Peers(),
            population=sizes,
        )
        thinned = take_sample(larger, 2, *sampler(stream(seed, "draw")))
        first, second = values_of(larger, 2).origin, values_of(thinned, 2).origin
        assert first is not None and second is not None
        origin = dataclasses.replace(first, index=first.index[: len(second.index)], scale=second.scale)
        return with_top(K, 2, level_of(thinned, 2).faces, Values(thinned.weights(2), origin))

    return draw
