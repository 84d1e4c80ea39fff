"""`spread` and `find_broken` of `kernels.echelon`, for the triangles of a graph, which they never list."""

from typing import Any, NamedTuple

import numpy as np

from torchsc.kernels.bitsets import ONE, bit_of, lowest_bit, seek, slot_of, unpack
from torchsc.kernels.compiler import inlined, kernel
from torchsc.kernels.echelon import PRIME
from torchsc.kernels.graphs import Graph, Scratch, find_apexes, locate_words, new_scratch
from torchsc.kernels.memory import Array

SWEEP_YIELD = 8
"""Sweeps go on while they settle one in this many of the unknown edges."""


class _Known(NamedTuple):
    """The known edges, in turn. Their `bits` lie like those of the neighbours."""

    queue: Array
    pivots: Array
    """For the end of the queue, after the forest."""
    marks: Array
    bits: Array


@inlined
def _set(graph: Graph, bits: Array, i: Any, j: Any) -> None:
    bits[seek(graph.neighbours, i, j >> 6)] |= bit_of(j)


@inlined
def _learn(graph: Graph, known: _Known, count: int, edge: Any) -> int:
    known.queue[count] = edge
    known.marks[edge] = True
    i, j = np.int64(graph.edges[edge, 1]), np.int64(graph.edges[edge, 0])
    _set(graph, known.bits, i, j)
    _set(graph, known.bits, j, i)
    return count + 1


@inlined
def _apexes(graph: Graph, scratch: Scratch, i: Any, j: Any) -> int:
    if scratch.focus[0] != i:
        locate_words(graph, scratch, i)
    count = find_apexes(graph, scratch, i, j, 0)
    for number in range(count if graph.is_closure else 0):
        scratch.sources[number] = seek(graph.neighbours, j, np.int64(scratch.places[number]))
    return count


@inlined
def _write(table: Array, row: int, a: Any, b: Any, c: Any) -> None:
    """The edges of a triangle descend."""
    table[row, 0] = max(a, b, c)
    table[row, 2] = min(a, b, c)
    table[row, 1] = np.int64(a) + b + c - table[row, 0] - table[row, 2]


@kernel
def _sweep(graph: Graph, known: _Known, dense: Array, word_at: Array, count: int) -> int:
    """Each unknown edge of a clique complex looks for one apex with two known edges, which is soon found."""
    sets = graph.neighbours
    for i in range(len(graph.indptr) - 1):
        for own in range(sets.ptr[i], sets.ptr[i + 1]):
            dense[sets.place[own]] = known.bits[own]
            word_at[sets.place[own]] = own
        for slot in range(graph.indptr[i], graph.indptr[i + 1]):
            j, edge = np.int64(graph.neighbour_at[slot]), graph.edge_at[slot]
            if dense[j >> 6] & bit_of(j) or sets.ptr[j + 1] - sets.ptr[j] > sets.ptr[i + 1] - sets.ptr[i]:
                continue
            for word in range(np.uint64(sets.ptr[j]), np.uint64(sets.ptr[j + 1])):
                shared = known.bits[word] & dense[sets.place[word]]
                if shared:
                    k = lowest_bit(shared)
                    ik, jk = (
                        graph.edge_at[slot_of(sets, word_at[sets.place[word]], k)],
                        graph.edge_at[slot_of(sets, word, k)],
                    )
                    _write(known.pivots, count + len(known.pivots) - len(known.queue), edge, ik, jk)
                    count = _learn(graph, known, count, edge)
                    dense[j >> 6] |= bit_of(j)
                    break
        unpack(sets, i, dense, False)
    return count


@kernel
def _push(graph: Graph, scratch: Scratch, known: _Known, done: int, count: int) -> None:
    """Each known edge, from number `done` on, settles the triangles in which one other edge is known."""
    sets = graph.neighbours
    lowest = 0
    while count < len(known.queue):
        if done == count:
            while known.marks[lowest]:
                lowest += 1
            count = _learn(graph, known, count, lowest)
        edge = known.queue[done]
        done += 1
        i, j = np.int64(graph.edges[edge, 1]), np.int64(graph.edges[edge, 0])
        if scratch.focus[0] == j or (
            scratch.focus[0] != i and sets.ptr[j + 1] - sets.ptr[j] < sets.ptr[i + 1] - sets.ptr[i]
        ):
            i, j = j, i
        for number in range(_apexes(graph, scratch, i, j)):
            of_i, of_j = scratch.word_at[scratch.places[number]], scratch.sources[number]
            word = scratch.words[number] & (known.bits[of_i] ^ known.bits[of_j])
            while word:
                k = lowest_bit(word)
                word &= word - ONE
                ik, jk = graph.edge_at[slot_of(sets, of_i, k)], graph.edge_at[slot_of(sets, of_j, k)]
                _write(known.pivots, count + len(known.pivots) - len(known.queue), edge, ik, jk)
                count = _learn(graph, known, count, jk if known.marks[ik] else ik)


@kernel
def _learn_forest(graph: Graph, known: _Known, forest: Array) -> None:
    for count in range(len(forest)):
        _learn(graph, known, count, forest[count])


def spread(graph: Graph, is_known: Array, order: Array, pivots: Array) -> None:
    known = _Known(np.empty(len(is_known), order.dtype), pivots, is_known, np.zeros_like(graph.neighbours.bits))
    _learn_forest(graph, known, forest := np.flatnonzero(is_known))
    scratch, done, count = new_scratch(graph), 0, len(forest)
    while not graph.is_closure and (not done or SWEEP_YIELD * (count - done) > len(is_known) - done) and count > done:
        done, count = count, _sweep(graph, known, scratch.dense, scratch.word_at, count)
    _push(graph, scratch, known, done, count)
    order[:] = known.queue[len(forest) :]


@kernel
def _find_broken(graph: Graph, scratch: Scratch, values: Array, usual: Array, bits: Array, found: Array) -> None:
    """Most edges out of a node carry 0 or one `usual` value. Bits of those two kinds clear 64 apexes at once."""
    sets = graph.neighbours
    is_nonzero, is_usual = bits[0], bits[1]
    for edge in range(len(values)):
        for side in range(2 if values[edge] else 0):
            i, j = np.int64(graph.edges[edge, side]), np.int64(graph.edges[edge, 1 - side])
            outward = values[edge] if side else PRIME - values[edge]
            usual[i] = usual[i] or outward
            _set(graph, is_nonzero, i, j)
            if outward == usual[i]:
                _set(graph, is_usual, i, j)
    for edge in range(len(values)):
        i, j = np.int64(graph.edges[edge, 1]), np.int64(graph.edges[edge, 0])
        for number in range(_apexes(graph, scratch, i, j) if values[edge] else 0):
            of_i, of_j = scratch.word_at[scratch.places[number]], scratch.sources[number]
            word = scratch.words[number]
            if values[edge] == usual[i]:
                word &= ~is_usual[of_i] | is_nonzero[of_j]
            if values[edge] == PRIME - usual[j]:
                word &= ~is_usual[of_j] | is_nonzero[of_i]
            while word:
                k = 64 * np.int64(scratch.places[number]) + lowest_bit(word)
                word &= word - ONE
                ik, jk = graph.edge_at[slot_of(sets, of_i, k)], graph.edge_at[slot_of(sets, of_j, k)]
                total = values[edge] + (values[jk] if j < k else -values[jk]) + (values[ik] if k < i else -values[ik])
                if total % PRIME:
                    _write(found, min(total % PRIME, -total % PRIME) % len(found), edge, ik, jk)


def find_broken(graph: Graph, values: Array, found: Array) -> None:
    bits = np.zeros((2, len(graph.neighbours.bits)), np.uint64)
    _find_broken(graph, new_scratch(graph), values, np.zeros_like(graph.indptr), bits, found)
