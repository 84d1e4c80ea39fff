"""Reports an overflow of float16, without waiting for a device.

Each device has a flag, which every operator may raise, and a copy of it on the host, which follows without blocking.
So the warning may come some operators late. One that is still due when Python exits is given then.
"""

import atexit
import functools

import torch
from torch import Tensor

from torchsc.linalg.caching import cacheable
from torchsc.tracing import values_of
from torchsc.warning import warn

ADVICE = "Use bfloat16, a mean, or a normalised operator."


class _Flag:
    """Whether a sum on a device has overflowed since the last warning."""

    def __init__(self, device: torch.device) -> None:
        self.on_device = torch.zeros((), dtype=torch.bool, device=device)
        self.on_host = torch.zeros((), dtype=torch.bool, device="cpu", pin_memory=device.type == "cuda")
        atexit.register(self.report)

    def note(self, has_overflowed: Tensor) -> None:
        self.on_host.copy_(self.on_device.logical_or_(has_overflowed), non_blocking=True)
        if self.on_host:
            self.report()

    def report(self) -> None:
        """Wait for the device, and warn if the flag is raised."""
        if self.on_device:
            self.on_device.zero_()
            self.on_host.zero_()
            message = f"A sum over simplices overflowed float16 on {self.on_device.device}, here or in an earlier call."
            warn(f"{message} {ADVICE}", RuntimeWarning)


_flag_of = functools.cache(_Flag)


def check_overflow(narrow: Tensor, wide: Tensor) -> None:
    """Warn if a finite value of `wide` is infinite in its float16 copy `narrow`."""
    overflows = values_of(narrow.isinf() & wide.isfinite())
    if overflows.is_cpu:
        if overflows.any():
            warn(f"A sum over simplices overflowed float16. {ADVICE}", RuntimeWarning)
    elif not overflows.is_meta:
        with cacheable():
            _flag_of(overflows.device).note(overflows.any())
