"""Reductions across the processes that share a computation."""

from torch import Tensor


class Peers:
    """The processes among which a matrix's columns are shared out. Here there is only one."""

    def sum(self, values: Tensor) -> Tensor:
        return values

    def max(self, values: Tensor) -> Tensor:
        return values
