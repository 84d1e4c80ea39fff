"""The sparse factor of a symmetric positive definite matrix: SuperLU's, on the CPU."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchsc import kernels

RATE = 2e9
"""Multiply-adds a second, as measured on two cores of 2 GHz."""
BYTES_PER_ENTRY = 60
"""For each entry of a factor: both of SuperLU's triangles with their spare room, and SciPy's copies."""


class SparseFactor:
    """Of a SciPy CSR matrix with nothing on its diagonal, plus a diagonal.

    With `max_bytes`, our kernels order it, and can tell its size beforehand. Without, SuperLU does, which suits a
    small matrix: it needs no kernel, but cannot be stopped.
    """

    tree: Any = None
    """The elimination tree, if our kernels gave the order."""

    def __init__(self, off_diagonal: Any, max_bytes: float | None) -> None:
        self.matrix = off_diagonal
        self.order = np.arange(off_diagonal.shape[0])
        if max_bytes is not None:
            graph = off_diagonal.indptr.astype(np.int64), off_diagonal.indices
            self._reorder(kernels.elimination.minimum_degree_order(*graph, max_bytes / BYTES_PER_ENTRY))
            self._reorder(self.tree.place[:-1].argsort())
        self.position = self.order.argsort()

    def _reorder(self, order: Any) -> None:
        self.order = self.order[order]
        self.matrix = self.matrix[order][:, order]
        self.tree = kernels.elimination.elimination_tree(self.matrix.indptr, self.matrix.indices)

    def counts(self) -> Any:
        """The factor's entries in each row, and in each column. Counting takes a step for each."""
        return np.array(kernels.elimination.factor_counts(self.matrix.indptr, self.matrix.indices, self.tree), float)

    def compute(self, diagonal: Tensor) -> None:
        import scipy.sparse.linalg

        whole = scipy.sparse.csc_matrix(self.matrix + scipy.sparse.diags(diagonal.cpu().double().numpy()[self.order]))
        order = "MMD_AT_PLUS_A" if self.tree is None else "NATURAL"
        try:
            self.lu = scipy.sparse.linalg.splu(whole, order, diag_pivot_thresh=0, options={"SymmetricMode": True})
        except RuntimeError as error:
            raise torch.linalg.LinAlgError(error) from None

    def solve(self, rhs: Tensor) -> Tensor:
        solution = self.lu.solve(rhs.cpu().numpy()[self.order])[self.position]
        return torch.from_numpy(solution).to(rhs.dtype).to(rhs.device)
