"""The arguments of a solve, checked and brought to blocks of float64."""

from typing import Any

import torch
from torch import Tensor

from torchsc import checks, tracing
from torchsc.linalg.tensors import precise_device
from torchsc.spectral.tolerance import Tolerance
from torchsc.topology import SimplicialComplex
from torchsc.topology.signals import check_signal, from_block, to_block
from torchsc.warning import warn

MAX_STEPS = 20_000
"""The default limit on the steps in one run of conjugate gradients."""


def as_columns(values: Tensor, shape: torch.Size) -> Tensor:
    """Values that broadcast to a signal, as a block. It has one column if all of the signal's share them."""
    values = values[(None,) * (len(shape) - values.ndim)]
    is_shared = values.shape[:-2].numel() * values.shape[-1] == 1
    return values.reshape(values.shape[-2], 1).expand(shape[-2], 1) if is_shared else to_block(values.expand(shape))


def check_finite(name: str, values: Tensor, *, least: float = -torch.inf) -> None:
    with tracing.untraced():
        values = tracing.values_of(values).detach()
        wrong = ~(values.isfinite() & (values >= least))
        if wrong.any():
            wanted = "finite" if least < 0 else "finite and not negative"
            place = f" at {wrong.nonzero()[0].tolist()}" if values.ndim else ""
            raise ValueError(f"{name} must be {wanted}, but is {values[wrong][0].item()}{place}.")


class Signal:
    """A user's signal, of shape [m] or [..., m, channels], and its way to a float64 block and back."""

    def __init__(self, name: str, x: Tensor, K: SimplicialComplex, dim: int) -> None:
        self.name, self.given = name, x
        signal = x[:, None] if isinstance(x, Tensor) and x.ndim == 1 else x
        check_signal(signal, K, dim, name=name)
        self.shape = signal.shape
        self.K = K.to(precise_device(x.device))

    def block(self, values: Tensor) -> Tensor:
        return to_block(values.reshape(self.shape)).to(self.K.device).double()

    def result(self, block: Tensor) -> Tensor:
        values = from_block(block, self.shape).reshape(self.given.shape)
        result = values.to(self.given.dtype, copy=True)
        with tracing.untraced():
            overflows = tracing.values_of(result).isinf() & tracing.values_of(values).isfinite()
            if overflows.any():
                message = (
                    f"The result has values beyond the range of {result.dtype}. Pass {self.name} in a wider dtype."
                )
                warn(message, RuntimeWarning)
        return result.to(self.given.device)

    def beside(self, name: str, values: Any, *, least: float = -torch.inf) -> Tensor:
        """Check a number or a tensor that must broadcast to the signal, and return it `as_columns`."""
        if not isinstance(values, Tensor):
            values = torch.tensor(checks.real(name, values), dtype=torch.float64, device=self.K.device)
        wanted = self.given.shape
        if values.ndim > len(wanted) or any(
            a not in (1, b) for a, b in zip(values.shape[::-1], wanted[::-1], strict=False)
        ):
            raise ValueError(
                f"{name} has shape {list(values.shape)}, which does not broadcast to that of {self.name}, "
                f"{list(wanted)}."
                + (f" For a value on each simplex, pass {name}[:, None]." if values.shape == wanted[-2:-1] else "")
            )
        check_finite(name, values, least=least)
        return as_columns((values[..., None] if len(wanted) == 1 else values).to(self.K.device).double(), self.shape)

    def tolerance(self, call: str, rtol: float | None, max_steps: int) -> Tolerance:
        default = 1e-10 if self.given.dtype == torch.float64 else 1e-7
        return Tolerance(
            call, checks.positive("rtol", default if rtol is None else rtol), checks.integer("max_steps", max_steps, 1)
        )
