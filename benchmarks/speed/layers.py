"""The speed of the convolution, and of training with redraws."""

import copy
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import torch
from torch import Tensor

import torchsc
from benchmarks.harness import Row, agree, check, faster, in_turns, named, race, rips, rng, warm
from benchmarks.speed.workloads import epoch_of
from torchsc.nn import SCNN, SCNNConv


def with_gradients(forward: Callable[[], Tensor], x: Tensor, weight: Tensor) -> Callable[[], tuple[Tensor, ...]]:
    outer = torch.randn(x.shape, generator=rng()).to(x.device)

    def work() -> tuple[Tensor, ...]:
        y = forward()
        return y.detach(), *torch.autograd.grad(y, [x, weight], outer)

    return work


class ConstantProduct(torch.autograd.Function):
    """Torch's own backward pass transposes a CSR matrix each time. This one has the transpose ready."""

    @staticmethod
    def of(matrix: Tensor) -> Callable[[Tensor], Tensor]:
        both = [
            torch.sparse_csr_tensor(
                M.crow_indices().int(), M.col_indices().int(), M.values(), M.shape, check_invariants=True
            )
            for M in (matrix.to_sparse_csr(), matrix.T.to_sparse_csr())
        ]
        return lambda x: ConstantProduct.apply(x, *both)

    @staticmethod
    def forward(ctx: Any, x: Tensor, matrix: Tensor, transposed: Tensor) -> Tensor:
        ctx.transposed = transposed
        return matrix @ x

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, ...]:
        return ctx.transposed @ grad, None, None


def csr_convolution(K: torchsc.SimplicialComplex) -> Callable[[Tensor, Tensor], Tensor]:
    """Return `SCNNConv` on edges in plain torch CSR, as a function of the features and the layer's weight."""
    B = K.boundary(1)
    bound = 2 * K.up_laplacian(0).values().max()
    up = K.up_laplacian(1) / (3 * K.up_laplacian(1).values().max())
    to_nodes, to_edges, upper = (ConstantProduct.of(matrix) for matrix in (B / bound, B.T, up))

    def convolve(x: Tensor, weight: Tensor) -> Tensor:
        own, *weights = weight.unbind()
        on_nodes = to_nodes(x)
        y = to_edges(on_nodes @ weights[0] + to_nodes(to_edges(on_nodes)) @ weights[1])
        once = upper(x)
        return y.addmm(x, own).addmm_(once, weights[2]).addmm_(upper(once), weights[3])

    return convolve


def against_peers(device: torch.device) -> Iterator[Row]:
    from topomodelx.nn.simplicial.scnn_layer import SCNNLayer

    K, conv, peer = rips(400, 1.5).to(device), SCNNConv(32, 32).to(device), SCNNLayer(32, 32, 2, 2).to(device)
    x = torch.randn(K.shape[1], 32, device=device, requires_grad=True)
    # The others get their Laplacians assembled and normalised in advance.
    down = K.down_laplacian(1) / (2 * K.up_laplacian(0).values().max())
    up = K.up_laplacian(1) / (3 * K.up_laplacian(1).values().max())
    plain = partial(csr_convolution(K), x, conv.weight)
    peer.weight.data = conv.weight.detach().permute(1, 2, 0).contiguous()

    def topomodelx() -> Tensor:
        with device:  # It makes tensors on the default device.
            return peer(x, down, up)

    (ours, expected), *others = in_turns(
        partial(warm, with_gradients(lambda: conv(x, K), x, conv.weight), 11),
        partial(warm, with_gradients(topomodelx, x, peer.weight), 1),
        partial(warm, with_gradients(plain, x, conv.weight), 11),
        rounds=2,
    )
    for (theirs, result), name, target in zip(
        others, ("TopoModelX's `SCNNLayer`", "torch CSR, with its own backward pass"), (150, 20), strict=True
    ):
        check(
            agree(result[0], expected[0]) and agree(result[1], expected[1]),
            f"{name} gives the same output and gradient",
        )
        yield faster("`SCNNConv(32, 32)`, forward and backward, rips(400, 1.5)", ours, name, theirs, target)


def against_all_triangles(device: torch.device) -> Iterator[Row]:
    K, full = rips(400, 3.0).to(device), SCNN(32, 32, 32).to(device)
    sampled = copy.deepcopy(full)
    sampled.sparsifier = torchsc.SparsifyLayer(seed=0)
    epochs = epoch_of(sampled, K), epoch_of(full, K)
    (ours, _), (theirs, _) = race(*epochs, repeats=21)
    check(abs(epochs[0]() / epochs[1]() - 1) < 0.02, "both models reach the same loss")
    work = "a step of `SCNN(32, 32, 32)` with a redraw, rips(400, 3)"
    yield faster(work, ours, f"our own, on all {K.shape[2]:,} triangles", theirs, 2)


def against_dense_products(device: torch.device) -> Iterator[Row]:
    K = named("tolokers").to(device)
    step = epoch_of(SCNN(32, 32, 32, sparsifier=torchsc.SparsifyLayer(seed=0)).to(device), K)
    x, out, weight = *torch.randn(2, K.shape[1], 32, device=device), torch.randn(32, 32, device=device)

    def dense() -> None:
        # Three terms on the edges in each of three layers. The first layer's input needs no gradient.
        for _ in range(9 + 6):
            torch.mm(x, weight, out=out)
        for _ in range(9):
            torch.mm(x.T, out)

    (ours, loss), (theirs, _) = race(step, dense, repeats=3)
    check(step() < loss, "the loss falls")
    yield faster("a step of `SCNN(32, 32, 32)` with a redraw, tolokers", ours, "only its weight matrices", theirs, None)
