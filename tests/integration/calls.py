"""Every operator, layer and model as a module of features, on every kind of complex. For tests of torch's tools."""

import functools

import reference as ref
import torch

import torchsc
from torchsc import nn, ops

ROWS = [range(5), range(3, 7), [6, 7]]


@functools.cache
def complex_of(kind):
    implicit = "implicit" in kind
    K = ref.close(ROWS, implicit=implicit)
    if "cliques" in kind:
        K = torchsc.clique_complex(K.simplices(1).T, implicit=True)
    K = ref.weigh(K.to(torch.float64), *((0, 1) if implicit else ()))
    if "sample" in kind:
        return torchsc.sparsify(K, ratio=0.6, method="uniform", generator=ref.rng())
    if "nodes" in kind:
        return next(iter(torchsc.SubcomplexLoader(K, batch_size=6, seed=1)))
    return torchsc.Batch.from_list([K, ref.close([range(3)], implicit=implicit).to(K.dtype)]) if "batch" in kind else K


LISTED = ["listed", "sample", "batch", "nodes"]
IMPLICIT = ["implicit", "implicit cliques", "implicit batch", "implicit nodes"]


class Operator(torch.nn.Module):
    """`call(features, K, weight)`."""

    def __init__(self, call):
        super().__init__()
        self.call = call
        self.weight = torch.nn.Parameter(torch.randn(3, 2, 2))

    def forward(self, xs, K):
        return self.call([x @ self.weight[0] for x in xs], K, self.weight)


class Model(torch.nn.Module):
    """A layer on the features that `pick` gives it, with one result."""

    def __init__(self, layer, pick):
        super().__init__()
        self.layer, self.pick = layer, pick

    def forward(self, xs, K):
        y = self.layer(*self.pick(xs, K))
        return y if torch.is_tensor(y) else torch.cat(y)


def attend(kind):
    return lambda xs, K, w: ops.attention(xs[1][:, 0], xs[1][:, 1], K, 1, kind) @ xs[1]


def directed(x):
    return torch.stack([x, x.cos()])


def on(dim):
    return lambda xs, K: (xs[dim], K)


def operators(**calls):
    return {name: functools.partial(Operator, call) for name, call in calls.items()}


def models(pick, *layers):
    return {layer.func.__name__: lambda layer=layer: Model(layer(), pick) for layer in layers}


make = functools.partial
ON_ANY = {
    **operators(
        laplacian=lambda xs, K, w: ops.laplacian(xs[1], K, 1, "hodge", True),
        by_degree=lambda xs, K, w: ops.laplacian(xs[1], K, 1, "hodge", "degree"),
        unsigned=lambda xs, K, w: ops.laplacian(xs[1], K, 1, "hodge", True, oriented=False),
        unsigned_by_degree=lambda xs, K, w: ops.laplacian(xs[1], K, 1, "hodge", "degree", oriented=False),
        convolve=lambda xs, K, w: ops.convolve(xs[1], K, 1, w[0], down=w[1:], up=w[1:], normalize=True),
        neighbours=lambda xs, K, w: sum(ops.neighbours(xs[1], K, 1, kind, "mean") for kind in ("up", "down")),
        rectified=lambda xs, K, w: ops.through_cofaces(xs[1] + 1, K, 1, "mean"),
        message=lambda xs, K, w: ops.through_cofaces(xs[1], K, 1, message=lambda faces: (faces @ w[1]).tanh().flip(1)),
        triangle_product=lambda xs, K, w: ops.triangle_product(directed(xs[1]), directed(xs[1] @ w[1]), K, "mean"),
        to_directions=lambda xs, K, w: ops.to_directions(xs[0], K, "destination").flatten(0, 1),
        from_directions=lambda xs, K, w: ops.from_directions(directed(xs[1]), K),
        pool=lambda xs, K, w: sum(ops.pool(xs[1], K, 1, reduce) for reduce in ("sum", "mean", "max")),
    ),
    **models(on(1), make(nn.SCNN, 2, 3, 2, 2), make(nn.SNNConv, 2, 2), make(nn.SCoNeConv, 2, 2)),
    **models(on(1), make(nn.SINConv, 2, 2), make(nn.ComplexPredictor, 2, 3, 2, 1)),
    **models(on(0), make(nn.HSNConv, 2, 2), make(nn.NodePredictor, 2, 3, 2, 1), make(nn.GraphPredictor, 2, 3, 2, 1)),
    **models(lambda xs, K: (xs[0], K, xs[1]), make(nn.EdgePredictor, 2, 3, 2, 1, 2)),
    **models(lambda xs, K: (xs[0], K, xs[1]), make(nn.TrianglePredictor, 2, 3, 2, 2, None, num_layers=1)),
    **models(lambda xs, K: (directed(xs[1]), K), make(nn.TriangleConv, 2, 2)),
    **models(lambda xs, K: (xs[0], K, directed(xs[1])), make(nn.DirectedEdgePredictor, 2, 3, 2, 1, 2)),
    **models(lambda xs, K: (xs[0], K, [[0, 1, 2], [5, 2, 4]]), make(nn.LinkPredictor, 2, 3)),
}
ON_LISTED = {
    "unsigned SCCNNConv": lambda: Model(nn.SCCNNConv(2, 2, order=2, oriented=False), lambda xs, K: (xs, K)),
    **operators(
        to_faces=lambda xs, K, w: ops.to_faces(xs[2], K, 2) + ops.to_faces(xs[2], K, 2, False, "mean"),
        to_cofaces=lambda xs, K, w: ops.to_cofaces(xs[1], K, 1, normalize=True) + ops.to_cofaces(xs[1], K, 1, False),
        pooled_triangles=lambda xs, K, w: ops.pool(xs[2], K, 2, "mean"),
        attention_up=attend("up"),
        attention_down=attend("down"),
    ),
    **models(on(1), make(nn.SANConv, 2, 2)),
    **models(lambda xs, K: (xs, K), make(nn.SIN, 2, 3, 2, num_layers=1)),
    **models(lambda xs, K: (xs, K), *(make(kind, 2, 2) for kind in (nn.SCCNNConv, nn.SCN2Conv, nn.SCCNConv))),
    **models(lambda xs, K: (xs, K), make(nn.SCConv, 2, 2), make(nn.SCAConv, 2, 2), make(nn.SCCNN, 2, 3, 2)),
}
MODULES = ON_ANY | ON_LISTED
CASES = [(name, kind) for name in MODULES for kind in LISTED + IMPLICIT * (name in ON_ANY)]


def case(name, kind):
    """A module in float64, its features and a complex of which nothing is cached."""
    K = complex_of(kind).to("cpu", copy=True)
    xs = [torch.randn(count, 2, dtype=K.dtype) for count in K.shape[: 2 if kind in IMPLICIT else 3]]
    return MODULES[name]().double(), xs, K
