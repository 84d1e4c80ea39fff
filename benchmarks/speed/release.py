"""Runs the same work on this checkout and on the release, each in a process of its own, in turns."""

import contextlib
import functools
import os
import pickle
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import torch

from benchmarks.publishing import ROOT

RELEASE = "3c0d188"


@functools.cache
def _unpacked() -> tempfile.TemporaryDirectory[str]:
    folder = tempfile.TemporaryDirectory()
    archive = subprocess.check_output(["git", "archive", RELEASE, "torchsc"], cwd=ROOT)
    subprocess.run(["tar", "-x", "-C", folder.name], input=archive, check=True)
    return folder


def environment(released: bool) -> dict[str, Any]:
    """Arguments for `subprocess`, under which `import torchsc` finds the release or this checkout."""
    return {"cwd": _unpacked().name if released else ROOT, "env": os.environ | {"PYTHONPATH": str(ROOT)}}


@contextlib.contextmanager
def _worker(released: bool) -> Iterator[Any]:
    command = [sys.executable, "-m", "benchmarks.speed.workloads"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, **environment(released)) as process:

        def ask(*request: Any) -> Any:
            pickle.dump(request, process.stdin)
            process.stdin.flush()
            return pickle.load(process.stdout)

        assert Path(ask("home")).is_relative_to(ROOT) != released
        yield ask


class Pair:
    """This checkout and the release, ready to be timed."""

    def __init__(self, ours: Any, theirs: Any, device: torch.device) -> None:
        self.ours, self.theirs, self.device = ours, theirs, device
        self.paths: dict[str, Path] = {}
        """Where the data lies. This checkout runs first, and fetches it."""

    def run(self, released: bool, workload: str, *arguments: Any, rounds: int) -> tuple[float, Any]:
        """The median time and the last result of one side, for a workload that compiles its kernels itself."""
        ask = self.theirs if released else self.ours
        self.paths = ask("prepare", self.paths, workload, self.device, *arguments)
        runs = [ask("run") for _ in range(rounds)]
        return statistics.median(seconds for seconds, _ in runs), runs[-1][1]

    def race(self, workload: str, *arguments: Any, rounds: int) -> list[tuple[float, Any]]:
        """The median time and the last result of each side, for a function of `benchmarks.speed.workloads`.

        Each side runs once beforehand, so that its kernels are compiled.
        """
        sides = self.ours, self.theirs
        for ask in sides:
            self.paths = ask("prepare", self.paths, workload, self.device, *arguments)
            ask("run")
        runs = zip(*([ask("run") for ask in sides] for _ in range(rounds)), strict=True)
        return [(statistics.median(seconds for seconds, _ in own), own[-1][1]) for own in runs]


@contextlib.contextmanager
def pair(device: torch.device) -> Iterator[Pair]:
    with _worker(False) as ours, _worker(True) as theirs:
        yield Pair(ours, theirs, device)
