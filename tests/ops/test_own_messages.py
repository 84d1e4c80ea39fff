"""`through_cofaces` with a user's function, against plain indexing of all the cofaces at once."""

import copy

import pytest
import reference as ref
import torch
from reference import assert_close
from torch.utils.checkpoint import checkpoint

import torchsc
from torchsc import ops


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    monkeypatch.setattr("torchsc.linalg.products.backends.CACHE_CHUNK", 600)


def cloud(implicit, points=24):
    return torchsc.rips_complex(torchsc.datasets.two_clusters(points), 2.0, implicit=implicit).to(torch.float64)


def by_indexing(x, K, dim, message):
    faces = K.faces(dim + 1)
    values = message(x[faces])
    values = values if values.ndim == 3 else values[:, None].expand(-1, dim + 2, -1)
    values = values * K.weights(dim + 1)[:, None, None]
    return values.new_zeros(len(x), values.shape[2]).index_add(0, faces.flatten(), values.flatten(0, 1))


def network(ins=3, outs=2, dropout=0.0):
    layers = torch.nn.Linear(ins, 5), torch.nn.Tanh(), torch.nn.Dropout(dropout), torch.nn.Linear(5, outs)
    return torch.nn.Sequential(*layers).double()


KINDS = {
    "listed": lambda: ref.weigh(cloud(False)),
    "implicit": lambda: cloud(True),
    "closure": lambda: ref.close([range(9), range(6, 14), [0, 20], [0, 9], [9, 20]], implicit=True).to(torch.float64),
    "sample": lambda: torchsc.sparsify(cloud(True), ratio=0.5),
    "batch": lambda: torchsc.Batch.from_list([ref.weigh(cloud(False)), torchsc.sparsify(cloud(False), ratio=0.5)]),
    "implicit batch": lambda: torchsc.Batch.from_list([cloud(True), cloud(True, 3), cloud(True, 16)]),
    "no triangles": lambda: ref.close([[0, 1], [1, 2]], implicit=True).to(torch.float64),
    "graph": lambda: cloud(False).skeleton(1),
    "empty": lambda: ref.close([], implicit=True).to(torch.float64),
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("dim", [0, 1])
@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.parametrize("backend", ["csr", "compiled"])
def test_values_and_gradients_are_those_of_plain_indexing(kind, dim, shared, backend):
    with torchsc.use_backend(backend):
        K = KINDS[kind]()
        listed = K.materialize() if isinstance(K, torchsc.ImplicitComplex) else K
        x = torch.randn(K.shape[dim], 3, dtype=torch.float64, requires_grad=True)
        net = network(3 * (dim + 2) if shared else 3)
        log_scale = torch.randn(3, dtype=torch.float64, requires_grad=True)
        scale = log_scale.exp()  # Neither a parameter of a module, nor a leaf.

        def message(faces):
            return net((faces * scale).flatten(1)) if shared else net(faces * scale * faces.sum(1, keepdim=True))

        results = ops.through_cofaces(x, K, dim, message=message), by_indexing(x, listed, dim, message)
        assert_close(*results, 1e-12)
        leaves = [x, log_scale, *net.parameters()]
        for pair in zip(*(torch.autograd.grad(y.sin().sum(), leaves, retain_graph=True) for y in results), strict=True):
            assert_close(*pair, 1e-10)


def test_a_mean_on_leading_axes_is_that_of_each_signal():
    K = cloud(True)
    x = torch.randn(2, 4, K.shape[1], 3, dtype=torch.float64)
    net = network()
    expected = [by_indexing(signal, K.materialize(), 1, net) for signal in x.flatten(0, 1)]
    expected = torch.stack(expected).unflatten(0, (2, 4)) / K.degrees(1).clamp_min(1)[:, None]
    for mode in (torch.enable_grad, torch.no_grad, torch.inference_mode):
        with mode():
            assert_close(ops.through_cofaces(x, K, 1, "mean", message=net), expected, 1e-12)


@pytest.mark.parametrize("implicit", [False, True])
def test_dropout_has_the_gradient_of_the_mask_that_it_drew(implicit):
    K = cloud(implicit)
    x = torch.randn(K.shape[1], 3, dtype=torch.float64, requires_grad=True)
    net = network(dropout=0.5)

    def call(x, weight):
        torch.manual_seed(1)
        return ops.through_cofaces(x, K, 1, message=lambda faces: net(faces @ weight))

    weight = torch.eye(3, dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(call, (x, weight), fast_mode=True)
    y = call(x, weight)
    state = torch.get_rng_state()
    y.sum().backward()
    assert torch.equal(torch.get_rng_state(), state)


def test_learned_weights_get_two_orders_of_gradients():
    K = ref.weigh(ref.complete(9).to(torch.float64))
    inputs = torch.randn(K.shape[1], 3, dtype=torch.float64, requires_grad=True), K.weights(2).requires_grad_()
    net = network()

    def call(x, weights):
        return ops.through_cofaces(x, K.with_weights(2, weights), 1, "mean", message=net)

    assert torch.autograd.gradcheck(call, inputs, fast_mode=True)
    assert torch.autograd.gradgradcheck(call, inputs, fast_mode=True)


def test_the_mean_over_draws_is_the_result_on_the_parent():
    K = ref.close([range(7)], implicit=True)
    x = torch.randn(K.shape[1], 2)
    layer = torchsc.SparsifyLayer(ratio=0.5, seed=0)

    def message(faces):
        return faces.prod(1)

    with torch.no_grad():
        draws = ops.through_cofaces(x.repeat(300, 1), layer(ref.copies(K, 300)), 1, message=message).view(300, -1, 2)
    error = draws.mean(0) - by_indexing(x, K.materialize(), 1, message)
    assert (error.abs() <= 4.5 * draws.std(0) / len(draws) ** 0.5).all()


def test_the_function_sees_small_chunks_and_the_graph_keeps_none_of_them():
    K = cloud(True, 40)
    x = torch.randn(K.shape[1], 3, dtype=torch.float64, requires_grad=True)
    net = network()
    sizes, saved = [], set()
    net.register_forward_pre_hook(lambda _, inputs: sizes.append(len(inputs[0])))
    with torch.autograd.graph.saved_tensors_hooks(lambda t: saved.add(t.numel() and t.data_ptr()) or t, lambda t: t):
        ops.through_cofaces(x, K, 1, message=net)
    assert sum(sizes) == K.shape[2] and 0 < min(sizes) <= max(sizes) < 100
    assert saved <= {0, x.data_ptr()}


def test_half_precision_features_reach_the_function_as_they_are_and_sum_in_float32():
    K = ref.close([range(300)], 1)
    x = torch.ones(300, 1, dtype=torch.bfloat16)
    linear = torch.nn.Linear(1, 1, bias=False, dtype=torch.bfloat16)
    torch.nn.init.ones_(linear.weight)
    # A running sum of ones stops at 256 in bfloat16.
    assert torch.equal(ops.through_cofaces(x, K, 0, message=linear), x * 299)


@pytest.mark.parametrize(
    ("message", "error", "words"),
    [
        (lambda faces: faces.sum((1, 2)), ValueError, r"\[4, 3, 2\], and returned \[4\].*\[4, out\].*\[4, 3, out\]"),
        (lambda faces: faces[:, :2], ValueError, r"returned \[4, 2, 2\]"),
        (lambda faces: faces.sum(0), ValueError, r"returned \[3, 2\]"),
        (lambda faces: faces.sum(), ValueError, r"returned \[\]"),
        (lambda faces: faces.max(1), TypeError, "must return a tensor, not max"),
        ("relu", TypeError, "message must be a function"),
    ],
)
def test_a_wrong_result_is_named(message, error, words):
    with pytest.raises(error, match=words):
        ops.through_cofaces(torch.ones(6, 2), ref.complete(4), 1, message=message)


@pytest.mark.parametrize(("channels", "working_bytes"), [(1, None), (3, 2**10)])
def test_a_checkpoint_replays_its_dropout_in_the_other_form(channels, working_bytes):
    message = network(channels, dropout=0.5)

    def loss(x):
        return ops.through_cofaces(x, K, 1, message=message).square().sum()

    with torchsc.use_backend("csr", working_bytes=working_bytes):
        K = cloud(True, 40)
        x = torch.randn(K.shape[1], channels, dtype=torch.float64, requires_grad=True)
        torch.manual_seed(0)
        (expected,) = torch.autograd.grad(loss(x), x)
        torch.manual_seed(0)
        checkpointed = checkpoint(loss, x, use_reentrant=False)
    with torchsc.use_backend("compiled", working_bytes=working_bytes):
        assert_close(torch.autograd.grad(checkpointed, x)[0], expected, 1e-10)


def in_a_loop(x, K, layers):
    for layer in layers:
        x = ops.through_cofaces(x, K, 1, "mean", message=lambda faces: layer(faces.sum(1)))  # noqa: B023
    return x


def test_lambdas_made_in_a_loop_are_right_when_kept_or_equal_and_else_refused():
    small, K = ref.complete(6).to(torch.float64), cloud(True)
    layers, clones = [network(3, 3), network(3, 3)], [network(3, 3)]
    clones.append(copy.deepcopy(clones[0]))
    for each, used in ((small, layers), (K, clones)):
        x = expected = torch.randn(each.shape[1], 3, dtype=torch.float64, requires_grad=True)
        for layer in used:
            expected = ops.through_cofaces(expected, each, 1, "mean", message=lambda faces, f=layer: f(faces.sum(1)))
        found = (
            torch.autograd.grad(y.square().sum(), used[0][0].weight)[0] for y in (in_a_loop(x, each, used), expected)
        )
        assert_close(*found, 1e-10)
    with pytest.raises(RuntimeError, match=r"message .* computed something else.*layer=layer"):
        in_a_loop(x, K, layers).sum().backward()


CHANGES = {
    "an edited parameter": lambda net: net[0].weight.data.add_(1e-3),
    "permuted parameters": lambda net: net[0].weight.data.copy_(net[0].weight.data.flip(0)),
    "another mode": lambda net: net.eval(),
    "a longer function": lambda net: net.append(torch.nn.Tanh()),
    "another width": lambda net: net.__setitem__(3, torch.nn.Linear(5, 7).double()),
}


@pytest.mark.parametrize("change", CHANGES)
def test_any_change_before_the_backward_pass_is_noticed_even_if_the_result_is_zero_both_times(change):
    K, net = cloud(True), network(dropout=0.5)
    torch.nn.init.zeros_(net[3].weight)
    y = ops.through_cofaces(torch.randn(K.shape[1], 3, dtype=torch.float64), K, 1, message=net)
    CHANGES[change](net)
    with pytest.raises(RuntimeError, match="computed something else"):
        y.sum().backward()


def test_a_generator_of_ones_own_is_noticed_and_autocast_is_replayed():
    K, generator, net = cloud(True).to(torch.float32), ref.rng(), network().float()
    x = torch.randn(K.shape[1], 3, requires_grad=True)
    with pytest.raises(RuntimeError, match="global generator"):
        ops.through_cofaces(x, K, 1, message=lambda f: f * torch.rand(f.shape, generator=generator)).sum().backward()
    with torch.autocast("cpu"):
        y = ops.through_cofaces(x, K, 1, message=net)
    state = torch.get_rng_state()
    assert_close(
        *(torch.autograd.grad(each.sum(), x)[0] for each in (y, by_indexing(x, K.materialize(), 1, net))), 0.03
    )
    assert torch.equal(state, torch.get_rng_state())
