"""Cuts a kernel's work into chunks, and runs them on as many threads as torch uses."""

import ctypes
import functools
import itertools
import os
import sys
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path
from typing import Any

import numpy as np
import torch

from torchsc.kernels.choice import FIRST_PROCESS
from torchsc.kernels.memory import Array
from torchsc.tracing import openmp_library

Lanes = tuple[int, ...]
"""As long as a chunk has columns. Its length is part of its type, so a kernel is compiled for each."""
Chunk = tuple[int, int, int, Lanes]
"""Some work on a block: the start and the stop of a run, the first column, and the lanes."""

MAX_LANES = 64
"""Columns that a kernel holds in registers at once."""
REGISTER_BYTES = 64
"""A longer vector must have a power of 2 as its length: LLVM makes any other several times slower."""
CHUNK_COST = 2**26
"""The most work in a chunk: a fraction of a second, after which Ctrl-C is noticed."""
SHARED_COST = 2**16
"""Less work than this is done before a second thread has started."""

_Callback = ctypes.CFUNCTYPE(None, ctypes.c_void_p)
_FORKED_WITHOUT_EXEC = 0x40
"""Among the flags of a Linux process."""


@functools.cache
def _openmp(process: int) -> Any:
    """The calls that start and end a team of torch's OpenMP threads, if there are any. They are gone after a fork."""
    if sys.platform != "linux" or process != FIRST_PROCESS:
        return None
    try:
        flags = int(Path("/proc/self/stat").read_bytes().rpartition(b")")[2].split()[6])
        runtime = ctypes.CDLL(openmp_library())
        return None if flags & _FORKED_WITHOUT_EXEC else (runtime.GOMP_parallel_start, runtime.GOMP_parallel_end)
    except (OSError, AttributeError):
        return None


@functools.cache
def _pool(process: int, size: int) -> ThreadPoolExecutor:
    """A pool for each process, because threads do not survive a fork."""
    return ThreadPoolExecutor(size, "torchsc")


def _on_threads(work: Callable[[], None], count: int) -> None:
    # After each operation, torch's OpenMP threads spin for some milliseconds, and would take the cores from any
    # other pool. So they are given the work.
    if (team := _openmp(os.getpid())) is None:
        helpers = [_pool(os.getpid(), count - 1).submit(work) for _ in range(count - 1)]
        work()
        wait(helpers)
        return
    start, end = team
    callback = _Callback(lambda _: work())
    try:
        start(callback, None, count)
        work()  # This thread takes the signals, so it stays out of the callback, which would swallow Ctrl-C.
    finally:
        end()


def run(work: Callable[..., Any], chunks: Sequence[tuple[Any, ...]]) -> None:
    """Call `work(*chunk)` for each chunk. After an error or Ctrl-C, no further chunk is started."""
    waiting = iter(chunks)
    errors: list[BaseException] = []

    def drain() -> None:
        try:
            for chunk in waiting:
                if errors:
                    return
                work(*chunk)
        except BaseException as error:
            errors.append(error)

    if len(chunks) > 1 and torch.get_num_threads() > 1:
        _on_threads(drain, torch.get_num_threads())
    else:
        drain()
    if errors:
        raise errors[0]


def _count_chunks(cost: int) -> int:
    if cost < SHARED_COST:
        return 1
    # Several chunks a thread even out unequal work, but each takes its turn with the interpreter.
    chunks_per_thread = 4 if cost > CHUNK_COST // 16 else 1
    return max(min(chunks_per_thread * torch.get_num_threads(), cost // SHARED_COST + 1), cost // CHUNK_COST)


def even_chunks(total: int, cost: int) -> list[tuple[int, int]]:
    """range(total) as (start, stop) pairs of equal length, for work of this cost in all."""
    count = min(_count_chunks(cost), max(total, 1))
    return list(itertools.pairwise(total * chunk // count for chunk in range(count + 1)))


def row_chunks(indptr: Array, cost: int) -> list[tuple[int, int]]:
    """The rows of a compressed matrix as (start, stop) pairs with about equal numbers of entries."""
    marks = np.array([start for start, _ in even_chunks(int(indptr[-1]), cost)[1:]], dtype=indptr.dtype)
    return list(itertools.pairwise([0, *indptr.searchsorted(marks).tolist(), len(indptr) - 1]))


def sort(keys: Array) -> None:
    """Sort in place. Medians part the keys until each thread has a share."""
    parts = [keys]
    while len(parts) < torch.get_num_threads() and len(parts[0]) > 2 * SHARED_COST:
        run(np.ndarray.partition, [(part, len(part) // 2) for part in parts])
        parts = [half for part in parts for half in np.split(part, [len(part) // 2])]
    run(np.ndarray.sort, [(part,) for part in parts])


def column_chunks(block: torch.Tensor) -> list[tuple[int, Lanes]]:
    """A block's columns as (first column, lanes) pairs."""
    chunks = []
    first = 0
    while rest := min(MAX_LANES, block.shape[1] - first):
        lanes = rest if rest * block.element_size() <= REGISTER_BYTES else 2 ** (rest.bit_length() - 1)
        chunks.append((first, (0,) * lanes))
        first += lanes
    return chunks
