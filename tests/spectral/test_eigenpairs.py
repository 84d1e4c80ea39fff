import math

import pytest
import reference as ref
import torch
from reference import assert_close, close
from torch_geometric.data import Batch, Data
from torch_geometric.transforms import AddLaplacianEigenvectorPE
from torch_geometric.utils import to_undirected

import torchsc
from torchsc import eigenpairs
from torchsc.spectral.eigen import HELD_ENTRIES
from torchsc.transforms import AddEigenvectors


def star(leaves):
    return close([[0, n + 1] for n in range(leaves)], 1)


def union(*parts):
    """As one complex."""
    return close(
        [
            [(number, node) for node in row]
            for number, K in enumerate(parts)
            for dim in range(K.max_dim + 1)
            for row in K.simplices(dim).tolist()
        ]
    )


def assert_lowest(found, K, dim, kernel, tolerance=1e-8):
    values, vectors = (each.detach().cpu().double() for each in found)
    L = ref.up(K, dim) + ref.down(K, dim)
    expected = torch.linalg.eigvalsh(L)[0 if kernel else ref.betti(K, dim) :][: len(values)]
    count = len(expected)
    assert torch.allclose(values[:count], expected, rtol=tolerance, atol=1e-13 * float(L.norm()))
    assert not values[count:].any() and not vectors[:, count:].any()
    assert torch.allclose(vectors.T @ vectors, torch.diag(torch.arange(len(values)) < count).double(), atol=tolerance)
    assert (L @ vectors - vectors * values).norm() <= tolerance * (values.norm() + 1e-3 * L.norm())


CASES = {
    "torus": lambda: (ref.grid(26, 26, wrap=True), 0),
    "edges of a torus": lambda: (ref.grid(15, 15, wrap=True), 1),
    "triangles of a torus": lambda: (ref.grid(18, 18, wrap=True), 2),
    "40 equal components": lambda: (union(*[ref.grid(3, 3)] * 40), 0),
    "more holes than k": lambda: (ref.random_cliques(120, 0.09), 1),
    "a star": lambda: (star(600), 0),
    "complete": lambda: (ref.complete(34), 1),
    "a low rank": lambda: (close([[0, 1], [1, 2], [5, 6]], nodes=range(700)), 0),
    "small": lambda: (ref.rips(14, 1.2), 1),
    "too small": lambda: (ref.complete(4), 0),
}


@pytest.mark.parametrize("kernel", [True, False])
@pytest.mark.parametrize("decades", [0, 2])
@pytest.mark.parametrize("name", CASES)
def test_the_pairs_are_those_of_dense_algebra(name, decades, kernel, device64):
    K, dim = CASES[name]()
    K = ref.weigh(K.to(torch.float64), decades=decades)
    assert_lowest(eigenpairs(K.to(device64), 10, dim, kernel=kernel), K, dim, kernel)


@pytest.mark.parametrize("name", ["torus", "edges of a torus", "40 equal components"])
def test_without_a_factor_too(name):
    K, dim = CASES[name]()
    with torchsc.use_backend("index"):
        assert_lowest(eigenpairs(K.to(torch.float64), 10, dim, kernel=False), K, dim, False)


@pytest.mark.parametrize("backend", ["auto", "index"])
def test_past_a_thousand_holes(backend):
    K = ref.weigh(ref.random_cliques(280, 0.052).to(torch.float64))
    assert ref.betti(K, 1) > max(1000, HELD_ENTRIES / K.shape[1])
    with torchsc.use_backend(backend):
        assert_lowest(eigenpairs(K, 6, 1, kernel=False), K, 1, False)


def test_a_long_path_has_its_closed_form():
    size = 20_000
    values, _ = eigenpairs(
        torchsc.clique_complex(torch.stack([torch.arange(size - 1), torch.arange(1, size)]), max_dim=1), 5
    )
    assert values.tolist() == pytest.approx([4 * math.sin(math.pi * j / 2 / size) ** 2 for j in range(5)], rel=1e-5)


@pytest.mark.parametrize("dim", [0, 1])
@pytest.mark.parametrize("backend", ["auto", "index"])
def test_a_very_weak_link_is_not_taken_for_the_kernel(backend, dim):
    half = ref.random_cliques(300, 0.01, 1).simplices(1)
    K = torchsc.clique_complex(torch.cat([half, half + 300, torch.tensor([[0, 300]])]).T, max_dim=1).to(torch.float64)
    K = K.with_weights(1, K.weights(1).index_fill(0, K.find([[0, 300]])[0], 1e-7))
    with torchsc.use_backend(backend):
        assert_lowest(eigenpairs(K, 3, dim, kernel=False), K, dim, False)


def test_implicit_triangles_give_the_same(device):
    K = torchsc.rips_complex(torchsc.datasets.noisy_ring(80), 0.9, implicit=True)
    assert K.shape[1] > 512
    assert_lowest(eigenpairs(K.to(device), 5, 1), K.materialize(), 1, True, 1e-5)


@pytest.mark.parametrize("kernel", [True, False])
@pytest.mark.parametrize("large", [[], [ref.grid(23, 23)]])
def test_each_complex_of_a_batch_gets_what_it_gets_alone(large, kernel):
    parts = [
        ref.weigh(K.to(torch.float64)) for K in (ref.rips(12), close([]), *large, ref.complete(3), ref.rips(12, seed=1))
    ]
    batch = torchsc.Batch.from_list(parts)
    values, vectors = eigenpairs(batch, 5, kernel=kernel)
    for K, own_values, own_vectors in zip(parts, values, vectors.split(batch.ptr(0).diff().tolist()), strict=True):
        assert_lowest((own_values, own_vectors), K, 0, kernel)
        nonzero = own_values > 0
        assert torch.allclose(own_vectors[:, nonzero], eigenpairs(K, 5, kernel=kernel)[1][:, nonzero], atol=1e-7)


def test_a_second_call_gives_the_same_vectors_and_leaves_the_generator_alone():
    K, state = ref.grid(26, 26, wrap=True), torch.get_rng_state()
    assert torch.equal(eigenpairs(K, 7)[1], eigenpairs(K, 7)[1])
    assert torch.equal(state, torch.get_rng_state())


@pytest.mark.parametrize(("K", "dim"), [(ref.rips(12), 0), (ref.grid(3, 3, wrap=True), 1), (ref.grid(13, 14), 1)])
def test_values_have_the_gradient_of_dense_algebra(K, dim):
    weights = [ref.weigh(K.to(torch.float64)).weights(d).requires_grad_() for d in range(3)]
    for d, own in enumerate(weights):
        K = K.with_weights(d, own)
    mix = torch.rand(5, dtype=torch.float64)
    found = torch.autograd.grad(eigenpairs(K, 5, dim)[0] @ mix, weights, materialize_grads=True)
    dense = torch.linalg.eigvalsh(ref.up(K, dim) + ref.down(K, dim))[:5]
    expected = torch.autograd.grad(dense @ mix, weights, materialize_grads=True)
    assert_close(torch.cat(found), torch.cat(expected), 1e-7)


def test_a_miss_warns_and_too_much_is_refused():
    K = ref.grid(30, 30)
    with torchsc.use_backend("index"), pytest.warns(torchsc.ToleranceWarning, match="did not reach rtol=1e-06"):
        eigenpairs(K, 4, max_steps=20)
    with pytest.raises(ValueError, match="961 rows and 961 columns would take"):
        eigenpairs(K, 500, max_bytes=1e6)
    with pytest.raises(ValueError, match="k must be at least 1"):
        eigenpairs(K, 0)


def graph(nodes, seed=0, weighted=False):
    generator = ref.rng(seed)
    path = torch.stack([torch.arange(nodes - 1), torch.arange(1, nodes)])
    edges = torch.cat([path, torch.randint(nodes, (2, nodes), generator=generator)], 1)  # With loops and repeats.
    weights = torch.rand(edges.shape[1], generator=generator).add(0.5).repeat(2) if weighted else None
    return Data(edge_index=torch.cat([edges, edges.flip(0)], 1), edge_weight=weights, x=torch.ones(nodes, 2))


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("nodes", [20, 150, 700])
def test_the_transform_gives_what_pyg_gives(nodes, weighted):
    data = graph(nodes, weighted=weighted)
    ours = AddEigenvectors(4)(data).laplacian_eigenvector_pe
    theirs = AddLaplacianEigenvectorPE(4, is_undirected=True)(data).laplacian_eigenvector_pe
    assert ours.dtype == theirs.dtype and "laplacian_eigenvector_pe" not in data
    assert_close(ours * (ours * theirs).sum(0).sign(), theirs, 5e-3)
    assert torch.equal(AddEigenvectors(4, attr_name=None)(data).x, torch.cat([data.x, ours], 1))


@pytest.mark.parametrize("dim", [0, 1])
def test_the_transform_takes_a_batch_and_pads(dim):
    lonely = Data(edge_index=torch.empty(2, 0, dtype=torch.int64), x=torch.ones(2, 2))
    graphs = [graph(3), graph(12, 1), lonely, graph(9, 2)]
    transform = AddEigenvectors(30, dim, attr_name="pe")
    for data, own in zip(graphs, transform(Batch.from_data_list(graphs)).to_data_list(), strict=True):
        alone = transform(data).pe
        assert own.pe.shape == (data.num_edges if dim else data.num_nodes, 30) and not own.pe[:, -1].any()
        assert torch.allclose(own.pe @ own.pe.T, alone @ alone.T, atol=1e-5)


def test_on_edges_each_column_has_the_sign_of_its_direction():
    K = ref.rips(14, 1.2)
    pairs = to_undirected(K.simplices(1).T)[:, torch.randperm(2 * K.shape[1])]
    data = Data(edge_index=torch.cat([pairs, torch.tensor([[3], [3]])], 1), num_nodes=14)
    vectors = AddEigenvectors(4, dim=1)(data).laplacian_eigenvector_pe
    rows, signs = K.find(pairs.T)
    assert_close(vectors[:-1], eigenpairs(K, 4, 1)[1][rows] * signs[:, None])
    assert not vectors[-1].any()


@pytest.mark.parametrize("implicit", [False, True])
@pytest.mark.parametrize("of_nodes", [1e-3, 1.0, 1e3], ids=["curls lowest", "both", "gradients lowest"])
def test_a_dense_complex_with_hubs_needs_few_products(of_nodes, implicit):
    popularity = torch.arange(1, 121) ** -0.6
    adjacency = (torch.rand(120, 120) < 8 * popularity[:, None] * popularity).triu(1)
    K = ref.weigh(torchsc.clique_complex(adjacency, implicit=implicit).to(torch.float64), 1, decades=1)
    K = K.with_weights(0, of_nodes * K.weights(0))
    found = eigenpairs(K, 4, 1, kernel=False, max_steps=1000)
    assert_lowest(found, K.materialize() if implicit else K, 1, False)
