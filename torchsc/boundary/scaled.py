"""Products with a table's boundary B, with its rows and columns scaled."""

import functools

from torch import Tensor

from torchsc import kernels
from torchsc.boundary.table import FaceTable
from torchsc.linalg.autograd.multilinear import Partials, contract
from torchsc.linalg.caching import lazy
from torchsc.linalg.products import forms
from torchsc.linalg.products.sparse import SparseMatrix
from torchsc.tracing import tracked


def scale_rows(block: Tensor, scale: Tensor | None) -> Tensor:
    return block if scale is None else block * scale[:, None]


class ScaledBoundary:
    """diag(rows) B diag(columns), where `None` stands for ones.

    Scales that need a gradient are applied apart, where that gradient is cheaper. Constant ones are applied by the
    kernel or folded into a matrix, which spares each product a pass over the block.
    """

    def __init__(self, table: FaceTable, rows: Tensor | None, columns: Tensor) -> None:
        self.table = table
        self.rows = rows
        self.columns = columns
        self.is_constant = not tracked(columns) and (rows is None or not tracked(rows))

    @lazy
    def _transposed(self) -> SparseMatrix:
        values = (self.columns[:, None] * self.table.signs).view(-1)
        if self.rows is not None:
            values = values * self.rows.index_select(0, self.table.indices)
        return SparseMatrix(self.table.pattern, values)

    def _uses_kernels(self, block: Tensor) -> bool:
        return self.table.width == 3 and self.table.form_for(block) is forms.Form.TABLE_KERNEL

    def _kernels(self) -> Partials:
        """The products without the rows' scales, as functions of the columns' scales and a block."""
        table, sign = self.table.table, float(self.table.sign)
        to_faces = functools.partial(kernels.tables.to_faces, table, sign, self.table.faces.total)
        return None, to_faces, functools.partial(kernels.tables.to_cofaces, table, sign)

    def to_faces(self, block: Tensor) -> Tensor:
        """The product with a block."""
        if not self.is_constant:
            return scale_rows(self.table.to_faces(scale_rows(block, self.columns)), self.rows)
        if self._uses_kernels(block):
            return scale_rows(contract(self._kernels(), self.columns, block, slot=1), self.rows)
        return self._transposed.matmul(block, transpose=True)

    def to_cofaces(self, block: Tensor) -> Tensor:
        """The product of the transpose with a block."""
        if not self.is_constant:
            return scale_rows(self.table.to_cofaces(scale_rows(block, self.rows)), self.columns)
        if self._uses_kernels(block):
            return contract(self._kernels(), self.columns, scale_rows(block, self.rows), slot=2)
        return self._transposed.matmul(block)
