"""The exact rank of each boundary of a simplicial complex, and the simplices that span it."""

import torch
from torch import Tensor

from torchsc.holes.span import Span, span_beside
from torchsc.linalg.connectivity import lowest_connected
from torchsc.linalg.solvers.factor import DEFAULT_LIMIT, Cost
from torchsc.topology.base import Complex, boundary_of, table_of
from torchsc.topology.cells import CellComplex


def span_of(K: Complex, dim: int, limit: Cost = DEFAULT_LIMIT) -> Span:
    """Return the `Span` of a dimension from 1 on. It is cached for all complexes that share those simplices."""
    if isinstance(K, CellComplex):
        raise TypeError("keep_rank needs a simplicial complex. Cells may have real entries, and so no exact rank.")
    boundary = boundary_of(K, dim)
    return boundary.shared("span", lambda: span_beside(boundary, spanning_rows(K, dim - 1, limit), limit))


def spanning_rows(K: Complex, dim: int, limit: Cost = DEFAULT_LIMIT) -> Tensor:
    """The rows of the spanning simplices, in no order."""
    if not dim:
        return torch.empty(0, dtype=torch.int64, device=K.device)
    table = span_of(K, dim, limit).table.to(K.device)
    return table_of(K, dim).find(table[:, 0], table[:, -1])


def rank_of(K: Complex, dim: int, limit: Cost = DEFAULT_LIMIT) -> Tensor:
    """Return the rank of a dimension's boundary, for each complex of a batch."""
    faces = boundary_of(K, dim).faces
    if not dim:
        return torch.zeros_like(faces.sizes)
    if dim == 1:  # Components are found sooner than a forest, and on the device.
        lowest = lowest_connected(table_of(K, 1).table.T.long().contiguous(), faces.total)
        return faces.sum(lowest != torch.arange(faces.total, device=K.device))
    table = span_of(K, dim, limit).table
    if faces.count == 1:
        return torch.full_like(faces.sizes, len(table))
    return faces.subset(table[:, 0].sort().values.long().to(K.device)).sizes
