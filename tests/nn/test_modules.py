"""What torch does to modules works on ours: hooks, pruning, parametrisations, quantisation, resets and averages."""

import copy

import pytest
import reference as ref
import torch
from reference import assert_close
from torch.nn.utils import parametrizations, prune

import torchsc
from torchsc import nn

K = ref.close([range(5), range(3, 8)])
X = [torch.randn(count, 3, generator=ref.rng(count)) for count in K.shape]
PAIRS = torch.tensor([[0, 1, 2], [7, 2, 6]])
MODELS = {
    "SINConv": (lambda: nn.SINConv(3, 3), lambda xs: (xs[1], K)),
    "SINConv on nodes": (lambda: nn.SINConv(3, 3, 0), lambda xs: (xs[0], K)),
    "SINConv with cofaces": (lambda: nn.SINConv(3, 3, coface_channels=3), lambda xs: (xs[1], K, xs[0], xs[2])),
    "NodePredictor": (lambda: nn.NodePredictor(3, 8, 2, edge_channels=3), lambda xs: (xs[0], K, xs[1])),
    "EdgePredictor": (lambda: nn.EdgePredictor(3, 8, 2), lambda xs: (xs[0], K)),
    "GraphPredictor": (lambda: nn.GraphPredictor(3, 8, 2), lambda xs: (xs[0], K)),
    "TriangleConv": (lambda: nn.TriangleConv(3, 4), lambda xs: (torch.stack([xs[1].to_dense(), -xs[1].to_dense()]), K)),
    "DirectedEdgePredictor": (lambda: nn.DirectedEdgePredictor(3, 4, 2, 1), lambda xs: (xs[0], K)),
    "LinkPredictor": (lambda: nn.LinkPredictor(3, 8), lambda xs: (xs[0], K, PAIRS)),
    "ComplexPredictor": (lambda: nn.ComplexPredictor(3, 8, 2), lambda xs: (xs[1], K)),
}
OTHERS = {
    **{
        kind.__name__: (lambda kind=kind: kind(3, 4, 2), lambda xs: (xs[1], K))
        for kind in (nn.SCNN, nn.SimplexPredictor)
    },
    **{
        kind.__name__: (lambda kind=kind: kind(3, 2), lambda xs, kind=kind: (xs[kind is not nn.HSNConv], K))
        for kind in (nn.SCNNConv, nn.SNNConv, nn.SCoNeConv, nn.SANConv, nn.HSNConv)
    },
    **{
        kind.__name__: (lambda kind=kind: kind(3, 3), lambda xs: (xs, K))
        for kind in (nn.SCCNNConv, nn.SCN2Conv, nn.SCCNConv, nn.SCConv, nn.SCAConv)
    },
    "SCCNN": (lambda: nn.SCCNN(3, 4, 2), lambda xs: (xs, K)),
}


@pytest.fixture(params=MODELS)
def case(request):
    make, arguments = MODELS[request.param]
    return make(), arguments(X)


def linears(model):
    return [module for module in model.modules() if isinstance(module, torch.nn.Linear)]


@pytest.mark.parametrize("everywhere", [False, True])
def test_a_forward_hook_sees_every_linear_map_and_keeps_what_it_returned(case, everywhere):
    (model, arguments), seen = case, {}

    def hook(module, inputs, y):
        seen[module] = [(each.detach(), each.detach().clone()) for each in (*inputs, y) if torch.is_tensor(each)]

    register = torch.nn.modules.module.register_module_forward_hook
    handles = [register(hook)] if everywhere else [module.register_forward_hook(hook) for module in model.modules()]
    try:
        model(*arguments)
    finally:
        for handle in handles:
            handle.remove()
    assert seen.keys() >= set(linears(model))
    assert all(torch.equal(*pair) for pairs in seen.values() for pair in pairs)


@pytest.mark.filterwarnings("ignore:Full backward hook")
def test_backward_hooks_fire_and_change_no_gradient(case):
    (model, arguments), fired = case, set()
    expected = torch.autograd.grad(model(*arguments).square().sum(), list(model.parameters()))
    for module in model.modules():
        module.register_full_backward_hook(lambda module, *_: fired.add(module))
    model(*arguments).square().sum().backward()
    assert fired >= set(linears(model))
    for weight, gradient in zip(model.parameters(), expected, strict=True):
        assert_close(weight.grad, gradient, 1e-4)


@pytest.mark.parametrize(
    "wrap",
    [torch.nn.utils.spectral_norm, parametrizations.weight_norm, lambda m: prune.l1_unstructured(m, "weight", 0.3)],
)
def test_wrapped_weights_are_used_and_trained(case, wrap):
    model, arguments = case
    model(*arguments)
    plain = copy.deepcopy(model)
    for linear in linears(model):
        wrap(linear)
    for _ in range(2):
        model(*arguments).sum().backward()
    assert all(weight.grad is not None for weight in model.parameters())
    result = model.eval()(*arguments)
    for own, other in zip(linears(model), linears(plain), strict=True):
        other.weight.data = own.weight.detach()
    assert_close(result, plain.eval()(*arguments))


def test_a_subclass_or_a_new_forward_is_called():
    class Doubled(torch.nn.Linear):
        def forward(self, x):
            return 2 * super().forward(x)

    layer = nn.SINConv(3, 3)
    expected = layer(X[1], K) + layer.own(X[1])
    layer.own.forward = lambda x: 2 * x @ layer.own.weight.T
    assert_close(layer(X[1], K), expected)
    del layer.own.forward
    layer.own.__class__ = Doubled
    assert_close(layer(X[1], K), expected)


@pytest.mark.filterwarnings("ignore")
def test_dynamic_quantisation(case):
    model, arguments = case
    quantised = torch.ao.quantization.quantize_dynamic(model.eval(), {torch.nn.Linear})
    assert not linears(quantised)
    assert_close(quantised(*arguments), model(*arguments), 0.25)


@pytest.mark.parametrize("name", MODELS | OTHERS)
def test_a_reset_draws_every_parameter_anew(name):
    model = (MODELS | OTHERS)[name][0]()
    for weight in model.parameters():
        torch.nn.init.constant_(weight, 7)
    model.reset_parameters()
    assert not any((weight == 7).any() for weight in model.parameters())


@pytest.mark.filterwarnings("ignore:Sparse")
@pytest.mark.parametrize("name", MODELS | OTHERS)
@pytest.mark.parametrize("layout", [torch.sparse_coo, torch.sparse_csr])
def test_sparse_features_mean_what_dense_ones_do(name, layout):
    make, arguments = (MODELS | OTHERS)[name]
    model = make()
    results = [model(*arguments(xs)) for xs in ([x.to_sparse(layout=layout) for x in X], X)]
    assert_close(*(each[-1] if isinstance(each, tuple) else each for each in results))


@pytest.mark.parametrize(
    ("call", "name"),
    [
        (lambda: nn.NodePredictor(3, 8, 2, edge_channels=3)(X[0], K, X[0]), "edge_x has 8 rows"),
        (lambda: nn.NodePredictor(3, 8, 2, edge_channels=2)(X[0], K, X[1]), "edge_x has 3 channels"),
        (lambda: nn.NodePredictor(3, 8, 2, edge_channels=3)(X[0], K, X[1].long()), "edge_x must be"),
        (lambda: nn.SINConv(3, 3)(X[1], K, X[1]), "face_x has"),
        (lambda: nn.SINConv(3, 3, coface_channels=3)(X[1], K, X[0], X[0]), "coface_x has"),
        (lambda: nn.SCCNConv(3)([X[0], X[0], X[2]], K), r"xs\[1\] has"),
        (lambda: torchsc.ops.attention(X[1][:, 0], X[1], K, 1, "up"), "other must"),
        (lambda: torchsc.spectral_error(K, None), "S must"),
    ],
)
def test_an_error_names_the_argument(call, name):
    with pytest.raises((ValueError, TypeError), match=f"^{name}"):
        call()


def draws(layer, count=2):
    return [tuple(layer(ref.complete(12)).parent_index.tolist()) for _ in range(count)]


@pytest.mark.parametrize("count", [2, 3, 10, 12])
@pytest.mark.parametrize("dtype", [torch.float16, torch.float32, torch.float64, torch.int64])
def test_an_average_of_checkpoints_loads_and_goes_on_redrawing(count, dtype):
    layers = [torchsc.SparsifyLayer(ratio=0.2, method="uniform") for _ in range(count)]
    mean = sum(layer.state_dict()["_extra_state"] * (1 / count) for layer in layers).to(dtype)
    layers[0].load_state_dict({"_extra_state": mean})
    assert len(set(draws(layers[0]))) == 2


@pytest.mark.slow
@pytest.mark.parametrize("persistent", [False, True])
@pytest.mark.parametrize("sets_epoch", [False, True])
def test_draws_in_loader_workers_are_new_in_each_worker_and_pass(persistent, sets_epoch):
    def passes(workers):
        torch.manual_seed(1)
        layer = torchsc.SparsifyLayer(ratio=0.2, method="uniform", seed=0)
        options = {"persistent_workers": persistent, "multiprocessing_context": "fork"} if workers else {}
        loader = torch.utils.data.DataLoader(
            range(2), num_workers=workers, collate_fn=lambda _: draws(layer, 1), **options
        )
        return [[*loader] for epoch in range(2) if not layer.set_epoch(epoch if sets_epoch else None)]

    found = passes(2)
    assert found == passes(0 if sets_epoch else 2)
    assert len({draw for own in found for (draw,) in own}) == (2 if sets_epoch else 4)
