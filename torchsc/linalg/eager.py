"""Keeps torch's tracers out of code whose caches and data-dependent sizes they cannot follow."""

import functools
import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

import torch

Function = TypeVar("Function", bound=Callable[..., Any])

_is_exporting = getattr(torch.compiler, "is_exporting", lambda: False)  # New in torch 2.7.


def eager(function: Function) -> Function:
    """Run a function outside `torch.compile`, and refuse `torch.func` and `torch.export` in plain words.

    Unlike `torch.compiler.disable`, this does not import the compiler, which takes seconds.
    """

    def checked(*args: Any, **kwargs: Any) -> Any:
        if _is_exporting() or torch._C._get_dispatch_mode(torch._C._TorchDispatchModeKey.FAKE):
            raise RuntimeError("torch.export cannot trace torchsc: use torch.compile, or save the model's state_dict.")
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
