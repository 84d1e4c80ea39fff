"""A constant sparse matrix B with few entries a column, and products with B, B^T and B diag(w) B^T."""

from collections.abc import Iterator

import torch
from torch import Tensor

from torchsc.linalg.caching import lasting, lazy
from torchsc.linalg.pattern import Pattern
from torchsc.linalg.random import scramble
from torchsc.linalg.sparse import SparseMatrix
from torchsc.linalg.tensors import Apply, offsets, ranges


class Incidence:
    """Any B, stored by columns: column i has `values[indptr[i]:indptr[i + 1]]` in the rows `indices[...]`."""

    def __init__(
        self, indptr: Tensor, indices: Tensor, values: Tensor, num_rows: int, width: int | None = None
    ) -> None:
        self.indptr, self.indices, self.values = indptr, indices, values
        self.num_rows, self.num_columns, self.device = num_rows, len(indptr) - 1, indices.device
        self.width = width or (max(int(indptr.diff().max()), 1) if self.num_columns else 1)
        self._transposes: dict[torch.dtype, SparseMatrix] = {}

    def to(self, device: torch.device) -> "Incidence":
        return Incidence(self.indptr.to(device), self.indices.to(device), self.values.to(device), self.num_rows)

    @lazy
    def owners(self) -> Tensor:
        """The column of each entry."""
        return torch.repeat_interleave(self.indptr.diff().long(), output_size=len(self.indices))

    @lazy
    def row_counts(self) -> Tensor:
        return torch.bincount(self.indices, minlength=self.num_rows)

    @lazy
    def _pattern(self) -> Pattern:
        return Pattern(self.indptr, self.indices, (self.num_columns, self.num_rows))

    def _transpose(self, dtype: torch.dtype) -> SparseMatrix:
        if dtype not in self._transposes:
            with lasting():
                self._transposes[dtype] = SparseMatrix(self._pattern, self.values.to(dtype))
        return self._transposes[dtype]

    def gather(self, block: Tensor) -> Tensor:
        """B^T block."""
        return self._transpose(block.dtype) @ block

    def scatter(self, block: Tensor) -> Tensor:
        """B block."""
        return self._transpose(block.dtype).matmul(block, transpose=True)

    def gather_chunks(self, *blocks: Tensor) -> Iterator[tuple[slice, list[Tensor]]]:
        """B^T block for each block, a span of columns at a time, so that no [columns, width] array has to exist."""
        yield slice(0, self.num_columns), [self.gather(block) for block in blocks]

    def dots(self, x: Tensor, y: Tensor) -> Tensor:
        """The dot product of each row of B^T x with that of B^T y."""
        return torch.cat([(left * right).sum(1) for _, (left, right) in self.gather_chunks(x, y)])

    def residual_norms(self, ratio: Tensor, x: Tensor, y: Tensor) -> Tensor:
        """The squared norm of each row of B^T x - diag(ratio) B^T y."""
        norms = torch.empty_like(ratio)
        for span, (first, second) in self.gather_chunks(x, y):
            norms[span] = torch.linalg.vector_norm(first.addcmul_(second, ratio[span, None], value=-1), dim=1)
        return norms.square()

    def entries(self, columns: Tensor) -> tuple[Tensor, Tensor]:
        """The rows that some columns touch, and for each the position of its column in `columns`."""
        positions, owner = ranges(self.indptr[columns], self.indptr[columns + 1] - self.indptr[columns])
        return self.indices[positions], owner

    def select(self, columns: Tensor) -> "Incidence":
        """The matrix of some columns."""
        counts = self.indptr.diff()[columns]
        positions, _ = ranges(self.indptr[columns], counts)
        return Incidence(offsets(counts), self.indices[positions], self.values[positions], self.num_rows)

    def renumber(self, new_row: Tensor, num_rows: int) -> "Incidence":
        return Incidence(self.indptr, new_row[self.indices], self.values, num_rows)

    def spread(self, values: Tensor) -> Tensor:
        """For each row, the sum of `values` over the columns that touch it."""
        return values.new_zeros(self.num_rows).index_add(0, self.indices, values[self.owners])

    def signed_spread(self, values: Tensor) -> Tensor:
        """B values, for one vector, without sorting B by rows."""
        return values.new_zeros(self.num_rows).index_add(0, self.indices, values[self.owners] * self.values)

    def degrees(self, weights: Tensor) -> Tensor:
        """The diagonal of B diag(weights) B^T."""
        return weights.new_zeros(self.num_rows).index_add(0, self.indices, weights[self.owners] * self.values.square())

    def fingerprints(self, seed: int) -> Tensor:
        """31 random bits for each column."""
        return scramble(torch.arange(self.num_columns, device=self.device), seed)

    def pairs(self) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """Every ordered pair of entries that share a column: their rows, the column and their product."""
        second, first = ranges(self.indptr[self.owners], self.indptr.diff()[self.owners])
        return self.indices[first], self.indices[second], self.owners[first], self.values[first] * self.values[second]

    def local_moments(self, weights: Tensor, inverse_degrees: Tensor) -> tuple[Tensor, Tensor]:
        """With a_i the columns of A = D^(-1/2) B W^(1/2): |a_i|^2, and its ratio to |A^T a_i|^2."""
        first, second, column, product = self.pairs()
        scale = inverse_degrees.masked_fill(inverse_degrees == 0, 1).sqrt()
        terms = weights[column] * product.to(weights.dtype) * scale[first] * scale[second]
        keys, slot = torch.unique(first.long() * self.num_rows + second, return_inverse=True)
        gram = terms.new_zeros(len(keys)).index_add(0, slot, terms)
        zeroth = torch.zeros_like(weights).index_add(0, column, terms * (first == second))
        return zeroth, zeroth / torch.zeros_like(weights).index_add(0, column, terms * gram[slot]).masked_fill(
            zeroth == 0, 1
        )

    def gram_kernel(self, weights: Tensor, degrees: Tensor) -> Apply:
        """The product with B diag(weights) B^T, for constant weights."""
        return lambda block: self.scatter(self.gather(block.detach()).mul_(weights[:, None]))
