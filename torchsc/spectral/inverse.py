"""One approximate solve with a symmetric matrix: by a factor or by conjugate gradients, as `factoring` decides."""

from collections.abc import Sequence

import torch
from torch import Tensor

from torchsc.linalg.segments import Segments
from torchsc.linalg.solvers import factor
from torchsc.linalg.solvers.krylov import Solution, conjugate_gradients
from torchsc.linalg.tensors import reciprocal
from torchsc.spectral import factoring
from torchsc.spectral.factoring import Matrix
from torchsc.spectral.tolerance import ROUNDING, Tolerance, norms

RIDGE = 1e-13
"""The number added to the unit diagonal of a singular matrix, so that it has a factor. Refinement undoes that."""


class Inverse:
    """An approximate inverse of a matrix that `scale`, on both sides, gives a unit diagonal. It keeps its factor."""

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
        """The steps of conjugate gradients so far, with each column counted."""
        if self._may_factor and factoring.is_small(matrix, self.scale.shape[1]):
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
        if not self._may_factor or steps <= factoring.PLANNING_STEPS:
            return
        self._plan = self._plan or factoring.plan_factor(self.matrix, self.scale, self.tolerance.max_bytes)
        if self._plan is None:
            self._may_factor = False
        elif factoring.is_cheaper(self._plan, self.matrix, steps):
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
        """Predict the steps down to `atol`, from the residuals before and after some steps."""
        before, after = (norms(residual, self.matrix.segments) for residual in (before, after))
        left = float((after * reciprocal(before)).max())
        wanted = max(float((atol / after).nan_to_num(1).min()), ROUNDING)
        return factoring.steps_to_come(steps, left, wanted)

    def iterate(self, rhs: Tensor, atol: Tensor, gaps: Sequence[float] = ()) -> Solution:
        """Solve by conjugate gradients even if there is a factor, down to a residual of `atol` or to rounding."""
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
        """Return a solution, and `Solution.has_gap` if it was found by conjugate gradients.

        Those stop at a residual of `atol`, for each segment and column. A factor is applied once, whatever that leaves.
        """
        self._factor_if_cheaper(self._steps)
        solution = torch.zeros_like(rhs)
        has_gap = torch.ones(self.matrix.segments.count, len(gaps), dtype=torch.bool, device="cpu")
        trials = factoring.TRIAL_STEPS[-1:] if self._steps else factoring.TRIAL_STEPS  # The short ones serve once.
        for limit in trials:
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
