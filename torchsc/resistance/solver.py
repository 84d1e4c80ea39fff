"""The estimator's linear solves: for its detectors of bottlenecks, and for the exact scores of a few simplices."""

import functools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from torchsc.boundary import ListedBoundary
from torchsc.linalg.autograd.first_order import differentiable_once
from torchsc.linalg.host import upload
from torchsc.linalg.random import normal, stream
from torchsc.linalg.segments import Segments
from torchsc.linalg.solvers.krylov import Solution, conjugate_gradients
from torchsc.linalg.tensors import chunks, offsets
from torchsc.resistance.accuracy import SMALL
from torchsc.resistance.formulas import noise_on_faces
from torchsc.resistance.groups import Group

FEW_DETECTORS, MANY_DETECTORS = 4, 8
"""The numbers of detectors. Four find single scores. A mean error needs eight, since one eigenvector may decide it."""
STRICT_RTOL = 0.03
"""A lower tolerance takes many detectors, in float64. The few simplices of a tiny eigenvalue can then decide the
error."""
UNEVEN_WEIGHTS = 0.1
"""A weight below this share of the largest takes many detectors too. A tiny eigenvalue can then touch most
simplices."""
NOISE_ROWS = 2**11
"""The size of the table of normal noise, from which each simplex takes a row with either sign. With plain signs in
place of normal numbers, two bridges would often cancel."""
SOLVE_MARGIN = 0.15
"""A detector's solve goes down to this share of the residual that a bottleneck would leave on average. By chance, a
bottleneck leaves less than that once in 1,000 runs."""
BOTTLENECK_FACES = 3
"""A bottleneck is taken to have at most this many faces. Among cells, it may have fewer than the widest cell."""
SCORE_MARGIN = 0.01
"""The solve for a score goes down to this share of a detector's residual. That leaves an error of a few millionths in
the score, and of a few thousandths in its gradient."""
FLOAT32_SOLVE = 1e-4
"""The least residual that is asked of a solve in float32, absolute or relative: ten times what rounding lets it
reach."""
SPARSE_DEGREE = 32
"""With fewer simplices on a face than this, two solves in float32 replace one in float64. A product then waits for
memory, and so takes half the time."""
MIN_SOLVE_STEPS, MAX_SOLVE_STEPS = 8, 50_000
"""Bounds on the steps that the work limit allows a solve."""
SOLVES_IN_THE_LIMIT = 4
"""One solve may take the work limit over this."""
SCORES_PER_SOLVE = 16
"""The columns of one solve for scores. So few suspects are always solved for, and never chased with a higher degree."""


def _like(values: Tensor, like: Tensor) -> Tensor:
    """Return the values with the device and dtype of another tensor. A device may lack float64, so order matters."""
    if like.dtype == torch.float64:
        return values.to(like.device).to(like.dtype)
    return values.to(like.dtype).to(like.device)


class Suspects(NamedTuple):
    """The simplices to solve for."""

    rows: Tensor
    """Their ascending rows in this process."""
    local_counts: Tensor
    """For each complex, how many this process has, on the CPU."""
    counts: Tensor
    """For each complex, how many all processes have, on the CPU."""


class ScoreSolve(NamedTuple):
    """One solve of L x = a_i. Each column holds one suspect of every complex."""

    suspects: Tensor
    """Their numbers among `Suspects.rows`."""
    places: tuple[Tensor, Tensor]
    """The complex and the column of each."""
    rhs: Tensor
    solution: Solution


class BottleneckSolver:
    """Conjugate gradients on a Laplacian whose largest weights are 1, down to where no bottleneck can hide.

    Attributes:
        is_strict: Whether the goal is so tight that the solve must not vouch for any degree.
        residual: For each complex, the residual to reach.
        float32_residual: For each complex, the residual that one solve in float32 can reach.
        affordable_products: The products with one column that the work limit allows.
    """

    def __init__(self, group: Group, *, precise: bool = False) -> None:
        boundary = group.boundary
        goal = group.goal
        sizes = group.sizes
        simplices = int(sizes.simplices.sum())
        lightest = 1 / sizes.spread
        self.laplacian = group.laplacian
        self.peers = group.laplacian.peers
        self.is_strict = goal.measure == "delta" or goal.tolerance < STRICT_RTOL
        needs_many = self.is_strict or simplices <= SMALL or (lightest < UNEVEN_WEIGHTS).any()
        self.num_detectors = MANY_DETECTORS if needs_many else FEW_DETECTORS
        # An eigenvalue leaves a residual of its root until it is found. That of a bottleneck is at least about its
        # weight times the squared number of its faces, over the sum of the degrees.
        share = 1 / sizes.simplices.clamp_min(1).to(lightest.dtype) if goal.measure == "delta" else goal.tolerance**2
        share = (min(boundary.width, BOTTLENECK_FACES) ** 2 / sizes.total_degree).clamp_max(share)
        self.residual = SOLVE_MARGIN * (lightest * share).sqrt()
        self.float32_residual = torch.maximum(self.residual, FLOAT32_SOLVE * sizes.active_faces**0.5)
        is_sparse = simplices * boundary.width < SPARSE_DEGREE * int(sizes.active_faces.sum())
        reachable = FLOAT32_SOLVE if is_sparse else self.float32_residual
        needs_float64 = precise or self.is_strict or (self.residual < reachable).any()
        self.boundary = boundary.in_float64() if needs_float64 else boundary
        self.affordable_products = goal.max_work / max(simplices * boundary.width**2, 1)

    def _solve(
        self,
        boundary: ListedBoundary,
        rhs: Tensor,
        residual: Tensor,
        gaps: Sequence[float] = (),
        max_steps: int = MAX_SOLVE_STEPS,
    ) -> Solution:
        """Solve for all columns as one long vector. They share a spectrum, and a vector's updates are the quickest."""
        width = rhs.shape[1]
        gram = self.laplacian.quick_gram or boundary.constant_gram
        affordable_steps = max(self.affordable_products / (SOLVES_IN_THE_LIMIT * width), MIN_SOLVE_STEPS)
        found = conjugate_gradients(
            lambda vector: self.peers.sum(gram(vector.view(-1, width))).view(-1, 1),
            _like(rhs, boundary.weights).reshape(-1, 1),
            Segments(boundary.faces.ptr * width, rhs.numel()),
            scale=_like(self.laplacian.inverse_degrees, boundary.weights).repeat_interleave(width),
            atol=upload((width**0.5 * residual[:, None]).to(boundary.weights.dtype), boundary.device),
            max_steps=int(min(affordable_steps, max_steps)),
            gaps=gaps,
        )
        return found._replace(values=_like(found.values.view(-1, width), rhs))

    def detectors(self, bits: Tensor, seed: int, gaps: Sequence[float]) -> Solution:
        """Solve with noise. It is picked by the simplices' `bits`, and so is the same however they are shared out."""
        takes_two = self.boundary.weights.dtype == torch.float32 and (self.float32_residual > self.residual).any()
        wide = self.boundary.in_float64() if takes_two else self.boundary
        like = torch.empty(0, dtype=torch.float32, device="cpu")
        noise = normal((NOISE_ROWS, self.num_detectors), stream(seed, "witness"), like)
        noise = upload(noise, wide.device)
        noise = torch.cat([noise, -noise]).to(wide.weights.dtype)
        rhs = self.peers.sum(noise_on_faces(wide, bits.to(noise.device), noise))
        if not takes_two:
            return self._solve(wide, rhs, self.residual, gaps)
        # A residual in float64 takes the second solve past the rounding of the first.
        first = self._solve(self.boundary, rhs, self.float32_residual, gaps)
        rhs = rhs - self.peers.sum(wide.gram(first.values))
        rest = self._solve(self.boundary, rhs, self.residual, gaps, 2 * first.steps)
        if not rest.converged.all():  # A bottleneck is left, on which float32 may stall.
            rest = self._solve(wide, rhs, self.residual, gaps)
        has_gap = first.has_gap & rest.has_gap
        return Solution(first.values + rest.values, rest.converged, first.steps + rest.steps, has_gap)

    def score_solves(self, suspects: Suspects) -> Iterator[ScoreSolve]:
        device = self.boundary.device
        by_complex = Segments(offsets(suspects.local_counts), len(suspects.rows))
        numbers = torch.arange(by_complex.total, device="cpu") - by_complex.expand(by_complex.ptr[:-1])
        numbers += self.peers.before(upload(by_complex.sizes, device))
        for chunk in chunks(int(suspects.counts.max()), SCORES_PER_SOLVE):
            chosen = ((numbers >= chunk.start) & (numbers < chunk.stop)).nonzero()[:, 0]
            on_host = torch.stack([chosen, by_complex.index[chosen], numbers[chosen] - chunk.start])
            chosen, member, column = upload(on_host, device)
            part = self.boundary.select(suspects.rows[chosen])
            # There are only two widths, so that few kernels are compiled.
            width = FEW_DETECTORS if chunk.stop - chunk.start <= FEW_DETECTORS else SCORES_PER_SOLVE
            rhs = self.boundary.weights.new_zeros(part.faces.total, width)
            rhs[part.indices.long(), column[part.owners]] = part.values * part.weights.sqrt()[part.owners]
            rhs = self.peers.sum(rhs)
            solution = self._solve(self.boundary, rhs, SCORE_MARGIN * self.residual)
            yield ScoreSolve(chosen, (member, column), rhs, solution)


def _gradient_of_scores(
    solver: BottleneckSolver, suspects: Suspects, scores: Tensor, _: Tensor, grad: Tensor
) -> list[Tensor]:
    """Solve again. The leverage w_i b_i^T L^+ b_i changes with w_j by its resistance if j is i, less (b_j^T x)^2."""
    faces = solver.boundary.faces
    rows = suspects.rows
    weights = solver.boundary.weights.detach().requires_grad_()
    outer = grad.to(rows.device).to(scores.dtype)
    total = torch.zeros_like(weights).index_copy(0, rows, outer * scores / weights[rows])
    for solve in solver.score_solves(suspects):
        x = solve.solution.values
        of_columns = x.new_zeros(faces.count, x.shape[1]).index_put_(solve.places, outer[solve.suspects])
        with torch.enable_grad():
            total -= torch.autograd.grad(solver.boundary.gram(x, weights), weights, x * faces.expand(of_columns))[0]
    return [total.to(grad.dtype).to(grad.device)]


def exact_scores(weights: Tensor, solver: BottleneckSolver, suspects: Suspects) -> tuple[Tensor, Tensor, int]:
    """Return the leverage of the suspects, whether each solve converged, and how many did not in all processes."""
    faces = solver.boundary.faces
    suspects = suspects._replace(rows=suspects.rows.to(solver.boundary.device))
    scores = solver.boundary.weights.new_empty(len(suspects.rows))
    converged = torch.empty_like(scores, dtype=torch.bool)
    failures = 0
    for number, solve in enumerate(solver.score_solves(suspects)):
        scores[solve.suspects] = faces.sum(solve.rhs * solve.solution.values)[solve.places]
        converged[solve.suspects] = upload(solve.solution.converged, scores.device)[solve.places[0]]
        columns_used = (suspects.counts - number * SCORES_PER_SOLVE).clamp(0, SCORES_PER_SOLVE)
        failures += int(columns_used[~solve.solution.converged].sum())

    def result(like: Tensor) -> Tensor:
        return scores.to(like.dtype, copy=True).to(like.device)

    gradient = functools.partial(_gradient_of_scores, solver, suspects, scores)
    return differentiable_once("KIDResistance", result, gradient, weights), converged.to(weights.device), failures
