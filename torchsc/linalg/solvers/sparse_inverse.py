"""The inverse G of a large graph's matrix, from a sparse factor, and the choice between that and dense blocks."""

import functools
import math
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchsc import kernels
from torchsc.kernels.choice import LARGE_COST
from torchsc.linalg.arrays import Array, distinct, split_by_load
from torchsc.linalg.solvers.factor import (
    MAX_ENTRIES,
    MAX_FILL,
    MAX_ROWS,
    RATE,
    Cost,
    SparseFactor,
    TooLarge,
    fits_superlu,
)
from torchsc.linalg.solvers.interrupts import interruptibly
from torchsc.linalg.solvers.inverses import DenseInverse, GraphMatrix
from torchsc.progress_bars import track
from torchsc.spelling import advice

SPARSE_NODES = 1024
"""The largest component that is always inverted densely. That takes less time than importing the kernels."""
NARROW_ENTRIES = 2**25
"""The most entries of columns that are held in float64: 256 MB. More are stored in float32 if that is allowed, or are
made a part at a time."""
KEEPING_PREMIUM, QUICK_SECONDS = 4, 1.0
"""When all columns are made at once, so that later calls have them too: if that takes at most this many times as long
as one call's own columns, or at most this many seconds."""
CLIMB_RATE = 3e9
"""The entries of the factor that are read in a second, when a column is made by itself."""
COMPLEX_STEP = 1e-20
"""The imaginary step of `sandwich`, as a share of the change that would double G. Its square is far below rounding, and
far above underflow."""


class SparseInverse:
    """The inverse G, read from a sparse factor. It works on the CPU, and answers on the matrix's device.

    Edges need only the entries of G on the factor's pattern. Other pairs need columns of the factor's inverse.
    """

    SANDWICH_GROWTH = 3
    """`sandwich` holds this many times the bytes of `cost`: the factor, and a second one in complex numbers."""
    dtype = torch.float64
    """The dtype of the stored entries."""
    columns: Array | None = None
    """All columns of the factor's inverse, once they have been made."""

    def __init__(self, matrix: GraphMatrix, limit: Cost, narrow: bool) -> None:
        self.matrix, self.limit = matrix, limit
        self.factor = SparseFactor(self._symmetric(-matrix.weights, matrix.ends), limit.bytes)
        self.solve = self.factor.solve
        self.tree = self.factor.tree
        self.ptr = np.r_[0, self.tree.depth[:-1].cumsum()]
        self.column_dtype = torch.float32 if narrow and self.ptr[-1] > NARROW_ENTRIES else torch.float64
        self.cost = matrix.cost(self.factor.cost)

    def _symmetric(self, entries: Tensor, places: Tensor) -> Any:
        import scipy.sparse

        size = len(self.matrix.diagonal)
        half = scipy.sparse.csr_array((entries.cpu().double().numpy(), places.cpu().int().numpy()), (size, size))
        return half + half.T

    def _result(self, values: Array) -> Tensor:
        return torch.from_numpy(values).to(self.matrix.weights.dtype).to(self.matrix.weights.device)

    def compute(self) -> None:
        self.factor.compute(self.matrix.diagonal)
        if (self.factor.triangle[3] <= 0).any():
            raise torch.linalg.LinAlgError("A pivot is not positive.")

    @functools.cached_property
    def _pattern(self) -> "kernels.takahashi.Panels":
        matrix = self.factor.matrix
        return kernels.takahashi.find_pattern(matrix.indptr, matrix.indices, self.tree.parent, self.factor.counts[1])

    def _on_the_graph(self, triangle: tuple[Any, ...]) -> tuple[Array, Array]:
        """The diagonal of a factor's inverse, and its entries on the edges."""
        position = self.factor.position
        arguments = self._pattern, triangle, position[self.matrix.ends.cpu()]
        diagonal, edges = interruptibly(self.factor.cost.seconds, kernels.takahashi.inverse_entries, *arguments)
        return diagonal[position], edges

    @functools.cached_property
    def _green(self) -> tuple[Array, Array]:
        return self._on_the_graph(self.factor.triangle)

    def _edges_of(self, pairs: Array) -> Array | None:
        """The edge of each pair, or one past the last for a node with itself. `None` if some pair is neither."""
        size, (higher, lower) = len(self.matrix.diagonal), self.matrix.ends.cpu().numpy()
        keys, wanted = np.r_[lower * size + higher, size**2], pairs.min(0) * size + pairs.max(0)
        is_loop = pairs[0] == pairs[1]
        edges = np.where(is_loop, len(lower), keys.searchsorted(wanted))
        return edges if (is_loop | (keys[edges] == wanted)).all() else None

    def diagonal(self) -> Tensor:
        if self.columns is None:
            return self._result(self._green[0])
        nodes = np.tile(self.factor.position, (2, 1))
        return self._result(kernels.ancestors.products(self.tree, self.ptr, self.columns, nodes)[1])

    def products(self, pairs: Tensor) -> Tensor:
        """Return [4, pairs]: G_uu + G_vv - 2 G_uv, G_uu, G_vv and G_uv."""
        nodes = pairs.cpu().numpy()
        edges = self._edges_of(nodes) if self.columns is None else None
        if edges is None:
            return self._result(self._from_columns(self.factor.position[nodes]))
        diagonals = self._green[0][nodes]
        both = np.where(nodes[0] == nodes[1], diagonals[0], np.r_[self._green[1], 0][edges])
        return self._result(np.stack([(diagonals - both).sum(0), *diagonals, both]))

    def _from_columns(self, pairs: Array) -> Array:
        tree, triangle, (in_row, in_column) = self.tree, self.factor.triangle, self.factor.counts
        if self.columns is None:
            runs = split_by_load(tree.depth[pairs].sum(0), 2 * NARROW_ENTRIES)
            climbed = np.minimum(tree.depth[pairs] * in_column.max() / 2, in_column.sum())
            one_by_one = Cost(climbed.sum() / CLIMB_RATE, self.cost.bytes)
            whole = Cost(in_row @ tree.depth / RATE, self.cost.bytes + self.ptr[-1] * self.column_dtype.itemsize)
            if whole.is_within(Cost(max(QUICK_SECONDS, KEEPING_PREMIUM * one_by_one.seconds), self.limit.bytes)):
                self.dtype = self.column_dtype
                self.columns = kernels.ancestors.invert(triangle, self.ptr, f"f{self.dtype.itemsize}")
            elif not one_by_one.is_within(self.limit):
                raise TooLarge(
                    f"{pairs.shape[1]:,} pairs would take {one_by_one.beside(self.limit)}. Raise max_seconds."
                )
        if self.columns is not None:
            return kernels.ancestors.products(tree, self.ptr, self.columns, pairs)
        parts = []
        for run in track(runs, "Scoring pairs"):
            some = kernels.ancestors.some_columns(triangle, tree, distinct(pairs[:, run]))
            parts.append(kernels.ancestors.products(tree, *some, np.ascontiguousarray(pairs[:, run])))
        return np.concatenate(parts, 1)

    def sandwich(self, rows: Tensor, columns: Tensor, entries: Tensor) -> tuple[Tensor, Tensor] | None:
        """Return G C G on the diagonal and on the edges, or `None` unless all entries of C lie on the graph.

        G C G is the derivative of -G along C.
        The imaginary part of the inverse of M + i h C, over a tiny h, is that derivative without any cancellation.
        """
        places = torch.stack([rows, columns])
        largest = float(entries.abs().max())
        if self._edges_of(places.cpu().numpy()) is None or not math.isfinite(largest):
            return None
        step = COMPLEX_STEP / float(self.diagonal().max())
        change = self._symmetric(entries / (2 * largest or 1), places) * (1j * step)
        found = self._on_the_graph(self.factor.changed_triangle(self.matrix.diagonal, change))
        return self._result(found[0].imag / -step * largest), self._result(found[1].imag / -step * largest)


GraphInverse = DenseInverse | SparseInverse


def invert(matrix: GraphMatrix, limit: Cost, *, narrow: bool) -> GraphInverse:
    """The quicker inverse of those within a limit. With `narrow`, a large one may be stored in float32."""
    nodes, edges = len(matrix.diagonal), len(matrix.weights)
    best: GraphInverse = DenseInverse(matrix)
    reason = None
    way_out = " Or raise max_bytes and max_seconds of PairResistance."
    if nodes and (matrix.sizes[-1] > SPARSE_NODES or not best.cost.is_within(limit)):
        if not kernels.should_compile(torch.device("cpu"), LARGE_COST):
            reason = f"would take, without the compiled kernels, {best.cost.beside(limit)}"
        elif not fits_superlu(nodes, nodes + 2 * edges):
            reason = f"pass SuperLU's 32-bit limits of {MAX_ROWS:,} nodes and about {MAX_ENTRIES // 2:,} edges"
            way_out = ""
        else:
            sparse = SparseInverse(matrix, limit, narrow)
            if sparse.cost.is_within(limit) and sparse.factor.overflows():
                reason = f"have a factor past SuperLU's 32-bit limit of {MAX_FILL:,} entries"
                way_out = ""
            else:
                best = min(best, sparse, key=lambda plan: (not plan.cost.is_within(limit), plan.cost))
    if not best.cost.is_within(limit):
        raise TooLarge(
            f"The graph is too large for exact resistance: its {nodes:,} nodes and {edges:,} edges "
            f"{reason or f'would take {best.cost.beside(limit)}'}. "
            + advice(f"For edges, use KIDResistance(dim=1).{way_out}", as_command="For edges, pass --dim 1 alone.")
        )
    best.compute()
    return best
