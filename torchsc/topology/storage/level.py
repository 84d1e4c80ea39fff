"""One dimension of a complex: its structure, which copies share."""

import torch
from torch import Tensor

from torchsc.linalg.alternating import AlternatingIncidence
from torchsc.linalg.caching import Memo, lazy
from torchsc.linalg.segments import Segments
from torchsc.linalg.tensors import check_indices, offsets


class Level:
    """The simplices of one dimension, each as the rows of its faces. Column j is the face without node j.

    Everything else is derived on first use. Reweighted copies and samples share their unchanged levels,
    and with them the sorted patterns and operators.
    """

    def __init__(self, faces: Tensor, segments: Segments, below: "Level | None") -> None:
        self.faces, self.segments, self.below = faces, segments, below
        self.size = len(faces)
        self.dim: int = 0 if below is None else below.dim + 1
        self.memo = Memo()

    @lazy
    def above(self) -> tuple[Tensor, Segments]:
        """The faces and segments of an empty next level."""
        return self.faces.new_empty(0, self.dim + 2), Segments(torch.zeros_like(self.segments.ptr), 0)

    @lazy
    def incidence(self) -> AlternatingIncidence:
        assert self.below is not None
        check_indices(f"The complex's table of dimension {self.dim}", self.faces, self.below.size)
        return AlternatingIncidence(self.faces.contiguous(), self.below.size)

    @lazy
    def unsigned(self) -> AlternatingIncidence:
        return AlternatingIncidence(self.incidence.table, self.incidence.num_rows, 1)

    @lazy
    def starts(self) -> Tensor:
        """For each row below, the first simplex that has it as its last face; and the total."""
        return offsets(torch.bincount(self.incidence.table[:, -1], minlength=self.incidence.num_rows))

    @lazy
    def simplices(self) -> Tensor:
        if self.below is None:
            return torch.arange(self.size, device=self.faces.device)[:, None]
        out = self.below.simplices.new_empty(self.size, self.dim + 1)
        out[:, :-1] = self.below.simplices.index_select(0, self.faces[:, -1])
        out[:, -1] = self.below.simplices[:, -1].index_select(0, self.faces[:, 0])
        return out

    @lazy
    def _keys(self) -> Tensor:
        assert self.below is not None
        return self.faces[:, -1].long() * 2**31 + self.below.simplices[:, -1].index_select(0, self.faces[:, 0])

    def find(self, nodes: Tensor) -> Tensor:
        """The rows of simplices given as ascending node indices, or -1."""
        if self.below is None:
            return torch.where((nodes[:, 0] >= 0) & (nodes[:, 0] < self.size), nodes[:, 0], -1)
        if not self.size:
            return torch.full_like(nodes[:, 0], -1)
        wanted = self.below.find(nodes[:, :-1]) * 2**31 + nodes[:, -1].clamp(0, 2**31 - 1)
        rows = torch.searchsorted(self._keys, wanted).clamp_max(self.size - 1)
        return torch.where(self._keys[rows] == wanted, rows, -1)
