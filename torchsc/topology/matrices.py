"""Boundaries and Laplacians as torch sparse tensors, for users. The library itself multiplies through `operators`."""

import torch
from torch import Tensor

from torchsc.linalg.sparse import assemble
from torchsc.linalg.tensors import offsets, ranges
from torchsc.topology.level import Level

Entries = tuple[Tensor, Tensor, Tensor]
"""Rows, columns and values, in any order and with repeats."""


def boundary(level: Level, dtype: torch.dtype, layout: torch.layout) -> Tensor:
    if level.below is None:
        nothing = level.faces.view(-1)
        return assemble(nothing, nothing, nothing.to(dtype), (0, level.size), layout)
    incidence = level.incidence
    return assemble(
        incidence.indices, incidence.owners, incidence.values.to(dtype), (level.below.size, level.size), layout
    )


def up_entries(above: Level, weights: Tensor, weights_above: Tensor) -> Entries:
    incidence, scale = above.incidence, weights.rsqrt()
    rows, columns = incidence.neighbours.row_index(), incidence.neighbours.indices
    values = incidence.neighbour_values(weights_above) * scale.index_select(0, rows) * scale.index_select(0, columns)
    diagonal = torch.arange(len(weights), device=weights.device, dtype=rows.dtype)
    degrees = incidence.degrees(weights_above) / weights
    return torch.cat([rows, diagonal]), torch.cat([columns, diagonal]), torch.cat([values, degrees])


def face_sharing(level: Level) -> tuple[Tensor, Tensor]:
    """Every ordered pair of entries of the boundary matrix in the same row, itself included, sorted by the first."""
    incidence = level.incidence
    starts = offsets(incidence.row_counts)[:-1]
    partner, entry = ranges(starts[incidence.indices], incidence.row_counts[incidence.indices])
    return entry, incidence.indices.argsort(stable=True)[partner]


def down_entries(level: Level, weights_below: Tensor, weights: Tensor) -> Entries:
    if level.below is None:
        nothing = level.faces.view(-1)
        return nothing, nothing, weights.detach()[:0]
    incidence = level.incidence
    first, second = face_sharing(level)
    values = incidence.values * (weights[incidence.owners] / weights_below[incidence.indices]).sqrt()
    return incidence.owners[first], incidence.owners[second], values[first] * values[second]


def square(size: int, layout: torch.layout, *parts: Entries) -> Tensor:
    rows, columns, values = parts[0] if len(parts) == 1 else (torch.cat(part) for part in zip(*parts, strict=True))
    return assemble(rows, columns, values, (size, size), layout)
