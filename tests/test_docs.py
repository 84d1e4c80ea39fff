"""The code in the README and the docs runs, page by page and in order. The public surface is documented."""

import doctest
import importlib
import inspect
import re
from pathlib import Path

import pytest
from click.testing import CliRunner
from test_distributed import LOOPBACK

import torchsc
from torchsc.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [
    page for page in [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))] if "```python" in page.read_text()
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_code_of_a_page_runs(page, tmp_path, monkeypatch):
    if "from topomodelx" in page.read_text():
        pytest.importorskip("topomodelx")
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, code in re.findall(r"^```(python|sh)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
        # The demo is run by .ci/run.
        for command in re.findall(r"^torchsc (?!demo)([^#\n]*)", code, re.MULTILINE) if language == "sh" else []:
            result = CliRunner().invoke(main, command, catch_exceptions=False)
            assert result.exit_code == 0, result.output
    assert "torchsc" in names


def test_every_public_name_is_in_the_reference():
    documented = re.findall(r"^::: (\S+)", (ROOT / "docs/api.md").read_text(), re.MULTILINE)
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
