"""The arrays that kernels read and write."""

import math
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

Array = NDArray[Any]

MAX_LANES = 64
"""Columns that a kernel holds in registers at once."""
FRESH_PAGE_BYTES = 2**23
"""From about this size, a new block tends to come straight from the system, and faults page by page."""
CACHE_LINE = 64


def view(tensor: Tensor) -> Array:
    """A CPU tensor as a C-ordered array, without a copy if it is contiguous."""
    return tensor.detach().contiguous().numpy()


def empty(shape: tuple[int, ...], dtype: torch.dtype, device: torch.device | None = None) -> Tensor:
    """`torch.empty`, by default on the CPU. A large block there comes from NumPy, which asks for huge pages."""
    size = math.prod(shape) * dtype.itemsize
    if size < FRESH_PAGE_BYTES or (device is not None and device.type != "cpu"):
        return torch.empty(shape, dtype=dtype, device=device or "cpu")
    block = np.empty(size + CACHE_LINE, dtype=np.uint8)
    skip = -block.ctypes.data % CACHE_LINE
    storage = torch.from_numpy(block[skip : skip + size]).untyped_storage()
    return torch.empty(0, dtype=dtype, device="cpu").set_(storage, 0, shape)


def column_strips(width: int) -> list[tuple[int, tuple[int, ...]]]:
    """Strips of columns, as (first column, lanes).

    `lanes` is a tuple as long as the strip is wide. Its length is part of its type, so a kernel is compiled for it.
    """
    return [(first, (0,) * min(MAX_LANES, width - first)) for first in range(0, width, MAX_LANES)]
