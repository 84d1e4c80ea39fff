"""The downward closure of a list of hyperedges."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchsc import checks
from torchsc.boundary import Boundary, ImplicitTriangles, needs_list
from torchsc.boundary.hyperedges import Hyperedges
from torchsc.linalg.arrays import CHUNK, Array, distinct, split_by_load
from torchsc.linalg.caching import cacheable
from torchsc.linalg.tensors import offsets
from torchsc.progress_bars import track
from torchsc.spelling import option
from torchsc.topology.building.tables import (
    MAX_SIMPLICES,
    TableBuilder,
    check_limit,
    listed_dim,
    too_many,
    with_fewer_dimensions,
)
from torchsc.topology.storage.labels import encode, pack
from torchsc.topology.storage.level import as_positive, check_positive

SAMPLED_SUBSETS, SAMPLE_BLOCKS = 400, 20
"""The subsets from which a closure's size is estimated, and the blocks in which they are looked up, to save memory."""
REFUSAL_SIGMAS = 5
"""The standard errors by which an estimate must pass the limit. So a closure that fits is all but never refused."""
QUICK_SUBSETS = 16 * CHUNK
"""The most subsets that are listed without an estimate, since that is soon done."""
SUBSETS_PER_NODE = 16
"""The subsets for each node of a row from which on it pays to drop repeated rows first."""


def _advice(max_dim: int) -> str:
    return with_fewer_dimensions(f"Drop large rows with {option('max_size')}", max_dim)


def _sorted_rows(codes: Array, sizes: Array, num_nodes: int) -> tuple[Array, Array]:
    """Sort the nodes of each row and drop repeats within it."""
    keys = np.repeat(np.arange(len(sizes), dtype=np.int64) * num_nodes, sizes) + codes
    if (keys[1:] > keys[:-1]).all():
        return codes, sizes
    rows, codes = np.divmod(distinct(keys), max(num_nodes, 1))
    return codes, np.bincount(rows, minlength=len(sizes))


def _combinations(size: int, count: int) -> Iterator[Array]:
    """The ascending `count`-subsets of range(size), as rows of tables of about `CHUNK` rows."""
    if count == 0:
        yield np.empty((1, 0), dtype=np.int64)
        return
    for shorter in _combinations(size - 1, count - 1):
        starts = shorter[:, -1] + 1 if count > 1 else np.zeros(1, dtype=np.int64)
        for chunk in split_by_load(size - starts):
            counts = size - starts[chunk]
            last = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - size, counts)
            yield np.column_stack([np.repeat(shorter[chunk], counts, axis=0), last])


class RowTables:
    """Rows of ascending distinct nodes, grouped by their size into tables."""

    def __init__(self, codes: Array, sizes: Array, num_nodes: int) -> None:
        self.codes, self.sizes, self.num_nodes = codes, sizes, num_nodes
        self.starts = np.cumsum(sizes, dtype=np.int64) - sizes
        order = np.argsort(sizes, kind="stable")
        self.by_size: dict[int, tuple[Array, Array]] = {}
        for members in np.split(order, np.flatnonzero(np.diff(sizes[order])) + 1) if len(sizes) else []:
            size = int(sizes[members[0]])
            self.by_size[size] = members, codes[self.starts[members, None] + np.arange(size)]

    def subsets(self, count: int, *, only_whole: bool = False, unique: bool = False) -> Iterator[tuple[Array, Array]]:
        """Chunks of (row numbers [r], their subsets of `count` nodes [r, subsets, count])."""
        for size, (members, table) in self.by_size.items():
            if size < count or (only_whole and size > count):
                continue
            if unique and math.comb(size, count) > SUBSETS_PER_NODE * size:
                table, first = np.unique(table, axis=0, return_index=True)
                members = members[first]
            for choices in _combinations(size, count):
                step = max(CHUNK // len(choices), 1)
                for start in range(0, len(table), step):
                    yield members[start : start + step], table[start : start + step][:, choices]

    def _estimate(self, count: int) -> tuple[float, float]:
        """The number of distinct subsets, and its standard error: a sampled subset counts 1 / rows that hold it."""
        import scipy.sparse
        import scipy.special

        rng = np.random.default_rng(0)
        loads = scipy.special.comb(self.sizes, count)
        rows = rng.choice(len(loads), SAMPLED_SUBSETS, p=loads / loads.sum())
        nodes = np.array([self.codes[self.starts[r] + rng.choice(self.sizes[r], count, replace=False)] for r in rows])
        owners = np.repeat(np.arange(len(loads)), self.sizes)
        member = scipy.sparse.csr_array((np.ones(len(owners), dtype=bool), (self.codes, owners)))
        shares = []
        for block in np.array_split(nodes, SAMPLE_BLOCKS):
            holders = member[block[:, 0]]
            for column in block.T[1:]:
                holders = holders.multiply(member[column])
            shares.append(loads.sum() / holders.sum(1))
        return float(np.mean(shares)), float(np.std(shares)) / SAMPLED_SUBSETS**0.5

    def check_size(self, max_dim: int, limit: int) -> None:
        """Refuse a closure that is plainly too large, without making any of it."""
        counts = range(2, min(max_dim + 1, max(self.by_size, default=0)) + 1)
        least = self.num_nodes
        for count in counts:
            least += math.comb(max(self.by_size), count)
            if least > limit:
                raise too_many(least, limit, _advice(max_dim))
        most = sum(len(table) * math.comb(size, c) for size, (_, table) in self.by_size.items() for c in counts)
        if self.num_nodes + most > limit and most > QUICK_SUBSETS:
            estimate, error = np.sum([self._estimate(count) for count in counts], axis=0)
            if self.num_nodes + estimate - REFUSAL_SIGMAS * error > limit:
                raise too_many(self.num_nodes + estimate, limit, _advice(max_dim), estimate=True)

    def close(self, max_dim: int, limit: int) -> TableBuilder:
        self.check_size(max_dim, limit)
        tables = TableBuilder(self.num_nodes)
        for dim in range(1, max_dim + 1):
            found, pending = [np.empty(0, dtype=np.int64)], 0
            for _, nodes in track(self.subsets(dim + 1, unique=True), f"Closing, dimension {dim}"):
                found.append(distinct(tables.rows(nodes[..., :-1]).astype(np.int64) * self.num_nodes + nodes[..., -1]))
                pending += len(found[-1])
                if pending > max(len(found[0]), 8 * CHUNK):
                    found, pending = [distinct(np.concatenate(found))], 0
                    if tables.size + len(found[0]) > limit:
                        break
            keys = distinct(np.concatenate(found))
            if tables.size + len(keys) > limit:
                raise too_many(tables.size + len(keys), limit, _advice(max_dim))
            tables.add(keys)
        if tables.size > limit:
            raise too_many(tables.size, limit, _advice(max_dim))
        return tables

    def weigh(self, tables: TableBuilder, weights: Array) -> list[Array]:
        """Sum the rows' weights onto their simplices; a row above the top dimension gives to each top face."""
        totals = [np.zeros(len(faces)) for faces in tables.faces]
        for dim, total in enumerate(totals):
            for members, nodes in self.subsets(dim + 1, only_whole=dim < len(totals) - 1):
                np.add.at(total, tables.rows(nodes).ravel(), np.repeat(weights[members], nodes.shape[1]))
        return [np.where(total > 0, total, 1.0) for total in totals]


def _unlisted(rows: RowTables) -> Hyperedges:
    """The distinct rows that hold a triangle."""
    tables = [np.unique(table, axis=0) for size, (_, table) in rows.by_size.items() if size > 2]
    none = np.empty(0, dtype=np.int64)
    lengths = np.concatenate([none, *(np.full(len(table), table.shape[1]) for table in tables)])
    members = np.concatenate([none, *(table.ravel() for table in tables)])
    return Hyperedges(offsets(torch.from_numpy(lengths)), torch.from_numpy(members), rows.num_nodes)


@cacheable()
def close(
    ids: Array | list[Any],
    sizes: Array,
    max_dim: int,
    max_size: int | None,
    *,
    weights: Any = None,
    nodes: Iterable[Any] = (),
    implicit: bool = False,
    dtype: torch.dtype | None = None,
    max_simplices: int = MAX_SIMPLICES,
) -> tuple[Sequence[Boundary], Array, bool]:
    """The closure of rows that are laid end to end: its boundaries on the CPU, its node ids, and whether it is cut."""
    top = listed_dim(max_dim, implicit)
    limit = check_limit(max_simplices)
    if top < max_dim and weights is not None and sizes[sizes <= (max_size or np.inf)].max(initial=0) > 2:
        raise needs_list("Giving weights to rows of three or more nodes")
    if not isinstance(nodes, Iterable):
        raise TypeError(f"nodes must be a collection of node ids, not {nodes!r}.")
    extra = nodes.tolist() if isinstance(nodes, Tensor | np.ndarray) else list(nodes)
    if extra and isinstance(extra[0], bool | np.bool_):
        raise TypeError("nodes must be node ids, not a Boolean mask. Pass the indices that it selects.")
    if extra and isinstance(ids, np.ndarray) and ids.dtype == np.int64 and pack(extra).dtype == np.int64:
        ids = np.concatenate([ids, pack(extra)])
    elif extra:
        ids = (ids if isinstance(ids, list) else ids.tolist()) + extra
    codes, labels = encode(ids)
    listed = len(codes) - len(extra)
    kept, sizes = _sorted_rows(codes[:listed], sizes, len(labels))
    small = sizes <= (checks.optional_integer("max_size", max_size, 1) or np.inf)
    if not small.all():
        kept = kept[np.repeat(small, sizes)]
        used = np.bincount(np.concatenate([kept, codes[listed:]]), minlength=len(labels)) > 0
        kept, labels = (np.cumsum(used) - 1)[kept], pack(labels[used].tolist())
    rows = RowTables(kept, sizes[small], len(labels))
    if isinstance(weights, Tensor) and weights.requires_grad:
        raise ValueError(
            "Gradients do not flow through a closure. Line the weights up with find, and use with_weights."
        )
    cpu = torch.device("cpu")
    wide = isinstance(weights, Tensor | np.ndarray) and str(weights.dtype).endswith("float64")
    weights = None if weights is None else as_positive("weights", weights, len(sizes), "rows", torch.float64, cpu)
    tables = rows.close(top, limit)
    made = tables.boundaries(cpu, dtype or (torch.float64 if wide else None))
    for dim, total in enumerate([] if weights is None else rows.weigh(tables, weights.double().numpy()[small])):
        made[dim] = made[dim].replace(weights=torch.from_numpy(total).to(made[dim].weights.dtype))
        check_positive(f"Summed weights in {made[dim].weights.dtype}", made[dim].weights)
    is_cut = bool(sizes[small].max(initial=0) > max_dim + 1)
    if top < max_dim:
        return [*made, ImplicitTriangles(made[1], _unlisted(rows))], labels, is_cut
    return made, labels, is_cut
