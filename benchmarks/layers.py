"""The speed of the convolution, and of training with redraws."""

import copy
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import torch
from torch import Tensor

import torchsc
from benchmarks.harness import Row, check, cold, duration, in_turns, race, rips, rng, warm
from benchmarks.scoring import faster
from torchsc.nn import SCNN, SCNNConv


def with_gradients(forward: Callable[[], Tensor], x: Tensor, weight: Tensor) -> Callable[[], tuple[Tensor, ...]]:
    outer = torch.randn(x.shape, generator=rng()).to(x.device)

    def work() -> tuple[Tensor, ...]:
        y = forward()
        return y.detach(), *torch.autograd.grad(y, [x, weight], outer)

    return work


def agree(first: Tensor, second: Tensor) -> bool:
    return bool((first - second).norm() <= 1e-3 * second.norm())


def against_peers(device: torch.device) -> Iterator[Row]:
    from topomodelx.nn.simplicial.scnn_layer import SCNNLayer

    K, conv, peer = rips(400, 1.5).to(device), SCNNConv(32, 32).to(device), SCNNLayer(32, 32, 2, 2).to(device)
    x = torch.randn(K.shape[1], 32, device=device, requires_grad=True)
    # The others get their Laplacians assembled and normalised in advance.
    down = K.down_laplacian(1) / (2 * K.up_laplacian(0).values().max())
    up = K.up_laplacian(1) / (3 * K.up_laplacian(1).values().max())
    compressed = [
        torch.sparse_csr_tensor(
            L.crow_indices().int(), L.col_indices().int(), L.values(), L.shape, check_invariants=True
        )
        for L in (down.to_sparse_csr(), up.to_sparse_csr())
    ]
    peer.weight.data = conv.weight.detach().permute(1, 2, 0).contiguous()

    def plain() -> Tensor:
        lower, upper = (L @ x for L in compressed)
        return torch.cat([x, lower, compressed[0] @ lower, upper, compressed[1] @ upper], 1) @ conv.weight.flatten(0, 1)

    def topomodelx() -> Tensor:
        with device:  # It makes tensors on the default device.
            return peer(x, down, up)

    (ours, expected), *others = in_turns(
        partial(warm, with_gradients(lambda: conv(x, K), x, conv.weight), 11),
        partial(warm, with_gradients(topomodelx, x, peer.weight), 1),
        partial(warm, with_gradients(plain, x, conv.weight), 1),
        rounds=9,
    )
    for (theirs, result), name, target in zip(
        others, ("TopoModelX's `SCNNLayer`", "torch CSR with autograd"), (100, 20), strict=True
    ):
        check(
            agree(result[0], expected[0]) and agree(result[1], expected[1]),
            f"{name} gives the same output and gradient",
        )
        yield faster("`SCNNConv(32, 32)`, forward and backward, rips(400, 1.5)", ours, name, theirs, target)


def epoch_of(model: SCNN, K: torchsc.SimplicialComplex) -> Callable[[], float]:
    x, optimizer = torch.randn(K.shape[1], 32, generator=rng()).to(K.device), torch.optim.Adam(model.parameters())

    def epoch() -> float:
        optimizer.zero_grad()
        loss = torch.nn.functional.mse_loss(model(x, K), x)
        loss.backward()
        optimizer.step()
        return loss.item()

    return epoch


def against_all_triangles(device: torch.device) -> Iterator[Row]:
    K, full = rips(400, 3.0).to(device), SCNN(32, 32, 32).to(device)
    sampled = copy.deepcopy(full)
    sampled.sparsifier = torchsc.SparsifyLayer(seed=0)
    epochs = epoch_of(sampled, K), epoch_of(full, K)
    (ours, _), (theirs, _) = race(*epochs, repeats=31)
    check(abs(epochs[0]() / epochs[1]() - 1) < 0.02, "both models reach the same loss")
    work = "an epoch (one step) of a 3-layer, 32-channel SCNN with a redraw, rips(400, 3)"
    yield faster(work, ours, f"our own, on all {K.shape[2]:,} triangles", theirs, 2)


def threads(device: torch.device) -> tuple[Row, list[Row]]:
    K, dense, conv = rips(400, 1.5).to(device), rips(400, 3.0).to(device), SCNNConv(32, 32).to(device)
    x, available = torch.randn(K.shape[1], 32, device=device, requires_grad=True), torch.get_num_threads()
    layer = with_gradients(lambda: conv(x, K), x, conv.weight)
    epoch = epoch_of(SCNN(32, 32, 32, sparsifier=torchsc.SparsifyLayer()).to(device), dense)
    works = {
        "`KIDResistance`, cold, rips(400, 1.5)": lambda: cold(torchsc.KIDResistance(), K, 3),
        "`SCNNConv`, forward and backward": lambda: warm(layer, 5),
        "an epoch with a redraw": lambda: warm(epoch, 3),
        "`rips_complex`, rips(400, 3)": lambda: warm(lambda: rips(400, 3.0), 3),
    }

    def on_threads(count: int, measure: Callable[[], tuple[float, Any]]) -> tuple[float, Any]:
        torch.set_num_threads(count)
        return measure()

    rows: list[Row] = []
    for name, measure in works.items():
        times = [seconds for seconds, _ in in_turns(*(partial(on_threads, n, measure) for n in (1, 2)), rounds=7)]
        rows.append([name, *map(duration, times), f"{times[0] / times[1]:.2f}x"])
    torch.set_num_threads(available)
    return ["work", "1 thread", "2 threads", "gain"], rows
