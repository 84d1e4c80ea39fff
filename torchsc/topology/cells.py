"""One dimension of a cell complex, given by its boundary matrix."""

from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from torchsc import checks
from torchsc.linalg.caching import lasting
from torchsc.linalg.incidence import Incidence
from torchsc.linalg.segments import Segments
from torchsc.linalg.sparse import assemble
from torchsc.linalg.tensors import check_indices, check_offsets, compute_dtype, offsets
from torchsc.linalg.weighted import WeightedIncidence
from torchsc.topology.protocol import LISTED_VERSION, Complex, Convert, State
from torchsc.topology.storage.state import require
from torchsc.topology.storage.values import Values
from torchsc.topology.storage.weights import as_positive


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
        weights: A positive number for each cell; 1 by default. A tensor may require grad.
        dim: The dimension of the cells, which other calls must name as their `dim`.

    Examples:
        >>> import torch, torchsc
        >>> square = torch.tensor([[1.0], [1.0], [-1.0], [-1.0]])
        >>> torchsc.CellComplex(square).shape
        (4, 1)
    """

    def __init__(self, boundary: Any, weights: Any = None, *, dim: int = 2) -> None:
        with lasting():
            rows, columns, values, (num_faces, num_cells) = sparse_entries("boundary", boundary)
            if values.is_complex() or not values.isfinite().all():
                raise ValueError("boundary must have real, finite entries, but one is NaN, infinite or complex.")
            dtype = compute_dtype(values.dtype)
            by_cell = assemble(columns, rows, values.to(dtype), (num_cells, num_faces), torch.sparse_coo)
            counts = torch.bincount(by_cell.indices()[0], minlength=num_cells)
            if not counts.all():
                raise ValueError(f"Column {int(counts.argmin())} of boundary is zero. Every cell needs a face.")
            self._incidence = Incidence(offsets(counts), by_cell.indices()[1], by_cell.values(), num_faces)
            weights = torch.ones_like(counts, dtype=dtype) if weights is None else weights
        self._dim = checks.integer("dim", dim, 1)
        self._values = Values.following(
            weights, as_positive("weights", weights, num_cells, "cells", dtype, self.device)
        )
        self._parent_index: Tensor | None = None

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of faces and of cells."""
        return self._incidence.num_rows, self._incidence.num_columns

    @property
    def device(self) -> torch.device:
        """The device of every tensor of the complex."""
        return self._incidence.device

    @property
    def dtype(self) -> torch.dtype:
        """float64 if the boundary or the weights are, and float32 otherwise."""
        return torch.promote_types(self._incidence.values.dtype, self._values.dtype)

    @property
    def parent_index(self) -> Tensor | None:
        """For a sample, the columns of its parent's boundary that it kept. Otherwise `None`."""
        return self._parent_index

    def _check(self, dim: int) -> None:
        if dim != self._dim:
            raise ValueError(f"This complex holds cells of dimension {self._dim} only, not {dim}.")

    def _replace(self, **fields: Any) -> Self:
        made = object.__new__(type(self))
        vars(made).update(vars(self) | {"_measured_error": None} | fields)
        return made

    def weights(self, dim: int) -> Tensor:
        """The weight of each cell."""
        self._check(dim)
        return self._values.weights.to(self.dtype)

    def with_weights(self, dim: int, w: Any) -> Self:
        """A copy with other weights."""
        self._check(dim)
        weights = as_positive("weights", w, self.shape[1], "cells", self.dtype, self.device)
        return self._replace(_values=Values.following(w, weights))

    def boundary(self, dim: int, *, layout: torch.layout = torch.sparse_coo) -> Tensor:
        """The boundary matrix B."""
        self._check(dim)
        incidence = self._incidence
        return assemble(incidence.indices, incidence.owners, incidence.values.to(self.dtype), self.shape, layout)

    def up_laplacian(self, dim: int, *, layout: torch.layout = torch.sparse_coo) -> Tensor:
        """B W B^T. Here `dim` is the dimension of the faces."""
        rows, columns, cell, product = self._incidence.pairs()
        return assemble(rows, columns, product * self.weights(dim + 1)[cell], (self.shape[0], self.shape[0]), layout)

    def _matrix(self, dim: int) -> WeightedIncidence:
        check_offsets("The cell complex", self._incidence.indptr, len(self._incidence.indices))
        check_indices("The cell complex", self._incidence.indices, self.shape[0])
        faces, cells = (Segments.single(size, self.device) for size in self.shape)
        return WeightedIncidence(self._incidence, self.weights(dim), faces, cells)

    def _sample(self, dim: int, index: Tensor, factor: Tensor) -> Self:
        values = Values(self.weights(dim)[index] * factor.to(self.dtype))
        return self._replace(_incidence=self._incidence.select(index), _values=values, _parent_index=index)

    def _converted(self, convert: Convert, *, follow: bool) -> Self:
        old = self._incidence
        with lasting():
            incidence = Incidence(
                convert(old.indptr), convert(old.indices), convert(old.values), old.num_rows, old.width
            )
        index = None if self._parent_index is None else convert(self._parent_index)
        return self._replace(
            _incidence=incidence, _values=self._values.map(convert, follow=follow), _parent_index=index
        )

    def _state(self) -> State:
        matrix = {name: getattr(self._incidence, name) for name in ("indptr", "indices", "values", "num_rows")}
        own = {"version": LISTED_VERSION, "dim": self._dim, "parent_index": self._parent_index}
        return own | matrix | self._values.state()

    def _restore(self, state: State) -> None:
        require(state["values"].shape == state["indices"].shape, "values has the wrong shape")
        require(state["weights"].shape == (len(state["indptr"]) - 1,), "weights has the wrong shape")
        self._incidence = Incidence(state["indptr"], state["indices"], state["values"], state["num_rows"])
        self._values = Values.from_state(state)
        self._dim = state["dim"]
        self._parent_index = state["parent_index"]

    def __repr__(self) -> str:
        return f"CellComplex(faces={self.shape[0]}, cells={self.shape[1]}, dim={self._dim})"
