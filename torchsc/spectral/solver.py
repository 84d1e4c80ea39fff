"""The pseudo-inverse of an `Operator`: by a sparse factor where that is quicker, and else by conjugate gradients.

A singular system is solved in three steps. The right-hand side loses its part in the kernel, any solution is found,
and that loses its part in the kernel too.
"""

import functools
import math
import warnings

import torch
from torch import Tensor

from torchsc import kernels
from torchsc.kernels.choice import LARGE_COST
from torchsc.linalg import factor
from torchsc.linalg.krylov import ToleranceWarning, conjugate_gradients
from torchsc.linalg.random import normal, stream
from torchsc.linalg.segments import Segments
from torchsc.linalg.tensors import Apply, reciprocal
from torchsc.spectral.operator import Operator, along_components

SMALL_ENTRIES = 50_000
"""A matrix this small is factored in a few milliseconds, which is no longer than `TRIAL_STEPS` take."""
MOST_ENTRIES_PER_ROW = 64
"""A denser matrix fills its factor in, and is usually well conditioned."""
TRIAL_STEPS = 20
"""Of conjugate gradients, whose progress predicts how many more a larger matrix needs."""
STEP_SECONDS = 2e-9
"""Of a step of conjugate gradients, for each entry of the matrix and each column."""
FACTOR_BYTES = 4e9
REFINEMENTS = 8
RIDGE = 1e-11
"""Added to the unit diagonal of a singular matrix, so that it has a factor. Refinement takes it out again."""
ROUNDING = 100 * torch.finfo(torch.float64).eps
KERNEL_ROUNDING = 1e-11
"""The share of a signal that rounding may leave in the kernel. Conjugate gradients diverge if they chase it."""
PROJECTION_MARGIN = 1e-4
"""A projection is solved this much further, since its error is its residual times the condition number."""
KERNEL_TRACE = 1e-5
"""Normal noise has less than this along a given direction once in 100,000 times."""


def norms(block: Tensor, segments: Segments) -> Tensor:
    return segments.sum(block.square()).sqrt()


def _largest_share(residual: Tensor, rhs: Tensor, segments: Segments) -> float:
    """The worst relative residual of any complex and column."""
    return float((norms(residual, segments) * reciprocal(norms(rhs, segments))).max())


def plan_factor(operator: Operator, scale: Tensor) -> factor.SparseFactor | None:
    """For the scaled operator, if its factor fits into memory."""
    fits = factor.fits_superlu(scale.numel(), operator.num_entries() * scale.shape[1])
    if not (fits and kernels.should_compile(scale.device, LARGE_COST)):
        return None
    plan = factor.SparseFactor(operator.off_diagonal(scale), FACTOR_BYTES)
    return plan if plan.cost.bytes <= FACTOR_BYTES else None


class ConvergenceWarning(ToleranceWarning, RuntimeWarning):
    """Released programs know that of `hodge_decomposition` as a `RuntimeWarning`."""


class Tolerance:
    """What a public call asks of its solves."""

    def __init__(self, call: str, rtol: float, max_steps: int) -> None:
        self.call, self.rtol, self.max_steps = call, rtol, max_steps

    def solve(self, apply: Apply, rhs: Tensor, segments: Segments, atol: Tensor, scale: Tensor | None = None) -> Tensor:
        """By conjugate gradients, with a warning if some residual stays above `atol`."""
        found = conjugate_gradients(apply, rhs, segments, scale=scale, atol=atol, max_steps=self.max_steps)
        if not found.converged.all():
            residual = _largest_share(rhs - apply(found.values), rhs, segments)
            message = (
                f"{self.call} did not reach rtol={self.rtol:g}: after {found.steps:,} steps, the relative residual is "
                f"{residual:.2g}. Raise max_steps or rtol."
            )
            warnings.warn(message, ConvergenceWarning, stacklevel=2)
        return found.values

    def onto_range(self, operator: Operator, block: Tensor, margin: float = 1.0) -> Tensor:
        """The orthogonal projection onto the range of an `evened_out` operator, whose norm is about 1."""
        apply = operator.scaled(operator.free, operator.free)
        rhs = apply(block)
        floor = ROUNDING * norms(block, operator.segments)
        atol = torch.maximum(max(margin * self.rtol, 2 * ROUNDING) * norms(rhs, operator.segments), floor)
        return self.solve(apply, rhs, operator.segments, atol)


class Solver:
    """It keeps its factor, and what it has found of the kernel, for the backward pass."""

    def __init__(self, operator: Operator, tolerance: Tolerance) -> None:
        self.operator = operator
        self.tolerance = tolerance
        self.scale = reciprocal(operator.diagonal().sqrt())
        self.apply = operator.scaled(self.scale, self.scale)
        """The matrix that is solved with has a unit diagonal."""
        self.factor: factor.SparseFactor | None = None
        self.is_singular = bool(operator.loose().any()) and self._finds_kernel()
        is_listed = operator.above is None or operator.above.is_listed
        self.entries = operator.num_entries() * self.scale.shape[1] if is_listed and self.scale.is_cpu else math.inf
        if self.entries <= SMALL_ENTRIES:
            self._factorise(factor.SparseFactor(operator.off_diagonal(self.scale), None))

    def _finds_kernel(self) -> bool:
        if not self.operator.own.width:
            self.components = self.operator.floating_components()
            return bool(self.components[1].any())
        return bool(self._in_kernel(normal(self.scale.shape, stream("kernel"), self.scale)).abs().sum() > KERNEL_TRACE)

    @functools.cached_property
    def _evened_out(self) -> Operator:
        return self.operator.evened_out()

    def _in_kernel(self, block: Tensor) -> Tensor:
        if not self.operator.own.width:
            return along_components(*self.components, block)
        block = block * self._evened_out.free
        return block - self.tolerance.onto_range(self._evened_out, block, PROJECTION_MARGIN)

    def _factorise(self, plan: factor.SparseFactor) -> None:
        diagonal = torch.ones_like(self.scale)
        if self.is_singular and not self.operator.own.width:  # One node of each component is tied to ground.
            lowest, units = self.components
            diagonal += (units > 0) & (lowest == torch.arange(len(lowest), device="cpu"))[:, None]
        elif self.is_singular:
            diagonal += RIDGE
        try:
            plan.compute(diagonal.T.flatten())
        except (torch.linalg.LinAlgError, factor.TooLarge):
            self.entries = math.inf
        else:
            self.factor = plan

    def _try_factor(self, rhs: Tensor, atol: Tensor) -> tuple[Tensor, Tensor]:
        """Take some steps, and factor the matrix if the rest would take longer. Returns their solution and residual."""
        segments = self.operator.segments
        found = conjugate_gradients(self.apply, rhs, segments, scale=None, atol=atol, max_steps=TRIAL_STEPS)
        residual = rhs - self.apply(found.values)
        if not found.converged.all():
            left = _largest_share(residual, rhs, segments)
            # The first steps are the best, so the rest are taken to be half as good.
            steps = 2 * TRIAL_STEPS * math.log(self.tolerance.rtol) / math.log(left) if 0 < left < 1 else math.inf
            seconds = min(steps, self.tolerance.max_steps) * STEP_SECONDS * self.operator.num_entries() * rhs.shape[1]
            if (plan := plan_factor(self.operator, self.scale)) and plan.cost.seconds < seconds:
                self._factorise(plan)
            self.entries = math.inf
        return found.values, residual

    def _any_solution(self, rhs: Tensor, atol: Tensor) -> Tensor:
        segments = self.operator.segments
        solution, residual = torch.zeros_like(rhs), rhs
        if self.factor is None and self.entries <= MOST_ENTRIES_PER_ROW * self.scale.numel():
            solution, residual = self._try_factor(rhs, atol)
        for _ in range(REFINEMENTS if self.factor else 0):
            assert self.factor is not None
            stacked = residual if self.scale.shape[1] == 1 else residual.T.reshape(-1, 1)
            solution += self.factor.solve(stacked).T.reshape(rhs.shape[::-1]).T
            residual = rhs - self.apply(solution)
            if (norms(residual, segments) <= atol + ROUNDING * norms(solution, segments)).all():
                return solution
        return solution + self.tolerance.solve(self.apply, residual, segments, atol)

    def __call__(self, block: Tensor) -> Tensor:
        segments = self.operator.segments
        block = block * self.operator.free
        size = segments.expand(segments.max(block.abs()))  # Squares of the signal itself could overflow, or vanish.
        block = block * reciprocal(size)
        rtol = max(self.tolerance.rtol, 2 * ROUNDING)
        floor = KERNEL_ROUNDING * self.is_singular * norms(block * self.scale, segments)
        rhs = (block - self._in_kernel(block) if self.is_singular else block) * self.scale
        solution = self._any_solution(rhs, torch.maximum(rtol * norms(rhs, segments), floor)) * self.scale
        return (solution - self._in_kernel(solution) if self.is_singular else solution) * size
