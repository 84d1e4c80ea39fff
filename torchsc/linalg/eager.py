"""Keeps torch's tracers out of code whose caches and data-dependent sizes they cannot follow."""

import functools
import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

import torch
from torch.autograd import forward_ad

Function = TypeVar("Function", bound=Callable[..., Any])

_is_exporting = getattr(torch.compiler, "is_exporting", lambda: False)  # New in torch 2.7.
_CANNOT_TRACE = "cannot trace torchsc: use torch.compile, or save the model's state_dict."


def refuse_tangents(*values: Any) -> None:
    """Kernels and caches would drop them."""
    for value in values if forward_ad._current_level >= 0 else ():
        is_dense = isinstance(value, torch.Tensor) and value.layout == torch.strided
        if is_dense and forward_ad.unpack_dual(value).tangent is not None:
            raise RuntimeError("torchsc has no forward-mode gradients. Use torch.autograd.grad, or functional.jvp.")


def eager(function: Function) -> Function:
    """Run a function outside `torch.compile`, and refuse other tracers and forward-mode gradients in plain words.

    Unlike `torch.compiler.disable`, this does not import the compiler, which takes seconds.
    """

    def checked(*args: Any, **kwargs: Any) -> Any:
        if _is_exporting() or torch._C._get_dispatch_mode(torch._C._TorchDispatchModeKey.FAKE):
            raise RuntimeError(f"torch.export {_CANNOT_TRACE}")
        if torch.jit.is_tracing():
            raise RuntimeError(f"torch.jit.trace {_CANNOT_TRACE}")
        refuse_tangents(*args, *kwargs.values())
        if torch._C._are_functorch_transforms_active():
            raise RuntimeError(
                "torchsc does not run under vmap or torch.func: stack the inputs on a leading axis, "
                "as [..., simplices, channels], and take gradients with torch.autograd.grad."
            )
        return function(*args, **kwargs)

    disabled: list[Any] = []

    @functools.wraps(function)
    def wrapper(*args: Any, **kwargs: Any) -> Any:
        if "torch._dynamo" not in sys.modules:
            return checked(*args, **kwargs)
        if not disabled:
            disabled.append(torch.compiler.disable(checked))
        return disabled[0](*args, **kwargs)

    return cast(Function, wrapper)
