"""The README and the manual: their code prints what it says, their links lead somewhere, and their figures agree."""

import contextlib
import doctest
import importlib
import inspect
import io
import re
from pathlib import Path

import pytest
from click.testing import CliRunner
from test_distributed import LOOPBACK

import torchsc
from torchsc.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def rows_of(text):
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in text.splitlines() if line.startswith("|")]


@pytest.mark.parametrize("page", [page for page in PAGES if "```python" in page.read_text()], ids=lambda p: p.name)
def test_the_code_of_a_page_prints_what_its_comments_say(page, tmp_path, monkeypatch):
    if "from topomodelx" in page.read_text():
        pytest.importorskip("topomodelx")
    monkeypatch.chdir(tmp_path)
    code = "\n".join(code for language, code in BLOCK.findall(page.read_text()) if language == "python")
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        exec(compile(code, page.name, "exec"), {})
    assert printed.getvalue().splitlines() == re.findall(r"^print\(.*\)  # (.*)", code, re.MULTILINE)


def test_the_code_on_public_data_runs(data):
    """Its fence says `py`, since it needs the data."""
    ((_, code),) = BLOCK.findall((ROOT / "docs/data.md").read_text())
    exec(code, names := {})
    assert names["K"].shape[1] == 1800 and names["task"].complex.shape[2] == 15_016_198


def test_the_commands_of_the_manual_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, seed in (("a.csv", 0), ("b.json", 1)):
        torchsc.save(torchsc.rips_complex(torchsc.datasets.two_clusters(60, seed=seed), 3.0), name)
    Path("pairs.csv").write_text("source,target\n0,1\n0,59\n")
    # The demo is run by .ci/run.
    commands = re.findall(r"^torchsc (?!demo)(.*)", (ROOT / "docs/cli.md").read_text(), re.MULTILINE)
    assert commands
    for command in commands:
        result = CliRunner().invoke(main, command, catch_exceptions=False)
        assert result.exit_code == 0, result.output


def dead_links(page):
    """A heading's anchor is made as on GitHub."""
    for link in re.findall(r"\]\((?!https://)([^)]*)\)", BLOCK.sub("", page.read_text())):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        if not target.is_file():
            yield link
        elif anchor:
            headings = re.findall(r"^#+ (.*)", BLOCK.sub("", target.read_text()), re.MULTILINE)
            if anchor not in (re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings):
                yield link


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_of_a_page_leads_somewhere(page):
    assert list(dead_links(page)) == []


def test_a_missing_page_or_heading_is_a_dead_link(tmp_path):
    (tmp_path / "b.md").write_text("# Which model?\n```python\n# Models\n```\n")
    (tmp_path / "a.md").write_text("[1](b.md#which-model) [2](b.md#models) [3](c.md) [4](#which-model)")
    assert list(dead_links(tmp_path / "a.md")) == ["b.md#models", "c.md", "#which-model"]


def test_the_readmes_results_are_those_of_the_tasks_beside_the_strongest_baseline():
    measured = (ROOT / "docs/tasks.md").read_text().partition("<!-- tasks -->")[2].partition("<!-- end -->")[0]
    (_, *tasks), _, *variants = rows_of(measured)
    _, _, *rows = rows_of((ROOT / "README.md").read_text().partition("## Results")[2])
    for column, (task, (title, *cells)) in enumerate(zip(tasks, rows, strict=True)):
        means = {name: float(re.match(r"[\d.]+", row[column])[0]) for name, *row in variants if row[column]}
        best = min if task.endswith("error") else max
        baseline = best(means[name] for name in ("counts only", "GCN or GIN", "factorisation") if name in means)
        expected = [means["no triangles"], means["our redraws"], means["all triangles"], baseline]
        assert task in title and [float(re.search(r"[\d.]+", cell)[0]) for cell in cells] == expected


def test_the_built_site_has_every_docstring():
    documented = re.findall(r"^::: (\S+)", (ROOT / "docs/docstrings.md").read_text(), re.MULTILINE)
    covered = []
    for path in documented:
        module, _, name = path.rpartition(".")
        covered.append(getattr(importlib.import_module(module), name, None) or importlib.import_module(path))
    covered += [getattr(item, name) for item in list(covered) for name in getattr(item, "__all__", [])]
    assert [name for name in torchsc.__all__ if getattr(torchsc, name) not in covered] == []


MODULES = [torchsc, *(getattr(torchsc, name) for name in torchsc.__all__ if inspect.ismodule(getattr(torchsc, name)))]
PUBLIC = {
    f"{module.__name__}.{name}": item
    for module in MODULES
    for name in module.__all__
    if not inspect.ismodule(item := getattr(module, name))
}


def test_the_reference_has_a_line_for_each_public_name_and_no_other():
    listed = re.findall(r"^\| `([\w.]+)` \| \w", (ROOT / "docs/api.md").read_text(), re.MULTILINE)
    public = [name.removeprefix("torchsc.").removeprefix("resistance.") for name in PUBLIC]
    assert sorted([*listed, "nn.SparsifyLayer"]) == sorted(public)  # That one shares a line with its other name.


@pytest.mark.filterwarnings("ignore:More than 20 figures")
@pytest.mark.parametrize("name", PUBLIC)
def test_every_public_name_has_an_example_that_runs(name, monkeypatch):
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, {}, name, None, None)
    assert example.examples
    if "torch_sparse" in name:
        pytest.importorskip("torch_sparse")
    for variable, value in LOOPBACK.items():
        monkeypatch.setenv(variable, value)
    assert not doctest.DocTestRunner().run(example).failed
