"""How far the mean of an operator or a layer over many samples is from its result on the whole complex."""

from collections.abc import Callable
from functools import partial

import torch
from torch import Tensor

import torchsc
from benchmarks.harness import Row, Table, rips, rng
from torchsc import SimplicialComplex, ops

DRAWS = 200
"""For each of two means. With their product in place of a square, the noise of so few draws adds no bias of its own."""
BUDGETS = (4, 16)
CHANNELS = 32
Work = Callable[[SimplicialComplex], Tensor]


def _relative_bias(work: Work, K: SimplicialComplex, oversample: float) -> float:
    layer = torchsc.SparsifyLayer(oversample=oversample, seed=0)
    exact = work(K).double()
    first, second = (sum(work(layer(K)).double() for _ in range(DRAWS)) / DRAWS - exact for _ in range(2))
    return float((first * second).sum().clamp_min(0).sqrt() / exact.norm())


@torch.no_grad()
def table(device: torch.device) -> Table:
    torch.manual_seed(0)
    K = rips(200, 3.0).to(device)
    K = K.with_scores(2, torchsc.KIDResistance().leverage(K, rng()))
    xs = [torch.randn(count, CHANNELS).to(device) for count in K.shape]
    up = partial(ops.laplacian, dim=1, kind="up")

    def from_triangles(S: SimplicialComplex) -> Tensor:
        return ops.to_faces(S.select(xs[2], 2), S, 2)

    def of_scnn(normalize: bool) -> Work:
        return partial(torchsc.nn.SCNNConv(CHANNELS, CHANNELS, normalize=normalize).to(device), xs[1])

    def of_sccnn(normalize: bool) -> Work:
        conv = torchsc.nn.SCCNNConv(CHANNELS, CHANNELS, normalize=normalize).to(device)
        return lambda S: conv([xs[0], xs[1], S.select(xs[2], 2)], S)[1]

    works = {
        "the up-Laplacian": lambda S: up(xs[1], S),
        "the triangles' message to the edges": from_triangles,
        "the up-Laplacian, twice": lambda S: up(up(xs[1], S), S),
        "the up-Laplacian of that message": lambda S: up(from_triangles(S), S),
        "`SCNNConv`": of_scnn(True),
        "`SCNNConv`, `normalize=False`": of_scnn(False),
        "`SCCNNConv`, on the edges": of_sccnn(True),
        "`SCCNNConv`, on the edges, `normalize=False`": of_sccnn(False),
    }
    rows: list[Row] = [
        [name, *(f"{_relative_bias(work, K, budget):.0%}" for budget in BUDGETS)] for name, work in works.items()
    ]
    return ["the mean over samples of", *(f"off by, at `oversample={budget}`" for budget in BUDGETS)], rows
