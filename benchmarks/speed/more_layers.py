"""`SINConv` against torch's indexing, and the other layers from TopoModelX against their originals."""

import importlib
from collections.abc import Callable, Iterator
from typing import Any

import torch
from torch import Tensor

import torchsc
from benchmarks.harness import Row, agree, apart, check, edges_of, faster, peak, race, report_target, rips
from torchsc import SimplicialComplex, nn


def _backward(forward: Callable[[], Any], inputs: list[Tensor]) -> Callable[[], list[Tensor]]:
    def work() -> list[Tensor]:
        ys = list(forward())
        return [*(y.detach() for y in ys), *torch.autograd.grad(ys, inputs, [y.detach() for y in ys])]

    return work


def _sin_layers(device: torch.device) -> list[Callable[[], list[Tensor]]]:
    torch.manual_seed(0)
    S = torchsc.SparsifyLayer()(torchsc.clique_complex(edges_of("tolokers").to(device), implicit=True))
    conv, x = nn.SINConv(32, 32).to(device), torch.randn(S.shape[1], 32, device=device, requires_grad=True)
    ends, sides, weights = S.faces(1).T.contiguous(), S.faces(2).T.contiguous(), S.weights(2)[:, None]
    node_degrees, edge_degrees = (S.degrees(dim).clamp_min(1)[:, None] for dim in (0, 1))

    def gather(values: Tensor, table: Tensor) -> Tensor:
        return sum(values.index_select(0, rows) for rows in table)

    def scatter(values: Tensor, table: Tensor, degrees: Tensor) -> Tensor:
        total = values.new_zeros(len(degrees), 32)
        for rows in table:
            total.index_add_(0, rows, values)
        return total / degrees

    def by_indexing() -> list[Tensor]:
        below = gather(conv.from_faces(scatter(x, ends, node_degrees)), ends) / 2
        above = scatter(gather(conv.message(x), sides).relu() * weights, sides, edge_degrees)
        return [conv.own(x) + below + conv.from_cofaces(above)]

    return [_backward(forward, [x, *conv.parameters()]) for forward in (lambda: [conv(x, S)], by_indexing)]


def _sin_memory(device: torch.device, side: int) -> int:
    work = _sin_layers(device)[side]
    before = peak(device, reset=True)
    work()
    return peak(device) - before


def sin(device: torch.device) -> Iterator[Row]:
    (ours, result), (theirs, expected) = race(*_sin_layers(device), repeats=3)
    check(all(map(agree, result, expected)), "both give the same outputs and gradients")
    used = [apart(_sin_memory, (device, side))[0] for side in (0, 1)]
    report_target(f"SINConv takes half the memory: {used[0] / used[1]:.2f}", 2 * used[0] <= used[1])
    work = f"`SINConv(32, 32)`, forward and backward, a sample of tolokers ({used[0] / 1e9:.1f} GB)"
    yield faster(work, ours, f"the same in torch indexing ({used[1] / 1e9:.1f} GB)", theirs, 3)


def _peers(K: SimplicialComplex, xs: list[Tensor]) -> Iterator[tuple[torch.nn.Module, list[Any], Callable[[], Any]]]:
    """Our layer, their convolutions in the order of our weights, and their forward pass on ready matrices."""

    def their(module: str, name: str, *arguments: Any) -> Any:
        return getattr(importlib.import_module(f"topomodelx.nn.simplicial.{module}_layer"), name)(*arguments).to(
            K.device
        )

    B, hodge = [K.boundary(d) for d in range(3)], [K.hodge_laplacian(d) for d in range(3)]
    scn2 = their("scn2", "SCN2Layer", 32, 32, 32)
    yield nn.SCN2Conv(32, normalize=False), list(scn2.children()), lambda: scn2(*xs, *hodge)
    sccn = their("sccn", "SCCNLayer", 32, 2)
    ranked = [{f"rank_{d}": value for d, value in enumerate(values)} for values in (xs, B, hodge)]
    convs = [*sccn.convs_same_rank.values(), *sccn.convs_low_to_high.values(), *sccn.convs_high_to_low.values()]
    yield nn.SCCNConv(32, normalize=False), convs, lambda: sccn(*ranked).values()
    scconv = their("scconv", "SCConvLayer", 32, 32, 32)
    matrices = B[1].t(), B[1], B[2].t(), B[2], K.adjacency(0), K.adjacency(1), K.coadjacency(1), K.coadjacency(2)
    convs = [getattr(scconv, f"conv_{a}_to_{b}") for a, b in ("00", "11", "22", "01", "12", "10", "21")]
    yield nn.SCConv(32, normalize=False), convs, lambda: scconv(*xs, *matrices)
    sca = their("sca_cmps", "SCACMPSLayer", [32] * 3, 3)
    downs, transposed = [K.down_laplacian(d) for d in (1, 2)], [B[1].t(), B[2].t()]
    yield nn.SCAConv(32, normalize=False), [*sca.lap_layers, *sca.inc_layers], lambda: sca(list(xs), downs, transposed)
    hsn = their("hsn", "HSNLayer", 32)
    convs = [hsn.conv_level1_0_to_0, hsn.conv_level2_0_to_0, hsn.conv_level1_0_to_1, hsn.conv_level2_1_to_0]
    yield nn.HSNConv(32, normalize=False), convs, lambda: [hsn(xs[0], B[1], matrices[4])]


def topomodelx(device: torch.device) -> Iterator[Row]:
    # Their Laplacian on the triangles of a larger complex does not fit in memory.
    K = rips(200, 1.75).to(device)
    # Small features keep the gates of `SCAConv` from saturating, where rounding would decide them.
    xs = [(1e-4 * torch.randn(count, 32, device=device)).requires_grad_() for count in K.shape]
    for layer, convs, peer in _peers(K, xs):
        layer, on_nodes = layer.to(device), isinstance(layer, nn.HSNConv)
        for conv, weight in zip(convs, layer.parameters(), strict=True):
            conv.weight = weight
        inputs = [*xs[: 1 if on_nodes else 3], *layer.parameters()]

        def forward(layer: Any = layer, on_nodes: bool = on_nodes) -> Any:
            return [layer(xs[0], K)] if on_nodes else layer(xs, K)

        (ours, result), (theirs, expected) = race(_backward(forward, inputs), _backward(peer, inputs), repeats=3)
        check(agree(*(torch.cat([part.flatten() for part in side]) for side in (result, expected))), "both agree")
        yield faster(
            f"`{type(layer).__name__}(32)`, forward and backward, rips(200, 1.75)", ours, "TopoModelX", theirs, 20
        )
