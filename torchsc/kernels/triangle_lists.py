"""Counts, lists and draws the triangles of a graph.

A triangle i < j < k is given as the rows of its edges jk, ik and ij. Lists of triangles are in lexicographic order.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchsc.kernels import threads
from torchsc.kernels.bitsets import ONE, bit_of, lowest_bit, popcount, seek, slot_of
from torchsc.kernels.compiler import Index, inlined, kernel
from torchsc.kernels.graphs import Graph, Scratch, cost, edge_of, find_apexes, locate_words, new_scratch
from torchsc.kernels.memory import Array, empty, view, views


def _over_edges(work: Callable[..., None], graph: Graph, start: int, stop: int, *arguments: Any) -> None:
    """Run `work(graph, scratch, *arguments, start, stop)` on chunks of a run of edges."""
    share = cost(graph) * (stop - start) // max(len(graph.edges), 1)
    chunks = [(start + low, start + high) for low, high in threads.even_chunks(stop - start, share)]
    threads.run(lambda *chunk: work(graph, new_scratch(graph), *arguments, *chunk), chunks)


@inlined
def _apexes_of(graph: Graph, scratch: Scratch, edge: Index, higher_only: bool) -> int:
    i = np.int64(graph.edges[edge, 1])
    j = np.int64(graph.edges[edge, 0])
    words = find_apexes(graph, scratch, i, j, j >> 6 if higher_only else 0)
    if higher_only and words and scratch.places[0] == j >> 6:
        scratch.words[0] &= ~(bit_of(j) - ONE)
    return words


@kernel
def _count(graph: Graph, scratch: Scratch, higher_only: bool, counts: Array, start: int, stop: int) -> None:
    for edge in range(start, stop):
        total = 0
        for word in range(_apexes_of(graph, scratch, edge, higher_only)):
            total += popcount(scratch.words[word])
        counts[edge] = total


def count(graph: Graph, *, higher_only: bool) -> Tensor:
    """The number of apexes of each edge, or of those that are above both its nodes."""
    counts = empty((len(graph.edges),), torch.int64)
    _over_edges(_count, graph, 0, len(counts), higher_only, view(counts))
    return counts


@kernel
def _list(graph: Graph, scratch: Scratch, ptr: Array, skipped: int, table: Array, start: int, stop: int) -> None:
    neighbours = graph.neighbours
    for edge in range(start, stop):
        if ptr[edge] == ptr[edge + 1]:
            continue
        row = np.uint64(ptr[edge] - skipped)
        i = np.int64(graph.edges[edge, 1])
        j = np.int64(graph.edges[edge, 0])
        if scratch.focus[0] != i:
            locate_words(graph, scratch, i)
        for number in range(_apexes_of(graph, scratch, edge, True)):
            place = np.int64(scratch.places[number])
            of_j = seek(neighbours, j, place) if graph.is_closure else np.int64(scratch.sources[number])
            of_i = scratch.word_at[place]
            word = scratch.words[number]
            while word:
                k = lowest_bit(word)
                table[row, 0] = slot_of(neighbours, of_j, k) + graph.shift[j]
                table[row, 1] = slot_of(neighbours, of_i, k) + graph.shift[i]
                table[row, 2] = edge
                row += ONE
                word &= word - ONE


def list_triangles(graph: Graph, ptr: Tensor, edges: slice) -> Tensor:
    """The triangles whose lowest edge is in a run. `ptr` is the running sum of `count(higher_only=True)`, from 0."""
    skipped = int(ptr[edges.start])
    table = empty((int(ptr[edges.stop]) - skipped, 3), torch.int32)
    _over_edges(_list, graph, edges.start, edges.stop, view(ptr), skipped, view(table))
    return table


@inlined
def _either_way(graph: Graph, i: Index, k: Index) -> int:
    """The row of an edge, found in the list of i, which is in cache."""
    return graph.edge_at[slot_of(graph.neighbours, seek(graph.neighbours, i, k >> 6), k)]


@kernel
def _pick(
    graph: Graph,
    scratch: Scratch,
    steps: Array,
    phases: Array,
    modulus: int,
    ptr: Array,
    keys: Array,
    start: int,
    stop: int,
) -> None:
    for edge in range(start, stop):
        if ptr[edge] == ptr[edge + 1]:
            continue
        _apexes_of(graph, scratch, edge, False)
        i = np.int64(graph.edges[edge, 1])
        j = np.int64(graph.edges[edge, 0])
        number = 0
        passed = 0  # Apexes before those that are left in `word`.
        word = scratch.words[0]
        for pick in range(ptr[edge + 1] - ptr[edge]):
            rank = np.int64(np.uint64((pick + 1) * modulus - phases[edge] - 1) // np.uint64(steps[edge]))
            while passed + popcount(word) <= rank:
                passed += popcount(word)
                number += 1
                word = scratch.words[number]
            k = 64 * np.int64(scratch.places[number]) + _select(word, rank - passed)
            lowest = edge if k > j else _either_way(graph, i, k)
            keys[ptr[edge] + pick] = lowest << 32 | max(j, k)


@inlined
def _select(word: Any, rank: Index) -> int:
    """The position of a word's set bit number `rank`, by bisection without branches."""
    position = 0
    for width in (32, 16, 8, 4, 2, 1):
        below = popcount(word >> np.uint64(position) & ((ONE << np.uint64(width)) - ONE))
        beyond = rank >= below
        position += width * beyond
        rank -= below * beyond
    return position


@kernel
def _complete(graph: Graph, keys: Array, table: Array, start: int, stop: int) -> None:
    for row in range(start, stop):
        edge = keys[row] >> 32
        k = keys[row] & 0xFFFFFFFF
        table[row, 0] = edge_of(graph, np.int64(graph.edges[edge, 0]), k)
        table[row, 1] = edge_of(graph, np.int64(graph.edges[edge, 1]), k)
        table[row, 2] = edge


def draw(graph: Graph, counts: Tensor, steps: Tensor, phases: Tensor, modulus: int) -> Tensor:
    """The triangles that any of their edges picks. `counts` is what `count` gave.

    An edge starts at its phase and adds its step, at most `modulus`, for each apex. It picks those with which it
    passes a multiple of `modulus`.
    """
    ptr = np.zeros(len(counts) + 1, dtype=np.int64)
    np.cumsum(view(phases.addcmul(counts, steps).floor_divide_(modulus)), out=ptr[1:])
    keys = np.empty(ptr[-1], dtype=np.int64)  # The lowest edge, then the last node.
    _over_edges(_pick, graph, 0, len(counts), *views(steps, phases), modulus, ptr, keys)
    threads.sort(keys)
    keys = view(torch.from_numpy(keys).unique_consecutive())
    table = empty((len(keys), 3), torch.int32)
    runs = threads.even_chunks(len(keys), 8 * len(keys))
    threads.run(_complete, [(graph, keys, view(table), *run) for run in runs])
    return table
