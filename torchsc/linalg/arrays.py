"""NumPy helpers for long arrays of integers."""

import numpy as np

from torchsc.kernels.memory import Array

__all__ = ["CHUNK", "Array", "distinct", "inverse_permutation", "split_by_load"]

CHUNK = 2**19
"""The elements in a temporary array. A few such arrays fit in cache together."""


def distinct(values: Array) -> Array:
    """Like `np.unique`, whose hashing is several times slower than a sort on large integer arrays."""
    if values.size and values.min() >= 0 and values.max() < values.size:
        return np.flatnonzero(np.bincount(values.ravel(order="K")))
    values = np.sort(values, axis=None)
    return values[np.concatenate([[True], values[1:] != values[:-1]])] if len(values) else values


def inverse_permutation(order: Array) -> Array:
    """`order.argsort()` for a permutation, without a sort."""
    inverse = np.empty_like(order)
    inverse[order] = np.arange(len(order))
    return inverse


def split_by_load(loads: Array, size: int | None = None) -> list[slice]:
    """Consecutive slices whose loads sum to about `size`, by default `CHUNK`. There is at least one."""
    size = size or CHUNK
    total = np.cumsum(loads, dtype=np.promote_types(loads.dtype, np.int64))
    marks = np.arange(size, total[-1] if len(total) else 0, size, dtype=total.dtype)
    cuts = distinct(np.concatenate([[0], np.searchsorted(total, marks) + 1, [len(loads)]])).tolist()
    return list(map(slice, cuts[:-1], cuts[1:])) or [slice(0, 0)]
