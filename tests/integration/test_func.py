"""`torch.func`, forward mode and batched gradients against plain autograd, one vector at a time."""

import pytest
import reference as ref
import torch
from calls import CASES, LISTED, MODULES, case, complex_of
from reference import assert_close
from torch import func
from torch.autograd import forward_ad, functional

import torchsc
from torchsc import nn, ops

pytestmark = pytest.mark.filterwarnings("error:There is a performance drop")
STEPS = 2
WITHOUT_WEIGHTS = ("pool", "pooled_triangles", "to_directions")


def along_directions(call, tensors):
    """A function of a few numbers, which moves all the tensors at once, and the point at which it is `call`."""
    directions = [torch.randn(STEPS, *x.shape, dtype=x.dtype) for x in tensors]
    mix = torch.randn(10_000, 2, dtype=torch.float64)

    def moved(t):
        y = call([x + torch.tensordot(t, d, 1) for x, d in zip(tensors, directions, strict=True)]).flatten()
        return y.sin() @ mix[: len(y)]

    return moved, torch.zeros(STEPS, dtype=torch.float64)


def check_first_order(f, t):
    reverse, forward = func.jacrev(f)(t), func.jacfwd(f)(t)  # First, so that these fill the caches.
    expected = functional.jacobian(f, t)
    assert expected.abs().max() > 0
    assert_close(reverse, expected, 1e-9)
    assert_close(forward, expected, 1e-9)
    assert_close(functional.jacobian(f, t, vectorize=True), expected, 1e-9)
    with forward_ad.dual_level():
        assert_close(forward_ad.unpack_dual(f(forward_ad.make_dual(t, t + 1))).tangent, expected.sum(1), 1e-9)
    points = torch.randn(2, STEPS, dtype=t.dtype) / 10
    assert_close(func.vmap(f)(points), torch.stack([f(point) for point in points]), 1e-9)
    gradients = torch.stack([functional.jacobian(f, point)[0] for point in points])
    assert_close(func.vmap(func.grad(lambda t: f(t)[0]))(points), gradients, 1e-9)


def check_second_order(f, t):
    def number(t):
        return f(t)[0]

    expected = functional.hessian(number, t)
    assert_close(func.hessian(number)(t), expected, 1e-8)
    assert_close(func.jacrev(func.grad(number))(t), expected, 1e-8)
    assert_close(functional.hessian(number, t, vectorize=True), expected, 1e-8)


def of_features_and_parameters(name, kind):
    module, xs, K = case(name, kind)
    parameters = {name: value.detach() for name, value in module.named_parameters()}

    def call(tensors):
        return func.functional_call(
            module, dict(zip(parameters, tensors[len(xs) :], strict=True)), (tensors[: len(xs)], K)
        )

    return along_directions(call, [*xs, *parameters.values()])


def of_weights(name, kind):
    module, xs, K = case(name, kind)

    def call(logarithms):
        moved = K
        for dim, values in enumerate(logarithms):
            moved = moved.with_weights(dim, values.exp())
        return module(xs, moved)

    return along_directions(call, [K.weights(dim).log() for dim in range(3)])


@pytest.mark.parametrize(("name", "kind"), CASES)
def test_every_tool_works_in_features_and_parameters(name, kind):
    check_first_order(*of_features_and_parameters(name, kind))


@pytest.mark.parametrize("kind", ["listed", "batch"])
@pytest.mark.parametrize("name", [name for name in MODULES if name not in ("LinkPredictor", *WITHOUT_WEIGHTS)])
def test_every_tool_works_in_the_weights(name, kind):
    check_first_order(*of_weights(name, kind))


@pytest.mark.parametrize("name", [name for name in MODULES if name != "LinkPredictor"])
def test_second_derivatives(name):
    check_second_order(*of_features_and_parameters(name, "sample"))
    if name not in WITHOUT_WEIGHTS:
        check_second_order(*of_weights(name, "listed"))


def test_the_hessian_of_link_scores_is_the_change_of_their_gradient():
    f, t = of_features_and_parameters("LinkPredictor", "listed")
    change = (functional.jacobian(f, t + 1e-6) - functional.jacobian(f, t - 1e-6)) / 2e-6
    assert_close(func.hessian(f)(t).sum(-1), change, 1e-6)


@pytest.mark.parametrize("name", ["convolve", "attention_up", "rectified"])
def test_forward_mode_can_be_nested(name):
    for f, t in (of_features_and_parameters(name, "listed"), of_weights(name, "listed")):
        assert_close(func.jacfwd(func.jacfwd(f))(t)[0], functional.hessian(lambda t, f=f: f(t)[0], t), 1e-8)


@pytest.mark.parametrize("backend", ["compiled", "index"])
@pytest.mark.parametrize("kind", ["listed", "implicit"])
@pytest.mark.parametrize("name", ["convolve", "rectified", "message", "triangle_product"])
def test_kernels_chunks_and_the_fused_polynomial_take_part(name, kind, backend, monkeypatch):
    monkeypatch.setattr("torchsc.ops.filters.FUSED_SIZE", 0)
    monkeypatch.setattr("torchsc.boundary.listed.LEAST_CHUNK", 1)
    with torchsc.use_backend(backend, working_bytes=2**10):
        check_first_order(*of_features_and_parameters(name, kind))
        check_second_order(*of_features_and_parameters(name, kind))
        if kind in LISTED:
            check_first_order(*of_weights(name, kind))


def test_gradients_reach_the_parents_weights_through_a_fixed_sample():
    K = complex_of("listed")
    x = torch.randn(K.shape[1], 2, dtype=K.dtype)
    S = complex_of("sample")

    def call(tensors):
        return ops.laplacian(x, S.with_weights(2, tensors[0].exp()[S.parent_index] * S.sampling_factor(2)), 1, "up")

    check_first_order(*along_directions(call, [K.weights(2).log()]))


@pytest.mark.parametrize("name", ["SCNN", "NodePredictor", "LinkPredictor"])
def test_an_ensemble_is_one_call(name):
    _, xs, K = case(name, "implicit")
    members = [MODULES[name]().double() for _ in range(3)]
    together = func.vmap(lambda *state: func.functional_call(members[0], state, (xs, K)))(
        *func.stack_module_state(members)
    )
    assert_close(together, torch.stack([member(xs, K) for member in members]), 1e-9)


REFUSED = {
    "KIDResistance": lambda K: torchsc.KIDResistance()(K),
    "ExactResistance": lambda K: torchsc.ExactResistance(1)(K),
    "PairResistance": lambda K: torchsc.PairResistance(K)([[0], [1]]),
    "eigenpairs": lambda K: torchsc.eigenpairs(K, 3, 1)[0],
    "harmonic_basis": lambda K: torchsc.harmonic_basis(K, 0),
    "hodge_decomposition": lambda K: torchsc.hodge_decomposition(K.weights(1), K).curl,
    "density of states": lambda K: torchsc.density_of_states(K)[0],
    "sparsify": lambda K: torchsc.sparsify(K).weights(1),
    "SparsifyLayer": lambda K: torchsc.SparsifyLayer(seed=0)(K).weights(1),
}


@pytest.mark.parametrize("tool", [func.jacrev, func.jacfwd, lambda f: lambda w: func.vmap(f)(w[None])])
@pytest.mark.parametrize("name", REFUSED)
def test_what_cannot_work_names_the_call_and_the_way_out(name, tool):
    K = complex_of("listed")
    with pytest.raises(RuntimeError, match=f"{name}.* does not run under torch.func.* outside"):
        tool(lambda w: REFUSED[name](K.with_weights(1, w[: K.shape[1]]).with_weights(2, w[K.shape[1] :])))(
            torch.cat([K.weights(1), K.weights(2)])
        )
    assert REFUSED[name](K).isfinite().all()


@pytest.mark.parametrize("name", list(REFUSED)[:4])
def test_a_batch_of_gradients_is_refused_by_name(name):
    K = complex_of("listed")
    with pytest.raises(RuntimeError, match=f"{name}.* one vector at a time"):
        functional.jacobian(
            lambda t: REFUSED[name](K.with_weights(1, K.weights(1) * t).with_weights(2, K.weights(2) * t)),
            torch.ones((), dtype=K.dtype),
            vectorize=True,
        )


def test_resistance_of_constant_weights_is_a_constant():
    K = complex_of("listed")
    gradient = func.grad(lambda x: x @ torchsc.PairResistance(K)(torch.tensor([[0, 1], [1, 7]])))(
        torch.ones(2).double()
    )
    assert_close(gradient, torchsc.PairResistance(K)([[0, 1], [1, 7]]))


def test_a_model_with_a_sparsifier_works_once_its_draw_is_fixed():
    K = ref.complete(9)
    x = torch.randn(3, K.shape[1], 2)
    model = nn.SCNN(2, 3, 2, sparsifier=torchsc.SparsifyLayer(ratio=0.5))
    with pytest.raises(RuntimeError, match=r"new draw of SparsifyLayer.*eval mode"):
        func.vmap(lambda x: model(x, K))(x)
    model.sparsifier.set_epoch(1)
    sampled = func.vmap(lambda x: model(x, K))(x)
    assert_close(sampled, model(x, K))
    assert_close(func.vmap(lambda x: model.eval()(x, K))(x), model(x, K))
    assert not torch.allclose(sampled, model(x, K))
