"""Which of torch's tools is watching a call: autograd, forward-mode gradients, `torch.func`, an export or the compiler.

Torch has no public way to ask most of this, so its private names are used here and nowhere else.
"""

import contextlib
import functools
import sys
from collections.abc import Callable
from contextlib import AbstractContextManager
from contextvars import ContextVar
from typing import Any, TypeVar, cast

import torch
from torch import Tensor
from torch._C import _functorch
from torch._functorch.pyfunctorch import temporarily_clear_interpreter_stack
from torch._subclasses.fake_tensor import is_fake
from torch.autograd import forward_ad
from torch.utils._python_dispatch import _disable_current_modes

Function = TypeVar("Function", bound=Callable[..., Any])

USE_AUTOGRAD = "Call it outside, and take its gradient with torch.autograd.grad, one vector at a time."
_EXPORT = "For a whole graph, use torchsc.export."
_MAX_LEVELS = 64
"""Torch's limit on nested batched gradients."""
_FAKE, _PROXY = torch._C._TorchDispatchModeKey.FAKE, torch._C._TorchDispatchModeKey.PROXY
_mode = torch._C._get_dispatch_mode
_refusal: ContextVar[str | None] = ContextVar("torchsc_refusal", default=None)

in_func = torch._C._are_functorch_transforms_active
is_batched_gradient = _functorch.is_legacy_batchedtensor
"""Whether a tensor has the hidden axis of `is_grads_batched` or `vectorize=True`, which is not that of `vmap`."""
outer_tangents = functools.partial(forward_ad._set_fwd_grad_enabled, True)
"""Torch turns forward mode off in a `jvp` method. Without this, `jacfwd` of `jacfwd` would give 0 in silence."""


def is_exporting() -> bool:
    """Whether operations are being recorded, so that only torch's own may run."""
    return _mode(_FAKE) is not None or _mode(_PROXY) is not None


def is_plain() -> bool:
    """Whether no tool but ordinary autograd is at work. Only then can any tensor be added into another in place."""
    return not (in_func() or forward_ad._current_level >= 0 or is_exporting())


def accumulate(total: Tensor, term: Tensor) -> Tensor:
    """`total + term`, in place wherever that is allowed. So `total` is used up."""
    return total.add_(term) if is_plain() else total + term


def add_scaled_rows(total: Tensor, term: Tensor, scales: Tensor) -> Tensor:
    """`total + scales[:, None] * term`, likewise."""
    return total.addcmul_(term, scales[:, None]) if is_plain() else torch.addcmul(total, term, scales[:, None])


def dense(x: Tensor) -> Tensor:
    """`x.to_dense()`, for which `vmap` has no rule."""
    return x if x.layout == torch.strided else x.to_dense()


def is_transformed(tensor: Tensor) -> bool:
    """Whether a tensor is a variable of `torch.func` or of an export, or has a tangent."""
    if _functorch.is_functorch_wrapped_tensor(tensor) or (type(tensor) is not Tensor and is_fake(tensor)):
        return True
    has_tangents = forward_ad._current_level >= 0 and tensor.layout == torch.strided
    return has_tangents and forward_ad.unpack_dual(tensor).tangent is not None


def tracked(*tensors: Tensor) -> bool:
    """Whether any tool would record an operation on one of the tensors, so that they are no constants."""
    recording = torch.is_grad_enabled()
    return any((recording and tensor.requires_grad) or is_transformed(tensor) for tensor in tensors)


def values_of(tensor: Tensor) -> Tensor:
    """What `torch.func` has wrapped, with the axes of `vmap` in sight. To be read under `untraced`."""
    while _functorch.is_functorch_wrapped_tensor(tensor):
        tensor = _functorch.get_unwrapped(tensor)
    return tensor


def pull_back(function: Callable[[Tensor], Tensor], x: Tensor, grad: Tensor) -> Tensor:
    """Inside a backward pass, the gradient in `x` of the sum of grad * function(x), with all else held still."""
    if not is_plain() or is_transformed(x):
        return torch.func.vjp(function, x)[1](grad)[0]  # It refuses hooks on saved tensors, so it cannot serve always.
    is_recording = torch.is_grad_enabled()
    with torch.enable_grad():
        own = x.view_as(x)
        result = function(own)
        if not result.requires_grad:
            return torch.zeros_like(x)
        return torch.autograd.grad(result, own, grad, create_graph=is_recording, materialize_grads=True)[0]


def map_batched_gradients(work: Callable[..., Tensor], *tensors: Tensor) -> Tensor:
    """`work(axes, *tensors)`, with one hidden axis put first. An axis is 0, or `None` for a tensor that lacks it."""
    for level in range(1, _MAX_LEVELS):
        opened = [torch._remove_batch_dim(tensor, level, 0, 0) for tensor in tensors]
        axes = [0 if len(tensor) else None for tensor in opened]
        if 0 in axes:
            given = (tensor if axis is None else own for tensor, own, axis in zip(tensors, opened, axes, strict=True))
            return torch._add_batch_dim(work(axes, *given), 0, level)
    raise RuntimeError("A batch of gradients must not be empty.")


def untraced() -> AbstractContextManager[object]:
    """Hide some work from `torch.func` and from an export, to which its results are then constants."""
    stack = contextlib.ExitStack()
    if is_exporting():
        stack.enter_context(torch._C.DisableTorchFunction())
        stack.enter_context(_disable_current_modes())
    if in_func():
        stack.enter_context(temporarily_clear_interpreter_stack())
    return stack


def eager(function: Function) -> Function:
    """Run a function outside `torch.compile`, which cannot follow caches and sizes that depend on data.

    Unlike `torch.compiler.disable`, this does not import the compiler, which takes seconds.
    """
    reason: dict[str, Any] = {"reason": _EXPORT} if torch.__version__ >= "2.8" else {}
    disabled: list[Callable[..., Any]] = []

    @functools.wraps(function)
    def wrapper(*args: Any, **kwargs: Any) -> Any:
        if torch.jit.is_tracing():
            raise RuntimeError(f"torch.jit.trace cannot trace torchsc. {_EXPORT}")
        if "torch._dynamo" not in sys.modules:
            return function(*args, **kwargs)
        if not disabled:
            disabled.append(torch.compiler.disable(function, **reason))
        return disabled[0](*args, **kwargs)

    return cast(Function, wrapper)


def _refusal_of(call: str, advice: str) -> str:
    return f"{call} does not run under torch.func, vmap, forward-mode gradients or torch.export. {advice}"


def refuse_transforms(call: str, advice: str) -> None:
    """For a call that must happen anew each time, which neither `torch.func` nor an export would see to."""
    if in_func() or is_exporting():
        raise RuntimeError(_refusal_of(call, advice))


def refuse_export(call: str) -> None:
    if is_exporting():
        raise RuntimeError(
            f"{call} cannot be exported, since its steps depend on its input. Call it outside the model."
        )


def check_constant(tensor: Tensor) -> None:
    """Inside a call that `needs_constants`, raise if a tool would follow the tensor."""
    if (message := _refusal.get()) and is_transformed(tensor):
        raise RuntimeError(message)


def needs_constants(call: str, advice: str = USE_AUTOGRAD) -> Callable[[Function], Function]:
    """For a function that only ordinary autograd can follow. Other tools get its result as a constant, or an error."""

    def decorate(function: Function) -> Function:
        @functools.wraps(function)
        def wrapper(*args: Any, **kwargs: Any) -> Any:
            token = _refusal.set(_refusal.get() or _refusal_of(call, advice))
            try:
                with untraced():
                    return function(*map(_constant, args), **{name: _constant(x) for name, x in kwargs.items()})
            finally:
                _refusal.reset(token)

        return eager(cast(Function, wrapper))

    return decorate


def _constant(value: Any) -> Any:
    if not isinstance(value, Tensor):
        return value
    # `func.grad` wraps every new tensor, but integers vary only in an export or along an axis of `vmap`.
    if not value.is_floating_point() and values_of(value).ndim == value.ndim:
        value = values_of(value)
    check_constant(value)
    return value


def check_one_gradient(call: str, *grads: Tensor) -> None:
    """For the backward pass of a call that `needs_constants`."""
    if any(is_batched_gradient(grad) or is_transformed(grad) for grad in grads):
        raise RuntimeError(
            f"The backward pass of {call} takes one vector at a time. Leave out vectorize, is_grads_batched or vmap."
        )
