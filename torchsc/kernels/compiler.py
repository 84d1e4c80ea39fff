"""How every kernel is compiled."""

import contextlib
import importlib
from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numba.extending
import numpy as np

Index = int | np.int64
Function = TypeVar("Function", bound=Callable[..., Any])

# A kernel allocates nothing, so it does without Numba's reference counts, which would slow its inner loops.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def kernel(function: Function, **options: Any) -> Function:
    """Compile on first use, and keep the result beside the package or else in the user's cache folder."""
    compiled: Any = numba.njit(**_OPTIONS, **options)(function)
    # If no folder can be written to, or Numba's private cache has changed, each process compiles anew.
    with contextlib.suppress(RuntimeError, OSError, ImportError, AttributeError, TypeError):
        compiled._cache = importlib.import_module("torchsc.kernels.cache").Cache(function)
    return compiled


def summing(function: Function) -> Function:
    """A kernel whose sums may be reordered, so that LLVM vectorises them."""
    return kernel(function, fastmath={"reassoc", "contract"})


def inlined(function: Function) -> Function:
    """A part of kernels. Python must not call it: it is compiled without the wrapper, which takes the longest."""
    options: dict[str, Any] = {**_OPTIONS, "forceinline": True, "no_cpython_wrapper": True}
    return numba.njit(**options)(function)


def intrinsic(function: Callable[..., Any]) -> Callable[..., Any]:
    """An operation that emits LLVM code. Kernels call it without the first argument, which is Numba's own."""
    return numba.extending.intrinsic(function)
