"""What simplicial and cell complexes have in common."""

from collections.abc import Callable
from typing import Any, NamedTuple

import torch
from torch import Tensor

from torchsc.linalg.incidence import Incidence
from torchsc.linalg.segments import Segments

STATE_VERSION = 1
"""The format of a pickled complex, and of the `.npz` file that holds the same arrays."""


class Weighted(NamedTuple):
    """All that scoring and sampling need to know of one dimension."""

    incidence: Incidence
    weights: Tensor
    faces: Segments
    cells: Segments


def device_of(values: Any) -> torch.device:
    return values.device if isinstance(values, Tensor) else torch.device("cpu")


def check_state_version(version: int) -> None:
    if version > STATE_VERSION:
        raise ValueError(
            f"This complex was saved in format version {version}, but this torchsc reads up to "
            f"{STATE_VERSION}. Upgrade torchsc."
        )


def converter(device: torch.device, dtype: torch.dtype, *args: Any, **kwargs: Any) -> Callable[[Tensor], Tensor] | None:
    """What `Tensor.to(*args, **kwargs)` means for each tensor of a complex, or `None` if it changes nothing."""
    target = torch.empty(0, device=device, dtype=dtype).to(*args, **kwargs)
    if target.dtype not in (torch.float32, torch.float64):
        raise TypeError(
            f"A complex is float32 or float64, not {target.dtype}. Layers take half-precision features as they are."
        )
    if (target.device, target.dtype) == (device, dtype):
        return None
    non_blocking = bool(kwargs.get("non_blocking", False))
    return lambda t: t.to(target.device, target.dtype if t.is_floating_point() else t.dtype, non_blocking)
