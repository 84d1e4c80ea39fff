"""Finds the scores that the Chebyshev estimate may have missed by half, and solves for them.

A bottleneck is a few simplices with an eigenvalue far below what the degree resolves. No mean error shows it, but
conjugate gradients find it in a few steps. For noise g on the simplices, the *witness* z = L^+ A g has each remainder
as the second moment of a_i^T (I - c L) z, whatever the eigenvalues. Filtering z leaves what a degree has missed.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from torchsc.boundary import ListedBoundary
from torchsc.linalg.first_order import differentiable_once
from torchsc.linalg.krylov import Solution, conjugate_gradients
from torchsc.linalg.random import normal, stream
from torchsc.linalg.segments import Segments
from torchsc.linalg.tensors import chunks, offsets
from torchsc.resistance.accuracy import SMALL, Goal, Sizes
from torchsc.resistance.formulas import noise_on_faces
from torchsc.resistance.laplacian import ScaledLaplacian

FEW_WITNESSES, MANY_WITNESSES = 4, 8
"""Four find single scores. A mean error needs eight, since one eigenvector may decide it."""
STRICT_RTOL = 0.03
"""Below this, the few simplices that a tiny eigenvalue touches can decide the mean error."""
UNEVEN_WEIGHTS = 0.1
"""With a weight below this share of the largest, a tiny eigenvalue can touch most simplices."""
NOISE_ROWS = 2**11
"""Normal vectors, each with both signs, of which a simplex takes one. Plain signs of two bridges would often cancel."""
SOLVE_MARGIN = 0.15
"""A witness is solved this far below the residual that an eigenvalue which matters leaves on average. Chance makes it
leave less once in 1,000 times."""
MAX_FACES = 3
"""In a complex of cells, a bottleneck may have fewer faces than the widest cell."""
SCORE_MARGIN = 0.01
"""A score is solved this much further, which leaves a few parts in a million of it and a thousand of its gradient."""
FLOAT32_SOLVE = 1e-4
"""The least residual of a solve in float32, absolute or relative: ten times what rounding lets it reach."""
SPARSE_DEGREE = 32
"""With fewer simplices on a face, a product waits for memory, so two solves in float32 beat one in float64."""
MIN_SOLVE_STEPS, MAX_SOLVE_STEPS = 8, 50_000
"""Bounds on what the work limit allows a solve."""
SIGMAS = 2.9
"""A mean of squares falls this far below its expectation once in 500 times. Only then is a borderline score missed."""
SUSPECT_MISS = {FEW_WITNESSES: 0.018, MANY_WITNESSES: 0.06}
"""A score at half the truth shows a miss of half itself or more. Chance takes that below these once in 500 times."""
PLAIN_MISS = 0.15
"""No leverage passes 1, so a score over a half is safe. It is solved for its gradient, if it lacks this share."""
SCORES_PER_SOLVE = 16
"""Columns of one solve for scores. So few suspects are always solved for, and never chased with a higher degree."""


def _low_quantile(count: Tensor) -> Tensor:
    """Of a mean of `count` squared normal numbers, by Wilson and Hilferty's approximation."""
    variance = 2 / (9 * count)
    return (1 - variance - SIGMAS * variance**0.5) ** 3


def is_unresolved(scores: Tensor, missed: Tensor, witnesses: int) -> Tensor:
    """Whether the degree may have missed as much again as a score."""
    return missed > scores * torch.where(scores < 0.5, SUSPECT_MISS[witnesses], PLAIN_MISS)


def is_noisy(lower: Tensor, total: Tensor, probes: Tensor) -> Tensor:
    """Whether a remainder, of which `total` is the sum over some probes, may by chance have halved its score."""
    return total * ((1 / _low_quantile(probes) - 2) / probes) > lower


def _like(values: Tensor, like: Tensor) -> Tensor:
    """A device may lack float64, so that type is only ever made, or given up, on the other side of a move."""
    return (
        values.to(like.device).to(like.dtype) if like.dtype == torch.float64 else values.to(like.dtype).to(like.device)
    )


class Suspects(NamedTuple):
    """Ascending rows to solve for. On the CPU: how many each complex has in this process, and in all."""

    rows: Tensor
    own_counts: Tensor
    counts: Tensor


class Solver:
    """Conjugate gradients on a Laplacian whose largest weights are 1, down to where no bottleneck can hide."""

    def __init__(self, laplacian: ScaledLaplacian, goal: Goal, sizes: Sizes, *, precise: bool = False) -> None:
        boundary = laplacian.boundary
        self.peers = laplacian.peers
        self.quick_gram = laplacian.quick_gram
        simplices = int(sizes.simplices.sum())
        lightest = 1 / sizes.spread
        self.is_strict = goal.measure == "delta" or goal.tolerance < STRICT_RTOL
        many = self.is_strict or simplices <= SMALL or (lightest < UNEVEN_WEIGHTS).any()
        self.count = MANY_WITNESSES if many else FEW_WITNESSES
        # An eigenvalue leaves a residual of its root until it is found. That of a bottleneck is at least about its
        # weight times the squared number of its faces, over the sum of the degrees.
        share = 1 / sizes.simplices.clamp_min(1).to(lightest.dtype) if goal.measure == "delta" else goal.tolerance**2
        share = (min(boundary.width, MAX_FACES) ** 2 / sizes.total_degree).clamp_max(share)
        self.residual = SOLVE_MARGIN * (lightest * share).sqrt()
        self.halfway = torch.maximum(self.residual, FLOAT32_SOLVE * sizes.active_faces**0.5)
        """What one solve for the witnesses can reach in float32."""
        self.inverse = laplacian.inverse
        is_sparse = simplices * boundary.width < SPARSE_DEGREE * int(sizes.active_faces.sum())
        least = FLOAT32_SOLVE if is_sparse else self.halfway
        is_narrow = not (precise or self.is_strict or (self.residual < least).any())
        self.boundary = boundary if is_narrow else boundary.in_float64()
        self.affordable = goal.max_work / max(simplices * boundary.width**2, 1)
        """Products with one column."""

    def _solve(
        self,
        boundary: ListedBoundary,
        rhs: Tensor,
        residual: Tensor,
        gaps: Sequence[float] = (),
        max_steps: int = MAX_SOLVE_STEPS,
    ) -> Solution:
        """The columns share a spectrum, so they are solved as one long vector, whose updates are the quickest."""
        width = rhs.shape[1]
        gram = self.quick_gram or boundary.gram
        found = conjugate_gradients(
            lambda vector: self.peers.sum(gram(vector.view(-1, width))).view(-1, 1),
            _like(rhs, boundary.weights).reshape(-1, 1),
            Segments(boundary.faces.ptr * width, rhs.numel()),
            scale=_like(self.inverse, boundary.weights).repeat_interleave(width),
            atol=_like(width**0.5 * residual[:, None], boundary.weights),
            max_steps=int(min(max(self.affordable / (4 * width), MIN_SOLVE_STEPS), max_steps)),
            gaps=gaps,
        )
        return Solution(_like(found.values.view(-1, width), rhs), *found[1:])

    def witnesses(self, bits: Tensor, seed: int, gaps: Sequence[float]) -> Solution:
        """`bits` are the simplices' fingerprints, so that the noise is the same however they are shared out."""
        is_refined = self.boundary.weights.dtype == torch.float32 and (self.halfway > self.residual).any()
        wide = self.boundary.in_float64() if is_refined else self.boundary
        noise = normal(
            (NOISE_ROWS, self.count), stream(seed, "witness"), wide.weights.new_empty(0, dtype=torch.float32)
        )
        rhs = self.peers.sum(
            noise_on_faces(wide, bits.to(noise.device), torch.cat([noise, -noise]).to(wide.weights.dtype))
        )
        if not is_refined:
            return self._solve(wide, rhs, self.residual, gaps)
        # A residual in float64 takes the second solve past the rounding of the first.
        first = self._solve(self.boundary, rhs, self.halfway, gaps)
        rhs = rhs - self.peers.sum(wide.gram(first.values))
        rest = self._solve(self.boundary, rhs, self.residual, gaps, 2 * first.steps)
        if not rest.converged.all():  # A bottleneck is left, on which float32 may stall.
            rest = self._solve(wide, rhs, self.residual, gaps)
        return Solution(
            first.values + rest.values, rest.converged, first.steps + rest.steps, first.has_gap & rest.has_gap
        )

    def columns(self, suspects: Suspects) -> Iterator[tuple[Tensor, tuple[Tensor, Tensor], Tensor, Solution]]:
        """Solves L x = a_i for some rows. Each column holds one simplex of every complex.

        Yields which of the rows are solved, their complexes and columns, the right-hand sides and the solution.
        """
        device = self.boundary.device
        own = Segments(offsets(suspects.own_counts), len(suspects.rows))
        numbers = torch.arange(own.total, device="cpu") - own.expand(own.ptr[:-1])
        numbers += self.peers.before(own.sizes.to(device))
        for chunk in chunks(int(suspects.counts.max()), SCORES_PER_SOLVE):
            chosen = ((numbers >= chunk.start) & (numbers < chunk.stop)).nonzero()[:, 0]
            solved, member, column = torch.stack([chosen, own.index[chosen], numbers[chosen] - chunk.start]).to(device)
            part = self.boundary.select(suspects.rows[solved])
            # Two widths, so that few kernels are compiled.
            width = FEW_WITNESSES if chunk.stop - chunk.start <= FEW_WITNESSES else SCORES_PER_SOLVE
            rhs = self.boundary.weights.new_zeros(part.faces.total, width)
            rhs[part.indices.long(), column[part.owners]] = part.values * part.weights.sqrt()[part.owners]
            rhs = self.peers.sum(rhs)
            yield solved, (member, column), rhs, self._solve(self.boundary, rhs, SCORE_MARGIN * self.residual)


def solved_scores(weights: Tensor, solver: Solver, suspects: Suspects) -> tuple[Tensor, Tensor, int]:
    """The exact leverage of some rows, whether each solve converged, and how many did not in all processes.

    The backward pass solves again.
    """
    faces = solver.boundary.faces
    rows = suspects.rows.to(solver.boundary.device)
    suspects = Suspects(rows, suspects.own_counts, suspects.counts)
    scores = solver.boundary.weights.new_empty(len(rows))
    converged = torch.empty_like(scores, dtype=torch.bool)
    failures = 0
    for number, (solved, place, rhs, solution) in enumerate(solver.columns(suspects)):
        scores[solved] = faces.sum(rhs * solution.values)[place]
        converged[solved] = solution.converged.to(scores.device)[place[0]]
        columns_used = (suspects.counts - number * SCORES_PER_SOLVE).clamp(0, SCORES_PER_SOLVE)
        failures += int(columns_used[~solution.converged].sum())

    def gradient(_: Tensor, grad: Tensor) -> list[Tensor]:
        # The leverage w_i b_i^T L^+ b_i changes with w_j by its own resistance if j is i, less (b_j^T x)^2.
        own = solver.boundary.weights.detach().requires_grad_()
        outer = grad.to(rows.device).to(scores.dtype)
        total = torch.zeros_like(own).index_copy(0, rows, outer * scores / own[rows])
        for solved, place, rhs, solution in solver.columns(suspects):
            x = solution.values
            of_columns = rhs.new_zeros(faces.count, rhs.shape[1]).index_put_(place, outer[solved])
            with torch.enable_grad():
                total -= torch.autograd.grad(solver.boundary.gram(x, own), own, x * faces.expand(of_columns))[0]
        return [total.to(grad.dtype).to(grad.device)]

    exact = differentiable_once(
        "KIDResistance", lambda like: scores.to(like.dtype, copy=True).to(like.device), gradient, weights
    )
    return exact, converged.to(weights.device), failures
