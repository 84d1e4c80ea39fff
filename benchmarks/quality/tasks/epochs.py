"""The time and memory of an epoch on the public tasks.

Times are those of the stored runs. Their memory includes tests, so that of training comes from runs that stop early.
"""

import itertools
import time

import torch

import torchsc
from benchmarks.harness import Row, apart, duration, peak
from benchmarks.quality.tasks import series
from benchmarks.quality.tasks.report import Series
from benchmarks.quality.tasks.settings import TASKS
from benchmarks.quality.tasks.variants import ALL, BATCHES, NONE, OURS

NAMES = ("email-Eu", "congress-bills", "COLLAB", "IMDB-BINARY", "tolokers")
VARIANTS = (NONE, OURS, ALL, BATCHES)
LEAST_SECONDS = 8
"""After the first epoch: long enough for a second draw on every task."""


def _peak(name: str, variant: str, device: torch.device) -> float:
    torch.set_num_threads(1)
    torchsc.use_backend("compiled")
    epochs = itertools.islice(TASKS[name].of(variant).run(variant, 0, device), 1, None)
    next(epochs)
    start = time.process_time()
    for _ in epochs:
        if time.process_time() - start >= LEAST_SECONDS:
            break
    return peak(device)


def table(runs: series.Runs, device: torch.device) -> tuple[Row, list[Row]]:
    pairs = [(name, variant) for variant in VARIANTS for name in NAMES if variant in TASKS[name].variants]
    cells = {}
    for name, variant in pairs:
        seconds = Series(TASKS[name], runs[name, variant]).epoch_seconds
        (memory,) = apart(_peak, (name, variant, device))
        cells[name, variant] = f"{duration(seconds)}, {memory / 1e9:.1f} GB"
    rows: list[Row] = [[variant, *(cells.get((name, variant), "") for name in NAMES)] for variant in VARIANTS]
    return ["training on", *NAMES], rows
