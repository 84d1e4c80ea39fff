"""The estimator's passes over a table of triangles, with boundary B: above all, the norms of B^T x - diag(c) B^T y."""

import numpy as np
from torch import Tensor

from torchsc.kernels import threads
from torchsc.kernels.compiler import inlined, kernel
from torchsc.kernels.memory import Array, empty, views
from torchsc.kernels.scattering import Piece, owns, scatter
from torchsc.kernels.tables import add_column, column_sum, reduce
from torchsc.kernels.threads import Chunk
from torchsc.kernels.vectors import load, total


@kernel
def _norms(table: Array, c: Array, x: Array, y: Array, out: Array, chunk: Chunk) -> None:
    start, stop, first, lanes = chunk
    for t in range(start, stop):
        residual = column_sum(table, t, -1.0, x, first, lanes) - column_sum(table, t, -1.0, y, first, lanes) * c[t]
        out[t] += total(residual * residual)


def norms(table: Tensor, c: Tensor, x: Tensor, y: Tensor) -> Tensor:
    """The squared norm of each row."""
    return reduce(_norms, table, c, x, y, like=x)


@kernel
def _gradients(
    table: Array,
    c: Array,
    x: Array,
    y: Array,
    grad: Array,
    grad_c: Array,
    grad_x: Array,
    grad_y: Array,
    piece: Piece,
) -> None:
    spans, own, first, lanes = piece
    for start, stop in spans:
        for t in range(start, stop):
            second = column_sum(table, t, -1.0, y, first, lanes)
            pulled = (column_sum(table, t, -1.0, x, first, lanes) - second * c[t]) * (2 * grad[t])
            if owns(own, table[t, 2]):
                grad_c[t] -= total(pulled * second)
            add_column(own, table, t, -1.0, grad_x, first, lanes, pulled)
            add_column(own, table, t, -1.0, grad_y, first, lanes, pulled * -c[t])


def gradients(table: Tensor, c: Tensor, x: Tensor, y: Tensor, grad: Tensor) -> list[Tensor]:
    """The gradients of `norms` in c, x and y."""
    grad_c = empty((len(c),), c.dtype).zero_()
    return [grad_c, *scatter(_gradients, table, c, x, y, grad, grad_c, like=x, outputs=2)]


@inlined
def _shares(table: Array, t: int, weights: Array, scale: Array) -> tuple[float, float, float]:
    """A triangle's weight times the scale of each of its edges."""
    edges = table[np.uint64(t)]
    weight = np.float64(weights[t])
    return scale[np.uint64(edges[0])] * weight, scale[np.uint64(edges[1])] * weight, scale[np.uint64(edges[2])] * weight


@kernel
def _moments(table: Array, weights: Array, scale: Array, zeroth: Array, ratio: Array, start: int, stop: int) -> None:
    for t in range(start, stop):
        a, b, c = _shares(table, t, weights, scale)
        whole = a + b + c
        zeroth[t] = whole
        ratio[t] = whole / (whole + 2 * (a * b + b * c + a * c)) if whole > 0 else 1


def local_moments(table: Tensor, weights: Tensor, scale: Tensor) -> tuple[Tensor, Tensor]:
    """With a the columns of A = diag(scale)^(1/2) B diag(weights)^(1/2): |a|^2, and its ratio to |A^T a|^2.

    The rows of A must have norm 1, and no two of them may share more than one column.
    """
    zeroth = empty((len(table),), weights.dtype)
    ratio = empty((len(table),), weights.dtype)
    arrays = views(table, weights, scale, zeroth, ratio)
    threads.run(_moments, [(*arrays, *chunk) for chunk in threads.even_chunks(len(table), 6 * len(table))])
    return zeroth, ratio


@kernel
def _moment_gradients(
    table: Array,
    weights: Array,
    scale: Array,
    grad_zeroth: Array,
    grad_ratio: Array,
    grad_weights: Array,
    grad_scale: Array,
    piece: Piece,
) -> None:
    spans, own, _, _ = piece
    for start, stop in spans:
        for t in range(start, stop):
            a, b, c = _shares(table, t, weights, scale)
            whole = a + b + c
            pairs = a * b + b * c + a * c
            slope = 2 * grad_ratio[t] / (whole + 2 * pairs) ** 2 if whole > 0 else 0.0
            by_weight = 0.0
            for slot, share in enumerate((a, b, c)):
                pulled = grad_zeroth[t] + slope * (pairs - whole * (whole - share))
                edge = table[np.uint64(t), slot]
                by_weight += pulled * scale[np.uint64(edge)]
                if owns(own, edge):
                    grad_scale[np.uint64(edge), 0] += pulled * weights[t]
            grad_weights[t] = by_weight


def moment_gradients(
    table: Tensor, weights: Tensor, scale: Tensor, grad_zeroth: Tensor, grad_ratio: Tensor
) -> tuple[Tensor, Tensor]:
    """The gradients of `local_moments` in the weights and in the scale."""
    grad_weights = empty((len(table),), weights.dtype)
    inputs = (weights, scale, grad_zeroth, grad_ratio, grad_weights)
    return grad_weights, scatter(_moment_gradients, table, *inputs, like=scale[:, None])[0][:, 0]


@kernel
def _noise(table: Array, weights: Array, rows: Array, noise: Array, out: Array, piece: Piece) -> None:
    spans, own, first, lanes = piece
    for start, stop in spans:
        for t in range(start, stop):
            add_column(own, table, t, -1.0, out, first, lanes, load(noise, rows[t], first, lanes) * np.sqrt(weights[t]))


def noise_on_edges(table: Tensor, weights: Tensor, rows: Tensor, noise: Tensor, num_edges: int) -> Tensor:
    """B diag(weights)^(1/2) noise[rows]."""
    return scatter(_noise, table, weights, rows, noise, like=noise[:1].expand(num_edges, -1))[0]
