"""Dense products that keep the digits of float32, whatever autocast and torch's precision are set to.

Our dense products add up counts and invert Laplacians. Three digits, which is all that TF32 has, would spoil those.
"""

from typing import Any

import torch
from torch import Tensor

from torchsc.linalg.tensors import no_autocast

TF32_DROPPED_BITS = 13
"""The bits of a float32's mantissa that TF32 lacks."""


def _rounds_float32(device: torch.device) -> bool:
    """Whether matrix products there may take TF32 or bfloat16 for float32."""
    backend: Any = torch.backends.cuda if device.type == "cuda" else torch.backends.mkldnn
    precision = getattr(getattr(backend, "matmul", None), "fp32_precision", None)
    if precision is None:  # Before torch 2.9.
        return torch.get_float32_matmul_precision() != "highest"
    return precision not in ("ieee", "none")


def _leading_part(values: Tensor) -> Tensor:
    """Return what TF32 holds exactly of each value."""
    return (values.detach().view(torch.int32) & -(2**TF32_DROPPED_BITS)).view(torch.float32)


def exact_matmul(left: Tensor, right: Tensor) -> Tensor:
    """Return `left @ right` with nearly all the digits of their dtype."""
    with no_autocast(left.device):
        if left.dtype != torch.float32 or not _rounds_float32(left.device):
            return left @ right
        if left.is_cpu:  # It may round to bfloat16, and its float64 takes only twice as long.
            return (left.double() @ right.double()).float()
        # Most GPUs run float64 at a 64th of the speed. Three products in TF32 give twice the digits of one.
        leading_left = _leading_part(left)
        leading_right = _leading_part(right)
        corrections = (left - leading_left) @ right + leading_left @ (right - leading_right)
        return leading_left @ leading_right + corrections
