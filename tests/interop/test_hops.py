"""`LiftToComplex` with `hops` and `categorical`, against NetworkX."""

import itertools
import re

import networkx as nx
import pytest
import torch
from torch_geometric.data import Batch, Data, InMemoryDataset
from torch_geometric.data.hypergraph_data import HyperGraphData
from torch_geometric.loader import DataLoader

from torchsc.interop import from_pyg
from torchsc.transforms import AddEigenvectors, AddResistance, LiftToComplex

GRAPHS = [
    nx.cycle_graph(7),
    nx.empty_graph(1),
    nx.disjoint_union_all([nx.path_graph(5), nx.empty_graph(2), nx.complete_graph(3)]),
    nx.empty_graph(3),
    nx.gnm_random_graph(14, 16, seed=1),
]


def molecule(graph):
    edges = torch.tensor(list(graph.edges), dtype=torch.int64).view(-1, 2).T
    edges = torch.cat([edges.flip(0), edges], 1)
    return Data(x=torch.rand(len(graph), 1), edge_index=edges, edge_attr=1 + edges.sum(0) % 3)


def assert_lifted(data, hops):
    """The complex and `edge_x` are those of the graph that `data` has now."""
    K = from_pyg(data)
    graph = nx.empty_graph(data.num_nodes)
    graph.add_edges_from(data.edge_index.T.tolist())
    distance = dict(nx.all_pairs_shortest_path_length(graph, hops))
    kinds = (
        {}
        if data.edge_attr is None
        else dict(zip(map(tuple, data.edge_index.T.tolist()), data.edge_attr.tolist(), strict=True))
    )
    for dim in (1, 2):
        groups = itertools.combinations(graph, dim + 1)
        near = [list(nodes) for nodes in groups if all(v in distance[u] for u, v in itertools.combinations(nodes, 2))]
        assert K.simplices(dim).tolist() == near
    for (u, v), row in zip(K.simplices(1).tolist(), data.edge_x.tolist(), strict=True):
        own = [] if data.edge_attr is None else [kinds.get((u, v), 0)]
        assert row == own + [distance[u][v] == step for step in range(1, hops + 1)]


@pytest.mark.parametrize("hops", [1, 2, 3, 20])
@pytest.mark.parametrize("categorical", [False, True])
def test_a_graph_a_batch_and_its_parts_get_their_near_pairs(hops, categorical):
    lift, graphs = LiftToComplex(hops=hops, categorical=categorical), list(map(molecule, GRAPHS))
    whole = lift(Batch.from_data_list(graphs))
    for data, graph in zip(whole.to_data_list(), graphs, strict=True):
        assert from_pyg(data) is data.complex and torch.equal(data.edge_index, graph.edge_index)
    for data in [*map(lift, graphs), whole, *whole.to_data_list(), Batch.from_data_list(list(map(lift, graphs)))]:
        assert_lifted(data, hops)
        assert data.edge_x.dtype == (torch.int64 if categorical else torch.float32)


@pytest.mark.parametrize("workers", [0, 1])
def test_as_a_pre_transform_with_a_loader(workers, tmp_path):
    class Molecules(InMemoryDataset):
        processed_file_names = "data.pt"

        def process(self):
            self.save([self.pre_transform(molecule(graph)) for graph in GRAPHS], self.processed_paths[0])

    dataset = Molecules(tmp_path, pre_transform=LiftToComplex(hops=2, categorical=True), log=False)
    dataset.load(dataset.processed_paths[0])
    for batch in DataLoader(dataset, batch_size=2, num_workers=workers):
        assert_lifted(batch, 2)


@pytest.mark.parametrize("has_attributes", [False, True])
@pytest.mark.parametrize("graph", [nx.cycle_graph(7), nx.complete_graph(4)], ids=["other pairs", "the same pairs"])
def test_a_changed_graph_gets_new_pairs_and_distances(graph, has_attributes):
    data = molecule(graph)
    data.edge_attr = data.edge_attr if has_attributes else None
    data = LiftToComplex(hops=2)(data)
    assert_lifted(data.edge_subgraph(data.edge_index.sum(0) != 1), 2)


def test_other_transforms_see_the_graph_itself():
    data = molecule(nx.cycle_graph(7))
    lifted = LiftToComplex(hops=2)(data)
    torch.testing.assert_close(AddResistance()(lifted).edge_resistance, torch.full((14,), 6 / 7))
    round_the_ring = AddEigenvectors(1, dim=1)(lifted).laplacian_eigenvector_pe.abs()
    torch.testing.assert_close(round_the_ring, round_the_ring[:1].expand(14, 1))


@pytest.mark.parametrize(
    ("leaves", "options"), [(100_000, {"implicit": True}), (10_000, {}), (30, {"max_simplices": 999})]
)
def test_too_many_pairs_are_refused_with_their_number(leaves, options):
    ends = torch.arange(1, leaves + 1)
    with pytest.raises(ValueError, match="With hops=2") as refusal:
        LiftToComplex(hops=2, **options)(Data(edge_index=torch.stack([0 * ends, ends]), num_nodes=leaves + 1))
    stated = int(re.findall(r"([\d,]+) pairs", str(refusal.value))[0].replace(",", ""))
    assert stated == pytest.approx(leaves * (leaves + 1) / 2, rel=0.05)


def test_a_large_graph_that_fits_is_not_refused():
    ends = torch.arange(1, 2501)
    star = Data(edge_index=torch.stack([0 * ends, ends]), num_nodes=2501)
    assert LiftToComplex(1, hops=2, max_simplices=3_200_000)(star).complex.shape == (2501, 2501 * 1250)


def test_two_categories_on_one_edge_are_refused_and_floats_are_still_averaged():
    data = Data(edge_index=torch.tensor([[0, 1], [1, 0]]), edge_attr=torch.tensor([1, 3]), num_nodes=2)
    assert LiftToComplex()(data).edge_x.tolist() == [[2.0]]
    with pytest.raises(ValueError, match=r"two categories, [13] and [13]"):
        LiftToComplex(categorical=True)(data)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: LiftToComplex(hops=0), "hops must be at least 1"),
        (lambda: LiftToComplex(hops=2, weight="edge_weight"), "have no weight"),
        (lambda: LiftToComplex(hops=2, faces=True), "not a mesh's faces"),
        (lambda: LiftToComplex(categorical=True, oriented=True), "no flows"),
        (lambda: LiftToComplex(categorical=True)(AddResistance(None)(molecule(GRAPHS[0]))), "needs integers"),
        (lambda: LiftToComplex(hops=2)(Data(edge_index=torch.tensor([[0], [5]]), num_nodes=2)), "the index 5"),
        (lambda: LiftToComplex(hops=2)(HyperGraphData(edge_index=torch.tensor([[0, 1], [0, 0]]))), "hypergraph"),
    ],
)
def test_bad_input_is_refused_by_name(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
