"""Implicit complexes: the quality of their samples, their product, and their time and memory at scale."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import torch

import torchsc
from benchmarks.data import data
from benchmarks.harness import (
    Row,
    agree,
    apart,
    check,
    duration,
    edges_of,
    faster,
    peak,
    race,
    report_target,
    rips,
    rng,
    timed,
)
from torchsc import SimplicialComplex, SparsifyLayer, ops


def product(device: torch.device) -> Iterator[Row]:
    K = torchsc.clique_complex(edges_of("rips(1200, 2)").to(device), implicit=True)
    listed, x = K.materialize(), torch.randn(K.shape[1], 32, device=device)
    (ours, result), (theirs, expected) = race(
        *(lambda C=C: ops.laplacian(x, C, 1, "up") for C in (K, listed)), repeats=7
    )
    check(agree(result, expected), "the products agree")
    yield faster("the implicit product, 32 columns, rips(1200, 2)", ours, "our own, on the list", theirs, 1)


def dense_product(device: torch.device) -> Iterator[Row]:
    """Without compiled kernels, as on a GPU."""
    nodes, channels = 400, 16
    edges = (torch.rand(nodes, nodes, generator=rng()) < 0.97).triu(1).nonzero().T
    K = torchsc.clique_complex(edges.to(device), implicit=True)
    u, v = K.simplices(1).T
    x = torch.randn(K.shape[1], channels, device=device)
    adjacency = x.new_zeros(nodes, nodes)
    adjacency[u, v] = adjacency[v, u] = 1
    counts = (adjacency @ adjacency)[u, v, None]

    def by_hand() -> torch.Tensor:
        flows = x.new_zeros(channels, nodes, nodes)
        flows[:, u, v], flows[:, v, u] = x.T, -x.T
        sums = adjacency @ flows
        return counts * x - (sums[:, u, v] - sums[:, v, u]).T

    with torchsc.use_backend("csr"):
        (ours, result), (theirs, expected) = race(lambda: ops.laplacian(x, K, 1, "up"), by_hand, repeats=31)
    check(agree(result, expected), "the products agree")
    work = "the implicit product without kernels, 16 columns, 400 nearly complete nodes"
    yield faster(work, ours, "a batched matrix product by hand", theirs, 1 / 1.5)


def redraw(device: torch.device) -> Iterator[Row]:
    """On the CPU, which has both forms."""
    K = torchsc.clique_complex(edges_of("rips(1100, 2)"), implicit=True)

    def drawing(backend: str, oversample: float) -> Callable[[], SimplicialComplex]:
        layer = SparsifyLayer(oversample=oversample, seed=0)

        def draw() -> SimplicialComplex:
            with torchsc.use_backend(backend):
                return layer.draw(K, 0)

        return draw

    sides = drawing("compiled", 4), drawing("csr", 4), drawing("csr", 1)
    (ours, S), (theirs, expected), (quarter, _) = race(*sides, repeats=5)
    check(torch.equal(S.faces(2), expected.faces(2)), "both forms draw the same triangles")
    report_target(f"the torch form within 30 times the compiled one: {theirs / ours:.1f}", theirs <= 30 * ours)
    report_target(f"a quarter of the sample in half the time: {quarter / theirs:.2f}", quarter <= theirs / 2)
    yield faster(
        f"a redraw from {K.shape[2] / 1e6:.0f} million implicit triangles", ours, "our torch form", theirs, None
    )


def _sampled(make: Callable[[], SimplicialComplex], device: torch.device) -> tuple[float, SimplicialComplex]:
    def work() -> tuple[SimplicialComplex, SimplicialComplex]:
        K = make().to(device)
        return K, SparsifyLayer(seed=0)(K)

    seconds, (K, S) = timed(work)
    check(abs(S.weights(2).sum().item() - K.shape[2]) <= 0.01 * K.shape[2], "the weights sum to the triangles")
    return seconds, K


def _sparse_edges(name: str) -> np.ndarray:
    """A star, or a ring on which each node has 10 edges to near nodes. Nodes are numbered at random."""
    kind, _, size = name.partition(" ")
    count, random = int(size), np.random.default_rng(0)
    if kind == "star":
        return np.stack([np.full(count, count // 2), np.arange(count)])
    tails = np.arange(count).repeat(10)
    steps = np.tile(np.arange(10) * 3, count) + random.integers(1, 4, len(tails))
    return random.permutation(count)[np.stack([tails, (tails + steps) % count])]


def _case(device: torch.device, name: str) -> dict[str, Any]:
    with torchsc.use_backend("compiled"):  # Loads the kernels, which are timed apart.
        for small in (rips(60, 2.0), torchsc.SimplicialComplex.from_simplices([range(30)], implicit=True)):
            SparsifyLayer()(small)
    if name == "mathoverflow-answers":
        before = peak(device)
        seconds, K = _sampled(lambda: torchsc.load(data("mathoverflow-answers"), implicit=True), device)
        check(K.shape[2] == 4_259_302_514, "the closure has the known number of triangles")
    elif name == "rips(4000, 2.1)":
        before, points = peak(device), torchsc.datasets.two_clusters(4000)
        seconds, K = _sampled(lambda: torchsc.rips_complex(points, 2.1, implicit=True), device)
    else:
        edges = edges_of(name) if name.startswith("rips") else _sparse_edges(name)
        before = peak(device)
        seconds, K = _sampled(lambda: torchsc.clique_complex(edges, implicit=True), device)
    result = {"shape": K.shape, "seconds": seconds, "peak": peak(device), "added": peak(device) - before}
    if name == "rips(4000, 2.1)":
        gradient = ops.to_cofaces(torch.randn(4000, 32, device=device), K, 0)
        gradient[:, 0] = torch.randn(K.shape[1], device=device)
        ops.laplacian(gradient, K, 1, "up")
        seconds, y = timed(lambda: ops.laplacian(gradient, K, 1, "up"))
        check(y[:, 1:].abs().max() < 1e-4 * y[:, 0].abs().max(), "a gradient has no curl")
        result["product"] = result | {"seconds": seconds, "peak": peak(device)}
    return result


def scale(device: torch.device) -> tuple[Row, list[Row]]:
    names = (
        "rips(1260, 2.1)",
        "rips(4000, 2.1)",
        "mathoverflow-answers",
        "ring 100000",
        "ring 1000000",
        "star 1000000",
    )
    runs = {name: apart(_case, (device, name))[0] for name in names}
    billion = runs["rips(4000, 2.1)"]
    report_target("a billion triangles to a sample in 3 GB", billion["peak"] <= 3e9)
    report_target("their product in 4 GB", billion["product"]["peak"] <= 4e9)
    report_target("mathoverflow-answers in 10 GB", runs["mathoverflow-answers"]["peak"] <= 10e9)
    for name in ("ring 1000000", "star 1000000"):
        edges = torch.from_numpy(_sparse_edges(name)).to(device)
        sides = (
            lambda i=implicit, edges=edges: torchsc.clique_complex(edges, implicit=i).shape
            for implicit in (True, False)
        )
        (ours, shape), (theirs, expected) = race(*sides, repeats=1)
        check(shape == expected, "both count the same triangles")
        faster(f"edges to the shape, {name}", ours, "listing", theirs, 1)
    for small, large in (names[:2], names[3:5]):
        for figure in ("seconds", "added"):
            growth = (runs[large][figure] / runs[large]["shape"][1]) / (runs[small][figure] / runs[small]["shape"][1])
            report_target(f"{figure} an edge grow at most 1.5x from {small} to {large}: {growth:.2f}", growth <= 1.5)
    shown = {
        "rips(4000, 2.1), points to a sample": billion,
        "the same, an exact product with 32 columns": billion["product"],
        "mathoverflow-answers, file to a sample of its closure": runs["mathoverflow-answers"],
        "a sparse graph of a million nodes, edges to a sample": runs["ring 1000000"],
    }
    rows = [
        [work, *(f"{n:,}" for n in run["shape"][1:]), duration(run["seconds"]), f"{run['peak'] / 1e9:.1f} GB"]
        for work, run in shown.items()
    ]
    return ["work", "edges", "triangles", "time", "peak memory"], rows


def _messages(device: torch.device, own: bool) -> Row:
    K = torchsc.load(data("ogbl-ddi"), lift="clique", implicit=True).to(device)
    x = torch.randn(K.shape[1], 8, device=device, requires_grad=True)
    network = torch.nn.Sequential(torch.nn.Linear(8, 32), torch.nn.ReLU(), torch.nn.Linear(32, 8)).to(device)
    message = (lambda edges: network(edges.sum(1))) if own else None
    warm_up = K.subcomplex(range(1000))  # Compiles the kernels, and imports what a checkpoint needs.
    ops.through_cofaces(x[warm_up.rows[1]], warm_up.complex, 1, message=message)
    forward, y = timed(lambda: ops.through_cofaces(x, K, 1, "mean", message=message))
    after_forward = peak(device)
    backward, _ = timed(y.square().sum().backward)
    # The edge in the most triangles, from the adjacency of its two nodes.
    edges, row = K.simplices(1), K.degrees(1).argmax()
    ends = [edges[(edges == node).any(1)].sum(1) - node for node in edges[row]]
    apexes = ends[0][torch.isin(*ends)]
    sides = (K.find(torch.stack([node.expand_as(apexes), apexes], 1), by="index")[0] for node in edges[row])
    sums = x[row] + sum(x[rows] for rows in sides)
    check(agree(y[row], (network(sums) if own else sums.relu()).mean(0)), "an edge gets the mean of its messages")
    if own:
        report_target("a user's message on ogbl-ddi, forward, in 2 GB", after_forward <= 2e9)
    memory = (f"{size / 1e9:.1f} GB" for size in (after_forward, peak(device)))
    return ["a user's" if own else "the default ReLU", duration(forward), duration(backward), *memory]


def messages(device: torch.device) -> tuple[Row, list[Row]]:
    header = ["message", "forward", "backward", "peak memory, forward", "with the backward pass"]
    return header, [apart(_messages, (device, own))[0] for own in (False, True)]


_FIRST_CALLS = """
import time, torch, torchsc
points = torchsc.datasets.two_clusters(600)
def seconds(work):
    times = []
    for _ in range(2):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    print(times[0] - times[1])
K = torchsc.rips_complex(points, 2.0, implicit=True)
seconds(lambda: torchsc.SparsifyLayer()(torchsc.rips_complex(points, 2.0, implicit=True)))
seconds(lambda: torchsc.ops.laplacian(torch.ones(K.shape[1], 32), K, 1, "up"))
seconds(lambda: torchsc.KIDResistance()(K.materialize()))
"""


def compilation(device: torch.device) -> tuple[Row, list[Row]]:
    """What a first call takes beyond a second. The kernels are for the CPU, whatever the device."""
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"NUMBA_CACHE_DIR": folder}
        runs = [
            subprocess.check_output([sys.executable, "-c", _FIRST_CALLS], env=environment).split() for _ in range(2)
        ]
    works = ("the first implicit sample", "then the first implicit product", "then listing and scoring")
    return ["first call", "after an install", "in a later process"], [
        [work, *(f"{max(float(t), 0):.1f} s" for t in times)] for work, *times in zip(works, *runs, strict=True)
    ]
