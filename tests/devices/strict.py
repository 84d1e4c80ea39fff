"""A second device, made of CPU tensors, that has the faults of real ones.

It refuses tensors and generators of another device. Like MPS, it has no float64, no `eigh` and no indexed
sums or extremes of int64, and its `random_` is not to be trusted. Like CUDA, it adds in no fixed order, and rounds
the factors of a product to TF32 if torch's precision allows it. With `STRICT_FLOAT64` set it has float64 and `eigh`, so
precise work stays on it, as on CUDA. It is no evidence of speed, or that a real kernel exists. Importing it changes the
whole process, through a private interface of torch.
"""

import os

import torch
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_leaves, tree_map
from torch.utils.backend_registration import _DummyBackendModule, _setup_privateuseone_for_python_backend

aten = torch.ops.aten
HAS_FLOAT64 = bool(os.environ.get("STRICT_FLOAT64"))


class Backend(_DummyBackendModule):
    def get_amp_supported_dtype(self):
        return [torch.bfloat16, torch.float16]


_setup_privateuseone_for_python_backend("strict", Backend())
DEVICE = torch.device("strict", 0)
_disorder = torch.Generator().manual_seed(0)
_CROSSING = (aten._to_copy, aten.copy_, aten._copy_from)
_SCATTERING = (aten.index_add, aten.index_add_, aten.scatter_add, aten.scatter_add_, aten.scatter_reduce)
_INDEXING = (aten.index, aten.index_put, aten.index_put_, aten._index_put_impl_)


class StrictTensor(torch.Tensor):
    __torch_function__ = torch._C._disabled_torch_function_impl

    @staticmethod
    def __new__(cls, inner):
        if inner.dtype == torch.float64 and not HAS_FLOAT64:
            raise TypeError("The strict device has no float64.")
        made = torch.Tensor._make_wrapper_subclass(
            cls, inner.shape, inner.stride(), inner.storage_offset(), dtype=inner.dtype, device=DEVICE
        )
        made.inner = inner
        return made

    def __repr__(self):
        return f"strict({self.inner})"

    def tolist(self):
        return self.cpu().tolist()

    @classmethod
    def __torch_dispatch__(cls, op, types, args=(), kwargs=None):
        return run(op, *args, **(kwargs or {}))


def _check(op, args, kwargs):
    kind = op.overloadpacket
    if kind is aten.random_ or (kind is aten._linalg_eigh and not HAS_FLOAT64):
        raise NotImplementedError(f"The strict device has no {op}.")
    if kind in _SCATTERING and args[3].dtype == torch.int64:
        raise RuntimeError(f"The strict device has no {op} for int64.")
    if kwargs.get("generator") is not None:
        raise RuntimeError(f"{op} got a CPU generator on the strict device.")
    checked = [args[0], *args[2:]] if kind in _INDEXING else [args, kwargs]
    if kind not in _CROSSING and any(type(t) is torch.Tensor and t.ndim for t in tree_leaves(checked)):
        raise RuntimeError(f"{op} got tensors on the CPU and on the strict device.")


def run(op, *args, **kwargs):
    _check(op, args, kwargs)
    leaves = kwargs.get("device") is not None and kwargs["device"].type != "strict"
    given = {id(t.inner): t for t in tree_leaves([args, kwargs]) if isinstance(t, StrictTensor)}
    plain = [t for t in args[:1] if type(t) is torch.Tensor]
    args, kwargs = tree_map(lambda t: t.inner if isinstance(t, StrictTensor) else t, (args, kwargs))
    if kwargs.get("device") is not None and not leaves:
        kwargs["device"] = torch.device("cpu")
    if op.overloadpacket in (aten.index_add, aten.index_add_):
        order = torch.randperm(len(args[2]), generator=_disorder)
        args = (args[0], args[1], args[2][order], args[3].index_select(args[1], order))
    if op in (aten.mm.default, aten.bmm.default) and torch.get_float32_matmul_precision() != "highest":
        args = [(x.view(torch.int32) & -(2**13)).view(x.dtype) if x.dtype == torch.float32 else x for x in args]
    result = op(*args, **kwargs)

    def wrap(t):
        if not isinstance(t, torch.Tensor) or leaves or (plain and t is plain[0]):
            return t
        return given[id(t)] if id(t) in given and op._schema.is_mutable else StrictTensor(t)

    return tree_map(wrap, result)


class Constructors(TorchFunctionMode):
    """These make a tensor from Python's numbers where no dispatch reaches."""

    def __torch_function__(self, function, types, args=(), kwargs=None):
        kwargs = dict(kwargs or {})
        if function is torch.Tensor.new_tensor and isinstance(args[0], StrictTensor):
            return torch.tensor(args[1], dtype=kwargs.get("dtype", args[0].dtype)).to(DEVICE)
        if function in (torch.tensor, torch.as_tensor) and str(kwargs.get("device")).startswith("strict"):
            return function(*args, **kwargs | {"device": None}).to(DEVICE)
        if function in (torch.Tensor.__getitem__, torch.Tensor.__setitem__) and isinstance(args[0], StrictTensor):
            index = torch.tensor(args[1]) if isinstance(args[1], list) else args[1]
            values = [torch.tensor(v, dtype=args[0].dtype) if not torch.is_tensor(v) else v for v in args[2:]]
            return function(args[0], index, *(value.to(DEVICE) for value in values))
        return function(*args, **kwargs)


_library = torch.library.Library("aten", "IMPL")
for _op in (
    aten.empty.memory_format,
    aten.empty_strided.default,
    aten.arange.default,
    aten.arange.start,
    aten.arange.start_step,
    aten.linspace.default,
    aten.eye.default,
):
    _library.impl(_op, lambda *args, _op=_op, **kwargs: run(_op, *args, **kwargs), "PrivateUse1")
# A backward pass runs outside `Constructors`.
_library.impl(
    aten._copy_from.default, lambda source, target, *_: (target.inner.copy_(source), target)[1], "PrivateUse1"
)
