"""Runs the pieces of a kernel's work on as many threads as torch uses."""

import ctypes
import functools
import itertools
import os
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any

import numpy as np
import torch

from torchsc.kernels.memory import Array

PIECE_COST = 2**26
"""The most work in a piece: a fraction of a second, after which Ctrl-C is noticed."""
SHARED_COST = 2**16
"""Less work than this is done before a second thread has started."""

_Callback = ctypes.CFUNCTYPE(None, ctypes.c_void_p)
_FIRST_PROCESS = os.getpid()


@functools.cache
def _openmp_parallel() -> Any:
    """The entry point of the OpenMP runtime that torch is linked to, where it can be found."""
    if sys.platform != "linux":
        return None
    try:
        parallel = ctypes.CDLL(torch._C.__file__).GOMP_parallel
    except (OSError, AttributeError):
        return None
    parallel.argtypes = [_Callback, ctypes.c_void_p, ctypes.c_uint, ctypes.c_uint]
    parallel.restype = None
    return parallel


@functools.cache
def _pool(process: int, size: int) -> ThreadPoolExecutor:
    """A pool for each process, because threads do not survive a fork."""
    return ThreadPoolExecutor(size, "torchsc")


def _on_threads(work: Callable[[], None], count: int) -> None:
    # After each operation, torch's OpenMP threads spin for some milliseconds, and would take the cores from any
    # other pool. So they are given the work. They are gone after a fork.
    parallel = _openmp_parallel() if os.getpid() == _FIRST_PROCESS else None
    if parallel is not None:
        parallel(_Callback(lambda _: work()), None, count, 0)
        return
    helpers = [_pool(os.getpid(), count - 1).submit(work) for _ in range(count - 1)]
    work()
    wait(helpers)


def run(work: Callable[..., Any], pieces: Sequence[tuple[Any, ...]]) -> None:
    """Call `work(*piece)` for each piece. After an error or Ctrl-C, no further piece is started."""
    waiting = iter(pieces)
    errors: list[BaseException] = []

    def drain() -> None:
        try:
            for piece in waiting:
                if errors:
                    return
                work(*piece)
        except BaseException as error:
            errors.append(error)

    if len(pieces) > 1 and torch.get_num_threads() > 1:
        _on_threads(drain, torch.get_num_threads())
    else:
        drain()
    if errors:
        raise errors[0]


def _count_pieces(cost: int) -> int:
    if cost < SHARED_COST:
        return 1
    # Several pieces a thread even out unequal work, but each takes its turn with the interpreter.
    pieces_a_thread = 4 if cost > PIECE_COST // 16 else 1
    return max(min(pieces_a_thread * torch.get_num_threads(), cost // SHARED_COST + 1), cost // PIECE_COST)


def even_pieces(total: int, cost: int) -> list[tuple[int, int]]:
    """range(total) as (start, stop) pairs of equal length, for work of this cost in all."""
    count = min(_count_pieces(cost), max(total, 1))
    return list(itertools.pairwise(total * piece // count for piece in range(count + 1)))


def row_pieces(indptr: Array, cost: int) -> list[tuple[int, int]]:
    """The rows of a compressed matrix as (start, stop) pairs with about equal numbers of entries."""
    marks = np.array([start for start, _ in even_pieces(int(indptr[-1]), cost)[1:]], dtype=indptr.dtype)
    return list(itertools.pairwise([0, *indptr.searchsorted(marks).tolist(), len(indptr) - 1]))
