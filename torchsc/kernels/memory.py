"""The arrays that kernels read and write."""

import collections
import math
import weakref
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

Array = NDArray[Any]

MAX_LANES = 64
"""Columns that a kernel holds in registers at once."""
REGISTER_BYTES = 64
"""A longer vector must have a power of 2 as its length: LLVM makes any other several times slower."""
FRESH_PAGE_BYTES = 2**23
"""From about this size, a new block tends to come straight from the system, and faults page by page."""
CACHE_LINE = 64
MAX_SPARE_BYTES = 2**29
"""Freed blocks are kept up to this much, and used again. A training step asks for the same few sizes every time."""

_spare: collections.deque[Array] = collections.deque()


def view(tensor: Tensor) -> Array:
    """A CPU tensor as a C-ordered array, without a copy if it is contiguous."""
    return tensor.detach().contiguous().numpy()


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
            if block.nbytes == size:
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


def column_strips(block: Tensor) -> list[tuple[int, tuple[int, ...]]]:
    """Strips of a block's columns, as (first column, lanes).

    `lanes` is a tuple as long as the strip is wide. Its length is part of its type, so a kernel is compiled for it.
    """
    strips, first = [], 0
    while rest := min(MAX_LANES, block.shape[1] - first):
        lanes = rest if rest * block.element_size() <= REGISTER_BYTES else 2 ** (rest.bit_length() - 1)
        strips.append((first, (0,) * lanes))
        first += lanes
    return strips
