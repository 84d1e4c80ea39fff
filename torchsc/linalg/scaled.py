"""An incidence matrix between two diagonal matrices."""

from torch import Tensor

from torchsc.linalg.alternating import AlternatingIncidence
from torchsc.linalg.caching import lazy
from torchsc.linalg.sparse import SparseMatrix


def scale_rows(block: Tensor, scale: Tensor | None) -> Tensor:
    return block if scale is None else block * scale[:, None]


class ScaledIncidence:
    """diag(rows) B diag(columns), and its transpose."""

    def __init__(self, incidence: AlternatingIncidence, rows: Tensor | None, columns: Tensor) -> None:
        self.incidence = incidence
        self.rows = rows
        self.columns = columns

    @lazy
    def _transposed(self) -> SparseMatrix | None:
        """The scales folded into the entries, which spares each product a pass over the block.

        Scales that need a gradient stay apart, where that gradient is cheaper.
        """
        if self.columns.requires_grad or (self.rows is not None and self.rows.requires_grad):
            return None
        return self.incidence.scaled_transpose(self.rows, self.columns)

    def scatter(self, block: Tensor) -> Tensor:
        if self._transposed is not None:
            return self._transposed.matmul(block, transpose=True)
        return scale_rows(self.incidence.scatter(scale_rows(block, self.columns)), self.rows)

    def gather(self, block: Tensor) -> Tensor:
        if self._transposed is not None:
            return self._transposed @ block
        return scale_rows(self.incidence.gather(scale_rows(block, self.rows)), self.columns)
