"""`PairResistance`, by dense algebra and from the sparse factor."""

import copy
import itertools
import math
import pickle
from unittest.mock import Mock

import networkx as nx
import numpy as np
import pytest
import reference as ref
import scipy.sparse.linalg
import torch
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from reference import close

import torchsc
from torchsc import ExactResistance, PairResistance
from torchsc.kernels import elimination
from torchsc.linalg.solvers import inverses, sparse_inverse

pytestmark = pytest.mark.filterwarnings("error::torchsc.ToleranceWarning")
SHARED_FIXTURE = [HealthCheck.function_scoped_fixture]


@pytest.fixture(params=["dense", "sparse"])
def form(request, monkeypatch):
    """Small graphs then take the path of large ones."""
    if request.param == "sparse":
        monkeypatch.setattr(inverses, "DENSE_RATE", 1e-3)
        monkeypatch.setattr(sparse_inverse, "SPARSE_NODES", 0)


def graph_of(graph):
    graph = nx.convert_node_labels_to_integers(graph)
    return torchsc.clique_complex(np.array(graph.edges).T, len(graph), 1).to(torch.float64)


@st.composite
def graphs(draw):
    """Weighted, often disconnected, and with isolated nodes."""
    nodes, seed = draw(st.integers(1, 22)), draw(st.integers(0, 99))
    graph = nx.gnm_random_graph(nodes, draw(st.integers(0, 3 * nodes)), seed=seed)
    return ref.weigh(graph_of(graph), 1, decades=draw(st.sampled_from([0, 2, 5])), seed=seed)


def all_pairs(K):
    return torch.cartesian_prod(*[torch.arange(K.shape[0])] * 2).T


def by_pseudo_inverse(K, shift, pairs, leave_out=False):
    """The resistance and G_uv. To leave an edge out, the graph is built again without it."""
    graph = nx.empty_graph(K.shape[0])
    graph.add_weighted_edges_from(
        (*edge, w) for edge, w in zip(K.simplices(1).tolist(), K.weights(1).tolist(), strict=True)
    )

    def inverted(graph):
        A = nx.to_numpy_array(graph)
        M = np.diag((1 + shift) * A.sum(1) + shift) - A
        part = {node: number for number, nodes in enumerate(nx.connected_components(graph)) for node in nodes}
        kernel = np.equal.outer(*[[part[node] for node in graph]] * 2)
        return np.linalg.inv(M if shift else M + kernel), part

    whole, values = inverted(graph), []
    for u, v in pairs.T.tolist():
        G, part = inverted(nx.restricted_view(graph, [], [(u, v)])) if leave_out and graph.has_edge(u, v) else whole
        values.append([G[u, u] + G[v, v] - 2 * G[u, v] if shift or part[u] == part[v] else math.inf, G[u, v]])
    return torch.tensor(values, dtype=torch.float64).T


def assert_near(actual, expected, rtol=1e-6, atol=0.0):
    torch.testing.assert_close(actual.detach().cpu().double(), torch.as_tensor(expected).double(), rtol=rtol, atol=atol)


@settings(max_examples=40, suppress_health_check=SHARED_FIXTURE)
@given(graphs(), st.sampled_from([0, 0.01, 2]), st.booleans())
def test_every_pair_matches_dense_algebra(form, K, shift, leave_out):
    R, pairs = PairResistance(K, shift), all_pairs(K)
    resistance, green = by_pseudo_inverse(K, shift, pairs, leave_out)
    assert_near(R(pairs, leave_out=leave_out), resistance)
    if shift:
        assert_near(R.green(pairs, leave_out=leave_out), green, atol=1e-10 / shift)


def test_resistance_distance_matches_networkx(form, device):
    graph = nx.karate_club_graph()
    K = torchsc.interop.from_networkx(graph).to(device)
    expected = nx.resistance_distance(graph, weight="weight", invert_weight=False)
    values = PairResistance(K)(all_pairs(K))
    assert values.device.type == device.type and values.dtype == torch.float32
    assert_near(values, [expected[u][v] for u, v in all_pairs(K).T.tolist()], 1e-4, 1e-9)


@settings(max_examples=10, suppress_health_check=SHARED_FIXTURE)
@given(st.lists(graphs(), min_size=2, max_size=4))
def test_a_batch_is_its_parts_with_nothing_between_them(form, parts):
    batch = torchsc.Batch.from_list(parts)
    values = PairResistance(batch)(all_pairs(batch)).view(batch.shape[0], -1)
    blocks = [by_pseudo_inverse(K, 0, all_pairs(K))[0].view(K.shape[0], -1) for K in parts]
    inside = torch.block_diag(*map(torch.ones_like, blocks)).bool()
    assert_near(values, torch.block_diag(*blocks).masked_fill(~inside, math.inf))


def test_only_the_edges_of_a_complex_count():
    rows, pairs = [range(6), range(4, 9)], [[0, 0], [1, 8]]
    expected = by_pseudo_inverse(close(rows, 1), 0.5, torch.tensor(pairs))[0]
    sample = torchsc.sparsify(close(rows), ratio=0.3)
    for K in (close(rows, 3), close(rows, implicit=True), sample, ref.weigh(close(rows), 0, 2)):
        assert_near(PairResistance(K, 0.5)(pairs), expected)
    assert PairResistance(close([[0], [1]], 0))([[0, 0], [0, 1]], leave_out=True).tolist() == [0, math.inf]
    assert PairResistance(close([]))([[], []]).shape == ExactResistance(1)(close([[0]])).shape == (0,)


@pytest.mark.parametrize(("shift", "green"), [(0, False), (0.3, False), (0.3, True)])
@pytest.mark.parametrize("leave_out", [False, True])
def test_two_orders_of_gradcheck(form, shift, green, leave_out, monkeypatch):
    monkeypatch.setattr("torchsc.resistance.green_gradient.BLOCK_ENTRIES", 40)
    K = ref.weigh(close([[0, 1, 2], [2, 3], [3, 0], [3, 4], [5, 6, 7], [8]], 1).to(torch.float64))
    pairs = torch.tensor([[0, 1, 3, 4, 2, 5, 7, 0, 8, 0], [1, 4, 4, 4, 0, 6, 5, 6, 8, 1]])

    def values(weights):
        R = PairResistance(K.with_weights(1, weights), shift)
        return (R.green if green else R)(pairs, leave_out=leave_out).clamp_max(1e3)

    weights = K.weights(1).clone().requires_grad_()
    assert torch.autograd.gradcheck(values, weights, fast_mode=True)
    assert torch.autograd.gradgradcheck(values, weights, fast_mode=True)


def exact_inverse(K):
    """The grounded inverse, by elimination that never subtracts, so that each entry is right to rounding."""
    size = K.shape[0]
    A, leak = np.zeros((size, size), np.longdouble), np.zeros(size, np.longdouble)
    A[tuple(K.simplices(1).T.numpy())] = K.weights(1).detach().numpy()
    A, leak[0], rows = A + A.T, A.max(), np.eye(size, dtype=np.longdouble)
    pivots = np.zeros_like(leak)
    for j in range(size):
        pivots[j] = A[j, j + 1 :].sum() + leak[j]
        share = A[j, j + 1 :] / pivots[j]
        A[j + 1 :, j + 1 :] += np.outer(share, A[j, j + 1 :])
        leak[j + 1 :] += share * leak[j]
        rows[j + 1 :] += np.outer(share, rows[j])
    return rows / np.sqrt(pivots)[:, None]


@pytest.mark.parametrize("seed", range(3))
def test_edges_and_their_gradient_under_weights_over_twelve_decades(form, seed):
    K = ref.weigh(graph_of(nx.triangular_lattice_graph(12, 24)), 1, decades=12, seed=seed)
    weights, (u, v) = K.weights(1).clone().requires_grad_(), K.simplices(1).T
    columns = exact_inverse(K)
    potentials = torch.from_numpy((columns[:, u] - columns[:, v]).astype(float)) * weights.detach().sqrt()
    transfer, outer = (potentials.T @ potentials).square(), torch.rand(len(u), dtype=torch.float64)
    resistance = ExactResistance(1)(K.with_weights(1, weights))
    assert_near(resistance * weights, transfer.diag().sqrt(), 1e-5)
    (gradient,) = torch.autograd.grad(resistance, weights, outer * weights.detach())
    assert_near(gradient * weights, -transfer @ outer, 1e-4, 1e-5)


@pytest.mark.parametrize(("shift", "leave_out"), [(0, False), (0.2, False), (0.2, True)])
def test_the_gradient_of_many_edges_is_that_of_solves(form, shift, leave_out):
    parts = [
        nx.grid_2d_graph(5, 7),
        nx.empty_graph(3),
        nx.complete_graph(90),
        *[nx.path_graph(3), nx.wheel_graph(6)] * 9,
    ]
    K = ref.weigh(graph_of(nx.disjoint_union_all(parts)), 1, decades=3)
    weights = K.weights(1).clone().requires_grad_()
    pairs = torch.cat([K.simplices(1).T, K.simplices(1).T.flip(0)[:, ::3], torch.arange(40).expand(2, -1)], 1)
    R = PairResistance(K.with_weights(1, weights), shift)
    values = R.block(pairs, leave_out=leave_out) if shift else R(pairs)
    outer = torch.randn_like(values)
    quick, by_solves = (torch.autograd.grad(values, weights, outer, True, higher)[0] for higher in (False, True))
    ref.assert_close(quick, by_solves.detach(), 1e-9)
    assert not torch.autograd.grad(values, weights, outer * 0)[0].any()
    assert_near(R(pairs[:, :200]), by_pseudo_inverse(K, shift, pairs[:, :200])[0])


@pytest.mark.parametrize("shift", [0, 50.0])
def test_a_large_graph_keeps_its_sums(shift):
    """With a large shift, entries of the factor underflow, and SuperLU drops them from its pattern."""
    parts = [nx.grid_2d_graph(110, 110), nx.cycle_graph(3000), nx.gnm_random_graph(1500, 4000, seed=0)]
    K = ref.weigh(graph_of(graph := nx.disjoint_union_all(parts)), 1, decades=2)
    weights, edges = K.weights(1).clone().requires_grad_(), K.simplices(1).T
    R = PairResistance(K.with_weights(1, weights), shift)
    resistance = R(edges)
    if shift:  # The trace of G M is the number of nodes.
        own = R.green(torch.arange(K.shape[0]).expand(2, -1))
        assert_near(resistance @ weights + shift * own @ (K.degrees(0) + 1), K.shape[0], 1e-10)
    else:
        assert_near(resistance @ weights, K.shape[0] - nx.number_connected_components(graph), 1e-10)
        assert_near(torch.autograd.grad(resistance, weights, weights.detach())[0], -resistance.detach(), 1e-7)


def test_a_few_pairs_need_less_memory_than_all_columns():
    K = ref.weigh(graph_of(nx.grid_2d_graph(120, 120)), 1, decades=2)
    pairs = torch.randint(120**2, (2, 301))
    L = K.up_laplacian(0)
    laplacian = scipy.sparse.csc_array((L.values().numpy(), L.indices().numpy()))[1:, 1:]
    rhs = np.zeros((120**2, 301))
    np.add.at(rhs, (pairs.numpy(), np.arange(301)), [[1], [-1]])
    expected = (rhs[1:] * scipy.sparse.linalg.splu(laplacian).solve(rhs[1:])).sum(0)
    R = PairResistance(K, max_bytes=5e7)
    assert_near(R(pairs), expected, 1e-9)
    assert R._green.inverse.columns is None
    with pytest.raises(ValueError, match=r"300,000 pairs would take about .* Raise max_seconds"):
        PairResistance(K, max_bytes=5e7, max_seconds=1)(torch.randint(120**2, (2, 300_000)))


def test_the_nodes_of_a_star_count_towards_the_limit():
    K = torchsc.clique_complex(torch.stack([torch.zeros(99_999).long(), torch.arange(1, 100_000)]), max_dim=1)
    with pytest.raises(ValueError, match=r"100,000 nodes and 99,999 edges would take about 0.0\d+ GB"):
        PairResistance(K, max_bytes=2e7)


@pytest.mark.parametrize("limit", ["MAX_ROWS", "MAX_ENTRIES", "MAX_FILL"])
def test_a_graph_past_superlu_is_refused_for_its_size(limit, monkeypatch):
    monkeypatch.setattr(f"torchsc.linalg.solvers.factor.{limit}", 10_000)
    with pytest.raises(ValueError, match=r"30,000 nodes and 29,999 edges .* SuperLU's 32-bit limit") as refusal:
        PairResistance(graph_of(nx.path_graph(30_000)))
    assert "max_bytes" not in str(refusal.value)  # Raising it would not help.


@pytest.mark.parametrize("error", [MemoryError(), RuntimeError("SUPERLU_MALLOC fails for buf in intCalloc()")])
def test_a_lack_of_memory_is_not_blamed_on_the_weights(error, monkeypatch):
    monkeypatch.setattr(scipy.sparse.linalg, "splu", Mock(side_effect=error))
    with pytest.raises(ValueError, match="ran out of memory on 2,000 rows"):
        PairResistance(graph_of(nx.path_graph(2000)))


def test_it_follows_weights_that_are_trained_and_survives_copies(form):
    weights = torch.nn.Parameter(torch.ones(2))
    with torch.inference_mode():
        R = PairResistance(close([[0, 1], [1, 2]]).with_weights(1, weights))
    for total in (2, 1):
        for _ in range(2):
            (gradient,) = torch.autograd.grad(value := R([[0], [2]]), weights)
            assert_near(value, [total])
            assert_near(gradient, -(weights.detach() ** -2))
        weights.data *= 2
    for other in (copy.deepcopy(R), pickle.loads(pickle.dumps(R))):
        assert other([[0], [2]]).tolist() == [0.5]


@pytest.mark.parametrize("graph", [nx.path_graph, nx.cycle_graph, nx.star_graph, nx.ladder_graph])
def test_long_thin_graphs_and_hubs_take_little_memory(graph):
    K = graph_of(graph(20_000)).to(torch.float32)
    u, v = pairs = torch.randint(20_000, (2, 500))
    gap = (u - v).abs().double()
    rungs = (1 - (2 - 3**0.5) ** gap) / (2 * 3**0.5)
    expected = {nx.path_graph: gap, nx.cycle_graph: gap * (1 - gap / 20_000), nx.ladder_graph: gap / 2 + rungs}
    R = PairResistance(K, max_bytes=5e7)
    assert_near(R(pairs), expected.get(graph, (u != v) * (2.0 - (u * v == 0).double())), 1e-5)
    if graph is not nx.ladder_graph:
        left = R(K.simplices(1).T, leave_out=True)
        assert_near(left, torch.full_like(left, 19_999 if graph is nx.cycle_graph else math.inf), 1e-3)


def test_columns_in_float32_are_accurate_or_replaced(monkeypatch):
    monkeypatch.setattr(sparse_inverse, "NARROW_ENTRIES", 0)
    K = ref.weigh(graph_of(nx.grid_2d_graph(36, 36)), 1, decades=3).to(torch.float32)
    weights = K.weights(1).clone()
    weights[1000] = 1e7
    pairs = torch.cat([torch.randint(36**2, (2, 200)), K.simplices(1)[1000:1002].T], 1)
    for each in (K, K.with_weights(1, weights)):
        R = PairResistance(each)
        assert_near(R(pairs), by_pseudo_inverse(each, 0, pairs)[0], 1e-4)
        assert_near(R(pairs[:, -2:], leave_out=True), by_pseudo_inverse(each, 0, pairs[:, -2:], True)[0], 1e-3)


def test_weights_beyond_float64_warn_or_are_refused(form):
    K, row = ref.joined(1, 6)

    def bridged(weight):
        return K.to(torch.float64).with_weights(1, torch.ones(K.shape[1]).double().index_fill(0, row, weight))

    assert_near(PairResistance(bridged(1e-9))([[0], [1]]), [1e9], 1e-4)
    with pytest.warns(torchsc.ToleranceWarning, match="so uneven"):
        PairResistance(bridged(1e-13))([[0], [1]])
    with pytest.raises(ValueError, match="float64 cannot factor"):
        PairResistance(close([[0, 1]]), 1e-30)


def test_exact_edges_have_no_limit_on_nodes_unless_one_is_given():
    K = graph_of(nx.cycle_graph(13_000))
    assert_near(ExactResistance(1)(K), torch.full((13_000,), 1 - 1 / 13_000), 1e-6)
    assert len(ExactResistance(1, max_faces=13_000)(torchsc.Batch.from_list([K, K]))) == 26_000
    with pytest.raises(ValueError, match="13,000 faces are over the limit of 12,000"):
        ExactResistance(1, max_faces=12_000)(K)


def test_the_prediction_of_the_factor_is_exact():
    for seed, (nodes, edges) in enumerate([(60, 90), (200, 300), (300, 2000)]):
        graph = nx.gnm_random_graph(nodes, edges, seed=seed)
        graph.add_edges_from((0, node) for node in range(1, nodes - 20))
        A = nx.to_scipy_sparse_array(graph, dtype=float)
        order = elimination.minimum_degree_order(A.indptr.astype(np.int64), A.indices.astype(np.int32), math.inf)
        assert sorted(order) == list(range(nodes))

        def fill(order, A=A):
            return np.tril(np.linalg.cholesky(1000 * np.eye(len(order)) - A[order][:, order].toarray()), -1) != 0

        P = A[order][:, order]
        tree = elimination.elimination_tree(P.indptr, P.indices)
        in_row, in_column = elimination.factor_counts(P.indptr, P.indices, tree)
        assert (in_row[:-1] == fill(order).sum(1)).all() and (in_column[:-1] == fill(order).sum(0)).all()
        assert fill(order[tree.place[:-1].argsort()]).sum() == in_row.sum() < 0.5 * fill(np.arange(nodes)).sum()


def test_a_graph_over_a_limit_is_refused_with_its_size_and_the_way_out():
    K = torchsc.clique_complex(torch.randint(6000, (2, 30_000)), 6000, 1)
    for limit in ({"max_bytes": 1e7}, {"max_bytes": 2e8}, {"max_seconds": 0.1}):
        with pytest.raises(ValueError, match=r"6,000 nodes and 29,9\d\d edges would take about .* GB.*KIDResistance"):
            PairResistance(K, **limit)
    with torchsc.use_backend("index"), pytest.raises(ValueError, match="without the compiled kernels"):
        PairResistance(graph_of(nx.path_graph(30_000)))


def test_bad_arguments_are_named():
    K = ref.complete(4)
    R = PairResistance(K)
    for pairs, error, cause in [
        ([[0, 1], [2, 4]], ValueError, r"pairs\[:, 1\] is \[1, 4\], but the nodes are 0 to 3"),
        (torch.tensor([[-1], [0]]), ValueError, r"pairs\[:, 0\] is \[-1, 0\]"),
        (list(itertools.combinations(range(3), 2)), ValueError, r"shape \[2, pairs\], not \[3, 2\]"),
        ([0, 1], ValueError, r"not \[2\]"),
        ([[0, 1], [2]], ValueError, "pairs has rows of different lengths"),
        (torch.zeros(2, 1), TypeError, "pairs must hold integers, not torch.float32"),
        (torch.zeros(2, 1, dtype=torch.bool), TypeError, "pairs must hold integers"),
        ([["a"], ["b"]], TypeError, "pairs must hold"),
    ]:
        with pytest.raises(error, match=cause):
            R(pairs)
    for pairs in (np.array([[1], [0]], np.uint8)[::-1], torch.tensor([[0], [1]], dtype=torch.int16)):
        assert R(pairs).tolist() == [0.5]
    for call, error, cause in [
        (lambda: R.green([[0], [1]]), ValueError, "positive shift"),
        (lambda: PairResistance(K, -1), ValueError, "shift"),
        (lambda: PairResistance(K, math.nan), ValueError, "shift"),
        (lambda: PairResistance(K, max_bytes=0), ValueError, "max_bytes"),
        (lambda: PairResistance(torch.eye(3)), TypeError, "SimplicialComplex, not Tensor"),
    ]:
        with pytest.raises(error, match=cause):
            call()


def uneven(count):
    return (10 ** (8 * torch.rand(count, dtype=torch.float64, generator=ref.rng()) - 4)).requires_grad_()


@pytest.mark.parametrize(("dim", "size"), [(1, 400), (1, 2000), (2, 400)])
def test_the_smallest_entries_of_the_exact_gradient_are_right(dim, size):
    """In one cycle, a ring or a sphere, each resistor r has all the others in series beside it."""
    half = size // 2
    ring = [[i, (i + 1) % size] for i in range(size)]
    sphere = [[i, (i + 1) % half, half + pole] for i in range(half) for pole in (0, 1)]
    K, weights = ref.close(ring if dim == 1 else sphere), uneven(size)
    r = 1 / weights
    (expected,) = torch.autograd.grad((r - r * r / r.sum()).sum(), weights)
    (found,) = torch.autograd.grad(torchsc.ExactResistance(dim)(K.with_weights(dim, weights)).sum(), weights)
    assert (found / expected - 1).abs().max() < 1e-3


def test_a_gradient_that_is_too_dear_to_mend_warns(monkeypatch):
    monkeypatch.setattr("torchsc.resistance.green_gradient.MOST_SOLVED_BYTES", 0)
    K = ref.close([[i, i + 1] for i in range(400)]).with_weights(1, uneven(400))
    with pytest.warns(torchsc.ToleranceWarning, match="small entries of the gradient"):
        torchsc.ExactResistance(1)(K).sum().backward()
