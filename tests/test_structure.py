"""Each package keeps to itself. import-linter holds the direction of imports, and this the private names."""

import ast
import re
import subprocess
import sys
import traceback
from pathlib import Path

import reference as ref

import torchsc

ROOT = Path(__file__).parents[1]


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


def package_of(path):
    parts = path.relative_to(ROOT).with_suffix("").parts
    return parts[1] if parts[0] == "torchsc" else parts[0]


def test_no_package_uses_anothers_private_names():
    folders = ("torchsc", "benchmarks", "examples")
    trees = {path: ast.parse(path.read_text()) for folder in folders for path in (ROOT / folder).rglob("*.py")}
    owners, uses = {}, []
    for path, tree in trees.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.FunctionDef | ast.ClassDef):
                owners.setdefault(node.name, set()).add(package_of(path))
            elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
                owners.setdefault(node.id, set()).add(package_of(path))
            elif isinstance(getattr(node, "ctx", None), ast.Store) and ast.unparse(node).startswith("self._"):
                owners.setdefault(getattr(node, "attr", ""), set()).add(package_of(path))
            if isinstance(node, ast.Attribute):
                uses.append((path, node.attr))
            elif isinstance(node, ast.ImportFrom) and (node.module or "").startswith("torchsc"):
                assert not any(map(is_private, node.module.split("."))), path
                uses += [(path, alias.name) for alias in node.names]
    assert owners["_level"] == {"topology"}
    del owners["_replace"]  # Every named tuple has that too.
    foreign = [
        (path.name, name)
        for path, name in uses
        if is_private(name) and package_of(path) not in owners.get(name, [package_of(path)])
    ]
    assert foreign == []


def test_only_tracing_uses_private_names_of_torch():
    private = re.compile(r"\btorch(?:\.\w+)*\._(?!_)\w+|from torch[\w.]* import .*\b_\w|\._version\b")
    users = [path.name for path in (ROOT / "torchsc").rglob("*.py") if private.search(path.read_text())]
    assert users == ["tracing.py"]


def test_a_first_draw_stays_within_24_of_our_calls():
    for K in (ref.rips(80), ref.rips(330, 2.5), ref.close([range(30)], implicit=True)):
        assert deepest_stack(lambda K=K: torchsc.SparsifyLayer()(K)) <= 24


def deepest_stack(call):
    package, depths = str(ROOT / "torchsc"), [0]

    def watch(frame, event, _):
        # An import or a compilation happens once in a process.
        files = [each.f_code.co_filename for each, _ in traceback.walk_stack(frame)] if event == "call" else []
        if files and files[0].startswith(package) and not any("importlib" in name or "numba" in name for name in files):
            depths.append(sum(name.startswith(package) for name in files))

    sys.setprofile(watch)
    try:
        call()
    finally:
        sys.setprofile(None)
    return max(depths)


def test_importing_the_layers_leaves_torchs_compiler_alone():
    code = "import sys, torchsc.nn; sys.exit('torch._dynamo' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
