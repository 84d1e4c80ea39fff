"""The speed against the release. These rows are checks on a change, so they go to the console only."""

import re
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from typing import Any

import torch

from benchmarks.harness import Row, check, faster, timed
from benchmarks.speed import release

NO_SLOWER = 1 / 1.05


def _close(ours: Any, theirs: Any, tolerance: float) -> bool:
    ours, theirs = (torch.as_tensor(result, dtype=torch.float64) for result in (ours, theirs))
    return bool((ours - theirs).norm() <= tolerance * theirs.norm())


def _rows(device: torch.device, cases: list[tuple[Any, ...]]) -> Iterator[Row]:
    with release.pair(device) as pair:
        for work, target, rounds, tolerance, *workload in cases:
            (ours, result), (theirs, expected) = pair.race(*workload, rounds=rounds)
            check(_close(result, expected, tolerance), f"both sides agree on {work}")
            yield faster(work, ours, "the release", theirs, target)


def large(device: torch.device) -> Iterator[Row]:
    # Each case: the work, its target, the rounds, how closely the results must agree, and the workload.
    return _rows(device, [
        ("edges to the first sample, rips(1200, 2)", NO_SLOWER, 21, 0.01, "first_sample", "rips(1200, 2)"),
        ("edges to the first sample, tolokers", NO_SLOWER, 15, 0.01, "first_sample", "tolokers"),
        ("a step of `SCNN(32, 32, 32)` with a redraw, tolokers", NO_SLOWER, 7, 0.01, "step", "tolokers"),
        ("`KIDResistance`, cold, rips(800, 2)", NO_SLOWER, 9, 0.05, "scores", "rips(800, 2)"),
        ("`KIDResistance`, cold, rips(1200, 2)", NO_SLOWER, 3, 0.05, "scores", "rips(1200, 2)"),
        ("the backward pass of `KIDResistance`, rips(400, 1.5)", None, 9, 0.05, "scores_backward", "rips(400, 1.5)"),
    ])  # fmt: skip


def solves(device: torch.device) -> Iterator[Row]:
    return _rows(device, [
        ("`KIDResistance`, cold, congress-bills, five seeds", 3, 1, 0.07, "seeded_scores", "congress-bills", 5),
        ("`KIDResistance`, weighted congress-bills", NO_SLOWER, 1, 0.07, "scores", "congress-bills", True),
        ("`spectral_error`, congress-bills", NO_SLOWER, 1, 0.02, "spectral_error", "congress-bills"),
    ])  # fmt: skip


def no_slower(device: torch.device) -> Iterator[Row]:
    return _rows(device, [
        ("`KIDResistance`, cold, rips(125, 2.5)", NO_SLOWER, 21, 0.05, "scores", "rips(125, 2.5)", False, 5),
        ("`KIDResistance`, cold, rips(400, 1.5)", NO_SLOWER, 21, 0.05, "scores", "rips(400, 1.5)"),
        ("`KIDResistance`, cold, a batch of 512", NO_SLOWER, 5, 0.07, "batch_scores"),
        ("a step on a batch of 32 small complexes", NO_SLOWER, 21, 1e-3, "batch_step"),
        ("`SCNNConv(32, 32)`, forward and backward, rips(400, 1.5)", NO_SLOWER, 21, 1e-3, "layer", "rips(400, 1.5)"),
        ("a step with a redraw, rips(400, 3)", NO_SLOWER, 31, 0.01, "step", "rips(400, 3)"),
        ("a step on a node batch, rips(1200, 2)", NO_SLOWER, 21, 0.01, "node_batch_step", "rips(1200, 2)", 200),
        ("a step on a node batch, tolokers", NO_SLOWER, 21, 0.01, "node_batch_step", "tolokers", 1500),
        ("triangles to five operators, rips(400, 1.5)", NO_SLOWER, 3, 0, "operators", "rips(400, 1.5)"),
        ("points to triangles, rips(400, 3)", NO_SLOWER, 3, 0, "triangles", 400, 3.0),
    ])  # fmt: skip


def start_up(device: torch.device) -> Iterator[Row]:
    """Whole processes, with no compiled kernel on disk, as after an install."""
    readme = subprocess.check_output(["git", "show", f"{release.RELEASE}:README.md"], cwd=release.ROOT, text=True)
    programs = {
        "`import torch, torchsc`": "import torch, torchsc",
        "the release's README example": re.findall(r"(?s)```python\n(.*?)```", readme)[0],
    }

    def run(program: str, released: bool) -> float:
        with tempfile.TemporaryDirectory() as empty:
            options = release.environment(released)
            options["env"] |= {"NUMBA_CACHE_DIR": empty}
            return timed(lambda: subprocess.run([sys.executable, "-c", program], check=True, **options))[0]

    for work, program in programs.items():
        rounds = [[run(program, released) for released in (False, True)] for _ in range(3)]
        ours, theirs = map(statistics.median, zip(*rounds, strict=True))
        yield faster(work, ours, "the release", theirs, NO_SLOWER)
