"""Measure torchsc, print the tables, and write them into the manual. Data is fetched as it is needed."""

import argparse
from collections.abc import Sequence
from pathlib import Path

import torch

from benchmarks.catalogue import GROUPS
from benchmarks.data import Unavailable
from benchmarks.publishing import present_code
from benchmarks.quality.tasks import store
from benchmarks.quality.tasks.settings import TASKS
from benchmarks.quality.tasks.variants import VARIANTS

BY_NAME = GROUPS | {benchmark.name: [benchmark] for group in GROUPS.values() for benchmark in group}
"""The benchmarks that a name on the command line stands for."""


def _listing() -> str:
    lines = ["groups and their benchmarks; all groups but the first and the last measure quality:"]
    for group, benchmarks in GROUPS.items():
        lines += [f"  {group}", *(f"    {each.name:<18}{each.summary}" for each in benchmarks)]
    return "\n".join(lines)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "python -m benchmarks",
        description=__doc__,
        epilog=_listing(),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("names", nargs="+", choices=BY_NAME, metavar="NAME", help="a benchmark or a group, from below")
    parser.add_argument("--device", type=torch.device, default=torch.device("cpu"), help="by default the CPU")
    parser.add_argument("--no-write", dest="write", action="store_false", help="only print, and leave docs/ alone")
    of_tasks = parser.add_argument_group("options of the group tasks")
    of_tasks.add_argument("--jobs", type=int, default=1, help="runs at a time; 0 only makes the table")
    of_tasks.add_argument("--store", type=Path, default=store.DEFAULT, help="where runs are kept")
    of_complexes = parser.add_argument_group("options of the benchmark complexes")
    of_complexes.add_argument("--sets", nargs="+", choices=TASKS, default=list(TASKS), help="run some data sets only")
    of_complexes.add_argument("--variants", nargs="+", choices=VARIANTS, default=VARIANTS, help="run some only")
    of_complexes.add_argument("--splits", type=int, default=10, help="run the first splits only")
    return parser


def main(arguments: Sequence[str] | None = None) -> None:
    options = _parser().parse_args(arguments)
    options.code = present_code()
    for name in options.names:
        for benchmark in BY_NAME[name]:
            try:
                benchmark.run(options)
            except Unavailable as advice:
                print(f"\nSkipped {benchmark.name}: {advice}", flush=True)


if __name__ == "__main__":
    main()
