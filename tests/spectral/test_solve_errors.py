"""A solve is right to its tolerance, or it warns. The references have 34 digits or more."""

import functools
import warnings
from decimal import Decimal, localcontext

import numpy as np
import pytest
import reference as ref
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import torchsc
from torchsc import clique_complex, hodge_decomposition, interpolate, ops, solve

SLACK = 10
"""The error is estimated from noise, and so is known to about a digit."""
decimals = np.vectorize(Decimal, otypes=[object])


def recorded(call):
    with warnings.catch_warnings(record=True, action="always") as seen:
        result = call()
    return result, [str(each.message) for each in seen if issubclass(each.category, torchsc.ToleranceWarning)]


def relative_error(found, exact):
    return float((found.double() - exact).norm() / exact.norm())


class Exact:
    """L + shift in decimal arithmetic. Refinement with its residuals takes a float64 solver to all digits."""

    def __init__(self, K, dim, kind, shift):
        self.K, self.dim, self.kind, self.shift = K, dim, kind, Decimal(shift)
        self.weights = [decimals(K.weights(d).detach().double().numpy()) for d in range(dim + 2)]
        self.roots = np.array([weight.sqrt() for weight in self.weights[dim]])

    def to_cofaces(self, x, dim):
        return sum((-1) ** j * x[faces] for j, faces in enumerate(self.K.faces(dim + 1).numpy().T))

    def to_faces(self, x, dim):
        total = np.full(self.K.shape[dim - 1], Decimal(0))
        for j, faces in enumerate(self.K.faces(dim).numpy().T):
            np.add.at(total, faces, (-1) ** j * x)
        return total

    def __call__(self, x):
        dim, total = self.dim, self.shift * x
        if self.kind != "down":
            total += self.to_faces(self.weights[dim + 1] * self.to_cofaces(x / self.roots, dim), dim + 1) / self.roots
        if self.kind != "up" and dim:
            total += self.roots * self.to_cofaces(self.to_faces(self.roots * x, dim) / self.weights[dim - 1], dim - 1)
        return total

    def solve(self, rhs, free):
        """On the free entries, or `None` if the matrix is beyond float64 even as a preconditioner."""
        K = self.K.to(torch.float64).detach()
        L = ref.up(K, self.dim) * (self.kind != "down") + ref.down(K, self.dim) * (self.kind != "up")
        matrix = (L + float(self.shift) * torch.eye(len(L)))[free][:, free]
        factor, pivots, _ = torch.linalg.lu_factor_ex(matrix)
        x = np.full(len(rhs), Decimal(0))
        for _ in range(25):
            residual = torch.tensor((rhs - self(x))[free.numpy()].astype(float))
            step = torch.linalg.lu_solve(factor, pivots, residual[:, None])[:, 0]
            if not step.isfinite().all():
                return None
            x[free.numpy()] += decimals(step.numpy())
            if step.norm() < 1e-22 * np.linalg.norm(x.astype(float)):
                return x
        return None

    def pseudo_solve(self, rhs, free):
        """The limit of (A + e)^-1 A (A + e)^-1 rhs, by elimination. It needs over 100 digits, and few rows."""
        units = decimals(np.eye(len(rhs)))[free]
        matrix = np.stack([self(unit)[free] for unit in units])
        both = np.hstack([matrix + Decimal("1e-45") * units[:, free], units[:, free]])
        for row in range(len(both)):
            pivot = both[row] / both[row, row]
            both = both - both[:, row, None] * pivot
            both[row] = pivot
        inverse = both[:, len(both) :]
        return inverse @ (matrix @ (inverse @ rhs[free]))


def as_tensor(x):
    return torch.tensor(x.astype(float))


def clusters(generator, count, size):
    """Dense groups in a ring, with one edge between neighbours."""
    pairs = torch.combinations(torch.arange(size)).T
    groups = [pairs[:, torch.rand(pairs.shape[1], generator=generator) < 0.9] + size * n for n in range(count)]
    firsts = size * torch.arange(count)
    return torch.cat([*groups, torch.stack([firsts, firsts.roll(1) + 1])], 1)


def weighted(K, dim, decades, pattern, generator):
    """Weights over some decades: at random, or with the light ones on the few simplices that join the groups."""
    if pattern == "random":
        exponents = torch.rand(K.shape[dim], generator=generator, dtype=torch.float64)
    else:
        exponents = (K.degrees(dim) == 0) if dim == 1 else torch.rand(K.shape[dim], generator=generator) < 0.7
    return K.with_weights(dim, (10.0 ** (-decades * exponents.double())).to(K.dtype))


@settings(max_examples=40)
@given(
    seed=st.integers(0, 10**6),
    problem=st.sampled_from(
        [(0, "up", 1), (0, "up", 0), (1, "hodge", 1), (1, "hodge", 2), (1, "up", 2), (1, "down", 1)]
    ),
    decades=st.sampled_from([0, 3, 6, 9, 12]),
    pattern=st.sampled_from(["random", "joins"]),
    shift=st.sampled_from([0.0, 1e-9, 1e-5, 1.0]),
    known_share=st.sampled_from([0.0, 0.02, 0.3]),
    dtype=st.sampled_from([torch.float32, torch.float64]),
)
def test_a_result_and_its_gradient_are_right_or_come_with_a_warning(
    seed, problem, decades, pattern, shift, known_share, dtype
):
    check_one(seed, problem, decades, pattern, shift, known_share, dtype)


def check_one(seed, problem, decades, pattern, shift, known_share, dtype):
    """Returns the error over the tolerance, or `None` after a warning. These are too dense to be factored."""
    (dim, kind, weighted_dim), generator = problem, ref.rng(seed)
    K = clique_complex(clusters(generator, 3, 21 if dim else 85), max_dim=dim + 1).to(dtype)
    K = weighted(K, weighted_dim, decades, pattern, generator)
    x, grad = torch.randn(2, K.shape[dim], generator=generator, dtype=dtype)
    known = torch.rand(len(x), generator=generator) < known_share
    is_singular = kind != "hodge" if dim else not known.any()
    shift = shift or 1e-7 * (is_singular or (dim and not known.any()))
    prior = torch.randn(len(x), generator=generator, dtype=dtype).requires_grad_()

    def both():
        y = interpolate(x, known, K, dim, kind, shift=shift, prior=prior, max_steps=1500)
        return y.detach(), torch.autograd.grad(y, prior, grad)[0]

    (y, pulled), warned = recorded(both)
    with localcontext(prec=50):
        exact = Exact(K, dim, kind, shift)
        rhs = exact.shift * decimals(prior.detach().double().numpy()) - exact(decimals((x * known).double().numpy()))
        wanted = None if warned else exact.solve(rhs, ~known)
        adjoint = None if wanted is None else exact.solve(decimals(grad.double().numpy()), ~known)
    if adjoint is None:
        assert warned or decades >= 9, "The reference must serve all but the worst."
        assert decades or shift not in (0, 1), warned
        return None
    errors = [relative_error(y[~known], as_tensor(wanted)[~known])]
    errors += [relative_error(pulled, shift * as_tensor(adjoint))] if shift else []
    rtol = 1e-10 if dtype == torch.float64 else 1e-7
    assert max(errors) <= SLACK * rtol
    return max(errors) / rtol


@settings(max_examples=40)
@given(
    seed=st.integers(0, 10**6),
    problem=st.sampled_from([(0, "up"), (1, "up"), (1, "down"), (1, "hodge")]),
    decades=st.sampled_from([0, 3, 6, 9, 12]),
    known_share=st.sampled_from([0.0, 0.1]),
    rtol=st.sampled_from([1e-7, 1e-10]),
)
def test_without_a_shift_too(seed, problem, decades, known_share, rtol):
    check_singular(seed, problem, decades, known_share, rtol)


def check_singular(seed, problem, decades, known_share, rtol):
    (dim, kind), generator = problem, ref.rng(seed)
    K = clique_complex(clusters(generator, 3, 5 + seed % 3)).to(torch.float64)
    K = weighted(K, dim + seed // 3 % 2, decades, "random", generator)
    x = torch.randn(K.shape[dim], generator=generator, dtype=K.dtype)
    known = torch.rand(len(x), generator=generator) < known_share
    call = functools.partial(interpolate, x, known) if known.any() else functools.partial(solve, x)
    y, warned = recorded(lambda: call(K, dim, kind, rtol=rtol, max_steps=2000))
    assert decades > 3 or not warned
    if warned:
        return None
    with localcontext(prec=160):
        exact = Exact(K, dim, kind, 0)
        rhs = -exact(decimals((x * known).numpy())) if known.any() else decimals(x.numpy())
        wanted = as_tensor(exact.pseudo_solve(rhs, ~known.numpy()))
    assert (y[~known] - wanted).norm() <= SLACK * rtol * wanted.norm() + 1e-30
    return float((y[~known] - wanted).norm() / (rtol * wanted.norm() + 1e-30))


@pytest.mark.parametrize("weight", [1e-3, 1e-6, 1e-9, 1e-12, 1e-20])
@pytest.mark.parametrize("size", [20, 150], ids=["factored", "iterated"])
def test_a_value_crosses_a_weak_edge_or_there_is_a_warning(size, weight):
    K = ref.close([range(size), range(size, 2 * size), [size - 1, size]], 1).to(torch.float64)
    weights = K.weights(1).index_fill(0, K.find([[size - 1, size]])[0], weight)
    x, known = torch.full((2 * size,), 20.0), torch.arange(2 * size) < 3
    y, warned = recorded(lambda: interpolate(x, known, K.with_weights(1, weights), 0, max_steps=1000))
    assert (warned and weight < 1e-8) or (not warned and relative_error(y, x) < 1e-6)
    assert not any("residual" in message for message in warned)  # It is tiny, and would mislead.


@pytest.mark.parametrize("decades", [0, 6, 12])
@pytest.mark.parametrize("dense", [False, True])
def test_a_decomposition_finds_known_parts_or_warns(dense, decades):
    generator = ref.rng(decades)
    K = clique_complex(clusters(generator, 3, 30), implicit=True) if dense else ref.grid(60, 60)
    K = weighted(K.to(torch.float64), 1, decades, "random", generator)
    listed, roots = K.materialize() if dense else K, K.weights(1).sqrt()
    potential, swirl = (torch.randint(-9, 9, (count, 1), generator=generator).double() for count in K.shape[::2])
    unweighted = listed.with_weights(1, torch.ones_like(roots))
    gradient = ops.to_cofaces(potential, unweighted, 0)[:, 0] * roots
    curl = ops.to_faces(swirl, unweighted, 2)[:, 0] / roots
    gradient, curl = gradient / gradient.norm(), curl / curl.norm()
    parts, warned = recorded(lambda: hodge_decomposition(gradient + curl, K, rtol=1e-8))
    error = max((parts.gradient - gradient).norm(), (parts.curl - curl).norm(), parts.harmonic.norm())
    assert error < 1e-8 or (warned and decades == 12)


def klein_bottle(side):
    """Thickened until it has more triangles than edges. Its torsion can put fractions into the flow round its hole."""

    def node(i, j):
        return (j if i < side else -j) % side + side * (i % side)

    return ref.close(
        [[node(i + a, j + b) for a in range(3) for b in range(3)] for i in range(side) for j in range(side)]
    )


DENSE = {
    "ring of groups": lambda: clique_complex(clusters(ref.rng(), 3, 21), implicit=True),
    "listed": lambda: ref.random_cliques(50, 0.55),
    "Klein bottle": lambda: klein_bottle(8),
    "batch": lambda: torchsc.Batch.from_list([klein_bottle(7), ref.complete(3), ref.random_cliques(24, 0.7)]),
}


@pytest.mark.parametrize("known_share", [0, 0.003, 0.3])
@pytest.mark.parametrize("shift", [0.0, 0.5])
@pytest.mark.parametrize("kind", ["up", "down", "hodge"])
@pytest.mark.parametrize("name", DENSE)
def test_dense_complexes_match_the_pseudo_inverse(name, kind, shift, known_share):
    K = ref.weigh(DENSE[name]().to(torch.float64), 0, 1, decades=1)
    listed = K.materialize() if isinstance(K, torchsc.ImplicitComplex) else K
    A = ref.up(listed, 1) * (kind != "down") + ref.down(listed, 1) * (kind != "up") + shift * torch.eye(K.shape[1])
    x = torch.randn(K.shape[1], 2, dtype=K.dtype)
    known = torch.arange(len(x)) < known_share * len(x)
    known = known[torch.randperm(len(x))]
    inverse = torch.linalg.pinv(A[~known][:, ~known], rtol=1e-11, hermitian=True)
    if known.any():
        found, wanted = (
            interpolate(x, known, K, 1, kind, shift=shift)[~known],
            -inverse @ A[~known][:, known] @ x[known],
        )
    else:
        found, wanted = solve(x, K, 1, kind, shift=shift), inverse @ x
    assert relative_error(found, wanted) < 1e-9


@pytest.mark.parametrize(("dim", "kind"), [(0, "up"), (1, "up"), (1, "down"), (1, "hodge")])
@pytest.mark.parametrize("width", [1, 2], ids=["path", "strip"])
def test_a_long_thin_complex_needs_few_steps(width, dim, kind, device64):
    nodes = torch.arange(8000)
    K = clique_complex(torch.cat([torch.stack([nodes[:-n], nodes[n:]]) for n in range(1, width + 1)], 1))
    K = K.to(device64, torch.float64)
    wanted = ops.laplacian(torch.randn(K.shape[dim], 1, dtype=K.dtype).to(device64), K, dim, kind)
    found = solve(ops.laplacian(wanted, K, dim, kind), K, dim, kind, max_steps=100, rtol=1e-6)
    assert (found - wanted).norm() <= 1e-6 * wanted.norm()


@pytest.mark.parametrize("implicit", [False, True])
def test_unreached_marks_what_no_known_value_is_joined_to(implicit):
    K = ref.close([[0, 1, 2], [1, 2, 3], [3, 4], [5, 6]], implicit=implicit)

    def unreached(dim, kind, known):
        filled = interpolate(torch.ones(known.shape), known, K, dim, kind, unreached=torch.nan)
        assert torch.equal(filled.nan_to_num(0), interpolate(torch.ones(known.shape), known, K, dim, kind))
        return filled.isnan()

    first = torch.arange(7) == 0
    assert unreached(0, "hodge", first).nonzero().tolist() == [[5], [6]]
    assert K.simplices(1)[unreached(1, "up", first)].tolist() == [[3, 4], [5, 6]]
    assert K.simplices(1)[unreached(1, "down", first)].tolist() == [[5, 6]]
    assert unreached(0, "up", torch.stack([first, first.flip(0)], 1)).sum(0).tolist() == [2, 5]


def test_the_manuals_recipes_hold_on_a_weighted_complex():
    K = ref.weigh(ref.rips(20, 1.8).to(torch.float64))
    B, weights, roots = ref.boundary(K, 1), K.weights(1), K.weights(1).sqrt()
    traffic = torch.randn(K.shape[1], dtype=K.dtype)
    traffic -= torch.linalg.pinv(B) @ B @ traffic
    known = torch.rand(K.shape[1]) < 0.3
    assert (B @ (roots * interpolate(traffic / roots, known, K, dim=1, kind="down"))).abs().max() < 1e-9
    margins = torch.randn(K.shape[1], 1, dtype=K.dtype)
    ratings = solve(ops.to_faces(margins * roots[:, None], K, 1), K, dim=0) / K.weights(0).sqrt()[:, None]
    assert (B @ (weights[:, None] * (B.T @ ratings - margins))).abs().max() < 1e-9  # The least squares' own condition.


def test_a_node_batch_without_edges():
    K = ref.close([[0, 1, 2], [3], [4], [5]], implicit=True)
    S = list(torchsc.SubcomplexLoader(K, 3, shuffle=False))[1]
    assert solve(torch.zeros(0), S, 1, "up").shape == (0,)


def test_weights_that_the_laplacian_ignores_get_a_zero_gradient():
    weights = torch.ones(2, requires_grad=True)
    solve(torch.ones(2), ref.close([[0, 1], [1, 2]], 1).with_weights(1, weights), 1, "up", shift=2.0).sum().backward()
    assert weights.grad.tolist() == [0, 0]


def test_a_result_that_overflows_its_dtype_warns():
    with pytest.warns(RuntimeWarning, match="beyond the range of torch.float16"):
        solve(torch.ones(3).half(), ref.complete(3), 0, shift=1e-5)
