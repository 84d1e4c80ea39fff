"""The entries of G = (L + shift (D + I))^-1 for pairs of nodes, with their gradients and with an edge left out."""

import math
from typing import Any

import torch
from torch import Tensor

from torchsc.boundary import FaceTable
from torchsc.linalg.caching import lazy
from torchsc.linalg.connectivity import bridges
from torchsc.linalg.factor import Cost
from torchsc.linalg.inverses import GraphMatrix
from torchsc.linalg.sparse_inverse import Inverse, invert
from torchsc.linalg.tensors import chunks, no_autocast, widest
from torchsc.tracing import check_one_gradient

ROUNDING = 1e-3
"""Where a bound on the relative rounding error passes this, float32 gives way to float64, and float64 to a warning."""
BLOCK, BLOCK_BYTES = 2**21, 128
"""Elements in a block of the backward pass, and what the copies of each take."""
FEW_COLUMNS = 16
"""For up to this many columns of G, solving is quicker than a second inverse."""


class _Solve(torch.autograd.Function):
    """G rhs, with derivatives of any order."""

    @staticmethod
    def forward(ctx: Any, weights: Tensor, rhs: Tensor, inverse: Inverse) -> Tensor:
        solution = inverse.solve(rhs.detach())
        ctx.inverse = inverse
        ctx.save_for_backward(weights, solution)
        return solution

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, ...]:
        check_one_gradient("PairResistance", grad)
        weights, solution = ctx.saved_tensors
        adjoint = _Solve.apply(weights, grad, ctx.inverse)
        return -ctx.inverse.matrix.derivative(solution, adjoint), adjoint, None


class _Products(torch.autograd.Function):
    """`Inverse.products`. A sum of entries c_ij G_ij changes by -(G e_j)^T dM (G c_j), summed over its columns j.

    For many columns, that is read from G C G instead. Only the solves have derivatives of their own.
    """

    @staticmethod
    def forward(ctx: Any, weights: Tensor, pairs: Tensor, inverse: Inverse, max_bytes: float) -> Tensor:
        ctx.inverse = inverse
        ctx.max_bytes = max_bytes
        ctx.save_for_backward(weights, pairs)
        return inverse.products(pairs)

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, ...]:
        check_one_gradient("PairResistance or ExactResistance", grad)
        weights, (u, v) = ctx.saved_tensors
        matrix = ctx.inverse.matrix
        size = len(matrix.diagonal)
        joined = matrix.component[u] == matrix.component[v]
        entries = torch.cat([grad[1] + grad[0], grad[2] + grad[0], (grad[3] - 2 * grad[0]) * joined])
        rows = torch.cat([u, v, u])
        columns = torch.cat([u, v, v])
        # The components are solved side by side: a column of a block holds one node of each.
        keys, key = (matrix.component[columns] * size + columns).unique(return_inverse=True)
        numbers = key - torch.searchsorted(keys, matrix.component[columns] * size)
        count = int(numbers.max()) + 1 if len(u) else 0
        total = torch.zeros_like(weights)
        with no_autocast(weights.device):
            fits = ctx.inverse.SANDWICH_GROWTH * ctx.inverse.cost.bytes <= ctx.max_bytes
            may_sandwich = count > FEW_COLUMNS and fits and not torch.is_grad_enabled()
            found = ctx.inverse.sandwich(rows, columns, entries) if may_sandwich else None
            if found is not None:
                on_nodes, on_edges = found
                return 2 * on_edges - (1 + matrix.shift) * on_nodes[matrix.ends].sum(0), None, None, None
            rows_of_block = size + len(weights)
            affordable = int(min(ctx.max_bytes - ctx.inverse.cost.bytes, 2**62)) // (BLOCK_BYTES * rows_of_block)
            width = min(max(BLOCK // rows_of_block, FEW_COLUMNS // 2), max(affordable, 1))
            for chunk in chunks(count, width):
                own = ((numbers >= chunk.start) & (numbers < chunk.stop)).nonzero()[:, 0]
                zeros = weights.new_zeros(size, chunk.stop - chunk.start)
                units = zeros.index_put((columns[own], numbers[own] - chunk.start), zeros.new_ones(()))
                rhs = zeros.index_put((rows[own], numbers[own] - chunk.start), entries[own], accumulate=True)
                total = total - matrix.derivative(*(_Solve.apply(weights, b, ctx.inverse) for b in (units, rhs)))
        return total, None, None, None


class Green:
    """G for the present weights of some edges. It is computed in the widest dtype of their device."""

    def __init__(self, edges: FaceTable, shift: float, limit: Cost) -> None:
        self.edges = edges.replace(weights=edges.weights.detach().to(widest(edges.device), copy=True))
        self.matrix = matrix = GraphMatrix(edges.table.T.long(), self.edges.weights, edges.faces.total, shift)
        self.max_bytes = limit.bytes
        self.inverse = invert(matrix, limit, narrow=edges.weights.dtype != torch.float64)

    @property
    def is_precise(self) -> bool:
        return self.inverse.dtype == self.matrix.weights.dtype == torch.float64

    @lazy
    def growth(self) -> Tensor:
        """Rounding grows with the ratio of G_uu to 1 / M_uu, which is the smallest resistance at u."""
        return self.inverse.diagonal().abs() * self.matrix.diagonal

    @lazy
    def rounding(self) -> float:
        of_factor = torch.finfo(self.growth.dtype).eps * self.growth * self.matrix.sizes[self.matrix.component] ** 0.5
        of_storage = torch.finfo(self.inverse.dtype).eps * self.growth.sqrt()
        return float((of_factor + of_storage).nan_to_num(math.inf).max()) if len(self.growth) else 0.0

    @lazy
    def bridges(self) -> Tensor:
        return bridges(self.matrix.ends, self.edges.faces.total)

    def entries(self, weights: Tensor, pairs: Tensor, leave_out: bool) -> tuple[Tensor, Tensor, Tensor, Tensor, bool]:
        """The resistance, G_uu, G_vv, G_uv, and whether all are accurate. `weights` is what the gradient goes to."""
        shift = self.matrix.shift
        weights = weights.to(self.edges.device).to(self.edges.weights.dtype)
        pairs = pairs.to(self.edges.device)
        resistance, first, second, green = _Products.apply(weights, pairs, self.inverse, self.max_bytes)
        apart = torch.ne(*self.matrix.component[pairs])
        kept = green.new_ones(1)
        if leave_out and len(weights):
            edge = self.edges.find(torch.maximum(*pairs), torch.minimum(*pairs))
            apart = apart if shift else apart | (edge >= 0) & self.bridges[edge]
            # M loses w (e_u - e_v)(e_u - e_v)^T, and shift w at both ends of the diagonal. Woodbury's formula gives:
            weight = weights[edge] * ((edge >= 0) & ~apart)
            leak = weight * shift / 2
            together = resistance + 4 * green
            determinant = resistance * together - (first - second).square()
            kept = 1 - (weight + leak) * (resistance - leak * determinant) - leak * together
            resistance = (resistance - leak * determinant) / kept
            green = (green - weight * determinant / 4) / kept
            first, second = ((own - (weight + 2 * leak) * determinant / 4) / kept for own in (first, second))
        resistance = resistance if shift else resistance.masked_fill(apart, math.inf)
        is_accurate = bool((self.rounding <= ROUNDING * kept).all())
        return resistance.clamp_min(0), first, second, green.clamp_min(0), is_accurate
