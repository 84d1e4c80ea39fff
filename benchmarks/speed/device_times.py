"""Times on a device, beside the same work on the CPU, and beside plain torch CSR on that device."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import torch

import torchsc
from benchmarks.harness import Row, duration, race, rips
from benchmarks.speed.device_work import Work, csr_step, features, redraw, scores, small_complexes, step
from torchsc import SimplicialComplex

HEADER = ["what", "result", "on the device", "on the CPU", "plain torch CSR on the device"]
AGREES, DIFFERS, TOO_LARGE = "agrees", "DIFFERS from the CPU", "skipped for want of memory"
POINTS = (400, 750)
"""The sizes of the two point clouds, which have 2.4 and 16 million triangles."""
BATCH_SIZE = 512
DEVICE_REPEATS, CPU_REPEATS = 11, 3
ROUNDING, NOISE = 1e-3, 0.07
"""How far results may differ from the CPU's: if they are the same work, and if each side has its own random numbers."""

Setup = Callable[[SimplicialComplex], Work]


class Case(NamedTuple):
    name: str
    K: SimplicialComplex
    ours: Setup
    tolerance: float = ROUNDING
    csr: Setup | None = None


def _solve(K: SimplicialComplex) -> Work:
    x = features(K.shape[1], K.device)[:, 0]
    return lambda: torchsc.solve(x, K, 1, shift=1.0)


def _cases() -> Iterator[Case]:
    for points in POINTS:
        K = rips(points, 3.0)
        size = f"{K.shape[2] / 1e6:.2g} million triangles"
        yield Case(f"a step of `SCNN` on {size}", K, partial(step, "SCNN"), csr=csr_step)
        yield Case("the same, on a redraw", K, partial(step, "SCNN", redraws=True), NOISE)
        yield Case("the redraw alone", K, redraw, NOISE)
        yield Case("`KIDResistance`, a first call", K, partial(scores, is_first=True), NOISE)
    K = rips(POINTS[0], 3.0)
    size = f"{K.shape[2] / 1e6:.2g} million triangles"
    yield Case(f"a step of `SCCNN` on {size}", K, partial(step, "SCCNN"))
    yield Case("the same, on a redraw", K, partial(step, "SCCNN", redraws=True), NOISE)
    K = torchsc.clique_complex(K.simplices(1).T, implicit=True)
    yield Case("a step of `NodePredictor` on those triangles, implicit", K, partial(step, "NodePredictor"))
    yield Case("the same, on a redraw", K, partial(step, "NodePredictor", redraws=True))
    yield Case("`solve` on their edges, with a shift of 1", K, _solve)
    K = small_complexes(BATCH_SIZE)
    yield Case(
        f"`KIDResistance`, a new batch of {BATCH_SIZE} small complexes", K, partial(scores, is_first=True), NOISE
    )
    yield Case("a step of `TrianglePredictor` on that batch", K, partial(step, "TrianglePredictor"))
    yield Case("a step of `SIN` on that batch", K, partial(step, "SIN"))


def _measured(case: Case, device: torch.device) -> Row:
    moved = case.K.to(device)
    has_csr = case.csr is not None and device.type in ("cpu", "cuda")
    on_device = race(case.ours(moved), *([case.csr(moved)] if has_csr else []), repeats=DEVICE_REPEATS)
    ((cpu_seconds, expected),) = race(case.ours(case.K), repeats=CPU_REPEATS)
    agrees = all((result.cpu() - expected).norm() <= case.tolerance * expected.norm() for _, result in on_device)
    ours, *plain = (duration(seconds) for seconds, _ in on_device)
    return [case.name, AGREES if agrees else DIFFERS, ours, duration(cpu_seconds), *(plain or [""])]


def rows(device: torch.device) -> Iterator[Row]:
    """Yield a row for each case. One that fails says why, and the others go on."""
    for case in _cases():
        try:
            yield _measured(case, device)
        except torch.OutOfMemoryError:
            yield [case.name, TOO_LARGE, "", "", ""]
        except RuntimeError as error:
            yield [case.name, f"FAILED: {str(error).splitlines()[0][:100]}", "", "", ""]
