"""`spread` and `find_broken` of `kernels.echelon`, for the triangles of a graph, which they never list."""

from typing import Any

import numpy as np

from torchsc.kernels.bitsets import ONE, bit_of, lowest_bit, seek, slot_of
from torchsc.kernels.compiler import inlined, kernel
from torchsc.kernels.echelon import PRIME
from torchsc.kernels.graphs import Graph, Scratch, find_apexes, locate_words, new_scratch
from torchsc.kernels.memory import Array


@inlined
def _flip(graph: Graph, bits: Array, i: Any, j: Any) -> None:
    """Turn an edge on or off in words that lie like those of the neighbours."""
    bits[seek(graph.neighbours, i, j >> 6)] ^= bit_of(j)
    bits[seek(graph.neighbours, j, i >> 6)] ^= bit_of(i)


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
def _spread(
    graph: Graph, scratch: Scratch, unknown: Array, left: Array, is_known: Array, queue: Array, pivots: Array
) -> None:
    """`unknown` has the bits of the unknown edges, and `left` counts them for each node."""
    neighbours = graph.neighbours
    count = first = len(queue) - len(pivots)
    lowest = 0
    for done in range(len(queue)):
        if done == count:
            while is_known[lowest]:
                lowest += 1
            queue[count] = lowest
            count += 1
        edge = queue[done]
        i, j = np.int64(graph.edges[edge, 1]), np.int64(graph.edges[edge, 0])
        if done < first or not is_known[edge]:
            is_known[edge] = True
            _flip(graph, unknown, i, j)
            left[i] -= 1
            left[j] -= 1
        if not (left[i] or left[j]):
            continue
        if scratch.focus[0] == j or (scratch.focus[0] != i and left[j] < left[i]):
            i, j = j, i
        for number in range(_apexes(graph, scratch, i, j)):
            of_i, of_j = scratch.word_at[scratch.places[number]], scratch.sources[number]
            word = scratch.words[number] & (unknown[of_i] ^ unknown[of_j])
            while word:
                k = 64 * np.int64(scratch.places[number]) + lowest_bit(word)
                word &= word - ONE
                ik, jk = graph.edge_at[slot_of(neighbours, of_i, k)], graph.edge_at[slot_of(neighbours, of_j, k)]
                end, settled = (i, ik) if unknown[of_i] & bit_of(k) else (j, jk)
                if is_known[settled]:  # An edge of the forest, whose turn is still to come.
                    continue
                is_known[settled] = True
                _flip(graph, unknown, end, k)
                left[end] -= 1
                left[k] -= 1
                queue[count] = settled
                _write(pivots, count - first, edge, ik, jk)
                count += 1


def spread(graph: Graph, is_known: Array, order: Array, pivots: Array) -> None:
    queue = np.concatenate([np.flatnonzero(is_known).astype(order.dtype), order])
    _spread(graph, new_scratch(graph), graph.neighbours.bits.copy(), np.diff(graph.indptr), is_known, queue, pivots)
    order[:] = queue[len(queue) - len(order) :]


@kernel
def _find_broken(graph: Graph, scratch: Scratch, values: Array, found: Array) -> None:
    neighbours = graph.neighbours
    for edge in range(len(values)):
        if not values[edge]:
            continue
        i, j = np.int64(graph.edges[edge, 1]), np.int64(graph.edges[edge, 0])
        for number in range(_apexes(graph, scratch, i, j)):
            of_i, of_j = scratch.word_at[scratch.places[number]], scratch.sources[number]
            word = scratch.words[number]
            while word:
                k = 64 * np.int64(scratch.places[number]) + lowest_bit(word)
                word &= word - ONE
                ik, jk = graph.edge_at[slot_of(neighbours, of_i, k)], graph.edge_at[slot_of(neighbours, of_j, k)]
                total = values[edge] + (values[jk] if j < k else -values[jk]) + (values[ik] if k < i else -values[ik])
                if total and total % PRIME:
                    _write(found, min(total % PRIME, -total % PRIME) % len(found), edge, ik, jk)


def find_broken(graph: Graph, values: Array, found: Array) -> None:
    _find_broken(graph, new_scratch(graph), values, found)
