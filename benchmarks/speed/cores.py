"""What more threads gain: measured on two, and calculated for sixteen.

The serial share s is the time in which one of two threads sleeps, as a share of all work. It includes time under the
GIL, so it errs high. Cut for 16 threads, the work grows by a factor r. The last column is 1 / (s + (r - s) / 16),
which ignores memory bandwidth.
"""

import os
import statistics
import time
from collections.abc import Callable
from typing import Any
from unittest import mock

import torch

import torchsc
from benchmarks.harness import Row, apart, report_target, rips, rng, timed
from benchmarks.speed.layers import with_gradients
from benchmarks.speed.workloads import epoch_of
from torchsc.kernels import threads

CORES = 16
ROUNDS = 21
YARDSTICK = "torch's own dense layer, on that step's features"
"""It shows what the machine gives for a second thread."""


def _works() -> dict[str, Callable[[], Any]]:
    K, dense, conv = rips(400, 1.5), rips(400, 3.0), torchsc.nn.SCNNConv(32, 32)
    x = torch.randn(K.shape[1], 32, requires_grad=True)
    model = torchsc.nn.SCNN(32, 32, 32, sparsifier=torchsc.SparsifyLayer())
    features = torch.randn(dense.shape[1], 32, requires_grad=True)
    linear = torch.nn.Linear(32, 32)
    return {
        "`SCNNConv`, forward and backward, rips(400, 1.5)": with_gradients(lambda: conv(x, K), x, conv.weight),
        "a step of `SCNN` with a redraw, rips(400, 3)": epoch_of(model, dense),
        "`KIDResistance`, rips(400, 3)": lambda: torchsc.KIDResistance()(dense, rng()),
        YARDSTICK: with_gradients(lambda: linear(features).tanh(), features, linear.weight),
    }


def _on_threads(count: int, work: Callable[[], Any]) -> float:
    torch.set_num_threads(count)
    return timed(work)[0]


def _cut_for_many(work: Callable[[], Any]) -> float:
    """The time on one thread, with the kernels' work cut as for many. A triangle can then be computed several times."""
    torch.set_num_threads(1)
    with (
        mock.patch("torch.get_num_threads", lambda: CORES),
        mock.patch.object(threads, "_on_threads", lambda drain, _: drain()),
    ):
        return timed(work)[0]


def _serial_shares() -> list[float]:
    """Of two threads that sleep when they are idle, one works alone for twice the wall time less the processor time."""
    torch.set_num_threads(2)
    shares = []
    for work in _works().values():
        rounds = []
        for _ in range(ROUNDS):
            start = time.process_time()
            wall, _ = timed(work)
            busy = time.process_time() - start
            rounds.append((2 * wall - busy) / busy)
        shares.append(statistics.median(rounds))
    return shares


def table(device: torch.device) -> tuple[Row, list[Row]]:
    """On the CPU, whatever the device."""
    available = torch.get_num_threads()
    with mock.patch.dict(os.environ, OMP_WAIT_POLICY="passive"):
        (shares,) = apart(_serial_shares, ())
    rows: list[Row] = []
    for (name, work), serial in zip(_works().items(), shares, strict=True):
        rounds = [(_on_threads(1, work), _on_threads(2, work), _cut_for_many(work)) for _ in range(ROUNDS)]
        one, two, cut = map(statistics.median, zip(*rounds, strict=True))
        if name == YARDSTICK:
            rows.append([name, f"{one / two:.2f}x", "", "", ""])
            continue
        report_target(f"1.6x on two threads: {name}: {one / two:.2f}x", one >= 1.6 * two)
        bound = 1 / (serial + (cut / one - serial) / CORES)
        rows.append([name, f"{one / two:.2f}x", f"{serial:.0%}", f"{cut / one:.2f}x", f"{bound:.1f}x"])
    torch.set_num_threads(available)
    return [
        "work",
        "gain on 2 threads",
        "serial share",
        f"work when cut for {CORES}",
        f"gain on {CORES}, calculated",
    ], rows
