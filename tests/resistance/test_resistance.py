import functools
import itertools
import math

import networkx as nx
import numpy as np
import pytest
import reference as ref
import scipy.sparse
import torch
from reference import assert_close, close, rng

import torchsc
from torchsc import ExactResistance, KIDResistance

DATA_SETS = {
    "email-Enron": "",
    "contact-high-school": "",
    "NDC-classes": "",
    "algebra": ".hgf",
    "vegas-bars-reviews": ".hgf",
}
PROJECTIVE_PLANE = [
    list(map(int, row)) for row in ["012", "023", "034", "045", "015", "124", "235", "134", "245", "135"]
]


def two_scales():
    K = ref.complete(40, 1)
    inside = (K.simplices(1) < 20).sum(1) != 1
    return K.with_weights(1, torch.where(inside, 1e6, 1.0))


HARD = {
    "torus": lambda: ref.grid(14, 14, wrap=True),
    "thin torus": lambda: ref.grid(90, 3, wrap=True),
    "disc": lambda: ref.grid(12, 12),
    "disconnected": lambda: close(
        [*ref.labelled(ref.rips(50), 2), *ref.labelled(ref.grid(6, 6, True), 2), range(100, 108), [200]]
    ),
    "hole": lambda: torchsc.rips_complex(torchsc.datasets.noisy_ring(90), 0.5),
    "wide weights": lambda: ref.weigh(ref.rips(60), 2, decades=6),
    "wide weights on a mesh": lambda: ref.weigh(ref.grid(8, 8, True), 2, decades=6),
    "tetrahedra": lambda: ref.rips(36, 1.75, 3),
    "weighted tetrahedra": lambda: ref.weigh(ref.rips(36, 1.5, 3), 3, decades=6),
    "graph": lambda: ref.weigh(ref.rips(150, 0.7, 1), 1, decades=6),
    "cycle": lambda: close(nx.cycle_graph(500).edges, 1),
    "bridged cliques": lambda: close(nx.ring_of_cliques(12, 15).edges, 1),
    "heavy clusters": two_scales,
}


@functools.cache
def hard(name):
    K = HARD[name]()
    return K, ref.leverage(K, K.max_dim)


def paper_error(estimate, exact):
    return float(len(exact) * (estimate / estimate.sum() - exact / exact.sum()).abs().max())


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_leverage_of_the_complete_complex_is_uniform(dim, device):
    K = ref.complete(9, dim).to(device)
    for estimator in (ExactResistance(dim), KIDResistance(dim)):
        assert_close(estimator.leverage(K), torch.full((K.shape[dim],), (dim + 1) / 9), 5e-3)


def test_leverage_on_a_closed_surface_has_its_closed_form():
    K = ref.weigh(ref.grid(4, 4, wrap=True).to(torch.float64), decades=6)
    inverse = 1 / K.weights(2)
    assert_close(ExactResistance().leverage(K), 1 - inverse / inverse.sum(), 1e-8)


def test_the_projective_plane_and_free_faces_have_leverage_one():
    assert_close(ExactResistance().leverage(close(PROJECTIVE_PLANE)), torch.ones(10))
    assert KIDResistance().leverage(close([range(5), [0, 1, 9]]))[3] == 1


def test_resistance_of_edges_matches_networkx():
    graph = nx.karate_club_graph()
    K = torchsc.interop.from_networkx(graph)
    expected = [
        nx.resistance_distance(graph, u, v, weight="weight", invert_weight=False) for u, v in ref.labelled(K, 1)
    ]
    assert_close(ExactResistance(1)(K), expected)


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name == "heavy clusters")) for name in HARD]
)
def test_rtol_holds_on_hard_complexes(name, device):
    K, exact = hard(name)
    assert ref.rms(ExactResistance(K.max_dim).leverage(K), exact) < 1e-5
    for seed, rtol in enumerate([0.05, 0.05, 0.02]):
        kid = KIDResistance(K.max_dim, rtol)
        scores = kid.leverage(K.to(device), rng(seed))
        assert ref.rms(scores, exact) <= rtol and kid.report.converged
        assert scores.min() > 0 and scores.max() <= 1 and scores.device.type == device.type


def test_a_tight_tolerance_is_reached_with_more_work():
    K, loose, tight = ref.rips(50).to(torch.float64), KIDResistance(), KIDResistance(rtol=1e-4)
    loose(K)
    assert ref.rms(tight.leverage(K), ref.leverage(K)) <= 1e-4
    assert tight.report.num_moments > loose.report.num_moments and tight.report.error <= 1e-4


def test_the_scale_of_weights_does_not_matter():
    K = ref.weigh(ref.rips(), 2)
    for factor in (1e-30, 1e30):
        scaled = K.with_weights(2, K.weights(2) * factor)
        assert_close(KIDResistance().leverage(scaled, rng()), KIDResistance().leverage(K, rng()), 1e-4)


def test_the_chunked_and_subsampled_paths_are_accurate():
    K = ref.rips(110, 2.6)
    assert K.shape[2] > 2 * 16_384
    L, faces = K.up_laplacian(1).to_dense().double(), K.faces(2)
    # A triangle's boundary is orthogonal to the kernel, so a small shift stands in for the pseudo-inverse.
    inverse, signs = torch.cholesky_inverse(torch.linalg.cholesky(L + 1e-6 * torch.eye(len(L)))), [1, -1, 1]
    exact = sum(signs[a] * signs[b] * inverse[faces[:, a], faces[:, b]] for a in range(3) for b in range(3))
    kid = KIDResistance()
    assert ref.rms(kid(K), exact) <= kid.report.error < 0.02


@pytest.mark.parametrize("name", DATA_SETS)
def test_defaults_meet_their_promise_on_the_reference_data(name, data):
    stored = np.load(data / "reference" / f"{name}.npz")
    K = torchsc.load(data / (name + DATA_SETS[name]), max_size=int(stored["max_size"]))
    assert np.array_equal(ref.labelled(K, 2), stored["triangles"])
    for seed in range(5):
        ratio = KIDResistance().leverage(K, rng(seed)) / torch.from_numpy(stored["leverage"])
        assert ref.rms(ratio, 1) <= 0.05 and ratio.min() >= 0.5 and ratio.max() <= 2
        scores = KIDResistance().leverage(K.with_weights(2, stored["weights"]), rng(seed))
        assert ref.rms(scores, torch.from_numpy(stored["weighted_leverage"])) <= 0.05


@pytest.mark.parametrize("size", [(50, 1.75), (80, 1.5), (70, 2.5)])
def test_delta_holds_on_two_clusters(size):
    K = ref.rips(*size)
    exact = ExactResistance().leverage(K)
    assert sum(paper_error(KIDResistance(delta=0.1).leverage(K, rng(s)), exact) <= 0.1 for s in range(10)) >= 9


@pytest.mark.slow
def test_delta_holds_on_enron(data):
    K, exact = torchsc.load(data / "email-Enron", max_size=25), np.load(data / "reference/email-Enron.npz")["leverage"]
    assert (
        sum(
            paper_error(KIDResistance(delta=0.1).leverage(K, rng(s)), torch.from_numpy(exact)) <= 0.1 for s in range(10)
        )
        >= 9
    )


def test_a_missed_tolerance_warns_and_is_reported():
    K, exact = hard("wide weights on a mesh")
    kid = KIDResistance(max_work=1e5)
    with pytest.warns(torchsc.ToleranceWarning, match="did not reach.*rtol=0.05"):
        scores = kid.leverage(K)
    assert not kid.report.converged and ref.rms(scores, exact) > 0.05


@pytest.mark.parametrize("method", ["fast", "paper"])
@pytest.mark.parametrize("probes", [3, 100])
def test_fixed_sizes_are_used_as_given(method, probes):
    kid = KIDResistance(method=method, num_moments=5, num_probes=probes)
    kid(ref.rips())
    assert (kid.report.num_moments, kid.report.num_probes) == (5, probes)


def test_moments_are_twice_the_diagonal_of_odd_chebyshev_polynomials(device):
    K = ref.weigh(ref.rips(16, 2.0), 2)
    A = ref.boundary(K, 2) * ref.weights(K, 2).sqrt()
    values, vectors = torch.linalg.eigh(A.T @ A)
    angles = (values / values[-1]).clamp(-1, 1).acos()
    expected = torch.stack([2 * (m % 2) * vectors.square() @ torch.cos(m * angles) for m in range(7)])
    moments = KIDResistance(num_moments=6, num_probes=40_000).moments(K.to(device))
    assert_close(moments, expected, 0.03)
    assert not moments[::2].any()


def test_the_published_method_follows_its_rule_and_converges():
    K, kid = ref.rips(20, 2.0), KIDResistance(method="paper")
    scores, rho = kid.leverage(K), K.shape[2] / K.shape[1]
    assert kid.report.num_moments == math.ceil(rho / 0.1) and scores.min() > 0
    assert kid.report.num_probes == math.ceil(0.8 * rho**2 / (math.pi * 0.1) ** 2)
    assert ref.rms(KIDResistance(method="paper", num_moments=300, num_probes=4000).leverage(K), ref.leverage(K)) < 0.03


def test_bounds_match_values_worked_by_hand():
    bounds = torchsc.bounds
    assert (bounds.moments(100, 500, 0.5, lipschitz=2), bounds.probes(100, 500, 0.5)) == (480, 82)
    assert (bounds.empirical_moments(100, 500, 0.5), bounds.empirical_probes(100, 500, 0.5)) == (10, 9)
    assert (bounds.samples(100, 0.5), bounds.samples(100, 0.5, as_printed=True)) == (16_579, 5_393)


@pytest.mark.parametrize(
    "estimator",
    [ExactResistance(), KIDResistance(), KIDResistance(method="paper"), KIDResistance(delta=0.1), KIDResistance(5)],
)
@pytest.mark.parametrize("rows", [[], [[0]], [[0, 1], [1, 2]]])
def test_a_dimension_without_simplices_has_no_scores(estimator, rows):
    assert estimator(close(rows)).shape == (0,)


@pytest.mark.parametrize(
    "score",
    [
        ExactResistance(),
        ExactResistance().leverage,
        KIDResistance(num_moments=6, num_probes=70),
        KIDResistance(num_moments=6, num_probes=8).leverage,
        KIDResistance(method="paper", num_moments=7, num_probes=8),
        KIDResistance(num_moments=5, num_probes=4).moments,
    ],
)
def test_gradcheck_in_the_weights(score, device64):
    K = ref.weigh(close([range(5), range(2, 6), [0, 1, 9]]).to(torch.float64), 2).to(device64)
    weights = K.weights(2).clone().requires_grad_()
    disorder = 0.0 if device64.type == "cpu" else 1e-10  # A GPU adds in no fixed order.
    assert torch.autograd.gradcheck(lambda w: score(K.with_weights(2, w), rng()), weights, nondet_tol=disorder)


@pytest.mark.parametrize(
    "K",
    [
        ref.complete(7),
        ref.weigh(ref.rips(), 2),
        torchsc.Batch.from_list([ref.weigh(ref.rips(40), 2, decades=3), ref.complete(5), ref.rips(60)]),
    ],
)
def test_gradients_match_the_closed_form_even_where_eigenvalues_repeat(K):
    w = K.weights(2).double().requires_grad_()
    A, outer = ref.boundary(K, 2) * w.detach().sqrt(), torch.randn(len(w), dtype=torch.float64)
    projector = torch.linalg.pinv(A) @ A
    expected = projector.diag() * outer - projector.square() @ outer
    exact, fast = (
        torch.autograd.grad(e.leverage(K.with_weights(2, w)) @ outer, w)[0] * w
        for e in (ExactResistance(), KIDResistance())
    )
    assert_close(exact, expected, 1e-8)
    assert torch.cosine_similarity(fast, expected, 0) > 0.98


def test_default_gradient_points_the_right_way_on_enron(data):
    stored = np.load(data / "reference/email-Enron.npz")
    w = torch.tensor(stored["weights"], dtype=torch.float32, requires_grad=True)
    K, outer = close(stored["triangles"]).with_weights(2, w), torch.randn(len(w))
    exact, fast = (torch.autograd.grad(e.leverage(K) @ outer, w)[0] for e in (ExactResistance(), KIDResistance()))
    assert torch.cosine_similarity(exact, fast, 0) >= 0.95


def test_bad_settings_and_oversized_input_are_refused():
    for options, cause in [
        ({"method": "cg"}, "Unknown method 'cg'"),
        ({"rtol": 0}, "rtol"),
        ({"dim": 0}, "dim"),
        ({"num_probes": 0}, "num_probes"),
    ]:
        with pytest.raises(ValueError, match=cause):
            KIDResistance(**options)
    with pytest.raises(ValueError, match="too large for ExactResistance: 19,900 faces"):
        ExactResistance()(ref.complete(200))
    with pytest.raises(TypeError, match="SimplicialComplex, not Tensor"):
        KIDResistance()(torch.eye(3))
    K = ref.complete(4)
    K.weights(2)[1] = -1
    with pytest.raises(ValueError, match="row 1 is negative"):
        KIDResistance()(K)


def cell_boundary(cycles):
    edges = sorted({tuple(sorted(pair)) for cycle in cycles for pair in itertools.pairwise([*cycle, cycle[0]])})
    B = torch.zeros(len(edges), len(cycles), dtype=torch.float64)
    for column, cycle in enumerate(cycles):
        for u, v in itertools.pairwise([*cycle, cycle[0]]):
            B[edges.index((min(u, v), max(u, v))), column] = 1 if u < v else -1
    return B


def squares(size, modulus):
    corners = [(0, 0), (1, 0), (1, 1), (0, 1)]
    return [[((i + a) % modulus, (j + b) % modulus) for a, b in corners] for i in range(size) for j in range(size)]


CELLS = {
    "grid": squares(6, 99),
    "torus of squares": squares(6, 6),
    "cells that share two edges": [[0, a, 1, b] for a, b in itertools.combinations(range(2, 16), 2)] + [[0, 2, 1]],
}


@pytest.mark.parametrize("name", CELLS)
def test_cell_complexes_are_scored_and_sampled(name, device64):
    B = cell_boundary(CELLS[name])
    w = torch.rand(B.shape[1], dtype=torch.float64) + 0.5
    K, exact = torchsc.CellComplex(B.to_sparse(), w).to(device64), ref.matrix_leverage(B, w)
    assert_close(ExactResistance().leverage(K), exact, 1e-9)
    assert ref.rms(KIDResistance().leverage(K), exact) <= 0.05
    assert ref.rms(KIDResistance(rtol=0.002).leverage(K), exact) <= 0.002
    S = torchsc.sparsify(K, oversample=3)
    assert_close(S.boundary(2), B[:, S.parent_index.cpu()])
    dense = ref.relative_error((B * w) @ B.T, S.up_laplacian(1).to_dense().cpu())
    assert torchsc.spectral_error(K, S) == pytest.approx(dense, rel=0.02, abs=1e-9)
    copies = torchsc.CellComplex(scipy.sparse.block_diag([scipy.sparse.coo_array(B)] * 400), w.repeat(400)).to(device64)
    L = torchsc.sparsify(copies, ratio=0.5, scores=exact.repeat(400)).up_laplacian(1).cpu()
    mean = torch.zeros_like(B @ B.T).index_put_(tuple(L.indices() % len(B)), L.values() / 400, accumulate=True)
    assert_close(mean, (B * w) @ B.T, 0.15)


def test_cell_scores_pass_gradcheck():
    K = torchsc.CellComplex(cell_boundary([[0, a, 1, b] for a, b in itertools.combinations(range(2, 7), 2)]).numpy())
    kid, w = KIDResistance(num_moments=4, num_probes=8), (torch.rand(10, dtype=torch.float64) + 0.5).requires_grad_()
    assert torch.autograd.gradcheck(lambda w: kid(K.with_weights(2, w), rng()), w)
    with pytest.raises(ValueError, match="Column 1 of boundary is zero"):
        torchsc.CellComplex(torch.tensor([[1.0, 0.0]]))


def test_the_cliques_of_a_dense_graph_get_the_scores_of_their_list(monkeypatch):
    """Two groups, a bottleneck of triangles between them, and a lone triangle, which is peeled."""
    rows = [range(140), range(140, 290), [0, 1, 140], [0, 140, 141], [1, 140, 141], [5, 290, 291]]
    K = torchsc.clique_complex(ref.close(rows, 1).simplices(1).T)
    assert torchsc.resistance.shortcuts.as_cliques(K, torchsc.topology.base.table_of(K, 2)) is None
    listed = torchsc.KIDResistance().leverage(K, ref.rng())
    monkeypatch.setattr("torchsc.resistance.shortcuts.MANY_TRIANGLES", 0)
    assert torchsc.resistance.shortcuts.as_cliques(K, torchsc.topology.base.table_of(K, 2)) is not None
    torch.testing.assert_close(torchsc.KIDResistance().leverage(K, ref.rng()), listed, rtol=1e-3, atol=0)


def test_a_long_ring_is_scored_exactly_with_its_gradient():
    nodes = torch.arange(5000)
    weights = (torch.rand(5000, dtype=torch.float64) + 0.5).requires_grad_()
    K = torchsc.clique_complex(torch.stack([nodes, nodes.roll(1)]), max_dim=1).with_weights(1, weights)
    estimator = torchsc.KIDResistance(dim=1)
    scores, exact = estimator.leverage(K), 1 - weights.reciprocal() / weights.reciprocal().sum()
    torch.testing.assert_close(scores, exact)
    torch.testing.assert_close(*(torch.autograd.grad(each[0], weights)[0] for each in (scores, exact)))
    assert estimator.report.converged and estimator.report.num_solved == 5000
