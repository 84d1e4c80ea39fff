"""Shares out a kernel that adds to the edges of a table of triangles, with no two threads writing to one row.

Chunks of triangles add to blocks of their own, which are then summed. Where threads outnumber the chunks, a chunk's
edges are cut into runs too. A piece of work then computes the triangles that touch its own run, and adds to that run
alone. The chunks depend on the sizes alone, and the runs change no sum's order, so threads do not change the result.
"""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.utils.weak import WeakTensorKeyDictionary

from torchsc.kernels import threads
from torchsc.kernels.compiler import inlined, kernel
from torchsc.kernels.memory import Array, empty, views
from torchsc.kernels.threads import Lanes

TRIANGLES_PER_EDGE = 16
"""With this many triangles an edge in a chunk, its own block costs little."""
MIN_CHUNKS, MAX_CHUNKS = 2, 32
"""With two chunks, two threads compute no triangle twice. Each further chunk takes a block of memory."""
LEAST_PIECE = 2**13
"""Triangles that are worth a thread."""
LOOKED_AT = 1024
"""Triangles of a chunk, from which its edges are cut into runs of about equal work."""

Own = tuple[int, int] | None
"""The start and the stop of a run of edges, or all of them."""
Piece = tuple[Array, Own, int, Lanes]
"""The starts and stops of some spans of triangles, the edges to add to, the first column, and the lanes."""

_plans = WeakTensorKeyDictionary()
"""The pieces of each table. Finding them costs about as much as a product."""


@inlined
def owns(own: Own, edge: int) -> Any:
    return True if own is None else np.uint64(edge - own[0]) < np.uint64(own[1] - own[0])


@kernel
def _find_spans(table: Array, own: Own, start: int, stop: int, bounds: Array) -> int:
    count = 0
    for t in range(start, stop):
        is_touched = False
        for slot in range(table.shape[1]):
            is_touched |= owns(own, table[np.uint64(t), slot])
        if is_touched != count & 1:
            bounds[count] = t
            count += 1
    bounds[count] = stop
    return count + (count & 1)


def _plan(table: Array, num_edges: int, count: int, runs: int) -> list[tuple[int, Array, Own]]:
    """The chunk, the spans and the edges of each piece."""
    chunks = list(itertools.pairwise(len(table) * number // count for number in range(count + 1)))
    if runs < 2:
        return [(number, np.array([chunk]), None) for number, chunk in enumerate(chunks)]
    pieces = []

    def add_spans(number: int, own: Own) -> None:
        bounds = np.empty(len(table) // count + 2, np.int64)
        pieces.append((number, bounds[: _find_spans(table, own, *chunks[number], bounds)].reshape(-1, 2).copy(), own))

    owners = []
    for number, (start, stop) in enumerate(chunks):
        # A triangle's last two edges are near each other, so they count once.
        edges = np.sort(table[start : stop : (stop - start) // LOOKED_AT, ::2], axis=None)
        cuts = [0, *edges[len(edges) * np.arange(1, runs, dtype=np.int64) // runs].tolist(), num_edges]
        owners += [(number, own) for own in itertools.pairwise(cuts)]
    threads.run(add_spans, owners)
    return pieces


def scatter(
    work: Callable[..., None], table: Tensor, *inputs: Tensor | float, like: Tensor, outputs: int = 1
) -> Tensor:
    """Run `work(table, *inputs, *blocks, piece)`, which adds to blocks shaped as `like`. They are returned as one."""
    size = len(table)
    count = min(max(size // (TRIANGLES_PER_EDGE * max(len(like), 1)), MIN_CHUNKS), MAX_CHUNKS)
    count = 2 ** (count.bit_length() - 1) if size >= MIN_CHUNKS * LEAST_PIECE else 1
    layout = len(like), count, min(torch.get_num_threads(), size // LEAST_PIECE) // count
    arrays = views(table, *inputs)
    if layout not in (plans := _plans.setdefault(table, {})):
        plans[layout] = _plan(arrays[0], *layout)
    sums = [empty((outputs, *like.shape), like.dtype) for _ in range(count)]
    blocks = views(*sums)
    all_columns = threads.column_chunks(like)

    def add_piece(number: int, spans: Array, own: Own) -> None:
        for block in blocks[number]:
            block[slice(None) if own is None else slice(*own)].fill(0)
        for columns in all_columns:
            work(*arrays, *blocks[number], (spans, own, *columns))

    threads.run(add_piece, plans[layout])
    for later in sums[1:]:
        sums[0].add_(later)
    return sums[0]
