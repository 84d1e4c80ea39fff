"""The kind of boundary that a simplicial complex lists: a table of each simplex's faces."""

from collections.abc import Sequence
from typing import Self

import torch
from torch import Tensor

from torchsc import checks, kernels
from torchsc.boundary.base import Boundary, structural
from torchsc.boundary.listed import ListedBoundary
from torchsc.linalg.autograd.multilinear import contract
from torchsc.linalg.caching import OnDemand, lazy
from torchsc.linalg.host import constant
from torchsc.linalg.products import forms
from torchsc.linalg.products.backends import chunk_size
from torchsc.linalg.products.forms import Form
from torchsc.linalg.products.pattern import Pattern
from torchsc.linalg.products.prepared import PreparedMatrix
from torchsc.linalg.products.sparse import SparseMatrix
from torchsc.linalg.segments import Segments
from torchsc.linalg.tensors import (
    Apply,
    add_at,
    add_rows,
    check_indices,
    histogram,
    index_dtype,
    offsets,
    ranges,
    stable_order,
)
from torchsc.tracing import is_exporting, tracked


def sort_keys(first: Tensor, last: Tensor) -> Tensor:
    """Return a number for each simplex, from the rows of its first and last face. In a complex, these ascend."""
    return first.long().add(last, alpha=2**31)


def check_order(dim: int, table: Tensor) -> None:
    ascending = (sort_keys(table[:, 0], table[:, -1]).diff() > 0).all()
    checks.intact(ascending and (table.diff(dim=1) < 0).all(), f"faces_{dim} is out of order")


def _pairs(members: Tensor, groups: Tensor, ptr: Tensor, size: int) -> tuple[Pattern, Tensor]:
    """The pattern of the members that share a group, with a full diagonal, and that group, or -1 on the diagonal.

    Group g has `members[ptr[g]:ptr[g + 1]]`, and `groups` has the group of each of those entries.
    """
    second, first = ranges(ptr[groups].long(), ptr.diff()[groups].long())
    first, second = torch.stack([first, second])[:, first != second]
    diagonal = torch.arange(size, dtype=members.dtype, device=members.device)
    rows, order = torch.cat([members[first], diagonal]).sort(stable=True)
    pattern = Pattern.from_sorted_rows(rows, torch.cat([members[second], diagonal])[order], (size, size))
    return pattern, torch.nn.functional.pad(groups[first], (0, size), value=-1)[order]


class FaceTable(ListedBoundary):
    """Simplex i has +1, -1, +1, ... on the faces `table[i]`, of which face j leaves out node j. Nodes have no faces.

    No two faces share more than one simplex. So B W B^T is assembled without summing anything off its diagonal, by
    one sort of the table.
    """

    def __init__(
        self, table: Tensor, faces: Segments | None, weights: Tensor, simplices: Segments | None = None
    ) -> None:
        """Nodes give their `simplices` and no `faces`. Above them, `simplices` follow from `faces` if not given."""
        if faces is None:
            assert simplices is not None
            faces = Segments(torch.zeros_like(simplices.ptr), 0)
        Boundary.__init__(self, faces, weights)
        self.table = table.contiguous()
        self.indices = self.table.view(-1)
        self.size, self.width = table.shape
        if simplices is not None:
            self._structure["simplices"] = simplices

    def simplicial_table(self) -> Tensor:
        return self.table

    def compiled_table(self, columns: int | None = None) -> Tensor | None:
        cost = self.size * (forms.SUM_COST if columns is None else forms.PRODUCT_COST)
        return self.table if self.width == 3 and forms.is_large(self.usage, cost, columns=columns or 1) else None

    def _segments(self) -> Segments:
        if self.faces.count == 1:
            return Segments.single(self.size, self.device)
        # A simplex belongs to the complex of its last face, and those ascend.
        return Segments(torch.searchsorted(self.table[:, -1].contiguous(), self.faces.ptr.int()), self.size)

    def _count(self) -> Tensor:
        if self.compiled_table() is not None:
            return kernels.tables.count_triangles(self.table, self.faces.total)
        return histogram(self.indices, self.faces.total)

    @structural
    def indptr(self) -> Tensor:
        end = len(self.indices) + 1
        return torch.arange(0, end, self.width, dtype=index_dtype(end), device=self.device)

    @property
    def signs(self) -> Tensor:
        """The sign of each column of the table."""
        return constant(tuple(self.sign**slot for slot in range(self.width)), torch.int8, self.device)

    @property
    def values(self) -> Tensor:  # type: ignore[override]
        return self.shared(("values", self.sign), lambda: self.signs.repeat(self.size))

    @structural
    def starts(self) -> Tensor:
        """The offsets of the simplices when they are grouped by their last face."""
        return offsets(histogram(self.table[:, -1], self.faces.total))

    def find(self, first: Tensor, last: Tensor) -> Tensor:
        """The rows of the simplices that have these first and last faces, or -1."""
        wanted = sort_keys(first, last)
        if not self.size:
            return torch.full_like(wanted, -1)
        keys = self.shared("keys", lambda: sort_keys(self.table[:, 0], self.table[:, -1]))
        rows = torch.searchsorted(keys, wanted).clamp_max(self.size - 1)
        return torch.where(keys[rows] == wanted, rows, -1)

    @structural
    def order(self) -> Tensor:
        """The positions in `indices`, sorted by face."""
        return stable_order(self.indices, self.faces.total).to(index_dtype(len(self.indices)))

    @property
    def _other_slots(self) -> Tensor:
        """For each column of the table in turn, all the other columns: 1, 2, 0, 2, 0, 1 for triangles."""
        slots = range(self.width)
        return constant(tuple(b for a in slots for b in slots if a != b), torch.int64, self.device)

    def _by_face(self, of_other_slots: Tensor) -> Tensor:
        """Reorder values that go with `_other_slots`, so that they follow the rows of `neighbours`."""
        groups = of_other_slots.view(len(self.indices), self.width - 1)
        if groups.shape[1] * groups.element_size() == 8:
            # Moving a group as one word is twice as fast as moving it as a row.
            return of_other_slots.view(-1).view(torch.int64).index_select(0, self.order).view(groups.dtype)
        return groups.squeeze(1).index_select(0, self.order).view(-1)

    @structural
    def neighbours(self) -> Pattern:
        """The pattern of B B^T off its diagonal."""
        columns = self._by_face(self.table.gather(1, self._other_slots.expand(self.size, -1)))
        return Pattern(offsets(self.counts) * (self.width - 1), columns, (self.faces.total, self.faces.total))

    def neighbour_values(self) -> Tensor:
        """The entries of B W B^T on `neighbours`."""
        signs = (self.signs.repeat_interleave(self.width - 1) * self.signs[self._other_slots]).to(self.weights.dtype)
        if tracked(self.weights):
            simplices = (self.order // self.width).repeat_interleave(self.width - 1)
            return self._by_face(signs.repeat(self.size)) * self.weights.index_select(0, simplices)
        return self._by_face(self.weights[:, None] * signs)

    def between_faces(self, entries: Tensor) -> SparseMatrix:
        """The matrix on `neighbours` that has `entries[i, a, k]` from face a of simplex i to its k-th other face."""
        by_face = entries.flatten(0, 1).index_select(0, self.order)
        return SparseMatrix(self.neighbours, by_face.flatten())

    @structural
    def upper_pairs(self) -> tuple[Pattern, Tensor]:
        """The pairs of faces that share a simplex, and that simplex. See `_pairs`."""
        return _pairs(self.indices, self.owners, self.indptr, self.faces.total)

    @structural
    def lower_pairs(self) -> tuple[Pattern, Tensor]:
        """The pairs of simplices that share a face, and that face. See `_pairs`."""
        return _pairs(self.order // max(self.width, 1), self.indices[self.order], offsets(self.counts), self.size)

    def ends_of_directions(self, is_origin: bool) -> Pattern:
        """Return the pattern [2 * edges, nodes] that joins each direction to its origin or its destination.

        The directions of side 0 come first.
        """

        def build() -> Pattern:
            second, first = self.table.unbind(1)
            nodes = torch.cat([first, second] if is_origin else [second, first])
            return Pattern(torch.arange(len(nodes) + 1, device=self.device), nodes, (len(nodes), self.faces.total))

        return self.shared(("ends", is_origin), build)

    def _with_signs(self, by_slot: Tensor) -> Tensor:
        """Multiply a tensor [simplices, width, ...] by the sign of each slot."""
        if self.sign == 1:  # On a GPU, the compiler stores a result that takes more than 8 reads. Signs would add 3.
            return by_slot
        return by_slot * self.signs.view(-1, *[1] * (by_slot.ndim - 2))

    def sum_faces(self, block: Tensor) -> Tensor:
        """`to_cofaces` by indexing, which suits a chunk: nothing is assembled."""
        by_slot = block.index_select(0, self.indices).unflatten(0, self.table.shape)
        if is_exporting():  # The compiler repeats such a sum in the backward pass. It would store one that is unbound.
            return self._with_signs(by_slot).sum(1)
        total, *later = by_slot.unbind(1)
        for slot, faces in enumerate(later, 1):
            total = total.add(faces, alpha=self.sign**slot)
        return total

    def add_to_faces(self, total: Tensor, values: Tensor) -> Tensor:
        """Return `total + to_faces(values)` for a block of values, by indexing. May overwrite `total`."""
        if is_exporting():  # The compiler fuses a single sum with the work that makes its values, and stores none.
            # It would store values that are broadcast to the slots, so each entry looks up its own.
            simplex_of_entry = torch.arange(self.table.numel(), device=self.device) // self.width
            by_slot = values.index_select(0, simplex_of_entry).unflatten(0, self.table.shape)
            return add_rows(total, self.indices, self._with_signs(by_slot).flatten(0, 1))
        for slot, faces in enumerate(self.table.T.long()):
            total = add_rows(total, faces, values, self.sign**slot)
        return total

    def scatter_sum(self, values: Tensor, *, signed: bool = False) -> Tensor:
        boundary = self if signed else self.replace(sign=1)
        # The form is chosen out of autograd's sight, so that a checkpoint may recompute with the other.
        return contract((boundary.sum_faces, boundary._scatter_sum), values) if self.width else values.new_zeros(0)

    def _scatter_sum(self, values: Tensor) -> Tensor:
        if self.compiled_table() is not None:
            return kernels.tables.scatter_sum(self.table, values, self.sign, self.faces.total)
        total = values.new_zeros(self.faces.total)
        for chunk in self.replace(weights=values).chunks(chunk_size(self.device, self.width)):
            add_at(total, chunk.indices, (chunk.weights[:, None] * chunk.signs.to(values.dtype)).view(-1))
        return total

    def degrees(self) -> Tensor:
        return self.scatter_sum(self.weights)

    def select(self, rows: Tensor) -> Self:
        kept = type(self)(self.table[rows], self.faces, self.weights.index_select(0, rows))
        return kept.replace(sign=self.sign)

    def on_faces(self, faces: Segments, new_row: Tensor) -> Self:
        return type(self)(new_row.int().index_select(0, self.indices).view_as(self.table), faces, self.weights)

    def chunks(self, size: int) -> Sequence[Self]:
        if self.size <= size:
            return [self]
        parts = list(zip(self.table.split(size), self.weights.split(size), strict=True))
        return OnDemand(lambda part: type(self)(part[0], self.faces, part[1]).replace(sign=self.sign), parts)

    def holds(self, table: Tensor) -> bool:
        return bool((self.find(table[:, 0], table[:, -1]) >= 0).all())

    def _check(self) -> None:
        check_indices(f"The complex's table of dimension {self.width - 1}", self.table, self.faces.total)

    @lazy
    def _assembled(self) -> tuple[PreparedMatrix, Tensor]:
        return PreparedMatrix(self.neighbours, self.neighbour_values()), self.degrees()[:, None]

    def form_for(self, block: Tensor) -> Form | None:
        """Return the form of a product with the block, or `None` for an assembled matrix."""
        return forms.of_table(self.usage, self.size, self.width, block.shape[1])

    def constant_gram(self, block: Tensor) -> Tensor:
        form = self.form_for(block)
        if form is Form.TABLE_KERNEL:
            return kernels.tables.gram(self.table, self.weights, float(self.sign), block)
        if form is Form.TABLE_INDEXING:
            return self.add_to_faces(torch.zeros_like(block), self.sum_faces(block) * self.weights[:, None])
        off_diagonal, diagonal = self._assembled
        return off_diagonal(block).addcmul_(block, diagonal)

    def precise_gram(self, block: Tensor) -> Tensor:
        """Return `gram` from each simplex's own sum. Assembling would lose a light simplex among heavy ones."""
        if self.form_for(block) is Form.TABLE_KERNEL:
            return self.constant_gram(block)
        total = torch.zeros_like(block, memory_format=torch.contiguous_format)
        for chunk in self.chunks(chunk_size(self.device, self.width * block.shape[1])):
            total = chunk.add_to_faces(total, chunk.sum_faces(block) * chunk.weights[:, None])
        return total

    def _dots(self, x: Tensor, y: Tensor) -> Tensor:
        if self.compiled_table(x.shape[1]) is not None:
            return kernels.tables.dots(self.table, float(self.sign), x, y)
        return super()._dots(x, y)

    def _moved(self, convert: Apply) -> Self:
        table = convert(self.table)
        if table is self.table:
            return self
        return type(self)(table, self.faces.map(convert), self.weights, self.simplices.map(convert))
