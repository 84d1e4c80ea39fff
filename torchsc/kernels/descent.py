"""The vector updates of conjugate gradients, each in one pass. Every column is a system of its own."""

from collections.abc import Callable

import torch
from torch import Tensor

from torchsc.kernels import threads
from torchsc.kernels.compiler import kernel
from torchsc.kernels.memory import Array, views
from torchsc.kernels.threads import Chunk
from torchsc.kernels.vectors import load, store, zeros

ROWS_PER_SUM = 2**10
"""A fixed number, so that the threads do not change the order of a sum. A chunk is a run of such sums."""


@kernel
def _dot(x: Array, y: Array, sums: Array, chunk: Chunk) -> None:
    start, stop, first, lanes = chunk
    for number in range(start, stop):
        total = zeros(x, lanes)
        for row in range(number * ROWS_PER_SUM, min((number + 1) * ROWS_PER_SUM, len(x))):
            total = total + load(x, row, first, lanes) * load(y, row, first, lanes)
        store(sums, number, first, total)


@kernel
def _descend(residual: Array, product: Array, scale: Array, length: Array, sums: Array, chunk: Chunk) -> None:
    start, stop, first, lanes = chunk
    step = load(length, 0, first, lanes)
    for number in range(start, stop):
        total = zeros(residual, lanes)
        for row in range(number * ROWS_PER_SUM, min((number + 1) * ROWS_PER_SUM, len(residual))):
            left = load(residual, row, first, lanes) - load(product, row, first, lanes) * step
            store(residual, row, first, left)
            total = total + left * left * scale[row]
        store(sums, number, first, total)


@kernel
def _turn(
    solution: Array, direction: Array, residual: Array, scale: Array, factors: Array, sums: Array, chunk: Chunk
) -> None:
    start, stop, first, lanes = chunk
    step = load(factors, 0, first, lanes)
    memory = load(factors, 1, first, lanes)
    for row in range(start * ROWS_PER_SUM, min(stop * ROWS_PER_SUM, len(solution))):
        old = load(direction, row, first, lanes)
        store(solution, row, first, load(solution, row, first, lanes) + old * step)
        store(direction, row, first, load(residual, row, first, lanes) * scale[row] + old * memory)


def _run(work: Callable[..., None], *tensors: Tensor) -> Tensor:
    """The blocks that `work` writes to must be contiguous. Returns the sum of its chunks' sums."""
    block = tensors[0]
    sums = block.new_zeros(-(-len(block) // ROWS_PER_SUM), block.shape[1])
    arrays = views(*tensors, sums)
    runs = threads.even_chunks(len(sums), block.numel())
    threads.run(work, [(*arrays, (*run, *columns)) for columns in threads.column_chunks(block) for run in runs])
    return torch.from_numpy(arrays[-1].sum(0, keepdims=True))


def dot(x: Tensor, y: Tensor) -> Tensor:
    return _run(_dot, x, y)


def descend(residual: Tensor, product: Tensor, scale: Tensor, length: Tensor) -> Tensor:
    """Take `length` times `product` from the residual. Returns its new energy."""
    return _run(_descend, residual, product, scale, length)


def turn(solution: Tensor, direction: Tensor, residual: Tensor, scale: Tensor, length: Tensor, memory: Tensor) -> None:
    """Move the solution along the direction, and set the next direction."""
    _run(_turn, solution, direction, residual, scale, torch.cat([length, memory]))
