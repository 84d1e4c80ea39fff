"""The README and the manual: their code prints what it says, their links lead somewhere, and their figures agree."""

import contextlib
import doctest
import inspect
import io
import re
from pathlib import Path

import pytest
import torch
from click.testing import CliRunner
from test_distributed import LOOPBACK

import torchsc
from torchsc.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)
NUMBER = re.compile(r"(?<![\w.])\d+(?:,\d{3})*(?:\.\d+)?")


def rows_of(text):
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in text.splitlines() if line.startswith("|")]


def assert_as_promised(printed, code):
    """A comment that starts with "about" has results of training or of chance, which may be a fifth off."""
    promises = re.findall(r"^print\(.*\)  # (.*)", code, re.MULTILINE)
    for line, promise in zip(printed.splitlines(), promises, strict=True):
        if promise.startswith("about "):
            assert NUMBER.sub("", line) == NUMBER.sub("", promise.removeprefix("about ")), line
            assert numbers_of(line) == pytest.approx(numbers_of(promise), rel=0.2)
        else:
            assert line == promise


def numbers_of(text):
    return [float(number.replace(",", "")) for number in NUMBER.findall(text)]


def run(code, names):
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        exec(code, names)
    return printed.getvalue()


def blocks_of(page, language):
    return [code for its_language, code in BLOCK.findall((ROOT / page).read_text()) if its_language == language]


@pytest.mark.parametrize("page", [page for page in PAGES if "```python" in page.read_text()], ids=lambda p: p.name)
def test_the_code_of_a_page_prints_what_its_comments_say(page, tmp_path, monkeypatch):
    if "from topomodelx" in page.read_text():
        pytest.importorskip("topomodelx")
    monkeypatch.chdir(tmp_path)
    code = "\n".join(blocks_of(page, "python"))
    assert_as_promised(run(code, {}), code)


def test_the_code_on_public_data_runs(data):
    """Its fence says `py`, since it needs the data."""
    ((_, code),) = BLOCK.findall((ROOT / "docs/data.md").read_text())
    exec(code, names := {})
    assert names["K"].shape[1] == 1800 and names["task"].complex.shape[2] == 15_016_198


def test_the_readmes_code_on_public_data_runs(data):
    code, _ = blocks_of("README.md", "py")
    assert_as_promised(run(code, {"torchsc": torchsc}), code)


def test_the_readmes_code_for_topobench_keeps_the_models_function():
    pytest.importorskip("topomodelx")
    run(blocks_of("docs/topomodelx.md", "python")[0], names := {})
    run(blocks_of("README.md", "py")[1], names)
    assert torch.allclose(names["ys"][1], names["run"](names["data"])[1], atol=1e-3)
    assert len(names["small"].x_2) < len(names["data"].x_2)


def test_in_the_tutorial_triangles_help():
    printed = run("\n".join(blocks_of("docs/tutorials/classifier.md", "python")), {})
    with_triangles, without = map(int, re.findall(r"(\d+)%", printed))
    assert with_triangles > without + 5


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


def anchor_of(heading):
    """It is made as on GitHub."""
    return re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-")


def dead_links(page):
    for link in re.findall(r"\]\((?!https://)([^)]*)\)", BLOCK.sub("", page.read_text())):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        if not target.is_file():
            yield link
        elif anchor:
            headings = re.findall(r"^#+ (.*)", BLOCK.sub("", target.read_text()), re.MULTILINE)
            if anchor not in map(anchor_of, headings):
                yield link


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_of_a_page_leads_somewhere(page):
    assert list(dead_links(page)) == []


def test_a_missing_page_or_heading_is_a_dead_link(tmp_path):
    (tmp_path / "b.md").write_text("# Which model?\n```python\n# Models\n```\n")
    (tmp_path / "a.md").write_text("[1](b.md#which-model) [2](b.md#models) [3](c.md) [4](#which-model)")
    assert list(dead_links(tmp_path / "a.md")) == ["b.md#models", "c.md", "#which-model"]


def section_at(link):
    path, _, anchor = link.partition("#")
    sections = re.split(r"^## ", (ROOT / path).read_text(), flags=re.MULTILINE)
    return next(section for section in sections if anchor_of(section.partition("\n")[0]) == anchor)


def test_each_figure_of_the_readmes_table_stands_in_the_section_that_its_row_links_to():
    _, _, *rows = rows_of((ROOT / "README.md").read_text().partition("## What it adds")[2].partition("\n## ")[0])
    assert len(rows) >= 5
    for task, *cells in rows:
        measured = numbers_of(section_at(re.search(r"\]\((.*?)\)", task)[1]))
        figures = numbers_of(" ".join(cells))
        assert len(figures) >= 2 and [figure for figure in figures if figure not in measured] == [], task


MODULES = [torchsc, *(getattr(torchsc, name) for name in torchsc.__all__ if inspect.ismodule(getattr(torchsc, name)))]
PUBLIC = {
    f"{module.__name__}.{name}": item
    for module in MODULES
    for name in module.__all__
    if not inspect.ismodule(item := getattr(module, name))
}


def test_the_reference_has_a_line_for_each_public_name_and_no_other():
    listed = re.findall(r"^- `([\w.]+)`: \w", (ROOT / "docs/api.md").read_text(), re.MULTILINE)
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
