"""A basis for the vectors of a repeated eigenvalue that rounding cannot turn.

A device adds in no fixed order, and after the least change of a matrix, `eigh` picks another basis for such a value.
So on a device we take the basis in which a fixed random diagonal matrix is diagonal too. The CPU repeats its sums, and
its vectors stay as they are.
"""

from typing import NamedTuple

from torch import Tensor

from torchsc.linalg.random import fixed_noise
from torchsc.linalg.solvers.eigh import eigh
from torchsc.spectral.tolerance import ROUNDING

TIE_SHARE = 1 / 16
"""Values count as one if they differ by this share of the tolerance. Mixing their vectors adds about that much to the
residual."""
WIDEST_TIE = 1e-7
"""The most by which such values may differ, over their size. A loose tolerance must not join values that are apart."""


class Repeats(NamedTuple):
    """The rule that tells which eigenvalues are the same. Values ascend along their last axis."""

    rtol: float
    largest: Tensor | float
    """A bound on the spectrum, which sets the size of rounding."""

    def _spaces(self, values: Tensor) -> Tensor:
        """Return the number of each value's eigenspace."""
        tie = min(TIE_SHARE * self.rtol, WIDEST_TIE) * values.abs() + ROUNDING * self.largest
        return (values.diff(prepend=values[..., :1]) > tie).cumsum(-1)

    def columns_for(self, values: Tensor, count: int) -> int:
        """Return how many vectors `with_fixed_basis` needs to fix the first `count`: those and all their repeats."""
        if values.is_cpu or count >= values.shape[-1]:
            return min(count, values.shape[-1])
        spaces = self._spaces(values)
        return int((spaces <= spaces[..., count - 1 : count]).sum(-1).max())

    def with_fixed_basis(self, values: Tensor, vectors: Tensor, count: int) -> Tensor:
        """Return the first `count` of some eigenvectors [..., rows, columns], in the fixed basis."""
        if vectors.is_cpu:
            return vectors[..., :count]
        columns = self.columns_for(values, count)
        spaces = self._spaces(values[..., :columns])
        vectors = vectors[..., :columns]
        diagonal = fixed_noise((vectors.shape[-2], 1), "repeats", vectors.device).sigmoid()
        within_spaces = (vectors.mT @ (diagonal * vectors)) * (spaces[..., :, None] == spaces[..., None, :])
        # A space's new values lie between 0 and 1. Adding twice its number keeps the spaces apart, and in order.
        _, turn = eigh(within_spaces + 2 * spaces.diag_embed())
        return vectors @ turn[..., :count]
