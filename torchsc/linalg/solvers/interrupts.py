"""Ctrl-C during a long call into LAPACK, SuperLU or one of our kernels.

Python handles a signal only between the main thread's instructions. So a long call runs on a thread of its own, while
the main thread waits. After Ctrl-C that call cannot be stopped: it runs to its end, and its result is dropped.
"""

import contextlib
import ctypes
import threading
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import torch
from torch import Tensor

from torchsc.tracing import is_plain

T = TypeVar("T")

QUICK_SECONDS = 0.2
"""A call that is predicted to end sooner stays on the caller's thread. A prediction may be five times too low."""
POLL_SECONDS = 0.1
"""The main thread wakes this often, since on Windows a signal does not end a wait."""
DECOMPOSITION_RATE = 1e10
"""The speed of a decomposition or a product, in rows times columns times the lesser of the two, for each second."""


@contextlib.contextmanager
def _kept_at_exit() -> Iterator[None]:
    """Hold on to this thread's state. If Python ends first, SciPy would free the memory that SuperLU still works in."""
    state = ctypes.PYFUNCTYPE(ctypes.c_void_p)(("PyThreadState_GetDict", ctypes.pythonapi))()
    reference = ctypes.PYFUNCTYPE(None, ctypes.c_void_p)
    reference(("Py_IncRef", ctypes.pythonapi))(state)
    try:
        yield
    finally:
        reference(("Py_DecRef", ctypes.pythonapi))(state)


def interruptibly(seconds: float, work: Callable[..., T], *arguments: Any) -> T:
    """`work(*arguments)`, which is predicted to take `seconds`. It must change nothing that outlives a Ctrl-C."""
    if seconds < QUICK_SECONDS or threading.current_thread() is not threading.main_thread() or not is_plain():
        return work(*arguments)
    records_gradients = torch.is_grad_enabled()
    is_inference = torch.is_inference_mode_enabled()
    results: list[T] = []
    errors: list[BaseException] = []
    is_done = threading.Event()

    def run() -> None:
        try:
            with _kept_at_exit(), torch.inference_mode(is_inference), torch.set_grad_enabled(records_gradients):
                results.append(work(*arguments))
        except BaseException as error:
            errors.append(error)
        is_done.set()

    threading.Thread(target=run, name="torchsc", daemon=True).start()
    while not is_done.wait(POLL_SECONDS):
        pass
    if errors:
        raise errors.pop()
    return results.pop()


def dense(work: Callable[..., T], matrices: Tensor, *arguments: Any) -> T:
    """`work(matrices, *arguments)` for a decomposition or a product of [..., rows, columns], `interruptibly`."""
    seconds = matrices.numel() * min(matrices.shape[-2:]) / DECOMPOSITION_RATE if matrices.is_cpu else 0.0
    return interruptibly(seconds, work, matrices, *arguments)
