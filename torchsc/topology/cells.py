"""One dimension of a cell complex, given by its boundary matrix."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from torchsc import checks
from torchsc.boundary import Boundary, ListedBoundary
from torchsc.linalg.caching import cacheable
from torchsc.linalg.products.sparse import assemble
from torchsc.linalg.segments import Segments
from torchsc.linalg.tensors import compute_dtype, offsets
from torchsc.topology.base import LISTED_VERSION, Complex, State
from torchsc.topology.storage.level import Level, as_positive
from torchsc.warning import warn

NO_SIGNS = (
    "boundary has no negative entry, so it seems to be an unsigned incidence matrix, as TopoBench's are by default. "
    "Resistances and samples are then not those of the complex. Pass the signed matrix, or for simplices use "
    "interop.from_topobench, which finds the signs."
)


def sparse_entries(name: str, matrix: Any) -> tuple[Tensor, Tensor, Tensor, tuple[int, int]]:
    """The rows, columns, values and shape of a torch, SciPy or torch-sparse matrix, repeats not yet summed."""
    if hasattr(matrix, "coo"):
        rows, columns, values = matrix.coo()
        return rows, columns, torch.ones_like(rows) if values is None else values, matrix.sparse_sizes()
    if isinstance(matrix, np.ndarray):
        matrix = torch.from_numpy(matrix.copy())
    if not isinstance(matrix, Tensor) and not hasattr(matrix, "tocoo"):
        raise TypeError(f"{name} must be a torch, SciPy or torch-sparse matrix, not {type(matrix).__name__}.")
    if matrix.ndim != 2:
        raise ValueError(f"{name} must have two dimensions, but has shape {list(matrix.shape)}.")
    shape = (matrix.shape[0], matrix.shape[1])
    if isinstance(matrix, Tensor):
        coo = matrix.detach().to_sparse_coo().coalesce()
        return coo.indices()[0], coo.indices()[1], coo.values(), shape
    entries = matrix.tocoo()
    rows, columns, values = (torch.from_numpy(np.array(array)) for array in (entries.row, entries.col, entries.data))
    return rows, columns, values, shape


class CellComplex(Complex):
    """Weighted cells of one dimension, each with any number of faces.

    The estimators, `sparsify`, `SparsifyLayer` and the error measures take it in place of a simplicial complex.
    Faces have weight 1.

    Args:
        boundary: A [faces, cells] matrix: a torch tensor, a SciPy sparse matrix or a `SparseTensor`.
        weights: A positive conductance for each cell; 1 by default. A tensor may require grad.
        dim: The dimension of the cells, which other calls must name as their `dim`.

    Examples:
        >>> import torch, torchsc
        >>> square = torch.tensor([[1.0], [1.0], [-1.0], [-1.0]])
        >>> torchsc.CellComplex(square).shape
        (4, 1)
    """

    _parent_index: Tensor | None = None

    def __init__(self, boundary: Any, weights: Any = None, *, dim: int = 2) -> None:
        with cacheable():
            rows, columns, values, (num_faces, num_cells) = sparse_entries("boundary", boundary)
            if values.is_complex() or not values.isfinite().all():
                raise ValueError("boundary must have real, finite entries, but one is NaN, infinite or complex.")
            dtype = compute_dtype(values.dtype)
            by_cell = assemble(columns, rows, values.to(dtype), (num_cells, num_faces), torch.sparse_coo)
            counts = torch.bincount(by_cell.indices()[0], minlength=num_cells)
            if not counts.all():
                raise ValueError(f"Column {int(counts.argmin())} of boundary is zero. Every cell needs a face.")
            if (counts > 1).any() and (by_cell.values() > 0).all():
                warn(NO_SIGNS)
            faces = Segments.single(num_faces, counts.device)
            ones = torch.ones_like(counts, dtype=dtype)
            cells = ListedBoundary(offsets(counts), by_cell.indices()[1], by_cell.values(), faces, ones)
        self._dim = checks.integer("dim", dim, 1)
        self._levels = (Level(cells),)
        self._levels = self._levels if weights is None else self.with_weights(dim, weights)._levels

    @property
    def _cells(self) -> ListedBoundary:
        return self._levels[0].boundary.listed()

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of faces and of cells."""
        return self._cells.faces.total, self._cells.size

    @property
    def dtype(self) -> torch.dtype:
        """float64 if the boundary or the weights are, and float32 otherwise."""
        return torch.promote_types(self._cells.values.dtype, self._cells.weights.dtype)

    @property
    def parent_index(self) -> Tensor | None:
        """The columns of its parent's boundary that a sample kept, or else `None`."""
        return None if self._parent_index is None else self._parent_index.clone()

    def _level(self, dim: int) -> Level:
        if dim != self._dim:
            raise ValueError(f"This complex holds cells of dimension {self._dim} only, not {dim}.")
        return self._levels[0]

    def _replace(self, levels: Sequence[Level], **fields: Any) -> Self:
        made = object.__new__(type(self))
        vars(made).update(vars(self), _levels=tuple(levels), _measured_error=None, **fields)
        if made._parent_index is not None:
            made._parent_index = made._parent_index.to(made.device)
        return made

    def _with_top(self, dim: int, boundary: Boundary) -> Self:
        index = boundary.origin and boundary.origin.index
        return self._replace([Level(boundary.replace(origin=None))], _parent_index=index)

    def with_weights(self, dim: int, w: Any) -> Self:
        """Give the cells other weights.

        Args:
            dim: The dimension of the cells.
            w: A positive conductance for each cell. A tensor may require grad.

        Returns:
            A copy of the complex with the weights.
        """
        level = self._level(dim)
        weights = as_positive("weights", w, self.shape[1], "cells", self.dtype, self.device)
        return self._replace([level.with_weights(w, weights)])

    def boundary(self, dim: int, *, layout: torch.layout = torch.sparse_coo) -> Tensor:
        """The boundary matrix B.

        Args:
            dim: The dimension of the cells.
            layout: `torch.sparse_coo`, which is coalesced, or `torch.sparse_csr`.

        Returns:
            A sparse tensor [faces, cells].
        """
        cells = self._level(dim).boundary.listed()
        return assemble(cells.indices, cells.owners, cells.values.to(self.dtype), self.shape, layout)

    def up_laplacian(self, dim: int, *, layout: torch.layout = torch.sparse_coo) -> Tensor:
        """The up-Laplacian B W B^T.

        Args:
            dim: The dimension of the faces.
            layout: `torch.sparse_coo`, which is coalesced, or `torch.sparse_csr`.

        Returns:
            A sparse tensor [faces, faces].
        """
        rows, columns, cell, product = self._cells.pairs()
        return assemble(rows, columns, product * self.weights(dim + 1)[cell], (self.shape[0], self.shape[0]), layout)

    def _state(self) -> State:
        matrix = {name: getattr(self._cells, name) for name in ("indptr", "indices", "values")}
        header = {"version": LISTED_VERSION, "dim": self._dim, "parent_index": self._parent_index}
        return header | matrix | {"num_rows": self.shape[0]} | self._levels[0].state()

    def _restore(self, state: State) -> None:
        checks.intact(state["values"].shape == state["indices"].shape, "values has the wrong shape")
        checks.intact(state["weights"].shape == (len(state["indptr"]) - 1,), "weights has the wrong shape")
        faces = Segments.single(state["num_rows"], state["indices"].device)
        cells = ListedBoundary(state["indptr"], state["indices"], state["values"], faces, state["weights"])
        self._levels = (Level.from_state(cells, state),)
        self._dim = state["dim"]
        self._parent_index = state["parent_index"]

    def __repr__(self) -> str:
        return f"CellComplex(faces={self.shape[0]}, cells={self.shape[1]}, dim={self._dim})"
