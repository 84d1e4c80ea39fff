"""Which simplices a chain of neighbours joins to a known value."""

import torch
from torch import Tensor

from torchsc.linalg.caching import cacheable
from torchsc.linalg.connectivity import lowest_connected
from torchsc.linalg.products.backends import chunk_size
from torchsc.spectral.operator import Operator


def _joined(lowest: Tensor, first: Tensor, others: Tensor) -> Tensor:
    """`lowest` names each member's component. Join each of `first` with its row of `others`."""
    ends = torch.stack([first[:, None].expand_as(others).flatten(), others.flatten()]).long()
    return lowest_connected(lowest[ends], len(lowest))[lowest]


@cacheable()
def _components(operator: Operator) -> Tensor:
    """Return the lowest simplex of each one's component. Neighbours share a face or, with no down part, a coface."""
    table = operator.table
    if operator.has_down:  # Simplices that share a coface share a face too.
        members = torch.arange(table.size + table.faces.total, device=table.device)
        return _joined(members, members[: table.size], table.size + table.table.long())[: table.size]
    lowest = torch.arange(table.size, device=table.device)
    if operator.above is not None:
        for chunk in operator.above.detach().chunks(max(chunk_size(table.device), table.size)):
            lowest = _joined(lowest, chunk.table[:, 0], chunk.table[:, 1:])
    return lowest


def reached(operator: Operator) -> Tensor:
    """Return a mask of the entries that some known value reaches, of the shape of `operator.free`."""
    lowest = _components(operator)
    known = 1 - operator.free
    return torch.zeros_like(known).index_add(0, lowest, known)[lowest] > 0
