"""Work that is timed on this checkout and on the release. It uses only what both have.

A workload sets up, and returns a call that gives (seconds, a small result to check).
"""

import importlib.util
import pickle
import sys
import unittest.mock
from collections.abc import Callable
from typing import Any

import torch

import torchsc
from benchmarks.data import FOUND, data
from benchmarks.harness import cold, edges_of, graph, log_normal, named, rips, rng, timed, warm

Run = Callable[[], tuple[float, Any]]


def _some(values: torch.Tensor) -> torch.Tensor:
    return values.detach()[:: len(values) // 2000 + 1].cpu().clone()


def _log_normal(K: torchsc.SimplicialComplex) -> torch.Tensor:
    return log_normal(K.shape[2]).to(K.device)


def first_sample(device: torch.device, name: str) -> Run:
    edges = edges_of(name).to(device)

    def work() -> tuple[int, float]:
        S = torchsc.SparsifyLayer(seed=0)(torchsc.clique_complex(edges, implicit=True))
        return S.shape[2], S.weights(2).sum().item()

    return lambda: timed(work)


def scores(device: torch.device, name: str, weighted: bool = False, repeats: int = 1) -> Run:
    K = named(name).to(device)
    K = K.with_weights(2, _log_normal(K)) if weighted else K
    return lambda: cold(lambda K: _some(torchsc.KIDResistance().leverage(K, rng())), K, repeats)


def seeded_scores(device: torch.device, name: str, seeds: int) -> Run:
    """The mean time, since the work depends on the seed."""
    K = named(name).to(device)

    def run() -> tuple[float, Any]:
        runs = [
            cold(lambda K, seed=seed: _some(torchsc.KIDResistance().leverage(K, rng(seed))), K, 1)
            for seed in range(seeds)
        ]
        return sum(seconds for seconds, _ in runs) / seeds, runs[0][1]

    return run


def pairs(device: torch.device, name: str, count: int) -> Run:
    K = graph(name).to(device)
    nodes = torch.randint(K.shape[0], (2, count), generator=rng())
    return lambda: cold(lambda K: _some(torchsc.PairResistance(K)(nodes)), K, 1)


def scores_backward(device: torch.device, name: str) -> Run:
    K = named(name).to(device)
    weights, outer = K.weights(2).requires_grad_(), _log_normal(K)

    def run() -> tuple[float, Any]:
        loss = torchsc.KIDResistance().leverage(K, rng()) @ outer
        return timed(lambda: _some(torch.autograd.grad(loss, weights)[0]))

    return run


def spectral_error(device: torch.device, name: str) -> Run:
    K = named(name)
    # The scores are fixed and the draw independent, so that both sides measure the same sample.
    local = (1 / K.faces(2).flatten().bincount())[K.faces(2)].sum(1)
    S = torchsc.sparsify(K, ratio=0.63, method="independent", scores=local, generator=rng()).to(device)
    return lambda: cold(lambda K: torchsc.spectral_error(K, S), K.to(device), 1)


def epoch_of(model: torch.nn.Module, K: torchsc.SimplicialComplex) -> Callable[[], float]:
    x = torch.randn(K.num_simplices(1), 32, generator=rng()).to(K.device)
    optimizer = torch.optim.Adam(model.parameters())

    def epoch() -> float:
        optimizer.zero_grad()
        loss = torch.nn.functional.mse_loss(model(x, K), x)
        loss.backward()
        optimizer.step()
        return loss.item()

    return epoch


def step(device: torch.device, name: str) -> Run:
    torch.manual_seed(0)
    epoch = epoch_of(
        torchsc.nn.SCNN(32, 32, 32, sparsifier=torchsc.SparsifyLayer(seed=0)).to(device), named(name).to(device)
    )
    return lambda: timed(epoch)


def node_batch_step(device: torch.device, name: str, batch_size: int) -> Run:
    torch.manual_seed(0)
    K = torchsc.clique_complex(edges_of(name).to(device), implicit=True)
    model = torchsc.nn.NodePredictor(0, 32, 2).to(device)
    loader = torchsc.SubcomplexLoader(K, batch_size, seed=0, drop_last=True)

    def work() -> float:
        model.zero_grad()
        loss = model(None, next(iter(loader))).square().mean()
        loss.backward()
        return loss.item()

    return lambda: warm(work, 5)


def layer(device: torch.device, name: str) -> Run:
    torch.manual_seed(0)
    K, conv = named(name).to(device), torchsc.nn.SCNNConv(32, 32).to(device)
    x = torch.randn(K.shape[1], 32).to(device).requires_grad_()
    return lambda: warm(lambda: _some(torch.autograd.grad(conv(x, K), [x, conv.weight], x)[0]), 5)


def operators(device: torch.device, name: str) -> Run:
    triangles = named(name).simplices(2).tolist()

    def work() -> list[float]:
        K = torchsc.SimplicialComplex.from_simplices(triangles).to(device)
        matrices = K.boundary(1), K.boundary(2), K.up_laplacian(1), K.down_laplacian(1), K.hodge_laplacian(1)
        return [len(matrix.values()) for matrix in matrices]

    return lambda: timed(work)


def triangles(device: torch.device, points: int, threshold: float) -> Run:
    return lambda: warm(lambda: _some(rips(points, threshold).to(device).simplices(2)), 3)


def _small_complexes(count: int, device: torch.device) -> list[torchsc.SimplicialComplex]:
    return [rips(26 + seed % 9, 1.75, seed=seed).to(device) for seed in range(count)]


def batch_scores(device: torch.device) -> Run:
    batch = torchsc.Batch.from_list(_small_complexes(512, device))
    return lambda: cold(lambda K: _some(torchsc.KIDResistance().leverage(K, rng())), batch, 3)


def batch_step(device: torch.device) -> Run:
    parts = [K.with_scores(2, torchsc.ExactResistance().leverage(K)) for K in _small_complexes(32, device)]
    torch.manual_seed(0)
    model = torchsc.nn.ComplexPredictor(8, 32, 2, sparsifier=torchsc.SparsifyLayer(oversample=1.5, seed=0)).to(device)
    x = torch.randn(sum(K.shape[1] for K in parts), 8).to(device)

    def work() -> torch.Tensor:
        y = model(x, torchsc.Batch.from_list(parts))
        y.sum().backward()
        return y.detach().cpu()

    return lambda: warm(work, 15)


SOLVES: dict[str, Callable[[torch.Tensor, Any], torch.Tensor]] = {
    "`solve` with shift 1": lambda b, K: torchsc.solve(b, K, 1, shift=1.0),
    "`solve` without a shift": lambda b, K: torchsc.solve(b, K, 1),
    "`hodge_decomposition`": lambda b, K: torchsc.hodge_decomposition(b, K).curl,
}


def _new_implicit(name: str, device: torch.device) -> Callable[[], Any]:
    """Makes the complex, with nothing cached."""
    edges = torchsc.load(data(name), 1).simplices(1).T if name == "ogbl-ddi" else edges_of(name)
    return lambda: torchsc.clique_complex(edges.to(device), implicit=True)


def dense_solve(device: torch.device, work: str, name: str) -> Run:
    """From the list of edges to the result. The kernels are compiled beforehand, on a smaller complex."""

    def solved(K: Any) -> torch.Tensor:
        return _some(SOLVES[work](torch.randn(K.shape[1], generator=rng()).to(device), K))

    solved(_new_implicit("rips(400, 3)", device)())
    make = _new_implicit(name, device)
    return lambda: timed(lambda: solved(make()))


def predicted_solve(device: torch.device, work: str, name: str, stars: str) -> Run:
    """For the release: the number of its products, times the time of one.

    To count them in reasonable time, its product is replaced by this checkout's quicker one, from the file `stars`.
    """
    specification = importlib.util.spec_from_file_location("stars", stars)
    quick = sys.modules["stars"] = importlib.util.module_from_spec(specification)
    specification.loader.exec_module(quick)
    K = _new_implicit(name, device)()
    triangles = torchsc.topology.base.boundary_of(K, 2)
    indexed = torchsc.kernels.graphs.index_graph(K.faces(1).int(), K.shape[0], None)
    store = quick.build(indexed, triangles.counts, quick.plan(indexed, triangles.counts))
    b = torch.randn(K.shape[1], generator=rng())
    seconds, _ = warm(lambda: triangles.gram(b.double()[:, None]), 3)

    def run() -> tuple[float, Any]:
        products = 0

        def counted(graph: Any, counts: torch.Tensor, sign: float, x: torch.Tensor) -> torch.Tensor:
            nonlocal products
            products += 1
            return quick.gram(graph, store, sign, x)

        with unittest.mock.patch("torchsc.kernels.triangle_sums.gram", counted):
            result = _some(SOLVES[work](b, K))
        return products * seconds, result

    return run


def mesh_solve(device: torch.device, name: str, known_share: float) -> Run:
    """With a share of 0, a solve with a small shift."""
    K = graph(name).to(device)
    x = torch.randn(K.shape[0], generator=rng()).to(device)
    known = (torch.rand(K.shape[0], generator=rng(1)) < known_share).to(device)
    if known_share:
        return lambda: cold(lambda K: _some(torchsc.interpolate(x, known, K, 0)), K, 1)
    return lambda: cold(lambda K: _some(torchsc.solve(x, K, 0, shift=1e-3)), K, 1)


def serve() -> None:
    requests, answers, sys.stdout = sys.stdin.buffer, sys.stdout.buffer, sys.stderr
    run = None
    while requests.peek(1):
        command, *arguments = pickle.load(requests)
        answer = torchsc.__file__
        if command == "prepare":
            del run  # Its memory goes first.
            paths, workload, *arguments = arguments
            FOUND.update(paths)
            run = globals()[workload](*arguments)
            answer = FOUND
        elif command == "run":
            answer = run()
        pickle.dump(answer, answers)
        answers.flush()


if __name__ == "__main__":
    serve()
