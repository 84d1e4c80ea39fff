"""Counts what a call asks of a device. That needs no GPU: the tests' imitated device serves too."""

import collections
import weakref
from collections.abc import Callable
from typing import Any, NamedTuple

import torch
from torch import Tensor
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
CHECKED_ON_THE_HOST = {aten._linalg_eigh, aten._linalg_check_errors, aten._linalg_svd}
INDEXING = {aten.index, aten.index_put, aten.index_put_, aten._index_put_impl_}
COPIES = {aten._to_copy, aten.copy_}
NO_WORK = {aten.empty, aten.empty_like, aten.empty_strided, aten.new_empty, aten._unsafe_view, aten.unsqueeze_}

Arguments = tuple[Any, ...]


class Counts(NamedTuple):
    """What one call has asked for. The counters go by the name of the operation."""

    launches: collections.Counter[str]
    """The operations that are no view or allocation. One may run several kernels."""
    waits: collections.Counter[str]
    """The operations that hold up the host until the device has done all its work."""
    uploaded_bytes: collections.Counter[str]
    sorted_in_order: list[int]
    """The length of each vector that was sorted although it was in order."""
    peak_bytes: int
    """The most memory that the call's own tensors took at once. What an operation needs inside is left out."""


def _tensors(values: Any) -> list[Tensor]:
    return [value for value in tree_leaves(values) if isinstance(value, Tensor)]


def _uploaded(op: Any, args: Arguments, result: Any) -> list[Tensor]:
    """Return the tensors that an operation on the device takes from the host."""
    if op.overloadpacket is aten.lift_fresh:  # This is all that shows of `torch.tensor(numbers, device=...)`.
        return [result]
    if op.overloadpacket not in COPIES | INDEXING or result.is_cpu:
        return []
    return [tensor for tensor in _tensors(args) if tensor.is_cpu]


def _waits(op: Any, args: Arguments, kwargs: dict[str, Any], result: Any) -> bool:
    """Return whether the host needs a value from the device, or copies one to it and blocks."""
    kind = op.overloadpacket
    if kwargs.get("non_blocking") or (kind is aten.copy_ and any(args[2:])):
        return False
    if _uploaded(op, args, result):
        return True
    if kind in INDEXING:
        return any(index is not None and index.dtype == torch.bool for index in args[1])
    if kind is aten.repeat_interleave:
        return kwargs.get("output_size") is None
    is_download = any(tensor.is_cpu for tensor in _tensors(result))
    return is_download or kind in READS | SIZED_BY_VALUES | CHECKED_ON_THE_HOST


def _storages(values: Any) -> list[torch.UntypedStorage]:
    """Return the memory of the dense tensors on the device. An imitated tensor keeps its own in `inner`."""
    dense = [tensor for tensor in _tensors(values) if not tensor.is_cpu and tensor.layout == torch.strided]
    return [vars(tensor).get("inner", tensor).untyped_storage() for tensor in dense]


class _Counter(TorchDispatchMode):
    def __init__(self) -> None:
        super().__init__()
        self.launches: collections.Counter[str] = collections.Counter()
        self.waits: collections.Counter[str] = collections.Counter()
        self.uploaded_bytes: collections.Counter[str] = collections.Counter()
        self.sorted_in_order: list[int] = []
        self.held_bytes = 0
        self.peak_bytes = 0

    def _release(self, size: int) -> None:
        self.held_bytes -= size

    def _note_memory(self, given: Any, result: Any) -> None:
        old = {storage.data_ptr() for storage in _storages(given)}
        for storage in _storages(result):
            if storage.data_ptr() not in old:
                self.held_bytes += storage.nbytes()
                weakref.finalize(storage, self._release, storage.nbytes())
        self.peak_bytes = max(self.peak_bytes, self.held_bytes)

    def __torch_dispatch__(self, op: Any, types: Any, args: Arguments = (), kwargs: Any = None) -> Any:
        kwargs = kwargs or {}
        result = op(*args, **kwargs)
        if all(tensor.is_cpu for tensor in _tensors([args, result])):
            return result
        self._note_memory([args, kwargs], result)
        uploaded = _uploaded(op, args, result)
        if uploaded or not (op.is_view or op.overloadpacket in NO_WORK):
            self.launches[str(op)] += 1
            self.waits[str(op)] += _waits(op, args, kwargs, result)
            self.uploaded_bytes[str(op)] += sum(tensor.nbytes for tensor in uploaded)
        if op.overloadpacket is aten.sort and args[0].ndim == 1 and torch.equal(args[0], result[0]):
            self.sorted_in_order.append(len(args[0]))
        return result


def count(work: Callable[[], Any]) -> Counts:
    """Return the counts of a warm call, which is the second."""
    work()
    with _Counter() as counter:
        work()
    return Counts(counter.launches, counter.waits, counter.uploaded_bytes, counter.sorted_in_order, counter.peak_bytes)
