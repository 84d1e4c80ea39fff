"""`solve` and `interpolate` against dense algebra."""

import pytest
import reference as ref
import torch
from reference import assert_close
from torch import func

import torchsc
from torchsc import Batch, interpolate, ops, solve

ROWS = [range(5), [3, 4, 5], [5, 6], [6, 7], [0, 7], [8, 9, 10], [11]]
"""A hole, a void of the triangles, and three components."""


def base(max_dim=2, **options):
    return ref.close(ROWS, max_dim, **options).to(torch.float64)


MAKERS = {
    "weighted": lambda: ref.weigh(base(3)),
    "implicit": lambda: ref.weigh(base(implicit=True), 0, 1),
    "sample": lambda: torchsc.sparsify(ref.weigh(base()), ratio=0.6, generator=ref.rng()),
    "batch": lambda: Batch.from_list([ref.weigh(base()), ref.close([[0]]), ref.complete(4).with_weights(2, [1e4] * 4)]),
}
CASES = [(name, dim) for name in MAKERS for dim in range({"weighted": 4, "batch": 3}.get(name, 2))]


@pytest.fixture(params=["factor", "ordered factor", "steps"])
def method(request, monkeypatch):
    if request.param != "factor":
        monkeypatch.setattr("torchsc.spectral.factoring.SMALL_ENTRIES", 0)
        monkeypatch.setattr("torchsc.spectral.factoring.PLANNING_STEPS", 0)
        monkeypatch.setattr("torchsc.spectral.factoring.TRIAL_STEPS", (1,))
        monkeypatch.setattr("torchsc.spectral.factoring.STEP_SECONDS", float(request.param != "steps"))


def laplacian(K, dim, kind):
    K = K.materialize() if isinstance(K, torchsc.ImplicitComplex) else K
    return ref.up(K, dim) * (kind != "down") + ref.down(K, dim) * (kind != "up")


def pinv(matrix):
    return torch.linalg.pinv(matrix, rtol=1e-12, hermitian=True)


def shifts(size):
    sparse = torch.rand(size, 2, dtype=torch.float64) * (torch.rand(size, 2) < 0.15)
    return [0.0, 0.5, torch.tensor([0.0, 2.0]), sparse[:, :1], sparse]


@pytest.mark.parametrize("kind", ["up", "down", "hodge"])
@pytest.mark.parametrize(("name", "dim"), CASES)
def test_both_match_the_pseudo_inverse(name, dim, kind, method):
    K = MAKERS[name]()
    L = laplacian(K, dim, kind)
    b, prior = torch.randn(2, len(L), 2, dtype=torch.float64)
    known = torch.rand(len(L), 2) < 0.25
    for shift in shifts(len(L)):
        x = solve(b, K, dim, kind, shift=shift)
        y = interpolate(b.masked_fill(~known, torch.nan), known, K, dim, kind, shift=shift, prior=prior)
        assert torch.equal(y[known], b[known])
        for c, own in enumerate((shift + torch.zeros_like(b)).T):
            assert_close(x[:, c], pinv(L + own.diag()) @ b[:, c], 1e-7)
            free = ~known[:, c]
            rhs = (own * prior[:, c] - L @ (b[:, c] * ~free))[free]
            assert_close(y[free, c], pinv((L + own.diag())[free][:, free]) @ rhs, 1e-7)


def variables(K, dim, singular):
    size = K.shape[dim]
    shift = torch.rand(size, 1, dtype=K.dtype) + 0.1
    held = torch.rand(size, 1) < (0.1 if singular else 2)
    known = torch.rand(size) < 0.2

    def call(x, prior, shift, *weights):
        weighted = K
        for d, values in enumerate(weights):
            weighted = weighted.with_weights(d, values)
        return lambda kind: torch.cat(
            [
                solve(x, weighted, dim, kind, shift=shift * held),
                interpolate(x, known, weighted, dim, kind, shift=shift * held, prior=prior),
            ]
        )

    listed = range(2 if isinstance(K, torchsc.ImplicitComplex) else 3)
    return call, (*torch.randn(2, size, 2, dtype=K.dtype), shift, *(K.weights(d).clone() for d in listed))


@pytest.mark.parametrize("singular", [False, True])
@pytest.mark.parametrize(("dim", "kind"), [(0, "up"), (1, "up"), (1, "down"), (1, "hodge")])
@pytest.mark.parametrize("name", ["sample", "implicit"])
def test_two_orders_of_gradients_in_every_input(name, dim, kind, singular):
    call, inputs = variables(MAKERS[name](), dim, singular)
    inputs = [x.requires_grad_() for x in inputs]
    assert torch.autograd.gradcheck(lambda *x: call(*x)(kind), inputs, fast_mode=True, check_batched_grad=True)
    assert torch.autograd.gradgradcheck(lambda *x: call(*x)(kind), inputs, fast_mode=True)


@pytest.mark.parametrize("varied", range(6))
def test_vmap_and_func_grad_match_a_loop(varied):
    call, inputs = variables(ref.weigh(base()), 1, singular=True)

    def loss(x):
        return call(*inputs[:varied], x, *inputs[varied + 1 :])("hodge").sin().sum()

    points = torch.stack([inputs[varied], 1.5 * inputs[varied].flip(0)])
    expected = [torch.autograd.grad(loss(x), x)[0] for x in (point.clone().requires_grad_() for point in points)]
    assert_close(func.vmap(loss)(points), torch.stack([loss(point) for point in points]), 1e-9)
    assert_close(func.vmap(func.grad(loss))(points), torch.stack(expected), 1e-8)
    assert_close(func.jacrev(loss)(points[0]), expected[0], 1e-8)


def test_masks_can_vary_along_vmap_and_along_leading_axes():
    K = base()
    x, known = torch.randn(3, K.shape[1], dtype=K.dtype), torch.rand(3, K.shape[1]) < 0.4
    expected = torch.stack([interpolate(*pair, K, 1) for pair in zip(x, known, strict=True)])
    assert_close(func.vmap(lambda x, known: interpolate(x, known, K, 1))(x, known), expected, 1e-9)
    assert_close(interpolate(x[..., None], known[..., None], K, 1)[..., 0], expected, 1e-9)


@pytest.mark.parametrize("shift", [0.0, 0.01])
def test_each_complex_and_channel_meets_the_tolerance_whatever_its_scale(shift, method):
    parts = [ref.weigh(ref.rips(25, 1.8, seed=seed).to(torch.float64)) for seed in (0, 1)]
    parts[1] = parts[1].with_weights(2, parts[1].weights(2) * 1e3)
    bs = [torch.randn(K.shape[1], 3, dtype=K.dtype) for K in parts]
    scales = [torch.tensor(each, dtype=torch.float64) for each in ([1e-200, 1, 1e200], [1e30, 1e-30, 1])]
    x = solve(torch.cat([b * s for b, s in zip(bs, scales, strict=True)]), Batch.from_list(parts), 1, shift=shift)
    for K, b, scale, own in zip(parts, bs, scales, x.split([len(b) for b in bs]), strict=True):
        assert_close(own / scale, pinv(laplacian(K, 1, "hodge") + shift * torch.eye(len(b)).double()) @ b, 1e-7)


def test_a_signal_in_the_kernel_gives_zero(method):
    K = ref.weigh(base())
    gradient = ops.to_cofaces(torch.randn(K.shape[0], 1, dtype=K.dtype), K, 0)
    assert solve(gradient, K, 1, "up").abs().max() < 1e-12 and not solve(gradient * 0, K, 1).any()


@pytest.mark.parametrize("dim", [0, 1])
def test_a_large_mesh_with_uneven_weights_is_factored(dim):
    K = ref.weigh(ref.grid(70, 70).to(torch.float64), dim + 1, decades=8)
    rhs = ops.laplacian(torch.randn(K.shape[dim], 1, dtype=K.dtype), K, dim, "hodge")
    x = solve(rhs, K, dim, shift=1e-9 * dim, max_steps=200, rtol=1e-7)
    assert_close(ops.laplacian(x, K, dim, "hodge"), rhs, 1e-9)


def test_the_backward_pass_keeps_no_step_and_factors_nothing(monkeypatch):
    K = ref.weigh(ref.grid(8, 8))
    b, saved = torch.randn(K.shape[1], 4, requires_grad=True), []
    with torch.autograd.graph.saved_tensors_hooks(lambda x: saved.append(x.numel()) or x, lambda x: x):
        x = solve(b, K, 1)
    monkeypatch.setattr("scipy.sparse.linalg.splu", None)
    assert_close(torch.autograd.grad(x, b, b)[0], x)
    assert sum(saved) < 5 * b.numel()


def test_the_result_can_be_edited_and_its_gradient_taken_under_hooks():
    K = ref.complete(4).to(torch.float64)
    shift = torch.ones((), dtype=K.dtype, requires_grad=True)
    with torch.autograd.graph.save_on_cpu():
        solve(torch.ones(6, 1, dtype=K.dtype), K, 1, shift=shift).relu_().sum().backward()
    assert_close(shift.grad, -6 / 5**2)  # The Hodge Laplacian is 4 times the identity.


@pytest.mark.parametrize("dtype", [torch.float32, torch.bfloat16])
def test_dtypes_shapes_and_empty_signals(dtype):
    K = ref.complete(4)
    assert solve(torch.ones(6, dtype=dtype), K, 1).tolist() == [0.25] * 6
    assert solve(torch.ones(2, 3, 6, 5, dtype=dtype), K, 1, shift=torch.ones(3, 1, 1)).dtype == dtype
    assert solve(torch.ones(0, 2), K, 3).shape == (0, 2) and solve(torch.ones(6, 0), K, 1).shape == (6, 0)


def test_a_solve_that_does_not_converge_gives_its_residual():
    K = ref.weigh(torchsc.rips_complex(torchsc.datasets.two_clusters(80), 2.5, implicit=True), 1)
    with pytest.warns(
        torchsc.ToleranceWarning, match=r"solve did not reach .* after 2 steps, the relative residual is 0\."
    ):
        solve(torch.randn(K.shape[1]), K, 1, shift=0.1, max_steps=2)


X, KNOWN = torch.ones(6, 2), torch.arange(6) < 3
NAN = X.index_fill(0, torch.tensor([1]), torch.nan)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda K: solve(X, K, 1, shift=-1), "shift must be finite and not negative, but is -1"),
        (lambda K: solve(X, K, 1, shift=NAN), r"shift must be finite and not negative, but is nan at \[1, 0\]"),
        (lambda K: solve(X, K, 1, shift=X[:, 0]), r"does not broadcast to that of b, \[6, 2\].*shift\[:, None\]"),
        (lambda K: solve(X[:5], K, 1), "b has 5 rows"),
        (lambda K: solve(NAN, K, 1), "b must be finite"),
        (lambda K: solve(X, K, 1, "full"), "Unknown Laplacian"),
        (lambda K: interpolate(NAN, KNOWN, K, 1), r"x, where it is known, must be finite, but is nan at \[1, 0\]"),
        (lambda K: interpolate(X, KNOWN[:5], K, 1), "known has shape"),
        (lambda K: interpolate(X, KNOWN.nonzero(), K, 1), "known must be a Boolean mask"),
        (lambda K: interpolate(X, KNOWN, K, 1, prior=NAN), "prior must be finite"),
        (lambda K: torchsc.hodge_decomposition(NAN, K), "x must be finite"),
        (lambda K: solve(X[:2], torchsc.sparsify(K, ratio=0.5, generator=ref.rng()), 2), "are a sample"),
        (lambda K: func.jacfwd(lambda x: solve(x, K, 1))(X), "solve has no forward-mode gradients"),
    ],
)
def test_bad_input_is_refused_by_name(call, message):
    with pytest.raises((ValueError, TypeError, RuntimeError), match=message):
        call(ref.complete(4))
