"""The loops of exact elimination, on integers modulo a prime.

Each step waits for the last, so they have no torch form. Small work runs them as the plain Python that they are.
"""

import functools
import importlib
from collections.abc import Callable
from typing import Any

import numpy as np
import torch

from torchsc.kernels.choice import should_compile
from torchsc.kernels.memory import Array

PRIME = 2_147_483_629
"""Below 2**31, so that a product fits int64."""
PYTHON_COST = 32
"""A step in Python counts as this many entries, in the choice of a form."""
SWEEPS = 2
"""Plain passes over a table, which settle most of a dense complex. Only what is left then waits in lists."""
RUN = 64
"""Unknowns that share one mark of being in use, so that an equation passes over the unused ones quickly."""


@functools.cache
def _compiled(loop: Callable[..., Any]) -> Callable[..., Any]:
    return importlib.import_module("torchsc.kernels.compiler").kernel(loop)


def run(loop: Callable[..., Any], steps: int, *arguments: Any) -> Any:
    """`loop(*arguments)`, as part of some work of this many steps. A `memoryview` gives Python its own integers."""
    if should_compile(torch.device("cpu"), PYTHON_COST * steps):
        return _compiled(loop)(*arguments)
    return loop(*(each.data if isinstance(each, np.ndarray) else each for each in arguments))


def spread(table: Array, is_known: Array, order: Array, pivots: Array, waiting: Array, links: Array) -> None:
    """Make all faces known. A simplex with one unknown face settles it; where there is none, a face is a generator.

    `order` gets the faces in turn, and `pivots` the faces of the simplex that settled each. The entries of the table
    that wait for a face form a list, from `waiting[face]` along `links`, which ends at -1.
    """
    size, width = table.shape
    count = woken = read = lowest = 0
    while count < len(order):
        is_last_read = False
        if count == 0 and len(order) == len(is_known):  # Nothing is known, so nothing can be settled.
            row = -1
        elif read < (SWEEPS + 1) * size and (read < SWEEPS * size or woken == count):
            row = read % size
            is_last_read = read >= SWEEPS * size
            read += 1
        elif woken < count:
            entry = waiting[order[woken]]
            if entry < 0:
                woken += 1
                continue
            waiting[order[woken]] = links[entry]
            row = entry // width
        else:
            row = -1
        unknown = face = 0
        for slot in range(width if row >= 0 else 0):
            if not is_known[table[row, slot]]:
                unknown += 1
                face = table[row, slot]
        if row < 0:
            while is_known[lowest]:
                lowest += 1
            face = lowest
        if row < 0 or unknown == 1:
            is_known[face] = True
            order[count] = face
            for slot in range(width if row >= 0 else 0):
                pivots[count, slot] = table[row, slot]
            count += 1
        elif unknown and is_last_read:
            for slot in range(width):
                if not is_known[table[row, slot]]:
                    links[row * width + slot] = waiting[table[row, slot]]
                    waiting[table[row, slot]] = row * width + slot


def find_broken(table: Array, values: Array, found: Array) -> None:
    """Write simplices on whose faces the alternating sum is not 0. Those with equal sums share a row of `found`."""
    size, width = table.shape
    for row in range(size):
        total = 0
        for slot in range(width):
            total = values[table[row, slot]] - total
        if total and total % PRIME:
            place = min(total % PRIME, -total % PRIME) % len(found)
            for slot in range(width):
                found[place, slot] = table[row, slot]


def substitute(starts: Array, stops: Array, terms: Array, factors: Array, values: Array) -> None:
    """Add to each row of `values` its terms, which are earlier rows."""
    for row in range(len(starts)):
        for slot in range(starts[row], stops[row]):
            for column in range(values.shape[1]):
                values[row, column] = (values[row, column] + factors[slot] * values[terms[slot], column]) % PRIME


def substitute_sparse(
    starts: Array,
    stops: Array,
    terms: Array,
    factors: Array,
    free_column: Array,
    indptr: Array,
    columns: Array,
    values: Array,
    entry_of: Array,
) -> bool:
    """`substitute` into a matrix of compressed rows, in which a free row has 1 in its `free_column`.

    Returns whether the entries had room. `entry_of` has -1 for each column, before and after.
    """
    used = 0
    for row in range(len(starts)):
        if used + len(entry_of) > len(columns):
            return False
        if free_column[row] >= 0:
            columns[used] = free_column[row]
            values[used] = 1
            used += 1
        for slot in range(starts[row], stops[row]):
            for entry in range(indptr[terms[slot]], indptr[terms[slot] + 1]):
                column = columns[entry]
                if entry_of[column] < 0:
                    entry_of[column] = used
                    columns[used] = column
                    values[used] = 0
                    used += 1
                values[entry_of[column]] = (values[entry_of[column]] + factors[slot] * values[entry]) % PRIME
        kept = indptr[row]
        for entry in range(indptr[row], used):
            entry_of[columns[entry]] = -1
            if values[entry]:
                columns[kept] = columns[entry]
                values[kept] = values[entry]
                kept += 1
        used = kept
        indptr[row + 1] = used
    return True


def expand(
    starts: Array,
    stops: Array,
    terms: Array,
    factors: Array,
    is_free: Array,
    total: Array,
    in_use: Array,
    start: int,
    stop: int,
) -> tuple[int, int]:
    """Rewrite the terms from `start` to `stop` by free unknowns, the latest first. Returns their stop, and the steps.

    `total` has an entry for each unknown, and `in_use` for each `RUN` of them. Both are 0 before and after.
    """
    for slot in range(start, stop):
        total[terms[slot]] = factors[slot]
        in_use[terms[slot] // RUN] = True
    stop = start
    steps = len(in_use) // 8
    for number in range(len(in_use) - 1, -1, -1):
        if not in_use[number]:
            continue
        for unknown in range(min(RUN * (number + 1), len(total)) - 1, RUN * number - 1, -1):
            factor = total[unknown]
            if not factor:
                continue
            total[unknown] = 0
            steps += 1 + stops[unknown] - starts[unknown]
            if is_free[unknown]:
                terms[stop] = unknown
                factors[stop] = factor
                stop += 1
            for slot in range(starts[unknown], stops[unknown]):
                total[terms[slot]] = (total[terms[slot]] + factor * factors[slot]) % PRIME
                in_use[terms[slot] // RUN] = True
        in_use[number] = False
    return stop, steps
