"""The arrays that kernels read and write."""

import collections
import ctypes
import math
import sys
import weakref
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

Array = NDArray[Any]

FRESH_PAGE_BYTES = 2**23
"""From about this size, a new block tends to come straight from the system, and faults page by page."""
CACHE_LINE = 64
MAX_SPARE_BYTES = 2**29
"""Freed blocks are kept up to this much, and used again. A training step asks for the same few sizes every time."""
MAX_UNUSED_SHARE = 1 / 16
"""By how much a spare block may be too large. Each sample has a slightly different size, and should still find one."""

_spare: collections.deque[Array] = collections.deque()


def view(tensor: Tensor) -> Array:
    """A CPU tensor as a C-ordered array, without a copy if it is contiguous."""
    return tensor.detach().contiguous().numpy()


def views(*arguments: Tensor | float) -> list[Any]:
    """The arguments of a kernel: the `view` of each tensor, and numbers as they are."""
    return [view(argument) if isinstance(argument, Tensor) else argument for argument in arguments]


def release_freed_pages() -> None:
    """glibc cannot reuse an aligned block that lasting small objects have closed in, and keeps it until it is asked."""
    if sys.platform == "linux" and hasattr(libc := ctypes.CDLL(None), "malloc_trim"):
        libc.malloc_trim(0)


def _keep(block: Array) -> None:
    _spare.append(block)
    while sum(spare.nbytes for spare in list(_spare)) > MAX_SPARE_BYTES:
        _take_oldest()


def _take_oldest() -> Array | None:
    # Each of a deque's operations is atomic, so other threads and finalizers need no lock.
    try:
        return _spare.popleft()
    except IndexError:
        return None


def _block(size: int) -> Array:
    for _ in range(len(_spare)):
        if (block := _take_oldest()) is not None:
            if size <= block.nbytes <= size * (1 + MAX_UNUSED_SHARE):
                return block
            _spare.append(block)
    # Spare blocks make room for the new one, so that they add nothing to the peak.
    freed = 0
    while freed < size and (block := _take_oldest()) is not None:
        freed += block.nbytes
    return np.empty(size, dtype=np.uint8)


def empty(shape: tuple[int, ...], dtype: torch.dtype, device: torch.device | None = None) -> Tensor:
    """`torch.empty`, by default on the CPU. A large block there comes from NumPy, which asks for huge pages."""
    size = math.prod(shape) * dtype.itemsize
    if size < FRESH_PAGE_BYTES or (device is not None and device.type != "cpu"):
        return torch.empty(shape, dtype=dtype, device=device or "cpu")
    block = _block(size + CACHE_LINE)
    skip = -block.ctypes.data % CACHE_LINE
    aligned = block[skip : skip + size]
    weakref.finalize(aligned, _keep, block).atexit = False  # The tensor's storage is all that holds `aligned`.
    storage = torch.from_numpy(aligned).untyped_storage()
    return torch.empty(0, dtype=dtype, device="cpu").set_(storage).resize_(shape)
