"""The sparse product, differentiable any number of times in the block and in the entries."""

import functools
from typing import Any

import torch
from torch import Tensor

from torchsc.linalg.autograd.multilinear import contract
from torchsc.linalg.caching import Memo
from torchsc.linalg.products.pattern import Pattern
from torchsc.linalg.products.prepared import PreparedMatrix, coo_tensor, csr_tensor, sampled_product
from torchsc.linalg.tensors import check_indices
from torchsc.tracing import needs_constants, outside_compiler, tracked


class SparseMatrix:
    """A sparse matrix on torchsc's kernel. `matrix @ block` never makes a dense gradient for the matrix.

    Make one with `from_torch`. The constructor serves torchsc itself, as in `ops.attention`.

    Args:
        pattern: Where the entries are, in compressed rows.
        values: The entries, in that order.

    Examples:
        >>> import torch, torchsc
        >>> K = torchsc.SimplicialComplex.from_simplices([[0, 1, 2]])
        >>> torchsc.SparseMatrix.from_torch(K.up_laplacian(1)) @ torch.ones(3, 1)
        tensor([[ 1.],
                [-1.],
                [ 1.]])
    """

    def __init__(self, pattern: Pattern, values: Tensor) -> None:
        self._pattern = pattern
        self._values = values
        self._prepared = Memo()

    @classmethod
    @needs_constants("SparseMatrix.from_torch", "Make the matrix outside, or use the products of torchsc.ops.")
    def from_torch(cls, matrix: Tensor) -> "SparseMatrix":
        """Wrap a torch sparse tensor.

        Args:
            matrix: A two-dimensional sparse tensor of any layout, in float32 or float64.

        Returns:
            The matrix. Gradients of its products reach the values of `matrix`.
        """
        if not isinstance(matrix, Tensor) or matrix.layout == torch.strided or matrix.ndim != 2:
            raise TypeError("matrix must be a two-dimensional torch sparse tensor.")
        if matrix.dtype not in (torch.float32, torch.float64):
            raise TypeError(f"matrix must be float32 or float64, not {matrix.dtype}.")
        matrix = matrix.to_sparse_coo().coalesce()
        rows, columns = matrix.indices()
        check_indices("matrix", rows, matrix.shape[0])
        check_indices("matrix", columns, matrix.shape[1])
        values = matrix.values() if matrix.requires_grad else matrix.values().detach()  # An export refuses the view.
        return cls(Pattern.from_sorted_rows(rows, columns, (matrix.shape[0], matrix.shape[1])), values)

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and columns."""
        return self._pattern.shape

    def _constant_product(self, transpose: bool, values: Tensor, block: Tensor) -> Tensor:
        """The matrix is prepared once, and again after an edit of its values."""
        prepare = functools.partial(_prepare, self._pattern, transpose, self._values)
        return self._prepared.get(transpose, [self._values], prepare)(block)

    def __setstate__(self, state: dict[str, Any]) -> None:
        stored = state["_pattern"]
        pattern = Pattern(stored.indptr, stored.indices, stored.shape)  # Without what was derived from it.
        pattern.check()
        SparseMatrix.__init__(self, pattern, state["_values"])
        _prepare(pattern, False, self._values)

    def __getstate__(self) -> dict[str, Any]:
        return {"_pattern": self._pattern, "_values": self._values}

    @outside_compiler
    def matmul(self, block: Tensor, *, transpose: bool = False) -> Tensor:
        """Multiply the matrix by a dense block.

        Args:
            block: A tensor [columns, width], or [rows, width] with `transpose`, of the matrix's dtype.
            transpose: Multiply by the transpose of the matrix.

        Returns:
            A dense tensor [rows, width], or [columns, width] with `transpose`.
        """
        rows = self.shape[0 if transpose else 1]
        if block.ndim != 2 or len(block) != rows:
            raise ValueError(f"block has shape {tuple(block.shape)}, but the product needs [{rows}, width].")
        if block.dtype != self._values.dtype:
            raise TypeError(f"block is {block.dtype}, but the matrix is {self._values.dtype}.")
        if block.device != self._values.device:
            raise ValueError(f"block is on {block.device}, but the matrix is on {self._values.device}.")
        # The graph holds values that need a gradient only as an operand, so that a backward pass frees them.
        product = functools.partial(_product, self._pattern) if tracked(self._values) else self._constant_product
        sampled = functools.partial(sampled_product, self._pattern)
        form = sampled, functools.partial(product, False), functools.partial(product, True)
        return contract(form, self._values, block, slot=2 if transpose else 1)

    def __matmul__(self, block: Tensor) -> Tensor:
        return self.matmul(block)


def _prepare(pattern: Pattern, transpose: bool, values: Tensor) -> PreparedMatrix:
    if values.shape != pattern.indices.shape:
        raise ValueError("The sparse matrix is damaged: it has the wrong number of values.")
    if not transpose:
        return PreparedMatrix(pattern, values)
    transposed, order = pattern.transposed
    return PreparedMatrix(transposed, values.index_select(0, order))


def _product(pattern: Pattern, transpose: bool, values: Tensor, block: Tensor) -> Tensor:
    return _prepare(pattern, transpose, values)(block)


def assemble(rows: Tensor, columns: Tensor, values: Tensor, shape: tuple[int, int], layout: torch.layout) -> Tensor:
    """Return a torch sparse tensor from entries in any order. Repeats are summed, and constant zeros dropped."""
    keys, order = (rows.long() * shape[1] + columns).sort(stable=True)
    keys, slot = keys.unique_consecutive(return_inverse=True)
    values = values.new_zeros(len(keys)).index_add(0, slot, values.index_select(0, order))
    if not values.requires_grad and not values.all():
        keys, values = keys[values != 0], values[values != 0]
    rows = keys // max(shape[1], 1)
    return from_sorted(rows, keys - rows * shape[1], values, shape, layout)


def from_sorted(rows: Tensor, columns: Tensor, values: Tensor, shape: tuple[int, int], layout: torch.layout) -> Tensor:
    """Return a torch sparse tensor from distinct entries in lexicographic order."""
    if layout == torch.sparse_csr:
        return csr_tensor(Pattern.from_sorted_rows(rows, columns, shape), values)
    if layout != torch.sparse_coo:
        raise ValueError(f"Unknown layout {layout!r}. Choose torch.sparse_coo or torch.sparse_csr.")
    indices = rows.new_empty(2, len(rows), dtype=torch.int64)
    indices[0], indices[1] = rows, columns
    return coo_tensor(indices, values, shape)
