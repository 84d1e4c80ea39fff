"""Runs the public tasks. A table is written once one commit has made all its runs, which are stored as they end."""

import argparse
import itertools
from types import ModuleType

from benchmarks.publishing import DOCS, may_write, publish
from benchmarks.quality.tasks import epochs, report, series, store, to_quality


def run_suite(suite: ModuleType, page: str, options: argparse.Namespace, *, alone: bool = False) -> None:
    """Run a module that lists its `jobs`, makes a `table` of their results, and may `draw` them.

    With `alone`, one job runs at a time.
    """
    name = suite.__name__.rpartition(".")[2]
    jobs = suite.jobs(options.device)
    processes = min(options.jobs, 1) if alone else options.jobs
    done = store.complete(options.store, jobs, processes, options.code.name)
    missing = jobs.keys() - done.keys()
    if missing:
        print(f"{name}: {len(missing)} runs are missing, so docs/{page} stays as it is.")
        return
    runs = [done[job] for job in jobs]
    publish(options, page, name, suite.table(runs))
    if hasattr(suite, "draw") and may_write(options):
        suite.draw(runs, DOCS / "images" / f"{name}.png")


def on_complexes(options: argparse.Namespace) -> None:
    asked = set(itertools.product(options.sets, options.variants, range(options.splits)))
    runs = series.complete(options.store, options.code.name, asked, options.device, options.jobs)
    report.check_targets(runs)
    if report.is_complete(runs):
        publish(options, "tasks.md", "tasks", report.table(runs))
        publish(options, None, "quality", to_quality.table(runs))
        publish(options, "tasks.md", "epochs", epochs.table(runs, options.device))
    else:
        publish(options, None, "tasks", report.table(runs))
        print("Runs are missing, so docs/tasks.md stays as it is.")
