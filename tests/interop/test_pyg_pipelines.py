"""A stored complex follows its graph through PyG's transforms and loaders."""

import copy
import itertools

import numpy as np
import pytest
import reference as ref
import scipy.spatial
import torch
import torch_geometric.transforms as T
from reference import assert_close
from torch_geometric.data import Batch, Data
from torch_geometric.loader import RandomNodeLoader
from torch_geometric.utils import dropout_edge

import torchsc
from torchsc.interop import from_pyg
from torchsc.transforms import LiftToComplex


def graph(nodes=9):
    edges, x = torch.tensor(list(itertools.permutations(range(nodes), 2))).T, torch.randn(nodes, 2)
    return Data(x=x, edge_index=edges, edge_attr=x[edges[1]] - x[edges[0]], edge_weight=1.0 + edges.sum(0))


def dropped(data):
    data = copy.copy(data)
    data.edge_index, kept = dropout_edge(data.edge_index, 0.6)
    data.edge_attr, data.edge_weight = data.edge_attr[kept], data.edge_weight[kept]
    return data


CHANGES = [
    dropped,
    lambda data: data.subgraph(torch.tensor([5, 1, 2, 7, 3])),
    lambda data: data.edge_subgraph(torch.arange(20)),
    lambda data: next(iter(RandomNodeLoader(data, 2, shuffle=True))),
    lambda data: Batch.from_data_list([data, dropped(data)]),
    lambda data: dropped(Batch.from_data_list([data, data])),
    lambda data: Batch.from_data_list([data, data]).subgraph(torch.arange(3, 16)),
]


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize(
    "options", [{"max_dim": 3}, {"implicit": True}, {"ratio": 0.5, "estimator": torchsc.ExactResistance()}]
)
def test_a_changed_graph_is_lifted_again_with_the_same_settings(change, options):
    lift = LiftToComplex(oriented=True, weight="edge_weight", **options)
    data = change(lift(graph()))
    K, expected = from_pyg(data), lift(data).complex
    plain = torchsc.clique_complex(data.edge_index, data.num_nodes)
    assert type(K) is type(expected) and K.shape == expected.shape and torch.equal(K.simplices(1), plain.simplices(1))
    assert_close(K.weights(1), expected.weights(1))
    assert_close(data.edge_x, data.x[K.simplices(1)].diff(dim=1)[:, 0])
    assert from_pyg(data) is K


def test_an_unchanged_graph_keeps_its_complex_and_an_edit_in_place_is_seen():
    data = LiftToComplex(weight="edge_weight")(graph())
    K = data.complex
    assert from_pyg(data) is K and from_pyg(data.sort(sort_by_row=False)).shape == K.shape
    data.edge_weight *= 2
    assert_close(from_pyg(data).weights(1), 2 * K.weights(1))
    data.edge_index.clamp_(max=7)
    assert from_pyg(data).shape == (9, 28, 56)


def test_edge_x_that_cannot_be_rebuilt_is_refused_by_name():
    data = LiftToComplex()(graph())
    data.edge_index = data.edge_index[:, :10]
    with pytest.raises(ValueError, match="edge_x is stale"):
        from_pyg(data)


def test_data_that_was_stored_without_settings_opens_and_is_checked():
    data = Data(edge_index=graph().edge_index, num_nodes=9, complex=ref.complete(9, 3))
    assert from_pyg(data) is data.complex
    assert from_pyg(data.subgraph(torch.arange(4))).shape == (4, 6, 4, 1)


def test_the_net_flow_and_the_values_of_adj_t():
    data = Data(edge_index=torch.tensor([[0, 1, 2], [1, 0, 1]]), edge_attr=torch.tensor([5.0, 3.0, 4.0]), num_nodes=3)
    assert LiftToComplex(oriented="net")(data).edge_x.tolist() == [[2], [-4]]
    sparse = T.ToSparseTensor(layout=torch.sparse_csr)(graph(4))
    assert from_pyg(sparse, weight="adj_t").weights(1).tolist() == [2, 3, 4, 4, 5, 6]


def test_a_mesh_loses_the_faces_of_a_lost_edge():
    mesh = Data(pos=torch.rand(4, 3), face=torch.tensor([[0, 1, 2], [0, 1, 3], [0, 2, 3]]).T)
    data = LiftToComplex(faces=True)(T.FaceToEdge(remove_faces=False)(mesh))
    assert from_pyg(data).shape == (4, 6, 3) and from_pyg(Batch.from_data_list([mesh, mesh])).ptr(2).tolist() == [
        0,
        3,
        6,
    ]
    data.edge_index = data.edge_index[:, data.edge_index.sum(0) != 1]
    assert from_pyg(data).simplices(2).tolist() == [[0, 2, 3]]


@pytest.mark.parametrize("metric", ["euclidean", "cosine", "cityblock"])
def test_metrics_and_nearest_neighbours(metric):
    points = np.random.default_rng(0).normal(size=(30, 3))
    distances = scipy.spatial.distance.cdist(points, points, metric)
    nearest = distances <= np.sort(distances, 1)[:, 4:5]
    for given, name in ((points, metric), (distances, "precomputed")):
        ref.assert_same(torchsc.rips_complex(given, 0.9, metric=name), torchsc.clique_complex(distances <= 0.9))
        ref.assert_same(torchsc.knn_complex(given, 4, metric=name), torchsc.clique_complex(nearest))
