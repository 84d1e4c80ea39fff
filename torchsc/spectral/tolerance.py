"""What a public call asks of its solves, and the warning if they miss it."""

import math

import torch
from torch import Tensor

from torchsc.linalg.segments import Segments
from torchsc.linalg.solvers.krylov import ToleranceWarning
from torchsc.warning import warn

EPSILON = torch.finfo(torch.float64).eps
ROUNDING = 100 * EPSILON
"""The relative error that a long computation in float64 cannot be asked to beat."""
FACTOR_BYTES = 4e9
"""The most memory that a factor may take, in a call that has no limit of its own."""


def norms(block: Tensor, segments: Segments) -> Tensor:
    """Return the Euclidean norm of each complex and column."""
    return segments.sum(block.square()).sqrt()


class ConvergenceWarning(ToleranceWarning, RuntimeWarning):
    """The warning of a solve. It is also a `RuntimeWarning`, as programs expect of `hodge_decomposition`."""


class Tolerance:
    """The limits of one public call. The parts of a solve note here what they have missed, and `conclude` reports it.

    Attributes:
        error: The largest relative error that a part has estimated. It is infinite if a part could not bound its own.
        residual: The largest relative residual that a part has left.
        is_out_of_steps: Whether conjugate gradients were stopped by `max_steps`.
    """

    def __init__(self, call: str, rtol: float, max_steps: int, max_bytes: float = FACTOR_BYTES) -> None:
        self.call = call
        self.rtol = max(rtol, 2 * ROUNDING)
        self.max_steps = max_steps
        self.max_bytes = max_bytes
        self._forget()

    def _forget(self) -> None:
        self.error = 0.0
        self.residual = 0.0
        self.is_out_of_steps = False

    def note(self, error: float, residual: float = 0.0) -> None:
        self.error = math.inf if math.isnan(error) else max(self.error, error)
        self.residual = max(self.residual, residual)

    def _what_was_missed(self) -> str | None:
        if self.is_out_of_steps and self.residual > self.rtol:
            return f"after {self.max_steps:,} steps, the relative residual is {self.residual:.2g}. Raise max_steps."
        if self.is_out_of_steps:
            return f"{self.max_steps:,} steps were too few to bound the error. Raise max_steps."
        cause = "The system is too ill-conditioned for float64. Raise the lightest weights, or any shift"
        if self.error == math.inf:
            return f"the error cannot be bounded, and may be large. {cause}."
        if self.error > self.rtol:
            return f"the relative error is about {self.error:.2g}. {cause}, or rtol."
        return None

    def conclude(self) -> None:
        """Warn if something was missed since the last conclusion."""
        missed = self._what_was_missed()
        self._forget()
        if missed is not None:
            warn(f"{self.call} did not reach rtol={self.rtol:g}: {missed}", ConvergenceWarning)
