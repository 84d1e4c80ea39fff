"""With copied parameters, the layers are TopoModelX's."""

import pytest
import reference as ref
import torch
from reference import assert_close

import torchsc
from torchsc import nn

SCNNLayer = pytest.importorskip("topomodelx.nn.simplicial.scnn_layer").SCNNLayer
SCCNNLayer = pytest.importorskip("topomodelx.nn.simplicial.sccnn_layer").SCCNNLayer
SCoNeLayer = pytest.importorskip("topomodelx.nn.simplicial.scone_layer").SCoNeLayer


def assert_same_function(ours, theirs, inputs):
    assert_close(ours, theirs, 1e-4)
    outer = torch.randn_like(ours)
    for a, b in zip(*(torch.autograd.grad(y, inputs, outer, retain_graph=True) for y in (ours, theirs)), strict=True):
        assert_close(a, b, 1e-4)


def tie(layer, name, value):
    """Make their parameter a function of ours, so that its gradient arrives at ours."""
    delattr(layer, name)
    setattr(layer, name, value)


@pytest.mark.parametrize(
    "K", [ref.rips(20), torchsc.sparsify(ref.weigh(ref.rips(20, 2.5)), ratio=0.5, generator=ref.rng())]
)
def test_scnn(K):
    ours, theirs = nn.SCNNConv(3, 4, order_down=2, order_up=3, normalize=False), SCNNLayer(3, 4, 2, 3)
    tie(theirs, "weight", ours.weight.permute(1, 2, 0))
    x = torch.randn(K.shape[1], 3, requires_grad=True)
    assert_same_function(ours(x, K), theirs(x, K.down_laplacian(1), K.up_laplacian(1)), [x, ours.weight])


def test_scone():
    K, ours, theirs = ref.rips(20), nn.SCoNeConv(3, 4, normalize=False), SCoNeLayer(3, 4)
    for name, weight in zip(("weight_1", "weight_0", "weight_2"), ours.weight, strict=True):
        tie(theirs, name, weight)
    x = (0.1 * torch.randn(K.shape[1], 3)).requires_grad_()
    assert_same_function(ours(x, K), theirs(x, K.boundary(1).to_dense(), K.boundary(2).to_dense()), [x, ours.weight])


@pytest.mark.parametrize("max_dim", [2, 3])
def test_sccnn(max_dim):
    K, ours = ref.rips(16, 1.8, max_dim), nn.SCCNNConv(3, (2, 4, 5), order=2, normalize=False)
    theirs, own, below, above = (
        SCCNNLayer((3, 3, 3), (2, 4, 5), 2, max_dim),
        ours.weight_self,
        ours.weight_below,
        ours.weight_above,
    )
    for dim, parts in enumerate(
        [[own[0], above[0]], [below[0], own[1], above[1]], [own[2][: 2 * max_dim - 1], below[1]]]
    ):
        tie(theirs, f"weight_{dim}", torch.cat(parts).permute(1, 2, 0))
    xs = [torch.randn(count, 3, requires_grad=True) for count in K.shape[:3]]
    laplacians = [K.up_laplacian(0), K.down_laplacian(1), K.up_laplacian(1), K.down_laplacian(2), K.up_laplacian(2)]
    outputs = ours(xs, K), theirs(xs, laplacians[: max_dim + 2], (K.boundary(1), K.boundary(2)))
    assert_same_function(*(torch.cat([y.flatten() for y in ys]) for ys in outputs), [*xs, *ours.parameters()])


def their(module, name):
    return getattr(pytest.importorskip(f"topomodelx.nn.simplicial.{module}_layer"), name)


def compare(ours, theirs, pairs, channels, run):
    """Tie their convolutions to our weights, and compare on features of every dimension."""
    K = ref.rips(16, 1.8)
    for conv, weight in pairs:
        tie(conv, "weight", weight * 1)
    xs = [(0.1 * torch.randn(count, width)).requires_grad_() for count, width in zip(K.shape, channels, strict=False)]
    outputs = ours(xs, K) if len(xs) > 1 else [ours(xs[0], K)], run(list(xs), K)
    assert_same_function(*(torch.cat([y.flatten() for y in ys]) for ys in outputs), [*xs, *ours.parameters()])


def test_scn2():
    ours, theirs = nn.SCN2Conv((2, 3, 4), normalize=False), their("scn2", "SCN2Layer")(2, 3, 4)
    pairs = zip(theirs.children(), ours.weight, strict=True)
    compare(ours, theirs, pairs, (2, 3, 4), lambda xs, K: theirs(*xs, *map(K.hodge_laplacian, range(3))))


@pytest.mark.parametrize("reduce", ["sum", "mean"])
def test_sccn(reduce):
    ours, theirs = nn.SCCNConv(3, normalize=False, reduce=reduce), their("sccn", "SCCNLayer")(3, 2, reduce)
    convs = [*theirs.convs_same_rank.values(), *theirs.convs_low_to_high.values(), *theirs.convs_high_to_low.values()]

    def run(xs, K):
        return theirs(
            *({f"rank_{d}": get(d) for d in range(3)} for get in (xs.__getitem__, K.boundary, K.hodge_laplacian))
        ).values()

    compare(ours, theirs, zip(convs, ours.parameters(), strict=True), (3, 3, 3), run)


def test_scconv():
    ours, theirs = nn.SCConv((2, 3, 4), normalize=False), their("scconv", "SCConvLayer")(2, 3, 4)
    convs = [getattr(theirs, f"conv_{a}_to_{b}") for a, b in ("00", "11", "22", "01", "12", "10", "21")]

    def run(xs, K):
        incidences = K.boundary(1).t(), K.boundary(1), K.boundary(2).t(), K.boundary(2)
        return theirs(*xs, *incidences, K.adjacency(0), K.adjacency(1), K.coadjacency(1), K.coadjacency(2))

    compare(ours, theirs, zip(convs, ours.parameters(), strict=True), (2, 3, 4), run)


def test_hsn():
    ours, theirs = nn.HSNConv(3, normalize=False), their("hsn", "HSNLayer")(3)
    convs = theirs.conv_level1_0_to_0, theirs.conv_level2_0_to_0, theirs.conv_level1_0_to_1, theirs.conv_level2_1_to_0
    pairs = zip(convs, ours.parameters(), strict=True)
    compare(ours, theirs, pairs, (3,), lambda xs, K: [theirs(xs[0], K.boundary(1), K.adjacency(0))])


def test_sca():
    ours, theirs = nn.SCAConv((2, 3, 4), normalize=False), their("sca_cmps", "SCACMPSLayer")([2, 3, 4], 3)
    pairs = zip([*theirs.lap_layers, *theirs.inc_layers], ours.parameters(), strict=True)
    compare(
        ours,
        theirs,
        pairs,
        (2, 3, 4),
        lambda xs, K: theirs(xs, [K.down_laplacian(d) for d in (1, 2)], [K.boundary(d).t() for d in (1, 2)]),
    )
