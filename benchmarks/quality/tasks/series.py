"""The runs of the tasks on complexes: what one measures, and under which key it is stored."""

import time
from collections.abc import Callable, Collection
from functools import partial
from pathlib import Path

import torch

import torchsc
from benchmarks import harness
from benchmarks.quality.tasks import store
from benchmarks.quality.tasks.settings import TASKS

Runs = dict[tuple[str, str], list[store.Run]]
"""By task and variant."""


def key(name: str, variant: str, split: int, device: torch.device) -> str:
    return f"{name}/{variant}/{split}/{device.type}"


def clock_of(device: torch.device) -> Callable[[], float]:
    """On the CPU, times are those of the process, so runs can share a machine."""
    return time.process_time if device.type == "cpu" else harness.now


def run(name: str, variant: str, split: int, device: torch.device) -> store.Run:
    """One run. A point of its curve is a validation score, a test score, and the seconds from the file until then.

    Scoring is not timed.
    """
    torchsc.use_backend("compiled")  # On small graphs, the default waits longer for its kernels than a run lasts.
    clock = clock_of(device)
    task = TASKS[name].of(variant)
    curve = []
    start = clock()
    epochs = task.run(variant, split, device)
    next(epochs)
    spent = setting_up = clock() - start
    start = clock()
    for epoch, scores in enumerate(epochs, 1):
        spent += clock() - start
        if epoch % task.test_every == 0:
            assert scores is not None
            curve.append([*scores(), spent])
        start = clock()
    return {"curve": curve, "epoch_seconds": (spent - setting_up) / task.epochs, "peak": harness.peak(device)}


def complete(
    path: Path, commit: str, asked: Collection[tuple[str, str, int]], device: torch.device, processes: int
) -> Runs:
    """All stored runs of a commit, after making the missing ones that are asked for."""
    # Split by split, so that an interrupted series has something on every variant.
    known = [
        (name, variant, split)
        for split in range(max(task.splits for task in TASKS.values()))
        for name, task in TASKS.items()
        for variant in task.variants
        if split < task.of(variant).splits
    ]
    jobs = {key(*job, device): partial(run, *job, device) for job in known if job in asked}
    done = store.complete(path, jobs, processes, commit)
    runs: Runs = {}
    for name, variant, split in known:
        if result := done.get(key(name, variant, split, device)):
            runs.setdefault((name, variant), []).append(result)
    return runs
