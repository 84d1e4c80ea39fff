"""Which of torch's tools is watching a call: autograd, forward-mode gradients, `torch.func`, an export or the compiler.

Torch has no public way to ask most of this. Its private names are used in this file and nowhere else, and each is
looked up through a `_Feature`. If a release of torch drops one, that feature is refused by name, and all else still
works.
"""

import contextlib
import functools
import importlib
import operator
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from contextvars import ContextVar
from typing import Any, NoReturn, TypeVar, cast

import torch
from torch import Tensor
from torch.autograd import forward_ad

Function = TypeVar("Function", bound=Callable[..., Any])

USE_AUTOGRAD = "Call it outside, and take its gradient with torch.autograd.grad, one vector at a time."
_USE_EXPORT = "For a whole graph, use torchsc.export."
_MAX_LEVELS = 64
"""Torch's limit on nested batched gradients."""
_refusal: ContextVar[str | None] = ContextVar("torchsc_refusal", default=None)
"""Inside a call that `needs_constants`, the message for a tensor that is none."""


def _look_up(path: str) -> Any:
    """Return the object that "module:attribute" names, or `None` if this torch has none."""
    module, _, name = path.partition(":")
    try:
        return operator.attrgetter(name)(importlib.import_module(module))
    except (ImportError, AttributeError):
        return None


class _Feature:
    """One of torch's tools, and the private names with which torchsc follows it."""

    def __init__(self, title: str, **paths: str) -> None:
        self.title = title
        self.found = {name: _look_up(path) for name, path in paths.items()}
        self.missing = [path.replace(":", ".") for name, path in paths.items() if self.found[name] is None]

    def refuse(self, *_: Any) -> NoReturn:
        raise RuntimeError(
            f"torchsc cannot work under {self.title} in torch {torch.__version__}, which lacks {self.missing[0]}. "
            "Upgrade torchsc, or install an earlier torch."
        )

    def action(self, name: str) -> Any:
        """Return a private name, or if the feature is incomplete a function that refuses it."""
        return self.refuse if self.missing else self.found[name]

    def question(self, name: str) -> Any:
        """Return a private test of whether the tool is in use. If the feature is incomplete, a yes is refused."""
        ask = self.found[name]
        if not self.missing:
            return ask
        return lambda *arguments: self.refuse() if ask is not None and ask(*arguments) else None


_EXPORT = _Feature(
    "torch.export",
    mode="torch:_C._get_dispatch_mode",
    fake_key="torch:_C._TorchDispatchModeKey.FAKE",
    proxy_key="torch:_C._TorchDispatchModeKey.PROXY",
    is_fake="torch._subclasses.fake_tensor:is_fake",
    without_functions="torch:_C.DisableTorchFunction",
    without_modes="torch.utils._python_dispatch:_disable_current_modes",
    map_leaves="torch.utils._pytree:tree_map_only",
)
_FUNC = _Feature(
    "torch.func",
    is_active="torch:_C._are_functorch_transforms_active",
    is_wrapped="torch:_C._functorch.is_functorch_wrapped_tensor",
    unwrap="torch:_C._functorch.get_unwrapped",
    without_transforms="torch._functorch.pyfunctorch:temporarily_clear_interpreter_stack",
)
_BATCHED = _Feature(
    "is_grads_batched or vectorize=True",
    is_batched="torch:_C._functorch.is_legacy_batchedtensor",
    open="torch:_remove_batch_dim",
    close="torch:_add_batch_dim",
)
_FORWARD = _Feature(
    "forward-mode gradients",
    level="torch.autograd.forward_ad:_current_level",
    enable="torch.autograd.forward_ad:_set_fwd_grad_enabled",
)
FEATURES = (_EXPORT, _FUNC, _BATCHED, _FORWARD)

_FAKE, _PROXY = _EXPORT.found["fake_key"], _EXPORT.found["proxy_key"]
_mode = _EXPORT.question("mode") if _FAKE is not None and _PROXY is not None else lambda _: None
_is_wrapped = _FUNC.question("is_wrapped")
_HOOKS = ("forward_hooks", "forward_pre_hooks", "backward_hooks", "backward_pre_hooks")

is_fake = _EXPORT.question("is_fake")
"""Whether a tensor is a stand-in without values, as those of an export are."""
in_func = _FUNC.question("is_active")
"""Whether a transform of `torch.func` is at work."""
is_batched_gradient = _BATCHED.question("is_batched")
"""Whether a tensor has the hidden axis of `is_grads_batched` or `vectorize=True`, which is not that of `vmap`."""
outer_tangents = functools.partial(_FORWARD.action("enable"), True)
"""Turns forward mode on in a `jvp` method, where torch has turned it off. Else `jacfwd` of `jacfwd` would give 0."""
map_tensors = functools.partial(_EXPORT.action("map_leaves"), Tensor)
"""Applies a function to each tensor within the nested arguments of an export."""


def version_of(tensor: Tensor) -> int | None:
    """Return how often a tensor has been edited in place. `None` tells the caller to compare values instead."""
    return None if tensor.is_inference() else getattr(tensor, "_version", None)


def may_have_hooks(module: torch.nn.Module) -> bool:
    """Return whether a call of a module may run a hook, of its own or a global one."""
    of_all = torch.nn.modules.module
    return any(getattr(module, f"_{kind}", True) or getattr(of_all, f"_global_{kind}", True) for kind in _HOOKS)


def share_state(source: torch.nn.Module, target: torch.nn.Module) -> None:
    """Give one module the submodules, parameters and buffers of another, under the same names, for an export."""
    for name in ("_modules", "_parameters", "_buffers", "_non_persistent_buffers_set"):
        if name not in vars(source):
            _Feature(_EXPORT.title, state=f"torch.nn:Module.{name}").refuse()
        vars(target)[name] = vars(source)[name]


def unchecked_apply(function: type[torch.autograd.Function]) -> Callable[..., Any]:
    """Return a function's `apply` without its checks for `torch.func`, which take longer than a small product."""
    return getattr(super(torch.autograd.Function, function), "apply", function.apply)


def import_before_process_group() -> None:
    """Import now what would keep a process group alive if it came later. A live group can abort Python's exit.

    `DistributedDataParallel` imports torch's compiler. One module that comes with it keeps the group for good, and is
    quick to import. The rest keeps it until a garbage collection, and takes seconds, so only a launched rank loads
    that.
    """
    if torch.distributed.is_available():
        _look_up("torch.distributed.nn.functional:all_reduce")
    if "RANK" in os.environ:
        _look_up("torch._dynamo:disable")


def openmp_library() -> str:
    """Return the file through which torch's OpenMP threads are reached. `kernels.threads` can do without it."""
    return str(torch._C.__file__)


def _in_forward_mode() -> bool:
    return getattr(forward_ad, "_current_level", -1) >= 0


def is_exporting() -> bool:
    """Whether operations are being recorded, so that only torch's own may run."""
    return _mode(_FAKE) is not None or _mode(_PROXY) is not None


def is_plain() -> bool:
    """Whether no tool but ordinary autograd is at work. Only then can any tensor be added into another in place."""
    return not (in_func() or _in_forward_mode() or is_exporting())


def accumulate(total: Tensor, term: Tensor) -> Tensor:
    """`total + term`, in place wherever that is allowed. May overwrite `total`."""
    return total.add_(term) if is_plain() else total + term


def add_scaled_rows(total: Tensor, term: Tensor, scales: Tensor) -> Tensor:
    """Return `total + scales[:, None] * term`. May overwrite `total`."""
    return total.addcmul_(term, scales[:, None]) if is_plain() else torch.addcmul(total, term, scales[:, None])


def dense(x: Tensor) -> Tensor:
    """`x.to_dense()`, for which `vmap` has no rule."""
    return x if x.layout == torch.strided else x.to_dense()


def is_transformed(tensor: Tensor) -> bool:
    """Whether a tensor is a variable of `torch.func` or of an export, or has a tangent."""
    if _is_wrapped(tensor) or (type(tensor) is not Tensor and is_fake(tensor)):
        return True
    may_have_tangent = (_FORWARD.missing or _in_forward_mode()) and tensor.layout == torch.strided
    if not may_have_tangent or forward_ad.unpack_dual(tensor).tangent is None:
        return False
    if _FORWARD.missing:
        _FORWARD.refuse()
    return True


def tracked(*tensors: Tensor) -> bool:
    """Whether any tool would record an operation on one of the tensors, so that they are no constants."""
    recording = torch.is_grad_enabled()
    return any((recording and tensor.requires_grad) or is_transformed(tensor) for tensor in tensors)


def values_of(tensor: Tensor) -> Tensor:
    """What `torch.func` has wrapped, with the axes of `vmap` in sight. To be read under `untraced`."""
    while _is_wrapped(tensor):
        tensor = _FUNC.action("unwrap")(tensor)
    return tensor


def pull_back(function: Callable[[Tensor], Tensor], x: Tensor, grad: Tensor) -> Tensor:
    """Inside a backward pass, the gradient in `x` of the sum of grad * function(x), with all else held still."""
    if not is_plain() or is_transformed(x):
        return torch.func.vjp(function, x)[1](grad)[0]  # It refuses hooks on saved tensors, so it cannot serve always.
    is_recording = torch.is_grad_enabled()
    with torch.enable_grad():
        variable = x.view_as(x)
        result = function(variable)
        if not result.requires_grad:
            return torch.zeros_like(x)
        return torch.autograd.grad(result, variable, grad, create_graph=is_recording, materialize_grads=True)[0]


def map_batched_gradients(work: Callable[..., Tensor], *tensors: Tensor) -> Tensor:
    """`work(axes, *tensors)`, with one hidden axis put first. An axis is 0, or `None` for a tensor that lacks it."""
    for level in range(1, _MAX_LEVELS):
        opened = [_BATCHED.action("open")(tensor, level, 0, 0) for tensor in tensors]
        axes = [0 if len(tensor) else None for tensor in opened]
        if 0 in axes:
            given = (tensor if axis is None else wide for tensor, wide, axis in zip(tensors, opened, axes, strict=True))
            return _BATCHED.action("close")(work(axes, *given), 0, level)
    raise RuntimeError("A batch of gradients must not be empty.")


def untraced() -> AbstractContextManager[object]:
    """Hide some work from `torch.func` and from an export, to which its results are then constants."""
    stack = contextlib.ExitStack()
    if is_exporting():
        stack.enter_context(_EXPORT.action("without_functions")())
        stack.enter_context(_EXPORT.action("without_modes")())
    if in_func():
        stack.enter_context(_FUNC.action("without_transforms")())
    return stack


def outside_compiler(function: Function) -> Function:
    """Run a function outside `torch.compile`, which cannot follow caches and sizes that depend on data.

    Unlike `torch.compiler.disable`, this does not import the compiler, which takes seconds.
    """
    reason: dict[str, Any] = {"reason": _USE_EXPORT} if torch.__version__ >= "2.8" else {}
    disabled: list[Callable[..., Any]] = []

    @functools.wraps(function)
    def wrapper(*args: Any, **kwargs: Any) -> Any:
        if torch.jit.is_tracing():
            raise RuntimeError(f"torch.jit.trace cannot trace torchsc. {_USE_EXPORT}")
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
    """Within `constants_only`, raise if a tool would follow the tensor."""
    message = _refusal.get()
    if message and is_transformed(tensor):
        raise RuntimeError(message)


@contextlib.contextmanager
def constants_only(call: str, advice: str = USE_AUTOGRAD) -> Iterator[None]:
    """Hide some work from all tools but ordinary autograd. Within it, `check_constant` refuses their variables."""
    token = _refusal.set(_refusal.get() or _refusal_of(call, advice))
    try:
        with untraced():
            yield
    finally:
        _refusal.reset(token)


def needs_constants(call: str, advice: str = USE_AUTOGRAD) -> Callable[[Function], Function]:
    """Run a function `outside_compiler`, and with `constants_only`. Its tensor arguments must be constants too."""

    def decorate(function: Function) -> Function:
        @functools.wraps(function)
        def wrapper(*args: Any, **kwargs: Any) -> Any:
            with constants_only(call, advice):
                return function(*map(_constant, args), **{name: _constant(x) for name, x in kwargs.items()})

        return outside_compiler(cast(Function, wrapper))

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
