"""What measurements share: their complexes, timing, and checks of their results."""

import copy
import multiprocessing
import re
import statistics
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

import torchsc
from benchmarks.data import data
from torchsc import SimplicialComplex

Row = Sequence[object]
Table = tuple[Row, list[Row]]
"""A header and its rows."""


def rips(num_points: int, threshold: float, max_dim: int = 2, seed: int = 0) -> SimplicialComplex:
    return torchsc.rips_complex(torchsc.datasets.two_clusters(num_points, seed=seed), threshold, max_dim)


def edges_of(name: str) -> Tensor:
    """The edges [2, edges] of a graph by the name that the tables give it."""
    if sizes := re.fullmatch(r"rips\((\d+), ([\d.]+)\)", name):
        return rips(int(sizes[1]), float(sizes[2]), 1).simplices(1).T
    return torch.from_numpy(np.load(data(name))["edges"]).long().T


def named(name: str) -> SimplicialComplex:
    """A listed complex by name. Of congress-bills it has only the groups of up to 10, which a table must say."""
    return torchsc.load(data(name), max_size=10) if name == "congress-bills" else torchsc.clique_complex(edges_of(name))


def graph(name: str, *, weighted: bool = False) -> SimplicialComplex:
    """A graph by the name that the tables give it, perhaps with log-normal weights."""
    if name.startswith("grid"):
        side = int(re.findall(r"\d+", name)[0])
        nodes = torch.arange(side * side).view(side, side)
        edges = torch.cat([torch.stack([each[1:].flatten(), each[:-1].flatten()]) for each in (nodes, nodes.T)], 1)
        K = torchsc.clique_complex(edges, max_dim=1)
    elif name.startswith("mesh"):
        from scipy.spatial import Delaunay

        points = torch.rand(int(re.findall(r"\d+", name)[0]), 2, generator=rng())
        K = SimplicialComplex.from_simplices(Delaunay(points.numpy()).simplices, 1)
    elif name == "tolokers":
        K = torchsc.clique_complex(edges_of(name), max_dim=1)
    else:
        K = torchsc.load(data({"Pubmed": "pubmed", "Power": "Power"}[name]), 1)
    return K.with_weights(1, log_normal(K.shape[1])) if weighted else K


def rng(seed: int = 0) -> torch.Generator:
    return torch.Generator().manual_seed(seed)


def log_normal(count: int) -> Tensor:
    """The same in every process. Torch's first `exp` on several threads can be 1e-4 off (PyTorch issue 188792)."""
    return torch.from_numpy(np.exp(torch.randn(count, generator=rng(1)).numpy()))


def now() -> float:
    if torch.accelerator.is_available():
        torch.accelerator.synchronize()
    return time.perf_counter()


def peak(device: torch.device, *, reset: bool = False) -> int:
    """The most bytes that this process has held, or with `reset` what it holds now."""
    if device.type == "cuda":
        if reset:
            torch.cuda.reset_peak_memory_stats(device)
        return torch.cuda.max_memory_allocated(device)
    # Linux only. getrusage would report the parent's peak, which survives exec.
    if reset:
        Path("/proc/self/clear_refs").write_text("5")
    return 1024 * int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0])


def apart(work: Callable[..., Any], *argument_lists: tuple[Any, ...]) -> list[Any]:
    """Run the calls at the same time, each in a new process."""
    with ProcessPoolExecutor(len(argument_lists), multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        return [future.result() for future in [pool.submit(work, *arguments) for arguments in argument_lists]]


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    start = now()
    result = work()
    return now() - start, result


def race(*works: Callable[[], Any], repeats: int) -> list[tuple[float, Any]]:
    """The median time and the result of each piece of work. They take turns, after one round to warm up."""
    results = [work() for work in works]
    rounds = [[timed(work)[0] for work in works] for _ in range(repeats)]
    return list(zip(map(statistics.median, zip(*rounds, strict=True)), results, strict=True))


def cold(work: Callable[[Any], Any], K: Any, repeats: int) -> tuple[float, Any]:
    """The median time of work on copies of a complex that have no cached operator or score."""
    runs = [timed(lambda fresh=copy.deepcopy(K): work(fresh)) for _ in range(repeats)]  # noqa: B008
    return statistics.median(seconds for seconds, _ in runs), runs[-1][1]


def warm(work: Callable[[], Any], repeats: int) -> tuple[float, Any]:
    """The median time of work, after one call to warm up."""
    return race(work, repeats=repeats)[0]


def in_turns(*measures: Callable[[], tuple[float, Any]], rounds: int) -> list[tuple[float, Any]]:
    """The median time and the last result of each measurement, such as `cold` or `warm`.

    They take turns, so that a slow spell of the machine falls on all of them.
    """
    runs = zip(*([measure() for measure in measures] for _ in range(rounds)), strict=True)
    return [(statistics.median(seconds for seconds, _ in own), own[-1][1]) for own in runs]


def rms(estimate: Tensor, exact: Tensor) -> float:
    return (estimate.cpu().double() / exact.cpu() - 1).square().mean().sqrt().item()


def agree(first: Tensor, second: Tensor) -> bool:
    return bool((first - second).norm() <= 1e-3 * second.norm())


def check(condition: Any, claim: str) -> None:
    if not condition:
        raise SystemExit(f"A timed result is wrong: it is not true that {claim}.")


def scipy_boundary(K: SimplicialComplex, dim: int) -> Any:
    import scipy.sparse

    faces = K.faces(dim).cpu().numpy()
    signs, indptr = np.tile((-1.0) ** np.arange(dim + 1), len(faces)), np.arange(0, faces.size + 1, dim + 1)
    return scipy.sparse.csc_array((signs, faces.ravel(), indptr), (K.shape[dim - 1], len(faces)))


def solved_resistance(K: SimplicialComplex, dim: int, rows: Tensor) -> Tensor:
    """The resistance of some simplices of an unweighted complex, by SciPy's product and conjugate gradients."""
    B = scipy_boundary(K, dim)
    L = (B @ B.T).tocsr()
    inverse, values = 1 / np.maximum(L.diagonal(), 1)[:, None], []
    for part in rows.split(32):
        rhs = B[:, part.numpy()].toarray()
        solution, residual, direction = np.zeros_like(rhs), rhs.copy(), rhs * inverse
        energy = first = (residual * direction).sum(0)
        while (active := energy > 1e-9 * first).any():
            product = L @ direction
            step = active * energy / np.maximum((direction * product).sum(0), 1e-300)
            solution += step * direction
            residual -= step * product
            previous, energy = energy, (residual**2 * inverse).sum(0)
            direction = residual * inverse + active * energy / np.maximum(previous, 1e-300) * direction
        values.append((rhs * solution).sum(0))
    return torch.from_numpy(np.concatenate(values))


def duration(seconds: float) -> str:
    value, unit = (seconds, "s") if seconds >= 1 else (seconds * 1e3, "ms")
    return f"{float(f'{value:.3g}'):,g} {unit}"


def report_target(claim: str, met: bool) -> None:
    """Targets go to the console only."""
    print(f"{'met' if met else 'MISSED'}: {claim}", flush=True)


def verdict(ours: float, theirs: float) -> str:
    factor = max(ours, theirs) / min(ours, theirs)
    times = f"{factor:,.0f}x" if factor >= 10 else f"{factor:.2f}x" if factor < 2 else f"{factor:.1f}x"
    return f"{times} {'slower' if ours > theirs else 'faster'}"


def faster(work: str, ours: float, against: str, theirs: float, target: float | None) -> Row:
    """A row that compares two times."""
    ratio = theirs / ours
    shown = verdict(ours, theirs)
    if target is not None:
        report_target(
            f"{target:.3g}x {against}: {work}: {shown} ({duration(ours)}, {duration(theirs)})", ratio >= target
        )
    return [work, duration(ours), against, duration(theirs), shown]
