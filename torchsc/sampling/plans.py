"""From the settings of a draw to its sampler.

Listed simplices are scored and thinned. Implicit triangles have a stage before that: a larger sample is drawn edge by
edge.
"""

import functools
from collections.abc import Callable
from typing import Any, Protocol

import torch
from torch import Tensor

from torchsc import checks
from torchsc.boundary import ListedBoundary, needs_list
from torchsc.linalg.random import Sampler, derive_seed, draw_seed, independent, stream
from torchsc.linalg.segments import Peers
from torchsc.resistance import KIDResistance
from torchsc.sampling.balanced import balanced
from torchsc.sampling.budget import Budget, capped_probabilities
from torchsc.sampling.by_edges import by_edges, rank_bound, uniformly
from torchsc.sampling.multinomial import multinomial
from torchsc.sampling.neighbours import k_neighbours
from torchsc.sampling.spanning import beside_rows, beside_table, in_order, target_beyond
from torchsc.spelling import option
from torchsc.topology.base import Complex, checked_boundary, with_top
from torchsc.topology.building.tables import MAX_SIMPLICES
from torchsc.topology.implicit import triangles_of
from torchsc.topology.spans import rank_of, span_of, spanning_rows
from torchsc.topology.storage.level import as_positive
from torchsc.warning import warn

METHODS = ("balanced", "independent", "multinomial", "uniform", "k-neighbours")
Scores = Callable[[], Tensor]
"""Gives the leverage scores. A sampler calls it only if it needs them."""

SURPLUS = 6.0
"""The first sample is this many times the budget, so that it adds about a sixth to the variance."""
MAX_FIRST_SAMPLE = 40_000_000
"""Scoring and thinning take about 100 bytes a triangle, so this keeps them within a few GB."""
LEAST_SURPLUS = 1.5
"""With less room than this, the scores could change next to nothing."""


class Estimator(Protocol):
    def leverage(self, K: Any, generator: torch.Generator | None = None) -> Tensor: ...


def check_settings(dim: int, method: str, budget: Budget, estimator: Estimator | None, keep_rank: bool = False) -> None:
    checks.integer("dim", dim, 1)
    if checks.option("method", method, METHODS) != "k-neighbours" and budget.kind == "k":
        raise ValueError(f"k is a budget for method='k-neighbours' only, not for {method!r}.")
    if keep_rank and method == "k-neighbours":
        raise ValueError(f"{option('keep_rank', True)} needs an unbiased method, which 'k-neighbours' is not.")
    if estimator is not None and (isinstance(estimator, type) or not hasattr(estimator, "leverage")):
        raise TypeError(
            f"estimator must be an object with a leverage method, such as KIDResistance(), not {estimator!r}."
        )
    if (scored := getattr(estimator, "dim", dim)) != dim:
        raise ValueError(f"The estimator scores dimension {scored}, but dim is {dim}.")


def checked_scores(K: Complex, dim: int, scores: Any) -> Tensor:
    return as_positive("scores", scores, len(K.weights(dim)), checks.noun(dim), K.dtype, K.device).detach().to(K.dtype)


def score(K: Complex, dim: int, estimator: Estimator | None, seed: int) -> Tensor:
    """The estimator's scores if there is one, else the stored ones, else the default estimator's."""
    stored = K.scores(dim) if estimator is None else None
    if stored is not None:
        return stored.to(K.dtype)
    estimator = estimator or KIDResistance(dim)
    generator = stream(seed, "scores")
    if K.device.type in ("cuda", "mps") and not isinstance(estimator, KIDResistance):
        # A user's estimator may draw on the device.
        generator = torch.Generator(K.device).manual_seed(derive_seed(seed, "scores"))
    with torch.no_grad():
        scores = estimator.leverage(K, generator=generator)
    return checked_scores(K, dim, scores)


def thinning_sampler(
    boundary: ListedBoundary,
    method: str,
    budget: Budget,
    scores: Scores,
    peers: Peers,
    population: Tensor | None = None,
) -> Sampler:
    """Probabilities are constants, so a kept weight w / pi has an unbiased gradient in w.

    `population` is what a ratio is a share of, if that is more than the boundary's own simplices.
    """
    boundary = boundary.detach()
    if budget.kind == "k":
        return k_neighbours(boundary, int(budget.value), None)
    scores = functools.cache(scores)
    population = peers.sum(boundary.simplices.sizes) if population is None else population
    target = budget.target(population, lambda: peers.sum(boundary.simplices.precise_sum(scores())))
    return _thinning(boundary, method, budget, scores, peers, target)


def _thinning(
    boundary: ListedBoundary, method: str, budget: Budget, scores: Scores, peers: Peers, target: Tensor
) -> Sampler:
    simplices = boundary.simplices
    sizes = peers.sum(simplices.sizes)
    target = torch.minimum(target, sizes.to(target.dtype))
    if method == "uniform" or (target >= sizes).all():
        dtype = boundary.weights.dtype
        shares = (target / sizes.clamp_min(1)).to(dtype).clamp_min(torch.finfo(dtype).tiny)
        return independent(simplices.expand(shares).expand(boundary.size))
    if method == "k-neighbours":
        return k_neighbours(boundary, None, target)
    if method == "multinomial":
        return multinomial(scores(), simplices, target, target >= sizes, distinct=budget.kind != "num_samples")
    probabilities = capped_probabilities(scores(), simplices, target, peers)
    return balanced(probabilities, boundary) if method == "balanced" else independent(probabilities)


def _thinning_beside(
    boundary: ListedBoundary, method: str, budget: Budget, scores: Scores, kept: Tensor, target: Tensor
) -> Sampler:
    """Keeps some rows, and about `target` of the others."""

    def of_others(others: ListedBoundary, rows: Tensor) -> Sampler:
        return _thinning(others, method, budget, functools.cache(lambda: scores()[rows]), Peers(), target)

    return beside_rows(boundary.detach(), kept, of_others)


def make_sampler(
    K: Any,
    dim: int,
    method: str,
    budget: Budget,
    estimator: Estimator | None,
    scores: Scores,
    *,
    keep_rank: bool,
    quick: bool = False,
) -> Sampler:
    """It does not refer to `K`. With `quick`, implicit triangles are drawn edge by edge alone."""
    if not (own := checked_boundary(K, dim)).is_listed:
        return _of_implicit(K, method, budget, estimator, keep_rank, quick)
    if not keep_rank:
        return thinning_sampler(own.listed(), method, budget, scores, Peers())
    target = target_beyond(budget, own.simplices.sizes, rank_of(K, dim), dim)
    return _thinning_beside(own.listed(), method, budget, scores, spanning_rows(K, dim), target)


def _of_implicit(
    K: Any, method: str, budget: Budget, estimator: Estimator | None, keep_rank: bool, quick: bool
) -> Sampler:
    """`target` and `others` count the triangles that are left to chance."""
    if method == "k-neighbours":
        raise needs_list("method='k-neighbours'")
    boundary = triangles_of(K)
    sizes = others = boundary.simplices.sizes
    kept = None
    if keep_rank:
        kept = boundary.select(in_order(span_of(K, 2).table).to(K.device))
        target, others = target_beyond(budget, sizes, kept.simplices.sizes, 2), sizes - kept.simplices.sizes
    else:
        target = budget.target(sizes, lambda: rank_bound(boundary))
    if (total := float(target.sum())) > MAX_SIMPLICES:
        raise ValueError(
            f"This budget would keep {total:.2g} triangles, over the limit of {MAX_SIMPLICES:,}. Lower it."
        )

    def with_kept(sampler: Sampler) -> Sampler:
        return sampler if kept is None else beside_table(kept, sampler)

    if method == "uniform":
        return with_kept(uniformly(boundary, target / others.clamp_min(1)))
    if quick or (target >= others).all():
        return with_kept(by_edges(boundary, target, kept))
    surplus = min(SURPLUS, MAX_FIRST_SAMPLE / total)
    if surplus < LEAST_SURPLUS:
        message = f"A sample of {total:.2g} triangles is too large to score, so it was drawn edge by edge alone."
        warn(f"{message} It is unbiased, but may miss a bottleneck.", RuntimeWarning)
        return with_kept(by_edges(boundary, target, kept))
    first_stage = with_kept(by_edges(boundary, torch.minimum(surplus * target, others.to(target.dtype)), kept))
    graph = K.skeleton(1)

    def draw(generator: torch.Generator) -> tuple[Tensor, Tensor]:
        # Each draw makes a new first sample, or their mean would be biased.
        table, sampling_factor = first_stage(generator)
        larger = boundary.sample(table, sampling_factor, boundary.degrees())
        seed = draw_seed(generator)
        scores = functools.partial(score, with_top(graph, 2, larger), 2, estimator, seed)
        if kept is None:
            sampler = thinning_sampler(larger, method, budget, scores, Peers(), sizes)
        else:
            sampler = _thinning_beside(larger, method, budget, scores, larger.find(*kept.table.T[::2]), target)
        rows, further = sampler(stream(seed, "draw"))
        return table.index_select(0, rows), sampling_factor[rows] * further

    return draw
