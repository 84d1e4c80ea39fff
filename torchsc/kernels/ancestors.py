"""The columns z_u of D^(-1/2) F^-1 for a factorisation M = F D F^T, whose dot products are the entries of M^-1.

Column u is zero but at u and its ancestors in the elimination tree. It is stored by depth, from `ptr[u]` on.
"""

from typing import Any

import numpy as np
import torch

from torchsc.kernels import threads
from torchsc.kernels.compiler import summing
from torchsc.kernels.elimination import Tree
from torchsc.kernels.memory import Array

MIN_SLAB, MAX_SLAB = 32, 512
"""Levels that are computed together, and apart from the others. Fewer would not hide the walk over the factor, and
more of a node's ancestors would not stay in cache."""
NEGLIGIBLE = 1e-150
"""Smaller entries become 0. Products of them would be subnormal, which is a hundred times slower."""


@summing
def _invert(factor: tuple[Array, ...], ptr: Array, columns: Array, total: Array, tiny: float, first: int) -> None:
    indptr, rows, entries, pivots = factor
    for node in range(len(pivots) - 1, -1, -1):
        own = columns[ptr[node] + first : ptr[node + 1]][: len(total)]
        if len(own) == 0:
            continue
        total[: len(own)] = 0
        if ptr[node + 1] - ptr[node] <= first + len(total):
            total[len(own) - 1] = pivots[node] ** -0.5
        for slot in range(indptr[node], indptr[node + 1]):
            entry = entries[slot]
            if entry < -NEGLIGIBLE:
                above = columns[ptr[rows[slot]] + first : ptr[rows[slot] + 1]][: len(total)]
                for level in range(len(above)):
                    total[level] -= entry * above[level]
        for level in range(len(own)):
            own[level] = total[level] * (total[level] > tiny)


def invert(factor: Any, pivots: Array, ptr: Array, dtype: Any) -> Array:
    """The columns, from the root down. `factor` is F, compressed by columns, and is negative off its diagonal."""
    columns = np.empty(ptr[-1], dtype)
    arrays = (factor.indptr, factor.indices, factor.data, pivots)
    tiny = max(float(np.finfo(dtype).tiny), NEGLIGIBLE)
    height = np.diff(ptr).max()
    slab = np.clip(height // torch.get_num_threads() + 1, MIN_SLAB, MAX_SLAB)
    threads.run(_invert, [(arrays, ptr, columns, np.empty(slab), tiny, first) for first in range(0, height, slab)])
    return columns


@summing
def _products(tree: Tree, ptr: Array, columns: Array, pairs: Array, out: Array, start: int, stop: int) -> None:
    for pair in range(start, stop):
        u, v = pairs[0, pair], pairs[1, pair]
        first = columns[ptr[u] : ptr[u + 1]]
        second = columns[ptr[v] : ptr[v + 1]]
        while tree.top[u] != tree.top[v]:
            if tree.depth[tree.top[u]] < tree.depth[tree.top[v]]:
                u, v = v, u
            u = tree.parent[tree.top[u]]
        shared = min(tree.depth[u], tree.depth[v])
        apart = of_first = of_second = both = 0.0
        for level in range(shared):
            a, b = np.float64(first[level]), np.float64(second[level])
            apart += (a - b) * (a - b)
            of_first += a * a
            of_second += b * b
            both += a * b
        only_first = _square(first[shared:])
        only_second = _square(second[shared:])
        out[0, pair] = apart + only_first + only_second
        out[1, pair] = of_first + only_first
        out[2, pair] = of_second + only_second
        out[3, pair] = both


@summing
def _square(column: Array) -> float:
    total = 0.0
    for level in range(len(column)):
        total += np.float64(column[level]) ** 2
    return total


def products(tree: Tree, ptr: Array, columns: Array, pairs: Array) -> Array:
    """For each pair: |z_u - z_v|^2, |z_u|^2, |z_v|^2 and z_u . z_v."""
    out = np.empty((4, pairs.shape[1]))
    runs = threads.even_chunks(pairs.shape[1], int(tree.depth[pairs].sum()))
    threads.run(_products, [(tree, ptr, columns, pairs, out, *run) for run in runs])
    return out
