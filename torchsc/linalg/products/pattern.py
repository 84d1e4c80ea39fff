"""Where the entries of a sparse matrix are, in compressed rows."""

import torch
from torch import Tensor

from torchsc.linalg.caching import lazy
from torchsc.linalg.tensors import check_indices, check_offsets, histogram, index_dtype, offsets, stable_order


class Pattern:
    """CSR index arrays, as plain tensors. The columns of a row are distinct but need not be sorted."""

    def __init__(self, indptr: Tensor, indices: Tensor, shape: tuple[int, int]) -> None:
        dtype = index_dtype(max(len(indices), *shape))
        self.indptr, self.indices, self.shape = indptr.to(dtype), indices.to(dtype), shape

    @classmethod
    def from_sorted_rows(cls, rows: Tensor, columns: Tensor, shape: tuple[int, int]) -> "Pattern":
        return cls(offsets(histogram(rows, shape[0])), columns, shape)

    def check(self) -> None:
        """Raise unless every index is in range. For patterns that come from outside."""
        check_offsets("The sparse matrix", self.indptr, len(self.indices))
        check_indices("The sparse matrix", self.indices, self.shape[1])
        if len(self.indptr) != self.shape[0] + 1:
            raise ValueError("The sparse matrix is damaged: it has the wrong number of rows.")

    def row_index(self) -> Tensor:
        """The row of each entry."""
        return torch.repeat_interleave(self.indptr.diff(), output_size=len(self.indices))

    @lazy
    def rows(self) -> Tensor:
        return self.row_index()

    @lazy
    def transposed(self) -> tuple["Pattern", Tensor]:
        """The transpose's pattern, and the entry of this one that each of its entries is."""
        order = stable_order(self.indices, self.shape[1]).to(self.indices.dtype)
        columns = self.row_index().index_select(0, order)
        return Pattern.from_sorted_rows(self.indices, columns, (self.shape[1], self.shape[0])), order

    @lazy
    def sorted(self) -> tuple["Pattern", Tensor]:
        """The same pattern with sorted columns, and the entry of this one that each of its entries is."""
        order = (self.row_index().long() * self.shape[1] + self.indices).argsort(stable=True)
        return Pattern(self.indptr, self.indices.index_select(0, order), self.shape), order
