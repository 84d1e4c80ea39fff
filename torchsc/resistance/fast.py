"""The fast estimator, step by step. `laplacian` derives its formulas, and docs/how-it-works.md has a small version.

A score is an exact *local term* plus a *remainder*. The remainder is the mean square of a Chebyshev polynomial of the
Laplacian, applied to random *probes*. The polynomial's degree sets the bias, and the number of probes the noise.
"""

import functools
import itertools
from typing import NamedTuple

import torch
from torch import Tensor

from torchsc.boundary import Boundary, ListedBoundary
from torchsc.linalg.autograd.first_order import differentiable_once
from torchsc.linalg.random import derive_seed
from torchsc.linalg.segments import Peers
from torchsc.resistance import gradient
from torchsc.resistance.accuracy import Goal, NeedsFloat64, Sizes, error_sample
from torchsc.resistance.bottlenecks import look_for_bottlenecks, solve_for_suspects
from torchsc.resistance.degree import choose_degrees
from torchsc.resistance.estimate import merge
from torchsc.resistance.formulas import fingerprints
from torchsc.resistance.groups import Group
from torchsc.resistance.laplacian import ScaledLaplacian, gram_without, peel
from torchsc.resistance.probing import add_probes
from torchsc.resistance.report import Report

FLOAT32_SPREAD = 1e-6
"""A weight below this share of the largest needs float64. Behind such a bottleneck, float32 loses a solve's digits."""
JUST_OVER = 1.01
"""After a failed search for bottlenecks, the error is reported as this many times the tolerance, so that it warns."""


class Result(NamedTuple):
    scores: Tensor
    report: Report
    has_searched: bool
    """Whether the search for bottlenecks came to its end in every complex."""


def leverage(boundary: ListedBoundary, goal: Goal, seed: int, peers: Peers, cliques: Boundary | None) -> Result:
    """Estimate the leverage of this process's share of the simplices.

    `cliques` has the same triangles in a form with quicker products, or is `None`.
    """
    try:
        result = _steps(boundary, goal, seed, peers, cliques)
    except NeedsFloat64:
        result = _steps(boundary.in_float64(), goal, seed, peers, cliques)
    dtype = boundary.weights.dtype
    return result._replace(scores=result.scores.clamp(torch.finfo(dtype).tiny, 1).to(dtype).to(boundary.device))


def _steps(boundary: ListedBoundary, goal: Goal, seed: int, peers: Peers, cliques: Boundary | None) -> Result:
    weights = _relative_weights(boundary, peers)
    is_tiny = weights < FLOAT32_SPREAD

    # 1. Set aside the simplices that have leverage 1.
    is_alone = peel(boundary, peers)
    weights = weights.masked_fill_(is_alone, 0)
    core = boundary.replace(weights=weights.detach())

    # 2. Compute the local term.
    quick_gram = None if cliques is None else gram_without(cliques, core, is_alone)
    laplacian = ScaledLaplacian(core, peers, quick_gram)
    bits = fingerprints(core, seed)
    whole = _whole_group(laplacian, goal, bits, is_tiny)

    # 3. Look for bottlenecks.
    survey = look_for_bottlenecks(whole, bits, seed)

    # 4. Choose a degree, and 5. add probes. The complexes of a batch may settle at different degrees.
    seeds = (derive_seed(seed, number) for number in itertools.count())
    parts = []
    for settled in choose_degrees(whole, survey, seeds):
        parts += add_probes(settled, seeds)
    merged = merge(whole, parts)
    scores = merged.scores
    if weights.requires_grad and core.simplices.total:
        in_weights = functools.partial(gradient.in_weights, core, gradient.stages_of(parts, len(whole.members)))
        scores = differentiable_once("KIDResistance", lambda _, found=scores: found.clone(), in_weights, weights)

    # 6. Solve for the scores that may be under half the truth.
    solved = solve_for_suspects(whole, scores, merged.suspects, weights, survey)

    errors = merged.errors.clamp_min(JUST_OVER * goal.tolerance * survey.has_failed)
    report = Report(
        method="fast",
        num_moments=merged.degree,
        num_probes=merged.probes,
        measure=goal.measure,
        tolerance=goal.tolerance,
        errors=tuple(errors.tolist()),
        num_solved=solved.num_solved,
        num_doubtful=solved.num_doubtful,
    )
    return Result(solved.scores.masked_fill(is_alone, 1), report, not survey.has_failed.any())


def _relative_weights(boundary: ListedBoundary, peers: Peers) -> Tensor:
    """Return each weight over its complex's largest. Leverage does not depend on that, so it needs no gradient."""
    largest = peers.max(boundary.simplices.max(boundary.weights.detach()))
    return boundary.weights / boundary.simplices.expand(largest)


def _whole_group(laplacian: ScaledLaplacian, goal: Goal, bits: Tensor, is_tiny: Tensor) -> Group:
    """Return all complexes as one group, with their sizes on the host. `bits` are the simplices' `fingerprints`."""
    sampled = error_sample(laplacian, bits)
    sizes = Sizes.read(laplacian, sampled, is_tiny)
    dtype = laplacian.boundary.weights.dtype
    if dtype == torch.float32 and sizes.has_tiny_weight.any():
        raise NeedsFloat64
    members = torch.arange(laplacian.boundary.faces.count, device="cpu")
    return Group(laplacian, goal, dtype, members, slice(None), sizes, sampled)
