"""Draws the pictures of the README and the manual, but for those of the paper."""

import argparse
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import torch
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from torch import Tensor

import torchsc
from benchmarks.publishing import DOCS
from examples import edge_clustering
from examples import pictures as example_pictures
from torchsc import SimplicialComplex

BLUE, GREY = "#2b6cb0", "#cbd5e0"
GROUP, STRIP = 26, 5
"""Nodes in each dense group, and between the two. Larger groups have too many triangles to tell apart."""


def _two_groups_and_a_strip() -> tuple[SimplicialComplex, Tensor]:
    angles = 2 * torch.pi * (torch.arange(GROUP) - 0.5) / GROUP
    left = torch.stack([angles.cos() - 1.9, angles.sin()], 1)
    strip = torch.stack([torch.linspace(-0.55, 0.55, STRIP), 0.22 * (-1) ** torch.arange(1, STRIP + 1)], 1)
    chain = [0, 1, *range(2 * GROUP, 2 * GROUP + STRIP), GROUP + 1, GROUP]
    rows = [range(GROUP), range(GROUP, 2 * GROUP), *(chain[first : first + 3] for first in range(len(chain) - 2))]
    return SimplicialComplex.from_simplices(rows), torch.cat([left, left * torch.tensor([-1, 1]), strip])


def _draw_graph(ax: Axes, K: SimplicialComplex, points: Tensor, title: str) -> None:
    ax.add_collection(LineCollection(points[K.simplices(1)].numpy(), colors=GREY, linewidths=0.4, zorder=0))
    ax.scatter(*points.T, s=8, color="black", zorder=3)
    ax.set(title=title, aspect="equal")
    ax.set_axis_off()


def idea(path: Path) -> None:
    """A mark stands at the centre of each triangle, since the triangles themselves would hide each other."""
    torch.manual_seed(0)
    K, points = _two_groups_and_a_strip()
    scores = torchsc.KIDResistance()(K)
    S = torchsc.SparsifyLayer(oversample=1.05, seed=0)(K)
    figure, axes = plt.subplots(ncols=2, figsize=(11, 2.9), layout="constrained")
    titles = (
        f"KIDResistance scores {K.shape[2]:,} triangles.\nThose of the thin strip are hard to replace.",
        f"SparsifyLayer keeps {S.shape[2]:,} for one training step.\nIt keeps the strip, and thins the dense groups.",
    )
    for ax, complex, title in zip(axes, (K, S), titles, strict=True):
        _draw_graph(ax, complex, points, title)
        own = complex.select(scores, 2)
        centres = points[complex.simplices(2)].mean(1)
        marks = ax.scatter(*centres.T, c=own, s=3 + 60 * own**2, marker="^", cmap="coolwarm", clim=(0.1, 1), lw=0)
    figure.colorbar(marks, ax=axes, label="resistance", shrink=0.8, pad=0.01)
    figure.savefig(path, dpi=100)


def concepts(path: Path) -> None:
    K = SimplicialComplex.from_simplices([[0, 1, 2], [1, 3], [2, 3], [3, 4]])
    points = torch.tensor([[0, 0], [1.2, 0.8], [1.2, -0.8], [2.4, 0], [3.7, 0]])
    figure, ax = plt.subplots(figsize=(6, 2.8), layout="constrained")
    ax.add_collection(PolyCollection(points[K.simplices(2)].numpy(), color=BLUE, alpha=0.25))
    for ends in points[K.simplices(1)].tolist():
        ax.annotate("", ends[1], ends[0], arrowprops={"arrowstyle": "-|>", "shrinkA": 12, "shrinkB": 12, "color": "k"})
    for node, point in enumerate(points.tolist()):
        ax.text(*point, str(node), ha="center", va="center", size=13, bbox={"boxstyle": "circle", "fc": "white"})
    for text, point in (("a triangle", (0.75, 0)), ("a hole", (1.62, 0)), ("a bridge", (3.05, 0.14))):
        ax.text(*point, text, ha="center", va="center", size=11, color=BLUE)
    ax.set(xlim=(-0.3, 4), ylim=(-1, 1), aspect="equal")
    ax.set_axis_off()
    figure.savefig(path, dpi=90)


def holes(path: Path) -> None:
    """The example of docs/spectra.md. A node's arrow is the sum of the flows on its edges."""
    left, right = (torchsc.datasets.noisy_ring(120, seed=seed) for seed in (0, 1))
    points = torch.cat([left, right + torch.tensor([2.2, 0])])
    K = torchsc.rips_complex(points, 0.7, implicit=True)
    tails, heads = K.simplices(1).T
    figure, axes = plt.subplots(ncols=2, figsize=(10, 3), layout="constrained")
    for ax, flow in zip(axes, torchsc.harmonic_basis(K).T, strict=True):
        along = flow[:, None] * (points[heads] - points[tails])
        arrows = torch.zeros_like(points).index_add(0, tails, along).index_add(0, heads, along)
        ax.quiver(*points.T, *arrows.T, arrows.norm(dim=1), pivot="middle", cmap="viridis_r")
        ax.set_aspect("equal")
        ax.set_axis_off()
    figure.savefig(path, dpi=80)


def clusters(path: Path) -> None:
    """The result of examples/edge_clustering.py, on fewer points."""
    points = edge_clustering.two_rings(160)
    K = torchsc.rips_complex(points, 0.8)
    figure, ax = plt.subplots(figsize=(7, 3.4), layout="constrained")
    colours = [f"C{label}" for label in edge_clustering.cluster(K).tolist()]
    ax.add_collection(LineCollection(points[K.simplices(1)].numpy(), colors=colours, linewidths=0.4))
    ax.scatter(*points.T, s=6, color="black", zorder=3)
    ax.set_aspect("equal")
    ax.set_axis_off()
    figure.savefig(path, dpi=90)


def demo(path: Path) -> None:
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([sys.executable, "-m", "torchsc", "demo"], cwd=folder, check=True)
        shutil.move(Path(folder, "torchsc-demo.png"), path)


def draw_all(options: argparse.Namespace) -> None:
    if not options.write:
        print("Pictures are not printed, so --no-write leaves nothing to do.")
        return
    for draw in (idea, concepts, holes, clusters, demo):
        draw(DOCS / "images" / f"{draw.__name__}.png")
    example_pictures.main(DOCS / "images")
