"""Whether some work goes to a compiled kernel. Importing this file does not import Numba."""

import contextlib
import functools
import hashlib
import importlib
import os
import warnings
from collections.abc import Iterator
from contextvars import ContextVar
from pathlib import Path

import torch
from torch import Tensor

# Costs are counted in entries of a sparse matrix, each of which takes the torch forms a few nanoseconds.
LARGE_COST = 2**21
"""From here on, a few hundred calls in torch take as long as importing Numba and compiling, which is seconds."""
STORED_COST = 3 * 2**18
"""The same for a kernel that is on disk, and takes under a second to load."""
TINY_COST = 2**12
"""Below this, calling a kernel costs more than its work."""
COLUMNS_AN_ENTRY = 4
"""A product with a wider block counts as several."""

FIRST_PROCESS = os.getpid()
"""Noted here, since the kernels' own modules may first be imported after a fork."""

_mode = "auto"
_loaded: set[str] = set()
_repeatable = ContextVar("torchsc_repeatable", default=False)


def set_mode(mode: str) -> None:
    """Use kernels where they pay (`"auto"`), wherever they can run (`"always"`), or `"never"`."""
    global _mode
    _mode = mode


@contextlib.contextmanager
def repeatable() -> Iterator[None]:
    """Choose by a call's own cost alone, so that its rounding does not depend on what has been compiled."""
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


@functools.cache
def source_digest() -> bytes:
    return hashlib.sha256(b"".join(map(Path.read_bytes, sorted(Path(__file__).parent.glob("*.py"))))).digest()


def _notes(name: str) -> list[Path]:
    """Where an empty file says that a kernel is on disk. Asking Numba would take as long as loading it."""
    usual = [Path(__file__).with_name("__pycache__"), Path(os.path.expanduser("~/.cache/numba"))]
    folders = [Path(chosen)] if (chosen := os.environ.get("NUMBA_CACHE_DIR")) else usual
    return [folder / f"torchsc-{source_digest().hex()[:8]}-{name}" for folder in folders]


@functools.cache
def _is_stored(name: str) -> bool:
    return any(map(os.path.exists, _notes(name)))


def _note(name: str) -> None:
    _loaded.add(name)
    for path in _notes(name):
        with contextlib.suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True)
            path.touch()
            break


def _is_worth(name: str, cost: int, columns: int, setup: int) -> bool:
    if _repeatable.get():
        return cost >= LARGE_COST
    if cost * max(columns // COLUMNS_AN_ENTRY, 1) + setup >= LARGE_COST:
        return True
    if torch.are_deterministic_algorithms_enabled():
        return False
    if name in _loaded:
        return cost >= TINY_COST
    return cost >= STORED_COST and _is_stored(name)


def pay(name: str, cost: int, like: Tensor, *, setup: int = 0) -> bool:
    """Whether work of this cost should go to the kernels of some name, and not to their torch form.

    `like` has the device and the dtype of the work and, if it is a block of floats, its width.
    `setup` is the cost of what the torch form would have to build, again and again.
    """
    if like.device.type != "cpu" or _mode == "never":
        return False
    columns = like.shape[1] if like.ndim == 2 and like.is_floating_point() else 0
    name = f"{name}-{like.dtype}-{columns}"
    chosen = (_mode == "always" or _is_worth(name, cost, columns, setup)) and _numba_compiles()
    if chosen and name not in _loaded:
        _note(name)
    return chosen
