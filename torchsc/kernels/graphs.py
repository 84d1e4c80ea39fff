"""A graph as sets of bits, and the apexes of its edges.

An *apex* of an edge is a node that forms a triangle with it: a neighbour of both its nodes or, in the closure of some
hyperedges, a node that is in a hyperedge with both.
"""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from torchsc.kernels import threads
from torchsc.kernels.bitsets import ONE, Bitsets, bit_of, intersect, lowest_bit, pack, seek, slot_of, unpack
from torchsc.kernels.compiler import Index, inlined, kernel
from torchsc.kernels.memory import Array, view, views


class Graph(NamedTuple):
    edges: Array
    """[edges, 2]: the higher node, then the lower. Sorted by the lower, then the higher."""
    indptr: Array
    """Node i has the slots `indptr[i]` to `indptr[i + 1]`, one for each neighbour, in ascending order."""
    neighbour_at: Array
    edge_at: Array
    shift: Array
    """For each node, what turns the slot of a higher neighbour into the row of their edge."""
    neighbours: Bitsets
    is_closure: bool
    members: Bitsets
    """The nodes of each hyperedge."""
    hyperedges: Bitsets
    """The hyperedges of each node. Unless this is a closure, its neighbours."""


class Scratch(NamedTuple):
    """One thread's working arrays. `find_apexes` leaves its result in `places` and `words`."""

    places: Array
    words: Array
    sources: Array
    """Unless this is a closure, which word of the second node's neighbours each of those is."""
    focus: Array
    """The node whose neighbours, or hyperedges, are unpacked in `dense`; at first -1."""
    dense: Array
    shared_places: Array
    shared_words: Array
    union: Array
    word_at: Array
    """After `locate_words`, the word of a node's neighbours at each place."""


@kernel
def _fill_slots(edges: Array, free: Array, neighbour_at: Array, edge_at: Array, start: int, stop: int) -> None:
    for edge in range(len(edges)):
        for side in range(2):
            node = edges[edge, side]
            if start <= node < stop:
                neighbour_at[free[node]] = edges[edge, 1 - side]
                edge_at[free[node]] = edge
                free[node] += 1


def index_graph(edges: Tensor, num_nodes: int, hyperedges: tuple[Tensor, Tensor, Tensor, Tensor] | None) -> Graph:
    """`hyperedges` holds the compressed rows of the hyperedges' nodes, then those of the nodes' hyperedges."""
    table = view(edges)
    indptr = np.zeros(num_nodes + 1, dtype=np.int64)
    higher, lower = (np.bincount(nodes, minlength=num_nodes) for nodes in table.T)
    np.cumsum(higher + lower, out=indptr[1:])
    neighbour_at = np.empty(2 * len(table), dtype=np.int32)
    edge_at = np.empty(2 * len(table), dtype=np.int32)
    arrays = [table, indptr.copy(), neighbour_at, edge_at]
    # Each run of nodes reads all edges, so there is at most one for each thread.
    runs = threads.row_chunks(indptr, min(len(table), (torch.get_num_threads() - 1) * threads.SHARED_COST))
    threads.run(_fill_slots, [(*arrays, *nodes) for nodes in runs])
    shift = np.cumsum(lower) - indptr[1:]
    neighbours = pack(indptr, neighbour_at)
    if hyperedges is None:
        return Graph(table, indptr, neighbour_at, edge_at, shift, neighbours, False, neighbours, neighbours)
    arrays = views(*hyperedges)
    return Graph(table, indptr, neighbour_at, edge_at, shift, neighbours, True, pack(*arrays[:2]), pack(*arrays[2:]))


def new_scratch(graph: Graph) -> Scratch:
    size = max(len(graph.indptr), len(graph.members.ptr)) // 64 + 2
    places, sources, shared_places, word_at = np.empty((4, size), dtype=np.uint32)
    words, dense, shared_words, union = np.zeros((4, size), dtype=np.uint64)
    return Scratch(places, words, sources, np.array([-1]), dense, shared_places, shared_words, union, word_at)


def cost(graph: Graph) -> int:
    """About how many words are read to find the apexes of every edge."""
    return int(np.diff(graph.indptr) @ np.diff(graph.hyperedges.ptr)) // 2 + 8 * len(graph.edges)


@inlined
def _unite_hyperedges(graph: Graph, scratch: Scratch, shared: Index, i: Index, j: Index, lowest: Index) -> Any:
    """Unite the hyperedges in the first `shared` words of `scratch.shared_words`, without the nodes i and j."""
    members = graph.members
    for number in range(shared):
        word = scratch.shared_words[number]
        while word:
            hyperedge = 64 * np.int64(scratch.shared_places[number]) + lowest_bit(word)
            for own in range(np.uint64(members.ptr[hyperedge]), np.uint64(members.ptr[hyperedge + 1])):
                scratch.union[members.place[own]] |= members.bits[own]
            word &= word - ONE
    scratch.union[i >> 6] &= ~bit_of(i)
    scratch.union[j >> 6] &= ~bit_of(j)
    # All that is left is a neighbour of both nodes, so the shorter of their lists reaches every word.
    neighbours = graph.neighbours
    shorter = i if neighbours.ptr[i + 1] - neighbours.ptr[i] < neighbours.ptr[j + 1] - neighbours.ptr[j] else j
    count = np.uint64(0)
    for own in range(np.uint64(neighbours.ptr[shorter]), np.uint64(neighbours.ptr[shorter + 1])):
        place = neighbours.place[own]
        scratch.places[count] = place
        scratch.words[count] = scratch.union[place]
        count += np.uint64((scratch.union[place] != 0) & (place >= lowest))
        scratch.union[place] = 0
    return np.int64(count)


@inlined
def find_apexes(graph: Graph, scratch: Scratch, i: Index, j: Index, lowest: Index) -> int:
    """Write the apexes of the edge i, j to the scratch, from the place `lowest` on. Returns the number of words.

    It is quickest if i stays the same over many calls.
    """
    if scratch.focus[0] != i:
        if scratch.focus[0] >= 0:
            unpack(graph.hyperedges, scratch.focus[0], scratch.dense, False)
        unpack(graph.hyperedges, i, scratch.dense, True)
        scratch.focus[0] = i
    if not graph.is_closure:
        out = scratch.places, scratch.words, scratch.sources
        return intersect(graph.neighbours, i, scratch.dense, j, lowest, out)
    out = scratch.shared_places, scratch.shared_words, scratch.sources
    shared = intersect(graph.hyperedges, i, scratch.dense, j, 0, out)
    return _unite_hyperedges(graph, scratch, shared, i, j, lowest) if shared else 0


@inlined
def locate_words(graph: Graph, scratch: Scratch, i: Index) -> None:
    for word in range(graph.neighbours.ptr[i], graph.neighbours.ptr[i + 1]):
        scratch.word_at[graph.neighbours.place[word]] = word


@inlined
def edge_of(graph: Graph, i: Index, j: Index) -> Any:
    """The row of the edge between two nodes i < j."""
    return slot_of(graph.neighbours, seek(graph.neighbours, i, j >> 6), j) + graph.shift[i]
