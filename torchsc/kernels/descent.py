"""The vector updates of conjugate gradients, each in one pass. Every column is a system of its own."""

from typing import Any

import torch
from torch import Tensor

from torchsc.kernels import threads
from torchsc.kernels.compiler import kernel
from torchsc.kernels.memory import Array, column_strips, view
from torchsc.kernels.vectors import load, store, zeros

PIECES = 8
"""A fixed number, so that the threads do not change the order of a sum."""


@kernel
def _dot(x: Array, y: Array, sums: Array, piece: int, start: int, stop: int, first: int, lanes: Any) -> None:
    total = zeros(x, lanes)
    for row in range(start, stop):
        total = total + load(x, row, first, lanes) * load(y, row, first, lanes)
    store(sums, piece, first, total)


@kernel
def _descend(
    residual: Array,
    product: Array,
    scale: Array,
    length: Array,
    sums: Array,
    piece: int,
    start: int,
    stop: int,
    first: int,
    lanes: Any,
) -> None:
    total = zeros(residual, lanes)
    step = load(length, 0, first, lanes)
    for row in range(start, stop):
        left = load(residual, row, first, lanes) - load(product, row, first, lanes) * step
        store(residual, row, first, left)
        total = total + left * left * scale[row]
    store(sums, piece, first, total)


@kernel
def _turn(
    solution: Array,
    direction: Array,
    residual: Array,
    scale: Array,
    factors: Array,
    sums: Array,
    piece: int,
    start: int,
    stop: int,
    first: int,
    lanes: Any,
) -> None:
    step = load(factors, 0, first, lanes)
    memory = load(factors, 1, first, lanes)
    for row in range(start, stop):
        old = load(direction, row, first, lanes)
        store(solution, row, first, load(solution, row, first, lanes) + old * step)
        store(direction, row, first, load(residual, row, first, lanes) * scale[row] + old * memory)


def _run(work: Any, *tensors: Tensor) -> Tensor:
    """The blocks that `work` writes to must be contiguous. Returns the sum of its pieces' sums."""
    rows, width = tensors[0].shape
    sums = torch.zeros(PIECES, width, dtype=tensors[0].dtype, device="cpu")
    arrays = [view(tensor) for tensor in (*tensors, sums)]
    spans = [(piece, rows * piece // PIECES, rows * (piece + 1) // PIECES) for piece in range(PIECES)]
    threads.run(work, [(*arrays, *span, *strip) for strip in column_strips(tensors[0]) for span in spans])
    return sums.sum(0, keepdim=True)


def dot(x: Tensor, y: Tensor) -> Tensor:
    return _run(_dot, x, y)


def descend(residual: Tensor, product: Tensor, scale: Tensor, length: Tensor) -> Tensor:
    """Take `length` times `product` from the residual. Returns its new energy."""
    return _run(_descend, residual, product, scale, length)


def turn(solution: Tensor, direction: Tensor, residual: Tensor, scale: Tensor, length: Tensor, memory: Tensor) -> None:
    """Move the solution along the direction, and set the next direction."""
    _run(_turn, solution, direction, residual, scale, torch.cat([length, memory]))
