"""The partners of each pair of a symmetric relation.

The items 0, 1, ... are related in some pairs. An item is a *partner* of a pair if it is related to both of its
items or, where groups are given, if it is in a group with both.
"""

from typing import Any, NamedTuple

import numpy as np
from torch import Tensor

from torchsc.kernels.bitsets import ONE, Bitsets, bit_of, intersect, lowest_bit, pack, seek, slot_of, unpack
from torchsc.kernels.compiler import inlined, kernel
from torchsc.kernels.memory import Array, view


class Relation(NamedTuple):
    pairs: Array
    """[pairs, 2]: the higher item, then the lower. Sorted by the lower, then the higher."""
    indptr: Array
    """Item i has the slots `indptr[i]` to `indptr[i + 1]`, one for each related item, in ascending order."""
    item_at: Array
    pair_at: Array
    shift: Array
    """For each item, what turns the slot of a higher related item into the row of their pair."""
    related: Bitsets
    grouped: bool
    members: Bitsets
    """The items of each group."""
    groups: Bitsets
    """The groups of each item."""


class Scratch(NamedTuple):
    """One thread's working arrays. `find_partners` leaves its result in `places` and `words`."""

    places: Array
    words: Array
    focus: Array
    """The item whose related items, or groups, are unpacked in `dense`; at first -1."""
    dense: Array
    group_places: Array
    group_words: Array
    union: Array


@kernel
def _count_slots(pairs: Array, counts: Array) -> None:
    for pair in range(len(pairs)):
        counts[np.uint64(pairs[pair, 0])] += 1
        counts[np.uint64(pairs[pair, 1])] += 1


@kernel
def _fill_slots(pairs: Array, free: Array, item_at: Array, pair_at: Array) -> None:
    for pair in range(len(pairs)):
        for side in range(2):
            item = np.uint64(pairs[pair, side])
            item_at[free[item]] = pairs[pair, 1 - side]
            pair_at[free[item]] = pair
            free[item] += 1


def relate(pairs: Tensor, num_items: int, groups: tuple[Tensor, Tensor, Tensor, Tensor] | None) -> Relation:
    """Index a relation. `groups` holds the compressed rows of the groups' items, then those of the items' groups."""
    table = view(pairs)
    indptr = np.zeros(num_items + 1, dtype=np.int64)
    _count_slots(table, indptr[1:])
    np.cumsum(indptr, out=indptr)
    item_at = np.empty(2 * len(table), dtype=np.int32)
    pair_at = np.empty(2 * len(table), dtype=np.int32)
    _fill_slots(table, indptr.copy(), item_at, pair_at)
    shift = np.cumsum(np.bincount(table[:, 1], minlength=num_items)) - indptr[1:]
    related = pack(indptr, item_at)
    if groups is None:
        return Relation(table, indptr, item_at, pair_at, shift, related, False, related, related)
    arrays = [view(tensor) for tensor in groups]
    return Relation(table, indptr, item_at, pair_at, shift, related, True, pack(*arrays[:2]), pack(*arrays[2:]))


def new_scratch(relation: Relation) -> Scratch:
    size = max(len(relation.indptr), len(relation.members.ptr)) // 64 + 2
    places, group_places = np.empty((2, size), dtype=np.uint32)
    words, dense, group_words, union = np.zeros((4, size), dtype=np.uint64)
    return Scratch(places, words, np.array([-1]), dense, group_places, group_words, union)


def cost(relation: Relation) -> int:
    """About how many words are read to find the partners of every pair."""
    return int(np.diff(relation.indptr) @ np.diff(relation.groups.ptr)) // 2 + 8 * len(relation.pairs)


@inlined
def _unite_groups(relation: Relation, scratch: Scratch, shared: int, i: int, j: int, lowest: int) -> Any:
    """Unite the groups in the first `shared` words of `scratch.group_words`, without the items i and j."""
    members = relation.members
    for number in range(shared):
        word = scratch.group_words[number]
        while word:
            group = 64 * np.int64(scratch.group_places[number]) + lowest_bit(word)
            for own in range(np.uint64(members.ptr[group]), np.uint64(members.ptr[group + 1])):
                scratch.union[members.place[own]] |= members.bits[own]
            word &= word - ONE
    scratch.union[i >> 6] &= ~bit_of(i)
    scratch.union[j >> 6] &= ~bit_of(j)
    # All that is left is related to both items, so the shorter of their lists reaches every word.
    related = relation.related
    shorter = i if related.ptr[i + 1] - related.ptr[i] < related.ptr[j + 1] - related.ptr[j] else j
    count = np.uint64(0)
    for own in range(np.uint64(related.ptr[shorter]), np.uint64(related.ptr[shorter + 1])):
        place = related.place[own]
        scratch.places[count] = place
        scratch.words[count] = scratch.union[place]
        count += np.uint64((scratch.union[place] != 0) & (place >= lowest))
        scratch.union[place] = 0
    return np.int64(count)


@inlined
def find_partners(relation: Relation, scratch: Scratch, i: int, j: int, lowest: int) -> int:
    """Write the partners of the pair i, j to the scratch, from the place `lowest` on. Returns the number of words.

    It is quickest if i stays the same over many calls.
    """
    if scratch.focus[0] != i:
        if scratch.focus[0] >= 0:
            unpack(relation.groups, scratch.focus[0], scratch.dense, False)
        unpack(relation.groups, i, scratch.dense, True)
        scratch.focus[0] = i
    if not relation.grouped:
        return intersect(relation.related, i, scratch.dense, j, lowest, scratch.places, scratch.words)
    shared = intersect(relation.groups, i, scratch.dense, j, 0, scratch.group_places, scratch.group_words)
    return _unite_groups(relation, scratch, shared, i, j, lowest) if shared else 0


@inlined
def pair_of(relation: Relation, i: int, j: int) -> Any:
    """The row in `pairs` of two related items i < j."""
    return slot_of(relation.related, seek(relation.related, i, j >> 6), j) + relation.shift[i]
