"""The sparse factor of a symmetric positive definite matrix: SuperLU's, on the CPU."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from torchsc import checks, kernels
from torchsc.kernels.memory import release_freed_pages
from torchsc.linalg.arrays import inverse_permutation
from torchsc.linalg.solvers.interrupts import interruptibly

RATE = 2e9
"""The multiply-adds a second of a sparse factorisation, as measured on two cores of 2 GHz."""
BYTES_PER_ENTRY = 60
"""The memory for each entry of a factor: both of SuperLU's triangles with their spare room, and SciPy's copies."""
BYTES_PER_ROW, SECONDS_PER_ROW = 500, 2e-6
"""The cost for each row: the order, its tree and SuperLU's work arrays. On a tree or a star, that is nearly all."""
ORDER_SECONDS = 1e-6
"""The time of finding an elimination order, for each entry of the matrix."""
LONG_SECONDS = 1.0
"""The predicted time from which a factorisation is made interruptible. That costs a copy of the factor."""
PANEL = 10
"""The columns that SuperLU updates together. Its default, 20, is no quicker, and takes twice the memory for each
row."""
MAX_ROWS, MAX_ENTRIES, MAX_FILL = 12_000_000, 71_000_000, 2**31 - 1
"""The largest rows, entries and factor that SuperLU can take. It counts in 32 bits, and needs 176 bytes of work for
each complex row and 30 places for each entry."""
LARGE_FACTOR = 10**7
"""The size of a factor from which on it pays to hand freed work memory back to the system."""
MANY_COLUMNS = 8
"""The right-hand sides from which on our own kernel solves. Copying the factor for it then pays within a few solves."""


class TooLarge(ValueError):
    """Some work would take more time or memory than is allowed."""


class Cost(NamedTuple):
    """The time and the memory that some work is predicted to take, or is allowed."""

    seconds: float
    bytes: float

    @classmethod
    def limit(cls, max_seconds: float, max_bytes: float) -> "Cost":
        """Check a user's options, and return them as a limit."""
        seconds = max_seconds if max_seconds == math.inf else checks.positive("max_seconds", max_seconds)
        return cls(seconds, checks.positive("max_bytes", max_bytes))

    def is_within(self, limit: "Cost") -> bool:
        return self.seconds <= limit.seconds and self.bytes <= limit.bytes

    def beside(self, limit: "Cost") -> str:
        """Return words that set this cost beside a limit, for an error message."""
        return (
            f"about {self.bytes / 1e9:,.3g} GB and {self.seconds:,.0f} seconds, where the limits are "
            f"{limit.bytes / 1e9:,.3g} GB and {limit.seconds:,g} seconds"
        )


DEFAULT_LIMIT = Cost(seconds=600.0, bytes=8e9)


def diagonal_matrix(entries: Any) -> Any:
    import scipy.sparse

    return scipy.sparse.dia_array((entries[None], [0]), (len(entries),) * 2)


def fits_superlu(rows: int, entries: int) -> bool:
    return rows <= MAX_ROWS and entries <= MAX_ENTRIES


def _triangle(lu: Any) -> tuple[Any, ...]:
    if lu.nnz > LARGE_FACTOR:  # SciPy now copies both triangles, which is the peak.
        release_freed_pages()
    lower = lu.L
    lower.setdiag(0)
    return lower.indptr, lower.indices, lower.data, lu.U.diagonal()


class SparseFactor:
    """The factor of a SciPy CSR matrix with an empty diagonal, plus a diagonal that `compute` is given.

    With `max_bytes`, our kernels order it, and can tell its size beforehand. Without, SuperLU does, which suits a
    small matrix: it needs no kernel, but cannot be stopped.
    """

    tree: Any = None
    """The elimination tree, if our kernels gave the order."""

    def __init__(self, off_diagonal: Any, max_bytes: float | None) -> None:
        self.matrix = off_diagonal
        self.max_bytes = max_bytes or math.inf
        self.order = np.arange(off_diagonal.shape[0])
        if max_bytes is not None:
            graph = off_diagonal.indptr.astype(np.int64), off_diagonal.indices
            find_order = kernels.elimination.minimum_degree_order
            self._reorder(
                interruptibly(ORDER_SECONDS * off_diagonal.nnz, find_order, *graph, max_bytes / BYTES_PER_ENTRY)
            )
            self._reorder(inverse_permutation(self.tree.place[:-1]))
        self.position = inverse_permutation(self.order)

    def _reorder(self, order: Any) -> None:
        self.order = self.order[order]
        self.matrix = self.matrix[order][:, order]
        self.tree = kernels.elimination.elimination_tree(self.matrix.indptr, self.matrix.indices)

    @functools.cached_property
    def counts(self) -> Any:
        """The factor's entries in each row, and in each column. Counting takes a step for each."""
        return np.array(kernels.elimination.factor_counts(self.matrix.indptr, self.matrix.indices, self.tree), float)

    @functools.cached_property
    def cost(self) -> Cost:
        """The predicted time and memory of `compute`."""
        height, rows = float(self.tree.depth.max()), len(self.order)
        entries, work = height**2 / 2, height**3 / 3  # A guess, for where counting would take long and is of no use.
        if entries <= self.max_bytes / BYTES_PER_ENTRY or self.tree.depth.sum() <= self.max_bytes / 4:
            entries, work = self.counts[1].sum(), self.counts[1] @ self.counts[1]
        return Cost(work / RATE + SECONDS_PER_ROW * rows, BYTES_PER_ENTRY * entries + BYTES_PER_ROW * rows)

    def overflows(self) -> bool:
        return bool(self.counts[1].sum() + len(self.order) > MAX_FILL)

    def _superlu(self, whole: Any) -> Any:
        import scipy.sparse.linalg

        order = "MMD_AT_PLUS_A" if self.tree is None else "NATURAL"
        arrays = whole.data, whole.indices.astype(np.intc, copy=False), whole.indptr.astype(np.intc, copy=False)
        try:
            return scipy.sparse.linalg.splu(
                scipy.sparse.csc_array(arrays, whole.shape), order, 0, panel_size=PANEL, options={"SymmetricMode": True}
            )
        except (RuntimeError, MemoryError) as error:
            if "singular" in str(error):
                raise torch.linalg.LinAlgError(error) from None
            raise TooLarge(
                f"SuperLU ran out of memory on {whole.shape[0]:,} rows with {whole.nnz:,} entries."
            ) from None

    def _with_diagonal(self, diagonal: Tensor) -> Any:
        return self.matrix + diagonal_matrix(diagonal.cpu().double().numpy()[self.order])

    def _predicted_seconds(self) -> float:
        return 0.0 if self.tree is None else self.cost.seconds

    def _triangle_of(self, whole: Any) -> tuple[Any, ...]:
        """Factor a matrix, and return a copy of its triangle. Ctrl-C can interrupt this.

        SuperLU's memory can be freed only by the thread that took it, so its own factor never leaves that thread.
        """
        return interruptibly(self._predicted_seconds(), lambda: _triangle(self._superlu(whole)))

    def compute(self, diagonal: Tensor) -> None:
        vars(self).pop("triangle", None)
        whole = self._with_diagonal(diagonal)
        if self._predicted_seconds() < LONG_SECONDS:
            self.lu = self._superlu(whole)
        else:
            self.triangle = self._triangle_of(whole)

    def changed_triangle(self, diagonal: Tensor, change: Any) -> tuple[Any, ...]:
        """The `triangle` of the matrix plus a symmetric one on its pattern, which may be complex."""
        return self._triangle_of(self._with_diagonal(diagonal) + change[self.order][:, self.order])

    @functools.cached_property
    def triangle(self) -> tuple[Any, ...]:
        """The factor F D F^T as arrays: F by columns, with 0 on its diagonal, and D. Reading it frees SuperLU's own."""
        return _triangle(vars(self).pop("lu"))

    def solve(self, rhs: Tensor) -> Tensor:
        if "triangle" in vars(self) or (self.tree is not None and rhs.shape[1] >= MANY_COLUMNS):
            solution = kernels.substitution.solve(self.triangle, self.order, rhs.cpu().double())
        else:
            solution = torch.from_numpy(self.lu.solve(rhs.cpu().numpy()[self.order])[self.position])
        return solution.to(rhs.dtype).to(rhs.device)
