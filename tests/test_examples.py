"""Each example, at a small size."""

import contextlib
import csv
import os
import re
import runpy
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from test_distributed import LOOPBACK, RUN_RANK

import torchsc
from examples import (
    classify_complexes,
    classify_nodes,
    custom_layer,
    edge_clustering,
    fill_flows,
    impute_counts,
    label_spreading,
    learn_weights,
    molecules,
    pictures,
    predict_links,
    road_flows,
    trajectories,
)


@pytest.fixture
def meetings(tmp_path):
    """A Benson data set of nodes on a ring. Near ones meet more often, and some are far more active than others."""
    rng, nodes = np.random.default_rng(0), np.arange(48)
    activity = rng.permutation(np.linspace(0.3, 1, 48) ** 3)
    chances = activity * np.exp(-((((nodes[:, None] - nodes + 24) % 48 - 24) / 4) ** 2))
    rows = [rng.choice(48, 4, replace=False, p=p / p.sum()) for p in chances[rng.integers(48, size=3000)]]
    np.savetxt(tmp_path / "x-nverts.txt", [4] * len(rows), "%d")
    np.savetxt(tmp_path / "x-simplices.txt", np.concatenate(rows), "%d")
    return str(tmp_path)


@pytest.mark.slow
def test_imputation_beats_both_baselines_and_gains_from_triangles(meetings):
    errors = impute_counts.main(meetings, epochs=10)
    assert errors["redrawn triangles"] < errors["neighbour mean"] < errors["median"]
    assert max(errors["redrawn triangles"], errors["node batches"]) < 0.8 * errors["no triangles"]


@pytest.mark.slow
def test_the_script_on_real_data_gains_from_triangles(meetings, monkeypatch, capsys):
    monkeypatch.setattr("torchsc.datasets.fetch", {"email-Eu": meetings}.get)
    runpy.run_module("examples.real_data")
    with_triangles, without = map(float, re.findall(r"triangles: ([\d.]+)", capsys.readouterr().out))
    assert with_triangles < 0.9 * without


def test_imputation_never_sees_the_hidden_counts(meetings):
    K, counts = torchsc.datasets.load_counts(meetings, 25)
    values = counts.log()
    shifted = [values + shift * impute_counts.hide(values, 0) for shift in (100, 200)]
    first, second = (impute_counts.train(K, each, None, epochs=2, seed=0) for each in shifted)
    assert second - first == pytest.approx(100, abs=1e-3)


def test_missing_flows_are_filled_in_and_known_ones_kept(tmp_path, monkeypatch):
    """Trips fall off with distance, and grow with the size of the destination. A tenth of the rows is blank."""
    monkeypatch.setattr(fill_flows, "RANKS", [4])
    points, sizes = torch.rand(40, 2), torch.rand(40)
    trips = (6 + 2 * sizes - 4 * torch.cdist(points, points)).expm1().round()
    blank = (torch.rand(40, 40) < 0.1).fill_diagonal_(False)
    rows = [f"{u},{v},{'' if blank[u, v] else int(trips[u, v])}\n" for u in range(40) for v in range(40)]
    (tmp_path / "trips.csv").write_text("origin,destination,trips\n" + "".join(rows))
    errors = fill_flows.main(tmp_path / "trips.csv", tmp_path / "filled.csv", steps=120)
    assert max(errors.values()) < 0.35 * trips.log1p().std()
    K, filled = torchsc.load(tmp_path / "filled.csv", directed=True)
    known = (~blank).fill_diagonal_(False)
    assert torch.equal(filled[K.find(known.nonzero(), directed=True)][:, 0], trips[known])
    assert (filled[K.find(blank.nonzero(), directed=True)][:, 0].log1p() - trips[blank].log1p()).std() < 0.3


def run_fill_flows(monkeypatch, path, *options):
    output = path.with_name("filled.csv")
    monkeypatch.setattr(sys, "argv", ["fill_flows.py", str(path), str(output), "--steps", "2", *options])
    runpy.run_path(fill_flows.__file__, run_name="__main__")
    return {(u, v): value for u, v, value in list(csv.reader(output.read_text().splitlines()))[1:]}


@pytest.mark.parametrize("least", ["", "0"])
def test_filling_flows_keeps_all_that_is_known_and_says_if_zeros_are_missing(least, tmp_path, monkeypatch, capsys):
    known = {
        (f"{u}.10", f"{v}.10"): str(487654321098 + u * v) if u + v > 2 else least for u in range(9) for v in range(9)
    }
    rows = [f"{u},{v},{'' if (u, v) == ('4.10', '5.10') else value}\n" for (u, v), value in known.items()]
    (tmp_path / "trips.csv").write_text("origin,destination,trips\n" + "".join(rows))
    filled = run_fill_flows(monkeypatch, tmp_path / "trips.csv")
    assert {pair for pair, value in known.items() if len(value) > 1 and filled[pair] != value} == {("4.10", "5.10")}
    assert ("next to no known zeros" in capsys.readouterr().out) == (least == "")


def test_filling_flows_takes_the_option_that_its_error_names(tmp_path, monkeypatch):
    rows = [f'z{u},z{v},"{1000 + 37 * u + 11 * v:,}"\n' for u in range(9) for v in range(9)]
    (tmp_path / "trips.csv").write_text("origin,destination,trips\n" + "".join(rows))
    with pytest.raises(SystemExit, match=r"line 2.*Pass --decimal '\.' or --decimal ','"):
        run_fill_flows(monkeypatch, tmp_path / "trips.csv")
    assert run_fill_flows(monkeypatch, tmp_path / "trips.csv", "--decimal", ".")["z0", "z1"] == "1011"
    with pytest.raises(SystemExit, match="would overwrite the input"):
        run_fill_flows(monkeypatch, tmp_path / "filled.csv")
    with pytest.raises(SystemExit, match="does not exist"):
        fill_flows.main(tmp_path / "trips.csv", tmp_path / "absent" / "filled.csv")


def test_predicted_links_are_no_formulas_and_load_again(tmp_path):
    names = ["=1+1", "@a", "-b", *"cdefghijk"]
    rows = [f"{names[i]},{names[(i + step) % 12]}\n" for i in range(12) for step in (1, 2)]
    (tmp_path / "in.csv").write_text("source,target\n" + "".join(rows))
    predict_links.main(tmp_path / "in.csv", tmp_path / "out.csv", steps=2)
    cells = [cell for row in csv.reader((tmp_path / "out.csv").read_text().splitlines()) for cell in row[:2]]
    assert not any(cell[0] in "=@-" for cell in cells)
    assert torchsc.load(tmp_path / "out.csv", columns=[0, 1]).node_labels == sorted(names)


def test_filling_flows_never_sees_the_hidden_ones():
    K = torchsc.clique_complex(torch.triu_indices(12, 12, 1))
    values, known = torch.randn(2, 66), (torch.rand(66) < 0.7).expand(2, -1)
    results = []
    for given in (values, values.masked_fill(~known, torch.nan)):
        torch.manual_seed(0)
        model = torchsc.nn.DirectedEdgePredictor(0, 4, 1, 1, edge_channels=2)
        predicted = fill_flows.fit(model, K, given, known, steps=20)(given, known)
        results.append(torch.cat([predicted, fill_flows.factorise(K, given, known, 2, 1, 1)]))
    assert torch.equal(*results)


def test_a_learned_solve_beats_a_fixed_one_on_roads_and_never_sees_the_hidden_flows(data):
    roads = road_flows.load(data / "flows/roads/Anaheim.npz")
    known = torch.rand(len(roads.flow)) < 0.5
    given = roads.flow.masked_fill(~known, torch.nan)
    learned = road_flows.fit(road_flows.LearnedSolve(roads), given, known, 60)
    fixed = torchsc.interpolate(given, known, roads.K, 1, "down", shift=0.01)
    errors = [road_flows.relative_error(each, roads.flow, ~known) for each in (learned, fixed)]
    assert errors[0] < 0.7 * errors[1]


def test_trajectories_are_classified_only_with_triangles():
    assert trajectories.main(300, epochs=1)["harmonic embedding"] > 0.95
    K, flows, classes = trajectories.make_task(300)
    assert trajectories.train(K, flows, classes, torchsc.SparsifyLayer(seed=0), epochs=3, seed=0) > 0.8
    assert trajectories.train(K.skeleton(1), flows, classes, None, epochs=3, seed=0) < 0.6


def test_a_custom_layer_trained_on_redraws_is_right_on_the_full_complex():
    errors = custom_layer.main(50, steps=100)
    assert errors["all triangles"] < 0.3 and errors["no triangles"] > 0.8


@pytest.mark.filterwarnings("ignore:::lightning")
def test_complexes_are_classified_across_a_resume():
    accuracy, steps = classify_complexes.main(64, epochs=10)
    assert accuracy > 0.9 and steps == 60


def test_nodes_are_classified_better_with_triangles():
    with_triangles, without = classify_nodes.main(150, epochs=60)
    assert with_triangles > without + 0.05


@pytest.mark.slow
def test_learned_weights_beat_fixed_ones():
    errors = learn_weights.main(30, steps=200)
    assert errors["learned weights"] < 0.8 * errors["fixed weights"]


@pytest.mark.parametrize(("example", "points"), [(label_spreading, 150), (edge_clustering, 240)])
def test_uses_of_solves_survive_sparsification(example, points):
    accuracy, agreement = example.main(points)
    assert accuracy > 0.85 and agreement > 0.97


def test_pictures_are_written(tmp_path):
    pictures.main(tmp_path)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["sample.png", "spectra.png"]


def torchrun(script, *arguments):
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = str(free.getsockname()[1])
    command = [sys.executable, "-m", "torch.distributed.run", "--nproc-per-node", "2", "--master-addr", "127.0.0.1"]
    command += [
        "--master-port",
        port,
        RUN_RANK,
        Path(__file__).parents[1] / "examples" / script,
        *(arguments or ["80"]),
    ]
    hidden = {"CUDA_VISIBLE_DEVICES": ""} if torch.cuda.device_count() < 2 else {}
    result = subprocess.run(command, capture_output=True, text=True, env=os.environ | LOOPBACK | hidden, timeout=200)
    assert result.returncode == 0, result.stderr
    return result.stdout.replace(",", "")


@pytest.mark.slow
def test_two_ranks_gather_what_they_kept():
    (first, total), (second, same) = re.findall(
        r"kept (\d+) of \d+ triangles; gathered (\d+)", torchrun("distributed_sparsify.py")
    )
    assert int(first) + int(second) == int(total) == int(same) > 0


@pytest.mark.slow
def test_two_ranks_train_one_model():
    (loss, first), (_, second) = re.findall(r"loss ([\d.]+).*? sum to (-?[\d.]+)", torchrun("distributed_training.py"))
    assert first == second and float(loss) < 0.3


@pytest.mark.slow
def test_two_ranks_train_on_mini_batches_of_a_large_graph():
    output = torchrun("large_graph.py", "--nodes=1600", "--edges=32000", "--batch-size=800", "--steps=40")
    (accuracy, first), (_, second) = re.findall(r"accuracy ([\d.]+); parameters sum to (-?[\d.]+)", output)
    assert first == second and float(accuracy) > 0.5


def test_the_likeliest_links_are_the_ones_that_were_taken_out(tmp_path):
    """Cliques of six on a ring, each without one edge."""
    edges = [(f"n{c}-{i}", f"n{c}-{j}") for c in range(12) for j in range(2, 6) for i in range(j)]
    edges += [(f"n{c}-5", f"n{(c + 1) % 12}-4") for c in range(12)]
    (source := tmp_path / "edges.csv").write_text("source,target\n" + "".join(f"{u},{v}\n" for u, v in edges))
    predict_links.main(source, tmp_path / "links.csv", count=12, steps=30)
    rows = [line.split(",") for line in (tmp_path / "links.csv").read_text().splitlines()[1:]]
    assert {frozenset(row[:2]) for row in rows} == {frozenset((f"n{c}-0", f"n{c}-1")) for c in range(12)}


@pytest.mark.parametrize(
    ("table", "flags", "outcome"),
    [
        ("source,target\nash,birch\nbirch,cedar\n", "--steps 10", 2),
        ("source,target\nash,birch\n", "--steps 1", 1),
        ("source,target,year\nash,birch,2019\nbirch,cedar,2021\n", "--steps 2 --columns source,target", 2),
        ("source,target,year\nash,birch,2019\nbirch,cedar,2021\n", "", "'year'.*\n.*--columns"),
        ("1,1\n", "", "no edges"),
        ("1,2\n", "--count 0", "at least 1"),
    ],
)
def test_the_link_script_writes_its_lines_or_says_why_not(table, flags, outcome, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "edges.csv").write_text(table)
    monkeypatch.setattr("sys.argv", ["predict_links.py", "edges.csv", "links.csv", *flags.split()])
    with pytest.raises(SystemExit, match=outcome) if isinstance(outcome, str) else contextlib.nullcontext():
        runpy.run_path(predict_links.__file__, run_name="__main__")
        assert len((tmp_path / "links.csv").read_text().splitlines()) == outcome


@pytest.mark.slow
def test_both_models_of_molecules_learn_the_size_of_a_ring():
    from torch_geometric.data import Data

    def molecule(ring):
        """Twelve atoms: a ring, with a tail."""
        edges = torch.tensor([[*range(11), 0], [*range(1, 12), ring - 1]])
        edges = torch.cat([edges, edges.flip(0)], 1)
        bonds = torch.randint(1, 4, (12,)).repeat(2)
        return Data(x=torch.randint(3, (12, 1)), edge_index=edges, edge_attr=bonds, y=torch.tensor([float(ring)]))

    graphs = [molecule(3 + number % 4) for number in range(320)]
    assert max(molecules.compare(graphs[:256], graphs[256:], epochs=30).values()) < 0.3  # A constant gets 1.
