"""The pairs of nodes that lie within some steps of each other in a graph, and their clique complex."""

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import torch

from torchsc.linalg.arrays import Array
from torchsc.linalg.solvers.factor import TooLarge
from torchsc.topology.building.cliques import ESTIMATE_MARGIN
from torchsc.topology.building.lifts import complex_of_edges
from torchsc.topology.complex import SimplicialComplex

FEW_WALKS = 2**22
"""The most walks for which the pairs are listed without estimating their number. That takes a fraction of a second."""
SAMPLED_NODES = 64
"""The nodes from which an estimate searches, each with one partner. That is quick, and good to about a tenth."""


class Pairs(NamedTuple):
    """Pairs of distinct nodes, in lexicographic order."""

    keys: Array
    """A number for each pair: its lower node times the number of nodes, plus its higher node."""
    distances: Array
    """The number of steps between its nodes."""


def _one_step(edge_keys: Array, num_nodes: int) -> Any:
    """The sparse Boolean matrix of the nodes that each node reaches in one step, itself included."""
    import scipy.sparse

    lower, higher = np.divmod(edge_keys, num_nodes)
    loops = np.arange(num_nodes) * (num_nodes + 1)
    keys = np.sort(np.concatenate([edge_keys, higher * num_nodes + lower, loops]))
    rows, columns = np.divmod(keys, num_nodes)
    indptr = np.searchsorted(rows, np.arange(num_nodes + 1))
    return scipy.sparse.csr_array((np.ones(len(keys), bool), columns, indptr), (num_nodes, num_nodes))


def _keys_above_diagonal(matrix: Any) -> Array:
    num_nodes = matrix.shape[0]
    rows = np.repeat(np.arange(num_nodes), np.diff(matrix.indptr))
    return np.sort((rows * num_nodes + matrix.indices)[rows < matrix.indices])


def _most_reached(step: Any, hops: int) -> Array:
    """Return a bound on how many nodes each one reaches: the number of its walks, or of all nodes."""
    num_nodes = step.shape[0]
    walks = np.ones(num_nodes)
    for _ in range(min(hops, num_nodes)):
        walks = np.minimum(step @ walks, num_nodes)
    return walks


def _reached_by_steps(reached: Any, step: Any, hops: int) -> Iterator[Any]:
    """Yield the nodes within 1, 2, ... `hops` steps of some starts, from those within one. Stop once none are added."""
    yield reached
    for _ in range(hops - 1):
        further = reached @ step
        if further.nnz == reached.nnz:
            return
        reached = further
        yield reached


def _reached_from(starts: Array, step: Any, hops: int) -> Any:
    *_, reached = _reached_by_steps(step[starts], step, hops)
    return reached


def _estimate(step: Any, hops: int, most_reached: Array) -> tuple[float, float]:
    """The numbers of pairs and of their triangles. Nodes that may reach far are drawn more often."""
    rng = np.random.default_rng(0)
    chances = most_reached / most_reached.sum()
    nodes = rng.choice(len(chances), SAMPLED_NODES, p=chances)
    reached = _reached_from(nodes, step, hops)
    counts = np.diff(reached.indptr)
    partners = reached.indices[reached.indptr[:-1] + rng.integers(counts)]
    in_common = (reached * _reached_from(partners, step, hops)).sum(axis=1)
    ordered_pairs = (counts - 1) / chances[nodes]
    ordered_triangles = ordered_pairs * np.maximum(in_common - 2, 0)
    return ordered_pairs.mean() / 2, ordered_triangles.mean() / 6


def _refusal(hops: int, size: str, limit: int, lists_triangles: bool) -> ValueError:
    unlisted = ", pass implicit=True to leave the triangles unlisted" if lists_triangles else ""
    return ValueError(
        f"With hops={hops}, the graph has {size}, which is over the limit of {limit:,} simplices. "
        f"Lower hops{unlisted}, or raise max_simplices."
    )


def _check_size(step: Any, hops: int, limit: int, lists_triangles: bool) -> None:
    most_reached = _most_reached(step, hops)
    if most_reached.sum() <= FEW_WALKS:
        return
    pairs, triangles = _estimate(step, hops, most_reached)
    if pairs > ESTIMATE_MARGIN * limit:
        raise _refusal(hops, f"about {pairs:,.0f} pairs", limit, False)
    if lists_triangles and triangles > ESTIMATE_MARGIN * limit:
        raise _refusal(hops, f"about {pairs:,.0f} pairs and {triangles:.2g} triangles", limit, True)


def pairs_within(edge_keys: Array, num_nodes: int, hops: int, limit: int, *, lists_triangles: bool) -> Pairs:
    """The pairs at most `hops` steps apart, from the sorted distinct keys of a graph's edges.

    A large graph is refused beforehand if its pairs would pass `limit`, or with `lists_triangles` their triangles.
    """
    if not len(edge_keys):
        return Pairs(edge_keys, np.zeros_like(edge_keys))
    step = _one_step(edge_keys, num_nodes)
    _check_size(step, hops, limit, lists_triangles)
    further = itertools.islice(_reached_by_steps(step, step, hops), 1, None)
    by_hops = [edge_keys, *map(_keys_above_diagonal, further)]
    keys = by_hops.pop()
    distances = np.full(len(keys), len(by_hops) + 1)
    for nearer in by_hops:
        distances[np.searchsorted(keys, nearer)] -= 1
    return Pairs(keys, distances)


def complex_of_pairs(
    pairs: Pairs, num_nodes: int, hops: int, max_dim: int, implicit: bool, limit: int, device: torch.device
) -> SimplicialComplex:
    """The clique complex of the pairs. If it is too large, the error gives their number."""
    if num_nodes + len(pairs.keys) > limit:
        raise _refusal(hops, f"{num_nodes:,} nodes and {len(pairs.keys):,} pairs", limit, False)
    try:
        return complex_of_edges(pairs.keys, num_nodes, max_dim, implicit, limit, device)
    except TooLarge as error:
        raise TooLarge(f"With hops={hops}, the graph has {len(pairs.keys):,} pairs. {error}") from None
