"""The entries of G = (F D F^T)^-1 on the pattern of the sparse factor F, from the last column back.

With f a column of F below its diagonal, Takahashi's recurrence gives that column of G as -G f, and its diagonal entry
as 1 / d + f^T G f. Both read only entries of later columns that lie on the pattern. A *panel* is a run of columns with
the same rows below it. Large panels go to BLAS. The entries may be complex, and are never conjugated.
"""

import itertools
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from torchsc.kernels.compiler import Index, inlined, kernel, summing
from torchsc.kernels.memory import Array
from torchsc.progress_bars import track

MAX_WIDTH = 256
"""Columns of a panel. More would not make BLAS quicker, and its triangular solves would grow."""
BLAS_WIDTH, BLAS_WORK = 3, 200_000
"""A panel with fewer columns, or fewer multiply-adds, is done before a dense copy for BLAS is made."""


class Panels(NamedTuple):
    """The pattern of F with its diagonal. SuperLU's own lacks the entries that have underflowed to 0."""

    first: Array
    """The first column of each panel; and the number of columns."""
    panel: Array
    """That of each column."""
    ptr: Array
    rows: Array
    """Panel p has the ascending rows `rows[ptr[p]:ptr[p + 1]]`, which start with its own columns."""
    start: Array
    """Where each column's entries start, at its diagonal; and the total."""


@kernel
def _fill_rows(indptr: Array, indices: Array, parent: Array, pattern: Panels, free: Array, seen: Array) -> None:
    for row in range(len(pattern.panel)):
        own = pattern.panel[row]
        seen[own] = row
        pattern.rows[free[own]] = row
        free[own] += 1
        for column in indices[indptr[row] : indptr[row + 1]]:
            panel = pattern.panel[min(column, row)]
            while seen[panel] != row:
                seen[panel] = row
                pattern.rows[free[panel]] = row
                free[panel] += 1
                panel = pattern.panel[parent[pattern.first[panel + 1] - 1]]


def find_pattern(indptr: Array, indices: Array, parent: Array, in_column: Array) -> Panels:
    """From a matrix, its elimination tree, and the number of entries below the diagonal in each column of F."""
    columns = np.arange(len(indptr) - 1)
    lengths = in_column[: len(columns)].astype(np.int64) + 1
    is_first = np.r_[True, (parent[:-2] != columns[1:]) | (lengths[:-1] != lengths[1:] + 1)]
    is_first |= (columns - np.maximum.accumulate(columns * is_first)) % MAX_WIDTH == 0
    ptr = np.r_[0, lengths[is_first].cumsum()]
    first, panel = np.r_[columns[is_first], len(columns)], is_first.cumsum() - 1
    pattern = Panels(first, panel, ptr, np.empty(ptr[-1], np.int32), np.r_[0, lengths.cumsum()])
    _fill_rows(indptr, indices, parent, pattern, ptr.copy(), np.full(len(ptr), -1))
    return pattern


@inlined
def _locate(pattern: Panels, rows: Array, number: Index, places: Array) -> None:
    """For `rows[number:]`, their places among the rows of the first one's panel."""
    panel = pattern.panel[rows[number]]
    own = pattern.rows[pattern.ptr[panel] : pattern.ptr[panel + 1]]
    low = rows[number] - pattern.first[panel]
    for later in range(number, len(rows)):
        size = len(own) - low if own[low] != rows[later] else 0
        while size > 1:
            half = size >> 1
            low += half * (own[low + half] <= rows[later])
            size -= half
        places[later] = low
        low += 1


@inlined
def _base(pattern: Panels, column: Index) -> int:
    """From where a column of G is read, at the places of its panel's rows."""
    return pattern.start[column] - (column - pattern.first[pattern.panel[column]])


@inlined
def _read_factor(factor: tuple[Array, ...], column: Index, rows: Array, dense: Array, out: Array) -> None:
    indptr, indices, entries, _ = factor
    for slot in range(indptr[column], indptr[column + 1]):
        dense[indices[slot]] = entries[slot]
    for number in range(len(rows)):
        out[number] = dense[rows[number]]
        dense[rows[number]] = 0


@summing
def _by_columns(
    pattern: Panels, factor: tuple[Array, ...], green: Array, work: tuple[Array, ...], start: int, stop: int
) -> None:
    dense, f, places = work
    for column in range(stop - 1, start - 1, -1):
        out = green[pattern.start[column] + 1 : pattern.start[column + 1]]
        end = pattern.ptr[pattern.panel[column] + 1]
        rows = pattern.rows[end - len(out) : end]
        _read_factor(factor, column, rows, dense, f)
        out[:] = 0
        diagonal = 1 / factor[3][column]
        for a in range(len(rows)):
            if a == 0 or pattern.panel[rows[a]] != pattern.panel[rows[a - 1]]:
                _locate(pattern, rows, a, places)
            known, scale = green[_base(pattern, rows[a]) :], f[a]
            total = known[places[a]] * scale
            for b in range(np.uint64(a + 1), np.uint64(len(rows))):
                entry = known[places[b]]
                total += entry * f[b]
                out[b] -= entry * scale
            out[a] -= total
            diagonal -= scale * out[a]
        green[pattern.start[column]] = diagonal


@kernel
def _gather(
    pattern: Panels,
    factor: tuple[Array, ...],
    green: Array,
    work: tuple[Array, ...],
    rows: Array,
    own: Array,
    below: Array,
) -> None:
    """The columns of a panel of F as the rows of `own`, and the upper triangle of G on the rows below the panel."""
    dense, _, places = work
    for number in range(len(own)):
        _read_factor(factor, rows[number], rows, dense, own[number])
    rows = rows[len(own) :]
    for a in range(len(rows)):
        if a == 0 or pattern.panel[rows[a]] != pattern.panel[rows[a - 1]]:
            _locate(pattern, rows, a, places)
        known, out = green[_base(pattern, rows[a]) :], below[a]
        for b in range(np.uint64(a), np.uint64(len(rows))):
            out[b] = known[places[b]]


def _by_blas(
    pattern: Panels, factor: tuple[Array, ...], green: Array, work: tuple[Array, ...], room: Array, panel: int
) -> None:
    """With T the panel's triangle and B the rest of it, U = B T^-1 takes the place of f."""
    start, stop = pattern.first[panel : panel + 2]
    rows, width = pattern.rows[pattern.ptr[panel] : pattern.ptr[panel + 1]], stop - start
    height = len(rows) - width
    own, below = np.empty((width, len(rows)), green.dtype), room[: height**2].reshape(height, height)
    _gather(pattern, factor, green, work, rows, own, below)
    gemm, symm, trsm = scipy.linalg.get_blas_funcs(["gemm", "symm", "trsm"], [own])
    inverse = trsm(1, own[:, :width].T, np.eye(width), lower=True, diag=True)
    own[:, :width] = gemm(1, inverse / factor[3][start:stop, None], inverse, trans_a=True)
    if height:
        U = gemm(1, own[:, width:].T, inverse)
        beside = symm(-1, below.T, U, lower=True)
        own[:, :width] -= gemm(1, U, beside, trans_a=True)
        own[:, width:] = beside.T
    green[pattern.start[start] : pattern.start[stop]] = own[np.arange(width)[:, None] <= np.arange(len(rows))]


@kernel
def _look_up(pattern: Panels, green: Array, pairs: Array, places: Array, out: Array) -> None:
    for pair in range(len(pairs)):
        _locate(pattern, pairs[pair], 0, places)
        out[pair] = green[_base(pattern, pairs[pair, 0]) + places[1]]


def inverse_entries(pattern: Panels, factor: tuple[Any, ...], pairs: Array) -> tuple[Array, Array]:
    """The diagonal of G, and its entries at some `pairs` [2, pairs] off the diagonal, which must lie on the pattern."""
    dtype, size = factor[3].dtype, len(pattern.panel)
    widths, lengths = np.diff(pattern.first), np.diff(pattern.ptr)
    large = np.flatnonzero((widths >= BLAS_WIDTH) & (widths * lengths**2 >= 2 * BLAS_WORK)).tolist()
    green, room = np.empty(pattern.start[-1], dtype), np.empty((lengths - widths)[large].max(initial=0) ** 2, dtype)
    work = np.zeros(size, dtype), np.empty(size, dtype), np.empty(size + 1, np.uint32)
    for later, panel in track(list(itertools.pairwise([len(widths), *large[::-1], -1])), "Inverting the factor"):
        _by_columns(pattern, factor, green, work, pattern.first[panel + 1], pattern.first[later])
        if panel >= 0:
            _by_blas(pattern, factor, green, work, room, panel)
    out = np.empty(pairs.shape[1], dtype)
    _look_up(pattern, green, np.stack([pairs.min(0), pairs.max(0)], 1).astype(np.int32), work[2], out)
    return green[pattern.start[:-1]], out
