"""Complexes from graphs and from point clouds."""

from typing import Any

import numpy as np
import torch

from torchsc import _checks
from torchsc.topology.cells import sparse_entries
from torchsc.topology.cliques import ADVICE, lift
from torchsc.topology.common import device_of
from torchsc.topology.complex import SimplicialComplex
from torchsc.topology.keys import CHUNK, MAX_SIMPLICES, Array, check_limit, distinct, too_many
from torchsc.topology.labels import as_array


def _numeric(name: str, values: Any) -> Array:
    try:
        array = as_array(values)
    except ValueError:
        raise ValueError(f"{name} has rows of different lengths.") from None
    if array.dtype.kind not in "iuf":
        raise TypeError(f"{name} must hold numbers, not {array.dtype}.")
    return array


def clique_complex(
    edge_index: Any, num_nodes: int | None = None, max_dim: int = 2, *, max_simplices: int = MAX_SIMPLICES
) -> SimplicialComplex:
    """The complex of all the cliques of a graph.

    Args:
        edge_index: Node indices of shape [2, edges], or an adjacency matrix as a torch sparse tensor or a
            `SparseTensor`. Direction, repeats and self-loops are ignored.
        num_nodes: The number of nodes. By default, one more than the largest index.
        max_dim: The highest dimension to make.
        max_simplices: Refuse to make more simplices than this.
    """
    if hasattr(edge_index, "coo") or getattr(edge_index, "layout", torch.strided) != torch.strided:
        rows, columns, values, shape = sparse_entries("edge_index", edge_index)
        if shape[0] != shape[1]:
            raise ValueError(f"An adjacency matrix is square, not {list(shape)}.")
        edge_index, num_nodes = (
            torch.stack([rows, columns])[:, values != 0],
            shape[0] if num_nodes is None else num_nodes,
        )
    edges = _numeric("edge_index", edge_index)
    if edges.shape == (0,):
        edges = edges.reshape(2, 0)
    if edges.ndim != 2 or len(edges) != 2:
        raise ValueError(f"edge_index must have shape [2, edges], not {list(edges.shape)}. Transpose a list of pairs.")
    if edges.dtype.kind == "f" and edges.size:
        raise TypeError(f"edge_index must hold integers, not {edges.dtype}.")
    if edges.size and edges.min() < 0:
        raise ValueError(f"edge_index holds the negative index {edges.min()}. For arbitrary ids, use from_simplices.")
    needed = int(edges.max()) + 1 if edges.size else 0
    num_nodes = needed if num_nodes is None else _checks.integer("num_nodes", num_nodes)
    if num_nodes < needed:
        raise ValueError(f"edge_index holds the index {needed - 1}, but num_nodes is {num_nodes}.")
    limit = check_limit(max_simplices)
    if num_nodes > limit:
        raise too_many(num_nodes, limit, "Number the nodes from 0 without gaps")
    low, high = np.minimum(*edges).astype(np.int64), np.maximum(*edges).astype(np.int64)
    tower = lift(distinct((low * num_nodes + high)[low != high]), num_nodes, _checks.integer("max_dim", max_dim), limit)
    return SimplicialComplex._from_tables(tower.faces, device=device_of(edge_index))


def _check_rips_size(tree: Any, threshold: float, max_dim: int, limit: int) -> None:
    """Refuse a plainly oversized complex from the neighbourhoods of a few points, before listing any pair."""
    import scipy.special

    if tree.n * (tree.n - 1) // 2 <= min(limit, 16 * CHUNK):
        return
    sample = tree.data[np.random.default_rng(0).choice(tree.n, min(tree.n, 512), replace=False)]
    counts = (tree.query_ball_point(sample, threshold, return_length=True) - 1) / 2
    # The points within half the threshold of any one point form a clique.
    close = tree.query_ball_point(sample, threshold / 2, return_length=True) - 1
    counts = counts + sum(scipy.special.comb(close, dim) / (dim + 1) for dim in range(2, min(max_dim, 10) + 1))
    least = tree.n * (1 + counts.mean() - 4 * counts.std() / len(counts) ** 0.5)
    if least > limit:
        raise too_many(least, limit, ADVICE)


def rips_complex(
    points: Any, threshold: float, max_dim: int = 2, *, max_simplices: int = MAX_SIMPLICES
) -> SimplicialComplex:
    """The Vietoris-Rips complex: every set of points whose pairwise distances are all at most `threshold`.

    Args:
        points: Coordinates of shape [points, features]. Node i is point i.
        threshold: The largest Euclidean distance, measured in float64.
        max_dim: The highest dimension to make.
        max_simplices: Refuse to make more simplices than this.
    """
    import scipy.spatial

    cloud = _numeric("points", points).astype(np.float64)
    if cloud.ndim != 2 or not cloud.shape[1]:
        raise ValueError(f"points must have shape [points, features], not {list(cloud.shape)}.")
    if not np.isfinite(cloud).all():
        raise ValueError(f"points has a NaN or infinite coordinate in row {np.argwhere(~np.isfinite(cloud))[0, 0]}.")
    if not (threshold := _checks.real("threshold", threshold)) >= 0:
        raise ValueError(f"threshold must be a non-negative distance, not {threshold}.")
    max_dim, limit, keys = _checks.integer("max_dim", max_dim), check_limit(max_simplices), np.empty(0, dtype=np.int64)
    if max_dim and len(cloud):
        tree = scipy.spatial.KDTree(cloud)
        _check_rips_size(tree, threshold, max_dim, limit)
        # The tree compares squares, which can lose a pair at exactly the threshold.
        pairs = tree.query_pairs(threshold * (1 + 1e-9), output_type="ndarray").astype(np.int64, copy=False)
        parts = np.array_split(pairs, len(pairs) * cloud.shape[1] // (8 * CHUNK) + 1)
        near = np.concatenate([np.linalg.norm(cloud[p[:, 0]] - cloud[p[:, 1]], axis=1) <= threshold for p in parts])
        keys = np.sort((pairs[:, 0] * len(cloud) + pairs[:, 1])[near])
    return SimplicialComplex._from_tables(lift(keys, len(cloud), max_dim, limit).faces, device=device_of(points))


def fill_cliques(graph: SimplicialComplex, max_dim: int, max_simplices: int) -> SimplicialComplex:
    """The clique complex of a complex's edges, with its node ids and its weights on nodes and edges."""
    K = clique_complex(graph.simplices(1).T, graph.shape[0], max_dim, max_simplices=max_simplices).to(graph.dtype)
    return K._assemble(K._levels, [graph._stored(d) if d < 2 else v for d, v in enumerate(K._values)], graph._labels)
