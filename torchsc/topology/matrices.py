"""Boundaries and Laplacians as torch sparse tensors, for users. The library itself multiplies through `operators`."""

from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from torchsc.linalg.backends import CHUNK
from torchsc.linalg.caching import Memo, tracked
from torchsc.linalg.sparse import from_sorted
from torchsc.linalg.tensors import index_dtype, offsets, ranges, stable_order
from torchsc.topology.level import Level

Entries = tuple[Tensor, Tensor, Tensor]
"""Rows, columns and values, in lexicographic order and without repeats."""


def _symmetric(rows: Tensor, columns: Tensor, values: Tensor, size: int) -> Entries:
    """Order a symmetric matrix whose rows are in order: one stable sort by column gives its transpose, itself."""
    order = stable_order(columns, size)
    return rows, rows.index_select(0, order), values.index_select(0, order)


def _nothing(level: Level, dtype: torch.dtype) -> Entries:
    none = level.faces.new_empty(0)
    return none, none, none.to(dtype)


def boundary(level: Level, dtype: torch.dtype) -> Entries:
    if level.below is None:
        return _nothing(level, dtype)
    incidence = level.incidence
    order = stable_order(incidence.indices, incidence.num_rows)
    return (
        incidence.indices.index_select(0, order),
        order // incidence.width,
        incidence.values.to(dtype).index_select(0, order),
    )


def up(above: Level, weights: Tensor, weights_above: Tensor) -> Entries:
    incidence = above.incidence
    pattern, used = incidence.neighbours, incidence.row_counts.nonzero()[:, 0]
    counts = (pattern.indptr.diff() + (incidence.row_counts > 0)).to(pattern.indptr.dtype)
    rows = torch.repeat_interleave(counts)
    # The diagonal goes to the start of each row that has any entry.
    starts = offsets(counts)[used]
    apart = torch.ones_like(rows, dtype=torch.bool).index_fill_(0, starts, False)
    columns = rows.masked_scatter(apart, pattern.indices)
    values = weights.new_zeros(len(rows)).masked_scatter_(apart, incidence.neighbour_values(weights_above))
    values = values.index_copy_(0, starts, incidence.degrees(weights_above)[used])
    if tracked(weights) or (weights != 1).any():
        scale = weights.rsqrt()
        values = values * (scale.index_select(0, rows) * scale.index_select(0, columns))
    return _symmetric(rows, columns, values, len(weights))


def down(level: Level, weights_below: Tensor, weights: Tensor) -> Entries:
    if level.below is None:
        return _nothing(level, weights.dtype)
    incidence, width = level.incidence, level.dim + 1
    faces, order = incidence.indices, incidence.indices.argsort(stable=True)
    entries = incidence.values * (weights[incidence.owners] / weights_below[faces]).sqrt()
    # Each entry meets the others of its face, as the run before it and the run after it. Only a simplex's first
    # entry also meets itself, and that pair holds the diagonal.
    first, own = offsets(incidence.row_counts)[faces], order.argsort()
    after = own + (torch.arange(len(own), device=own.device) % width > 0)
    counts = torch.stack([own - first, first + incidence.row_counts[faces] - after], 1).view(-1)
    ends = offsets(counts)
    small = index_dtype(int(ends[-1]) + len(own))
    partner, run = ranges(torch.stack([first, after], 1).view(-1).to(small), counts.to(small))
    owners = incidence.owners.to(faces.dtype)
    values = entries.repeat_interleave(2).index_select(0, run) * entries[order].index_select(0, partner)
    values = values.index_copy_(0, ends[1 :: 2 * width], entries.view(-1, width).square().sum(1))
    return _symmetric(
        owners.repeat_interleave(2).index_select(0, run), owners[order].index_select(0, partner), values, level.size
    )


def _positions(whole: Tensor, part: Tensor) -> Tensor:
    """Where each entry of `part` is in `whole`. Bisecting within rows, without branches, beats `searchsorted`."""
    (rows, columns), dtype = whole.indices(), index_dtype(2 * max(whole.values().numel(), len(whole)))
    indptr = torch.searchsorted(rows, torch.arange(len(whole) + 1, device=rows.device)).to(dtype)
    columns, found = columns.to(dtype), []
    steps = int(indptr.diff().max()).bit_length() if len(whole) else 0
    for own_rows, wanted in part.indices().split(CHUNK // 4, 1):
        position, last, wanted = (
            indptr[:-1].index_select(0, own_rows),
            indptr[1:].index_select(0, own_rows) - 1,
            wanted.to(dtype),
        )
        for step in reversed(range(steps)):
            trial = torch.minimum(position + 2**step, last)
            # A trial that has gone too far becomes -1.
            too_far = (wanted - columns.index_select(0, trial)).clamp_(-1, 0)
            position = torch.maximum(position, trial.bitwise_or_(too_far))
        found.append(position)
    return torch.cat(found)


def hodge(upper: Tensor, lower: Tensor) -> Entries:
    """The sum of two coalesced Laplacians above dimension 0, where all upper neighbours are also lower ones."""
    values = lower.values().index_add(0, _positions(lower, upper), upper.values())
    if values.requires_grad:
        return lower.indices()[0], lower.indices()[1], values
    kept = values.nonzero()[:, 0]  # With unit weights, the entries of upper neighbours cancel.
    return lower.indices()[0].index_select(0, kept), lower.indices()[1].index_select(0, kept), values[kept]


def cached(
    memo: Memo,
    key: tuple[object, ...],
    sources: Sequence[Tensor],
    shape: tuple[int, int],
    layout: torch.layout,
    build: Callable[[], Entries],
) -> Tensor:
    """The matrix of some entries. It is built again if a weight changes, or if a user has edited it in place."""

    def make() -> tuple[Tensor, int]:
        matrix = from_sorted(*build(), shape, layout)
        return matrix, matrix._version

    matrix, version = memo.get((*key, layout), sources, make)
    if matrix._version != version:
        memo.forget((*key, layout))
        matrix, _ = memo.get((*key, layout), sources, make)
    return matrix
