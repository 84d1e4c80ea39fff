"""Counts what a call asks of a device. That needs no GPU: the tests' imitated device serves too."""

import collections
from collections.abc import Callable
from typing import Any, NamedTuple

import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

aten = torch.ops.aten
READS = {aten._local_scalar_dense, aten.equal, aten.is_nonzero, aten.allclose}
SIZED_BY_VALUES = {
    aten.nonzero,
    aten.masked_select,
    aten.bincount,
    aten._unique2,
    aten.unique_dim,
    aten.unique_consecutive,
}
INDEXING = {aten.index, aten.index_put, aten.index_put_, aten._index_put_impl_}
NO_WORK = {aten.empty, aten.empty_like, aten.empty_strided, aten.new_empty, aten._unsafe_view, aten.unsqueeze_}


class Counts(NamedTuple):
    """By the name of the operation."""

    launches: collections.Counter[str]
    waits: collections.Counter[str]


def _on_device(values: Any) -> list[bool]:
    return [value.device.type != "cpu" for value in tree_leaves(values) if isinstance(value, torch.Tensor)]


def _waits(op: Any, args: tuple[Any, ...], kwargs: dict[str, Any], result: Any) -> bool:
    """Whether the host needs a value from the device: to return it, or to size the result."""
    kind = op.overloadpacket
    if kind in INDEXING:
        return any(index is not None and index.dtype == torch.bool for index in args[1])
    if kind is aten.repeat_interleave:
        return kwargs.get("output_size") is None
    return kind in READS or kind in SIZED_BY_VALUES or not all(_on_device(result))


class _Counter(TorchDispatchMode):
    def __init__(self) -> None:
        super().__init__()
        self.counts = Counts(collections.Counter(), collections.Counter())

    def __torch_dispatch__(self, op: Any, types: Any, args: tuple[Any, ...] = (), kwargs: Any = None) -> Any:
        result = op(*args, **(kwargs or {}))
        if any(_on_device([args, result])) and not op.is_view and op.overloadpacket not in NO_WORK:
            self.counts.launches[str(op)] += 1
            self.counts.waits[str(op)] += _waits(op, args, kwargs or {}, result)
        return result


def count(work: Callable[[], Any]) -> Counts:
    """Those of a warm call. A launch is an operation that is no view or allocation; it may run several kernels."""
    work()
    with _Counter() as counter:
        work()
    return counter.counts
