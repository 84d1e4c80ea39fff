"""One approximate solve with a symmetric matrix: by a sparse factor on the host, or by conjugate gradients.

The whole rule of choice, on any device:

1. A matrix of up to `SMALL_ENTRIES` is factored at once.
2. Any other that `may_factor` gets up to three trials of conjugate gradients, which predict the steps to come.
3. Once the steps that are taken and predicted pass `PLANNING_STEPS`, the matrix is ordered, which tells the cost of its
   factor. It is factored as soon as that is the cheaper, if it fits into memory.
"""

import math
from collections.abc import Sequence
from typing import Any, Protocol

import torch
from torch import Tensor

from torchsc import kernels
from torchsc.kernels.choice import LARGE_COST
from torchsc.linalg import factor
from torchsc.linalg.krylov import Solution, conjugate_gradients
from torchsc.linalg.segments import Segments
from torchsc.linalg.tensors import Apply, reciprocal
from torchsc.spectral.tolerance import ROUNDING, Tolerance, norms

SMALL_ENTRIES = 50_000
"""A matrix this small is factored in a few milliseconds, which is no longer than a first trial takes."""
TRIAL_STEPS = (16, 32, 500)
"""Conjugate gradients stop after each of these runs, to see how many more steps they need. The first can mislead."""
MOST_PREDICTED = 20_000
"""The steps that are predicted where a trial makes no progress."""
PLANNING_STEPS = 200
"""Ordering and factoring even a mesh takes about as long as this many steps on one column."""
STEP_SECONDS = 2e-9
"""Of a step of conjugate gradients, for each entry of the matrix and each column."""
RIDGE = 1e-13
"""Added to the unit diagonal of a singular matrix, so that it has a factor. Refinement takes it out again."""


class Matrix(Protocol):
    """Positive semidefinite, with a block for each segment. Each column of `diagonal` may stand for another matrix."""

    @property
    def segments(self) -> Segments: ...

    def diagonal(self) -> Tensor: ...

    def scaled(self, left: Tensor, right: Tensor) -> Apply:
        """The product with diag(left) A diag(right)."""

    def num_entries(self) -> int: ...

    def may_factor(self) -> bool:
        """Whether it is sparse enough to be worth assembling."""

    def off_diagonal(self, scale: Tensor) -> Any:
        """Of diag(scale) A diag(scale), as a SciPy matrix with a block for each column of `scale`."""


def plan_factor(matrix: Matrix, scale: Tensor, max_bytes: float) -> factor.SparseFactor | None:
    """The ordered factor of the scaled matrix, still to be computed. `None` if it would not fit into memory."""
    entries = matrix.num_entries() * scale.shape[1]
    fits = factor.fits_superlu(scale.numel(), entries) and entries * factor.BYTES_PER_ENTRY <= max_bytes
    if not (fits and kernels.should_compile(torch.device("cpu"), LARGE_COST)):
        return None
    plan = factor.SparseFactor(matrix.off_diagonal(scale), max_bytes)
    return plan if plan.cost.bytes <= max_bytes else None


class Inverse:
    """Of a matrix that is multiplied by `scale` on both sides, and so has a unit diagonal. It keeps its factor."""

    def __init__(self, matrix: Matrix, tolerance: Tolerance, *, is_singular: bool) -> None:
        self.matrix = matrix
        self.tolerance = tolerance
        self.is_singular = is_singular
        self.scale = reciprocal(matrix.diagonal().sqrt())
        self.factor: factor.SparseFactor | None = None
        self._apply = matrix.scaled(self.scale, self.scale)
        self._may_factor = matrix.may_factor()
        self._plan: factor.SparseFactor | None = None
        self._steps = 0.0
        """Taken so far, with each column counted."""
        if self._may_factor and matrix.num_entries() * self.scale.shape[1] <= SMALL_ENTRIES:
            self._factorise(factor.SparseFactor(matrix.off_diagonal(self.scale), None))

    def _factorise(self, plan: factor.SparseFactor) -> None:
        self._may_factor = False
        diagonal = torch.full((self.scale.numel(),), 1 + RIDGE * self.is_singular, dtype=torch.float64, device="cpu")
        try:
            plan.compute(diagonal)
        except (torch.linalg.LinAlgError, factor.TooLarge):
            return
        self.factor = plan

    def _factor_if_cheaper(self, steps: float) -> None:
        if not self._may_factor or steps <= PLANNING_STEPS:
            return
        self._plan = self._plan or plan_factor(self.matrix, self.scale, self.tolerance.max_bytes)
        if self._plan is None:
            self._may_factor = False
        elif self._plan.cost.seconds < steps * STEP_SECONDS * self.matrix.num_entries():
            self._factorise(self._plan)

    def _iterate(self, rhs: Tensor, atol: Tensor, gaps: Sequence[float], max_steps: int) -> Solution:
        segments = self.matrix.segments
        columns = rhs.shape[1]
        if not gaps or columns == 1:
            found = conjugate_gradients(
                self._apply, rhs, segments, scale=None, atol=atol, max_steps=max_steps, gaps=gaps
            )
        else:  # Gaps need a single column, so all are solved as one.
            found = conjugate_gradients(
                lambda vector: self._apply(vector.view(-1, columns)).view(-1, 1),
                rhs.reshape(-1, 1),
                Segments(segments.ptr * columns, rhs.numel()),
                scale=None,
                atol=atol.amin(1, keepdim=True),
                max_steps=max_steps,
                gaps=gaps,
            )
        self._steps += found.steps * columns
        return Solution(found.values.view_as(rhs), *found[1:])

    def _steps_to_come(self, before: Tensor, after: Tensor, steps: int, atol: Tensor) -> float:
        """From the residuals before and after some steps. The first steps are the best, so the rest count half."""
        before, after = (norms(residual, self.matrix.segments) for residual in (before, after))
        left = float((after * reciprocal(before)).max())
        wanted = max(float((atol / after).nan_to_num(1).min()), ROUNDING)
        if not 0 < left < 1:
            return MOST_PREDICTED
        return min(2 * steps * math.log(wanted) / math.log(left), MOST_PREDICTED)

    def iterate(self, rhs: Tensor, atol: Tensor, gaps: Sequence[float] = ()) -> Solution:
        """By conjugate gradients, down to a residual of `atol` or to rounding, whatever factor there is."""
        found = self._iterate(rhs, atol, gaps, self.tolerance.max_steps)
        if found.steps == self.tolerance.max_steps and not found.converged.all():
            self.tolerance.is_out_of_steps = True
        return found

    def by_factor(self, rhs: Tensor) -> Tensor:
        assert self.factor is not None
        if self.scale.shape[1] == 1:
            return self.factor.solve(rhs)
        return self.factor.solve(rhs.T.reshape(-1, 1)).view(rhs.shape[::-1]).T

    def __call__(self, rhs: Tensor, atol: Tensor, gaps: Sequence[float] = ()) -> tuple[Tensor, Tensor | None]:
        """A solution, and `Solution.has_gap` if it was found by conjugate gradients.

        Those stop at a residual of `atol`, for each segment and column. A factor is applied once, whatever that leaves.
        """
        self._factor_if_cheaper(self._steps)
        solution = torch.zeros_like(rhs)
        has_gap = torch.ones(self.matrix.segments.count, len(gaps), dtype=torch.bool, device="cpu")
        for limit in TRIAL_STEPS[-1:] if self._steps else TRIAL_STEPS:
            if not self._may_factor:
                break
            limit = min(limit, self.tolerance.max_steps)
            trial = self._iterate(rhs, atol, gaps, limit)
            solution += trial.values
            has_gap &= trial.has_gap
            if trial.steps < limit or trial.converged.all():
                return solution, has_gap
            before, rhs = rhs, rhs - self._apply(trial.values)
            self._factor_if_cheaper(self._steps + rhs.shape[1] * self._steps_to_come(before, rhs, limit, atol))
        if self.factor is not None:
            return solution + self.by_factor(rhs), None
        rest = self.iterate(rhs, atol, gaps)
        return solution + rest.values, has_gap & rest.has_gap
