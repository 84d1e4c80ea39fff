"""The time and memory of an epoch on the public tasks, from runs that stop early."""

import itertools
import time

import torch

import torchsc
from benchmarks.harness import Row, apart, duration, peak
from benchmarks.tasks.settings import TASKS
from benchmarks.tasks.variants import ALL, BATCHES, NONE, OURS

NAMES = ("email-Eu", "congress-bills", "COLLAB", "tolokers")
LEAST_SECONDS = 8


def _cell(name: str, variant: str, device: torch.device) -> str:
    if variant not in TASKS[name].variants:
        return ""
    torch.set_num_threads(1)
    torchsc.use_backend("compiled")
    epochs = itertools.islice(TASKS[name].of(variant).run(variant, 0, device), 1, None)
    next(epochs)  # The first loads the kernels and fills the caches.
    start = time.process_time()
    for count, _ in enumerate(epochs, 1):  # noqa: B007
        if time.process_time() - start >= LEAST_SECONDS:
            break
    return f"{duration((time.process_time() - start) / count)}, {peak(device) / 1e9:.1f} GB"


def table(device: torch.device) -> tuple[Row, list[Row]]:
    rows = [
        [
            variant,
            *(
                cell
                for pair in (NAMES[:2], NAMES[2:])
                for cell in apart(_cell, *((name, variant, device) for name in pair))
            ),
        ]
        for variant in (NONE, OURS, ALL, BATCHES)
    ]
    return ["training on", *NAMES], rows
