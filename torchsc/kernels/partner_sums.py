"""For values on the pairs of a relation: each pair's sum over the pairs that it forms a triple with."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchsc.kernels import threads
from torchsc.kernels.bitsets import ONE, popcount
from torchsc.kernels.compiler import inlined, kernel
from torchsc.kernels.memory import Array, empty, view
from torchsc.kernels.partners import Relation, Scratch, cost, find_partners, new_scratch
from torchsc.kernels.vectors import load, store, zeros

MAX_LANES = 32
"""Columns at a time. The table of subset sums then has 32 KB in float32, and stays in the first cache."""
DENSE_BITS = 6
"""With this many partners a word, its 16 look-ups in the table beat adding the partners one by one."""
MAX_MATRIX_WORDS = 2**22
"""The largest bit matrix of one item's partners: 32 MB a thread."""


@inlined
def _sum_one_by_one(
    relation: Relation, scratch: Scratch, i: int, word_at: Array, values: Array, sums: Array, lanes: Any
) -> None:
    related = relation.related
    base = relation.indptr[i]
    for slot in range(relation.indptr[i + 1] - base):
        total = zeros(values, lanes)
        for number in range(find_partners(relation, scratch, i, np.int64(relation.item_at[base + slot]), 0)):
            own = word_at[scratch.places[number]]
            word = scratch.words[number]
            while word:
                partner = np.int64(related.slot[own]) + popcount(related.bits[own] & ~word & (word - ONE))
                total = total + load(values, partner - base, 0, lanes)
                word &= word - ONE
        store(sums, slot, 0, total)


@inlined
def _tabulate(bits: Any, values: Array, slot: int, table: Array, lanes: Any) -> None:
    """For each 4 bits of a word, the 16 sums of their subsets. The set bits have the values from `slot` on."""
    for bit in range(64):
        value = zeros(values, lanes)
        if bits >> np.uint64(bit) & ONE:
            value = load(values, slot, 0, lanes)
            slot += 1
        row = 16 * (bit >> 2)
        known = 1 << (bit & 3)
        for subset in range(row, row + known):
            store(table, subset + known, 0, load(table, subset, 0, lanes) + value)


@inlined
def _sum_by_table(
    relation: Relation,
    scratch: Scratch,
    i: int,
    word_at: Array,
    values: Array,
    sums: Array,
    matrix: Array,
    table: Array,
    lanes: Any,
) -> None:
    """The method of the Four Russians, on the bit matrix of the partners of all pairs with item i."""
    related = relation.related
    base = relation.indptr[i]
    size = relation.indptr[i + 1] - base
    for slot in range(size):
        store(sums, slot, 0, zeros(values, lanes))
        for number in range(find_partners(relation, scratch, i, np.int64(relation.item_at[base + slot]), 0)):
            matrix[(word_at[scratch.places[number]] - related.ptr[i]) * size + slot] = scratch.words[number]
    for own in range(related.ptr[i], related.ptr[i + 1]):
        _tabulate(related.bits[own], values, np.int64(related.slot[own]) - base, table, lanes)
        for slot in range(size):
            cell = np.uint64((own - related.ptr[i]) * size + slot)
            word = matrix[cell]
            if word:
                matrix[cell] = 0
                even = load(sums, slot, 0, lanes)
                odd = zeros(values, lanes)
                for byte in range(8):
                    bits = np.int64(word >> np.uint64(8 * byte))
                    even = even + load(table, 32 * byte + (bits & 15), 0, lanes)
                    odd = odd + load(table, 32 * byte + 16 + (bits >> 4 & 15), 0, lanes)
                store(sums, slot, 0, even + odd)


@kernel
def _gram(
    relation: Relation,
    scratch: Scratch,
    word_at: Array,
    values: Array,
    sums: Array,
    matrix: Array,
    table: Array,
    counts: Array,
    sign: float,
    x: Array,
    by_lower: Array,
    by_higher: Array,
    start: int,
    stop: int,
    first: int,
    lanes: Any,
) -> None:
    related = relation.related
    for i in range(start, stop):
        base = relation.indptr[i]
        size = relation.indptr[i + 1] - base
        partners = 0
        for slot in range(size):
            pair = relation.pair_at[base + slot]
            partners += counts[pair]
            store(values, slot, 0, load(x, pair, first, lanes) * (sign if relation.item_at[base + slot] < i else 1.0))
        for own in range(related.ptr[i], related.ptr[i + 1]):
            word_at[related.place[own]] = own
        cells = size * (related.ptr[i + 1] - related.ptr[i])
        if cells <= len(matrix) and partners >= DENSE_BITS * cells:
            _sum_by_table(relation, scratch, i, word_at, values, sums, matrix, table, lanes)
        else:
            _sum_one_by_one(relation, scratch, i, word_at, values, sums, lanes)
        for slot in range(size):
            pair = relation.pair_at[base + slot]
            total = load(sums, slot, 0, lanes)
            if relation.item_at[base + slot] < i:
                store(by_higher, pair, first, total)
            else:
                store(by_lower, pair, first, load(values, slot, 0, lanes) * counts[pair] + total * sign)


def gram(relation: Relation, counts: Tensor, sign: float, x: Tensor) -> Tensor:
    """B B^T x, where B has a column for each triple, with 1, `sign` and 1 in the rows of its pairs jk, ik and ij.

    With x_ji = sign x_ij, and s_ij the sum of x_ik over the partners k of ij, row ij is
    counts_ij x_ij + sign s_ij + s_ji. Each item computes its own s, and writes rows that no other item writes.
    """
    by_lower = empty(tuple(x.shape), x.dtype)
    by_higher = empty(tuple(x.shape), x.dtype)
    arrays = (view(counts), sign, view(x), view(by_lower), view(by_higher))
    sizes = np.diff(relation.indptr)
    cells = sizes * np.diff(relation.related.ptr)

    def piece(start: int, stop: int, first: int) -> None:
        width = min(MAX_LANES, x.shape[1] - first)
        scratch = new_scratch(relation)
        word_at = np.empty(len(scratch.places), dtype=np.int64)
        values, sums = view(empty((2, int(sizes[start:stop].max(initial=0)), width), x.dtype))
        matrix = np.zeros(min(cells[start:stop].max(initial=0), MAX_MATRIX_WORDS), dtype=np.uint64)
        table = view(torch.empty(256, width, dtype=x.dtype, device="cpu"))
        table.fill(0)
        _gram(relation, scratch, word_at, values, sums, matrix, table, *arrays, start, stop, first, (0,) * width)

    spans = threads.row_pieces(relation.indptr, 16 * cost(relation))
    threads.run(piece, [(*span, first) for first in range(0, x.shape[1], MAX_LANES) for span in spans])
    return by_lower.add_(by_higher)
