"""Whether some work goes to a compiled kernel. Importing this file does not import Numba.

Sizes alone decide, and never what is compiled already. So a call rounds alike in every run and at every point of a run.
"""

import contextlib
import functools
import importlib
import os
from collections.abc import Iterator
from contextvars import ContextVar

import torch

from torchsc.tracing import is_exporting
from torchsc.warning import warn

LARGE_COST = 2**21
"""In entries of a sparse matrix, each of which takes the torch forms a few nanoseconds. From here on, a few hundred
calls in torch take as long as importing Numba and compiling, which is seconds."""
COLUMNS_PER_ENTRY = 4
"""A product with a wider block counts as several."""
BATCH_REPEATS = 256
"""Work on a batch of complexes counts this many times, since a training loop brings thousands of batches. A product
along the triangles of two molecules then goes to a kernel, and the tiny batches of a first trial still do not."""

FIRST_PROCESS = os.getpid()
"""Noted here, since the kernels' own modules may first be imported after a fork."""

_mode = "auto"
_once = ContextVar("torchsc_once", default=False)


def set_mode(mode: str) -> None:
    """Use kernels for large work (`"auto"`), wherever they can run (`"always"`), or `"never"`."""
    global _mode
    _mode = mode


@contextlib.contextmanager
def done_once() -> Iterator[None]:
    """For work that no training loop repeats, such as scoring. It must be larger to be worth compiling for."""
    token = _once.set(True)
    try:
        yield
    finally:
        _once.reset(token)


@functools.cache
def _numba_compiles() -> bool:
    try:
        return not importlib.import_module("numba").config.DISABLE_JIT
    except Exception as error:  # A broken LLVM raises OSError, and a NumPy of another version several kinds.
        message = f"Numba could not be imported ({error}), so torchsc uses its slower torch forms. Reinstall numba."
        warn(message, RuntimeWarning)
        return False


def should_compile(device: torch.device, cost: int, *, columns: int = 1, setup: int = 0, repeats: int = 1) -> bool:
    """Whether work of this cost, on a block of some columns, should go to a kernel and not to its torch form.

    `setup` is the cost of what the torch form would have to build, again and again. `repeats` says how many such
    calls this one stands for. Under `done_once`, only `cost` counts.
    """
    if device.type != "cpu" or _mode == "never":
        return False
    if not _once.get():
        cost = repeats * cost * max(columns // COLUMNS_PER_ENTRY, 1) + setup
    return (_mode == "always" or cost >= LARGE_COST) and not is_exporting() and _numba_compiles()
