"""No default score is under half the truth, unless the estimator says so."""

import networkx as nx
import pytest
import reference as ref
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import assert_close, close, rng

import torchsc
from torchsc import KIDResistance

LARGEST_PART = {1: 90, 2: 13, 3: 6}


@st.composite
def dense_parts(draw, dims=(1, 2, 3)):
    dim, seed = draw(st.sampled_from(dims)), draw(st.integers(0, 99))
    K, rows = ref.joined(dim, draw(st.integers(3, LARGEST_PART[dim])), draw(st.integers(1, 4 - dim)), seed)
    K = ref.weigh(K, dim, decades=draw(st.sampled_from([0, 1, 4])), seed=seed)
    weights = K.weights(dim).clone()
    weights[rows] *= 10.0 ** draw(st.sampled_from([0, -1, -3, -8, 3]))
    return K.with_weights(dim, weights)


def assert_promise(K, dim, exact, seed=0):
    kid = KIDResistance(dim)
    scores = kid.leverage(K, rng(seed)).cpu()
    assert (scores / exact).min() >= 0.5 and ref.rms(scores, exact) <= 0.05 and kid.report.converged


@given(dense_parts(), st.integers(0, 99))
def test_dense_parts_joined_by_a_few_simplices(K, seed):
    assert_promise(K, K.max_dim, ref.leverage(K, K.max_dim), seed)


@settings(max_examples=10)
@given(st.sampled_from([1, 2]).flatmap(lambda dim: st.lists(dense_parts([dim]), min_size=2, max_size=4)))
def test_each_complex_of_a_batch(parts):
    dim = parts[0].max_dim
    parts.insert(1, ref.complete(8, dim))
    assert_promise(torchsc.Batch.from_list(parts), dim, torch.cat([ref.leverage(K, dim) for K in parts]))


@pytest.mark.parametrize("backend", ["auto", "index"])
@pytest.mark.parametrize(("dim", "size"), [(1, 700), (2, 50), (3, 16)])
def test_one_bottleneck_among_very_many_simplices(dim, size, backend, device):
    K, row = ref.joined(dim, size)
    K, kid = K.to(device), KIDResistance(dim)
    with torchsc.use_backend(backend):
        assert kid.leverage(K)[row].item() == pytest.approx(1, abs=1e-3)
    assert kid.report.num_solved >= 1 and kid.report.num_moments <= 8


@pytest.mark.slow
def test_a_bridge_among_millions_of_edges_is_found_without_a_long_search():
    K, kid = close([range(1900), range(1900, 3800), [0, 1900]], 1), KIDResistance(1, max_work=2e11)
    assert kid.leverage(K, rng())[K.find([[0, 1900]])[0]].item() == pytest.approx(1, abs=1e-3)
    assert kid.report.converged and kid.report.num_moments == 4


def test_overlapping_groups_are_resolved_without_any_solve_for_a_score():
    groups = [torch.randperm(70, generator=rng(n))[: 3 + n % 8].tolist() for n in range(130)]
    K, kid = close(groups), KIDResistance()
    assert_promise(K, 2, ref.leverage(K))
    kid(K, rng())
    assert kid.report.num_moments > 8 and not kid.report.num_solved


def test_more_bottlenecks_than_one_solve_holds():
    K = close(nx.ring_of_cliques(20, 20).edges, 1)
    assert_promise(K, 1, ref.leverage(K, 1))


def test_a_bottleneck_among_cells():
    K, _ = ref.joined(2, 12)
    cells = torchsc.CellComplex(ref.boundary(K, 2).float())
    assert_promise(cells, 2, ref.leverage(K))


@pytest.mark.parametrize(("dim", "size", "joints"), [(1, 60, 1), (1, 60, 3), (2, 12, 2)])
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_the_gradient_of_a_bottleneck_has_its_closed_form(dim, size, joints, dtype):
    K, rows = ref.joined(dim, size, joints)
    weights = ref.weigh(K, dim, decades=0.5).weights(dim).to(dtype).requires_grad_()
    K = K.to(dtype).with_weights(dim, weights)
    B = ref.boundary(K, dim)
    potential = torch.linalg.pinv(B * weights.detach().double() @ B.T, hermitian=True, atol=1e-9) @ B[:, rows[0]]
    (gradient,) = torch.autograd.grad(KIDResistance(dim)(K, rng())[rows[0]], weights)
    assert_close(gradient, -(potential @ B).square(), 0.01)


def test_a_bottleneck_that_cannot_be_solved_for_is_reported():
    K, kid = close(nx.ring_of_cliques(20, 20).edges, 1), KIDResistance(1, max_work=1e6)
    with pytest.warns(torchsc.ToleranceWarning, match="scores may be under half the truth"):
        scores = kid.leverage(K)
    assert not kid.report.converged and (scores / ref.leverage(K, 1)).min() < 0.5


def test_a_fixed_degree_is_left_as_it_is_and_fixed_probes_still_see_a_bridge():
    K, row = ref.joined(1, 100)
    fixed, adaptive = KIDResistance(1, num_moments=4), KIDResistance(1, num_probes=3)
    assert fixed(K)[row] < 0.2 and (fixed.report.num_moments, fixed.report.num_solved) == (4, 0)
    assert adaptive(K)[row] > 0.99 and adaptive.report.num_probes == 3


@pytest.mark.parametrize(("dim", "size", "implicit"), [(1, 120, False), (2, 40, False), (2, 40, True)])
def test_a_default_sample_keeps_the_bottleneck(dim, size, implicit):
    K, row = ref.joined(dim, size)
    joint = K.simplices(dim)[row]
    source = close(K.simplices(2).tolist(), implicit=True) if implicit else K
    for seed in range(4):
        S = torchsc.sparsify(source, dim=dim, generator=rng(seed))
        assert S.shape[dim] < 0.8 * K.shape[dim] and (S.simplices(dim) == joint).all(1).any()
