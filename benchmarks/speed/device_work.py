"""The work that is counted and timed on a device. Each function sets up, and returns the call."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

import torchsc
from benchmarks.harness import rips, rng
from benchmarks.speed.layers import csr_convolution
from torchsc import SimplicialComplex, nn

CHANNELS = 32
Work = Callable[[], Tensor]


def features(rows: int, device: torch.device) -> Tensor:
    return torch.randn(rows, CHANNELS, generator=rng()).to(device)


def small_complexes(count: int) -> torchsc.Batch:
    """A batch of complexes of about 30 nodes and 240 triangles."""
    return torchsc.Batch.from_list([rips(26 + seed % 9, 1.75, seed=seed) for seed in range(count)])


def _model(name: str, device: torch.device, *, redraws: bool = False) -> Any:
    torch.manual_seed(0)
    sparsifier = torchsc.SparsifyLayer(seed=0) if redraws else None
    return getattr(nn, name)(CHANNELS, CHANNELS, CHANNELS, sparsifier=sparsifier).to(device)


def training(model: torch.nn.Module, forward: Callable[[], Any]) -> Work:
    """A forward and a backward pass, which returns the loss."""

    def work() -> Tensor:
        model.zero_grad()
        result = forward()
        loss = sum(part.square().mean() for part in ([result] if isinstance(result, Tensor) else result))
        loss.backward()
        return loss.detach()

    return work


def step(name: str, K: SimplicialComplex, *, redraws: bool = False) -> Work:
    """A training step of a model of `torchsc.nn`."""
    model = _model(name, K.device, redraws=redraws)
    if name == "SCCNN":
        x: Any = [features(rows, K.device) for rows in K.shape]
    else:
        x = features(K.shape[1 if name == "SCNN" else 0], K.device)
    return training(model, lambda: model(x, K))


def csr_step(K: SimplicialComplex) -> Work:
    """`step("SCNN", K)` in plain torch, on CSR matrices that are made in advance."""
    model = _model("SCNN", K.device)
    convolve = csr_convolution(K)
    given = features(K.shape[1], K.device)

    def forward() -> Tensor:
        x = given
        for number, conv in enumerate(model.convs):
            x = convolve(model.activation(x) if number else x, conv.weight)
        return x

    return training(model, forward)


def redraw(K: SimplicialComplex) -> Work:
    """A draw of a `SparsifyLayer`, which returns the sample's total weight."""
    layer = torchsc.SparsifyLayer(seed=0)
    return lambda: layer(K).weights(2).sum()


def scores(K: SimplicialComplex, *, is_first: bool = False) -> Work:
    """`KIDResistance`. A first call gets a new copy, which has nothing cached."""
    return lambda: torchsc.KIDResistance()(K.to(copy=True) if is_first else K, rng())
