"""The choice of the number of probes: they are added until the noise fits into what the bias leaves."""

from collections.abc import Iterator

import torch
from torch import Tensor

from torchsc.progress_bars import track
from torchsc.resistance.accuracy import BIAS_SHARE, FEWEST_PROBES, MAX_PROBES
from torchsc.resistance.estimate import Estimate, Stage, measured
from torchsc.resistance.groups import Group
from torchsc.resistance.laplacian import Probes
from torchsc.resistance.lockstep import shared_faces, shared_probes

EXACT_PREMIUM = 1.5
"""Unit vectors may cost this many times the random probes that they replace. They leave no noise, and end the
rounds."""


def _run(group: Group, degree: int, probes: Probes) -> Tensor:
    """Return each simplex's remainder, summed over some probes."""
    laplacian = group.laplacian
    total = torch.zeros_like(group.boundary.weights)
    for block in track(laplacian.probe_chunks(probes), f"Probing at degree {degree}"):
        total += laplacian.remainders(laplacian.filter(block, degree)[0])
    return total.to(group.dtype)


def _wanted_probes(estimate: Estimate) -> Tensor:
    """Return for each complex how many random probes it needs in all, within the work limit."""
    goal = estimate.group.goal
    measures = estimate.measures
    if goal.probes is not None:
        return torch.full_like(estimate.group.members, goal.probes)
    bias = measures.bias.clamp_max(BIAS_SHARE["rtol"] * goal.tolerance)  # A larger one must leave some room too.
    room = (goal.tolerance**goal.power - bias**goal.power) ** (1 / goal.power)
    wanted = (measures.noise / room).square().ceil().clamp_max(MAX_PROBES).long()
    if goal.degree is None:
        wanted = torch.maximum(wanted, estimate.num_probes + FEWEST_PROBES * (measures.num_noisy > 0))
    wanted = torch.minimum(wanted, estimate.group.affordable_probes(estimate.degree))
    return shared_probes(estimate.group, estimate.degree, wanted, estimate.num_probes)


def _prefers_unit_vectors(estimate: Estimate, lacking: Tensor) -> Tensor:
    """Return a mask of the complexes that have few faces for the number of probes that they are `lacking`."""
    group = estimate.group
    if group.goal.probes is not None:
        return torch.zeros_like(lacking, dtype=torch.bool)
    faces = shared_faces(group, estimate.degree)
    is_affordable = faces <= group.affordable_probes(estimate.degree)
    return (lacking > 0) & (EXACT_PREMIUM * lacking.float() >= faces) & is_affordable


def _with_unit_vectors(estimate: Estimate) -> Estimate:
    """Start afresh with a probe for each face."""
    group = estimate.group
    probes = Probes(int(group.sizes.active_faces.max()), None)
    stages = (Stage.of(group, estimate.degree, probes),)
    total = _run(group, estimate.degree, probes)
    measures = estimate.measures._replace(num_noisy=torch.zeros_like(group.members))
    return Estimate(group, stages, total, estimate.is_unresolved, torch.zeros_like(estimate.is_noisy), measures)


def _with_more_probes(estimate: Estimate, lacking: Tensor, seed: int) -> Estimate:
    """Add as many random probes as the typical complex is `lacking`, in whole blocks if the work limit allows."""
    group = estimate.group
    count = int(lacking.median())
    if group.goal.probes is None:
        in_blocks = -(-count // FEWEST_PROBES) * FEWEST_PROBES
        count = min(in_blocks, int(group.affordable_probes(estimate.degree).min()) - estimate.num_probes)
    probes = Probes(count, seed)
    stages = (*estimate.stages, Stage.of(group, estimate.degree, probes))
    total = estimate.total + _run(group, estimate.degree, probes)
    return measured(group, stages, total, estimate.is_unresolved, estimate.measures.bias)


def add_probes(estimate: Estimate, seeds: Iterator[int]) -> list[Estimate]:
    """Return the final estimates of a group, which splits up as its complexes reach their goal."""
    finished = []
    while True:
        lacking = _wanted_probes(estimate) - estimate.num_probes
        is_done = lacking <= 0
        is_exact = _prefers_unit_vectors(estimate, lacking)
        goes_on = ~is_done & ~is_exact
        if is_done.any():
            finished.append(estimate.select(is_done))
        if is_exact.any():
            next(seeds)  # Every stage takes a seed, used or not.
            finished.append(_with_unit_vectors(estimate.select(is_exact)))
        if not goes_on.any():
            return finished
        estimate = _with_more_probes(estimate.select(goes_on), lacking[goes_on], next(seeds))
