"""Small decisions about dtypes and chunk sizes that many modules share."""

import contextlib
from collections.abc import Callable
from contextlib import AbstractContextManager

import torch
from torch import Tensor

from torchsc.tracing import is_plain, tracked

Apply = Callable[[Tensor], Tensor]
"""A linear operator, as its product with a block of columns. It returns a new tensor."""


def index_dtype(largest: int) -> torch.dtype:
    return torch.int32 if largest < 2**31 else torch.int64


def has_float64(device: torch.device) -> bool:
    if device.type in ("cpu", "cuda"):
        return True
    try:
        torch.empty(1, dtype=torch.float64, device=device)
    except (TypeError, RuntimeError):
        return False
    return True


def check_device(device: torch.device) -> None:
    if device.type == "mps" and torch.__version__ < "2.8":
        raise RuntimeError(
            f"On MPS, torch {torch.__version__} divides integers in float32, which would give wrong indices. "
            "Upgrade to torch 2.8 or later, or keep the complex on the CPU."
        )


def widest(device: torch.device) -> torch.dtype:
    """float64 wherever the device has it."""
    return torch.float64 if has_float64(device) else torch.float32


def precise_device(device: torch.device) -> torch.device:
    """Return the device for a step that needs float64 or `eigh`. MPS has neither, so it gets the CPU."""
    return device if has_float64(device) else torch.device("cpu")


def compute_dtype(dtype: torch.dtype) -> torch.dtype:
    """Long sums lose too much in 16 bits, so half precision is computed in float32."""
    return torch.float64 if dtype == torch.float64 else torch.float32


def no_autocast(device: torch.device) -> AbstractContextManager[object]:
    return torch.autocast(device.type, enabled=False) if autocasts(device) else contextlib.nullcontext()


def autocasts(device: torch.device) -> bool:
    return torch.amp.is_autocast_available(device.type) and torch.is_autocast_enabled(device.type)


def check_indices(name: str, indices: Tensor, bound: int) -> None:
    """Raise unless all indices are in range(bound). Neither our kernels nor a device's sparse product check that."""
    if indices.is_meta or not indices.numel():
        return
    low, high = torch.stack(torch.aminmax(indices)).tolist()
    if low < 0 or high >= bound:
        raise ValueError(f"{name} is damaged: it has indices from {low} to {high}, but only {bound:,} rows to name.")


def check_offsets(name: str, ptr: Tensor, total: int) -> None:
    """Raise unless `ptr` cuts range(total) into runs."""
    if ptr.is_meta:
        return
    if not (len(ptr) and (ptr[0] == 0) & (ptr[-1] == total) & (ptr.diff() >= 0).all()):
        raise ValueError(f"{name} is damaged: its offsets do not rise from 0 to {total:,}.")


def chunks(total: int, size: int) -> list[slice]:
    """Cut range(total) into consecutive slices of at most `size`."""
    return [slice(start, min(start + size, total)) for start in range(0, total, max(size, 1))]


def offsets(counts: Tensor) -> Tensor:
    """The running sum of `counts`, starting with 0."""
    return torch.nn.functional.pad(counts.cumsum(0), (0, 0) * (counts.ndim - 1) + (1, 0))


def ranges(starts: Tensor, counts: Tensor, total: int | None = None) -> tuple[Tensor, Tensor]:
    """Concatenate range(start, start + count) for each pair; also return the pair that each value came from.

    Knowing the `total` of the counts spares a wait for the device.
    """
    owner = torch.repeat_interleave(counts, output_size=total)
    values = (starts - offsets(counts)[:-1].to(starts.dtype)).index_select(0, owner)
    return values.add_(torch.arange(len(owner), dtype=starts.dtype, device=starts.device)), owner


def marked_rows(mask: Tensor, total: int) -> Tensor:
    """`nonzero` of a vector with `total` marks, which does not wait for the device."""
    if mask.device.type == "cpu":
        return mask.nonzero()[:, 0]
    return torch.searchsorted(mask.cumsum(0), torch.arange(total, device=mask.device), right=True)


def histogram(values: Tensor, bound: int) -> Tensor:
    """`bincount` of integers in range(bound), which does not wait for the device."""
    if values.device.type == "cpu":
        return torch.bincount(values, minlength=bound)
    counts = values.new_zeros(bound, dtype=torch.int32)
    return counts.index_add_(0, values, torch.ones_like(values, dtype=torch.int32)).long()


def stable_order(keys: Tensor, bound: int) -> Tensor:
    """Return a stable argsort of integers in range(bound). The radix sort is faster on a narrower type."""
    # Wrapping to int16 moves the upper half below zero, and flipping the sign bit restores the order.
    return (keys.to(torch.int16).bitwise_xor_(-(2**15)) if bound <= 2**16 else keys).argsort(stable=True)


def reciprocal(values: Tensor) -> Tensor:
    """1 / values, with 0 in place of 1 / 0 in the value and in the gradient."""
    nonzero = values != 0
    divisor = torch.where(nonzero, values, 1)
    if not tracked(values):
        return nonzero / divisor
    # The gradient is divided by the value twice in turn. The square of a tiny value's inverse would overflow.
    constant = divisor.detach().reciprocal()
    return nonzero * constant / (divisor * constant)


def add_rows(total: Tensor, rows: Tensor, values: Tensor, sign: int = 1) -> Tensor:
    """`total.index_add(0, rows, sign * values)`, in place wherever that is allowed. May overwrite `total`."""
    if not is_plain():
        return total.index_add(0, rows.long(), values, alpha=sign)
    if not rows.is_cpu:
        return total.index_add_(0, rows, values, alpha=sign)
    # The CPU is slow on int32, and several times quicker on a vector than on a block of one column.
    if total.shape[1:] == (1,) and not tracked(total, values):
        total[:, 0].index_add_(0, rows.long(), values[:, 0], alpha=sign)
        return total
    return total.index_add_(0, rows.long(), values, alpha=sign)


def add_at(total: Tensor, index: Tensor, values: Tensor) -> Tensor:
    """`total.index_add_(0, index, values)`, also for int64, which MPS cannot add before torch 2.9."""
    if total.dtype != torch.int64:
        return total.index_add_(0, index, values)
    if total.device.type not in ("cpu", "cuda"):
        index, order = index.long().sort()
        ends = torch.searchsorted(index, torch.arange(len(total) + 1, device=total.device))
        return total.add_(offsets(values[order])[ends].diff(dim=0))
    return total.scatter_add_(0, index.long().view(-1, *[1] * (values.ndim - 1)).expand_as(values), values)


def extreme_at(total: Tensor, index: Tensor, values: Tensor, reduce: str) -> Tensor:
    """`total.scatter_reduce(0, index, values, reduce)` for int64, whose extremes MPS lacks before torch 2.13."""
    if total.device.type in ("cpu", "cuda"):
        return total.scatter_reduce(0, index, values, reduce)
    return total.cpu().scatter_reduce(0, index.cpu(), values.cpu(), reduce).to(total.device)
