"""The arrays that kernels read and write."""

import ctypes
import math
import sys
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

Array = NDArray[Any]

FRESH_PAGE_BYTES = 2**23
"""From about this size, a new block tends to come straight from the system, and faults page by page."""
CACHE_LINE = 64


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


def empty(shape: tuple[int, ...], dtype: torch.dtype, device: torch.device | None = None) -> Tensor:
    """`torch.empty`, by default on the CPU. A large block there comes from NumPy, which asks for huge pages."""
    size = math.prod(shape) * dtype.itemsize
    if size < FRESH_PAGE_BYTES or (device is not None and device.type != "cpu"):
        return torch.empty(shape, dtype=dtype, device=device or "cpu")
    block = np.empty(size + CACHE_LINE, dtype=np.uint8)
    skip = -block.ctypes.data % CACHE_LINE
    storage = torch.from_numpy(block[skip : skip + size]).untyped_storage()
    return torch.empty(0, dtype=dtype, device="cpu").set_(storage).resize_(shape)
