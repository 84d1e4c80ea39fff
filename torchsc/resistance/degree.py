"""The choice of the polynomial's degree: it doubles until the bias is small enough, and few scores are in doubt."""

import dataclasses
from collections.abc import Iterator

import torch
from torch import Tensor

from torchsc.linalg.host import may_hold
from torchsc.resistance.accuracy import BIAS_MARGIN, FEWEST_PROBES, LOWEST_DEGREE, MAX_DEGREE, SMALL
from torchsc.resistance.bottlenecks import Survey, is_unresolved
from torchsc.resistance.estimate import Estimate, Stage, measured
from torchsc.resistance.groups import Group
from torchsc.resistance.laplacian import RESOLVED_SHARE, Probes
from torchsc.resistance.lockstep import FIRST_PROBES, in_lockstep, starts_together
from torchsc.resistance.solver import SCORES_PER_SOLVE

SMALL_DEGREE, SMALL_PROBES = 8, 64
"""The degree and the probes that a `SMALL` complex starts with."""
NEAR_DEGREE = 16
"""Large dense cliques start at a degree that resolves everything, if it is no higher than this. So does a batch in
`lockstep`. Looking for what a lower one has missed would cost as much. Elsewhere that look pays, since it leads to
exact scores for the bottlenecks."""
DOUBLING_COST = 40
"""Doubling a degree costs as much as this many steps of a solve for one score, for each unit of the degree."""
DETECTOR_MARGIN = 3.0
"""A safety factor on the bias that the detectors show. Eight of them underestimate it threefold in 5% of runs, and
fivefold in 1%."""
LEAST_JUMP = 3
"""A degree that resolves everything is taken next, in place of a doubling, if it is at most this many times as high."""


def _can_afford(group: Group, degree: int) -> bool:
    return bool((group.affordable_probes(degree) > FEWEST_PROBES).all())


def _first_sizes(whole: Group, survey: Survey) -> tuple[int, int]:
    """Return the degree to start at, and the probes with which each degree is tried."""
    goal = whole.goal
    stays_together = starts_together(whole, NEAR_DEGREE)
    is_small = whole.sizes.simplices.sum() <= SMALL or stays_together
    degree, probes = (SMALL_DEGREE, SMALL_PROBES) if is_small else (LOWEST_DEGREE, FEWEST_PROBES)
    if stays_together:
        probes = FIRST_PROBES
    resolving_degree = survey.resolving_degree(whole)
    is_near = resolving_degree <= NEAR_DEGREE and (whole.laplacian.quick_gram is not None or stays_together)
    if is_near and _can_afford(whole, resolving_degree):
        degree = max(degree, resolving_degree)
    return goal.degree or degree, min(goal.probes or probes, probes)


def _most_to_solve(degree: int, survey: Survey) -> int:
    """Return how many suspects of a complex are solved for in the end, since that costs less than a higher degree."""
    return max(SCORES_PER_SOLVE, DOUBLING_COST * degree // survey.steps)


def _missing(group: Group, remainder: Tensor, coarse: Tensor, probes: int, resolves_all: bool) -> Tensor:
    """Estimate what the degree misses of each sampled remainder. `coarse` are the probes at half the degree."""
    errors = group.errors
    # With no eigenvalue below the resolution this is a bound, and on a dense complex it saves a product.
    bound = remainder * (1 / RESOLVED_SHARE - 1)
    is_too_loose = (errors.bias(remainder, bound) > group.goal.allowed_bias / 2).any() | (not resolves_all)
    if not may_hold(is_too_loose):
        return bound
    change = (remainder - group.laplacian.remainders(coarse, errors.rows) / probes).abs()
    return torch.where(is_too_loose, BIAS_MARGIN * change, bound)


def _try_degree(group: Group, degree: int, probes: Probes, survey: Survey) -> Estimate:
    """Run a few probes, and estimate the bias: from half the degree, and from what it leaves of the detectors."""
    laplacian = group.laplacian
    errors = group.errors
    resolves_all = degree >= survey.resolving_degree(group)
    fine, coarse = laplacian.filter(torch.cat(list(laplacian.probe_chunks(probes)), 1), degree, degree // 2)
    total = laplacian.remainders(fine)
    remainder = errors.pick(total) / probes.count
    missing = _missing(group, remainder, coarse, probes.count, resolves_all)
    unresolved = torch.zeros_like(total, dtype=torch.bool)
    if group.detectors is not None and not resolves_all:
        missed = laplacian.missed(group.detectors.to(total.dtype), degree)
        unresolved = is_unresolved(laplacian.lower + total / probes.count, missed, group.detectors.shape[1])
        has_few = group.count(unresolved) <= _most_to_solve(degree, survey)
        will_be_solved = unresolved & group.boundary.simplices.expand(has_few)
        missing = torch.maximum(missing, DETECTOR_MARGIN * errors.pick(missed))
        missing.masked_fill_(errors.pick(will_be_solved), 0)
    stages = (Stage.of(group, degree, probes),)
    return measured(group, stages, total.to(group.dtype), unresolved, errors.bias(remainder, missing))


def _needs_higher_degree(trial: Estimate, survey: Survey) -> Tensor:
    """Return a mask of the group's members."""
    group = trial.group
    measures = trial.measures
    if group.goal.degree is not None or trial.degree >= MAX_DEGREE:
        return torch.zeros_like(group.members, dtype=torch.bool)
    is_biased = measures.bias > group.goal.allowed_bias
    has_many_suspects = measures.num_unresolved > _most_to_solve(trial.degree, survey)
    # Near the work limit, a higher degree is paid for with probes, and helps only while the bias is the larger error.
    affordable = group.affordable_probes(2 * trial.degree)
    bias_leads = measures.bias > measures.noise / affordable.float().sqrt()
    helps = bias_leads | has_many_suspects | (affordable >= group.sizes.active_faces)
    return (is_biased | has_many_suspects) & helps & (affordable > FEWEST_PROBES)


def _next_degree(trial: Estimate, survey: Survey) -> int:
    """Return twice the degree, or one that resolves everything if doubling would get about that far anyway."""
    resolving_degree = survey.resolving_degree(trial.group)
    excess = int(trial.measures.num_unresolved.max()) / _most_to_solve(trial.degree, survey)
    reach = trial.degree * max(LEAST_JUMP, excess ** (1 / 3))  # The suspects fall about as the cube of the degree.
    if trial.degree < resolving_degree <= reach and _can_afford(trial.group, resolving_degree):
        return resolving_degree
    return 2 * trial.degree


def choose_degrees(whole: Group, survey: Survey, seeds: Iterator[int]) -> Iterator[Estimate]:
    """Yield, from the lowest degree up, a first estimate of the complexes for which that degree is enough."""
    degree, probes = _first_sizes(whole, survey)
    group = whole
    if survey.detectors is not None and survey.resolving_degree(whole) > degree:
        group = dataclasses.replace(whole, detectors=survey.detectors.to(whole.dtype).to(whole.boundary.device))
    while True:
        trial = _try_degree(group.precise_enough_for(degree), degree, Probes(probes, next(seeds)), survey)
        goes_on = _needs_higher_degree(trial, survey)
        if not goes_on.any():
            yield trial
            return
        degree = _next_degree(trial, survey)
        goes_on |= in_lockstep(trial.group, degree)
        if not goes_on.all():
            yield trial.select(~goes_on)
        group, _ = trial.group.select(goes_on)
