"""Products with the boundary B of a table of triangles, a triangle at a time and with nothing assembled.

Triangle t has 1, `sign` and 1 on the edges `table[t]`. It is quickest if triangles that share their last edge follow
each other.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchsc.kernels import threads
from torchsc.kernels.compiler import inlined, kernel
from torchsc.kernels.memory import Array, empty, views
from torchsc.kernels.scattering import Own, Piece, owns, scatter
from torchsc.kernels.threads import Chunk, Lanes
from torchsc.kernels.vectors import load, prefetch, store, total, where_positive, zeros

AHEAD = 12
"""Triangles by which fetching runs ahead of computing: enough to cover the latency of main memory."""


@inlined
def add_to_edge(own: Own, out: Array, edge: int, first: int, lanes: Lanes, value: Any) -> None:
    if owns(own, edge):
        store(out, edge, first, load(out, edge, first, lanes) + value)


@kernel
def _gram(table: Array, weights: Array, sign: float, x: Array, out: Array, piece: Piece) -> None:
    spans, own, first, lanes = piece
    for start, stop in spans:
        t: Any = np.uint64(start)  # Unsigned, so that indexing need not check for a negative.
        end = np.uint64(stop)
        while t < end:
            c = table[t, 2]
            shared = load(x, c, first, lanes)
            run = zeros(x, lanes)
            while t < end and table[t, 2] == c:
                if len(lanes) > 4:  # Narrower blocks stay in cache.
                    later = table[np.uint64(min(int(np.int64(t)) + AHEAD, stop - 1)), 0]
                    prefetch(x, later, first, lanes)
                    prefetch(out, later, first, lanes)
                a = table[t, 0]
                b = table[t, 1]
                value = (load(x, a, first, lanes) + load(x, b, first, lanes) * sign + shared) * weights[t]
                add_to_edge(own, out, a, first, lanes, value)
                add_to_edge(own, out, b, first, lanes, value * sign)
                run = run + value
                t += np.uint64(1)
            add_to_edge(own, out, c, first, lanes, run)


@kernel
def _tetrahedra_gram(table: Array, weights: Array, sign: float, x: Array, out: Array, piece: Piece) -> None:
    """`_gram` for a table of four faces, whose entries are 1, `sign`, 1 and `sign`."""
    spans, own, first, lanes = piece
    for start, stop in spans:
        t: Any = np.uint64(start)
        end = np.uint64(stop)
        while t < end:
            d = table[t, 3]
            shared = load(x, d, first, lanes)
            run = zeros(x, lanes)
            while t < end and table[t, 3] == d:
                a = table[t, 0]
                b = table[t, 1]
                c = table[t, 2]
                signed = (load(x, b, first, lanes) + shared) * sign
                value = (load(x, a, first, lanes) + load(x, c, first, lanes) + signed) * weights[t]
                add_to_edge(own, out, a, first, lanes, value)
                add_to_edge(own, out, b, first, lanes, value * sign)
                add_to_edge(own, out, c, first, lanes, value)
                run = run + value
                t += np.uint64(1)
            add_to_edge(own, out, d, first, lanes, run * sign)


@inlined
def column_sum(table: Array, t: int, sign: float, x: Array, first: int, lanes: Lanes) -> Any:
    """Row t of B^T x."""
    prefetch(x, table[np.uint64(min(t + AHEAD, len(table) - 1)), 0], first, lanes)
    edges = table[np.uint64(t)]
    return load(x, edges[0], first, lanes) + load(x, edges[1], first, lanes) * sign + load(x, edges[2], first, lanes)


@inlined
def add_column(own: Own, table: Array, t: int, sign: float, out: Array, first: int, lanes: Lanes, value: Any) -> None:
    """Add column t of B, times `value`, to `out`."""
    prefetch(out, table[np.uint64(min(t + AHEAD, len(table) - 1)), 0], first, lanes)
    edges = table[np.uint64(t)]
    add_to_edge(own, out, edges[0], first, lanes, value)
    add_to_edge(own, out, edges[1], first, lanes, value * sign)
    add_to_edge(own, out, edges[2], first, lanes, value)


@kernel
def _gated_gram(table: Array, weights: Array, gate: Array, x: Array, out: Array, piece: Piece) -> None:
    spans, own, first, lanes = piece
    for start, stop in spans:
        for t in range(start, stop):
            opened = column_sum(table, t, 1.0, gate, first, lanes)
            value = where_positive(opened, column_sum(table, t, 1.0, x, first, lanes))
            add_column(own, table, t, 1.0, out, first, lanes, value * weights[t])


@kernel
def _dots(table: Array, sign: float, x: Array, y: Array, out: Array, chunk: Chunk) -> None:
    start, stop, first, lanes = chunk
    for t in range(start, stop):
        out[t] += total(column_sum(table, t, sign, x, first, lanes) * column_sum(table, t, sign, y, first, lanes))


@kernel
def _to_faces(table: Array, scales: Array, sign: float, x: Array, out: Array, piece: Piece) -> None:
    spans, own, first, lanes = piece
    for start, stop in spans:
        for t in range(start, stop):
            add_column(own, table, t, sign, out, first, lanes, load(x, t, first, lanes) * scales[t])


@kernel
def _to_cofaces(table: Array, scales: Array, sign: float, x: Array, out: Array, chunk: Chunk) -> None:
    start, stop, first, lanes = chunk
    for t in range(start, stop):
        store(out, t, first, column_sum(table, t, sign, x, first, lanes) * scales[t])


def to_faces(table: Tensor, sign: float, num_edges: int, scales: Tensor, x: Tensor) -> Tensor:
    """B diag(scales) x."""
    like = x.new_empty(1).expand(num_edges, x.shape[1])
    return scatter(_to_faces, table, scales, sign, x, like=like)[0]


def to_cofaces(table: Tensor, sign: float, scales: Tensor, x: Tensor) -> Tensor:
    """diag(scales) B^T x."""
    out = empty((len(table), x.shape[1]), x.dtype)
    arrays = views(table, scales, sign, x, out)
    runs = threads.even_chunks(len(table), table.numel())
    threads.run(_to_cofaces, [(*arrays, (*run, *columns)) for columns in threads.column_chunks(x) for run in runs])
    return out


def reduce(work: Callable[..., None], table: Tensor, *inputs: Tensor | float, like: Tensor) -> Tensor:
    """Run `work(table, *inputs, out, chunk)`, which adds a number to `out` for each triangle."""
    out = empty((len(table),), like.dtype).zero_()
    arrays = views(table, *inputs, out)
    for columns in threads.column_chunks(like):
        threads.run(work, [(*arrays, (*run, *columns)) for run in threads.even_chunks(len(table), 6 * len(table))])
    return out


def _check_alike(x: Tensor, y: Tensor) -> None:
    if x.shape != y.shape:  # Autograd does not notice a new `.data`.
        raise RuntimeError(f"Features changed their shape before the backward pass: {list(x.shape)}, {list(y.shape)}.")


def gram(table: Tensor, weights: Tensor, sign: float, x: Tensor) -> Tensor:
    """B diag(weights) B^T x. This alone takes a table of tetrahedra too."""
    work = _gram if table.shape[1] == 3 else _tetrahedra_gram
    return scatter(work, table, weights, sign, x, like=x)[0]


def gated_gram(table: Tensor, weights: Tensor, gate: Tensor, x: Tensor) -> Tensor:
    """B diag(weights) (B^T x, where B^T gate is positive), for `sign` 1. With x as its own gate, that is a ReLU."""
    _check_alike(gate, x)
    return scatter(_gated_gram, table, weights, gate, x, like=x)[0]


def dots(table: Tensor, sign: float, x: Tensor, y: Tensor) -> Tensor:
    """The dot product of each row of B^T x with that of B^T y."""
    _check_alike(x, y)
    return reduce(_dots, table, sign, x, y, like=x)


@kernel
def _scatter_sum(table: Array, values: Array, sign: float, out: Array, piece: Piece) -> None:
    spans, own, _, _ = piece
    for start, stop in spans:
        for t in range(start, stop):
            value = values[np.uint64(t)]
            for slot in range(3):
                edge = table[np.uint64(t), slot]
                if owns(own, edge):
                    out[np.uint64(edge), 0] += value * (sign if slot == 1 else 1)


def scatter_sum(table: Tensor, values: Tensor, sign: int, num_edges: int) -> Tensor:
    """B values, for one vector of floats or integers. The sums have 64 bits."""
    like = torch.empty(num_edges, 1, dtype=torch.float64 if values.is_floating_point() else torch.int64, device="cpu")
    return scatter(_scatter_sum, table, values, sign, like=like)[0].view(-1).to(values.dtype, copy=True)


def count_triangles(table: Tensor, num_edges: int) -> Tensor:
    """The number of triangles on each edge."""
    return scatter_sum(table, empty((len(table),), torch.int32).fill_(1), 1, num_edges).long()
