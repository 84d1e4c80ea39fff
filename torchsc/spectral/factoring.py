"""The rule that picks a sparse factor or iterations, for solves and for eigenvectors. Costs are in seconds.

A factor is made on the host, whatever the device. The whole rule:

1. A matrix *may be factored* if it has up to `SMALL_ENTRIES`, or else is sparse: a Laplacian of listed simplices with
   up to `MOST_ENTRIES_PER_ROW`, or the M^T M of a projection with up to `MOST_GROWTH` times the entries of M.
   Any other is only iterated with. A solve lists implicit triangles first if they are few.
2. A solve with up to `SMALL_ENTRIES` is factored at once.
3. Any other solve gets up to three trials of conjugate gradients, which predict the steps to come. Once the steps that
   are taken and predicted pass `PLANNING_STEPS`, the matrix is ordered. Eigenvectors order theirs at the start.
4. The order tells the factor's time and memory. The matrix is factored as soon as that fits into memory, and takes
   less time than the steps: those of conjugate gradients, or those of two rounds of a polynomial filter.
5. A projection whose factor removes too little of the residual goes back to conjugate gradients.
"""

import math
from typing import Any, Protocol

import torch
from torch import Tensor

from torchsc import kernels
from torchsc.kernels.choice import LARGE_COST
from torchsc.linalg.segments import Segments
from torchsc.linalg.solvers import factor
from torchsc.linalg.tensors import Apply

SMALL_ENTRIES = 50_000
"""A matrix with up to this many entries is factored in a few milliseconds, which is no longer than a trial takes."""
MOST_ENTRIES_PER_ROW = 64
"""A denser Laplacian is not factored: it would fill its factor in, and is usually well conditioned."""
MOST_GROWTH = 8
"""M^T M is not assembled if it has over this many times the entries of M, since products with M are then cheaper."""
TRIAL_STEPS = (16, 32, 500)
"""Conjugate gradients stop after each of these runs, to see how many more steps they need. The first can mislead."""
MOST_PREDICTED = 20_000
"""The steps that are predicted where a trial makes no progress."""
PLANNING_STEPS = 200
"""No matrix is ordered for fewer steps than this. Ordering and factoring even a mesh takes about as long."""
STEP_SECONDS = 2e-9
"""The time of a step, for each entry of the matrix and each column."""
SLOW_ROUND = 0.25
"""A projection gives up a factor that leaves more than this share of the residual in a round."""


class Matrix(Protocol):
    """Positive semidefinite, with a block for each segment. Each column of `diagonal` may stand for another matrix."""

    @property
    def segments(self) -> Segments: ...

    def diagonal(self) -> Tensor: ...

    def scaled(self, left: Tensor, right: Tensor) -> Apply:
        """The product with diag(left) A diag(right)."""

    def num_entries(self) -> int: ...

    def may_factor(self) -> bool:
        """Whether it is sparse enough to be worth assembling."""

    def off_diagonal(self, scale: Tensor) -> Any:
        """Return diag(scale) A diag(scale) off its diagonal, as a SciPy matrix with a block for each column."""


def may_factor_laplacian(entries: int, rows: int) -> bool:
    return entries <= max(SMALL_ENTRIES, MOST_ENTRIES_PER_ROW * rows)


def may_factor_normal_matrix(entries: int, entries_of_columns: int) -> bool:
    return entries <= max(SMALL_ENTRIES, MOST_GROWTH * entries_of_columns)


def is_small(matrix: Matrix, blocks: int = 1) -> bool:
    """Return whether a matrix with some blocks of its size is factored without a trial."""
    return matrix.num_entries() * blocks <= SMALL_ENTRIES


def steps_to_come(steps: int, left: float, wanted: float) -> float:
    """Predict the further steps that shrink a residual by `wanted`, after some `steps` have shrunk it by `left`."""
    if not 0 < left < 1:
        return MOST_PREDICTED
    return min(2 * steps * math.log(wanted) / math.log(left), MOST_PREDICTED)  # The first steps are twice as good.


def plan_factor(matrix: Matrix, scale: Tensor, max_bytes: float) -> factor.SparseFactor | None:
    """The ordered factor of the scaled matrix, still to be computed. `None` if it would not fit into memory."""
    entries = matrix.num_entries() * scale.shape[1]
    fits = factor.fits_superlu(scale.numel(), entries) and entries * factor.BYTES_PER_ENTRY <= max_bytes
    if not (fits and kernels.should_compile(torch.device("cpu"), LARGE_COST)):
        return None
    plan = factor.SparseFactor(matrix.off_diagonal(scale), max_bytes)
    return plan if plan.cost.bytes <= max_bytes else None


def is_cheaper(plan: factor.SparseFactor, matrix: Matrix, steps: float) -> bool:
    """Return whether computing a planned factor takes less time than some steps with one column."""
    return plan.cost.seconds < steps * STEP_SECONDS * matrix.num_entries()
