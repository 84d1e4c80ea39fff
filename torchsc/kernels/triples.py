"""Products with a matrix B that has three entries in each column, a column at a time and with nothing assembled.

Column t has 1, `sign` and 1 in the rows `table[t]`. It is quickest if columns that share their last row follow
each other.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchsc.kernels import threads
from torchsc.kernels.compiler import inlined, kernel
from torchsc.kernels.memory import Array, column_strips, empty, view
from torchsc.kernels.vectors import load, prefetch, store, total, where_positive, zeros

AHEAD = 12
"""Columns by which fetching runs ahead of computing: enough to cover the latency of main memory."""
COLUMNS_A_ROW = 16
"""Each part of a scattering kernel writes to a block of its own. With this many columns a row, that costs little."""
MAX_PARTS = 8


@kernel
def _gram(
    table: Array, weights: Array, sign: float, x: Array, out: Array, start: int, stop: int, first: int, lanes: Any
) -> None:
    t: Any = np.uint64(start)  # Unsigned, so that indexing need not check for a negative.
    while t < stop:
        c = table[t, 2]
        shared = load(x, c, first, lanes)
        run = zeros(x, lanes)
        while t < stop and table[t, 2] == c:
            if len(lanes) > 4:  # Narrower blocks stay in cache.
                later = table[np.uint64(min(int(np.int64(t)) + AHEAD, stop - 1)), 0]
                prefetch(x, later, first, lanes)
                prefetch(out, later, first, lanes)
            a = table[t, 0]
            b = table[t, 1]
            value = (load(x, a, first, lanes) + load(x, b, first, lanes) * sign + shared) * weights[t]
            store(out, a, first, load(out, a, first, lanes) + value)
            store(out, b, first, load(out, b, first, lanes) + value * sign)
            run = run + value
            t += np.uint64(1)
        store(out, c, first, load(out, c, first, lanes) + run)


@inlined
def column_sum(table: Array, t: int, sign: float, x: Array, first: int, lanes: Any) -> Any:
    """Row t of B^T x."""
    prefetch(x, table[np.uint64(min(t + AHEAD, len(table) - 1)), 0], first, lanes)
    rows = table[np.uint64(t)]
    return load(x, rows[0], first, lanes) + load(x, rows[1], first, lanes) * sign + load(x, rows[2], first, lanes)


@inlined
def add_column(table: Array, t: int, sign: float, out: Array, first: int, lanes: Any, value: Any) -> None:
    """Add column t of B, times `value`, to `out`."""
    prefetch(out, table[np.uint64(min(t + AHEAD, len(table) - 1)), 0], first, lanes)
    rows = table[np.uint64(t)]
    store(out, rows[0], first, load(out, rows[0], first, lanes) + value)
    store(out, rows[1], first, load(out, rows[1], first, lanes) + value * sign)
    store(out, rows[2], first, load(out, rows[2], first, lanes) + value)


@kernel
def _gated_gram(
    table: Array, weights: Array, gate: Array, x: Array, out: Array, start: int, stop: int, first: int, lanes: Any
) -> None:
    for t in range(start, stop):
        value = where_positive(
            column_sum(table, t, 1.0, gate, first, lanes), column_sum(table, t, 1.0, x, first, lanes)
        )
        add_column(table, t, 1.0, out, first, lanes, value * weights[t])


@kernel
def _dots(
    table: Array, sign: float, x: Array, y: Array, out: Array, start: int, stop: int, first: int, lanes: Any
) -> None:
    for t in range(start, stop):
        out[t] += total(column_sum(table, t, sign, x, first, lanes) * column_sum(table, t, sign, y, first, lanes))


def scatter(work: Any, inputs: tuple[Any, ...], columns: int, like: Tensor, *, outputs: int = 1) -> list[Tensor]:
    """Run `work(*inputs, *blocks, start, stop, first, lanes)`, which adds to blocks shaped as `like`.

    The parts depend on the sizes alone, so the number of threads does not change the rounding.
    """
    count = min(max(columns // (COLUMNS_A_ROW * max(len(like), 1)), 2), MAX_PARTS) // 2 * 2
    count = count if columns >= threads.SHARED_COST // 4 else 1
    parts = [[empty(tuple(like.shape), like.dtype) for _ in range(outputs)] for _ in range(count)]

    def part(number: int) -> None:
        blocks = [view(block) for block in parts[number]]
        for block in blocks:
            block.fill(0)
        for strip in column_strips(like):
            work(*inputs, *blocks, columns * number // count, columns * (number + 1) // count, *strip)

    threads.run(part, [(number,) for number in range(count)])
    for later in parts[1:]:
        for block, addition in zip(parts[0], later, strict=True):
            block.add_(addition)
    return parts[0]


def reduce(work: Any, inputs: tuple[Any, ...], columns: int, like: Tensor) -> Tensor:
    """Run `work(*inputs, out, start, stop, first, lanes)`, which adds a number to `out` for each column."""
    out = empty((columns,), like.dtype).zero_()
    for strip in column_strips(like):
        threads.run(work, [(*inputs, view(out), *span, *strip) for span in threads.even_pieces(columns, 6 * columns)])
    return out


def gram(table: Tensor, weights: Tensor, sign: float, x: Tensor) -> Tensor:
    """B diag(weights) B^T x."""
    return scatter(_gram, (view(table), view(weights), sign, view(x)), len(table), x)[0]


def gated_gram(table: Tensor, weights: Tensor, gate: Tensor, x: Tensor) -> Tensor:
    """B diag(weights) (B^T x, where B^T gate is positive), for `sign` 1. With x as its own gate, that is a ReLU."""
    return scatter(_gated_gram, (view(table), view(weights), view(gate), view(x)), len(table), x)[0]


def dots(table: Tensor, sign: float, x: Tensor, y: Tensor) -> Tensor:
    """The dot product of each row of B^T x with that of B^T y."""
    return reduce(_dots, (view(table), sign, view(x), view(y)), len(table), x)


@kernel
def _spread(
    table: Array, values: Array, sign: float, out: Array, start: int, stop: int, first: int, lanes: Any
) -> None:
    for t in range(start, stop):
        rows = table[np.uint64(t)]
        value = values[np.uint64(t)]
        out[np.uint64(rows[0]), 0] += value
        out[np.uint64(rows[1]), 0] += value * sign
        out[np.uint64(rows[2]), 0] += value


def spread(table: Tensor, values: Tensor, sign: int, num_rows: int) -> Tensor:
    """B values, for one vector of floats or integers. The sums have 64 bits."""
    like = torch.empty(num_rows, 1, dtype=torch.float64 if values.is_floating_point() else torch.int64, device="cpu")
    return scatter(_spread, (view(table), view(values), sign), len(table), like)[0].view(-1).to(values.dtype, copy=True)


def count_rows(table: Tensor, num_rows: int) -> Tensor:
    """The number of entries in each row."""
    return spread(table, empty((len(table),), torch.int32).fill_(1), 1, num_rows).long()


@kernel
def _gather(table: Array, sign: float, x: Array, out: Array, start: int, stop: int, first: int, lanes: Any) -> None:
    for t in range(start, stop):
        out[t] += total(column_sum(table, t, sign, x, first, lanes))


def gather(table: Tensor, values: Tensor, sign: int) -> Tensor:
    """B^T values, for one vector."""
    return reduce(_gather, (view(table), float(sign), view(values[:, None])), len(table), values[:, None])
