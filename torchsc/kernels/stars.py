"""`triangle_sums.gram` for many products in a row, from a store of the triangles round each node.

A node with few triangles stores a list of them. Any other stores a matrix of bits, in degree^2 / 8 bytes. For each
eight of its neighbours, the 256 sums of their edges' values are made once, and then looked up by a byte of each row.
Wider blocks take four neighbours at a time, so that their sums still fit into the first cache.
"""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from torchsc.kernels import threads
from torchsc.kernels.bitsets import ONE, bit_of, lowest_bit, popcount
from torchsc.kernels.compiler import inlined, kernel
from torchsc.kernels.graphs import Graph, Scratch, cost, find_apexes, locate_words, new_scratch
from torchsc.kernels.memory import Array, empty, view
from torchsc.kernels.threads import Chunk, Lanes
from torchsc.kernels.vectors import load, prefetch, store, zeros

WORD_COST, NEIGHBOUR_COST = 4, 12
"""In additions from a list: the eight look-ups of a word, and a neighbour's share of making the sums."""
WIDTHS = (1, 4, 16)
"""Columns at a time. Each takes seconds to compile, so other numbers are padded to one of these."""
BYTE_LANES = 4
"""Up to this many columns are looked up by bytes."""
FOUR = (0, 0, 0, 0)
AHEAD = 8
"""Edges by which fetching their values runs ahead of using them."""


class Layout(NamedTuple):
    """Where each node's share of the store starts, and the totals. A node has words or a list, and not both."""

    word_ptr: Array
    list_ptr: Array

    @property
    def bytes(self) -> int:
        return 8 * int(self.word_ptr[-1]) + 4 * int(self.list_ptr[-1])


class Stars(NamedTuple):
    """An apex is named by its position among the neighbours of the node."""

    layout: Layout
    counts: Array
    """For each slot of the graph, the triangles of its edge."""
    words: Array
    """A node's matrix has the first 64 apexes of all its edges, then the next 64, and so on."""
    lists: Array


class Prepared(NamedTuple):
    """The stars, and what each product would otherwise work out again."""

    stars: Stars
    largest_degree: int
    runs: list[tuple[int, int]]
    """Runs of nodes that take about equally long."""


class Work(NamedTuple):
    """One thread's working arrays, for the edges of one node at a time."""

    values: Array
    sums: Array
    table: Array


def plan(graph: Graph, counts: Tensor) -> Layout:
    """`counts` has the triangles of each edge."""
    degrees = np.diff(graph.indptr)
    apexes = np.diff(np.r_[0, view(counts)[graph.edge_at].cumsum()][graph.indptr])
    words = degrees * ((degrees + 63) // 64)
    has_matrix = apexes > WORD_COST * words + NEIGHBOUR_COST * degrees
    return Layout(np.r_[0, (words * has_matrix).cumsum()], np.r_[0, (apexes * ~has_matrix).cumsum()])


@kernel
def _fill(graph: Graph, scratch: Scratch, stars: Stars, start: int, stop: int) -> None:
    neighbours = graph.neighbours
    for i in range(start, stop):
        base = graph.indptr[i]
        size = graph.indptr[i + 1] - base
        first_word = stars.layout.word_ptr[i]
        has_matrix = stars.layout.word_ptr[i + 1] > first_word
        listed = stars.layout.list_ptr[i]
        locate_words(graph, scratch, i)
        for slot in range(size):
            for number in range(find_apexes(graph, scratch, i, np.int64(graph.neighbour_at[base + slot]), 0)):
                own = scratch.word_at[scratch.places[number]]
                first = np.int64(neighbours.slot[own]) - base
                bits = neighbours.bits[own]
                word = scratch.words[number]
                if has_matrix:
                    _set_bits(stars.words, first_word + slot, size, first, _packed(word, bits))
                    continue
                while word:
                    stars.lists[listed] = first + popcount(bits & (bit_of(lowest_bit(word)) - ONE))
                    listed += 1
                    word &= word - ONE


@inlined
def _packed(word: Any, mask: Any) -> Any:
    """The bits of `word` that lie on the set bits of `mask`, moved together. `word` has no others."""
    packed = np.uint64(0)
    while word:
        packed |= bit_of(popcount(mask & ~word & (word - ONE)))
        word &= word - ONE
    return packed


@inlined
def _set_bits(words: Array, row: Any, size: Any, first: Any, packed: Any) -> None:
    """Write some bits into a row of a matrix, from the position `first` on."""
    place = row + (first >> 6) * size
    shift = np.uint64(first & 63)
    words[place] |= packed << shift
    rest = packed >> ONE >> (np.uint64(63) - shift)
    if rest:
        words[place + size] |= rest


def build(graph: Graph, counts: Tensor, layout: Layout) -> Prepared:
    by_slot = view(counts)[graph.edge_at].astype(np.uint32)
    stars = Stars(layout, by_slot, np.zeros(layout.word_ptr[-1], np.uint64), np.empty(layout.list_ptr[-1], np.uint32))

    def fill(start: int, stop: int) -> None:
        _fill(graph, new_scratch(graph), stars, start, stop)

    threads.run(fill, threads.row_chunks(graph.indptr, 16 * cost(graph)))
    costs = WORD_COST * layout.word_ptr + layout.list_ptr + NEIGHBOUR_COST * graph.indptr
    return Prepared(stars, int(np.diff(graph.indptr).max(initial=0)), threads.row_chunks(costs, int(costs[-1])))


@inlined
def _tabulate(values: Array, first: Any, size: Any, bits: int, table: Array, lanes: Lanes) -> None:
    """For the 64 values from `first` on, in groups of so many `bits`, the sum of each subset of each group."""
    for place in range(min(64, size - first)):
        value = load(values, first + place, 0, lanes)
        row = place // bits << bits
        known = 1 << place % bits
        if len(lanes) == 1 and known >= len(FOUR):  # Four rows of one column make a vector.
            for subset in range(row, row + known, len(FOUR)):
                store(table, subset + known, 0, load(table, subset, 0, FOUR) + values[first + place, 0])
            continue
        for subset in range(row, row + known):
            store(table, subset + known, 0, load(table, subset, 0, lanes) + value)


@inlined
def _sum_by_matrix(words: Array, first_word: Any, size: Any, work: Work, lanes: Lanes) -> None:
    bits = 8 if len(lanes) <= BYTE_LANES else 4
    mask = np.uint64((1 << bits) - 1)
    for slot in range(size):
        store(work.sums, slot, 0, zeros(work.sums, lanes))
    for first in range(0, size, 64):
        _tabulate(work.values, first, size, bits, work.table, lanes)
        column = first_word + (first >> 6) * size
        for slot in range(size):
            word = words[np.uint64(column + slot)]
            if not word:
                continue
            even = load(work.sums, slot, 0, lanes)
            odd = zeros(work.sums, lanes)
            for group in range(0, 64 // bits, 2):
                rest = word >> np.uint64(group * bits)
                even = even + load(work.table, (group << bits) + np.int64(rest & mask), 0, lanes)
                odd = odd + load(work.table, (group + 1 << bits) + np.int64(rest >> np.uint64(bits) & mask), 0, lanes)
            store(work.sums, slot, 0, even + odd)


@inlined
def _sum_by_list(stars: Stars, first: Any, base: Any, size: Any, work: Work, lanes: Lanes) -> None:
    for slot in range(size):
        stop = first + np.int64(stars.counts[np.uint64(base + slot)])
        even = odd = zeros(work.sums, lanes)
        for entry in range(first, stop - 1, 2):
            even = even + load(work.values, stars.lists[np.uint64(entry)], 0, lanes)
            odd = odd + load(work.values, stars.lists[np.uint64(entry + 1)], 0, lanes)
        if (stop - first) & 1:
            even = even + load(work.values, stars.lists[np.uint64(stop - 1)], 0, lanes)
        store(work.sums, slot, 0, even + odd)
        first = stop


@kernel
def _gram(
    graph: Graph, stars: Stars, work: Work, sign: float, x: Array, by_lower: Array, by_higher: Array, chunk: Chunk
) -> None:
    start, stop, first, lanes = chunk
    for i in range(start, stop):
        base = graph.indptr[i]
        size = graph.indptr[i + 1] - base
        for slot in range(size):
            own = np.uint64(base + slot)
            if len(lanes) > 1:
                later = graph.edge_at[np.uint64(base + min(slot + AHEAD, size - 1))]
                prefetch(x, later, first, lanes)
                prefetch(by_higher, later, first, lanes)
            orientation = sign if graph.neighbour_at[own] < i else 1.0
            store(work.values, slot, 0, load(x, graph.edge_at[own], first, lanes) * orientation)
        if stars.layout.word_ptr[i + 1] > stars.layout.word_ptr[i]:
            _sum_by_matrix(stars.words, stars.layout.word_ptr[i], size, work, lanes)
        else:
            _sum_by_list(stars, stars.layout.list_ptr[i], base, size, work, lanes)
        for slot in range(size):
            own = np.uint64(base + slot)
            total = load(work.sums, slot, 0, lanes)
            if graph.neighbour_at[own] < i:
                store(by_higher, graph.edge_at[own], first, total)
            else:
                diagonal = load(work.values, slot, 0, lanes) * stars.counts[own]
                store(by_lower, graph.edge_at[own], first, diagonal + total * sign)


def _new_work(largest_degree: int, width: int, dtype: Any) -> Work:
    """Torch aligns them to cache lines. The table starts with the sum of each empty subset, which stays 0."""
    table_rows = 8 * 256 if width <= BYTE_LANES else 16 * 16
    block = view(torch.empty(table_rows + 2 * largest_degree, width, dtype=dtype, device="cpu"))
    block[:table_rows] = 0
    values, sums = block[table_rows:].reshape(2, largest_degree, width)
    return Work(values, sums, block[:table_rows])


def gram(graph: Graph, prepared: Prepared, sign: float, x: Tensor) -> Tensor:
    columns = x.shape[1]
    width = next((width for width in WIDTHS if columns <= width), WIDTHS[-1])
    if columns % width:
        x = torch.nn.functional.pad(x, (0, -columns % width))
    by_lower = empty(tuple(x.shape), x.dtype)
    by_higher = empty(tuple(x.shape), x.dtype)
    arrays = view(x), view(by_lower), view(by_higher)

    def sum_chunk(start: int, stop: int, first: int) -> None:
        work = _new_work(prepared.largest_degree, width, x.dtype)
        _gram(graph, prepared.stars, work, sign, *arrays, (start, stop, first, (0,) * width))

    threads.run(sum_chunk, [(*run, first) for first in range(0, columns, width) for run in prepared.runs])
    return by_lower.add_(by_higher)[:, :columns].contiguous()
