"""The fast paths for a matrix whose columns all hold the same alternating signs."""

import functools
from collections.abc import Iterator
from typing import Any

import torch
from torch import Tensor

from torchsc import kernels
from torchsc.linalg import gradients
from torchsc.linalg.backends import CHUNK, Kernel
from torchsc.linalg.caching import lasting, lazy, tracked
from torchsc.linalg.incidence import Incidence
from torchsc.linalg.pattern import Pattern
from torchsc.linalg.random import scramble
from torchsc.linalg.sparse import SparseMatrix
from torchsc.linalg.tensors import Apply, index_dtype, offsets, spans, stable_order


class AlternatingIncidence(Incidence):
    """B with the entries +1, -1, +1, ... of column i in the rows `table[i]`.

    No two rows share more than one column. So B diag(w) B^T is assembled without summing anything off its
    diagonal, by one sort of the table. With `sign` 1, every entry is +1.
    """

    def __init__(self, table: Tensor, num_rows: int, sign: int = -1) -> None:
        self.table = table
        self.indices = table.reshape(-1)
        self.num_rows = num_rows
        self.num_columns, self.width = table.shape
        self.sign = sign
        self.device = table.device
        self._transposes = {}

    def to(self, device: torch.device) -> "AlternatingIncidence":
        return AlternatingIncidence(self.table.to(device), self.num_rows, self.sign)

    def compiled(self, module: str) -> Any:
        """The kernels of a module, where they exist for this width and pay at this size."""
        return kernels.choose(module, 6 * self.num_columns, self.device) if self.width == 3 else None

    @lazy
    def row_counts(self) -> Tensor:
        if compiled := self.compiled("triples"):
            return compiled.count_rows(self.table, self.num_rows)
        return torch.bincount(self.indices, minlength=self.num_rows)

    @lazy
    def indptr(self) -> Tensor:
        return torch.arange(0, len(self.indices) + 1, self.width, device=self.device)

    @lazy
    def _signs(self) -> Tensor:
        return torch.tensor([self.sign**slot for slot in range(self.width)], dtype=torch.int8, device=self.device)

    @lazy
    def values(self) -> Tensor:
        return self._signs.repeat(self.num_columns)

    @lazy
    def _partners(self) -> Tensor:
        """For each slot of a column in turn, the other slots."""
        slots = range(self.width)
        return torch.tensor([b for a in slots for b in slots if a != b], dtype=torch.int64, device=self.device)

    @lazy
    def order(self) -> Tensor:
        """The entries, by row."""
        return stable_order(self.indices, self.num_rows).to(index_dtype(len(self.indices)))

    def _by_row(self, per_partner: Tensor) -> Tensor:
        groups = per_partner.view(len(self.indices), self.width - 1)
        if groups.shape[1] * groups.element_size() == 8:
            # Moving a group as one word is twice as fast as moving it as a row.
            return per_partner.view(-1).view(torch.int64).index_select(0, self.order).view(groups.dtype)
        return groups.squeeze(1).index_select(0, self.order).view(-1)

    @lazy
    def neighbours(self) -> Pattern:
        """The pattern of B B^T off its diagonal."""
        columns = self._by_row(self.table.gather(1, self._partners.expand(self.num_columns, -1)))
        return Pattern(offsets(self.row_counts) * (self.width - 1), columns, (self.num_rows, self.num_rows))

    def neighbour_columns(self) -> Tensor:
        """The column that each entry of `neighbours` comes from."""
        return (self.order // self.width).repeat_interleave(self.width - 1)

    def neighbour_values(self, weights: Tensor) -> Tensor:
        """The entries of B diag(weights) B^T on `neighbours`."""
        signs = (self._signs.repeat_interleave(self.width - 1) * self._signs[self._partners]).to(weights.dtype)
        if tracked(weights):
            return self._by_row(signs.repeat(self.num_columns)) * weights.index_select(0, self.neighbour_columns())
        return self._by_row(weights[:, None] * signs)

    def scaled_transpose(self, row_scale: Tensor | None, column_scale: Tensor) -> SparseMatrix:
        """The transpose of diag(row_scale) B diag(column_scale)."""
        values = (column_scale[:, None] * self._signs).view(-1)
        if row_scale is not None:
            values = values * row_scale.index_select(0, self.indices)
        return SparseMatrix(self._pattern, values)

    def gather_chunks(self, *blocks: Tensor) -> Iterator[tuple[slice, list[Tensor]]]:
        size = max(CHUNK // 2 // max(blocks[0].shape[1], 1), 1024)
        if self.num_columns <= size or tracked(*blocks):
            yield from super().gather_chunks(*blocks)
            return
        indptr = torch.arange(0, size * self.width + 1, self.width, device=self.device, dtype=torch.int32)
        signs = self._signs.to(blocks[0].dtype).repeat(size)
        blocks = tuple(block.contiguous() for block in blocks)
        for span in spans(self.num_columns, size):
            table = self.table[span]
            pattern = Pattern(indptr[: len(table) + 1], table.view(-1), (len(table), self.num_rows))
            yield span, list(map(Kernel(pattern, signs[: table.numel()]), blocks))

    def dots(self, x: Tensor, y: Tensor) -> Tensor:
        if not tracked(x, y) and (compiled := self.compiled("triples")):
            return compiled.dots(self.table, float(self.sign), x, y)
        return super().dots(x, y)

    def residual_norms(self, ratio: Tensor, x: Tensor, y: Tensor) -> Tensor:
        if self.sign == -1 and (compiled := self.compiled("residuals")):
            return gradients.ResidualNorms.apply(compiled, self.table, ratio, x, y)
        return super().residual_norms(ratio, x, y)

    def entries(self, columns: Tensor) -> tuple[Tensor, Tensor]:
        return self.table[columns].view(-1), torch.arange(len(columns), device=self.device).repeat_interleave(
            self.width
        )

    def select(self, columns: Tensor) -> "AlternatingIncidence":
        return AlternatingIncidence(self.table.index_select(0, columns), self.num_rows, self.sign)

    def renumber(self, new_row: Tensor, num_rows: int) -> "AlternatingIncidence":
        return AlternatingIncidence(
            new_row.to(self.table.dtype).index_select(0, self.indices).view_as(self.table), num_rows, self.sign
        )

    def spread(self, values: Tensor) -> Tensor:
        return self._spread(values, 1)

    def signed_spread(self, values: Tensor) -> Tensor:
        return self._spread(values, self.sign)

    def _spread(self, values: Tensor, sign: int) -> Tensor:
        if compiled := self.compiled("triples"):
            return gradients.VectorProduct.apply(compiled, self.table, values, sign, self.num_rows, False)
        factors = (self._signs if sign == self.sign else self._signs.abs()).to(values.dtype)
        out = values.new_zeros(self.num_rows)
        for span in spans(self.num_columns, CHUNK // self.width) or [slice(0)]:
            out.index_add_(0, self.table[span].view(-1), (values[span, None] * factors).view(-1))
        return out

    def degrees(self, weights: Tensor) -> Tensor:
        return self.spread(weights)

    def fingerprints(self, seed: int) -> Tensor:
        """Two rows identify a column, so the bits do not depend on which other columns are present."""
        of_row = scramble(torch.arange(2 * self.num_rows, device=self.device), seed).int().view(2, -1)
        return of_row[0].index_select(0, self.table[:, 0]).add_(of_row[1].index_select(0, self.table[:, -1]))

    def local_moments(self, weights: Tensor, inverse_degrees: Tensor) -> tuple[Tensor, Tensor]:
        if compiled := self.compiled("residuals"):
            return gradients.LocalMoments.apply(compiled, self.table, weights, inverse_degrees)
        zeroth, squares = torch.empty_like(weights), torch.empty_like(weights)
        ones = weights.new_ones(self.width)
        for span in spans(self.num_columns, CHUNK // self.width):
            shares = (
                inverse_degrees.index_select(0, self.table[span].view(-1)).view(-1, self.width) * weights[span, None]
            )
            zeroth[span], squares[span] = shares @ ones, shares.square() @ ones
        return zeroth, (1 + zeroth - squares / zeroth.clamp_min(torch.finfo(zeroth.dtype).tiny ** 0.5)).reciprocal()

    def gram_kernel(self, weights: Tensor, degrees: Tensor) -> Apply:
        @functools.cache
        @lasting()
        def assembled() -> Kernel:
            return Kernel(self.neighbours, self.neighbour_values(weights))

        def product(block: Tensor) -> Tensor:
            if compiled := self.compiled("triples"):
                return compiled.gram(self.table, weights, float(self.sign), block)
            return assembled()(block).addcmul_(block.detach(), degrees[:, None])

        return product
