"""PyG data that is no plain graph, and what `SparsifyEdges` takes to belong to an edge."""

import warnings

import pytest
import reference as ref
import torch
import torch_geometric.transforms as T
from reference import assert_close
from torch_geometric import EdgeIndex
from torch_geometric.data import Batch, Data
from torch_geometric.data.hypergraph_data import HyperGraphData

from torchsc.interop import from_pyg
from torchsc.transforms import AddEigenvectors, AddResistance, LiftToComplex, SparsifyEdges

pytestmark = pytest.mark.filterwarnings("ignore:Sparse (CSR|CSC|invariant)", "ignore:Unable to accurately infer")
ON_GRAPHS = [AddResistance(), SparsifyEdges(), AddEigenvectors(2)]


def complete(nodes):
    return (1 - torch.eye(nodes)).nonzero().T


def hypergraph(rows, **attributes):
    members = torch.tensor([[node, number] for number, row in enumerate(rows) for node in row]).T
    return HyperGraphData(edge_index=members, **attributes)


@pytest.mark.parametrize("options", [{}, {"implicit": True}, {"max_dim": 3}, {"ratio": 1.0}])
def test_a_hypergraph_is_lifted_to_its_closure_and_again_when_it_changes(options):
    rows = [[0, 1, 2, 3], [3, 4], [4, 5], [3, 5]]
    data = LiftToComplex(**options)(hypergraph(rows, x=torch.ones(7, 1), edge_attr=torch.ones(4, 2)))
    assert from_pyg(data).shape[:3] == (7, 9, 4) and "edge_x" not in data
    assert options.get("implicit") or from_pyg(data) is data.complex
    data.edge_index = hypergraph([rows[0], [3, 4, 5]]).edge_index  # The edges stay the same.
    assert from_pyg(data).shape[:3] == (7, 9, 5)


def test_hypergraphs_with_many_hyperedges_and_in_a_batch():
    assert from_pyg(hypergraph([[0, 1], [1, 2], [0, 2], [0], [1]])).shape == (3, 3, 0)
    assert from_pyg(hypergraph([[0, 1], [1, 2], [0], [1]], x=torch.ones(4, 1))).shape == (4, 2, 0)
    graphs = [hypergraph([[0, 1, 2], [2, 3]], x=torch.ones(4, 1)), hypergraph([[0, 1, 2, 3]], x=torch.ones(5, 1))]
    for batch in (Batch.from_data_list(graphs), Batch.from_data_list(list(map(LiftToComplex(), graphs)))):
        assert [K.shape for K in from_pyg(batch).to_list()] == [(4, 4, 1), (5, 6, 4)]


@pytest.mark.parametrize("call", [*ON_GRAPHS, LiftToComplex(weight="edge_attr")])
def test_what_has_no_meaning_on_a_hypergraph_is_refused_by_name(call):
    with pytest.raises(ValueError, match="hypergraph"):
        call(hypergraph([[0, 1, 2], [2, 3]], edge_attr=torch.ones(2)))


class TwoSided(Data):
    def __inc__(self, key, value, *args, **kwargs):
        return torch.tensor([[4], [3]]) if key == "edge_index" else 0


EDGES = torch.tensor([[0, 1, 2, 3, 3], [1, 0, 0, 1, 2]])


@pytest.mark.parametrize("call", [*ON_GRAPHS, LiftToComplex(), from_pyg])
def test_bipartite_data_is_refused_by_name(call):
    for data in (
        Data(x_s=torch.ones(4, 1), x_t=torch.ones(3, 1), edge_index=EDGES),
        Data(edge_index=EdgeIndex(EDGES, sparse_size=(4, 3))),
        Data(adj_t=torch.ones(3, 4).to_sparse_csr()),
        TwoSided(edge_index=EDGES),
        Batch.from_data_list([TwoSided(edge_index=EDGES)] * 2),
    ):
        with pytest.raises(ValueError, match="bipartite"):
            call(data)


@pytest.mark.parametrize("wrong", [-1.0, 0.0])
def test_the_lift_checks_each_copy_of_an_edge(wrong):
    data = Data(edge_index=complete(2), edge_weight=torch.tensor([5, wrong]), num_nodes=2)
    with pytest.raises(ValueError, match=f"must be positive and finite, but is {wrong:g} on edge 1"):
        LiftToComplex(weight="edge_weight")(data)


def thinned(data, **options):
    with warnings.catch_warnings(action="error", category=UserWarning):
        return SparsifyEdges(ratio=0.4, seed=0, **options)(data)


def test_names_decide_what_follows_the_edges():
    edges, numbers = complete(12), torch.arange(132)
    data = Data(edge_index=edges, num_nodes=12, edge_time=numbers, e_id=numbers, t=numbers, y=numbers, far_index=edges)
    sample = thinned(data, attrs=["t"])
    assert torch.equal(edges[:, sample.e_id], sample.edge_index) and sample.y is numbers and sample.far_index is edges
    assert torch.equal(sample.t, sample.e_id) and torch.equal(sample.edge_time, sample.e_id)
    with pytest.raises(ValueError, match=r"data.y has as many rows.*attrs=\['y'\]"):
        thinned(data.update({"t": None}))
    with pytest.raises(ValueError, match="cost must have a row for each of the 132 edges"):
        thinned(data, attrs=["cost"])


def test_a_length_alone_decides_nothing_in_silence():
    with pytest.warns(UserWarning, match=r"data.t has as many rows.*cut with the edges"):
        sample = SparsifyEdges(ratio=0.4)(Data(edge_index=complete(12), num_nodes=12, t=torch.arange(132)))
    assert torch.equal(complete(12)[:, sample.t], sample.edge_index)
    values = torch.arange(30)
    data = Data(edge_index=complete(6), x=values[:, None], y=values, train_mask=values > 3, edge_type=values)
    assert len(thinned(data).edge_type) < len(thinned(data).y) == len(thinned(data).train_mask) == 30
    with pytest.warns(UserWarning, match=r"data.t has as many rows.*left as it is"):
        assert SparsifyEdges(ratio=0.4)(data.update({"t": values})).t is values


def test_a_batch_with_as_many_graphs_as_edges_keeps_a_label_for_each_graph():
    graphs = [Data(num_nodes=n, edge_index=complete(n), y=torch.tensor([i])) for i, n in enumerate([4] + [1] * 11)]
    assert thinned(Batch.from_data_list(graphs)).y.tolist() == list(range(12))


def test_the_edges_of_each_hop_are_counted_again():
    sample = thinned(Data(num_nodes=12, edge_index=complete(12).flip(0), num_sampled_edges=[11, 121]))
    first_hop = int((sample.edge_index[1] == 0).sum())
    assert sample.num_sampled_edges == [first_hop, sample.num_edges - first_hop]


def test_attributes_that_an_adjacency_has_left_behind_are_refused():
    edges = torch.cat([complete(12), complete(12)[:, :40]], 1)
    with pytest.raises(ValueError, match=r"edge_attr must have a row for each of the 132 edges.*coalesce"):
        thinned(
            T.ToSparseTensor(layout=torch.sparse_csr)(Data(num_nodes=12, edge_index=edges, edge_attr=edges.T.float()))
        )


def test_a_sparse_tensor_keeps_its_repeated_entries_beside_their_attributes():
    pytest.importorskip("torch_sparse")
    edges = torch.cat([complete(12), complete(12)[:, :40]], 1)
    sample = thinned(T.ToSparseTensor()(Data(num_nodes=12, edge_index=edges, edge_attr=edges.T.float())))
    assert torch.equal(sample.edge_attr.T.long().flip(0), torch.stack(sample.adj_t.coo()[:2]))


def test_each_kind_of_weight_keeps_its_own_values():
    edges = complete(12)
    data = Data(num_nodes=12, edge_index=edges, adj_t=(5 - 5 * torch.eye(12)).to_sparse_csr())
    assert_close(SparsifyEdges(ratio=1.0)(data).edge_weight, torch.full((132,), 5.0))
    sample = thinned(
        data.update({"edge_weight": torch.full((132,), 2.0), "edge_cost": 1.0 + edges.sum(0)}), weight="edge_cost"
    )
    assert_close(sample.adj_t.to_dense()[sample.edge_index[1], sample.edge_index[0]], 2.5 * sample.edge_weight)
    assert sample.edge_weight.min() >= 2 and torch.equal(sample.edge_cost, 1.0 + sample.edge_index.sum(0))
    assert sample.edge_weight.sum().item() == pytest.approx(264, rel=0.3)
    with pytest.raises(ValueError, match="adj_t must hold one number for each edge of edge_index"):
        thinned(data.update({"adj_t": torch.ones(12, 12).to_sparse_csr()}))


def test_behind_a_real_neighbour_loader():
    pytest.importorskip("torch_sparse")
    from torch_geometric.loader import LinkNeighborLoader, NeighborLoader

    edges = ref.random_cliques(40, 0.6, 1).simplices(1).T
    edges = torch.cat([edges, edges.flip(0)], 1)
    data = Data(x=torch.arange(40.0)[:, None], y=torch.arange(40), edge_index=edges, edge_attr=edges.T.float())
    options = {"batch_size": 8, "transform": SparsifyEdges(oversample=2)}
    for loader in (
        NeighborLoader(data, [10, 10], **options),
        LinkNeighborLoader(data, [10], neg_sampling_ratio=1, **options),
    ):
        batch = next(iter(loader))
        assert batch.num_edges < 200 and torch.equal(batch.y, batch.n_id)
        assert torch.equal(batch.n_id[batch.edge_index], edges[:, batch.e_id])
        assert torch.equal(batch.edge_attr.T.long(), edges[:, batch.e_id])
    assert len(batch.edge_label) == batch.edge_label_index.shape[1] == 16
