"""One dimension of a complex: its structure, which copies share, and the values that lie on it."""

import dataclasses
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from torchsc.linalg.alternating import AlternatingIncidence
from torchsc.linalg.caching import Memo, Stamp, lazy
from torchsc.linalg.segments import Segments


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
        return AlternatingIncidence(self.faces, self.below.size)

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


@dataclasses.dataclass(frozen=True, eq=False)
class Origin:
    """How the simplices of a sample relate to the complex that they were drawn from."""

    index: Tensor
    """Their rows in the parent."""
    scale: Tensor
    """The factor by which sampling raised each weight. Its mean over draws, counting 0 where dropped, is 1."""
    degrees: Tensor
    """The weighted degrees of the faces that normalise the Laplacian: those of the parent."""
    parent_sizes: Tensor
    """The parent's number of simplices, for each complex of a batch; -1 for one that is not a sample."""


@dataclasses.dataclass(frozen=True, eq=False)
class Values:
    """What a complex stores on one level."""

    weights: Tensor
    origin: Origin | None = None
    stored_scores: Tensor | None = None
    scored_weights: Stamp | None = None

    @property
    def scores(self) -> Tensor | None:
        """The stored scores, unless the weights have changed since."""
        valid = self.scored_weights is not None and self.scored_weights.matches(self.weights)
        return self.stored_scores if valid else None

    def with_scores(self, scores: Tensor | None) -> "Values":
        stamp = None if scores is None else Stamp(self.weights, by_value=True)
        return dataclasses.replace(self, stored_scores=scores, scored_weights=stamp)

    def as_dict(self) -> dict[str, Tensor]:
        tensors: dict[str, Any] = {"weights": self.weights, "scores": self.scores}
        tensors |= {f"origin_{name}": value for name, value in vars(self.origin).items()} if self.origin else {}
        return {name: value for name, value in tensors.items() if value is not None}

    @classmethod
    def from_dict(cls, tensors: dict[str, Tensor]) -> "Values":
        origin = None
        if "origin_index" in tensors:
            origin = Origin(*(tensors[f"origin_{field.name}"] for field in dataclasses.fields(Origin)))
        return cls(tensors["weights"], origin).with_scores(tensors.get("scores"))

    def map(self, convert: Callable[[Tensor], Tensor]) -> "Values":
        return Values.from_dict({name: convert(tensor) for name, tensor in self.as_dict().items()})
