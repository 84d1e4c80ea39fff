"""Whether some work goes to a compiled kernel. Importing this file does not import Numba."""

import collections
import contextlib
import functools
import importlib
import os
import warnings
from collections.abc import Iterator
from contextvars import ContextVar
from typing import Literal

import torch

# Costs are counted in entries of a sparse matrix, each of which takes the torch forms a few nanoseconds.
LARGE_COST = 2**21
"""From here on, a few hundred calls in torch take as long as importing Numba and compiling, which is seconds."""
PATIENCE = 2**29
"""Smaller calls stay in torch until, together, they have taken about as long as compiling would."""
TINY_COST = 2**12
"""Below this, calling a kernel costs more than its work."""

FIRST_PROCESS = os.getpid()
"""Noted here, since the kernels' own modules may first be imported after a fork."""

_mode = "auto"
_spent: collections.Counter[str] = collections.Counter()
_repeatable = ContextVar("torchsc_repeatable", default=False)


def set_mode(mode: str) -> None:
    """Use kernels where they pay (`"auto"`), wherever they can run (`"always"`), or `"never"`."""
    global _mode
    _mode = mode


@contextlib.contextmanager
def repeatable() -> Iterator[None]:
    """Choose by a call's own cost alone, so that its rounding does not depend on what the process did before."""
    token = _repeatable.set(True)
    try:
        yield
    finally:
        _repeatable.reset(token)


@functools.cache
def _numba_compiles() -> bool:
    try:
        return not importlib.import_module("numba").config.DISABLE_JIT
    except Exception as error:  # A broken LLVM raises OSError, and a NumPy of another version several kinds.
        message = f"Numba could not be imported ({error}), so torchsc uses its slower torch forms. Reinstall numba."
        warnings.warn(message, RuntimeWarning, stacklevel=2)
        return False


def _has_earned(family: str, cost: int) -> bool:
    if cost >= LARGE_COST:
        _spent[family] = _spent["products"] = PATIENCE
        return True
    if cost < TINY_COST or _repeatable.get():
        return False
    _spent[family] += cost
    return _spent[family] >= PATIENCE


def pay(cost: int, device: torch.device, family: Literal["products", "triangles"] = "products") -> bool:
    """Whether work of this cost should go to a kernel, and not to its torch form.

    The kernels that find triangles take several times longer to compile than the rest, so they earn their place apart.
    """
    possible = device.type == "cpu" and _mode != "never"
    return possible and (_mode == "always" or _has_earned(family, cost)) and _numba_compiles()
