"""`TrianglePredictor`, `SIN`, and `GraphPredictor`'s sums."""

import copy

import networkx as nx
import pytest
import reference as ref
import torch
from torch_geometric.data import Batch, Data

import torchsc
from benchmarks.quality.whole_graphs.refinement import stable_colours
from torchsc import nn, ops
from torchsc.interop import from_pyg
from torchsc.transforms import LiftToComplex

ROOKS = nx.cartesian_product(nx.complete_graph(4), nx.complete_graph(4))
SHRIKHANDE = nx.Graph(
    ((i, j), ((i + a) % 4, (j + b) % 4)) for i in range(4) for j in range(4) for a, b in [(0, 1), (1, 0), (1, 1)]
)
"""These two are strongly regular with the same parameters. Only the first has cliques of four."""
MIXED = [nx.gnm_random_graph(9, 22, seed=0), nx.empty_graph(1), nx.disjoint_union(nx.cycle_graph(5), nx.path_graph(2))]


def as_data(graph):
    graph = nx.convert_node_labels_to_integers(graph)
    edges = torch.tensor(list(graph.edges), dtype=torch.int64).view(-1, 2).T
    return Data(x=torch.ones(len(graph), 1, dtype=torch.float64), edge_index=edges)


def on_pairs(model, graphs):
    batch = LiftToComplex(hops=2, dtype=torch.float64)(Batch.from_data_list(graphs))
    return model(batch.x, from_pyg(batch), batch.edge_x)


def on_cliques(model, graphs):
    batch = Batch.from_data_list(graphs)
    return model(batch.x, from_pyg(batch, max_dim=3))


MODELS = {
    "TrianglePredictor": (lambda **options: nn.TrianglePredictor(1, 16, 2, 2, **options).double(), on_pairs),
    "SIN": (lambda **options: nn.SIN(1, 16, 2, **options).double(), on_cliques),
}


def differ(outputs):
    return bool((outputs[0] - outputs[1]).norm() > 1e-9 * outputs.norm())


@pytest.mark.parametrize("pool", ["sum", "mean", "max", None])
@pytest.mark.parametrize("name", MODELS)
def test_a_result_depends_on_neither_the_numbering_nor_the_batch(name, pool):
    make, call = MODELS[name]
    model, graphs = make(pool=pool), list(map(as_data, MIXED))
    for data in graphs:
        data.x = torch.randn_like(data.x)
    call(model, graphs)  # The norms get statistics.
    expected = []
    for data in graphs:
        order = torch.randperm(data.num_nodes)
        alone = call(model.eval(), [Data(x=data.x[order], edge_index=order.argsort()[data.edge_index])])
        expected.append(alone if pool else alone[order.argsort()])
    torch.testing.assert_close(call(model, graphs), torch.cat(expected))


@pytest.mark.parametrize("pool", ["sum", None])
@pytest.mark.parametrize("name", MODELS)
def test_every_parameter_gets_a_finite_gradient_even_from_a_lone_atom(name, pool):
    make, call = MODELS[name]
    model = make(pool=pool, num_layers=2)
    for graphs in ([MIXED[1]], MIXED):
        model.zero_grad()
        call(model, list(map(as_data, graphs))).square().sum().backward()
        assert all(parameter.grad.isfinite().all() for parameter in model.parameters())
    assert all(buffer.isfinite().all() for buffer in model.buffers())


def test_only_the_product_tells_a_ring_of_twelve_from_two_of_six():
    graphs = [as_data(nx.cycle_graph(12)), as_data(nx.disjoint_union(nx.cycle_graph(6), nx.cycle_graph(6)))]
    make, call = MODELS["TrianglePredictor"]
    assert differ(call(make().eval(), graphs))
    assert not differ(call(make(triangle_messages=False).eval(), graphs))


def test_only_tetrahedra_tell_two_strongly_regular_graphs_apart():
    graphs = [as_data(ROOKS), as_data(SHRIKHANDE)]
    make, call = MODELS["SIN"]
    for max_dim, is_told in ((3, True), (2, False)):
        assert differ(call(make(max_dim=max_dim).eval(), graphs)) == is_told
        assert (len(set(stable_colours([from_pyg(data, max_dim=max_dim) for data in graphs]))) == 2) == is_told


def test_the_colours_of_graphs_match_the_weisfeiler_lehman_hash_of_networkx():
    graphs = [graph for graph in nx.graph_atlas_g() if len(graph) == 6]
    ours = stable_colours([from_pyg(as_data(graph), max_dim=1) for graph in graphs])
    theirs = []
    for graph in graphs:
        nx.set_node_attributes(graph, 0, "colour")
        theirs.append(nx.weisfeiler_lehman_graph_hash(graph, node_attr="colour", iterations=6))
    assert len(set(zip(ours, theirs, strict=True))) == len(set(ours)) == len(set(theirs)) < len(graphs)


def test_a_deep_untrained_model_stays_finite_on_a_dense_graph():
    model = nn.TrianglePredictor(0, 16, 1, num_layers=8).eval()
    assert model(None, ref.complete(40)).isfinite().all()


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_the_defaults_learn_to_count_triangles_with_adam(name):
    graphs = [nx.random_regular_graph(4, 10, seed) for seed in range(48)]
    y = torch.tensor([[count] for graph in graphs for count in nx.triangles(graph, range(10)).values()]).double()
    batch = Batch.from_data_list([as_data(nx.compose(nx.empty_graph(10), graph)) for graph in graphs])
    batch = LiftToComplex(hops=2 if name == "TrianglePredictor" else None, score=False)(batch)
    inputs = (batch.x, from_pyg(batch), *([batch.edge_x.double()] if "edge_x" in batch else []))
    model = MODELS[name][0](pool=None)
    optimizer = torch.optim.Adam(model.parameters(), 0.02)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, 150)
    for _ in range(150):
        optimizer.zero_grad()
        (model(*inputs) - y)[:320].square().mean().backward()
        optimizer.step()
        schedule.step()
    assert (model.eval()(*inputs) - y)[320:].abs().mean() < 0.25 * y.std()


def test_a_simplex_without_features_starts_from_the_sum_of_its_faces():
    K = ref.close([range(5), [4, 5]], 3)
    xs = [torch.randn(6, 2)]
    for dim in (1, 2, 3):
        xs.append(xs[-1][K.faces(dim)].sum(1))
    model = nn.SIN(2, 8, 3)
    for given in (xs[0], xs[:2], [xs[0], None, xs[2]]):
        torch.testing.assert_close(model(given, K), model(xs, K))
    assert not torch.allclose(model([xs[0], 2 * xs[1]], K), model(xs, K))


def test_sin_takes_other_widths_and_a_sample_of_their_rows():
    K = ref.complete(7)
    xs = [None, None, torch.randn(K.shape[2], 4)]
    model = nn.SIN([0, 0, 4], 8, 3, sparsifier=torchsc.SparsifyLayer(ratio=0.5, seed=0))
    model.sparsifier.set_epoch(0)
    S = model.sparsifier(K)
    torch.testing.assert_close(model(xs, K), copy.deepcopy(model).eval()([None, None, S.select(xs[2], 2)], S))


def test_the_product_sees_the_sample_in_training_only():
    K = ref.complete(9)
    sampled = nn.TrianglePredictor(1, 8, 1, pool=None, sparsifier=torchsc.SparsifyLayer(ratio=0.3))
    whole = nn.TrianglePredictor(1, 8, 1, pool=None)
    whole.load_state_dict(sampled.state_dict())
    x = torch.randn(9, 1)
    torch.testing.assert_close(sampled.eval()(x, K), whole.eval()(x, K))
    assert not torch.allclose(sampled.train()(x, K), whole.train()(x, K))


def test_signals_along_a_leading_axis_are_normalised_apart():
    K, model, x = ref.complete(5), nn.TrianglePredictor(2, 8, 1, pool=None).double(), torch.randn(3, 5, 2).double()
    torch.testing.assert_close(model(x, K), torch.stack([model(own, K) for own in x]))


def test_only_sums_tell_a_surface_from_two_copies_of_it():
    faces = torch.combinations(torch.arange(4), 3)
    K = torchsc.Batch.from_list([ref.close(faces.tolist()), ref.close(torch.cat([faces, faces + 4]).tolist())])
    assert differ(nn.GraphPredictor(0, 16, 2, pool="sum").double()(None, K))
    assert not differ(nn.GraphPredictor(0, 16, 2).double()(None, K))


def test_graph_predictor_warns_of_tetrahedra():
    with pytest.warns(UserWarning, match="nothing above triangles"):
        nn.GraphPredictor(0, 4, 1)(None, ref.close([range(4)], 3))


def test_a_small_batch_reaches_the_kernel_and_a_lone_graph_does_not(monkeypatch):
    calls, product = [], torchsc.kernels.paths.product
    monkeypatch.setattr("torchsc.kernels.paths.product", lambda *arguments: calls.append(1) or product(*arguments))
    one = LiftToComplex(hops=2)(as_data(nx.cycle_graph(20))).complex
    for K, expected in ((one, []), (torchsc.Batch.from_list(8 * [one]), [1])):
        x = torch.ones(2, K.shape[1], 32)
        assert torch.equal(ops.triangle_product(x, x, K)[0, :, 0], K.degrees(1)) and calls == expected


K4 = ref.close([range(4)], 3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: nn.TrianglePredictor(1, 4, 1, pool="add"), "Unknown pool"),
        (lambda: nn.TrianglePredictor(0, 4, 1, 2)(None, K4), "edge_x is None"),
        (lambda: nn.TrianglePredictor(0, 4, 1)(None, K4, torch.ones(6, 2)), "edge_x has 2 channels"),
        (lambda: nn.TrianglePredictor(1, 4, 1)(torch.ones(4, 1).long(), K4), "x must be a floating-point"),
        (lambda: nn.SIN([1, 2], 4, 1)(torch.ones(4, 1), K4), r"x\[1\] is None"),
        (lambda: nn.SIN(0, 4, 1, 1)([None] * 3, K4), "x has 3 entries"),
        (lambda: nn.SIN(0, 4, 1, sparsifier=torchsc.SparsifyLayer())(None, K4), "has no tetrahedra"),
        (lambda: ops.to_directions(torch.ones(4, 1), K4, "source"), "Unknown end"),
    ],
)
def test_bad_input_is_refused_by_name(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
