"""`AddResistance` and `SparsifyEdges`, against dense algebra."""

import itertools
import pickle

import networkx
import numpy as np
import pytest
import reference as ref
import torch
import torch_geometric.transforms as T
from hypothesis import given
from hypothesis import strategies as st
from reference import assert_close
from torch_geometric.data import Batch, Data, HeteroData, InMemoryDataset
from torch_geometric.loader import DataLoader
from torch_geometric.utils import is_undirected, to_dense_adj

import torchsc
from torchsc.interop import from_pyg
from torchsc.linalg.connectivity import bridges
from torchsc.transforms import AddResistance, LiftToComplex, SparsifyEdges

pytestmark = pytest.mark.filterwarnings("ignore:Sparse (CSR|CSC|invariant)")


def barbell(size=12):
    """Two cliques, a bridge from node 0 to node `size`, and an isolated node. Both directions, shuffled."""
    pairs = [*itertools.combinations(range(size), 2), *itertools.combinations(range(size, 2 * size), 2), (0, size)]
    edges = torch.tensor(pairs).T
    edges = torch.cat([edges, edges.flip(0)], 1)[:, torch.randperm(2 * len(pairs))]
    return Data(x=torch.randn(2 * size + 1, 3), edge_index=edges, edge_attr=edges.T.float())


def weighted(data):
    data.edge_weight = 1.0 + data.edge_index.prod(0) % 5
    return data


def dense(data):
    return to_dense_adj(data.edge_index, edge_attr=data.edge_weight, max_num_nodes=data.num_nodes)[0].double()


def laplacian(data):
    return dense(data).sum(1).diag() - dense(data)


def distances(data):
    G = torch.linalg.pinv(laplacian(data), hermitian=True)
    return G.diag() + G.diag()[:, None] - 2 * G


@given(st.sets(st.tuples(st.integers(0, 24), st.integers(0, 24)).filter(lambda pair: pair[0] < pair[1]), max_size=40))
def test_bridges_are_those_of_networkx(pairs):
    found = bridges(torch.tensor(list(pairs), dtype=torch.int64).view(-1, 2).T, 25)
    assert set(itertools.compress(pairs, found)) == {tuple(sorted(e)) for e in networkx.bridges(networkx.Graph(pairs))}


@pytest.mark.parametrize("weight", [None, "edge_weight"])
def test_each_column_gets_its_resistance_and_the_input_is_unchanged(weight):
    data = barbell()
    data = weighted(data) if weight else data
    assert_close(AddResistance(weight=weight)(data).edge_resistance, distances(data)[*data.edge_index])
    assert "edge_resistance" not in data


def test_loops_repeats_and_one_way_edges():
    edges = torch.tensor([[0, 1, 1, 2, 1], [1, 0, 1, 1, 0]], dtype=torch.int32)
    data = Data(edge_index=edges, edge_weight=torch.tensor([1, 2, 0, 4, 3]), num_nodes=4)
    assert_close(AddResistance("r", "edge_weight")(data).r, [0.5, 0.5, 0, 0.25, 0.5])
    sample = SparsifyEdges(ratio=0.01)(data)
    assert torch.equal(sample.edge_index, edges) and sample.edge_weight.tolist() == [1, 2, 0, 4, 3]


@pytest.mark.parametrize("present", [None, torch.tensor([5, 6]), torch.ones(2, 3, dtype=torch.float64)])
def test_without_a_name_resistance_is_appended(present):
    data = Data(edge_index=torch.tensor([[0, 1], [1, 2]]), edge_attr=present, w=torch.tensor([2.0, 4]), num_nodes=3)
    features = AddResistance(None, "w")(data).edge_attr
    assert_close(features[:, -1], [0.5, 0.25])
    assert features[:, :-1].flatten().tolist() == ([] if present is None else present.flatten().tolist())
    with pytest.raises(ValueError, match=r"edge_attr of shape \[2, 3, 3\]"):
        AddResistance(None)(data.update({"edge_attr": torch.ones(2, 3, 3)}))


def test_a_graph_whose_factor_is_dear_is_estimated(monkeypatch):
    monkeypatch.setitem(torchsc.resistance.cheaper.KID_SECONDS, "start", 1e-9)
    monkeypatch.setattr("torchsc.linalg.solvers.inverses.DENSE_RATE", 1)
    data = barbell(30)
    with torchsc.use_backend("index"):
        values = AddResistance()(data).edge_resistance
        assert SparsifyEdges(ratio=0.01)(data).edge_index.T.tolist().count([0, 30]) == 1
    assert 1e-5 < ref.rms(values, distances(data)[*data.edge_index]) < 0.05


@pytest.mark.parametrize("size", [6, 22])
def test_triangles_are_lined_up_with_the_complex_in_batches_too(size):
    graphs = [T.RemoveIsolatedNodes()(barbell(n)) for n in (size, 4)]
    for batch in (
        AddResistance(dim=2)(Batch.from_data_list(graphs)),
        Batch.from_data_list([AddResistance(dim=2)(data) for data in graphs]),
    ):
        assert ref.rms(batch.triangle_resistance, ref.leverage(from_pyg(batch))) < 0.05
        assert_close(batch[1].triangle_resistance, [0.75] * 8, 0.05)
        assert_close(batch[1].edge_resistance, distances(graphs[1])[*graphs[1].edge_index])


def test_the_mean_sample_is_the_graph():
    data, transform = weighted(barbell(7)), SparsifyEdges(oversample=1.5, method="independent")
    draws = torch.stack([dense(transform(data)) for _ in range(300)])
    assert ((draws.mean(0) - dense(data)).abs() <= 4.5 * draws.std(0) / 300**0.5 + 1e-6).all()
    assert (draws > 0).sum() / 600 == pytest.approx(1.5 * 13, rel=0.05)


@pytest.mark.parametrize("budget", [{}, {"ratio": 0.02}, {"num_samples": 40}, {"ratio": 0.2, "method": "uniform"}])
def test_directions_and_attributes_stay_together_and_the_bridge_stays(budget):
    data = barbell(20)
    data.names = [f"{u}-{v}" for u, v in data.edge_index.T.tolist()]
    data.edge_array = data.edge_index[0].numpy()
    for _ in range(5):
        sample = SparsifyEdges(**budget, attrs=["names"])(data)
        assert sample.num_edges < data.num_edges / 2 and sample.x is data.x and dense(sample)[0, 20] == 1
        assert is_undirected(sample.edge_index, sample.edge_weight)
        assert torch.equal(sample.edge_attr.T.long(), sample.edge_index)
        assert sample.names == [f"{u}-{v}" for u, v in sample.edge_index.T.tolist()]
        assert np.array_equal(sample.edge_array, sample.edge_index[0])


@pytest.mark.filterwarnings("ignore:Unable to accurately infer")
def test_nodes_that_lose_all_edges_stay():
    sample = SparsifyEdges(num_samples=2, seed=0)(Data(edge_index=(1 - torch.eye(30)).nonzero().T))
    assert sample.edge_index.max() + 1 < sample.num_nodes == 30


def test_eps_bounds_the_error_of_the_weighted_graph():
    data = weighted(barbell(30))
    sample = SparsifyEdges(eps=0.6)(data)
    assert sample.num_edges < data.num_edges
    assert ref.relative_error(laplacian(data), laplacian(sample)) <= 0.6


def test_the_labelled_pairs_of_a_link_split_are_no_edges():
    train = T.RandomLinkSplit(is_undirected=True)(barbell())[0]
    sample = SparsifyEdges(oversample=1.5)(train)
    assert sample.num_edges < train.num_edges == len(sample.edge_label) == sample.edge_label_index.shape[1]


@pytest.mark.parametrize("layout", [torch.sparse_csr, torch.sparse_coo])
@pytest.mark.parametrize("keeps_index", [False, True])
def test_adj_t_gives_what_edge_index_gives(layout, keeps_index):
    to_matrix = T.ToSparseTensor(remove_edge_index=not keeps_index, layout=layout)
    data = weighted(barbell())
    data.edge_weight = data.edge_weight * (1 + (data.edge_index[0] < data.edge_index[1]))
    transform = T.Compose([AddResistance(weight="edge_weight"), SparsifyEdges(oversample=2, seed=3)])
    sample, expected = transform(to_matrix(data)), to_matrix(transform(data))
    assert sample.adj_t.layout == layout and sorted(sample.keys()) == sorted(expected.keys())
    assert_close(sample.adj_t.to_dense(), expected.adj_t.to_dense())
    assert_close(sample.edge_resistance, expected.edge_resistance)
    assert torch.equal(sample.edge_attr, expected.edge_attr)


def test_a_batch_has_a_budget_for_each_graph_and_comes_apart_again():
    batch = Batch.from_data_list([barbell(3), barbell(30)])
    small, large = SparsifyEdges(oversample=3)(batch).to_data_list()
    assert small.edge_weight.tolist() == [1] * 14 and large.num_edges == pytest.approx(2 * 3 * 59, rel=0.2)
    assert torch.equal(large.edge_attr.T.long(), large.edge_index) and batch[1].num_edges == 1742


class Graphs(InMemoryDataset):
    processed_file_names = "graphs.pt"

    def __init__(self, root, **transforms):
        super().__init__(root, log=False, **transforms)
        self.load(self.processed_paths[0])

    def process(self):
        self.save([self.pre_transform(barbell()) for _ in range(2)], self.processed_paths[0])


def test_in_a_data_set_workers_draw_anew_unless_there_is_a_seed(tmp_path):
    def draws(seed):
        before = T.Compose([AddResistance(None), LiftToComplex()])
        graphs = Graphs(tmp_path, pre_transform=before, transform=pickle.loads(pickle.dumps(SparsifyEdges(seed=seed))))
        samples = [sample for _ in range(2) for sample in DataLoader(graphs, num_workers=2)]
        assert all(s.edge_attr.shape[1] == 3 and 2 * from_pyg(s).shape[1] == s.num_edges for s in samples)
        return {str(sorted(sample.edge_index.T.tolist())) for sample in samples}

    assert (len(draws(None)), len(draws(1))) == (4, 1)


def test_gradients_reach_the_weights():
    data = Data(edge_index=torch.tensor([[0, 1, 2, 2], [1, 2, 0, 3]]), num_nodes=4)

    def both(weights):
        data.edge_weight = weights
        return AddResistance(weight="edge_weight")(data).edge_resistance, SparsifyEdges()(data).edge_weight

    assert torch.autograd.gradcheck(both, torch.tensor([1, 2, 3, 4.0], dtype=torch.float64, requires_grad=True))


@pytest.mark.parametrize("nodes", [0, 3])
def test_graphs_without_edges(nodes):
    data = Data(edge_index=torch.zeros(2, 0, dtype=torch.int64), num_nodes=nodes)
    data = AddResistance(dim=2)(SparsifyEdges()(data))
    assert data.edge_weight.shape == data.edge_resistance.shape == data.triangle_resistance.shape == (0,)


@pytest.mark.parametrize("kind", [AddResistance, SparsifyEdges])
def test_refusals_name_their_cause(kind):
    with pytest.raises(TypeError, match=r"homogeneous.*HeteroData"):
        kind()(HeteroData())
    with pytest.raises(ValueError, match="no edge_index or adj_t"):
        kind()(Data(num_nodes=3))
    data = Data(edge_index=torch.tensor([[0, 1], [1, 0]]), num_nodes=2)
    for wrong in (0, -1, torch.nan, torch.inf):
        data.cost = torch.tensor([3.0, wrong])
        with pytest.raises(ValueError, match=f"cost must be positive and finite, but is {wrong} on edge 1"):
            kind(weight="cost")(data)
    with pytest.raises(ValueError, match="no tensor price"):
        kind(weight="price")(data)
    assert repr(kind(weight="cost")) != repr(kind())


@pytest.mark.parametrize("count", [1, 2])
def test_eigenvectors_take_an_edge_of_weight_zero_for_none(count):
    edges = torch.tensor([[0, 1, 2, 3, 0, 1], [1, 2, 3, 4, 4, 3]])
    weights = torch.tensor([1.0, 2, 3, 1.5, 0, 0.5])
    data = Data(edge_index=torch.cat([edges, edges.flip(0)], 1), edge_weight=weights.repeat(2), num_nodes=5)
    expected = T.AddLaplacianEigenvectorPE(2, is_undirected=True)(data.clone()).laplacian_eigenvector_pe
    result = torchsc.transforms.AddEigenvectors(2)(Batch.from_data_list([data] * count) if count > 1 else data)
    assert torch.allclose(result.laplacian_eigenvector_pe.abs(), expected.abs().repeat(count, 1), atol=1e-4)
    assert result.num_edges == 12 * count
