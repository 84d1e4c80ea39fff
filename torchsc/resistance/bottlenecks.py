"""Finds the scores that the polynomial may have left under half the truth, and solves for them.

A *bottleneck* is a few simplices with an eigenvalue far below what the degree resolves. No mean error shows it, but
conjugate gradients find it in a few steps. So the estimator first solves with noise g on the simplices. The solution
z = L^+ A g is a *detector*: each remainder is the mean square of a_i^T (I - c L) z, whatever the eigenvalues. What is
left of z after the polynomial shows what a degree has missed. A simplex that has missed much is a *suspect*.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from torchsc.linalg.host import to_host
from torchsc.linalg.tensors import marked_rows
from torchsc.resistance.accuracy import LOWEST_DEGREE, MAX_DEGREE
from torchsc.resistance.groups import Group
from torchsc.resistance.laplacian import resolution
from torchsc.resistance.solver import FEW_DETECTORS, MANY_DETECTORS, BottleneckSolver, Suspects, exact_scores

RESOLVING_DEGREES = sorted({round(LOWEST_DEGREE * 2 ** (step / 12)) for step in range(73)})
"""The degrees, up to 256, for which the detectors' solve tells whether they resolve every eigenvalue."""
NO_DEGREE = 2 * MAX_DEGREE
"""The resolving degree of a complex for which none is known."""
SUSPECT_MISS = {FEW_DETECTORS: 0.018, MANY_DETECTORS: 0.06}
"""A score is a suspect if the detectors show a miss of this share of it. A score at half the truth has a miss of half
itself or more, which chance takes below these shares once in 500 runs."""
PLAIN_MISS = 0.15
"""The same share for a score over a half. No leverage passes 1, so it is safe, and is solved only for its gradient."""


class Survey(NamedTuple):
    """What the solve with noise has found."""

    detectors: Tensor | None
    """[faces, 4 or 8], or `None` if the degree is fixed, so that nothing was solved."""
    resolving_degrees: Tensor
    """For each complex, the lowest degree that resolves all its eigenvalues, or `NO_DEGREE`."""
    has_failed: Tensor
    """For each complex, whether the work limit stopped the solve."""
    steps: int
    """The steps that it took. A solve for a score takes about as many."""

    def resolving_degree(self, group: Group) -> int:
        return int(self.resolving_degrees[group.members].max())


class Solved(NamedTuple):
    scores: Tensor
    num_solved: int
    num_doubtful: int


def look_for_bottlenecks(whole: Group, bits: Tensor, seed: int) -> Survey:
    """Solve with noise. `bits` are the simplices' `fingerprints`."""
    degrees = torch.full_like(whole.members, NO_DEGREE)
    if whole.goal.degree is not None:
        return Survey(None, degrees, torch.zeros_like(degrees, dtype=torch.bool), 1)
    solver = BottleneckSolver(whole)
    found = solver.detectors(bits, seed, [resolution(degree, whole.boundary.width) for degree in RESOLVING_DEGREES])
    if not solver.is_strict:
        resolves = found.has_gap & found.converged[:, None]
        degrees = torch.tensor(RESOLVING_DEGREES, device="cpu").where(resolves, NO_DEGREE).amin(1)
    return Survey(found.values, degrees, ~found.converged, found.steps)


def is_unresolved(scores: Tensor, missed: Tensor, num_detectors: int) -> Tensor:
    """Return a mask of the scores of which the degree may have missed as much again."""
    return missed > scores * torch.where(scores < 0.5, SUSPECT_MISS[num_detectors], PLAIN_MISS)


def solve_for_suspects(whole: Group, scores: Tensor, marks: Tensor | None, weights: Tensor, survey: Survey) -> Solved:
    """Put exact scores in place of the marked ones, if the work limit allows that. Gradients go to `weights`."""
    if marks is None:
        return Solved(scores, 0, 0)
    local_counts, counts = to_host(whole.boundary.simplices.sum(marks), whole.count(marks))
    has_suspects = counts > 0
    group, _ = whole.select(has_suspects)
    solver = BottleneckSolver(group, precise=True)
    if int(counts.max()) * survey.steps > solver.affordable_products:
        return Solved(scores, 0, int(counts.sum()))
    rows_in_group = marked_rows(marks[group.rows], int(local_counts.sum()))
    suspects = Suspects(rows_in_group, local_counts[has_suspects], counts[has_suspects])
    exact, converged, num_doubtful = exact_scores(weights[group.rows], solver, suspects)
    rows = marked_rows(marks, len(exact))
    best = torch.where(converged, exact, torch.maximum(exact, scores[rows]))  # A solve approaches a score from below.
    return Solved(scores.index_copy(0, rows, best), int(counts.sum()) - num_doubtful, num_doubtful)
