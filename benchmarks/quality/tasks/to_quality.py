"""The time from a file to the quality at which training on all triangles ends.

It is read off the runs' curves, which are stored, so the slow variant runs once.
"""

import statistics

from benchmarks.harness import Row, duration, faster, report_target
from benchmarks.quality.tasks import series, store
from benchmarks.quality.tasks.report import Series
from benchmarks.quality.tasks.settings import TASKS
from benchmarks.quality.tasks.variants import ALL, BATCHES, FACTORISATION, OURS

TARGETS = {"congress-bills": 30, "tolokers": 3}
SLACK = {"error": 0.0, "ROC AUC": 0.3}
COMPARED = {"congress-bills": (ALL, OURS, BATCHES, FACTORISATION), "tolokers": (ALL, BATCHES)}


def seconds_to(run: store.Run, goal: float, measure: str) -> float | None:
    """Until its validation score is first as good as `goal`."""
    sign = -1 if measure == "error" else 1
    return next((seconds for score, _, seconds in run["curve"] if sign * (score - goal) >= -SLACK[measure]), None)


def rows_of(name: str, runs: series.Runs) -> list[Row]:
    """Each run is compared with that of all triangles on its own split."""
    measure = TASKS[name].measure
    goals = [point[0] for point in Series(TASKS[name], runs[name, ALL]).best_points]
    times = {
        variant: [seconds_to(run, goal, measure) for run, goal in zip(runs[name, variant], goals, strict=False)]
        for variant in COMPARED[name]
        if (name, variant) in runs
    }
    rows: list[Row] = []
    for variant, own in times.items():
        reached = [pair for pair in zip(own, times[ALL], strict=False) if pair[0]]
        missed = f"not reached in {own.count(None)} of {len(own)} runs"
        cells = [missed, ""]
        if reached:
            ours, theirs = map(statistics.mean, zip(*reached, strict=True))
            gain = faster(f"{name}, {variant}", ours, ALL, theirs, TARGETS[name] if variant == BATCHES else None)[-1]
            cells = [duration(ours) + f"; {missed}" * (None in own), str(gain) * (variant != ALL)]
        if variant == BATCHES:
            report_target(f"{name}: every run on batches reaches the quality", None not in own)
        rows.append(["" if rows else f"**{name}**, {measure}", variant, *cells])
    return rows


def table(runs: series.Runs) -> tuple[Row, list[Row]]:
    return ["task", "training on", "time", "against all triangles"], [
        row for name in TARGETS for row in rows_of(name, runs)
    ]
