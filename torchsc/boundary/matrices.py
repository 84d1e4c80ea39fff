"""Boundaries and Laplacians entry by entry, for users' matrices and for attention. Products need none of this."""

import itertools
from collections.abc import Callable

import torch
from torch import Tensor

from torchsc.boundary.table import FaceTable
from torchsc.linalg.products.backends import chunk_size
from torchsc.linalg.tensors import index_dtype, offsets, ranges, reciprocal
from torchsc.tracing import tracked

Entries = tuple[Tensor, Tensor, Tensor]
"""Rows, columns and values, in lexicographic order and without repeats."""


def _by_chunks(
    indptr: Tensor, diagonal: Tensor, off_diagonal: Callable[[slice, slice], tuple[Tensor, Tensor]]
) -> Entries:
    """Sort a square matrix in chunks of rows that stay in cache. Zeros of the diagonal are left out.

    `off_diagonal(rows, entries)` gives the columns and values of some rows, which hold those entries of `indptr`.
    """
    size = len(diagonal)
    marks = torch.arange(0, int(indptr[-1]) + 1, chunk_size(indptr.device, 2), device=indptr.device, dtype=indptr.dtype)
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


def _nothing(nodes: FaceTable) -> Entries:
    return nodes.indices, nodes.indices, nodes.weights[:0].detach()


def signs(boundary: FaceTable) -> Entries:
    """Return the entries of the boundary matrix B."""
    if not boundary.width:
        return _nothing(boundary)
    order = boundary.order
    values = boundary.values.to(boundary.weights.dtype).index_select(0, order)
    return boundary.indices.index_select(0, order), order // boundary.width, values


def weighted(boundary: FaceTable, face_weights: Tensor) -> Entries:
    """Return the weighted boundary C: B times the roots of the simplices' weights, over those of the faces'."""
    rows, columns, values = signs(boundary)
    ratios = boundary.weights.sqrt().index_select(0, columns) / face_weights.sqrt().index_select(0, rows)
    return rows, columns, values * ratios


def without_signs(entries: Entries) -> Entries:
    rows, columns, values = entries
    return rows, columns, values.abs()


def off_diagonal(entries: Entries) -> Entries:
    """The absolute values of the entries off the diagonal."""
    rows, columns, values = entries
    apart = rows != columns
    return rows[apart], columns[apart], values[apart].abs()


def up(boundary: FaceTable, face_weights: Tensor) -> Entries:
    """Return the entries of the up-Laplacian C C^T."""
    pattern = boundary.neighbours
    values = boundary.neighbour_values()
    if tracked(face_weights) or (face_weights != 1).any():
        scale = reciprocal(face_weights.sqrt())
        values = values * scale.index_select(0, pattern.row_index()) * scale.index_select(0, pattern.indices)
    diagonal = boundary.degrees() * reciprocal(face_weights)
    return _by_chunks(pattern.indptr, diagonal, lambda _, entries: (pattern.indices[entries], values[entries]))


def down(boundary: FaceTable, face_weights: Tensor) -> Entries:
    """Return the entries of the down-Laplacian C^T C."""
    if not boundary.width:
        return _nothing(boundary)
    table = boundary.table
    entries = boundary.signs * (boundary.weights.sqrt()[:, None] / face_weights.sqrt()[table])
    owners = (boundary.order // boundary.width).to(table.dtype)
    by_face = entries.view(-1)[boundary.order]
    # With the entries in order of faces, each one meets the run before it and the run after it on its face.
    ends = offsets(boundary.counts)
    places = boundary.order.argsort().view_as(table)
    starts = torch.stack([ends[table], places + 1], 2).to(index_dtype(table.numel() + chunk_size(table.device)))
    counts = torch.stack([places, ends[table + 1]], 2).to(starts.dtype) - starts

    def neighbours(rows: slice, _: slice) -> tuple[Tensor, Tensor]:
        other, run = ranges(starts[rows].view(-1), counts[rows].view(-1))
        values = entries[rows].repeat_interleave(2).index_select(0, run) * by_face.index_select(0, other)
        return owners.index_select(0, other), values

    return _by_chunks(offsets(counts.sum((1, 2))), entries.square().sum(1), neighbours)


def _positions(whole: Tensor, part: Tensor) -> Tensor:
    """Return where each entry of `part` is in `whole`. Bisecting within rows is quicker than `searchsorted`."""
    (rows, columns) = whole.indices()
    dtype = index_dtype(2 * max(whole.values().numel(), len(whole)))
    indptr = torch.searchsorted(rows, torch.arange(len(whole) + 1, device=rows.device)).to(dtype)
    columns = columns.to(dtype)
    found = []
    steps = int(indptr.diff().max()).bit_length() if len(whole) else 0
    for some_rows, wanted in part.indices().split(chunk_size(rows.device, 2), 1):
        position = indptr[:-1].index_select(0, some_rows)
        last = indptr[1:].index_select(0, some_rows) - 1
        wanted = wanted.to(dtype)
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
