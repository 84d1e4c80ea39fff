"""Clique enumeration, one dimension at a time and in lexicographic order."""

from collections.abc import Iterator

import numpy as np
import torch

from torchsc import kernels
from torchsc.linalg.arrays import Array, split_by_load
from torchsc.linalg.tensors import offsets
from torchsc.progress_bars import track
from torchsc.topology.building.tables import TableBuilder, too_many, with_fewer_dimensions

EDGE_ADVICE = "Use a sparser graph or a lower threshold"
ESTIMATE_MARGIN = 1.25
"""The factor by which an estimated size must pass the limit to be refused. Nearer to it, the exact count decides."""
SAMPLED_CLIQUES, FEWEST_SURVIVORS = 50_000, 500
"""The cliques that an estimate extends in each dimension, and how many must succeed to give it within about 5%."""


class Extensions:
    """The ways to add a higher node to each top simplex of some face tables.

    The new node must end a later simplex with the same prefix, and be a higher neighbour of the last node.
    Trying the shorter of those two lists keeps hubs from costing their degree squared.
    """

    def __init__(self, tables: TableBuilder) -> None:
        self.tables = tables
        self.dim = len(tables.faces) - 1
        self.prefix, self.last = tables.faces[-1][:, -1], tables.last(self.dim)
        after = np.arange(1, len(self.last) + 1)
        siblings = np.cumsum(np.bincount(self.prefix))[self.prefix] - after
        degrees = np.bincount(tables.faces[1][:, 1], minlength=tables.num_nodes)
        by_sibling = siblings <= degrees[self.last]
        self.loads = np.where(by_sibling, siblings, degrees[self.last])
        self.pool = np.concatenate([self.last, tables.last(1)])
        self.starts = np.where(by_sibling, after, len(self.last) + (np.cumsum(degrees) - degrees)[self.last])

    def found(self, prefixes: slice) -> Iterator[tuple[Array, Array]]:
        """Chunks of (row of the simplex, added node), for the simplices in `prefixes`."""
        rows, starts, loads = np.arange(len(self.loads))[prefixes], self.starts[prefixes], self.loads[prefixes]
        for chunk in track(split_by_load(loads), f"Finding cliques of {self.dim + 2}"):
            counts = loads[chunk]
            simplex = np.repeat(rows[chunk], counts)
            node = self.pool[np.arange(len(simplex)) + np.repeat(starts[chunk] - np.cumsum(counts) + counts, counts)]
            hit = self.tables.locator(1)(self.last[simplex], node) >= 0
            hit &= self.tables.locator(self.dim)(self.prefix[simplex], node) >= 0
            yield simplex[hit], node[hit]


def _estimate_size(tables: TableBuilder, max_dim: int) -> float:
    """Follow a sample of cliques up the dimensions. Dimensions where too few survive count as empty."""
    rng = np.random.default_rng(0)
    edges = tables.faces[1]
    heads = tables.last(1)
    degrees = np.bincount(edges[:, 1], minlength=tables.num_nodes)
    starts = np.cumsum(degrees) - degrees
    cliques = edges[:, ::-1]
    count = float(len(edges))
    total = float(tables.size)
    for _ in range(2, max_dim + 1):
        loads = degrees[cliques[:, -1]]
        if not loads.any():
            break
        cliques = cliques[rng.choice(len(cliques), SAMPLED_CLIQUES, p=loads / loads.sum())]
        node = heads[starts[cliques[:, -1]] + rng.integers(degrees[cliques[:, -1]])]
        hit = (tables.locator(1)(cliques[:, :-1], node[:, None]) >= 0).all(1)
        if hit.sum() < FEWEST_SURVIVORS:
            break
        count *= loads.mean() * hit.mean()
        total += count
        cliques = np.column_stack([cliques, node])[hit]
    return total


def add_cliques(tables: TableBuilder, limit: int, prefixes: slice = slice(None)) -> None:
    """Add the next dimension: the cliques whose first face is among `prefixes`."""
    extensions = Extensions(tables)
    if tables.size + extensions.loads[prefixes].sum() > limit:
        total = tables.size
        for simplex, _ in extensions.found(prefixes):
            total += len(simplex)
            if total > limit:
                raise too_many(total, limit, with_fewer_dimensions(EDGE_ADVICE))
    parts = [tables.cone(simplex, node) for simplex, node in extensions.found(prefixes)]
    tables.faces.append(np.concatenate(parts))


def _add_triangles(tables: TableBuilder, limit: int) -> None:
    higher = np.bincount(tables.faces[1][:, 1])
    cost = int(higher @ higher) // 2 + len(tables.faces[1])
    edges = torch.from_numpy(tables.faces[1])
    if not kernels.should_compile(edges.device, cost):
        return add_cliques(tables, limit)
    graph = kernels.graphs.index_graph(edges, tables.num_nodes, None)
    ptr = offsets(kernels.triangle_lists.count(graph, higher_only=True))
    total = tables.size + int(ptr[-1])
    if total > limit:
        raise too_many(total, limit, with_fewer_dimensions(EDGE_ADVICE))
    return tables.faces.append(kernels.triangle_lists.list_triangles(graph, ptr, slice(0, len(ptr) - 1)).numpy())


def clique_tables(edge_keys: Array, num_nodes: int, max_dim: int, limit: int) -> TableBuilder:
    """The clique complex of a graph, given the sorted distinct keys of its edges."""
    size = num_nodes + (len(edge_keys) if max_dim else 0)
    if size > limit:
        raise too_many(size, limit, "Number the nodes from 0 without gaps, use a sparser graph")
    tables = TableBuilder(num_nodes)
    if max_dim >= 1:
        tables.add(edge_keys)
    if max_dim >= 2:
        import scipy.special

        degrees = np.bincount(tables.faces[1][:, 1])
        most = tables.size + sum(scipy.special.comb(degrees, dim).sum() for dim in range(2, max_dim + 1))
        estimate = _estimate_size(tables, max_dim) if most > limit else most
        if estimate > ESTIMATE_MARGIN * limit:
            raise too_many(estimate, limit, with_fewer_dimensions(EDGE_ADVICE), estimate=True)
        _add_triangles(tables, limit)
    for _ in range(3, max_dim + 1):
        add_cliques(tables, limit)
    return tables
