"""Parts of a complex: what lies on some of its nodes, and a sample's rows of its parent's features."""

import contextlib
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchsc import checks
from torchsc.boundary import FaceTable, Sample
from torchsc.linalg.caching import cacheable
from torchsc.linalg.tensors import ranges
from torchsc.warning import warn

LOOKUPS_PER_SEARCH = 16
"""The entries of a lookup table that are filled in the time of one binary search. It decides between the two."""


def node_rows(nodes: Any, num_nodes: int, device: torch.device, name: str = "nodes") -> Tensor:
    """Node indices or a Boolean mask, as distinct ascending rows."""
    if not isinstance(nodes, Tensor):
        # A set, a view or an iterator is no array to NumPy.
        listed = list(nodes) if isinstance(nodes, Iterable) and not hasattr(nodes, "__array__") else nodes
        array = np.array(None)
        with contextlib.suppress(ValueError):  # Rows of different lengths.
            array = np.asarray(listed)
            array = np.array(array.tolist()) if array.dtype == object else array
        if array.dtype.kind not in "biuf" or np.ma.is_masked(nodes):
            raise TypeError(f"{name} must be node indices or a Boolean mask, not {nodes!r:.60}. For ids, see K.find.")
        nodes = torch.from_numpy(array.astype(array.dtype.newbyteorder("=")))
    given = nodes.to(device)
    if given.ndim != 1:
        raise ValueError(f"{name} must have one axis, but has shape {list(given.shape)}.")
    if (given.is_floating_point() or given.is_complex()) and len(given):
        raise TypeError(f"{name} must be node indices or a Boolean mask, not {given.dtype}.")
    like_a_mask = len(given) == num_nodes > 2 and bool(((given == 0) | (given == 1)).all())
    if given.dtype == torch.bool or (like_a_mask and given.dtype == torch.uint8):
        if len(given) != num_nodes:
            raise ValueError(f"The mask {name} has {len(given):,} entries, but the complex has {num_nodes:,} nodes.")
        return given.nonzero()[:, 0]
    if like_a_mask:
        warn(f"{name} was read as indices, but has a 0 or 1 for each node. A mask is Boolean.")
    rows = given.long().unique()
    if len(rows) and (rows[0] < 0 or rows[-1] >= num_nodes):
        wrong = int(rows[0] if rows[0] < 0 else rows[-1])
        raise ValueError(f"{name} holds the index {wrong}, but the complex has {num_nodes:,} nodes.")
    return rows


def on_nodes(tables: Sequence[FaceTable], nodes: Tensor) -> tuple[list[FaceTable], list[Tensor]]:
    """The boundaries on some ascending nodes, and the rows that each kept. Only the rows near those nodes are read."""
    made: list[FaceTable] = []
    kept: list[Tensor] = []
    for whole in tables:
        with cacheable():
            table, rows = _on_faces(whole, kept[-1]) if kept else (whole.table[nodes], nodes.clone())
            simplices = whole.simplices.subset(rows)
        part = FaceTable(table, made[-1].simplices if made else None, whole.weights.index_select(0, rows), simplices)
        origin = whole.origin
        if origin is not None:  # A sample's own weights estimate its parent's degrees there.
            of_part = Sample(
                index=origin.index[rows],
                sampling_factor=origin.sampling_factor[rows],
                degrees=part.degrees(),
                parent_sizes=origin.parent_sizes,
            )
            part = part.replace(origin=of_part)
        made.append(part)
        kept.append(rows)
    return made, kept


def _on_faces(whole: FaceTable, faces: Tensor) -> tuple[Tensor, Tensor]:
    """The table and the rows of the simplices whose first and last face, and so all faces, are among `faces`."""
    rows, _ = ranges(whole.starts[faces], whole.starts[faces + 1] - whole.starts[faces])
    rows = rows[_positions(faces, whole.indices.index_select(0, rows * whole.width), whole.faces.total) >= 0]
    table = whole.table.index_select(0, rows)
    return _positions(faces, table.view(-1), whole.faces.total).view_as(table), rows


def _positions(kept: Tensor, wanted: Tensor, total: int) -> Tensor:
    """Return where each of `wanted` is among the ascending rows `kept` of `total`, or -1."""
    if total > LOOKUPS_PER_SEARCH * len(wanted):
        found = torch.searchsorted(kept, wanted.long(), out_int32=True).clamp_max_(len(kept) - 1)
        return found.masked_fill_(kept.index_select(0, found) != wanted, -1)
    position = torch.full((total,), -1, dtype=torch.int32, device=kept.device)
    position[kept] = torch.arange(len(kept), dtype=torch.int32, device=kept.device)
    return position.index_select(0, wanted)


def select(x: Tensor, boundary: FaceTable, dim: int, *, takes_own: bool) -> Tensor:
    """Return a sample's rows of its parent's `x`. With `takes_own`, rows that fit the sample are returned as is."""
    if not isinstance(x, Tensor) or not x.ndim:
        raise TypeError(f"x must be a tensor with a row for each simplex, not {x!r}.")
    if x.device != boundary.device:
        raise ValueError(f"x is on {x.device}, but the complex is on {boundary.device}. Move it with K.to(x.device).")
    axis = max(x.ndim - 2, 0)
    rows = x.shape[axis]
    noun = checks.noun(dim)
    origin = boundary.origin
    if rows == boundary.size and (origin is None or takes_own):
        return x
    if origin is None:
        raise ValueError(f"x has {rows:,} rows, but the complex has {boundary.size:,} {noun}.")
    if not origin.listed:
        raise ValueError(
            f"This sample was drawn from an implicit complex, whose {noun} have no rows to select from. "
            "Compute their features from those of the edges, with ops.to_cofaces."
        )
    with cacheable():
        wanted = int(torch.where(origin.parent_sizes < 0, boundary.simplices.sizes, origin.parent_sizes).sum())
    if rows == wanted:
        return x.to_dense().index_select(axis, origin.index)
    if rows == boundary.size:
        raise ValueError(
            f"x has {rows:,} rows, as the sample does, so it is already selected. Its parent has {wanted:,} {noun}."
        )
    raise ValueError(
        f"x has {rows:,} rows, but the sample's parent has {wanted:,} {noun}. "
        "For a sample of a sample, select with each in turn."
    )
