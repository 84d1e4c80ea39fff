"""TopoBench's default SCCNN: converted, as TopoModelX has it, and written by hand on torch's CSR product."""

import copy
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import torch
from torch import Tensor

import torchsc
from benchmarks.harness import Row, agree, check, faster, in_turns, rips, rng, warm
from benchmarks.speed.layers import ConstantProduct
from torchsc import SimplicialComplex
from torchsc.interop import from_topomodelx

CHANNELS = 32
Forward = Callable[[Sequence[Tensor]], Sequence[Tensor]]


def default_sccnn() -> Any:
    """The backbone of TopoBench's configs/model/simplicial/sccnn.yaml."""
    from topomodelx.nn.simplicial.sccnn import SCCNN

    widths = (CHANNELS,) * 3
    return SCCNN(widths, widths, conv_order=1, sc_order=3, update_func="sigmoid", n_layers=1)


def _matrices(K: SimplicialComplex) -> tuple[list[Tensor], list[Tensor]]:
    """The Laplacians and the incidences, as TopoBench's wrapper passes them."""
    down, up = partial(K.down_laplacian, oriented=False), partial(K.up_laplacian, oriented=False)
    return [up(0), down(1), up(1), down(2), up(2)], [K.boundary(dim, oriented=False) for dim in (1, 2)]


def original(model: Any, K: SimplicialComplex) -> Forward:
    laplacians, incidences = _matrices(K)

    def forward(xs: Sequence[Tensor]) -> Sequence[Tensor]:
        with K.device:  # It makes tensors on the default device.
            return model(xs, laplacians, incidences)

    return forward


def _sum_of_products(pairs: Sequence[tuple[Tensor, Tensor]], total: Tensor | None = None) -> Tensor:
    for x, weight in pairs:
        total = x @ weight if total is None else total.addmm_(x, weight)
    assert total is not None
    return total


def by_hand(model: Any, K: SimplicialComplex, *, regrouped: bool) -> Forward:
    """Without the dense identity, and with each transpose ready.

    The plain form multiplies by the original's matrices. The regrouped one has our algebra: it forms no
    down-Laplacian, and does that work on the dimension below.
    """
    laplacians, (B1, B2) = _matrices(K)
    up_0, down_1, up_1, down_2, up_2 = map(ConstantProduct.of, laplacians)
    to_nodes, to_edges, from_nodes, from_edges = map(ConstantProduct.of, (B1, B2, B1.T, B2.T))
    (layer,) = model.layers

    def forward(xs: Sequence[Tensor]) -> Sequence[Tensor]:
        x0, x1, x2 = model.in_linear_0(xs[0]), model.in_linear_1(xs[1]), model.in_linear_2(xs[2])
        w0, w1, w2 = (w.permute(2, 0, 1).contiguous().unbind() for w in layer.parameters())
        m0, m1, up_x0, up_x1 = to_nodes(x1), to_edges(x2), up_0(x0), up_1(x1)
        y0 = _sum_of_products(list(zip((x0, up_x0, m0, up_0(m0)), w0, strict=True)))
        if regrouped:
            y1 = from_nodes(_sum_of_products([(x0, w1[0]), (up_x0, w1[1]), (m0, w1[3])]))
            y2 = from_edges(_sum_of_products([(x1, w2[3]), (up_x1, w2[4]), (m1, w2[1])]))
        else:
            b1, b2 = from_nodes(x0), from_edges(x1)
            y1 = _sum_of_products([(b1, w1[0]), (down_1(b1), w1[1]), (down_1(x1), w1[3])])
            y2 = _sum_of_products([(b2, w2[3]), (down_2(b2), w2[4]), (down_2(x2), w2[1])])
        y1 = _sum_of_products([(x1, w1[2]), (up_x1, w1[4]), (m1, w1[5]), (up_1(m1), w1[6])], y1)
        y2 = _sum_of_products([(x2, w2[0]), *([(up_2(x2), w2[2])] if K.max_dim > 2 else [])], y2)
        return y0.sigmoid(), y1.sigmoid(), y2.sigmoid()

    return forward


def both_passes(forward: Forward, model: torch.nn.Module, K: SimplicialComplex) -> Callable[[], tuple[Tensor, Tensor]]:
    """The call returns the edges' output and gradient. Small features keep the sigmoids from saturating."""
    xs = [(1e-3 * torch.randn(count, CHANNELS, generator=rng())).to(K.device).requires_grad_() for count in K.shape[:3]]
    outer = [x.detach().sign() for x in xs]

    def work() -> tuple[Tensor, Tensor]:
        ys = forward(xs)
        return ys[1].detach(), torch.autograd.grad(ys, [*xs, *model.parameters()], outer)[1]

    return work


def against_peers(device: torch.device) -> Iterator[Row]:
    torch.manual_seed(0)
    model = default_sccnn().to(device)
    ours = from_topomodelx(model, oriented=False)
    for max_dim in (3, 2):
        K = rips(135, 1.5, max_dim).to(device)
        peers = {
            "TopoModelX": (original(model, K), 150, 2),
            "torch CSR, on the same matrices": (by_hand(model, K, regrouped=False), 2, 21),
            "torch CSR, with our algebra": (by_hand(model, K, regrouped=True), 2, 21),
        }
        (own, expected), *others = in_turns(
            partial(warm, both_passes(partial(ours, K=K), ours, K), 21),
            *(partial(warm, both_passes(forward, model, K), repeats) for forward, _, repeats in peers.values()),
            rounds=5,
        )
        work = f"forward and backward, {K.shape[2]:,} triangles and {K.num_simplices(3):,} tetrahedra"
        for (name, (_, target, _)), (seconds, result) in zip(peers.items(), others, strict=True):
            check(all(map(agree, result, expected)), f"{name} gives the same output and gradient")
            yield faster(work, own, name, seconds, target)


def _step(model: torch.nn.Module, loss: Callable[[torch.nn.Module], Tensor]) -> Callable[[], float]:
    model = copy.deepcopy(model)
    optimizer = torch.optim.Adam(model.parameters())

    def step() -> float:
        optimizer.zero_grad()
        value = loss(model)
        value.backward()
        optimizer.step()
        return value.item()

    return step


def against_all_triangles(device: torch.device) -> Iterator[Row]:
    """The converted model has one layer, so its loss is on every dimension. The other's is on the edges."""
    torch.manual_seed(0)
    K, sparsifier = rips(400, 3.0).to(device), torchsc.SparsifyLayer(seed=0)
    xs = [torch.randn(count, CHANNELS, device=device) for count in K.shape]

    def of_converted(redraws: bool, model: torch.nn.Module) -> Tensor:
        S = sparsifier(K) if redraws else K
        return sum(y.square().mean() for y in model([xs[0], xs[1], S.select(xs[2], 2)], S))

    def of_own(redraws: bool, model: torch.nn.Module) -> Tensor:
        model.sparsifier = sparsifier if redraws else None
        return torch.nn.functional.mse_loss(model(xs, K)[1], xs[1])

    models = {
        "a step with a redraw": (from_topomodelx(default_sccnn(), oriented=False), of_converted),
        "the same for `nn.SCCNN(32, 32, 32)`": (torchsc.nn.SCCNN(CHANNELS, CHANNELS, CHANNELS), of_own),
    }
    for work, (model, loss) in models.items():
        steps = [_step(model.to(device), partial(loss, redraws)) for redraws in (True, False)]
        first = [step() for step in steps]
        (ours, _), (theirs, _) = in_turns(*(partial(warm, step, 3) for step in steps), rounds=5)
        check(all(step() < loss for step, loss in zip(steps, first, strict=True)), "both losses fall")
        yield faster(f"{work}, rips(400, 3)", ours, f"our own, on all {K.shape[2]:,} triangles", theirs, 10)
