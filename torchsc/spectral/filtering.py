"""The lowest nonzero eigenpairs of a large Laplacian, by subspace iteration with Chebyshev filters.

Each round damps the eigenvalues above a *cut*, removes the kernel, and takes the best vectors of the block. A kernel
that is too large to hold is removed by a polynomial that is 0 at 0. Where a sparse factor is the quicker, the filters
act on L (L + shift)^-1, which has the same eigenvectors in the same order.
"""

import itertools
import math

import torch
from torch import Tensor

from torchsc.linalg.random import normal, stream
from torchsc.linalg.solvers import interrupts
from torchsc.linalg.solvers.chebyshev import chebyshev_terms
from torchsc.linalg.solvers.krylov import ToleranceWarning
from torchsc.linalg.tensors import Apply
from torchsc.progress_bars import track
from torchsc.spectral.factoring import is_cheaper, plan_factor
from torchsc.spectral.operator import Operator
from torchsc.spectral.repeats import Repeats
from torchsc.spectral.tolerance import ROUNDING, Tolerance
from torchsc.warning import warn

GAIN = 1e8
"""The most by which a filter raises the kernel over the cut. Rounding is raised with it."""
PURGE_GAIN = 3.0
"""The gain of the short filter that is subtracted to remove the kernel. It changes vectors above the cut by a third at
most."""
FIRST_CUT = 1 / 16
"""The cut of the first round, as a share of the bound on the spectrum."""
MARGIN = 1.25
"""The cut over the last wanted value, in every second round. That value may fill the block with its copies."""
SHIFT_SHARE, SHIFT_RANGE = 1 / 3, 30
"""The shift is this share of the cut. The matrix is factored again once that is off by this range, either way."""


def _filtered(apply: Apply, block: Tensor, cut: float, top: float, gain: float) -> tuple[Tensor, int]:
    """Apply a polynomial that is 1 at 0, and at most 1 / gain from `cut` to `top`. Also return its degree."""
    at_zero = (top + cut) / (top - cut)
    degree = math.ceil(math.acosh(gain) / math.acosh(at_zero))
    terms = chebyshev_terms(lambda x: apply(x).mul_(-4 / (top - cut)).add_(x, alpha=2 * at_zero), block)
    return next(itertools.islice(terms, degree, None)) / math.cosh(degree * math.acosh(at_zero)), degree


class _Filters:
    """The filters of one search, with the factor that they may use and the steps that they have left."""

    def __init__(self, operator: Operator, in_kernel: Apply | None, width: int, tolerance: Tolerance) -> None:
        self.operator = operator
        self.in_kernel = in_kernel
        self.apply = operator.scaled(operator.free, operator.free)
        self.bound = operator.bound()
        self.steps_left = tolerance.max_steps
        self.width = width
        self.factor = plan_factor(operator, operator.free, tolerance.max_bytes) if operator.may_factor() else None
        self.shift = 0.0
        """The shift with which the matrix was factored, or 0 while the factor is only planned."""
        self.first_cut = FIRST_CUT * self.bound
        if self._factor_pays(self.first_cut):  # The factor is small, as on a mesh, whose values rise about evenly.
            self.first_cut = 2 * self.bound * width / operator.table.size

    def _factor_pays(self, cut: float) -> bool:
        steps = math.log(GAIN) * (self.bound / cut) ** 0.5  # Those of two rounds.
        return self.factor is not None and (
            self.shift > 0 or is_cheaper(self.factor, self.operator, steps * self.width)
        )

    def _shifted(self, cut: float) -> Apply:
        """The product with L (L + shift)^-1."""
        factor, shift = self.factor, max(SHIFT_SHARE * cut, ROUNDING * self.bound)
        assert factor is not None
        if not shift / SHIFT_RANGE < self.shift < shift * SHIFT_RANGE:
            self.shift = shift
            factor.compute(self.operator.diagonal()[:, 0] + shift)
        return lambda block: block.sub(factor.solve(block), alpha=self.shift)

    def __call__(self, block: Tensor, cut: float, gain: float) -> Tensor:
        apply, top = self.apply, max(self.bound, 2 * cut)
        if self._factor_pays(cut):
            apply, top = self._shifted(cut), 1.0
            cut /= cut + self.shift
        cut = max(cut, top * (math.log(2 * gain) / 2 / max(self.steps_left, 8)) ** 2 / 2)  # The degree fits the steps.
        block, degree = _filtered(apply, block, cut, top, gain)
        if self.factor and self.shift:  # A residual weighs the error by its eigenvalue, so a plain solve helps most.
            block = self.factor.solve(block)
        kernel, more = (self.in_kernel(block), 0) if self.in_kernel else _filtered(apply, block, cut, top, PURGE_GAIN)
        self.steps_left -= degree + more
        return block - kernel


def lowest_nonzero(
    operator: Operator, in_kernel: Apply | None, count: int, width: int, tolerance: Tolerance
) -> tuple[Tensor, Tensor]:
    """`count` values and vectors, from a block of `width` columns. That must not pass the operator's rank.

    `in_kernel` is the projection onto the kernel. Without it, a value below 1 / `GAIN` of the others is lost.
    """
    filters = _Filters(operator, in_kernel, width, tolerance)
    block = normal((operator.table.size, width), stream("eigenpairs"), operator.weights[:0].float()).double()
    cut, gain, floor = filters.first_cut, GAIN, ROUNDING * filters.bound
    repeats = Repeats(tolerance.rtol, filters.bound)
    for number in track(itertools.count(), "Finding eigenvectors"):
        block = interrupts.dense(torch.linalg.qr, filters(block, cut, gain)).Q.contiguous()
        product = filters.apply(block)
        values, mix = interrupts.dense(torch.linalg.eigh, interrupts.dense(torch.matmul, block.T, product))
        columns = repeats.columns_for(values, count)
        block, wanted = interrupts.dense(torch.matmul, block, mix), values[:columns].clamp_min(floor)
        residuals = (product @ mix[:, :columns] - block[:, :columns] * values[:columns]).norm(dim=0)
        excess = float((residuals / (tolerance.rtol * wanted + floor)).max())
        if excess <= 1 or filters.steps_left <= 0:
            break
        cut = max(float(values[-1]), float(wanted[-1]) * (MARGIN if number % 2 == 0 else 1))
        gain = min(GAIN, (10 * excess) ** 2)  # The wanted vectors get about its root.
    if excess > 1:
        message = (
            f"{tolerance.call} did not reach rtol={tolerance.rtol:g}: after {tolerance.max_steps:,} steps, "
            f"the relative residual is {float((residuals / wanted).max()):.2g}. Raise max_steps or rtol."
        )
        warn(message, ToleranceWarning)
    return values[:count], repeats.with_fixed_basis(values, block, count)
