"""The sparse product, differentiable any number of times in the block and in the entries."""

from typing import Any

import torch
from torch import Tensor

from torchsc.linalg.backends import Kernel, csr_tensor, sampled_product
from torchsc.linalg.caching import Memo, tracked
from torchsc.linalg.eager import eager
from torchsc.linalg.pattern import Pattern
from torchsc.linalg.tensors import Apply, check_indices


class SparseMatrix:
    """A sparse matrix on torchsc's kernel. `matrix @ block` never makes a dense gradient for the matrix.

    Make one with `from_torch`.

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
        self._kernels = Memo()

    @classmethod
    @eager
    def from_torch(cls, matrix: Tensor) -> "SparseMatrix":
        """Wrap a two-dimensional torch sparse tensor of any layout, in float32 or float64."""
        if not isinstance(matrix, Tensor) or matrix.layout == torch.strided or matrix.ndim != 2:
            raise TypeError("matrix must be a two-dimensional torch sparse tensor.")
        if matrix.dtype not in (torch.float32, torch.float64):
            raise TypeError(f"matrix must be float32 or float64, not {matrix.dtype}.")
        matrix = matrix.to_sparse_coo().coalesce()
        rows, columns = matrix.indices()
        check_indices("matrix", rows, matrix.shape[0])
        check_indices("matrix", columns, matrix.shape[1])
        return cls(Pattern.from_sorted_rows(rows, columns, (matrix.shape[0], matrix.shape[1])), matrix.values())

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and columns."""
        return self._pattern.shape

    def _kernel(self, transpose: bool) -> Kernel:
        """It is built again after an edit of the values."""

        def build() -> Kernel:
            if self._values.shape != self._pattern.indices.shape:
                raise ValueError("The sparse matrix is damaged: it has the wrong number of values.")
            if not transpose:
                return Kernel(self._pattern, self._values)
            pattern, order = self._pattern.transposed
            return Kernel(pattern, self._values.index_select(0, order))

        return self._kernels.get(transpose, [self._values], build)

    def __setstate__(self, state: dict[str, Any]) -> None:
        stored = state["_pattern"]
        pattern = Pattern(stored.indptr, stored.indices, stored.shape)  # Without what was derived from it.
        pattern.check()
        SparseMatrix.__init__(self, pattern, state["_values"])
        self._kernel(False)

    def __getstate__(self) -> dict[str, Any]:
        return {"_pattern": self._pattern, "_values": self._values}

    @eager
    def matmul(self, block: Tensor, *, transpose: bool = False) -> Tensor:
        """Multiply the matrix, or its transpose, by a dense [rows, width] block of the same dtype."""
        rows = self.shape[0 if transpose else 1]
        if block.ndim != 2 or len(block) != rows:
            raise ValueError(f"block has shape {tuple(block.shape)}, but the product needs [{rows}, width].")
        if block.dtype != self._values.dtype:
            raise TypeError(f"block is {block.dtype}, but the matrix is {self._values.dtype}.")
        if block.device != self._values.device:
            raise ValueError(f"block is on {block.device}, but the matrix is on {self._values.device}.")
        if not tracked(self._values, block):
            return self._kernel(transpose)(block)
        return _Product.apply(self._values, block, self, transpose)

    def __matmul__(self, block: Tensor) -> Tensor:
        return self.matmul(block)


class _Product(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, values: Tensor, block: Tensor, matrix: SparseMatrix, transpose: bool) -> Tensor:
        # The values are saved apart from the matrix, so that autograd frees them and notices in-place edits.
        ctx.save_for_backward(block if values.requires_grad else None, None if values.is_inference() else values)
        ctx.pattern = matrix._pattern
        ctx.constant = None if values.requires_grad else matrix
        ctx.transpose = transpose
        return matrix._kernel(transpose)(block)

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, ...]:
        block, values = ctx.saved_tensors
        grad_values = grad_block = None
        if ctx.needs_input_grad[0]:
            left, right = (block, grad) if ctx.transpose else (grad, block)
            grad_values = _SampledProduct.apply(left, right, ctx.pattern)
        if ctx.needs_input_grad[1]:
            grad_block = (ctx.constant or SparseMatrix(ctx.pattern, values)).matmul(grad, transpose=not ctx.transpose)
        return grad_values, grad_block, None, None


class _SampledProduct(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, left: Tensor, right: Tensor, pattern: Pattern) -> Tensor:
        ctx.save_for_backward(left, right)
        ctx.pattern = pattern
        return sampled_product(pattern, left, right)

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, ...]:
        left, right = ctx.saved_tensors
        matrix = SparseMatrix(ctx.pattern, grad)
        return matrix @ right, matrix.matmul(left, transpose=True), None


class LinearMap(torch.autograd.Function):
    """A constant linear map, given with its transpose. Each is the other's backward pass."""

    @staticmethod
    def forward(ctx: Any, x: Tensor, apply: Apply, transposed: Apply) -> Tensor:
        ctx.maps = (transposed, apply)
        return apply(x)

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, ...]:
        return LinearMap.apply(grad, *ctx.maps), None, None


def assemble(rows: Tensor, columns: Tensor, values: Tensor, shape: tuple[int, int], layout: torch.layout) -> Tensor:
    """A torch sparse tensor from entries in any order. Repeats are summed, and constant zeros dropped."""
    keys, order = (rows.long() * shape[1] + columns).sort(stable=True)
    keys, slot = keys.unique_consecutive(return_inverse=True)
    values = values.new_zeros(len(keys)).index_add(0, slot, values.index_select(0, order))
    if not values.requires_grad and not values.all():
        keys, values = keys[values != 0], values[values != 0]
    rows = keys // max(shape[1], 1)
    return from_sorted(rows, keys - rows * shape[1], values, shape, layout)


def from_sorted(rows: Tensor, columns: Tensor, values: Tensor, shape: tuple[int, int], layout: torch.layout) -> Tensor:
    """A torch sparse tensor from distinct entries in lexicographic order."""
    if layout == torch.sparse_csr:
        return csr_tensor(Pattern.from_sorted_rows(rows, columns, shape), values)
    if layout != torch.sparse_coo:
        raise ValueError(f"Unknown layout {layout!r}. Choose torch.sparse_coo or torch.sparse_csr.")
    indices = rows.new_empty(2, len(rows), dtype=torch.int64)
    indices[0], indices[1] = rows, columns
    return torch.sparse_coo_tensor(
        indices, values, shape, device=values.device, is_coalesced=True, check_invariants=False
    )
