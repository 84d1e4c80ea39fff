"""The runner of the public tasks, on small files in their layouts."""

import dataclasses
import itertools

import networkx as nx
import numpy as np
import pytest
import reference as ref
import torch

import torchsc
from benchmarks import publishing
from benchmarks.__main__ import main
from benchmarks.data import FOUND
from benchmarks.quality.tasks import (
    edges,
    kept,
    links,
    local_counts,
    protocols,
    report,
    series,
    store,
    to_quality,
    trees,
)
from benchmarks.quality.tasks.settings import TASKS
from benchmarks.quality.tasks.variants import ALL, BATCHES, COUNTS, GRAPH_NETWORK, NONE, OURS, UNIFORM, VARIANTS
from torchsc import nn

pytestmark = pytest.mark.filterwarnings("ignore:Sparse")
CPU = torch.device("cpu")
SMALL = {"epochs": 2, "hidden": 8, "edge_hidden": 4, "oversample": 1, "own": {}}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    for name in ("n.npz", "g.npz", "c.txt", "near", "random"):
        monkeypatch.setitem(FOUND, name, tmp_path / name)
    return tmp_path


def random_edges(rng, nodes):
    pairs = np.array(list(itertools.combinations(range(nodes), 2)))
    return pairs[rng.random(len(pairs)) < 0.6]


def node_task(folder, *, flip_test_labels=False):
    rng, part = np.random.default_rng(0), np.arange(60) % 3
    labels = rng.integers(2, size=60) ^ (flip_test_labels & (part == 2))
    masks = {f"{name}_masks": [part == number] for number, name in enumerate(("train", "val", "test"))}
    np.savez(
        folder / "n.npz", node_features=rng.random((60, 3)), node_labels=labels, edges=random_edges(rng, 60), **masks
    )
    return dataclasses.replace(TASKS["tolokers"], file="n.npz", **SMALL)


def graph_task(folder, *, flip_test_labels=False):
    rng, fold = np.random.default_rng(0), np.arange(40) % 10
    graphs = [random_edges(rng, 9) for _ in fold]
    labels = rng.integers(2, size=len(fold)) ^ (flip_test_labels & (fold == 0))
    sizes = {"num_edges": [len(edges) for edges in graphs], "num_nodes": [9] * len(fold)}
    np.savez(folder / "g.npz", edge_index=np.concatenate(graphs).T, labels=labels, fold=fold, **sizes)
    return dataclasses.replace(TASKS["COLLAB"], file="g.npz", batch_size=8, **SMALL)


def last_scores(task, variant):
    *_, scores = task.run(variant, 0, CPU)
    return scores()


@pytest.mark.parametrize("make", [node_task, graph_task])
@pytest.mark.parametrize("variant", [OURS, GRAPH_NETWORK])
def test_training_never_sees_a_test_label(make, variant, folder):
    validation, test = last_scores(make(folder), variant)
    assert last_scores(make(folder, flip_test_labels=True), variant) == pytest.approx((validation, 100 - test))


def test_each_variant_trains_on_the_triangles_that_its_name_says():
    K = ref.close([range(12), range(9, 15)])
    task = dataclasses.replace(TASKS["congress-bills"], **SMALL)

    def seen(variant):
        model, found = task.model(variant, nn.EdgePredictor, 0, 1, seed=0), []
        layer = next(module for module in model.modules() if isinstance(module, nn.SINConv))
        layer.register_forward_pre_hook(lambda _, inputs: found.append(inputs[1]))
        model(None, K)
        return found[0]

    ref.assert_same(seen(ALL), K)
    assert seen(NONE).num_simplices(2) == seen(COUNTS).num_simplices(2) == 0
    hollow = ref.close([*K.simplices(1).tolist(), [0, 1, 2]])
    for variant in (NONE, COUNTS):
        model = task.model(variant, nn.EdgePredictor, 0, 1, seed=0)
        assert torch.equal(model(None, K), model(None, hollow)) == (variant == NONE)
    uniform, ours = seen(UNIFORM), seen(OURS)
    ref.assert_close(uniform.sampling_factor(2), torch.full((uniform.shape[2],), K.shape[2] / ref.rank(K)), 0.05)
    ref.assert_close(ours.sampling_factor(2), 1 / ours.select(ref.leverage(K), 2), 0.1)


def test_batches_of_nodes_never_see_a_test_label(folder):
    def scores(**options):
        return last_scores(dataclasses.replace(node_task(folder, **options), batch_nodes=30), BATCHES)

    validation, test = scores()
    assert scores(flip_test_labels=True) == pytest.approx((validation, 100 - test))


@pytest.mark.parametrize("variant", VARIANTS)
def test_a_run_on_counts_repeats_itself_and_never_sees_a_hidden_count(variant, folder, monkeypatch):
    rng = np.random.default_rng(0)
    np.savetxt(folder / "c.txt", [rng.choice(25, 3, replace=False) for _ in range(400)], "%d")
    task = dataclasses.replace(TASKS["congress-bills"], file="c.txt", **SMALL | {"epochs": 1})
    task = dataclasses.replace(task, batch_nodes=12 if "batches" in variant else None)
    K, counts = torchsc.datasets.load_counts(folder / "c.txt")

    def with_hidden_counts_times(factor):
        raised = counts * factor ** protocols.impute_counts.hide(counts, 0).float()
        monkeypatch.setattr("torchsc.datasets.load_counts", lambda *_, **__: (K, raised))
        return np.array(last_scores(task, variant))

    assert with_hidden_counts_times(1e20) - with_hidden_counts_times(1e10) == pytest.approx(np.log(1e10), abs=1e-4)


def test_roc_auc_is_the_share_of_pairs_in_the_right_order():
    logits = torch.tensor([[0, 0.1], [0, 0.4], [0, 0.35], [0, 0.8]])
    assert protocols.roc_auc(logits, torch.tensor([0, 0, 1, 1])) == 75


def test_the_table_picks_epochs_on_validation_and_gives_the_published_protocol_apart():
    curves = [[70, 60], [65, 90]], [[50, 70], [55, 80]]
    assert report.Series(TASKS["COLLAB"], [{"curve": curve} for curve in curves]).cell() == "70.0 ± 14.1 (85.0)"


@pytest.mark.parametrize(
    ("count", "score", "verdict"), [(10, 81, "met"), (10, 80, "MISSED"), (9, 99, "runs are missing")]
)
def test_a_target_is_judged_on_all_splits_only(count, score, verdict, capsys):
    report.check_targets({("COLLAB", OURS): [{"curve": [[0, score]]}] * count})
    assert f"{verdict}: COLLAB: above 80.2\n" in capsys.readouterr().out


def test_the_docs_keep_their_table_until_one_commit_has_every_run(tmp_path, monkeypatch, capsys):
    page, path = tmp_path / "tasks.md", tmp_path / "runs.jsonl"
    page.write_text(before := "".join(f"<!-- {name} -->\nold\n<!-- end -->\n" for name in ("tasks", "epochs")))
    monkeypatch.setattr("benchmarks.publishing.DOCS", tmp_path)
    monkeypatch.setattr("benchmarks.quality.tasks.epochs.apart", lambda *_: [1e9])
    for module in ("publishing", "__main__"):
        monkeypatch.setattr(f"benchmarks.{module}.present_code", lambda: publishing.Code("abc1234", ""))
    arguments = ["complexes", "--jobs", "0", "--store", str(path)]
    run, present = {"curve": [[1, 2, 3]], "epoch_seconds": 1}, "abc1234"
    last, *others = (
        series.key(name, variant, split, CPU)
        for name, task in TASKS.items()
        for variant in task.variants
        for split in range(task.of(variant).splits)
    )
    for key in others:
        store.append(path, present, key, run)
    store.append(path, "another commit", last, run)
    main(arguments)
    assert (
        page.read_text() == before and f"| {NONE} | 2.000 ± 0.000, 2 runs | 2.000 ± 0.000 |" in capsys.readouterr().out
    )
    store.append(path, present, last, run)
    main(arguments)
    assert "old" not in page.read_text() and f"| {NONE} | 2.000±0.000 |" in page.read_text()


def test_a_single_split_is_shown():
    _, rows = report.table({("email-Eu", NONE): [{"curve": [[1, 0.5]]}]})
    assert rows[0][:3] == [NONE, "0.500, one run", "not run"]


def test_the_time_to_a_quality_is_that_of_the_first_point_that_has_it():
    curves = {ALL: [[0.7, 0, 50], [0.5, 0, 100], [0.6, 0, 150]], BATCHES: [[0.6, 0, 2], [0.5, 9, 4], [0.4, 0, 6]]}
    runs = {("congress-bills", name): [{"curve": curve}] for name, curve in (curves | {OURS: [[0.51, 0, 9]]}).items()}
    cells = [row[2:] for row in to_quality.rows_of("congress-bills", runs)]
    assert cells == [["100 s", ""], ["not reached in 1 of 1 runs", ""], ["4 s", "25x faster"]]


def test_the_store_outlives_an_interrupted_line(tmp_path):
    path = tmp_path / "runs.jsonl"
    store.append(path, "code", "first", {"peak": 1})
    path.write_text(path.read_text() + '\n{"cut": {"pe')
    store.append(path, "code", "last", {"peak": 2})
    assert store.read(path, "code") == {"first": {"peak": 1}, "last": {"peak": 2}}


def test_hits_count_only_scores_strictly_above_the_fiftieth_absent_pair():
    scores = torch.cat([torch.arange(100.0), torch.tensor([49, 50, 50.5, 200])])
    assert links.hits(scores, (torch.arange(104) >= 100).float()) == 50


@pytest.mark.parametrize("variant", [links.OURS, links.RICHER])
def test_links_of_a_random_graph_cannot_be_predicted_but_those_of_a_geometric_one_can(variant, folder, monkeypatch):
    monkeypatch.setattr(links, "STEPS", 20)
    geometric = torchsc.rips_complex(np.random.default_rng(0).random((300, 2)), 0.14, 1).simplices(1)
    for name, pairs in (("near", geometric), ("random", torch.randint(300, geometric.shape))):
        np.savetxt(folder / name, pairs, "%d", ",", header="source,target", comments="")
    assert links.run("near", variant, 0, CPU)["test"] > 90
    assert links.run("random", variant, 0, CPU)["test"] < 20  # Chance gives 50 in 480.


def test_the_richer_local_counts_are_those_of_the_graph_without_the_pairs_edge():
    graph = nx.gnm_random_graph(40, 60, seed=0)
    pairs = [*list(graph.edges)[::4], *list(nx.non_edges(graph))[::40]]
    K = torchsc.clique_complex(torch.tensor(list(graph.edges)).T, 40, max_dim=1)
    inputs = local_counts.RicherInputs(K, None)(torch.tensor(pairs).T)[0][..., -local_counts.CHANNELS :]
    for row, pair in enumerate(pairs):
        rest = nx.restricted_view(graph, [], [pair])
        adjacency = nx.to_numpy_array(rest)
        degrees = adjacency.sum(1).clip(1)
        walks = [np.linalg.matrix_power(adjacency / degrees[:, None], length) / degrees for length in range(2, 7)]
        for side, (u, v) in enumerate((pair, pair[::-1])):
            near = [nx.single_source_shortest_path_length(rest, end, 3) for end in (u, v)]
            distances = [tuple(each.get(node, 4) for each in near) for node in graph if node not in pair]
            counts = [distances.count(cell) for cell in itertools.product(range(1, 5), repeat=2)][:-1]
            meetings = np.array([walk[ends] for ends in ((u, v), (u, u), (v, v)) for walk in walks])
            assert inputs[side, row].tolist() == pytest.approx([*np.log1p(counts), *np.log(meetings + 1e-6)])


@pytest.mark.parametrize("sampler", edges.SAMPLERS)
def test_every_sampler_of_edges_gets_the_same_budget(sampler):
    K = ref.complete(150, 1)
    graph = edges.sample(K, sampler, 8, 0)
    assert graph.num_edges == pytest.approx(2 * 8 * 150, rel=0.1)
    assert graph.edge_weight.sum() == pytest.approx(2 * K.shape[1], rel=0.1)


def test_the_trees_never_read_a_hidden_value_and_improve_on_their_factorisation(monkeypatch):
    for name, value in {"LEAVES": (8,), "LEAST_IN_LEAF": (10,), "FEATURE_SHARES": (1.0,), "MOST_TREES": 60}.items():
        monkeypatch.setattr(trees, name, value)
    K = torchsc.clique_complex(torch.triu_indices(40, 40, 1), implicit=True)
    values = torch.randn(40)[K.simplices(1).T]  # A flow depends on its origin alone.
    lots = torch.rand(K.shape[1]).expand(2, -1)
    known, validating, tested = lots > 0.5, lots < 0.25, (lots >= 0.25) & (lots <= 0.5)

    def predict(values):
        return trees.predict(trees.Task(K, values, known, validating, False), lambda _: torch.zeros_like(values))[0]

    assert (predict(values) - values)[tested].std() < 0.3 * values.std()
    assert torch.equal(predict(values), predict(values + 100 * tested))


def test_a_uniform_sample_opens_holes_that_one_by_resistance_does_not(monkeypatch, tmp_path):
    cliques = torchsc.SimplicialComplex.from_simplices([range(80), *([i, i + 1, 80 + i] for i in range(40))], 1)
    monkeypatch.setattr(kept, "edges_of", lambda _: cliques.simplices(1).T)
    monkeypatch.setattr(kept, "NAMES", ("a", "b"))
    runs = [kept.run(name, seed, torch.device("cpu")) for name in kept.NAMES for seed in range(2)]
    holes = {row[0]: float(row[1].split()[0]) for row in kept.table(runs)[1]}
    assert holes["all"] == 0 and holes["10%, by resistance"] < 10 and holes["10%, uniform"] > 30
    kept.draw(runs, tmp_path / "kept.png")
    assert (tmp_path / "kept.png").stat().st_size > 10_000
