"""Counts, lists and draws the triples that pairs form with their partners.

A triple i < j < k is given as the rows of its pairs jk, ik and ij. Lists of triples are in lexicographic order.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchsc.kernels import threads
from torchsc.kernels.bitsets import ONE, bit_of, lowest_bit, popcount, seek, slot_of
from torchsc.kernels.compiler import inlined, kernel
from torchsc.kernels.memory import Array, empty, view
from torchsc.kernels.partners import Relation, Scratch, cost, find_partners, new_scratch, pair_of


def _over_pairs(work: Any, relation: Relation, start: int, stop: int, *arguments: Any) -> None:
    """Run `work(relation, scratch, *arguments, start, stop)` on pieces of a run of pairs."""
    share = cost(relation) * (stop - start) // max(len(relation.pairs), 1)
    pieces = [(start + low, start + high) for low, high in threads.even_pieces(stop - start, share)]
    threads.run(lambda *span: work(relation, new_scratch(relation), *arguments, *span), pieces)


@inlined
def _partners_of(relation: Relation, scratch: Scratch, pair: int, higher_only: bool) -> int:
    i = np.int64(relation.pairs[pair, 1])
    j = np.int64(relation.pairs[pair, 0])
    words = find_partners(relation, scratch, i, j, j >> 6 if higher_only else 0)
    if higher_only and words and scratch.places[0] == j >> 6:
        scratch.words[0] &= ~(bit_of(j) - ONE)
    return words


@kernel
def _count(relation: Relation, scratch: Scratch, higher_only: bool, counts: Array, start: int, stop: int) -> None:
    for pair in range(start, stop):
        total = 0
        for word in range(_partners_of(relation, scratch, pair, higher_only)):
            total += popcount(scratch.words[word])
        counts[pair] = total


def count(relation: Relation, *, higher_only: bool) -> Tensor:
    """The number of partners of each pair, or of those that are above both its items."""
    counts = empty((len(relation.pairs),), torch.int64)
    _over_pairs(_count, relation, 0, len(counts), higher_only, view(counts))
    return counts


@kernel
def _list(relation: Relation, scratch: Scratch, ptr: Array, skipped: int, table: Array, start: int, stop: int) -> None:
    related = relation.related
    for pair in range(start, stop):
        if ptr[pair] == ptr[pair + 1]:
            continue
        row = np.uint64(ptr[pair] - skipped)
        i = np.int64(relation.pairs[pair, 1])
        j = np.int64(relation.pairs[pair, 0])
        for number in range(_partners_of(relation, scratch, pair, True)):
            place = np.int64(scratch.places[number])
            of_j = seek(related, j, place)
            of_i = seek(related, i, place)
            word = scratch.words[number]
            while word:
                k = lowest_bit(word)
                table[row, 0] = slot_of(related, of_j, k) + relation.shift[j]
                table[row, 1] = slot_of(related, of_i, k) + relation.shift[i]
                table[row, 2] = pair
                row += ONE
                word &= word - ONE


def list_triples(relation: Relation, ptr: Tensor, start: int, stop: int) -> Tensor:
    """The triples whose lowest pair is in a run. `ptr` is the running sum of `count(higher_only=True)`, from 0."""
    skipped = int(ptr[start])
    table = empty((int(ptr[stop]) - skipped, 3), torch.int32)
    _over_pairs(_list, relation, start, stop, view(ptr), skipped, view(table))
    return table


@inlined
def _either_way(relation: Relation, i: int, k: int) -> int:
    """The row of a pair, found in the list of i, which is in cache."""
    return relation.pair_at[slot_of(relation.related, seek(relation.related, i, k >> 6), k)]


@kernel
def _pick(
    relation: Relation,
    scratch: Scratch,
    steps: Array,
    phases: Array,
    turn: int,
    ptr: Array,
    keys: Array,
    start: int,
    stop: int,
) -> None:
    for pair in range(start, stop):
        if ptr[pair] == ptr[pair + 1]:
            continue
        _partners_of(relation, scratch, pair, False)
        i = np.int64(relation.pairs[pair, 1])
        j = np.int64(relation.pairs[pair, 0])
        number = 0
        passed = 0  # Partners before those that are left in `word`.
        word = scratch.words[0]
        for pick in range(ptr[pair + 1] - ptr[pair]):
            rank = np.int64(np.uint64((pick + 1) * turn - phases[pair] - 1) // np.uint64(steps[pair]))
            while passed + popcount(word) <= rank:
                passed += popcount(word)
                number += 1
                word = scratch.words[number]
            k = 64 * np.int64(scratch.places[number]) + _select(word, rank - passed)
            lowest = pair if k > j else _either_way(relation, i, k)
            keys[ptr[pair] + pick] = lowest << 32 | max(j, k)


@inlined
def _select(word: Any, rank: int) -> int:
    """The position of a word's set bit number `rank`, by bisection without branches."""
    position = 0
    for width in (32, 16, 8, 4, 2, 1):
        below = popcount(word >> np.uint64(position) & ((ONE << np.uint64(width)) - ONE))
        beyond = rank >= below
        position += width * beyond
        rank -= below * beyond
    return position


@kernel
def _complete(relation: Relation, keys: Array, table: Array, start: int, stop: int) -> None:
    for row in range(start, stop):
        pair = keys[row] >> 32
        k = keys[row] & 0xFFFFFFFF
        table[row, 0] = pair_of(relation, np.int64(relation.pairs[pair, 0]), k)
        table[row, 1] = pair_of(relation, np.int64(relation.pairs[pair, 1]), k)
        table[row, 2] = pair


def draw(relation: Relation, counts: Tensor, steps: Tensor, phases: Tensor, turn: int) -> Tensor:
    """The triples that any of their pairs picks. `counts` is what `count` gave.

    A pair starts at its phase and adds its step, at most a `turn`, for each partner. It picks those with which it
    completes a turn.
    """
    ptr = np.zeros(len(counts) + 1, dtype=np.int64)
    np.cumsum((view(counts) * view(steps) + view(phases)) // turn, out=ptr[1:])
    keys = np.empty(ptr[-1], dtype=np.int64)  # The lowest pair, then the last item.
    _over_pairs(_pick, relation, 0, len(counts), view(steps), view(phases), turn, ptr, keys)
    keys.sort()
    is_new = np.ones(len(keys), dtype=bool)
    np.not_equal(keys[1:], keys[:-1], out=is_new[1:])
    keys = keys[is_new]
    table = empty((len(keys), 3), torch.int32)
    threads.run(
        _complete, [(relation, keys, view(table), *span) for span in threads.even_pieces(len(keys), 8 * len(keys))]
    )
    return table
