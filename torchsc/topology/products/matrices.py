"""Boundaries and Laplacians as torch sparse tensors, for users. The library itself multiplies through `boundary`."""

import itertools
from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from torchsc.linalg.backends import CHUNK
from torchsc.linalg.caching import Memo, tracked
from torchsc.linalg.sparse import from_sorted
from torchsc.linalg.tensors import index_dtype, offsets, ranges
from torchsc.topology.storage.level import Level

Entries = tuple[Tensor, Tensor, Tensor]
"""Rows, columns and values, in lexicographic order and without repeats."""


def _by_blocks(
    indptr: Tensor, diagonal: Tensor, off_diagonal: Callable[[slice, slice], tuple[Tensor, Tensor]]
) -> Entries:
    """Sort a square matrix in blocks of rows that stay in cache. Zeros of the diagonal are left out.

    `off_diagonal(rows, entries)` gives the columns and values of some rows, which hold those entries of `indptr`.
    """
    size, device = len(diagonal), diagonal.device
    marks = torch.arange(0, int(indptr[-1]) + 1, CHUNK // 2, device=device, dtype=indptr.dtype)
    cuts = [0, *torch.searchsorted(indptr, marks[1:]).tolist(), size]
    parts = []
    for (start, first), (stop, last) in itertools.pairwise(zip(cuts, indptr[cuts].tolist(), strict=True)):
        dtype = index_dtype((stop - start + 1) * size)
        columns, values = off_diagonal(slice(start, stop), slice(first, last))
        used = diagonal[start:stop].nonzero()[:, 0].to(dtype)
        counts = indptr[start : stop + 1].diff().to(dtype)
        rows, columns = torch.cat([torch.repeat_interleave(counts), used]), torch.cat([columns.to(dtype), used + start])
        order = torch.add(columns, rows, alpha=size).argsort(stable=True)
        values = torch.cat([values, diagonal[start:stop][used]]).index_select(0, order)
        parts.append((rows.index_select(0, order).add_(start), columns.index_select(0, order), values))
    rows, columns, values = map(torch.cat, zip(*parts, strict=True))
    return rows, columns, values


def _nothing(level: Level, dtype: torch.dtype) -> Entries:
    none = level.faces.new_empty(0)
    return none, none, none.to(dtype)


def boundary(level: Level, dtype: torch.dtype) -> Entries:
    if level.below is None:
        return _nothing(level, dtype)
    incidence, order = level.incidence, level.incidence.order
    return (
        incidence.indices.index_select(0, order),
        order // incidence.width,
        incidence.values.to(dtype).index_select(0, order),
    )


def weighted_boundary(level: Level, weights_below: Tensor, weights: Tensor) -> Entries:
    rows, columns, signs = boundary(level, weights.dtype)
    return rows, columns, signs * (weights.index_select(0, columns) / weights_below.index_select(0, rows)).sqrt()


def off_diagonal(entries: Entries) -> Entries:
    """The absolute values of the entries off the diagonal."""
    rows, columns, values = entries
    apart = rows != columns
    return rows[apart], columns[apart], values[apart].abs()


def up(above: Level, weights: Tensor, weights_above: Tensor) -> Entries:
    pattern, values = above.incidence.neighbours, above.incidence.neighbour_values(weights_above)
    if tracked(weights) or (weights != 1).any():
        scale = weights.rsqrt()
        values = values * scale.index_select(0, pattern.row_index()) * scale.index_select(0, pattern.indices)
    diagonal = above.incidence.degrees(weights_above) / weights
    return _by_blocks(pattern.indptr, diagonal, lambda _, entries: (pattern.indices[entries], values[entries]))


def down(level: Level, weights_below: Tensor, weights: Tensor) -> Entries:
    if level.below is None:
        return _nothing(level, weights.dtype)
    incidence, order, faces = level.incidence, level.incidence.order, level.faces
    entries = incidence.values.view_as(faces) * (weights[:, None] / weights_below[faces]).sqrt()
    owners, partners = (order // faces.shape[1]).to(faces.dtype), entries.view(-1)[order]
    # With the entries in order of faces, each one meets the run before it and the run after it on its face.
    ends, own = offsets(incidence.row_counts), order.argsort().view_as(faces)
    starts = torch.stack([ends[faces], own + 1], 2).to(index_dtype(len(order) + CHUNK))
    counts = torch.stack([own, ends[faces + 1]], 2).to(starts.dtype) - starts

    def neighbours(rows: slice, _: slice) -> tuple[Tensor, Tensor]:
        partner, run = ranges(starts[rows].view(-1), counts[rows].view(-1))
        values = entries[rows].repeat_interleave(2).index_select(0, run) * partners.index_select(0, partner)
        return owners.index_select(0, partner), values

    return _by_blocks(offsets(counts.sum((1, 2))), entries.square().sum(1), neighbours)


def _positions(whole: Tensor, part: Tensor) -> Tensor:
    """Where each entry of `part` is in `whole`. Bisecting within rows, without branches, beats `searchsorted`."""
    (rows, columns), dtype = whole.indices(), index_dtype(2 * max(whole.values().numel(), len(whole)))
    indptr = torch.searchsorted(rows, torch.arange(len(whole) + 1, device=rows.device)).to(dtype)
    columns, found = columns.to(dtype), []
    steps = int(indptr.diff().max()).bit_length() if len(whole) else 0
    for own_rows, wanted in part.indices().split(CHUNK // 2, 1):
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
    kept = (values != 0).nonzero()[:, 0]  # With unit weights, the entries of upper neighbours cancel.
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
