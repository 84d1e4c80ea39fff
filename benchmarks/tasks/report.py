"""The store of runs, and their table."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.harness import Row, duration, report_target
from benchmarks.tasks.arms import ALL, ARMS, NONE, OURS
from benchmarks.tasks.protocols import Graphs
from benchmarks.tasks.settings import TASKS

Run = dict[str, Any]


def read(store: Path) -> dict[str, Run]:
    runs = {}
    for line in store.read_text().splitlines() if store.exists() else []:
        try:
            runs |= json.loads(line)
        except ValueError:
            continue  # An interrupted line: that run is made again.
    return runs


def append(store: Path, key: str, run: Run) -> None:
    with store.open("a") as lines:
        lines.write(f"\n{json.dumps({key: run})}")


def validated(run: Run, lower_is_better: bool) -> float:
    """The test score at the best validation score."""
    return (min if lower_is_better else max)(run["curve"], key=lambda scores: scores[0])[1]


def _check_targets(
    means: dict[tuple[str, str], float], picked: dict[tuple[str, str], float], times: dict[tuple[str, str], float]
) -> None:
    claims = {
        "email-Eu: error at most 0.75": lambda: means["email-Eu", OURS] <= 0.75,
        "email-Eu: within 2% of all triangles": lambda: means["email-Eu", OURS] <= 1.02 * means["email-Eu", ALL],
        "email-Eu: faster than all triangles": lambda: times["email-Eu", OURS] < times["email-Eu", ALL],
        "congress-bills: 15% below no triangles": lambda: (
            means["congress-bills", OURS] <= 0.85 * means["congress-bills", NONE]
        ),
        "COLLAB: above 80.2": lambda: picked["COLLAB", OURS] > 80.2,
        "COLLAB: above no triangles": lambda: means["COLLAB", OURS] > means["COLLAB", NONE],
        "IMDB-BINARY: above 75.6": lambda: picked["IMDB-BINARY", OURS] > 75.6,
        "tolokers: at least 84.0": lambda: means["tolokers", OURS] >= 84.0,
        "squirrel_filtered: above 39.5": lambda: means["squirrel_filtered", OURS] > 39.5,
    }
    for claim, holds in claims.items():
        try:
            report_target(claim, holds())
        except KeyError:
            print(f"not run: {claim}")


def table(runs: dict[tuple[str, str], list[Run]]) -> tuple[Row, list[Row]]:
    rows: list[Row] = []
    means, picked, times = {}, {}, {}
    for name, task in TASKS.items():
        digits, title = 3 if task.measure == "error" else 1, f"**{name}**, {task.measure}"
        for arm in (arm for arm in ARMS if (name, arm) in runs):
            own = runs[name, arm]
            scores = np.array([validated(run, task.measure == "error") for run in own])
            means[name, arm] = scores.mean()
            times[name, arm] = float(np.median([run["epoch_seconds"] for run in own]))
            if isinstance(task, Graphs):
                picked[name, arm] = np.array([run["curve"] for run in own])[..., 1].mean(0).max()
            spread = f" ± {scores.std(ddof=1):.{digits}f}" if len(own) > 1 else ""
            best_epoch = f"{picked[name, arm]:.1f}" if (name, arm) in picked else ""
            memory = f"{max(run['peak'] for run in own) / 1e9:.1f} GB"
            rows.append(
                [
                    title,
                    arm,
                    len(own),
                    f"{scores.mean():.{digits}f}{spread}",
                    best_epoch,
                    duration(times[name, arm]),
                    memory,
                ]
            )
            title = ""
    _check_targets(means, picked, times)
    return ["task", "arm", "runs", "score", "epoch picked on test", "an epoch", "peak memory"], rows
