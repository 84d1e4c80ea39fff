"""Complexes from point clouds and from matrices of distances."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from torchsc import checks
from torchsc.linalg.arrays import CHUNK, Array, distinct
from torchsc.linalg.tensors import chunks
from torchsc.spelling import option
from torchsc.topology.building.cliques import EDGE_ADVICE
from torchsc.topology.building.lifts import complex_of_edges, numeric
from torchsc.topology.building.tables import MAX_SIMPLICES, check_limit, listed_dim, too_many, with_fewer_dimensions
from torchsc.topology.complex import SimplicialComplex
from torchsc.topology.storage.labels import device_of
from torchsc.warning import warn

SYMMETRY_TOLERANCE = 1e-3
"""The asymmetry that a matrix of distances may have, over its largest entry. `torch.cdist` in float32 is this noisy."""
SIZE_SAMPLE = 512
"""The number of points whose neighbourhoods estimate the size of a Rips complex."""
REFUSAL_STANDARD_ERRORS = 4
"""How far that estimate must pass the limit. So a complex that fits is all but never refused."""


def _distance_fault(matrix: Array) -> str | None:
    """Why an array is no matrix of distances, or `None` if it is one."""
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        return f"be square, but has shape {list(matrix.shape)}"
    if not (matrix >= 0).all():
        return "have no negative or NaN entry"
    noise = SYMMETRY_TOLERANCE * matrix.max(initial=0, where=np.isfinite(matrix))
    if matrix.diagonal().max(initial=0) > noise:
        return "have a zero diagonal"
    return None if np.allclose(matrix, matrix.T, rtol=0, atol=noise) else "be symmetric"


def _checked(points: Any, metric: Any) -> Array:
    import scipy.spatial

    cloud = numeric("points", points, "iuf" if metric in (None, "precomputed") else "biuf").astype(np.float64)
    if metric == "precomputed":
        cloud = scipy.spatial.distance.squareform(cloud) if cloud.ndim == 1 else cloud
        fault = _distance_fault(cloud)
        if fault:
            raise ValueError(f"A matrix of distances must {fault}.")
        return cloud
    if cloud.ndim != 2 or not cloud.shape[1]:
        raise ValueError(f"points must have shape [points, features], not {list(cloud.shape)}.")
    if not np.isfinite(cloud).all():
        raise ValueError(f"points has a NaN or infinite coordinate in row {np.argwhere(~np.isfinite(cloud))[0, 0]}.")
    if metric is None and len(cloud) > 2 and cloud.any() and not _distance_fault(cloud):
        message = (
            "The points look like a distance matrix, but were read as coordinates. "
            f"Pass {option('metric', 'precomputed')} if they are distances, "
            f"or {option('metric', 'euclidean')} if they are coordinates."
        )
        warn(message)
    return cloud


def _distance_rows(cloud: Array, metric: Any) -> Iterator[tuple[slice, Array]]:
    """The matrix of distances, some rows at a time."""
    import scipy.spatial

    # SciPy would estimate these from each chunk anew.
    options = {}
    if metric == "seuclidean":
        options["V"] = cloud.var(0, ddof=1)
    if metric == "mahalanobis":
        options["VI"] = np.linalg.inv(np.atleast_2d(np.cov(cloud.T)))
    for chunk in chunks(len(cloud), max(8 * CHUNK // len(cloud), 1)):
        if metric == "precomputed":
            yield chunk, cloud[chunk].copy()
            continue
        distances = scipy.spatial.distance.cdist(cloud[chunk], cloud, metric, **options)
        if np.isnan(distances).any():
            first, second = np.argwhere(np.isnan(distances))[0]
            raise ValueError(f"The {metric} distance of the points {chunk.start + first} and {second} is NaN.")
        yield chunk, distances


def _check_rips_size(tree: Any, threshold: float, max_dim: int, limit: int) -> None:
    """Refuse a plainly oversized complex from the neighbourhoods of a few points, before listing any pair."""
    import scipy.special

    if tree.n * (tree.n - 1) // 2 <= min(limit, 16 * CHUNK):
        return
    sample = tree.data[np.random.default_rng(0).choice(tree.n, min(tree.n, SIZE_SAMPLE), replace=False)]
    counts = (tree.query_ball_point(sample, threshold, return_length=True) - 1) / 2
    # The points within half the threshold of any one point form a clique.
    close = tree.query_ball_point(sample, threshold / 2, return_length=True) - 1
    counts = counts + sum(scipy.special.comb(close, dim) / (dim + 1) for dim in range(2, min(max_dim, 10) + 1))
    least = tree.n * (1 + counts.mean() - REFUSAL_STANDARD_ERRORS * counts.std() / len(counts) ** 0.5)
    if least > limit:
        raise too_many(least, limit, with_fewer_dimensions(EDGE_ADVICE, max_dim))


def _euclidean_keys(cloud: Array, threshold: float, max_dim: int, limit: int) -> Array:
    import scipy.spatial

    tree = scipy.spatial.KDTree(cloud)
    _check_rips_size(tree, threshold, max_dim, limit)
    # The tree compares squares, which can lose a pair at exactly the threshold.
    pairs = tree.query_pairs(threshold * (1 + 1e-9), output_type="ndarray").astype(np.int64, copy=False)
    parts = np.array_split(pairs, len(pairs) * cloud.shape[1] // (8 * CHUNK) + 1)
    gaps = (cloud.take(part[:, 0], 0) - cloud.take(part[:, 1], 0) for part in parts)
    near = np.concatenate([np.linalg.norm(gap, axis=1) <= threshold for gap in gaps])
    return np.sort((pairs[:, 0] * len(cloud) + pairs[:, 1])[near])


def _metric_keys(cloud: Array, threshold: float, metric: Any, limit: int) -> Array:
    parts = []
    total = len(cloud)
    for chunk, distances in _distance_rows(cloud, metric):
        parts.append(np.flatnonzero(np.triu(distances <= threshold, chunk.start + 1)) + chunk.start * len(cloud))
        total = total + len(parts[-1])
        if total > limit:
            raise too_many(total, limit, EDGE_ADVICE)
    return np.concatenate(parts)


def rips_complex(
    points: Any,
    threshold: float,
    max_dim: int = 2,
    *,
    metric: Any = None,
    implicit: bool = False,
    max_simplices: int = MAX_SIMPLICES,
) -> SimplicialComplex:
    """The Vietoris-Rips complex: every set of points whose pairwise distances are all at most `threshold`.

    Args:
        points: Coordinates of shape [points, features]. Node i is point i.
        threshold: The largest distance, measured in float64.
        max_dim: The highest dimension to make.
        metric: A metric of SciPy's `cdist`; Euclidean by default. With `"precomputed"`, `points` is the matrix of
            distances, square or condensed. Any but the Euclidean takes time quadratic in the points.
        implicit: Make an `ImplicitComplex`, which does not list its triangles.
        max_simplices: Refuse to list more simplices than this.

    Returns:
        The complex, on the device of `points`.

    Examples:
        >>> import torchsc
        >>> torchsc.rips_complex([[0, 0], [1, 0], [0, 1], [5, 5]], threshold=1.5).shape
        (4, 3, 1)
    """
    cloud = _checked(points, metric)
    threshold = checks.real("threshold", threshold)
    if not threshold >= 0:
        raise ValueError(f"threshold must be a non-negative distance, not {threshold}.")
    top = listed_dim(max_dim, implicit)
    limit = check_limit(max_simplices)
    if not (top and len(cloud)):
        keys = np.empty(0, dtype=np.int64)
    elif metric in (None, "euclidean"):
        keys = _euclidean_keys(cloud, threshold, top, limit)
    else:
        keys = _metric_keys(cloud, threshold, metric, limit)
    return complex_of_edges(keys, len(cloud), max_dim, implicit, limit, device_of(points))


def _nearest(cloud: Array, k: int, metric: Any) -> Array:
    """The k nearest other points of each point, as [points, k]."""
    import scipy.spatial

    if metric in (None, "euclidean"):
        found = scipy.spatial.KDTree(cloud).query(cloud, k + 1)[1]
        # Among equal points, a point need not come first in its own list, or be in it at all.
        own_last = np.argsort(found == np.arange(len(cloud))[:, None], axis=1, kind="stable")
        return np.take_along_axis(found, own_last[:, :k], 1)
    parts = []
    for chunk, distances in _distance_rows(cloud, metric):
        np.fill_diagonal(distances[:, chunk], np.nan)  # Sorts after infinity.
        parts.append(np.argpartition(distances, k - 1, axis=1)[:, :k].copy())
    return np.concatenate(parts)


def knn_complex(
    points: Any,
    k: int,
    max_dim: int = 2,
    *,
    metric: Any = None,
    implicit: bool = False,
    max_simplices: int = MAX_SIMPLICES,
) -> SimplicialComplex:
    """The clique complex of the graph that joins each point to its `k` nearest others, or to all if there are fewer.

    Two points are joined if either is among the other's nearest.

    Args:
        points: Coordinates of shape [points, features]. Node i is point i.
        k: The number of nearest others.
        max_dim: The highest dimension to make.
        metric: A metric of SciPy's `cdist`; Euclidean by default. With `"precomputed"`, `points` is the matrix of
            distances.
        implicit: Make an `ImplicitComplex`, which does not list its triangles.
        max_simplices: Refuse to list more simplices than this.

    Returns:
        The complex, on the device of `points`.

    Examples:
        >>> import torchsc
        >>> torchsc.knn_complex([[0.0], [1.0], [3.0], [7.0]], k=2).shape
        (4, 5, 2)
    """
    cloud = _checked(points, metric)
    limit = check_limit(max_simplices)
    count = len(cloud)
    k = min(checks.integer("k", k, 1), count - 1)
    least = count + count * k // 2
    if least > limit:
        raise too_many(least, limit, "Lower k")
    keys = np.empty(0, dtype=np.int64)
    if k > 0:
        nodes = np.arange(count, dtype=np.int64)[:, None]
        others = _nearest(cloud, k, metric)
        keys = distinct(np.minimum(nodes, others) * count + np.maximum(nodes, others))
    return complex_of_edges(keys, count, max_dim, implicit, limit, device_of(points))
