import csv
import io
import json
import os
import re
import shlex
import subprocess
import sys

import pytest
import reference as ref
import torch
from click.testing import CliRunner
from rich.console import Console

import torchsc
from torchsc.cli import main


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    torchsc.save(ref.complete(24), "dense.csv")
    torchsc.save(ref.close([[0, 1, 2], [1, 2, 3]]), "thin.json")
    (tmp_path / "bad.csv").write_text("1,2,3\n1,2,0.5\n")
    return tmp_path


def run(command, status=0):
    result = CliRunner().invoke(main, command, catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


@pytest.mark.parametrize("flags", ["--help", "--version", "sparsify --help"])
def test_help_and_version_do_not_import_torch(flags):
    result = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "torchsc", *flags.split()], capture_output=True, text=True
    )
    assert "torchsc" in result.stdout and "torch" not in {line.split()[-1] for line in result.stderr.splitlines()}


def test_info_prints_sizes():
    assert "2,024" in run("info dense.csv").stdout
    assert json.loads(run("info dense.csv --dim 1 --json").stdout)["shape"] == [24, 276]
    assert json.loads(run("info bad.csv --weight -1 --json").stdout)["weights"][1]["sum"] == 3.5


def test_resistance_writes_scores():
    assert json.loads(run("resistance dense.csv --json -o r.csv --exact").stdout)["rank"] == pytest.approx(253)
    with open("r.csv") as file:
        assert [float(row["resistance"]) for row in csv.DictReader(file)] == pytest.approx([3 / 24] * 2024)
    assert "estimated error" in run("resistance dense.csv -o scored.npz --seed 0").stdout
    assert ref.rms(torchsc.load("scored.npz").scores(2), 3 / 24) < 0.05


def test_sparsify_writes_what_the_library_draws():
    result, expected = (
        run("sparsify dense.csv -o out.npz --oversample 1.5 --seed 0"),
        torchsc.sparsify(ref.complete(24), oversample=1.5, generator=ref.rng()),
    )
    ref.assert_same(torchsc.load("out.npz"), expected)
    assert (
        f"{expected.shape[2]} of 2,024 triangles" in result.stdout
        and "too sparse" not in result.stdout
        and not result.stderr
    )
    assert "too sparse to gain" in run("sparsify thin.json -o out.csv").stdout
    measured = json.loads(run("sparsify dense.csv -o out.npz --eps 0.7 --json").stdout)["measured_error"]
    assert (
        measured == pytest.approx(ref.spectral_error(ref.complete(24), torchsc.load("out.npz")), rel=0.02)
        and measured <= 0.7
    )


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("info nothing.csv", "does not exist"),
        ("sparsify nothing.csv -o x.npz", "nothing.csv: No such file"),
        ("info bad.csv", "line 2: '0.5' is not a node id. Name a weight column with --weight,"),
        ("info dense.csv --device tpu", "'tpu' is not available"),
        ("info dense.csv --device cuda:99", "not available"),
        ("info dense.csv --max-simplices 10", "raise --max-simplices"),
        ("sparsify dense.csv -o dense.csv", "overwrite the input"),
        ("resistance dense.csv -o link.csv", "overwrite the input"),
        ("sparsify dense.csv -o . --output-format csv", "overwrite the input"),
        ("sparsify dense.csv -o x.npz --ratio 0.5 --eps 0.5", "Name one budget"),
        ("sparsify dense.csv -o x.npz --method best", "Unknown method"),
        ("sparsify dense.csv -o x.doc", "Cannot tell a format"),
        ("sparsify dense.csv -o missing/x.npz", "folder missing does not exist"),
        ("sparsify dense.csv dense.json -o out", "both be written"),
        ("demo bad.csv --weight 2", "no triangles"),
    ],
)
def test_bad_input_exits_with_2_and_one_message(command, message):
    os.symlink("dense.csv", "link.csv")
    result = run(command, 2)
    assert message in result.stderr and result.stderr.count("Error") == 1 and not result.stdout
    assert torchsc.load("dense.csv").shape[2] == 2024


def test_a_job_goes_on_after_a_failure_and_resumes(folder):
    def statuses(flags="", status=0):
        result = run(f"sparsify bad.csv dense.csv thin.json -o out --json {flags}", status)
        return [record["status"] for record in json.loads(result.stdout)["files"]]

    assert statuses(status=2) == ["failed", "done", "done"]
    (folder / "bad.csv").write_text("1,2,3\n")
    (folder / "out/thin.npz").unlink()
    assert statuses() == ["done", "skipped", "done"]
    assert statuses() == ["skipped"] * 3
    assert statuses("--ratio 0.5") == statuses("--ratio 0.5 --force") == ["done"] * 3


@pytest.mark.parametrize(
    ("given", "edited", "text"),
    [
        ("in/x-nverts.txt", "in/x-simplices.txt", "1\n2\n30\n"),
        ("in/x-simplices.txt", "in/x-nverts.txt", "2\n1\n"),
        ("in", "in/x-simplices.txt", "1\n2\n30\n"),
        ("tu", "tu/raw/x_A.txt", "1, 2\n2, 3\n"),
    ],
)
def test_a_job_is_redone_when_any_file_of_its_input_changes(given, edited, text, folder):
    files = {"in/x-nverts.txt": "3\n", "in/x-simplices.txt": "1\n2\n3\n", "tu/raw/x_A.txt": "1, 2\n"}
    for name, content in (files | {"tu/raw/x_graph_indicator.txt": "1\n1\n1\n"}).items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(content)

    def status():
        return json.loads(run(f"sparsify {given} -o out/ --json").stdout)["files"][0]["status"]

    assert [status(), status()] == ["done", "skipped"]
    (folder / edited).write_text(text)
    assert [status(), status()] == ["done", "skipped"]


def test_the_demo_runs_on_a_users_file():
    torchsc.save(torchsc.rips_complex(torchsc.datasets.noisy_ring(70), 1.2), "ring.npz")
    models = json.loads(run("demo ring.npz --epochs 5 --oversample 3 --json").stdout)["models"]
    assert models["resampled"]["triangles"] < models["all triangles"]["triangles"]
    assert models["resampled"]["error"] < 0.6 * models["no triangles"]["error"]


def test_the_demo_finds_the_links_and_draws_one_picture(monkeypatch):
    monkeypatch.setattr("torchsc.demo.comparison.RING", (60, 1.6, 0.03))
    monkeypatch.setattr("torchsc.demo.comparison.RING_BATCH", 30)
    monkeypatch.setattr("torchsc.demo.bottleneck.DRAWS", 20)
    result = json.loads(run("demo --epochs 1 --json").stdout)
    assert list(result["models"])[:3] == ["no triangles", "all triangles", "resampled"] and result["shape"][0] == 60
    assert set(result["models"]["resampled"]) == {"triangles", "epoch_seconds", "total_seconds", "error"}
    by_degrees, by_resistance = result["bottleneck"].values()
    assert max(by_resistance["ranks"]) < 50 and min(by_degrees["ranks"]) > 4000
    assert by_degrees["joined"] < 0.5 < by_resistance["joined"] and not os.path.exists("torchsc-demo.png")
    assert result["holes"] == 1
    printed = run("demo --epochs 1").stdout
    assert "Holes found: 1," in printed and f"{result['models']['all triangles']['error']:.2%}" in printed
    assert "torchsc-demo.png" in printed and os.path.getsize("torchsc-demo.png") > 10_000


def test_progress_is_drawn_on_a_terminal_only():
    for terminal in (True, False):
        screen = io.StringIO()
        with torchsc.progress(console=Console(file=screen, force_terminal=terminal, force_interactive=terminal)):
            torchsc.KIDResistance(num_probes=200)(ref.rips())
        assert ("Probing" in screen.getvalue()) == terminal


def test_an_interrupted_call_leaves_everything_usable(monkeypatch):
    K, layer = ref.complete(24), torchsc.SparsifyLayer(seed=0)
    with monkeypatch.context() as patch:
        patch.setattr(torch, "addmm", lambda *_, **__: (_ for _ in ()).throw(KeyboardInterrupt()))
        assert "Interrupted" in run("sparsify dense.csv -o out.npz", 130).stderr and not os.path.exists("out.npz")
        with pytest.raises(KeyboardInterrupt):
            layer(K)
    assert torch.is_grad_enabled()
    ref.assert_same(layer(K), torchsc.SparsifyLayer(seed=0)(ref.complete(24)))


@pytest.mark.parametrize(
    "table",
    [
        "c,007\n007,b\nc,007\nb,z\n",
        "\ufeffu;v\r\nc;007\r\n007;b\r\nc;007\r\nb;z",
        "n,source,target\n0,c,007\n1,007,b\n2,c,007\n3,b,z",
    ],
)
def test_pairs_keep_their_order_and_the_files_ids(table, folder):
    (folder / "graph.csv").write_text("source,target,weight\n007,b,2\nb,c,4\ny,z,1\n")
    (folder / "pairs.csv").write_text(table, "utf-8")
    command = "resistance graph.csv --labels text --pairs pairs.csv"
    expected = 'node_0,node_1,resistance\nc,"\'007",0.75\n"\'007",b,0.5\nc,"\'007",0.75\nb,z,inf\n'
    assert run(command).stdout == expected
    assert "4 pairs, of which 1" in run(f"{command} -o r.csv").stdout and (folder / "r.csv").read_text() == expected
    result = json.loads(run(f"{command} --json").stdout)
    assert result["pairs"][1] == ["007", "b"] and result["resistance"] == [0.75, 0.5, 0.75, None]


@pytest.mark.parametrize(
    ("table", "flags", "cause"),
    [
        ("10,20\n10,99\n", "", "pairs.csv: line 2: '99' is not a node"),
        ("98,99\n10,20\n", "", "line 1: '98' is not a node"),
        ("node_0,node_1,node_2\n10,20,30\n", "", "is no pair"),
        ("", "", "no rows"),
        ("source,target\n10\n", "", "line 2"),
        ("10,20\n", "-o pairs.csv", "would overwrite"),
        ("10,20\n", "-o r.npz", "is a table"),
        ("10,20\n", "--rtol 0.1", "do not apply"),
    ],
)
def test_bad_pairs_are_named(table, flags, cause, folder):
    (folder / "graph.csv").write_text("10,20\n20,30\n")
    (folder / "pairs.csv").write_text(table)
    assert cause in run(f"resistance graph.csv --pairs pairs.csv {flags}", 2).stderr
    assert (folder / "pairs.csv").read_text() == table


def test_a_name_in_the_users_file_is_not_taken_for_an_option(tmp_path):
    (tmp_path / "my weight=1.csv").write_text("a,b,weight\n1,2,-3\n")
    result = CliRunner().invoke(main, ["info", str(tmp_path / "my weight=1.csv")])
    assert "my weight=1.csv" in result.stderr and "pass --no-weight" in result.stderr
    with pytest.raises(torchsc.FormatError, match="pass weight=False"):
        torchsc.load(tmp_path / "my weight=1.csv")


def test_keep_rank_keeps_the_betti_numbers_that_info_prints():
    torchsc.save(K := ref.random_cliques(40, 0.4), "holes.npz")
    assert json.loads(run("info holes.npz --betti --json").stdout)["betti"] == [ref.betti(K, 0), ref.betti(K, 1), None]
    printed = run("info holes.npz --betti")
    assert "Betti number" in printed.stdout and f" {ref.betti(K, 2)}" not in printed.stdout
    assert "tetrahedra may fill them. Add --dim 3" in printed.stderr
    run("sparsify holes.npz --oversample 1.1 --keep-rank --seed 0 -o sample.npz")
    assert ref.rank(torchsc.load("sample.npz")) == ref.rank(K)
    assert "--ratio 0.1 keeps" in run("sparsify holes.npz --ratio 0.1 --keep-rank -o sample.npz", 2).stderr


@pytest.mark.filterwarnings("always:::torchsc")
@pytest.mark.parametrize(
    ("table", "status", "words"),
    [
        ("v8,v9\nv1,v2\n", 2, "line 1: 'v8' is not a node"),
        ("Routes to check\nsource,target\nv1,v2\nsource,target\n", 0, ""),
        ("Routes to check\nv1,v2\n", 2, "line 1: .* If it is a title"),
        ("ash,elm\nv1,v2\n", 2, "line 1: .* not a pair of the graph's nodes"),
        ("gene_a,gene_b\nv1,v2\n", 0, "line 1: .* taken for a header"),
        ("ash,elm\nsource,target\nv1,v2\n", 0, "line 1: .* taken for a header"),
        ("target,source\nv2,v1\n", 0, ""),
        ("source,target\n", 2, "no pair follows"),
        ('[["v1", "v2"], ["v2", "v3"]]\n', 2, "JSON"),
    ],
)
def test_no_row_of_pairs_is_dropped_in_silence(table, status, words, folder):
    (folder / "graph.csv").write_text("source,target\nv1,v2\nv2,v3\n")
    (folder / "pairs.csv").write_text(table)
    result = run("resistance graph.csv --pairs pairs.csv --json", status)
    assert re.search(words, result.stderr) and bool(words) == bool(result.stderr)
    assert status or json.loads(result.stdout)["pairs"] == [["v1", "v2"]]


@pytest.mark.parametrize("rows", [1, 9000])
def test_ids_come_back_with_their_leading_zeros(rows, folder):
    (folder / "edges.csv").write_text("source,target\n" + "01001,10002\n10002,02134\n" * rows)
    (folder / "pairs.csv").write_text("02134,01001\n")
    assert run("resistance edges.csv --pairs pairs.csv").stdout == "node_0,node_1,resistance\n02134,01001,2\n"
    run("sparsify edges.csv --dim 1 -o sample.csv")
    assert "01001,10002" in (folder / "sample.csv").read_text()
    assert torchsc.load("sample.csv").node_labels == ["01001", "02134", "10002"]


@pytest.mark.parametrize(
    "header", ["source,target,year", "from node,to node,it's count", "a,b,date", 'source,target,"x, y"']
)
def test_advice_on_columns_can_be_typed(header, folder):
    (folder / "edges.csv").write_text(f"{header}\nash,birch,2019\nbirch,cedar,2021\ncedar,ash,2022\n")
    advice = re.search(r"with (--columns .*), or pass (--weight .*) if", run("info edges.csv --header", 2).stderr)
    for flags in advice.groups():
        assert json.loads(run(["info", "edges.csv", "--header", "--json", *shlex.split(flags)]).stdout)["shape"] == [
            3,
            3,
            0,
        ]


@pytest.mark.parametrize("name", ["resistance", "length (km)", "Cost"])
def test_advice_on_a_hindrance_says_that_weights_are_conductances(name, folder):
    (folder / "cables.csv").write_text(f"source,target,{name}\nash,birch,10\nbirch,cedar,20\n")
    assert "Weights are conductances" in run("info cables.csv", 2).stderr
