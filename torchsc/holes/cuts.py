"""Whether a complex has false holes in its top dimension, since what would fill them was never built."""

import torch
from torch import Tensor

from torchsc.linalg.arrays import split_by_load
from torchsc.linalg.products.backends import chunk_size
from torchsc.linalg.tensors import ranges
from torchsc.topology.base import boundary_of, table_of
from torchsc.topology.complex import SimplicialComplex, may_be_cut, nodes_of


def _has_larger_clique(K: SimplicialComplex, table: Tensor) -> bool:
    """Whether two top simplices of a table differ only in their last nodes, and an edge joins those."""
    last_nodes = nodes_of(K, K.max_dim - 1)[:, -1][table[:, 0]]
    stems = table[:, -1].contiguous()  # The face without the last node. Simplices that share it are in a row.
    rows = torch.arange(len(table), device=K.device)
    later = torch.searchsorted(stems, stems, right=True) - rows - 1
    for run in split_by_load(later.cpu().numpy(), chunk_size(K.device)):
        second, first = ranges(rows[run] + 1, later[run])
        if (table_of(K, 1).find(last_nodes[second], last_nodes[run][first]) >= 0).any():
            return True
    return False


def is_cut(K: SimplicialComplex, dim: int) -> bool:
    """Whether `dim` is the top dimension of a complex whose builder has left out some simplex above it."""
    if dim != K.max_dim or not may_be_cut(K):
        return False
    if not dim:
        return True
    return any(_has_larger_clique(K, chunk.table) for chunk in boundary_of(K, dim).chunks(chunk_size(K.device)))
