"""Reductions over consecutive runs of rows, which is how a batch is laid out, and across processes."""

import torch
from torch import Tensor

from torchsc.linalg.caching import lazy
from torchsc.linalg.host import upload
from torchsc.linalg.tensors import Apply, add_rows, check_offsets, extreme_at, has_float64, offsets, ranges
from torchsc.tracing import tracked


class Segments:
    """A partition of `total` rows into the runs `ptr[b]:ptr[b + 1]`. A single run needs no index."""

    def __init__(self, ptr: Tensor, total: int) -> None:
        self.ptr = ptr
        self.total = total
        self.count = len(ptr) - 1

    @classmethod
    def single(cls, total: int, device: torch.device) -> "Segments":
        return cls(upload(torch.tensor([0, total], device="cpu"), device), total)

    def map(self, convert: Apply) -> "Segments":
        ptr = convert(self.ptr)
        if ptr.device != self.ptr.device:
            self._check()
        return Segments(ptr, self.total)

    def _check(self) -> None:
        """Check the offsets while they are on the CPU. On a device that would wait, and torch checks them itself."""
        if self.ptr.is_cpu:
            check_offsets("A batch", self.ptr, self.total)

    @lazy
    def sizes(self) -> Tensor:
        return self.ptr.diff()

    @lazy
    def index(self) -> Tensor:
        """The run of each row."""
        self._check()
        return torch.repeat_interleave(self.sizes, output_size=self.total)

    def sum(self, values: Tensor, dtype: torch.dtype | None = None) -> Tensor:
        """Return the sum over each run: [total, ...] becomes [count, ...]."""
        dtype = dtype or (torch.int64 if values.dtype == torch.bool else values.dtype)
        if self.count == 1 and values.dtype == torch.bool:
            return values.count_nonzero(0 if values.ndim > 1 else None).to(dtype)[None]
        if self.count == 1:
            return values.sum(0, keepdim=True, dtype=dtype)
        if not dtype.is_floating_point:
            return offsets(values)[self.ptr].diff(dim=0).to(dtype)
        zeros = values.new_zeros((self.count, *values.shape[1:]), dtype=dtype)
        return add_rows(zeros, self.index, values.to(dtype))

    def precise_sum(self, values: Tensor) -> Tensor:
        """`sum`, added up in float64. The result has the widest dtype of the device."""
        if has_float64(values.device):
            return self.sum(values, torch.float64)
        return self.map(Tensor.cpu).sum(values.cpu(), torch.float64).float().to(values.device)

    def max(self, values: Tensor) -> Tensor:
        """Return the largest value of each run, or 0 if it is empty: [total, ...] becomes [count, ...]."""
        if self.count == 1 and self.total:
            return values.amax(0, keepdim=True)
        index = self.index.view(-1, *[1] * (values.ndim - 1)).expand_as(values)
        zeros = values.new_zeros((self.count, *values.shape[1:]))
        if values.dtype == torch.int64:  # These are counts.
            return extreme_at(zeros, index, values, "amax")
        if not tracked(values):
            return zeros.scatter_reduce(0, index, values, "amax", include_self=False)
        # scatter_reduce shares the gradient with a starting value that ties, even when told to exclude it.
        largest = (zeros - torch.inf).scatter_reduce(0, index, values, "amax")
        return torch.where(self.sizes.view(-1, *[1] * (values.ndim - 1)) > 0, largest, zeros)

    def expand(self, values: Tensor) -> Tensor:
        """Give each row the value of its run: [count, ...] becomes a shape that broadcasts to [total, ...]."""
        return values if self.count == 1 else values.index_select(0, self.index)

    def select(self, runs: Tensor, total: int) -> tuple["Segments", Tensor]:
        """Keep some runs, which hold `total` rows: their partition, and those rows."""
        rows, _ = ranges(self.ptr[runs], self.sizes[runs], total)
        return Segments(offsets(self.sizes[runs]), total), rows

    def subset(self, rows: Tensor) -> "Segments":
        """The partition of some rows, given in ascending order."""
        return Segments(torch.searchsorted(rows, self.ptr), len(rows))


class Peers:
    """The processes among which a matrix's columns are shared out. Here there is only one."""

    def sum(self, values: Tensor) -> Tensor:
        return values

    def max(self, values: Tensor) -> Tensor:
        return values

    def before(self, count: Tensor) -> int:
        """The sum of a count over the earlier processes."""
        return 0

    def first(self, number: int, device: torch.device) -> int:
        """Return the number that the first process has passed."""
        return number
