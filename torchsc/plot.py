"""Pictures, with Matplotlib. Each function draws on `ax`, or on a new figure, and returns what it drew on."""

from typing import Any

import numpy as np
import torch

from torchsc import checks, resistance, spectral
from torchsc.linalg.solvers import interrupts
from torchsc.topology import SimplicialComplex
from torchsc.topology.rows import check_single
from torchsc.topology.storage.labels import as_array

__all__ = ["before_after", "density_of_states", "draw", "spectra"]


def _axes(ax: Any, **options: Any) -> Any:
    if ax is not None:
        return ax
    return checks.require("matplotlib.pyplot", "plot").subplots(layout="constrained", **options)[1]


def _per_triangle(K: SimplicialComplex, scores: Any) -> Any:
    values = as_array(scores)
    if values.shape != (K.num_simplices(2),):
        raise ValueError(f"scores has shape {list(values.shape)}, but there are {K.num_simplices(2):,} triangles.")
    return values


def _positions(K: SimplicialComplex, points: Any) -> Any:
    xy = as_array(points)
    if xy.shape != (K.shape[0], 2):
        raise ValueError(f"points must have shape [{K.shape[0]}, 2], a position for each node, not {list(xy.shape)}.")
    return xy


def _opacity(K: SimplicialComplex, xy: Any) -> float:
    """Triangles overlap many times, and at a fixed opacity would hide how many they are."""
    corners = xy[as_array(K.simplices(2))]
    area = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])).sum() / 2
    layers = area / (np.ptp(xy, axis=0).prod() or 1) if len(corners) else 0
    return float(np.clip(1.2 / (1 + layers), 0.02, 0.5))


def _draw(K: SimplicialComplex, xy: Any, scores: Any, norm: Any, opacity: float, ax: Any, dots: bool = False) -> Any:
    edges, corners = (xy[as_array(K.simplices(dim))] for dim in (1, 2))
    if not dots:
        collections = checks.require("matplotlib.collections", "plot")
        ax.add_collection(collections.LineCollection(edges, colors="0.75", linewidths=0.15, zorder=0))
        order = np.arange(len(corners)) if scores is None else np.argsort(scores)  # The rare high scores come last.
        triangles = collections.PolyCollection(corners[order], alpha=opacity, linewidths=0, cmap="viridis", norm=norm)
        ax.add_collection(triangles).set_array(None if scores is None else scores[order])
    ax.scatter(*xy.T, s=7, color="black", zorder=3)
    ax.set_aspect("equal")
    ax.set_axis_off()
    return ax.scatter(*corners.mean(1).T, s=2, c=scores, norm=norm, cmap="viridis", linewidths=0) if dots else triangles


def _norm(scores: Any) -> Any:
    colors = checks.require("matplotlib.colors", "plot")
    if not len(scores):
        return colors.Normalize(0, 1)
    return (colors.LogNorm if scores.min() > 0 else colors.Normalize)(scores.min(), scores.max())


def draw(K: SimplicialComplex, points: Any, *, scores: Any = None, ax: Any = None) -> Any:
    """Draw the nodes, edges and triangles of a complex.

    Args:
        K: One listed complex.
        points: A position for each node, as [nodes, 2].
        scores: A value for each triangle, which sets its colour.
        ax: The Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The axes.

    Examples:
        >>> import torchsc
        >>> points = torchsc.datasets.two_clusters(20)
        >>> K = torchsc.rips_complex(points, 2.0)
        >>> ax = torchsc.plot.draw(K, points)
    """
    check_single(K)
    values = None if scores is None else _per_triangle(K, scores)
    ax = _axes(ax)
    xy = _positions(K, points)
    triangles = _draw(K, xy, values, None if values is None else _norm(values), _opacity(K, xy), ax)
    if values is not None:
        ax.figure.colorbar(triangles, ax=ax, label="score", shrink=0.8).solids.set_alpha(1)
    return ax


def before_after(
    K: SimplicialComplex, S: SimplicialComplex, points: Any, *, scores: Any = None, dots: bool = False, ax: Any = None
) -> Any:
    """Draw a complex beside its sample.

    Args:
        K: One listed complex.
        S: A sample of its triangles.
        points: A position for each node, as [nodes, 2].
        scores: A value for each triangle of `K`, which sets its colour. By default its leverage.
        dots: Draw each triangle as a dot at its centre. That shows a difference in numbers where triangles overlap.
        ax: A pair of Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The pair of axes.

    Examples:
        >>> import torchsc
        >>> points = torchsc.datasets.two_clusters(20)
        >>> K = torchsc.rips_complex(points, 2.0)
        >>> axes = torchsc.plot.before_after(K, torchsc.sparsify(K, oversample=2), points)
    """
    check_single(K)
    if S.parent_index is None or S.max_dim != 2:
        raise ValueError("S must be a sample of the triangles of K, as sparsify(K) returns.")
    if scores is None:
        scores = resistance.KIDResistance().leverage(K.detach(), torch.Generator().manual_seed(0))
    values = _per_triangle(K, scores)
    axes = _axes(ax, ncols=2, figsize=(9, 4))
    xy = _positions(K, points)
    opacity = _opacity(K, xy)
    for one, complex, own in zip(axes, (K, S), (values, values[as_array(S.parent_index)]), strict=True):
        triangles = _draw(complex, xy, own, _norm(values), opacity, one, dots)
        one.set_title(f"{len(own):,} triangles")
    axes[0].figure.colorbar(triangles, ax=list(axes), label="leverage", shrink=0.8).solids.set_alpha(1)
    return axes


def density_of_states(
    K: SimplicialComplex, dim: int = 1, *, label: str | None = None, ax: Any = None, **options: Any
) -> Any:
    """Draw the histogram of a Laplacian's eigenvalues.

    Args:
        K: One complex.
        dim: The dimension of the simplices.
        label: A name for the legend.
        ax: The Matplotlib axes to draw on. By default a new figure is made.
        **options: Passed to `torchsc.density_of_states`, such as `bins` and `laplacian`.

    Returns:
        The axes.

    Examples:
        >>> import torchsc
        >>> K = torchsc.SimplicialComplex.from_simplices([[0, 1, 2], [1, 2, 3]])
        >>> ax = torchsc.plot.density_of_states(K)
    """
    check_single(K)
    masses, edges = spectral.density_of_states(K, dim, **options)
    ax = _axes(ax)
    ax.stairs(as_array(masses).ravel(), as_array(edges), fill=True, alpha=0.6, label=label)
    ax.set(xlabel="eigenvalue", ylabel="share of the eigenvalues")
    if label:
        ax.legend()
    return ax


def spectra(K: SimplicialComplex, S: SimplicialComplex, dim: int = 2, *, max_faces: int = 8_000, ax: Any = None) -> Any:
    """Draw the sorted eigenvalues of up(dim - 1) for a complex and its sample, by dense algebra.

    Args:
        K: One listed complex.
        S: A sample of it.
        dim: The dimension that was sampled.
        max_faces: Refuse a complex with more faces than this, since the time is cubic in them.
        ax: The Matplotlib axes to draw on. By default a new figure is made.

    Returns:
        The axes.

    Examples:
        >>> import torchsc
        >>> points = torchsc.datasets.two_clusters(20)
        >>> K = torchsc.rips_complex(points, 2.0)
        >>> ax = torchsc.plot.spectra(K, torchsc.sparsify(K, oversample=2))
    """
    check_single(K)
    if (size := K.num_simplices(checks.integer("dim", dim, 1) - 1)) > max_faces:
        raise ValueError(f"{size:,} faces are over max_faces={max_faces:,}. Raise it, or draw density_of_states.")
    ax = _axes(ax)
    for complex, name in ((K, "full"), (S, "sample")):
        matrix = complex.up_laplacian(dim - 1).detach().cpu().to_dense().double()
        values = interrupts.dense(torch.linalg.eigvalsh, matrix)
        ax.plot(values.numpy(), label=f"{name}: {complex.num_simplices(dim):,} {checks.noun(dim)}")
    ax.set(xlabel="index", ylabel="eigenvalue")
    ax.legend()
    return ax
