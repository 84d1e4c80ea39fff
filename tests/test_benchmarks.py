"""The benchmarks' entry point, their tables in the manual, and their data."""

import argparse
import re
import subprocess

import numpy as np
import pandas as pd
import pytest
import torch

import benchmarks.data
from benchmarks import catalogue, publishing
from benchmarks.__main__ import BY_NAME, main
from benchmarks.data import exact, providing

TABLE = re.compile(r"^<!-- (?!end)(\w+) -->\n(.*)", re.MULTILINE)
PAGE = "Before.\n<!-- speeds -->\nold\n<!-- end -->\nAfter.\n"


def test_every_measured_table_of_the_manual_names_its_commit():
    tables = [table for page in publishing.DOCS.glob("*.md") for table in TABLE.findall(page.read_text())]
    assert len(tables) > 25
    assert [name for name, line in tables if not re.fullmatch(r"<!-- measured at commit [0-9a-f]+ -->", line)] == []
    assert {name for name, _ in tables} - BY_NAME.keys() == {"epochs"}  # `complexes` makes that too.


def test_the_help_lists_every_benchmark_once(capsys):
    with pytest.raises(SystemExit):
        main(["--help"])
    listed = re.findall(r"^    (\w+)  ", capsys.readouterr().out, re.MULTILINE)
    assert sorted([*listed, *catalogue.GROUPS]) == sorted(BY_NAME)


def test_the_manuals_commands_name_benchmarks_that_exist():
    text = "".join(page.read_text() for page in [*publishing.DOCS.glob("*.md"), publishing.ROOT / "Makefile"])
    assert {"kept", "flows"} < set(re.findall(r"-m benchmarks (\w+)", text)) <= BY_NAME.keys()


@pytest.fixture
def git(tmp_path, monkeypatch):
    """Runs git in a small repository, which stands in for the project's."""

    def run(*arguments):
        identity = ["-c", "user.name=test", "-c", "user.email=test@example.org", "-c", "commit.gpgsign=false"]
        return subprocess.check_output(["git", *identity, *arguments], cwd=tmp_path, text=True).strip()

    (tmp_path / "torchsc").mkdir()
    (tmp_path / "torchsc/model.py").write_text("RATE = 1")
    (tmp_path / "page.md").write_text(PAGE)
    run("init")
    run("add", ".")
    run("commit", "-m", "First")
    monkeypatch.setattr(publishing, "ROOT", tmp_path)
    monkeypatch.setattr(publishing, "DOCS", tmp_path)
    return run


def published(code, name="speeds", device="cpu"):
    options = argparse.Namespace(write=True, device=torch.device(device), code=code)
    publishing.publish(options, "page.md", name, (["work"], [["new"]]))
    return (publishing.DOCS / "page.md").read_text()


def test_a_table_is_written_under_the_last_commit_of_the_code(git, tmp_path):
    commit, code = git("rev-parse", "--short", "HEAD"), publishing.present_code()
    git("commit", "--allow-empty", "-m", "No code")
    assert published(code) == PAGE.replace("old", f"<!-- measured at commit {commit} -->\n\n| work |\n|---|\n| new |\n")


@pytest.mark.parametrize("file", ["torchsc/model.py", "torchsc/new.py"])
def test_no_table_is_written_from_code_that_is_in_no_commit(file, git, tmp_path):
    at_the_start = publishing.present_code()
    (tmp_path / file).write_text("RATE = 2")
    edited = publishing.present_code()
    assert published(at_the_start) == published(edited) == PAGE
    (tmp_path / file).write_text("RATE = 3")
    assert len({at_the_start.name, edited.name, publishing.present_code().name}) == 3


@pytest.mark.parametrize(("name", "its_device", "other"), [("speeds", "cpu", "cuda"), ("device", "cuda:1", "cpu")])
def test_a_table_is_written_only_from_the_device_that_the_manual_names(name, its_device, other, git, monkeypatch):
    monkeypatch.setattr(publishing, "hardware", str)
    page = PAGE.replace("speeds", name)
    (publishing.DOCS / "page.md").write_text(page)
    code = publishing.present_code()
    assert published(code, name, other) == page
    assert "| new |" in published(code, name, its_device)


def test_tables_on_ogbl_ddi_are_skipped_with_advice(monkeypatch, capsys):
    monkeypatch.setattr("benchmarks.speed.holes.apart", lambda work, arguments: [work(*arguments)])
    monkeypatch.setattr("benchmarks.__main__.present_code", lambda: None)
    main(["ddi"])
    assert re.search(r"Skipped ddi: .*package ogb.*edge\.csv\.gz", capsys.readouterr().out)


COPIES = {
    **{name: f"tasks/links/{name}.csv.gz" for name in providing.LINK_GRAPHS},
    "pubmed": "large/pubmed.csv.gz",
    "trade": "flows/tables/trade.csv.gz",
    "flights": "flows/tables/flights.csv.gz",
    "Barcelona trips": "flows/tables/Barcelona.csv.gz",
    "Chicago trips": "flows/tables/Chicago.csv.gz",
}


@pytest.mark.parametrize("name", COPIES)
def test_a_converted_table_equals_its_independent_copy(name, data):
    ours, copy = pd.read_csv(benchmarks.data.data(name)), pd.read_csv(data / COPIES[name])
    pd.testing.assert_frame_equal(ours.set_axis(copy.columns, axis=1), copy, check_dtype=False, rtol=1e-5)


@pytest.mark.parametrize("city", providing.CITIES)
def test_a_converted_road_network_equals_its_independent_copy(city, data):
    ours, copy = np.load(benchmarks.data.data(f"{city} roads")), np.load(data / f"flows/roads/{city}.npz")
    assert set(copy) - set(ours) == {"link_type"}
    for name, array in ours.items():
        np.testing.assert_allclose(array, copy[name], rtol=1e-9, err_msg=name)


@pytest.mark.slow
@pytest.mark.parametrize("name", exact.MAX_SIZES)
def test_computed_scores_equal_the_reference(name, data):
    ours, copy = np.load(benchmarks.data.data(f"{name}{exact.SUFFIX}")), np.load(data / f"reference/{name}.npz")
    assert len(ours) == 4
    for key, array in ours.items():
        np.testing.assert_allclose(array, copy[key], rtol=1e-7, err_msg=key)
