"""Clique enumeration, one dimension at a time and in lexicographic order."""

from collections.abc import Iterator

import numpy as np

from torchsc._progress import track
from torchsc.topology.keys import Array, Tower, split_by_load, too_many

ADVICE = "Use a sparser graph or a lower threshold, lower max_dim"


class Extensions:
    """The ways to add a higher node to each top simplex of a tower.

    The new node must end a later simplex with the same prefix, and be a higher neighbour of the last node.
    Walking the shorter of those two lists keeps hubs from costing their degree squared.
    """

    def __init__(self, tower: Tower) -> None:
        self.tower, self.dim = tower, len(tower.faces) - 1
        self.prefix, self.last = tower.faces[-1][:, -1], tower.last(self.dim)
        after = np.arange(1, len(self.last) + 1)
        siblings = np.cumsum(np.bincount(self.prefix))[self.prefix] - after
        degrees = np.bincount(tower.faces[1][:, 1], minlength=tower.num_nodes)
        by_sibling = siblings <= degrees[self.last]
        self.loads = np.where(by_sibling, siblings, degrees[self.last])
        self.pool = np.concatenate([self.last, tower.last(1)])
        self.starts = np.where(by_sibling, after, len(self.last) + (np.cumsum(degrees) - degrees)[self.last])

    def found(self, prefixes: slice) -> Iterator[tuple[Array, Array]]:
        """Chunks of (row of the simplex, added node), for the simplices in `prefixes`."""
        rows, starts, loads = np.arange(len(self.loads))[prefixes], self.starts[prefixes], self.loads[prefixes]
        for span in track(split_by_load(loads), f"Finding cliques of {self.dim + 2}"):
            counts = loads[span]
            simplex = np.repeat(rows[span], counts)
            node = self.pool[np.arange(len(simplex)) + np.repeat(starts[span] - np.cumsum(counts) + counts, counts)]
            hit = self.tower.locator(1)(self.last[simplex], node) >= 0
            hit &= self.tower.locator(self.dim)(self.prefix[simplex], node) >= 0
            yield simplex[hit], node[hit]


def _estimate_size(tower: Tower, max_dim: int) -> float:
    """Follow a sample of cliques up the dimensions. Dimensions where too few survive count as empty."""
    rng, samples = np.random.default_rng(0), 50_000
    edges, heads = tower.faces[1], tower.last(1)
    degrees = np.bincount(edges[:, 1], minlength=tower.num_nodes)
    starts = np.cumsum(degrees) - degrees
    cliques, count, total = edges[:, ::-1], float(len(edges)), float(tower.size)
    for _ in range(2, max_dim + 1):
        loads = degrees[cliques[:, -1]]
        if not loads.any():
            break
        cliques = cliques[rng.choice(len(cliques), samples, p=loads / loads.sum())]
        node = heads[starts[cliques[:, -1]] + rng.integers(degrees[cliques[:, -1]])]
        hit = (tower.locator(1)(cliques[:, :-1], node[:, None]) >= 0).all(1)
        if hit.sum() < 500:
            break
        count *= loads.mean() * hit.mean()
        total += count
        cliques = np.column_stack([cliques, node])[hit]
    return total


def add_cliques(tower: Tower, limit: int, prefixes: slice = slice(None)) -> None:
    """Add the next dimension: the cliques whose first face is among `prefixes`."""
    extensions = Extensions(tower)
    if tower.size + extensions.loads[prefixes].sum() > limit:
        total = tower.size
        for simplex, _ in extensions.found(prefixes):
            total += len(simplex)
            if total > limit:
                raise too_many(total, limit, ADVICE)
    tables = [tower.cone(simplex, node) for simplex, node in extensions.found(prefixes)]
    tower.faces.append(np.concatenate(tables or [np.empty((0, len(tower.faces) + 1), dtype=np.int32)]))


def lift(edge_keys: Array, num_nodes: int, max_dim: int, limit: int) -> Tower:
    """The clique complex of a graph, given the sorted distinct keys of its edges."""
    size = num_nodes + (len(edge_keys) if max_dim else 0)
    if size > limit:
        raise too_many(size, limit, "Number the nodes from 0 without gaps, use a sparser graph")
    tower = Tower(num_nodes)
    if max_dim >= 1:
        tower.add(edge_keys)
    if max_dim >= 2:
        import scipy.special

        degrees = np.bincount(tower.faces[1][:, 1])
        most = tower.size + sum(scipy.special.comb(degrees, dim).sum() for dim in range(2, max_dim + 1))
        if most > limit and (estimate := _estimate_size(tower, max_dim)) > 1.25 * limit:
            raise too_many(estimate, limit, ADVICE, estimate=True)
    for _ in range(2, max_dim + 1):
        add_cliques(tower, limit)
    return tower
