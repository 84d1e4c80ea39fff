"""Resistance on graphs: estimated, exact, and between any two nodes."""

import math
import resource
from collections.abc import Iterator
from functools import partial

import numpy as np
import scipy.sparse
import scipy.sparse.linalg
import torch
from torch import Tensor

import torchsc
from benchmarks.harness import (
    Row,
    apart,
    check,
    cold,
    duration,
    faster,
    graph,
    in_turns,
    now,
    peak,
    report_target,
    rms,
    rng,
    timed,
)
from benchmarks.speed import release
from torchsc import ExactResistance, KIDResistance, PairResistance, SimplicialComplex

PAIRS = 200_000
PROJECTIONS, BLOCK, STEPS = 128, 16, 24
"""The peer is run on this many projections, this many at a time, and for enough steps to converge."""
CAP = 6 * 2**30
"""On the address space of the process that is refused."""


def incidence(K: SimplicialComplex) -> scipy.sparse.csr_array:
    """W^(1/2) B^T, by SciPy."""
    root = K.weights(1).cpu().double().sqrt().numpy()
    entries = np.stack([root, -root], 1).ravel(), K.simplices(1).cpu().numpy().ravel(), 2 * np.arange(len(root) + 1)
    return scipy.sparse.csr_array(entries, (len(root), K.shape[0]))


def grounded(K: SimplicialComplex) -> scipy.sparse.csc_array:
    """The Laplacian of a connected graph, with its first node tied to ground."""
    A = incidence(K)
    return scipy.sparse.csc_array(A.T @ A + scipy.sparse.csr_array(([1.0], ([0], [0])), (K.shape[0],) * 2))


def splu(M: scipy.sparse.csc_array) -> scipy.sparse.linalg.SuperLU:
    return scipy.sparse.linalg.splu(M, "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})


def check_pairs(K: SimplicialComplex, pairs: Tensor, values: Tensor) -> None:
    some = torch.randperm(len(values), generator=rng())[:32]
    rhs = np.zeros((K.shape[0], len(some)))
    for nodes, sign in zip(pairs.cpu()[:, some], (1, -1), strict=True):
        rhs[nodes, range(len(some))] += sign
    solved = torch.from_numpy((rhs * splu(grounded(K)).solve(rhs)).sum(0))
    check(torch.allclose(values.cpu()[some].double(), solved, 1e-5, 0), "the resistance equals that of SciPy's solve")


def by_projections(K: SimplicialComplex, exact: Tensor, error: float) -> tuple[float, int]:
    """The least time in which random projections reach an error, and their number.

    They are solved by conjugate gradients, preconditioned by approx-chol. Noise falls as the root of their number, so
    the time is scaled from a short run. Every number of steps is tried, and the best is taken.
    """
    import approx_chol

    A = incidence(K)
    L = scipy.sparse.csr_array(A.T @ A)
    setup, factor = timed(lambda: approx_chol.factorize(L))
    seconds, squares, random = np.zeros(STEPS), np.zeros((STEPS, A.shape[0])), np.random.default_rng(0)
    for _ in range(PROJECTIONS // BLOCK):
        start = now()
        residual = np.ascontiguousarray((A.T @ (2.0 * random.integers(2, size=(A.shape[0], BLOCK), dtype=bool) - 1)).T)
        solution, direction, solved, energy = np.zeros_like(residual), 0, np.empty_like(residual), np.ones((BLOCK, 1))
        spent = now() - start
        for step in range(STEPS):
            start = now()
            for row, out in zip(residual, solved, strict=True):
                factor.solve_into(row, out)
            previous, energy = energy, np.einsum("ij,ij->i", residual, solved)[:, None]
            direction = solved + energy / previous * direction
            product = np.stack([L @ row for row in direction])
            length = energy / np.einsum("ij,ij->i", direction, product)[:, None]
            solution += length * direction
            residual -= length * product
            spent += now() - start
            last, summed = timed(lambda x=solution: np.einsum("ij,ij->i", *[A @ x.T] * 2))
            seconds[step] += spent + last
            squares[step] += summed
    estimates = torch.from_numpy(squares / PROJECTIONS)
    noise = rms(estimates[-1], exact)
    check(noise <= 1.1 * (2 / PROJECTIONS) ** 0.5, "the projections have the error that theory gives them")
    options = []
    for estimate, time in zip(estimates, seconds, strict=True):
        # Only the mean of the solver's error counts against it: the rest is taken to average out for free.
        if (bias := abs(float((estimate / estimates[-1]).mean()) - 1)) < error:
            count = math.ceil(PROJECTIONS * noise**2 / (error**2 - bias**2))
            options.append((setup + time * count / PROJECTIONS, count))
    return min(options)


def against_projections(device: torch.device) -> Iterator[Row]:
    """On one thread, since that is what the peer uses."""
    threads = torch.get_num_threads()
    for name in ("Pubmed", "Power", "tolokers", "grid 300 by 300"):
        K = graph(name)
        exact = ExactResistance(1)(K)
        check_pairs(K, K.simplices(1).T, exact)
        torch.set_num_threads(1)
        runs = [cold(partial(KIDResistance(1), generator=rng(seed)), K.to(device), 1) for seed in range(6)][1:]
        ours, errors = float(np.median([seconds for seconds, _ in runs])), [rms(scores, exact) for _, scores in runs]
        lowest = min(float((scores.cpu() / exact).min()) for _, scores in runs)
        check(max(errors) <= 0.05 and lowest >= 0.5, "the scores are within 5%, and none is under half")
        theirs, count = by_projections(K, exact, error := float(np.median(errors)))
        torch.set_num_threads(threads)
        work = f"`KIDResistance(dim=1)`, {name}, error {error:.1%}"
        yield faster(work, ours, f"{count:,} projections, extrapolated", theirs, 10)


def against_the_estimate(device: torch.device) -> Iterator[Row]:
    for name, target in (("Power", 10), ("grid 300 by 300", 10), ("Pubmed", None), ("tolokers", None)):
        K = graph(name, weighted=True)
        (ours, exact), (theirs, scores) = in_turns(
            partial(cold, ExactResistance(1), K.to(device), 1),
            partial(cold, lambda K: KIDResistance(1)(K, rng()), K.to(device), 1),
            rounds=3,
        )
        exact = exact.cpu()
        check_pairs(K, K.simplices(1).T, exact)
        work = f"`ExactResistance(dim=1)`, {name}, log-normal weights"
        check(rms(scores, exact) <= 0.05 and (scores.cpu() / exact).min() >= 0.5, "the estimate keeps its promise")
        yield faster(work, ours, "`KIDResistance(dim=1)`", theirs, target)


def _dense_pairs(M: scipy.sparse.csc_array, u: Tensor, v: Tensor) -> Tensor:
    """In place, and by Cholesky: the quickest dense inverse that keeps float64."""
    G = torch.from_numpy(M.toarray(order="F"))
    torch.cholesky_inverse(torch.linalg.cholesky(G, out=G), out=G)
    return G[u, u] + G[v, v] - 2 * G[u, v]


def against_scipy(device: torch.device) -> Iterator[Row]:
    K = graph("Pubmed")
    edges, pairs, M = K.simplices(1).T.to(device), torch.randint(K.shape[0], (2, PAIRS), generator=rng()), grounded(K)

    def work() -> Tensor:
        return PairResistance(torchsc.clique_complex(edges, max_dim=1))(pairs)

    work()
    (ours, values), (theirs, _) = in_turns(partial(timed, work), partial(timed, partial(splu, M)), rounds=5)
    label = f"`PairResistance`, Pubmed, from the edges to {PAIRS:,} pairs"
    yield faster(label, ours, "SciPy's `splu` alone", theirs, 1 / 2.5)
    with release.pair(device) as pair:
        (own, _), (released, _) = pair.race("pairs", "Pubmed", PAIRS, rounds=7)
    faster(label, own, "the release", released, 1 / 1.05)
    theirs, dense = timed(partial(_dense_pairs, M, *pairs))
    check(torch.allclose(values.cpu().double(), dense, 1e-5, 0), "the pairs equal those of the dense inverse")
    yield faster(label, ours, "a dense inverse by Cholesky", theirs, 50)


def _exact_edges(name: str) -> tuple[float, float, float, int, int]:
    """The times of `splu` and of both passes, and the peak after each pass."""
    for warm_up in ("grid 40 by 40", name):
        K = graph(warm_up, weighted=True)
        weights, outer, M = K.weights(1).clone().requires_grad_(), torch.rand(K.shape[1], generator=rng()), grounded(K)
        rounds = []
        for _ in range(1 + 2 * (K.shape[0] < 500_000) + 8 * (K.shape[0] < 50_000)):
            theirs = timed(lambda M=M: splu(M).shape)[0]
            forward, values = timed(partial(ExactResistance(1), K.with_weights(1, weights)))
            held = peak(K.device)
            backward, (gradient,) = timed(partial(torch.autograd.grad, values, weights, outer))
            rounds.append((theirs, forward, backward, held, peak(K.device)))
            values = values.detach().double()
    check(abs(values @ K.weights(1).double() / (K.shape[0] - 1) - 1) < 1e-6, "the leverage sums to the rank")
    check(abs((gradient * K.weights(1)).double().sum() / (values @ outer.double()) + 1) < 1e-5, "r scales as 1 / w")
    return *np.median(rounds, 0)[:3], *rounds[0][3:]


def exact_edges(device: torch.device) -> tuple[Row, list[Row]]:
    """On the CPU, each in a process of its own."""
    rows = []
    for name in (*(f"grid {side} by {side}" for side in (100, 316, 500, 1000)), "mesh of 100000", "Pubmed"):
        ((theirs, forward, backward, *peaks),) = apart(_exact_edges, (name,))
        report_target(f"a backward pass of 4 forward ones: {name}: {backward / forward:.1f}", backward <= 4 * forward)
        if "1000 by" in name:
            report_target(f"3 times splu: {forward / theirs:.1f}", forward <= 3 * theirs)
            report_target(f"a million nodes in 3 GB: {peaks[0] / 1e9:.2f}", peaks[0] <= 3e9)
        times = map(duration, (theirs, forward, backward))
        rows.append([name, *times, *(f"{held / 1e9:.1f} GB" for held in peaks)])
    return ["graph", "`splu` alone", "forward", "backward", "peak, forward", "peak, backward"], rows


def _size(name: str, weighted: bool, count: int) -> tuple[Row, int]:
    PairResistance(graph("grid 40 by 40"))([[0], [1]])  # Loads the kernels.
    K = graph(name, weighted=weighted)
    pairs = torch.randint(K.shape[0], (2, count), generator=rng())
    factoring, R = timed(lambda: PairResistance(K))
    scoring, values = timed(partial(R, pairs))
    most = peak(K.device)
    del R
    check_pairs(K, pairs, values)
    counts = (f"{count:,}" for count in K.shape)
    return [
        name + ", weighted" * weighted,
        *counts,
        duration(factoring),
        f"{count:,}",
        duration(scoring),
        f"{most / 1e9:.1f} GB",
    ], most


def _refusal() -> Row:
    resource.setrlimit(resource.RLIMIT_AS, (CAP, CAP))
    K = torchsc.clique_complex(torch.randint(200_000, (2, 1_000_000), generator=rng()), 200_000, 1)
    start = now()
    try:
        PairResistance(K)
    except ValueError as error:
        print(error)
        counts = (f"{count:,}" for count in K.shape)
        return ["random", *counts, f"refused in {duration(now() - start)}", "", "", f"{peak(K.device) / 1e9:.1f} GB"]
    raise SystemExit("A random graph of 200,000 nodes was not refused.")


def sizes(device: torch.device) -> tuple[Row, list[Row]]:
    """On the CPU, each in a process of its own."""
    rows = []
    for name, count in (("Power", PAIRS), ("tolokers", PAIRS), ("grid 500 by 500", PAIRS), ("grid 1000 by 1000", 3000)):
        ((row, most),) = apart(_size, (name, name.startswith("grid"), count))
        rows.append(row)
        if name.startswith("grid"):
            report_target(f"4 GB for exact pairs: {row[0]}: {row[-1]}", most <= 4e9)
    return ["graph", "nodes", "edges", "factor", "pairs", "time for the pairs", "peak of the process"], [
        *rows,
        *apart(_refusal, ()),
    ]
