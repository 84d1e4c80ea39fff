"""Many sets of integers, each stored as its nonzero 64-bit words.

A dense set is then a row of a bit matrix, and a sparse one a sorted list, so memory is linear in the members.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import types

from torchsc.kernels import threads
from torchsc.kernels.compiler import Index, inlined, intrinsic, kernel
from torchsc.kernels.memory import Array

ONE = np.uint64(1)
LOPSIDED = 8
"""To meet a set with this many times more words, bisecting it beats scanning it."""


class Bitsets(NamedTuple):
    """Set s has the words `ptr[s]` to `ptr[s + 1]`. Bit b of word w stands for the member 64 `place[w]` + b."""

    ptr: Array
    place: Array
    bits: Array
    slot: Array
    """The position of a word's first member in the list of all sets' members."""


@intrinsic
def popcount(typing: Any, word: Any) -> Any:
    return types.int64(types.uint64), lambda context, builder, signature, arguments: builder.ctpop(arguments[0])


@inlined
def lowest_bit(word: Any) -> int:
    return popcount(~word & (word - ONE))


@inlined
def bit_of(member: Index) -> Any:
    return ONE << np.uint64(member & 63)


@kernel
def _count_words(indptr: Array, members: Array, counts: Array, start: int, stop: int) -> None:
    for row in range(start, stop):
        last = -1
        count = 0
        for slot in range(indptr[row], indptr[row + 1]):
            count += members[slot] >> 6 != last
            last = members[slot] >> 6
        counts[row] = count


@kernel
def _fill_words(indptr: Array, members: Array, sets: Bitsets, start: int, stop: int) -> None:
    for row in range(start, stop):
        last = -1
        word = sets.ptr[row] - 1
        for slot in range(indptr[row], indptr[row + 1]):
            if members[slot] >> 6 != last:
                last = members[slot] >> 6
                word += 1
                sets.place[word] = last
                sets.slot[word] = slot
            sets.bits[word] |= bit_of(members[slot])


def pack(indptr: Array, members: Array) -> Bitsets:
    """The sets `members[indptr[s]:indptr[s + 1]]`, each in ascending order."""
    chunks = threads.row_chunks(indptr, len(members))
    ptr = np.zeros(len(indptr), dtype=np.int64)
    threads.run(_count_words, [(indptr, members, ptr[1:], *chunk) for chunk in chunks])
    np.cumsum(ptr, out=ptr)
    sets = Bitsets(ptr, np.empty(ptr[-1], np.uint32), np.zeros(ptr[-1], np.uint64), np.empty(ptr[-1], np.uint32))
    threads.run(_fill_words, [(indptr, members, sets, *chunk) for chunk in chunks])
    return sets


@inlined
def seek(sets: Bitsets, row: Index, place: Index) -> int:
    """The first word of a set that is at `place` or beyond, or else the end of the set."""
    low = sets.ptr[row]
    high = sets.ptr[row + 1]
    if low == high or sets.place[low] >= place:
        return low
    # Counted from either end, a set without gaps has its word here. The answer lies between the two.
    from_start = low + place - np.int64(sets.place[low])
    if from_start < high and sets.place[from_start] == place:
        return from_start
    if sets.place[high - 1] < place:
        return high
    low = max(low, high - 2 - (np.int64(sets.place[high - 1]) - place))
    high = min(high, from_start)
    size = high - low
    while size > 1:  # `low` stays before the answer.
        half = size >> 1
        low += half * (sets.place[np.uint64(low + half)] < place)
        size -= half
    return low + 1


@inlined
def slot_of(sets: Bitsets, word: Index, member: Index) -> Any:
    """The position of a member, given its word, in the list of all sets' members."""
    return np.int64(sets.slot[word]) + popcount(sets.bits[word] & (bit_of(member) - ONE))


@inlined
def unpack(sets: Bitsets, row: Index, dense: Array, keep: bool) -> None:
    """Write a set into an array with a word for every place or, without `keep`, wipe it from there."""
    for word in range(sets.ptr[row], sets.ptr[row + 1]):
        dense[sets.place[word]] = sets.bits[word] if keep else np.uint64(0)


@inlined
def intersect(sets: Bitsets, row: Index, dense: Array, other: Index, lowest: Index, out: tuple[Array, ...]) -> Any:
    """Write the nonzero words, from the place `lowest` on, that two sets share, and return their number.

    `dense` holds the set `row`, unpacked. `out` takes their places, their bits, and which words of `other` they are.
    """
    places, words, sources = out
    count = np.uint64(0)
    end = sets.ptr[other + 1]
    if end - sets.ptr[other] <= LOPSIDED * (sets.ptr[row + 1] - sets.ptr[row]):
        for word in range(np.uint64(seek(sets, other, lowest)), np.uint64(end)):
            shared = sets.bits[word] & dense[sets.place[word]]
            places[count] = sets.place[word]
            words[count] = shared
            sources[count] = word
            count += np.uint64(shared != 0)
        return np.int64(count)
    for own in range(seek(sets, row, lowest), sets.ptr[row + 1]):
        found = seek(sets, other, np.int64(sets.place[own]))
        if found < end and sets.place[found] == sets.place[own]:
            places[count] = sets.place[own]
            words[count] = sets.bits[found] & sets.bits[own]
            sources[count] = found
            count += np.uint64(words[count] != 0)
    return np.int64(count)
