"""The entries of G for pairs of nodes, as functions of the weights. G changes by -G dM G.

A weighted sum of entries is the trace of C G for a sparse C. So its gradient is read from G C G, which takes one more
inverse, or else from a solve for each column of C.
"""

from typing import Any, NamedTuple

import torch
from torch import Tensor

from torchsc.linalg.solvers.krylov import ToleranceWarning
from torchsc.linalg.solvers.sparse_inverse import GraphInverse
from torchsc.linalg.tensors import chunks, no_autocast
from torchsc.tracing import check_one_gradient
from torchsc.warning import warn

MAX_ROUNDING_ERROR = 1e-3
"""The relative rounding error that is accepted. Beyond it, float32 gives way to float64, and float64 to a warning."""
BLOCK_ENTRIES, BLOCK_BYTES = 2**21, 128
"""The entries in a block of the backward pass, and the bytes that all copies of one entry take."""
FEW_COLUMNS = 16
"""The most columns of G that are solved for. For more, a second inverse is quicker."""
MOST_SOLVED_BYTES = 5e11
"""Doubtful entries are solved for while their number times the inverse's bytes is below this: some ten seconds."""


class _Solve(torch.autograd.Function):
    """G rhs, with derivatives of any order."""

    @staticmethod
    def forward(ctx: Any, weights: Tensor, rhs: Tensor, inverse: GraphInverse) -> Tensor:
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


class _Middle(NamedTuple):
    """The sparse matrix C in the middle of G C G."""

    rows: Tensor
    columns: Tensor
    values: Tensor


def _columns_at_once(inverse: GraphInverse, rows: int, max_bytes: float) -> int:
    affordable = int(min(max_bytes - inverse.cost.bytes, 2**62)) // (BLOCK_BYTES * rows)
    return min(max(BLOCK_ENTRIES // rows, FEW_COLUMNS // 2), max(affordable, 1))


def _by_columns(inverse: GraphInverse, weights: Tensor, middle: _Middle, places: Tensor, max_bytes: float) -> Tensor:
    """The sum of -(G e_j)^T dM (G c_j) over the columns j of C. `places` has each entry's column in a block."""
    size = len(inverse.matrix.diagonal)
    count = int(places.max()) + 1 if len(places) else 0
    total = torch.zeros_like(weights)
    for chunk in chunks(count, _columns_at_once(inverse, max(size + len(weights), 1), max_bytes)):
        inside = ((places >= chunk.start) & (places < chunk.stop)).nonzero()[:, 0]
        columns = places[inside] - chunk.start
        zeros = weights.new_zeros(size, chunk.stop - chunk.start)
        units = zeros.index_put((middle.columns[inside], columns), zeros.new_ones(()))
        rhs = zeros.index_put((middle.rows[inside], columns), middle.values[inside], accumulate=True)
        total = total - inverse.matrix.derivative(*(_Solve.apply(weights, b, inverse) for b in (units, rhs)))
    return total


def _doubtful_edges(inverse: GraphInverse, across: Tensor, grad: Tensor) -> Tensor:
    """The edges on which `across` may be rounding: it is a difference of terms of about G squared.

    An entry that is tiny only because no pair lies near its edge is not doubted.
    """
    matrix = inverse.matrix
    sizes = grad.abs().sum(0)
    if not sizes.any():
        return matrix.ends[0, :0]
    rounding = torch.finfo(across.dtype).eps * sizes.max() * inverse.diagonal()[matrix.ends].sum(0).square()
    least_resistance = matrix.diagonal[matrix.ends].amin(0).reciprocal()
    usual = sizes[sizes > 0].median() * least_resistance.square()
    return (rounding > MAX_ROUNDING_ERROR * torch.maximum(across.abs(), usual)).nonzero()[:, 0]


def _across_by_solves(inverse: GraphInverse, edges: Tensor, pairs: Tensor, grad: Tensor, max_bytes: float) -> Tensor:
    """b^T G C G b for the column b of some edges. Each pair's difference is taken before it is squared."""
    matrix = inverse.matrix
    size = len(matrix.diagonal)
    parts = []
    for some in edges.split(_columns_at_once(inverse, size + pairs.shape[1], max_bytes)):
        currents = grad.new_zeros(size, len(some))
        currents[matrix.ends[:, some], torch.arange(len(some), device=some.device)] = grad.new_tensor([[1], [-1]])
        first, second = inverse.solve(currents)[pairs]
        of_entries = grad[1] @ first.square() + grad[2] @ second.square() + grad[3] @ (first * second)
        parts.append(grad[0] @ (first - second).square() + of_entries)
    return torch.cat(parts)


def _by_sandwich(
    inverse: GraphInverse, middle: _Middle, pairs: Tensor, grad: Tensor, max_bytes: float
) -> Tensor | None:
    """Return the gradient in the weights from G C G, or `None` if this inverse cannot give that."""
    found = inverse.sandwich(*middle)
    if found is None:
        return None
    on_nodes, on_edges = found
    at_ends = on_nodes[inverse.matrix.ends].sum(0)
    across = at_ends - 2 * on_edges
    doubtful = _doubtful_edges(inverse, across, grad)
    if len(doubtful) * inverse.cost.bytes > MOST_SOLVED_BYTES:
        message = (
            f"The weights are so uneven that {len(doubtful):,} small entries of the gradient may be only rounding."
        )
        warn(message, ToleranceWarning)
    elif len(doubtful):
        across[doubtful] = _across_by_solves(inverse, doubtful, pairs, grad, max_bytes)
    return -across - inverse.matrix.shift * at_ends


class Products(torch.autograd.Function):
    """`GraphInverse.products` with its gradient. Higher derivatives go through solves, and not through G C G."""

    @staticmethod
    def forward(ctx: Any, weights: Tensor, pairs: Tensor, inverse: GraphInverse, max_bytes: float) -> Tensor:
        ctx.inverse = inverse
        ctx.max_bytes = max_bytes
        ctx.save_for_backward(weights, pairs)
        return inverse.products(pairs)

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, ...]:
        check_one_gradient("PairResistance or ExactResistance", grad)
        weights, pairs = ctx.saved_tensors
        inverse = ctx.inverse
        component = inverse.matrix.component
        u, v = pairs
        between = (grad[3] - 2 * grad[0]) * (component[u] == component[v])
        values = torch.cat([grad[1] + grad[0], grad[2] + grad[0], between])
        middle = _Middle(torch.cat([u, v, u]), torch.cat([u, v, v]), values)
        # The components are solved side by side: a column of a block holds one node of each.
        firsts = component[middle.columns] * len(component)
        keys, key = (firsts + middle.columns).unique(return_inverse=True)
        places = key - torch.searchsorted(keys, firsts)
        fits = inverse.SANDWICH_GROWTH * inverse.cost.bytes <= ctx.max_bytes
        total = None
        with no_autocast(weights.device):
            if fits and not torch.is_grad_enabled() and (places >= FEW_COLUMNS).any():
                total = _by_sandwich(inverse, middle, pairs, grad, ctx.max_bytes)
            if total is None:
                total = _by_columns(inverse, weights, middle, places, ctx.max_bytes)
        return total, None, None, None
