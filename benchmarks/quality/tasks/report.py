"""The table of the tasks on complexes, and their targets."""

import dataclasses
import statistics
from collections.abc import Callable

import numpy as np

from benchmarks.harness import Row, report_target
from benchmarks.quality.tasks.protocols import Graphs, Task
from benchmarks.quality.tasks.series import Runs
from benchmarks.quality.tasks.settings import TASKS
from benchmarks.quality.tasks.store import Run
from benchmarks.quality.tasks.variants import ALL, BATCHES, FACTORISATION, LONG_BATCHES, NONE, OURS, VARIANTS


@dataclasses.dataclass(frozen=True)
class Series:
    """The runs of one variant on one task."""

    task: Task
    runs: list[Run]

    @property
    def best_points(self) -> list[list[float]]:
        """The point of each run's curve that has the best validation score."""
        best = min if self.task.measure == "error" else max
        return [best(run["curve"], key=lambda point: point[0]) for run in self.runs]

    @property
    def scores(self) -> list[float]:
        return [point[1] for point in self.best_points]

    @property
    def mean(self) -> float:
        return statistics.mean(self.scores)

    @property
    def picked_on_test(self) -> float:
        """The published protocol for whole graphs: the best epoch of the mean test score."""
        return float(np.array([run["curve"] for run in self.runs])[..., 1].mean(0).max())

    @property
    def epoch_seconds(self) -> float:
        return statistics.median(run["epoch_seconds"] for run in self.runs)

    def cell(self) -> str:
        digits = 3 if self.task.measure == "error" else 1
        spread = f" ± {statistics.stdev(self.scores):.{digits}f}" if len(self.runs) > 1 else ", one run"
        picked = f" ({self.picked_on_test:.1f})" if isinstance(self.task, Graphs) else ""
        return f"{self.mean:.{digits}f}{spread}{picked}"


# A task, a claim, and its test on the task's variants.
TARGETS: list[tuple[str, str, Callable[[dict[str, Series]], bool]]] = [
    ("email-Eu", "error at most 0.75", lambda variants: variants[OURS].mean <= 0.75),
    ("email-Eu", "within 2% of all triangles", lambda variants: variants[OURS].mean <= 1.02 * variants[ALL].mean),
    (
        "email-Eu",
        "faster than all triangles",
        lambda variants: variants[OURS].epoch_seconds < variants[ALL].epoch_seconds,
    ),
    ("congress-bills", "15% below no triangles", lambda variants: variants[OURS].mean <= 0.85 * variants[NONE].mean),
    ("congress-bills", "error at most 0.45", lambda variants: variants[LONG_BATCHES].mean <= 0.45),
    *(
        (name, "below the factorisation", lambda variants: variants[LONG_BATCHES].mean < variants[FACTORISATION].mean)
        for name in ("email-Eu", "congress-bills")
    ),
    ("tolokers", "batches within 0.3", lambda variants: variants[BATCHES].mean >= variants[ALL].mean - 0.3),
    ("COLLAB", "above 80.2", lambda variants: variants[OURS].mean > 80.2),
    ("COLLAB", "above no triangles", lambda variants: variants[OURS].mean > variants[NONE].mean),
    ("IMDB-BINARY", "above 75.6", lambda variants: variants[OURS].mean > 75.6),
    ("IMDB-BINARY", "above 75.6, with the epoch picked on test", lambda variants: variants[OURS].picked_on_test > 75.6),
    ("tolokers", "at least 84.0", lambda variants: variants[OURS].mean >= 84.0),
    ("squirrel_filtered", "above 39.5", lambda variants: variants[OURS].mean > 39.5),
]


def has_all_splits(runs: Runs, name: str, variant: str) -> bool:
    return len(runs.get((name, variant), [])) == TASKS[name].of(variant).splits


def is_complete(runs: Runs) -> bool:
    return all(has_all_splits(runs, name, variant) for name, task in TASKS.items() for variant in task.variants)


def check_targets(runs: Runs) -> None:
    """Only variants that have run on all their splits are judged."""
    for name, claim, holds in TARGETS:
        task = TASKS[name]
        complete = {
            variant: Series(task, runs[name, variant])
            for variant in task.variants
            if has_all_splits(runs, name, variant)
        }
        try:
            report_target(f"{name}: {claim}", holds(complete))
        except KeyError:
            print(f"runs are missing: {name}: {claim}")


def table(runs: Runs) -> tuple[Row, list[Row]]:
    """A cell is empty where the task has no such variant. One that lacks some splits gives its number of runs."""

    def cell(name: str, variant: str) -> str:
        if variant not in TASKS[name].variants:
            return ""
        if (name, variant) not in runs:
            return "not run"
        series = Series(TASKS[name], runs[name, variant])
        if len(series.runs) == 1 or has_all_splits(runs, name, variant):
            return series.cell()
        return f"{series.cell()}, {len(series.runs)} runs"

    rows: list[Row] = [[variant, *(cell(name, variant) for name in TASKS)] for variant in VARIANTS]
    return ["variant", *(f"{name}, {task.measure}" for name, task in TASKS.items())], rows
