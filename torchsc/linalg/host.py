"""What passes between the host and a device.

The host queues work for a device and runs ahead of it. Reading a value makes it *wait* until that queue is empty, and
so does an ordinary copy to the device. The device then idles until the host has queued more.
"""

import functools

import torch
from torch import Tensor

from torchsc.linalg.caching import cacheable
from torchsc.tracing import is_plain


def may_hold(flags: Tensor) -> bool:
    """Return whether any flag may be set. Off the CPU that is always true, since reading the flags would wait."""
    return flags.device.type != "cpu" or not is_plain() or bool(flags.any())


def to_host(*tensors: Tensor) -> list[Tensor]:
    """Copy some tensors of one device to the CPU, waiting for the device only once."""
    if tensors[0].device.type == "cpu":
        return list(tensors)
    flat = [tensor.detach().flatten().clone(memory_format=torch.contiguous_format) for tensor in tensors]
    parts = [tensor.view(torch.uint8) for tensor in flat]
    copies = torch.cat(parts).cpu().split(list(map(len, parts)))
    return [copy.clone().view(like.dtype).view(like.shape) for copy, like in zip(copies, tensors, strict=True)]


def upload(values: Tensor, device: torch.device) -> Tensor:
    """Copy a small tensor to a device, without waiting for it."""
    if not values.is_cpu or device.type in ("cpu", "mps"):  # On MPS, a copy that does not block is untried.
        return values.to(device)
    source = values.pin_memory() if device.type == "cuda" else values
    return source.to(device, non_blocking=True)


@functools.cache
@cacheable()
def constant(numbers: tuple[int, ...], dtype: torch.dtype, device: torch.device) -> Tensor:
    """Return a few numbers as a tensor that is made once for each device. It must not be edited."""
    return torch.tensor(numbers, dtype=dtype, device="cpu").to(device)
