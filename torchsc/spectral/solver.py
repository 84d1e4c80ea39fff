"""The pseudo-inverse of an `Operator`, to a tolerance on its error.

The right-hand side loses its part in the kernel. Then each round computes the residual with care, and turns it into a
correction. The size of a correction is the error of the round before, so the rounds end when it is small enough.
"""

import math
from collections.abc import Callable

import torch
from torch import Tensor

from torchsc.linalg.random import fixed_noise
from torchsc.linalg.tensors import Apply, reciprocal
from torchsc.spectral.corrections import Parts, Whole, suits_parts
from torchsc.spectral.operator import Operator
from torchsc.spectral.subspaces import Subspaces, kernel_projection
from torchsc.spectral.tolerance import EPSILON, ROUNDING, Tolerance, norms

MAX_ROUNDS = 30
"""The most rounds of correction. They suffice for the worst factor that is trusted, which gains half a digit in
each."""
STALLED = 0.3
"""The share of the correction before at which the rounds stop. So little progress shows that rounding has taken
over."""


class Solver:
    """The pseudo-inverse of one operator. It keeps its factors and its kernel for the backward pass."""

    def __init__(self, operator: Operator, tolerance: Tolerance) -> None:
        self.operator = operator = operator.for_many_products(tolerance.max_bytes)
        self.tolerance = tolerance
        self._in_kernel: Apply | None
        self._correct: Callable[[Tensor, Tensor], Tensor]
        if suits_parts(operator):
            subspaces = Subspaces(operator, tolerance)
            self._in_kernel = subspaces.in_kernel if operator.loose().any() else None
            self._correct = Parts(operator, subspaces, tolerance)
        else:
            self._in_kernel = kernel_projection(operator, tolerance)
            self._correct = Whole(operator, self._in_kernel, tolerance)
        self.is_singular = self._in_kernel is not None

    def _consistent(self, rhs: Tensor) -> tuple[Tensor, Tensor]:
        """The right-hand side without its part in the kernel, and by how much each entry of that may be off."""
        doubt = EPSILON * rhs.abs()
        if self._in_kernel is None:
            return rhs, doubt
        segments = self.operator.segments
        size = norms(rhs, segments)
        kernel = self._in_kernel(rhs)
        error = min(self.tolerance.error, 1.0)
        # A part that is no more than the projection's own error would only add that error.
        is_real = norms(kernel, segments) > (ROUNDING + error) * size
        typical = size / segments.sizes.clamp_min(1).double().sqrt()[:, None]
        kernel = kernel * segments.expand(is_real)
        doubt = doubt + EPSILON * kernel.abs() + segments.expand(error * typical * is_real) * self.operator.free
        return rhs - kernel, doubt

    def _refine(self, block: Tensor) -> Tensor:
        """Return A^+ block, correcting it round after round, and note the error that is left."""
        operator, tolerance, segments = self.operator, self.tolerance, self.operator.segments
        apply = operator.scaled(operator.free, operator.free, precise=True)
        diagonal = operator.diagonal()
        rhs, doubt = self._consistent(block)
        # Later rounds solve for noise as large as the doubt too. So they show it if the result hangs on lost digits.
        noisy_rhs = rhs + doubt * fixed_noise((len(rhs), 1), "rounding", rhs.device)
        # If nearly all of the block is in the kernel, the result is nearly 0, and has no relative accuracy.
        least_size = self.is_singular * norms(block, segments) * reciprocal(segments.max(diagonal))
        size = torch.maximum(norms(rhs * reciprocal(diagonal), segments), least_size)
        solution = torch.zeros_like(rhs)
        residual = rhs
        error = math.inf
        for number in range(MAX_ROUNDS):
            correction = self._correct(residual, tolerance.rtol * size / 2)
            solution += correction
            size = torch.maximum(norms(solution, segments), least_size)
            before, error = error, float((norms(correction, segments) * reciprocal(size)).max())
            if error <= tolerance.rtol and not tolerance.is_out_of_steps:
                break
            residual = noisy_rhs - apply(solution)
            if tolerance.is_out_of_steps or (number > 1 and not error <= STALLED * before):
                break
        tolerance.note(error, float((norms(residual, segments) * reciprocal(norms(rhs, segments))).max()))
        return solution if self._in_kernel is None else solution - self._in_kernel(solution)

    def __call__(self, block: Tensor) -> Tensor:
        segments = self.operator.segments
        block = block * self.operator.free
        size = segments.expand(segments.max(block.abs()))  # Squares of the signal itself could overflow, or vanish.
        solution = self._refine(block * reciprocal(size)) * size
        self.tolerance.conclude()
        return solution
