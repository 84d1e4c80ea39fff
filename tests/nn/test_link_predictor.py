"""`LinkPredictor`, and the inputs that it takes from a graph."""

import copy
import itertools
import pickle

import networkx as nx
import numpy as np
import pytest
import reference as ref
import torch
from reference import assert_close
from torch_geometric.data import Data
from torch_geometric.transforms import RandomLinkSplit, ToUndirected

import torchsc
from examples import predict_links
from torchsc import clique_complex
from torchsc.interop import from_pyg
from torchsc.nn import LinkPredictor, pair_inputs

NODES = 14
PAIRS = torch.combinations(torch.arange(NODES)).T


def graph(seed=0):
    """With weights, a bridge and an isolated node."""
    edges = [*nx.gnm_random_graph(NODES - 2, 26, seed).edges, (0, NODES - 2)]
    return ref.weigh(clique_complex(torch.tensor(edges).T, NODES).to(torch.float64), 1)


@pytest.mark.parametrize("resistance", [True, False])
@pytest.mark.parametrize("training", [True, False])
def test_an_edge_scores_as_on_the_graph_without_it(resistance, training):
    K, x = graph(), torch.randn(NODES, 3, dtype=torch.float64)
    model = LinkPredictor(3, 8, resistance=resistance).double().train(training)
    edges = K.simplices(1).T
    for row, score in enumerate(model(x, K, edges)):
        others = torch.arange(K.shape[1]) != row
        without = clique_complex(edges[:, others], NODES).to(torch.float64).with_weights(1, K.weights(1)[others])
        assert_close(model(x, without, edges[:, [row]].flip(0))[0], score, 1e-9)


def test_inputs_equal_enumerated_paths_and_a_dense_inverse(monkeypatch):
    monkeypatch.setattr(pair_inputs, "WALKS_PER_CHUNK", 200)
    K = graph()
    inputs, common = pair_inputs.PairInputs(K, {})(PAIRS)
    for row, (u, v) in enumerate(PAIRS.T.tolist()):
        rest = nx.empty_graph(NODES)
        rest.add_weighted_edges_from(
            (*e, w) for e, w in zip(K.simplices(1).tolist(), K.weights(1).tolist(), strict=True)
        )
        rest.remove_edges_from([(u, v)])
        paths = [[rest.degree[node] for node in path[1:-1]] for path in nx.all_simple_paths(rest, u, v, 3)]
        shared = [
            np.log1p(factor * sum(np.prod(path) ** -power for path in paths if len(path) == inner))
            for (power, factor), inner in itertools.product(pair_inputs.DAMPINGS.items(), (1, 2))
        ]
        A, sides = nx.to_numpy_array(rest), [np.log1p([rest.degree[u], rest.degree[v]])]
        for shift in pair_inputs.SHIFTS:
            M = np.diag((1 + shift) * A.sum(1) + shift) - A
            G = np.linalg.inv(M)
            shared += [np.log(G[u, u] + G[v, v] - 2 * G[u, v]), np.log(G[u, v] / (G[u, u] * G[v, v]) ** 0.5 + 1e-6)]
            sides.append(np.log((G * M).diagonal()[[u, v]]))
        assert_close(inputs[0, row], np.r_[shared, np.array(sides).T.ravel()], 1e-7)
        assert set(common[[row]].indices) == set(nx.common_neighbors(rest, u, v))


def test_scores_do_not_depend_on_numbering_or_on_the_rest_of_a_batch():
    K, x, model = graph(), torch.randn(NODES, 2, dtype=torch.float64), LinkPredictor(2, 8).double()
    K, order = K.with_weights(1, torch.ones(K.shape[1])), torch.randperm(NODES)
    renumbered = clique_complex(order[K.simplices(1).T], NODES).to(torch.float64)
    expected = model(x, K, PAIRS)
    assert_close(model(x[order.argsort()], renumbered, order[PAIRS]), expected, 1e-9)
    assert_close(model(x.repeat(2, 1), torchsc.Batch.from_list([graph(1), K]), PAIRS + NODES), expected, 1e-9)


def test_a_link_split_trains_with_one_factoring_for_each_graph(monkeypatch):
    calls, invert = [], torchsc.resistance.green.invert
    monkeypatch.setattr("torchsc.resistance.green.invert", lambda *a, **k: calls.append(1) or invert(*a, **k))
    # Only the features tell which pairs are joined: the graph is too sparse to show its groups.
    group = torch.arange(600) % 4
    edges = 4 * torch.randint(150, (2, 400)) + torch.randint(4, (400,))
    whole = ToUndirected()(Data(x=torch.eye(4)[group], edge_index=edges[:, edges[0] != edges[1]]))
    train, _, test = RandomLinkSplit(is_undirected=True)(whole)
    model = LinkPredictor(4, 16)
    optimizer = torch.optim.Adam(model.parameters(), 0.02)
    for _ in range(30):
        optimizer.zero_grad()
        logits, held_out = (model(part.x, from_pyg(part), part.edge_label_index) for part in (train, test))
        torch.nn.functional.binary_cross_entropy_with_logits(logits, train.edge_label).backward()
        optimizer.step()
    assert ((held_out > 0) == test.edge_label).float().mean() > 0.75
    assert len(calls) == 2 * len(pair_inputs.SHIFTS)


def test_an_edited_weight_is_seen_and_copies_keep_the_standardisation():
    K, model = graph(), LinkPredictor(0, 8)
    model(None, K, PAIRS)
    K.weights(1)[0] *= 10
    loaded = LinkPredictor(0, 8)
    loaded.load_state_dict(model.state_dict())
    for other in (loaded, copy.deepcopy(model), pickle.loads(pickle.dumps(model))):
        assert torch.equal(other(None, K, PAIRS), model(None, K, PAIRS))
    for each in (model, fresh := LinkPredictor(0, 8)):
        torch.manual_seed(1)
        each.reset_parameters()
    assert torch.equal(model(None, graph(2), PAIRS), fresh(None, graph(2), PAIRS))


def test_no_pairs_no_edges_and_a_node_with_itself():
    model, x = LinkPredictor(1, 4), torch.ones(NODES, 1)
    assert model(x, clique_complex(PAIRS[:, :0], NODES), PAIRS).isfinite().all()
    assert model(x, graph(), PAIRS[:, :0]).shape == (0,)
    assert model(x, graph(), torch.arange(NODES).expand(2, -1)).isfinite().all()


def test_a_refused_factor_names_the_way_out_which_serves():
    with pytest.raises(ValueError, match=r"14 nodes and 27 edges is too large to factor\. Pass resistance=False"):
        LinkPredictor(0, 4, max_bytes=10)(None, graph(), PAIRS)
    assert LinkPredictor(0, 4, resistance=False, max_bytes=10)(None, graph(), PAIRS).shape == (91,)


@pytest.mark.parametrize(
    ("x", "K", "pairs", "message"),
    [
        (None, graph(), PAIRS, r"x must have shape \[nodes, 2\], not None"),
        (torch.ones(3, 2), graph(), PAIRS, "14"),
        (torch.ones(NODES, 2), PAIRS, PAIRS, "Use from_pyg"),
        (torch.ones(NODES, 2), graph(), PAIRS.T, "Transpose"),
        (torch.ones(NODES, 2), graph(), PAIRS + 1, "nodes are 0 to 13"),
    ],
)
def test_wrong_arguments_are_named(x, K, pairs, message):
    with pytest.raises((ValueError, TypeError), match=message):
        LinkPredictor(2, 4)(x, K, pairs)


@pytest.mark.parametrize("resistance", [True, False])
def test_new_nodes_and_new_components_rank_below_held_out_edges(resistance):
    edges = torch.tensor(list(nx.powerlaw_cluster_graph(100, 3, 0.5, seed=0).edges))
    held_out, known = edges[torch.randperm(len(edges))].T.tensor_split([20], 1)
    known = torch.cat([known, torch.stack([torch.arange(8), torch.arange(100, 108)])], 1)  # Leaves, which are bridges.
    model = LinkPredictor(0, 32, resistance=resistance)
    for _ in predict_links.fit(model, clique_complex(known, 108, 1), 60):
        pass
    grown = clique_complex(torch.cat([known, torch.tensor([[120, 121], [121, 122]])], 1), 123, 1)
    new = torch.stack([torch.arange(108, 123), torch.arange(15)])
    assert model.eval()(None, grown, new).max() < model(None, grown, held_out).quantile(0.25)


def test_a_graph_with_many_components_teaches_about_unjoined_pairs_itself():
    model, K = LinkPredictor(0, 8).double(), graph()
    assert torch.equal(model(None, K, PAIRS), model.eval()(None, K, PAIRS))


def test_it_can_be_averaged_with_its_buffers():
    K, model = ref.complete(6), LinkPredictor(0, 4)
    expected, average = model(None, K, [[0], [2]]), torch.optim.swa_utils.AveragedModel(model, use_buffers=True)
    for _ in range(3):
        average.update_parameters(model)
    assert_close(average.eval()(None, K, [[0], [2]]), expected)


def test_a_model_stored_without_the_share_keeps_its_scores():
    K, model = ref.close([range(6), [5, 6]]), LinkPredictor(0, 4)
    expected = model(None, K, [[5], [6]])
    model.is_standardised = model.is_standardised.bool()
    del model.unjoined_share
    (fresh := LinkPredictor(0, 4)).load_state_dict(model.state_dict())
    for other in (fresh, pickle.loads(pickle.dumps(model))):
        assert torch.equal(other.eval()(None, K, [[5], [6]]), expected) and other.is_standardised.is_floating_point()
