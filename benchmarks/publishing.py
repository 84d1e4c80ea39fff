"""Prints tables, and writes them into the manual under the commit that measured them."""

import argparse
import hashlib
import os
import platform
import re
import subprocess
from pathlib import Path
from typing import NamedTuple

import torch

from benchmarks.harness import Table

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
CODE = ("torchsc", "benchmarks", "examples")
"""The folders whose code a measurement can run."""
PRINTED_ONLY = {
    "layers": (
        "HSNConv",
        "`SparseMatrix` of",
        "the implicit product",
        "SCAConv",
        "our torch form",
        "without kernels",
        "SCN2Conv",
        "SCCNConv",
        "SCConv",
        "only its weight matrices",
    ),
    "scoring": ("float64",),
    # On tolokers our error is far below the tolerance, and matching it takes the peer a time that nobody would spend.
    "graphs": (
        "grid 300 by 300, error",
        "dense inverse",
        "tolokers, error",
        "grid 300 by 300, log-normal",
        "Pubmed, log-normal",
    ),
    "topomodelx": (
        "on the same matrices",
        "the same for `nn.SCCNN",
        "and 0 tetrahedra",
    ),
    "holes": (
        "on a mesh of",
        "`keep_rank`, implicit tolokers",
        "three rings, 101",
        "a first `sparsify` with",
        "`keep_rank`, squirrel_filtered",
    ),
    "building": ("a geometric graph", "the same with", "with names", "edges with weights"),
    "paths": (
        "squirrel_filtered",
        "forward only",
    ),
    "implicit": ("a sparse graph of",),
    "solves": ("| SciPy's `splu` |",),
    "molecule_step": ("on dense matrices",),
    "bias": (
        "the triangles' message",
        "of that message",
        "`SCCNNConv`",
    ),
    "links": ("common neighbours, published", "SEAL, published"),
    "device": ("GCN(cached", "implicit triangles", "batch of 64"),
    "ring": ("node batches of 20%",),
    "strongly_regular": ("| 0 | 0 |",),
    "edges": ("| 4 |", "| 16 |"),
}
"""Text that marks the rows of a table which guide no choice, repeat others, or have a weaker baseline. The docs leave
those out."""
DEVICE_TYPES = {"device": "cuda"}
"""The tables that the manual gives for another device than the CPU."""


class Code(NamedTuple):
    """The state of the code that is measured."""

    commit: str
    """The last commit that changed the code."""
    edits: str
    """A hash of what is not committed, or nothing."""

    @property
    def name(self) -> str:
        return f"{self.commit}+{self.edits}" if self.edits else self.commit


def _git(*arguments: str) -> bytes:
    return subprocess.check_output(["git", *arguments, "--", *CODE], cwd=ROOT)


def present_code() -> Code:
    commit = _git("log", "-1", "--format=%h").decode().strip()
    new_files = _git("ls-files", "-z", "--others", "--exclude-standard").decode().split("\0")[:-1]
    edits = _git("diff", "HEAD") + b"".join(name.encode() + (ROOT / name).read_bytes() for name in new_files)
    return Code(commit, hashlib.sha1(edits).hexdigest()[:8] if edits else "")


def hardware(device: torch.device) -> str:
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    name = f"{model[1] if model else platform.processor()}, {os.cpu_count()} cores"
    if device.type != "cpu":
        name = torch.cuda.get_device_name(device) if device.type == "cuda" else f"{device.type} on {name}"
    return f"{name}, torch {torch.__version__}"


def may_write(options: argparse.Namespace, device_type: str = "cpu") -> bool:
    """Whether results go into the manual, which gives them for a `device_type`.

    They must come from such a device, and from one commit, which `options.code` noted at the start.
    """
    if not options.write:
        return False
    if options.device.type != device_type:
        print(f"The manual stays as it is: it gives these results for --device {device_type}.")
        return False
    if options.code.edits or options.code != present_code():
        print("The manual stays as it is: the code has edits that are not committed, or has changed during the run.")
        return False
    return True


def markdown(table: Table) -> list[str]:
    header, rows = table
    lines = ["| " + " | ".join(map(str, row)) + " |" for row in (header, *rows)]
    return [lines[0], "|---" * len(header) + "|", *lines[1:]]


def publish(options: argparse.Namespace, page: str | None, name: str, table: Table) -> None:
    """Print a table, and put it between its markers in a page of the manual, if it has one."""
    lines = markdown(table)
    print(f"\n{name}, on {hardware(options.device)}", *lines, sep="\n", flush=True)
    if page is None or not may_write(options, DEVICE_TYPES.get(name, "cpu")):
        return
    shown = "\n".join(line for line in lines if not any(text in line for text in PRINTED_ONLY.get(name, ())))
    shown = shown.replace(" ± ", "±")  # A narrow column then keeps a mean and its spread on one line.
    before, start, rest = (DOCS / page).read_text().partition(f"<!-- {name} -->\n")
    if not start:
        raise SystemExit(f"docs/{page} has no marker for the table {name}.")
    stamp = f"<!-- measured at commit {options.code.commit} -->"
    (DOCS / page).write_text(f"{before}{start}{stamp}\n\n{shown}\n\n{rest[rest.index('<!-- end -->') :]}")
