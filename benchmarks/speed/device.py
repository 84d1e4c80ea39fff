"""The launches and waits of warm calls: on the tests' imitated device or, with their times, on a real one."""

import sys
from collections.abc import Callable, Iterator
from typing import Any

import torch
from torch_geometric.nn import GCN

import torchsc
from benchmarks.harness import Row, Table, duration, report_target, rips, rng, warm
from benchmarks.launches import count
from benchmarks.publishing import ROOT

CHANNELS, CLASSES = 32, 4


def step_of(model: torch.nn.Module, x: torch.Tensor, structure: Any) -> Callable[[], None]:
    y = torch.randint(CLASSES, (len(x),)).to(x.device)

    def step() -> None:
        model.zero_grad()
        torch.nn.functional.cross_entropy(model(x, structure), y).backward()

    return step


def rows(device: torch.device, *, timed: bool) -> Iterator[Row]:
    counted = []

    def row(name: str, work: Callable[[], Any]) -> Row:
        counted.append([counter.total() for counter in count(work)])
        return [name, *(f"{number:,}" for number in counted[-1]), *([duration(warm(work, 5)[0])] if timed else [])]

    sparsifier = torchsc.SparsifyLayer(seed=0)
    model = torchsc.nn.NodePredictor(CHANNELS, CHANNELS, CLASSES, sparsifier=sparsifier).to(device)
    for points in (564, 900):
        K = torchsc.rips_complex(torchsc.datasets.two_clusters(points), 2.0, implicit=True).to(device)
        x = torch.randn(points, CHANNELS).to(device)
        size = f"{K.shape[2] / 1e6:.1f} million implicit triangles"
        yield row(f"a `NodePredictor` step with a redraw, {size}", step_of(model, x, K))
    yield row("its eval mode, on the second", torch.no_grad()(lambda: model.eval()(x, K)))
    small, large, evaluation = counted
    report_target(f"a step in 300 launches and 4 waits: {small}", small[0] <= 300 and small[1] <= 4)
    report_target(f"no more on the larger complex: {large}", large[0] <= small[0] and large[1] <= small[1])
    report_target(f"eval mode in 1,000 and 10: {evaluation}", evaluation[0] <= 1000 and evaluation[1] <= 10)

    edges = K.simplices(1).T
    gcn = GCN(CHANNELS, CHANNELS, 2, CLASSES, cached=True).to(device)
    yield row("a step of PyG's `GCN(cached=True)` on its graph", step_of(gcn, x, torch.cat([edges, edges.flip(0)], 1)))

    batch = torchsc.Batch.from_list([rips(26 + seed % 9, 1.75, seed=seed) for seed in range(64)]).to(device)
    yield row("`KIDResistance`, a batch of 64 complexes", lambda: torchsc.KIDResistance()(batch, rng()))


def table(device: torch.device) -> Table:
    header = ["warm call", "launches", "waits"]
    if device.type != "cpu":
        return [*header, "time"], list(rows(device, timed=True))
    sys.path.append(str(ROOT / "tests" / "devices"))
    from strict import DEVICE, Constructors

    with Constructors():
        return header, list(rows(DEVICE, timed=False))
