"""Solves with a sparse factor F D F^T for many columns at once, which SuperLU takes one by one."""

from typing import Any

import torch
from torch import Tensor

from torchsc.kernels import threads
from torchsc.kernels.compiler import kernel
from torchsc.kernels.memory import Array, empty, view
from torchsc.kernels.vectors import load, store

LANES = (0,) * 8
"""A cache line of float64."""


@kernel
def _solve(factor: tuple[Array, ...], order: Array, rhs: Array, work: Array, out: Array, first: int) -> None:
    indptr, rows, entries, pivots = factor
    for node in range(len(order)):
        store(work, node, 0, load(rhs, order[node], first, LANES))
    for node in range(len(order)):
        own = load(work, node, 0, LANES)
        for slot in range(indptr[node], indptr[node + 1]):
            store(work, rows[slot], 0, load(work, rows[slot], 0, LANES) - own * entries[slot])
    for node in range(len(order) - 1, -1, -1):
        own = load(work, node, 0, LANES) * (1 / pivots[node])
        for slot in range(indptr[node], indptr[node + 1]):
            own = own - load(work, rows[slot], 0, LANES) * entries[slot]
        store(work, node, 0, own)
        store(out, order[node], first, own)


def solve(factor: tuple[Any, ...], order: Array, rhs: Tensor) -> Tensor:
    """`factor` is F without its diagonal, compressed by columns, and D. Its rows are those of `rhs` in this `order`."""
    padded = torch.nn.functional.pad(rhs, (0, rest)) if (rest := -rhs.shape[1] % len(LANES)) else rhs
    given, out = view(padded), empty(tuple(padded.shape), rhs.dtype)

    def solve_chunk(first: int) -> None:
        _solve(
            factor,
            order,
            given,
            view(torch.empty(len(order), len(LANES), dtype=rhs.dtype, device="cpu")),
            view(out),
            first,
        )

    threads.run(solve_chunk, [(first,) for first in range(0, rhs.shape[1], len(LANES))])
    return out[:, : rhs.shape[1]]
