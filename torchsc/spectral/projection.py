"""The orthogonal projection onto the columns of a sparse matrix, by least squares."""

import functools
import math
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchsc.linalg.products.pattern import Pattern
from torchsc.linalg.products.prepared import PreparedMatrix
from torchsc.linalg.random import fixed_noise
from torchsc.linalg.segments import Segments
from torchsc.linalg.solvers.factor import diagonal_matrix
from torchsc.linalg.tensors import Apply, reciprocal
from torchsc.spectral import factoring
from torchsc.spectral.inverse import Inverse
from torchsc.spectral.tolerance import EPSILON, ROUNDING, Tolerance

ROUNDS = 12
"""The most rounds of refinement. With a good factor, two are enough."""
NESTED_ROUNDING = 20 * ROUNDING
"""The least residual if each product holds another projection, with a rounding of its own."""
SAFETY = 100
"""The sensitivity is measured unless the weights alone show an error this far below the tolerance."""
LARGEST_SPREAD = 1e10
"""The largest ratio of two entries of M for which the error is bounded. Beyond it, a direction can be too weak for the
measurement to see."""


def _on_device(matrix: Any, device: torch.device) -> PreparedMatrix:
    matrix = matrix.tocsr()
    indptr, indices, values = (
        torch.from_numpy(each).to(device) for each in (matrix.indptr, matrix.indices, matrix.data)
    )
    return PreparedMatrix(Pattern(indptr, indices, matrix.shape), values)


class _NormalMatrix:
    """M^T M, as a `Matrix`. The columns of M have the norm 1, and may depend on each other."""

    def __init__(self, columns: Any, within: Apply | None, device: torch.device) -> None:
        self.columns = columns
        self.within = within
        self.segments = Segments.single(columns.shape[1], device)
        self.to_columns = _on_device(columns.T, device)
        self._to_rows = _on_device(columns, device)

    def to_rows(self, block: Tensor) -> Tensor:
        product = self._to_rows(block)
        return product if self.within is None else self.within(product)

    def diagonal(self) -> Tensor:
        return torch.ones(self.segments.total, 1, dtype=torch.float64, device=self.segments.ptr.device)

    def scaled(self, left: Tensor, right: Tensor) -> Apply:
        """Return the product with M^T M. Its diagonal is 1, so the scales are 1 too, and are ignored."""
        return lambda block: self.to_columns(self.to_rows(block))

    def num_entries(self) -> int:
        in_row = np.diff(self.columns.indptr).astype(np.int64)
        return int(in_row @ (in_row - 1)) + self.segments.total

    def may_factor(self) -> bool:
        return self.within is None and factoring.may_factor_normal_matrix(self.num_entries(), self.columns.nnz)

    def off_diagonal(self, scale: Tensor) -> Any:
        whole = self.columns.T.tocsr() @ self.columns
        return (whole - diagonal_matrix(whole.diagonal())).tocsr()


class Projection:
    """The projection onto the columns of a SciPy matrix. `rows` has the complexes of its rows, and the device.

    It is computed to rounding. Its error, as a share of the block, is noted in `tolerance`.
    `within` is another projection, which the columns go through first. So do the blocks.
    """

    def __init__(self, matrix: Any, rows: Segments, tolerance: Tolerance, within: Apply | None = None) -> None:
        self.rows = rows
        self._floor = ROUNDING if within is None else NESTED_ROUNDING
        self.tolerance = tolerance
        matrix = matrix.tocsr().astype(np.float64)
        matrix.eliminate_zeros()
        lengths = np.sqrt(np.bincount(matrix.indices, matrix.data**2, matrix.shape[1]))
        magnitudes = np.abs(matrix.data)
        self._spread = magnitudes.max() / magnitudes.min() if matrix.nnz else 1.0
        matrix.data /= lengths[matrix.indices]
        self._inverse_lengths = reciprocal(torch.from_numpy(lengths)).to(rows.ptr.device)[:, None]
        self._normal = _NormalMatrix(matrix, within, rows.ptr.device)

    @functools.cached_property
    def _inverse(self) -> Inverse:
        return Inverse(self._normal, self.tolerance, is_singular=True)

    def _least_squares(self, block: Tensor) -> tuple[Tensor, Tensor, float]:
        """The coefficients of the unit columns, what they leave of the block, and the relative residual."""
        size = block.norm(dim=0, keepdim=True)
        floor = self._floor * size
        coefficients = block.new_zeros(self._normal.segments.total, block.shape[1])
        rest = block if self._normal.within is None else self._normal.within(block)
        before = math.inf
        factor_is_slow = False
        for number in range(ROUNDS + 1):
            rhs = self._normal.to_columns(rest)
            residual = float((rhs.norm(dim=0) * reciprocal(size)).max())
            if residual <= 2 * self._floor or number == ROUNDS or self.tolerance.is_out_of_steps:
                break
            factor_is_slow |= residual > factoring.SLOW_ROUND * before
            before = residual
            step = self._inverse.iterate(rhs, floor).values if factor_is_slow else self._inverse(rhs, floor)[0]
            coefficients += step
            rest = rest - self._normal.to_rows(step)
        return coefficients, rest, residual

    @functools.cached_property
    def _sensitivity(self) -> float:
        """The factor by which the error may pass the residual. Solving for noise shows the weakest direction."""
        if SAFETY * self._floor * self._spread <= self.tolerance.rtol:
            return float(self._spread)
        if self._spread > LARGEST_SPREAD:
            return math.inf
        noise = fixed_noise((self.rows.total, 1), "projection", self.rows.ptr.device)
        return max(float(self._least_squares(noise)[0].norm()), 1.0)

    def split(self, block: Tensor) -> tuple[Tensor, Tensor]:
        """Coefficients of the matrix's columns that give the projection, and what is left of the block."""
        if not (block.numel() and self._normal.columns.nnz):
            return block.new_zeros(self._normal.segments.total, block.shape[1]), block.clone()
        coefficients, rest, residual = self._least_squares(block)
        self.tolerance.note((residual + EPSILON) * self._sensitivity, residual)
        return coefficients * self._inverse_lengths, rest

    def rest(self, block: Tensor) -> Tensor:
        """The block without its projection. Each complex is done to its own scale, however small."""
        size = self.rows.expand(self.rows.max(block.abs()))
        return self.split(block * reciprocal(size))[1] * size

    def __call__(self, block: Tensor) -> Tensor:
        return block - self.rest(block)
