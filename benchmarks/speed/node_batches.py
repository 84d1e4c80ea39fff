"""The time and memory of training on a `SubcomplexLoader`."""

import itertools
from collections.abc import Callable

import torch
from torch import Tensor

import torchsc
from benchmarks.harness import Row, apart, check, duration, peak, race, report_target, timed, warm
from examples import large_graph
from torchsc import SimplicialComplex, SubcomplexLoader

BATCH = 400


def _task(points: int, device: torch.device, *, implicit: bool = True) -> tuple[SimplicialComplex, Tensor]:
    """Two clusters, whose features are noise with a hint of the cluster."""
    K = torchsc.rips_complex(torchsc.datasets.two_clusters(points), 2.1, implicit=implicit)
    classes = (torch.arange(points) >= points // 2).long()
    return K.to(device), classes.to(device)


def _trainer(K: SimplicialComplex, y: Tensor, batch: int) -> tuple[Callable[[], int], Callable[[], float]]:
    """A step, which makes its node batch and returns the number of its triangles; and the exact accuracy."""
    torch.manual_seed(0)
    x = torch.randn(len(y), 8, device=K.device) + y[:, None] / 2
    model = torchsc.nn.NodePredictor(8, 32, 3).to(K.device)
    optimizer = torch.optim.Adam(model.parameters(), 0.01)
    batches = itertools.chain.from_iterable(itertools.repeat(SubcomplexLoader(K, batch, seed=0)))

    def step() -> int:
        S = next(batches)
        optimizer.zero_grad()
        torch.nn.functional.cross_entropy(model(S.select(x, 0), S), S.select(y, 0)).backward()
        optimizer.step()
        return S.shape[2]

    return step, torch.no_grad()(lambda: (model.eval()(x, K).argmax(1) == y).float().mean().item())


def _row(work: str, seconds: float, device: torch.device) -> Row:
    return [work, duration(seconds), f"{peak(device) / 1e9:.1f} GB"]


def _billion(device: torch.device) -> list[Row]:
    K, y = _task(4000, device)
    step, accuracy = _trainer(K, y, BATCH)

    def epoch() -> int:
        return sum(step() for _ in range(4000 // BATCH))

    epoch()  # Counts the triangles, and loads the kernels.
    seconds, seen = timed(epoch)
    work = f"an epoch on node batches of {BATCH}, which sees {seen / K.shape[2]:.1%} of the triangles"
    rows = [_row(work, seconds, device)]
    report_target(f"an epoch on a billion triangles in 1.5 GB: {peak(device) / 1e9:.2f}", peak(device) <= 1.5e9)
    seconds, right = timed(accuracy)
    check(right > 0.9, "a model that was trained on batches is right on the whole complex")
    return [*rows, _row("a test on all triangles", seconds, device)]


def _redraws(device: torch.device) -> Row:
    K, y = _task(4000, device)
    x = torch.randn(len(y), 8, device=device)
    model = torchsc.nn.NodePredictor(8, 32, 3, sparsifier=torchsc.SparsifyLayer(seed=0)).to(device)
    seconds, _ = warm(lambda: torch.nn.functional.cross_entropy(model(x, K), y).backward(), 1)
    return _row("one step on all edges, with a redraw", seconds, device)


def _growth(device: torch.device) -> None:
    for implicit, points, batch in ((True, 400, 200), (True, 800, 400), (False, 120, 60)):
        steps = (_trainer(*_task(size, device, implicit=implicit), batch)[0] for size in (points, 10 * points))
        (small, _), (large, _) = race(*steps, repeats=15)
        claim = f"a step on {batch} of {10 * points:,} nodes in twice the time of {points}, implicit={implicit}"
        report_target(f"{claim}: {large / small:.2f}x ({duration(large)}, {duration(small)})", large <= 2 * small)


def _example(device: torch.device) -> Row:
    seconds, accuracy = timed(lambda: large_graph.train(233_000, 57_000_000, 12_000, 60, 0, device))
    check(accuracy > 0.8, "the model has learned")
    report_target("a graph of Reddit's size in 12 GB", peak(device) <= 12e9)
    work = f"`examples/large_graph.py`: making 57 million edges, and 60 steps to an accuracy of {accuracy:.0%}"
    return _row(work, seconds, device)


def table(device: torch.device) -> tuple[Row, list[Row]]:
    apart(_growth, (device,))
    (batches, evaluation), redraws, example = (apart(work, (device,))[0] for work in (_billion, _redraws, _example))
    return ["work", "time", "peak memory"], [batches, redraws, evaluation, example]
