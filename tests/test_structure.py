"""Each package keeps to itself. import-linter holds the direction of imports, and this the private names."""

import ast
from pathlib import Path

ROOT = Path(__file__).parents[1]


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


def package_of(path):
    parts = path.relative_to(ROOT).with_suffix("").parts
    return parts[1] if parts[0] == "torchsc" else parts[0]


def test_no_package_uses_anothers_private_names():
    folders = ("torchsc", "benchmarks", "examples")
    trees = {path: ast.parse(path.read_text()) for folder in folders for path in (ROOT / folder).rglob("*.py")}
    owners, uses = {"_version": {"linalg", "topology"}}, []  # That one is torch's.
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
    foreign = [
        (path.name, name)
        for path, name in uses
        if is_private(name) and package_of(path) not in owners.get(name, [package_of(path)])
    ]
    assert foreign == []
