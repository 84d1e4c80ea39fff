"""Which simplices a chain of neighbours joins to a known value."""

import torch
from torch import Tensor

from torchsc.linalg.backends import chunk_size
from torchsc.linalg.caching import cacheable
from torchsc.linalg.connectivity import lowest_connected
from torchsc.spectral.operator import Operator


def _joined(lowest: Tensor, first: Tensor, others: Tensor) -> Tensor:
    """`lowest` names each member's component. Join each of `first` with its row of `others`."""
    ends = torch.stack([first[:, None].expand_as(others).flatten(), others.flatten()]).long()
    return lowest_connected(lowest[ends], len(lowest))[lowest]


@cacheable()
def _components(operator: Operator) -> Tensor:
    """For each simplex, the lowest of its component. Neighbours share a face or, without a down part, a coface."""
    own = operator.own
    if operator.has_down:  # Simplices that share a coface share a face too.
        members = torch.arange(own.size + own.faces.total, device=own.device)
        return _joined(members, members[: own.size], own.size + own.table.long())[: own.size]
    lowest = torch.arange(own.size, device=own.device)
    if operator.above is not None:
        for chunk in operator.above.detach().chunks(max(chunk_size(own.device), own.size)):
            lowest = _joined(lowest, chunk.table[:, 0], chunk.table[:, 1:])
    return lowest


def reached(operator: Operator) -> Tensor:
    """A mask of the shape of `operator.free`."""
    lowest = _components(operator)
    known = 1 - operator.free
    return torch.zeros_like(known).index_add(0, lowest, known)[lowest] > 0
