"""For values on the edges of a graph: each edge's sum over the edges that it shares a triangle with."""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from torchsc.kernels import threads
from torchsc.kernels.bitsets import ONE, popcount
from torchsc.kernels.compiler import inlined, kernel
from torchsc.kernels.graphs import Graph, Scratch, cost, find_apexes, locate_words, new_scratch
from torchsc.kernels.memory import Array, empty, view, views
from torchsc.kernels.threads import Chunk, Lanes
from torchsc.kernels.vectors import load, store, zeros

WIDTHS = (4, 16, 32)
"""Columns at a time. Each takes seconds to compile, so fewer columns are padded to one of these. With the last, the
table of subset sums has 32 KB in float32, and stays in the first cache."""
DENSE_BITS = 6
"""With this many apexes a word, its 16 look-ups in the table beat adding the apexes one by one."""
MAX_MATRIX_WORDS = 2**22
"""The largest bit matrix of one node's apexes: 32 MB a thread."""


class Star(NamedTuple):
    """One thread's working arrays, for the edges of one node at a time."""

    values: Array
    sums: Array
    matrix: Array
    table: Array


@inlined
def _sum_one_by_one(graph: Graph, scratch: Scratch, i: int, star: Star, lanes: Lanes) -> None:
    neighbours = graph.neighbours
    base = graph.indptr[i]
    for slot in range(graph.indptr[i + 1] - base):
        total = zeros(star.values, lanes)
        for number in range(find_apexes(graph, scratch, i, np.int64(graph.neighbour_at[base + slot]), 0)):
            own = scratch.word_at[scratch.places[number]]
            word = scratch.words[number]
            while word:
                apex = np.int64(neighbours.slot[own]) + popcount(neighbours.bits[own] & ~word & (word - ONE))
                total = total + load(star.values, apex - base, 0, lanes)
                word &= word - ONE
        store(star.sums, slot, 0, total)


@inlined
def _tabulate(bits: Any, values: Array, slot: int, table: Array, lanes: Lanes) -> None:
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
def _sum_by_table(graph: Graph, scratch: Scratch, i: int, star: Star, lanes: Lanes) -> None:
    """The method of the Four Russians, on the bit matrix of the apexes of all edges with node i."""
    neighbours = graph.neighbours
    base = graph.indptr[i]
    size = graph.indptr[i + 1] - base
    for slot in range(size):
        store(star.sums, slot, 0, zeros(star.values, lanes))
        for number in range(find_apexes(graph, scratch, i, np.int64(graph.neighbour_at[base + slot]), 0)):
            column = scratch.word_at[scratch.places[number]] - neighbours.ptr[i]
            star.matrix[column * size + slot] = scratch.words[number]
    for own in range(neighbours.ptr[i], neighbours.ptr[i + 1]):
        _tabulate(neighbours.bits[own], star.values, np.int64(neighbours.slot[own]) - base, star.table, lanes)
        for slot in range(size):
            entry = np.uint64((own - neighbours.ptr[i]) * size + slot)
            word = star.matrix[entry]
            if word:
                star.matrix[entry] = 0
                even = load(star.sums, slot, 0, lanes)
                odd = zeros(star.values, lanes)
                for byte in range(8):
                    bits = np.int64(word >> np.uint64(8 * byte))
                    even = even + load(star.table, 32 * byte + (bits & 15), 0, lanes)
                    odd = odd + load(star.table, 32 * byte + 16 + (bits >> 4 & 15), 0, lanes)
                store(star.sums, slot, 0, even + odd)


@kernel
def _gram(
    graph: Graph,
    scratch: Scratch,
    star: Star,
    counts: Array,
    sign: float,
    x: Array,
    by_lower: Array,
    by_higher: Array,
    chunk: Chunk,
) -> None:
    start, stop, first, lanes = chunk
    neighbours = graph.neighbours
    for i in range(start, stop):
        base = graph.indptr[i]
        size = graph.indptr[i + 1] - base
        apexes = 0
        for slot in range(size):
            edge = graph.edge_at[base + slot]
            apexes += counts[edge]
            orientation = sign if graph.neighbour_at[base + slot] < i else 1.0
            store(star.values, slot, 0, load(x, edge, first, lanes) * orientation)
        locate_words(graph, scratch, i)
        words = size * (neighbours.ptr[i + 1] - neighbours.ptr[i])
        if words <= len(star.matrix) and apexes >= DENSE_BITS * words:
            _sum_by_table(graph, scratch, i, star, lanes)
        else:
            _sum_one_by_one(graph, scratch, i, star, lanes)
        for slot in range(size):
            edge = graph.edge_at[base + slot]
            total = load(star.sums, slot, 0, lanes)
            if graph.neighbour_at[base + slot] < i:
                store(by_higher, edge, first, total)
            else:
                store(by_lower, edge, first, load(star.values, slot, 0, lanes) * counts[edge] + total * sign)


def gram(graph: Graph, counts: Tensor, sign: float, x: Tensor) -> Tensor:
    """B B^T x, where B has a column for each triangle, with 1, `sign` and 1 in the rows of its edges jk, ik and ij.

    With x_ji = sign x_ij, and s_ij the sum of x_ik over the apexes k of ij, row ij is
    counts_ij x_ij + sign s_ij + s_ji. Each node computes its own s, and writes rows that no other node writes.
    """
    columns = x.shape[1]
    whole, rest = divmod(columns, WIDTHS[-1])
    widths = [WIDTHS[-1]] * whole + [width for width in WIDTHS if 0 < rest <= width][:1]
    x = x if sum(widths) == columns else torch.nn.functional.pad(x, (0, sum(widths) - columns))
    by_lower = empty(tuple(x.shape), x.dtype)
    by_higher = empty(tuple(x.shape), x.dtype)
    counted, given, lower, higher = views(counts, x, by_lower, by_higher)
    sizes = np.diff(graph.indptr)
    words = sizes * np.diff(graph.neighbours.ptr)

    def sum_chunk(start: int, stop: int, first: int, width: int) -> None:
        values, sums = view(empty((2, int(sizes[start:stop].max(initial=0)), width), x.dtype))
        matrix = np.zeros(min(words[start:stop].max(initial=0), MAX_MATRIX_WORDS), dtype=np.uint64)
        table = view(torch.empty(256, width, dtype=x.dtype, device="cpu"))  # Torch aligns it to a cache line.
        table.fill(0)
        star = Star(values, sums, matrix, table)
        _gram(graph, new_scratch(graph), star, counted, sign, given, lower, higher, (start, stop, first, (0,) * width))

    runs = threads.row_chunks(graph.indptr, 16 * cost(graph))
    threads.run(sum_chunk, [(*run, WIDTHS[-1] * number, width) for number, width in enumerate(widths) for run in runs])
    return by_lower.add_(by_higher)[:, :columns].contiguous()
