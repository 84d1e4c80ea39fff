"""The resistance of the simplices of one complex by dense algebra: the diagonal of B^T (B W B^T)^+ B."""

from typing import Any

import torch
from torch import Tensor

from torchsc.boundary import ListedBoundary
from torchsc.linalg.solvers import interrupts
from torchsc.linalg.solvers.inverses import positive_inverse, sandwiched
from torchsc.resistance.green_gradient import BLOCK_ENTRIES, MAX_ROUNDING_ERROR
from torchsc.tracing import is_batched_gradient, is_transformed


class _Columns:
    """The columns a_i of a B without zero rows, in which each row is divided by the root of its degree."""

    def __init__(self, boundary: ListedBoundary) -> None:
        self.boundary = boundary
        self.size = boundary.faces.total
        self.root = boundary.degrees().sqrt()
        self.first, self.second, self.owner, product = boundary.pairs()
        product = product.to(self.root.dtype)
        self.product = product / (self.root[self.first] * self.root[self.second])
        # The kernel does not depend on the weights. Taking it from the unweighted matrix keeps a small weight
        # from being mistaken for rounding, and keeps eigenvectors, whose gradient can be infinite, out of the graph.
        values, vectors = interrupts.dense(torch.linalg.eigh, self._assembled(product))
        in_kernel = values < values[-1] * self.size * torch.finfo(values.dtype).eps
        self.kernel = interrupts.dense(torch.linalg.qr, vectors[:, in_kernel] * self.root[:, None]).Q

    def _assembled(self, entries: Tensor) -> Tensor:
        slots = self.first.long() * self.size + self.second
        return entries.new_zeros(self.size**2).index_add(0, slots, entries).view(self.size, self.size)

    def outer_sum(self, factors: Tensor) -> Tensor:
        """The sum of factors[i] a_i a_i^T."""
        return self._assembled(self.product * factors[self.owner])

    def forms(self, matrix: Tensor) -> Tensor:
        """a_i^T matrix a_i, for each i."""
        terms = self.product * matrix[self.first, self.second]
        return terms.new_zeros(self.boundary.size).index_add(0, self.owner, terms)

    def inverse(self, weights: Tensor) -> Tensor:
        """Of the Laplacian, with the identity on its kernel."""
        onto_kernel = interrupts.dense(torch.matmul, self.kernel, self.kernel.T)
        return interrupts.dense(positive_inverse, onto_kernel.add_(self.outer_sum(weights)))

    def transfers(self, inverse: Tensor, rows: Tensor) -> Tensor:
        """a_i^T inverse a_j for all i, and the j among `rows`."""
        units = torch.eye(len(rows), dtype=inverse.dtype, device=inverse.device)
        chosen = self.boundary.select(rows).to_faces(units) / self.root[:, None]
        return self.boundary.to_cofaces(inverse @ chosen / self.root[:, None])


def _doubtful_rows(columns: _Columns, inverse: Tensor, across: Tensor, grad: Tensor) -> Tensor:
    """The simplices whose entry of the gradient may be rounding: it is a difference of terms of the inverse squared."""
    sizes = grad.abs()
    if not sizes.any():
        return columns.owner[:0].long()
    lengths = torch.zeros_like(grad).index_add(0, columns.owner, columns.product.abs())
    reach = inverse.diagonal()[columns.first] * inverse.diagonal()[columns.second]
    terms = torch.zeros_like(grad).index_add(0, columns.owner, columns.product.abs() * reach)
    rounding = torch.finfo(grad.dtype).eps * (sizes * lengths).max() * terms
    usual = sizes[sizes > 0].median() * columns.forms(inverse).square()
    return (rounding > MAX_ROUNDING_ERROR * torch.maximum(across.abs(), usual)).nonzero()[:, 0]


class _Resistance(torch.autograd.Function):
    """With G the inverse, the resistance of i changes with the weight of j by -(a_i^T G a_j)^2."""

    @staticmethod
    def forward(ctx: Any, weights: Tensor, columns: _Columns) -> Tensor:
        inverse = columns.inverse(weights)
        ctx.columns = columns
        ctx.save_for_backward(weights, inverse)
        return columns.forms(inverse)

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor, None]:
        columns = ctx.columns
        weights, inverse = ctx.saved_tensors
        if torch.is_grad_enabled():  # A further derivative needs the inverse as a function of the weights.
            inverse = columns.inverse(weights)
        if is_batched_gradient(grad) or is_transformed(grad):  # No step may depend on its values.
            return -columns.forms(inverse @ columns.outer_sum(grad) @ inverse), None
        across = columns.forms(interrupts.dense(sandwiched, inverse, columns.outer_sum(grad)))
        doubtful = _doubtful_rows(columns, inverse.detach(), across.detach(), grad.detach())
        for rows in doubtful.split(max(BLOCK_ENTRIES // (len(grad) + columns.size), 1)) if len(doubtful) else ():
            across = across.index_copy(0, rows, grad @ columns.transfers(inverse, rows).square())
        return -across, None


def dense_resistance(boundary: ListedBoundary) -> Tensor:
    """For a boundary without zero rows. It is differentiable any number of times in the weights."""
    return _Resistance.apply(boundary.weights, _Columns(boundary.detach()))
