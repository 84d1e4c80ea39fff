"""A = L + shift on the free entries of a block, and 0 elsewhere: its product and its entries."""

import dataclasses
from typing import Any

import torch
from torch import Tensor

from torchsc.boundary import Boundary, FaceTable
from torchsc.linalg.segments import Segments
from torchsc.linalg.solvers.factor import diagonal_matrix
from torchsc.linalg.tensors import Apply
from torchsc.spectral import factoring


@dataclasses.dataclass(frozen=True)
class Operator:
    """A Hodge Laplacian L plus a shift, on the free entries of a block.

    With W the signal's weights, L = W^(-1/2) B_above W_above B_above^T W^(-1/2) + W^(1/2) B^T W_below^-1 B W^(1/2).
    All tensors are float64. `shift` and `free` have one column, or one for each of the block's. `free` is 0 or 1.
    """

    table: FaceTable
    """The simplices that carry the signal."""
    above: Boundary[FaceTable] | None
    """The cofaces, or `None` to leave out the first term of L."""
    has_down: bool
    shift: Tensor
    free: Tensor
    weights: Tensor
    weights_above: Tensor
    weights_below: Tensor

    def operands(self) -> tuple[Tensor, ...]:
        return self.shift, self.free, self.weights, self.weights_above, self.weights_below

    def with_operands(self, *operands: Tensor) -> "Operator":
        return Operator(self.table, self.above, self.has_down, *operands)

    @property
    def segments(self) -> Segments:
        return self.table.simplices

    def _weighted_above(self) -> Boundary[FaceTable]:
        """`above` with `weights_above`. If it has them already, it keeps the matrix that it has assembled."""
        assert self.above is not None
        if self.above.weights is self.weights_above:
            return self.above
        return self.above.replace(weights=self.weights_above)

    def for_many_products(self, max_bytes: float) -> "Operator":
        """The same operator, in the form that suits a solve. Gradients do not reach the weights above."""
        if self.above is None:
            return self
        above = self.above.replace(weights=self.weights_above)
        is_small = factoring.is_small(self) and not above.is_listed
        above = above.chunks(factoring.SMALL_ENTRIES)[0] if is_small else above.for_many_products(max_bytes)
        return dataclasses.replace(self, above=above, weights_above=above.weights)

    def scaled(self, left: Tensor, right: Tensor, *, precise: bool = False) -> Apply:
        """The product with diag(left) (L + shift) diag(right). Scales are joined first, which saves passes.

        With `precise` it is slower, but a light simplex is not lost among heavy ones.
        """
        root = self.weights.sqrt()[:, None]
        above = self.above and self._weighted_above()
        shift = left * self.shift * right
        into_up, from_up = right / root, left / root
        into_down, from_down = right * root, left * root

        def apply(block: Tensor) -> Tensor:
            total = block * shift
            if above is not None:
                gram = above.precise_gram if precise else above.gram
                total = total.addcmul(gram(block * into_up), from_up)
            if self.has_down:
                on_faces = self.table.to_faces(block * into_down) / self.weights_below[:, None]
                total = total.addcmul(self.table.to_cofaces(on_faces), from_down)
            return total

        return apply

    def __call__(self, block: Tensor) -> Tensor:
        return self.scaled(self.free, self.free)(block)

    def diagonal(self) -> Tensor:
        total = torch.zeros_like(self.weights)
        if self.above is not None:
            total += self._weighted_above().degrees() / self.weights
        if self.has_down:
            total += self.weights * self.weights_below.reciprocal()[self.table.table].sum(1)
        return (total[:, None] + self.shift) * self.free

    def bound(self) -> float:
        """Return a bound on the eigenvalues of L. Its two terms act on orthogonal subspaces, so the larger serves."""
        up = down = self.weights.new_zeros(1)
        if self.above is not None:
            up = self.above.width * self._weighted_above().degrees() / self.weights
        if self.has_down:
            down = self.table.width * self.table.scatter_sum(self.weights) / self.weights_below
        return float(torch.maximum(up.max(), down.max()))

    def num_entries(self) -> int:
        """Return about how many entries `off_diagonal` has, for one column of its `scale`."""
        up = 0 if self.above is None else self.above.simplices.total * self.above.width**2
        return self.table.size + up + (int(self.table.counts.square().sum()) if self.has_down else 0)

    def may_factor(self) -> bool:
        is_listed = self.above is None or self.above.is_listed
        return is_listed and factoring.may_factor_laplacian(self.num_entries(), self.table.size)

    def off_diagonal(self, scale: Tensor) -> Any:
        """Return diag(scale) L diag(scale) off its diagonal, as a SciPy matrix with a block for each column."""
        import scipy.sparse

        def transposed(table: FaceTable, rows: Tensor, columns: Tensor) -> Any:
            values = (rows[:, None] * table.signs * columns[table.table]).view(-1)
            arrays = (each.cpu().numpy() for each in (values, table.indices, table.indptr))
            return scipy.sparse.csr_array(tuple(arrays), (table.size, table.faces.total))

        root = self.weights.sqrt()
        blocks = []
        for column in scale.T:
            parts = [scipy.sparse.csr_array((0, self.table.size))]
            if self.above is not None:
                parts.append(transposed(self.above.listed(), self.weights_above.sqrt(), column / root))
            if self.has_down:
                parts.append(transposed(self.table, column * root, self.weights_below.rsqrt()).T.tocsr())
            half = scipy.sparse.vstack(parts, "csr")
            block = half.T.tocsr() @ half
            blocks.append(block - diagonal_matrix(block.diagonal()))
        return scipy.sparse.csr_array(blocks[0] if len(blocks) == 1 else scipy.sparse.block_diag(blocks))

    def loose(self) -> Tensor:
        """Return a mask of the entries that are neither known nor shifted. The kernel is that of L on those."""
        return (self.free > 0) & (self.shift == 0)
