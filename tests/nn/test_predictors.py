"""The layer and the models for ordinary features."""

import copy
import math

import networkx as nx
import pytest
import reference as ref
import torch
from reference import assert_close

import torchsc
from torchsc import nn

MODELS = {nn.NodePredictor: 0, nn.EdgePredictor: 1, nn.GraphPredictor: None}


def inputs(K):
    return torch.randn(K.shape[0], 2, dtype=K.dtype), torch.randn(K.shape[1], 3, dtype=K.dtype)


def input_of(name, model, *arguments):
    """What a submodule gets. Its name is that in the `state_dict`, which is promised."""
    seen = []
    model.get_submodule(name).register_forward_pre_hook(lambda _, given: seen.append(given[0].detach()))
    model(*arguments)
    return seen[0]


@pytest.mark.parametrize("dim", range(3))
@pytest.mark.parametrize("with_cofaces", [False, True])
def test_sin_conv_matches_dense_algebra(dim, with_cofaces):
    K = ref.weigh(ref.rips(14, 2.0, 3).to(torch.float64))
    conv = nn.SINConv(2, 3, dim, coface_channels=4 * with_cofaces).double()
    x, coface_x = torch.randn(K.shape[dim], 2, dtype=K.dtype), torch.randn(K.shape[dim + 1], 4, dtype=K.dtype)
    own, above = ref.boundary(K, dim).abs(), ref.boundary(K, dim + 1).abs()

    def mean(matrix, values):
        return matrix @ values / matrix.sum(1, keepdim=True).clamp_min(1e-300)

    if dim:
        below = mean(own.T, conv.from_faces(mean(own * K.weights(dim), x)))
    else:
        below = mean((above * K.weights(1) @ above.T).fill_diagonal_(0), conv.from_faces(x))
    messages = above.T @ conv.message(x) + (conv.of_cofaces(coface_x) if with_cofaces else 0)
    expected = conv.own(x) + below + conv.from_cofaces(mean(above * K.weights(dim + 1), messages.relu()))
    assert_close(conv(x, K, coface_x=coface_x if with_cofaces else None), expected, 1e-10)


@pytest.mark.parametrize("kind", MODELS)
@pytest.mark.parametrize("neighbours", ["mean", "symmetric"])
def test_outputs_do_not_depend_on_the_numbering(kind, neighbours):
    K = ref.weigh(ref.rips(14, 2.0).to(torch.float64))
    model = kind(2, 8, 3, edge_channels=3, neighbours=neighbours).double()
    (other, maps), (x, edge_x) = ref.relabelled(K), inputs(K)
    y = model(x, K, edge_x)
    expected = y if MODELS[kind] is None else maps[MODELS[kind]].abs() @ y
    assert_close(model(maps[0] @ x, other, maps[1].abs() @ edge_x), expected, 1e-10)


@pytest.mark.parametrize("kind", MODELS)
def test_triangles_change_the_output_beyond_their_counts(kind):
    K, model = ref.rips(20, 2.0), kind(2, 8, 3, 1, 3)
    x, edge_x = inputs(K)
    counts_only = torchsc.sparsify(K, ratio=1e-9, method="uniform")
    assert counts_only.shape[2] == 0
    for without in (K.skeleton(1), counts_only):
        assert (model(x, K, edge_x) - model(x, without, edge_x)).abs().max() > 1e-3
    expected = model(x, counts_only, edge_x)
    torch.nn.init.zeros_(model.get_parameter("blocks.0.edge_conv.from_cofaces.weight"))
    assert_close(model(x, K, edge_x), expected)


@pytest.mark.parametrize("kind", MODELS)
def test_a_batch_of_every_sort_gives_each_members_output_and_reaches_every_parameter(kind):
    parts = [
        ref.weigh(ref.rips(12, 2.0)),
        torchsc.sparsify(ref.complete(7), ratio=0.5),
        ref.close([[0, 1], [2]], 1),
        ref.close([[0]]),
    ]
    model = kind(0, 8, 3)
    y = model(None, torchsc.Batch.from_list(parts))
    assert_close(y, torch.cat([model(None, K) for K in parts]))
    y.square().sum().backward()
    assert all(parameter.grad.any() for parameter in model.parameters())


@pytest.mark.parametrize("kind", MODELS)
def test_eval_is_exact_on_an_implicit_complex_and_draws_come_near(kind):
    K = torchsc.rips_complex(torchsc.datasets.two_clusters(50), 2.5, implicit=True)
    model, (x, edge_x) = kind(2, 8, 3, 2, 3, torchsc.SparsifyLayer(oversample=2)).eval(), inputs(K)
    exact = model(x, K.materialize(), edge_x)
    assert_close(model(x, K, edge_x), exact)
    assert_close(model(torch.stack([x + 1, x]), K, edge_x)[1], exact)
    model.eval_draws, untouched = 8, copy.deepcopy(model.sparsifier)
    error = (model(x, K, edge_x) - exact).norm()
    assert 0 < error < (model(x, K.skeleton(1), edge_x) - exact).norm() / 3
    ref.assert_same(model.sparsifier.train()(K), untouched.train()(K))


def test_nodes_read_their_degree_and_clustering_as_networkx_has_them_on_a_sample_too():
    graph = nx.gnp_random_graph(30, 0.4, seed=0)
    K = torchsc.clique_complex(torch.tensor(list(graph.edges)).T, 30)
    triangles = nx.triangles(graph)
    logs = [[math.log1p(d), math.log((1 + 2 * triangles[node] / d) / (1 + d))] for node, d in graph.degree]
    for seen in (K, torchsc.sparsify(K, ratio=0.3, method="uniform")):
        read = input_of("node_input", nn.NodePredictor(0, 8, 3, octaves=0), None, seen)
        assert_close(read / read.norm(), torch.tensor(logs) / torch.tensor(logs).norm())


@pytest.mark.parametrize(("octaves", "apart"), [(0, False), (5, False), (9, True)])
def test_more_octaves_tell_closer_degrees_apart(octaves, apart):
    stars = torchsc.Batch.from_list(ref.close([[0, leaf + 1] for leaf in range(size)]) for size in (100, 101))
    first, second = input_of("node_input", nn.GraphPredictor(0, 8, 3, octaves=octaves), None, stars)[stars.ptr(0)[:2]]
    assert ((first - second).norm() > 1) == apart


def test_symmetric_neighbours_are_those_of_gcn_without_the_node_itself():
    graph = nx.gnp_random_graph(30, 0.1, seed=0)
    K, x = torchsc.clique_complex(torch.tensor(list(graph.edges)).T, 30), torch.randn(30, 8)
    with_loops = torch.tensor(nx.to_numpy_array(graph)).float() + torch.eye(30)
    matrix = (with_loops / torch.outer(with_loops.sum(0), with_loops.sum(0)).sqrt()).fill_diagonal_(0)
    model = nn.NodePredictor(8, 8, 3, neighbours="symmetric")
    own, from_neighbours, _ = input_of("blocks.0.node_update", model, x, K).split(8, 1)
    assert_close(from_neighbours, matrix @ own)
    with pytest.raises(ValueError, match="neighbours"):
        nn.NodePredictor(0, 8, 3, neighbours="sum")


def test_autocast_and_wrong_input():
    K, model = ref.rips(), nn.GraphPredictor(2, 8, 3, edge_channels=3)
    x, edge_x = inputs(K)
    with torch.autocast("cpu", torch.bfloat16):
        y = model(x, K, edge_x)
    assert_close(y, model(x, K, edge_x), 0.05)
    with pytest.raises(ValueError, match="edge_x is None"):
        model(x, K)
    with pytest.raises(ValueError, match="3 channels on the nodes"):
        model(torch.ones(30, 3), K, edge_x)


def test_inputs_on_structure_are_kept_until_a_weight_changes(monkeypatch):
    calls, of_edges = [], nn.structure.of_edges
    monkeypatch.setattr(nn.structure, "of_edges", lambda K: calls.append(K) or of_edges(K))
    K, model = ref.weigh(ref.rips(), 2), nn.EdgePredictor(0, 4, 1)
    with torch.inference_mode():
        first = model(None, K)
    model(None, K).sum().backward()
    assert len(calls) == 1
    K.weights(2).mul_(3)
    changed = model(None, K)
    assert len(calls) == 2 and not torch.allclose(changed, first)
    assert_close(changed, model(None, copy.deepcopy(K)))
    learned = K.with_weights(2, K.weights(2).clone().requires_grad_())
    with torch.no_grad():
        model(None, learned)
    model(None, learned)
    assert len(calls) == 5
