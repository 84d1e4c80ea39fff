"""The part of a complex that lies on some of its nodes."""

import itertools
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from torchsc.linalg.caching import lasting
from torchsc.linalg.tensors import ranges
from torchsc.topology.storage.level import Level
from torchsc.topology.storage.values import Origin, Values


def node_rows(nodes: Any, num_nodes: int, device: torch.device) -> Tensor:
    """Node indices or a Boolean mask, as distinct ascending rows."""
    given = torch.as_tensor(sorted(nodes) if isinstance(nodes, set | frozenset) else nodes, device=device)
    if given.ndim != 1:
        raise ValueError(f"nodes must have one axis, but has shape {list(given.shape)}.")
    if given.dtype == torch.bool:
        if len(given) != num_nodes:
            raise ValueError(f"The mask has {len(given):,} entries, but the complex has {num_nodes:,} nodes.")
        return given.nonzero()[:, 0]
    if given.is_floating_point() and len(given):
        raise TypeError(f"nodes must be node indices or a Boolean mask, not {given.dtype}.")
    rows = given.long().unique()
    if len(rows) and (rows[0] < 0 or rows[-1] >= num_nodes):
        wrong = int(rows[0] if rows[0] < 0 else rows[-1])
        raise ValueError(f"nodes holds the index {wrong}, but the complex has {num_nodes:,} nodes.")
    return rows


@lasting()
def induced_levels(levels: Sequence[Level], nodes: Tensor) -> tuple[list[Level], list[Tensor]]:
    """The levels on some ascending nodes, and the rows that each kept. Only the rows near those nodes are read."""
    made = [Level(levels[0].faces.new_empty(len(nodes), 0), levels[0].segments.subset(nodes), None)]
    kept = [nodes.clone()]
    for below, level in itertools.pairwise(levels):
        position = torch.full((below.size,), -1, dtype=torch.int32, device=nodes.device)
        position[kept[-1]] = torch.arange(len(kept[-1]), dtype=torch.int32, device=nodes.device)
        # A simplex lies on the nodes if its first and its last face do.
        starts = level.starts[kept[-1]]
        rows, _ = ranges(starts, level.starts[kept[-1] + 1] - starts)
        rows = rows[position.index_select(0, level.faces[:, 0].index_select(0, rows)) >= 0]
        faces = level.faces.index_select(0, rows)
        made.append(
            Level(position.index_select(0, faces.view(-1)).view_as(faces), level.segments.subset(rows), made[-1])
        )
        kept.append(rows)
    return made, kept


def induced_values(values: Values, level: Level, rows: Tensor) -> Values:
    """The values of some rows, for their induced level. A sample's own weights estimate its parent's degrees there."""
    weights = values.weights.index_select(0, rows)
    if (whole := values.origin) is None:
        return Values(weights)
    degrees = level.incidence.degrees(weights)
    return Values(weights, Origin(whole.index[rows], whole.scale[rows], degrees, whole.parent_sizes))
