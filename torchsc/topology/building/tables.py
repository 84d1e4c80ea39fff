"""The sorted keys by which simplices are found while a complex is built.

The key of a simplex is (row of the face without its last node) * nodes + last node. Keys sort as the simplices
do, and both factors stay below 2**31, so they fit int64 in any dimension.
"""

import numpy as np
import torch

from torchsc import checks
from torchsc.boundary import FaceTable, needs_list
from torchsc.linalg.arrays import Array
from torchsc.linalg.caching import cacheable
from torchsc.linalg.segments import Segments
from torchsc.linalg.solvers.factor import TooLarge
from torchsc.linalg.tensors import compute_dtype
from torchsc.spelling import option

MAX_SIMPLICES = 200_000_000
"""The default limit on the simplices, of all dimensions together, that a closure or a lift may make."""
ENTRIES_PER_LOOKUP, LARGEST_TABLE = 16, 2**26
"""The limits on a `Locator`'s table: the entries that are filled in the time of one bisection, and 256 MB in all."""


def check_limit(max_simplices: int) -> int:
    # Face tables are int32.
    return min(checks.integer("max_simplices", max_simplices), 2**31 - 1)


def listed_dim(max_dim: int, implicit: bool) -> int:
    """The highest dimension whose simplices are to be listed."""
    if checks.integer("max_dim", max_dim) > 2 and implicit:
        raise needs_list(f"max_dim={max_dim}")
    return min(max_dim, 1) if implicit else max_dim


def with_fewer_dimensions(advice: str, max_dim: int = 2) -> str:
    """Return some advice for `too_many`. Above the edges, it also advises fewer dimensions and implicit triangles."""
    more = f", lower {option('max_dim')}, pass {option('implicit', True)} to leave the triangles unlisted"
    return advice + more * (max_dim > 1)


def too_many(count: float, limit: int, advice: str, *, estimate: bool = False) -> TooLarge:
    size = f"about {count:.2g}" if estimate else f"at least {int(min(count, 1e30)):,}"
    return TooLarge(
        f"The complex would have {size} simplices, over the limit of {limit:,}. {advice}, "
        f"or raise {option('max_simplices')}."
    )


class Locator:
    """Finds the rows of one dimension's simplices: by bisection, or by a lookup table once that pays."""

    def __init__(self, keys: Array, num_prefixes: int, num_nodes: int) -> None:
        self.keys = keys
        self.num_nodes = num_nodes
        self._space = num_prefixes * num_nodes
        self._table: Array | None = None
        self._asked = 0

    def __call__(self, prefix: Array, last: Array) -> Array:
        """The row of each simplex, or -1."""
        wanted = prefix.astype(np.int64, copy=False) * self.num_nodes + last
        self._asked += wanted.size
        if self._table is None and self._space <= min(ENTRIES_PER_LOOKUP * self._asked, LARGEST_TABLE):
            self._table = np.full(self._space, -1, dtype=np.int32)
            self._table[self.keys] = np.arange(len(self.keys))
        if self._table is not None:
            return self._table.take(wanted)
        if not len(self.keys):
            return np.full(wanted.shape, -1)
        rows = np.searchsorted(self.keys, wanted).clip(max=len(self.keys) - 1)
        return np.where(self.keys[rows] == wanted, rows, -1)


class TableBuilder:
    """The face tables of a complex under construction. Column j of a table is the face without node j."""

    def __init__(self, num_nodes: int) -> None:
        self.num_nodes = num_nodes
        self.faces: list[Array] = [np.empty((num_nodes, 0), dtype=np.int32)]
        self._last: dict[int, Array] = {0: np.arange(num_nodes, dtype=np.int32)}
        self._locators: dict[int, Locator] = {}

    @property
    def size(self) -> int:
        return sum(map(len, self.faces))

    def last(self, dim: int) -> Array:
        """The last node of each simplex."""
        if dim not in self._last:
            self._last[dim] = self.last(dim - 1)[self.faces[dim][:, 0]]
        return self._last[dim]

    def locator(self, dim: int) -> Locator:
        if dim not in self._locators:
            keys = self.faces[dim][:, -1].astype(np.int64) * self.num_nodes + self.last(dim)
            self._locators[dim] = Locator(keys, len(self.faces[dim - 1]), self.num_nodes)
        return self._locators[dim]

    def rows(self, nodes: Array) -> Array:
        """The rows of simplices that are present, given as ascending nodes along the last axis."""
        rows = nodes[..., 0]
        for dim in range(1, nodes.shape[-1]):
            rows = self.locator(dim)(rows, nodes[..., dim])
        return rows

    def cone(self, prefix: Array, last: Array) -> Array:
        """The face table of the simplices made by adding the node `last` to rows of the top dimension."""
        dim = len(self.faces)
        table = np.empty((len(prefix), dim + 1), dtype=np.int32)
        table[:, dim] = prefix
        for j in range(dim):
            table[:, j] = last if dim == 1 else self.locator(dim - 1)(self.faces[-1][:, j][prefix], last)
        return table

    def add(self, keys: Array) -> None:
        """Add a dimension, from its sorted distinct keys."""
        self.faces.append(self.cone(*np.divmod(keys, max(self.num_nodes, 1))))

    @cacheable()
    def boundaries(self, device: torch.device, dtype: torch.dtype | None = None) -> list[FaceTable]:
        """The finished tables, with weights of 1."""
        made: list[FaceTable] = []
        for table in self.faces:
            ones = torch.ones(len(table), dtype=compute_dtype(dtype or torch.get_default_dtype()), device=device)
            faces = made[-1].simplices if made else None
            made.append(FaceTable(torch.from_numpy(table).to(device), faces, ones, Segments.single(len(table), device)))
        return made
