"""The kind of boundary that serves any cells: a sparse matrix, stored by columns."""

from collections.abc import Sequence
from typing import Any, Self

import torch
from torch import Tensor

from torchsc.boundary.base import Boundary, structural
from torchsc.linalg.autograd.multilinear import contract
from torchsc.linalg.caching import OnDemand
from torchsc.linalg.products.backends import chunk_size
from torchsc.linalg.products.pattern import Pattern
from torchsc.linalg.products.sparse import SparseMatrix
from torchsc.linalg.segments import Segments
from torchsc.linalg.tensors import Apply, add_at, check_indices, check_offsets, offsets, ranges
from torchsc.tracing import tracked

LEAST_CHUNK = 1024
"""The fewest simplices in a chunk, however wide the block. With fewer, Python's overhead would dominate."""
LARGEST_CHUNK = 2**20
"""The most simplices in a chunk. So many keep a GPU busy, and more would only take its memory."""


class ListedBoundary(Boundary[Any]):
    """Simplex i has the entries `values[indptr[i]:indptr[i + 1]]` on the faces `indices[...]`, and `weights[i]`."""

    is_listed = True

    def __init__(self, indptr: Tensor, indices: Tensor, values: Tensor, faces: Segments, weights: Tensor) -> None:
        super().__init__(faces, weights)
        self.indptr = indptr
        self.indices = indices
        self.values = values
        self.size = len(indptr) - 1
        self.width = max(int(indptr.diff().max()), 1) if self.size else 1

    def _segments(self) -> Segments:
        return Segments.single(self.size, self.device)

    def _count(self) -> Tensor:
        return torch.bincount(self.indices, minlength=self.faces.total)

    @structural
    def owners(self) -> Tensor:
        """The simplex of each entry."""
        return torch.repeat_interleave(self.indptr.diff().long(), output_size=len(self.indices))

    @structural
    def pattern(self) -> Pattern:
        """The sparsity pattern of B^T."""
        return Pattern(self.indptr, self.indices, (self.size, self.faces.total))

    def _transposed(self, dtype: torch.dtype) -> SparseMatrix:
        return self.shared((dtype, self.sign), lambda: SparseMatrix(self.pattern, self.values.to(dtype)))

    def to_cofaces(self, block: Tensor) -> Tensor:
        """B^T block."""
        return self._transposed(block.dtype) @ block

    def to_faces(self, block: Tensor) -> Tensor:
        """B block."""
        return self._transposed(block.dtype).matmul(block, transpose=True)

    def scatter_sum(self, values: Tensor, *, signed: bool = False) -> Tensor:
        """Return for each face the sum of `values` over its simplices, or with `signed` B values. Nothing is sorted."""
        terms = values[self.owners] * self.values if signed else values[self.owners]
        return add_at(values.new_zeros(self.faces.total), self.indices, terms)

    def degrees(self) -> Tensor:
        terms = self.weights[self.owners] * self.values.square()
        return terms.new_zeros(self.faces.total).index_add(0, self.indices, terms)

    def parent_counts(self) -> Tensor:
        """Return the parent's number of simplices on each face. If a stored sample lacks them, they are estimated."""
        origin = self.origin
        if origin is None or origin.counts is not None:
            return super().parent_counts()
        unweighted = torch.equal(self.weights, origin.sampling_factor)
        return (origin.degrees.detach() if unweighted else self.scatter_sum(origin.sampling_factor)).round().long()

    def pairs(self) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """Every ordered pair of entries that share a simplex: their faces, the simplex and their product."""
        second, first = ranges(self.indptr[self.owners], self.indptr.diff()[self.owners])
        return self.indices[first], self.indices[second], self.owners[first], self.values[first] * self.values[second]

    def select(self, rows: Tensor) -> Self:
        """The boundary of some simplices."""
        sizes = self.indptr.diff()[rows]
        entries, _ = ranges(self.indptr[rows], sizes)
        return type(self)(offsets(sizes), self.indices[entries], self.values[entries], self.faces, self.weights[rows])

    def on_faces(self, faces: Segments, new_row: Tensor) -> Self:
        """The same simplices, with their faces numbered anew."""
        return type(self)(self.indptr, new_row[self.indices], self.values, faces, self.weights)

    def chunks(self, size: int) -> Sequence[Self]:
        return OnDemand(self.select, torch.arange(self.size, device=self.device).split(size))

    def without_weights(self) -> Self:
        """Return a copy with dummy weights, for their own gradient, where `torch.func` forbids reading them."""
        return self.replace(weights=self.indices.new_zeros(1).expand(self.size))

    def chunks_for(self, *blocks: Tensor) -> Sequence[Self]:
        """Chunks whose `to_cofaces` of the blocks stay in cache. Autograd would keep them all, so it gets one."""
        fitting = chunk_size(self.device, len(blocks) * blocks[0].shape[1])
        size = min(max(fitting, LEAST_CHUNK), LARGEST_CHUNK)
        return [self] if self.size <= size or tracked(*blocks) else self.chunks(size)

    def listed(self) -> Self:
        return self

    def sample(self, chosen: Tensor, sampling_factor: Tensor, degrees: Tensor) -> Self:
        kept = self.select(chosen)
        self.vouch_for(kept)
        in_all = sampling_factor if self.origin is None else sampling_factor * self.origin.sampling_factor[chosen]
        origin = self._origin_of_sample(chosen, in_all, degrees)
        return kept.replace(weights=kept.weights * sampling_factor, origin=origin)

    def _check(self) -> None:
        check_offsets("The cell complex", self.indptr, len(self.indices))
        check_indices("The cell complex", self.indices, self.faces.total)

    def simplicial_table(self) -> Tensor | None:
        """The faces of each simplex, of which no two share another simplex. Cells have no such table."""
        return None

    def compiled_table(self, columns: int | None = None) -> Tensor | None:
        """The table of triangles, if a product with some columns, or else one sum, should go to a compiled kernel."""
        return None

    def gram(self, block: Tensor, weights: Tensor | None = None) -> Tensor:
        """The gradient in W goes to `weights`, if that copy of it is given."""
        variable = self.weights if weights is None else weights

        def product(weights: Tensor, block: Tensor) -> Tensor:
            return (self if weights is variable else self.replace(weights=weights)).constant_gram(block)

        return contract((self._dots, product, product), variable, block)

    def constant_gram(self, block: Tensor) -> Tensor:
        """Return `gram(block)` for a block and weights that no tool is following."""
        return self.to_faces(self.to_cofaces(block).mul_(self.weights[:, None]))

    def _dots(self, x: Tensor, y: Tensor) -> Tensor:
        """The gradient in the weights of the sum of x * gram(y)."""
        parts = self.without_weights().chunks_for(x, y)
        return torch.cat([(chunk.to_cofaces(x) * chunk.to_cofaces(y)).sum(1) for chunk in parts])

    def _moved(self, convert: Apply) -> Self:
        indptr, indices, values = map(convert, (self.indptr, self.indices, self.values))
        return type(self)(indptr, indices, values, self.faces.map(convert), self.weights)
