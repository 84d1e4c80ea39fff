"""The default estimator's two promises, on random hard complexes: the RMS tolerance, and no score under half."""

import warnings
from collections.abc import Callable

import numpy as np
import torch

import torchsc
from benchmarks import harness
from benchmarks.harness import Row, Table, rms, rng
from torchsc import SimplicialComplex

close = SimplicialComplex.from_simplices
Random = np.random.Generator


def hyperedges(random: Random, dim: int) -> SimplicialComplex:
    """Groups of uneven sizes among nodes of uneven popularity, as in real data."""
    nodes = int(random.integers(40, 120)) * (1 if dim == 2 else 20)
    popularity = random.pareto(2, nodes) + 0.2
    sizes = (2 + random.geometric(random.uniform(0.2, 0.5), int(nodes * random.uniform(0.5, 2.5)))).clip(max=12)
    return close([random.choice(nodes, size, False, popularity / popularity.sum()) for size in sizes], dim)


def joined_cliques(random: Random, dim: int) -> SimplicialComplex:
    """Cliques that each hold one face of a few joints."""
    joints = np.arange(int(random.integers(1, 4)) * (dim + 1)).reshape(-1, dim + 1)
    rows, first = joints.tolist(), joints.size
    for part in range(dim + 1):
        size = int(random.integers(4, 22) if dim == 2 else 4 * 300 ** random.random())
        rows.append([*np.delete(joints, part, 1).ravel(), *range(first, first + size)])
        first += size
    return close(rows, dim)


def points(random: Random, dim: int) -> SimplicialComplex:
    count = int(random.integers(80, 200)) * (1 if dim == 2 else 20)
    neighbours = random.uniform(6, 18)
    return torchsc.rips_complex(random.random((count, 2)), (neighbours / count / np.pi) ** 0.5, dim)


def chain_of_cliques(random: Random, dim: int) -> SimplicialComplex:
    """A ring of cliques that overlap by one face."""
    size, count = int(random.integers(dim + 3, 12 if dim == 2 else 40)), int(random.integers(3, 25))
    step = size - dim
    return close([np.arange(n * step, n * step + size) % (count * step) for n in range(count)], dim)


def measure(make: Callable[[Random, int], SimplicialComplex], dim: int, complexes: int, seeds: int) -> Row:
    errors, lowest, warned = [], [], 0
    for number in range(complexes):
        K = make(random := np.random.default_rng(number), dim)
        K = K.with_weights(dim, 10 ** ((0, 1, 4)[number % 3] * random.random(K.shape[dim]))).to(torch.float32)
        exact = torchsc.ExactResistance(dim).leverage(K.to(torch.float64))
        for seed in range(seeds):
            with warnings.catch_warnings(record=True, action="always") as caught:
                scores = torchsc.KIDResistance(dim).leverage(K, rng(seed))
            warned += bool(caught)
            errors.append(rms(scores, exact))
            lowest.append(float((scores / exact).min()))
    harness.report_target(f"both promises on {make.__name__}, dim={dim}", max(errors) <= 0.05 and min(lowest) >= 0.5)
    return [make.__name__, dim, len(errors), f"{max(errors):.1%}", f"{min(lowest):.2f}", warned]


def table(device: torch.device) -> Table:
    """These run on the CPU."""
    families = hyperedges, joined_cliques, points, chain_of_cliques
    rows = [measure(make, dim, complexes=24, seeds=5) for make in families for dim in (1, 2)]
    return ["family", "dim", "runs", "worst RMS", "lowest ratio", "warnings"], rows
