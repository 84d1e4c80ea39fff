"""Runs the public tasks, and writes their tables. Each run is stored as it ends, and is not repeated."""

import argparse
import itertools
from pathlib import Path

from benchmarks import harness
from benchmarks.tasks import edges, flows, links, report, roads, series, store
from benchmarks.tasks.settings import TASKS
from benchmarks.tasks.variants import VARIANTS

SUITES = {
    "links": (links, "graphs.md"),
    "edges": (edges, "graphs.md"),
    "flows": (flows, "flows.md"),
    "roads": (roads, "solves.md"),
}


def main() -> None:
    parser = harness.parser(__doc__, [*SUITES, *TASKS])
    parser.add_argument(
        "--variants", nargs="+", choices=VARIANTS, default=list(VARIANTS), help="run some variants only"
    )
    parser.add_argument("--splits", type=int, default=10, help="on complexes, run the first splits only")
    parser.add_argument("--jobs", type=int, default=1, help="runs at a time; 0 only writes the table")
    parser.add_argument("--store", type=Path, default=store.DEFAULT, help="where runs are kept")
    options = parser.parse_args()
    for name, (suite, page) in SUITES.items():
        if name in options.only:
            jobs = suite.jobs(options.device)
            done = store.complete(options.store, jobs, options.jobs)
            if done.keys() >= jobs.keys():
                harness.publish(options, page, name, *suite.table([done[job] for job in jobs]))
    if TASKS.keys() & options.only:
        on_complexes(options)


def on_complexes(options: argparse.Namespace) -> None:
    asked = set(itertools.product(options.only, options.variants, range(options.splits)))
    runs = series.complete(options.store, asked, options.device, options.jobs)
    report.check_targets(runs)
    harness.publish(options, "tasks.md", "tasks", *report.table(runs, harness.published("tasks.md", "tasks")))
