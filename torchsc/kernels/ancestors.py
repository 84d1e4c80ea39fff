"""The columns z_u of D^(-1/2) F^-1 for a factorisation M = F D F^T, whose dot products are the entries of M^-1.

Column u is zero but at u and its ancestors in the elimination tree. It is stored by depth, from `ptr[u]` on.
All columns are made from each other, from the root down. A few are made each by itself, from its node up.
"""

from typing import Any

import numpy as np
import torch

from torchsc.kernels import threads
from torchsc.kernels.compiler import kernel, summing
from torchsc.kernels.elimination import Tree
from torchsc.kernels.memory import Array
from torchsc.kernels.substitution import LANES
from torchsc.kernels.vectors import load, store

MIN_SLAB, MAX_SLAB = 32, 512
"""Levels that are computed together, and apart from the others. Fewer would not hide the walk over the factor, and
more of a node's ancestors would not stay in cache."""
NODES_PER_CHUNK = 256
"""A fraction of a second on a million nodes, after which Ctrl-C is noticed."""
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


def invert(factor: tuple[Array, ...], ptr: Array, dtype: Any) -> Array:
    """All columns. `factor` is as for `substitution.solve`, and F is negative off its diagonal."""
    columns = np.empty(ptr[-1], dtype)
    tiny = max(float(np.finfo(dtype).tiny), NEGLIGIBLE)
    height = np.diff(ptr).max()
    slab = np.clip(height // torch.get_num_threads() + 1, MIN_SLAB, MAX_SLAB)
    threads.run(_invert, [(factor, ptr, columns, np.empty(slab), tiny, first) for first in range(0, height, slab)])
    return columns


@kernel
def _climb(
    factor: tuple[Array, ...], tree: Tree, ptr: Array, columns: Array, work: Array, nodes: Array, at: Array
) -> None:
    """A lane of `work` for each node. They lie near each other in the tree, and so share most of their way up."""
    indptr, rows, entries, pivots = factor
    for lane in range(len(nodes)):
        work[nodes[lane], lane] = 1
    node = min(at)
    while node < len(pivots):
        own = load(work, node, 0, LANES)
        for slot in range(indptr[node], indptr[node + 1]):
            store(work, rows[slot], 0, load(work, rows[slot], 0, LANES) - own * entries[slot])
        for lane in range(len(nodes)):
            if at[lane] == node:
                columns[ptr[nodes[lane]] + tree.depth[node] - 1] = work[node, lane] * pivots[node] ** -0.5
                at[lane] = tree.parent[node]
        work[node] = 0
        node = min(at)


def some_columns(factor: tuple[Array, ...], tree: Tree, nodes: Array) -> tuple[Array, Array]:
    """`ptr` and the columns of some ascending nodes. The others have length 0."""
    ptr = np.zeros(len(tree.depth), np.int64)
    ptr[nodes + 1] = tree.depth[nodes]
    columns = np.empty(np.cumsum(ptr, out=ptr)[-1])

    def climb(share: Array) -> None:
        work = np.zeros((len(ptr), len(LANES)))  # Only the pages that are touched take memory.
        for first in range(0, len(share), len(LANES)):
            _climb(factor, tree, ptr, columns, work, own := share[first : first + len(LANES)], own.copy())

    threads.run(climb, [(nodes[first : first + NODES_PER_CHUNK],) for first in range(0, len(nodes), NODES_PER_CHUNK)])
    return ptr, columns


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
