"""Runs are stored as they end, under the commit that made them. So a series can resume, and never mixes commits."""

import json
import multiprocessing
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor, as_completed
from pathlib import Path
from typing import Any

import torch

Run = dict[str, Any]
Jobs = dict[str, Callable[[], Run]]
"""By a key that names the run."""
DEFAULT = Path(".runs/tasks.jsonl")


def read(store: Path, commit: str) -> dict[str, Run]:
    runs = {}
    for line in store.read_text().splitlines() if store.exists() else []:
        try:
            runs |= json.loads(line).get(commit, {})
        except ValueError:
            continue  # An interrupted line: that run is made again.
    return runs


def append(store: Path, commit: str, key: str, run: Run) -> None:
    with store.open("a") as lines:
        lines.write(f"\n{json.dumps({commit: {key: run}})}")


def complete(store: Path, jobs: Jobs, processes: int, commit: str) -> dict[str, Run]:
    """All stored runs of one commit, after making the missing ones.

    Each has one thread, and a process for its own peak memory.
    """
    store.parent.mkdir(parents=True, exist_ok=True)
    done = read(store, commit)
    if processes:
        context = multiprocessing.get_context("forkserver")
        context.set_forkserver_preload(["benchmarks.quality.tasks.runner"])
        with ProcessPoolExecutor(processes, context, torch.set_num_threads, (1,), max_tasks_per_child=1) as pool:
            futures = {pool.submit(job): key for key, job in jobs.items() if key not in done}
            for future in as_completed(futures):
                append(store, commit, futures[future], future.result())
                print(futures[future], flush=True)
    return read(store, commit)
