"""The values that lie on the simplices of one dimension: weights, scores, and a sample's link to its parent."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from torchsc.linalg.caching import Stamp

UNLISTED = -1
"""In place of a row of the parent, where that is implicit and has no rows."""


@dataclasses.dataclass(frozen=True, eq=False)
class Origin:
    """How the simplices of a sample relate to the complex that they were drawn from."""

    index: Tensor
    """Their rows in the parent, or `UNLISTED`."""
    scale: Tensor
    """The factor by which sampling raised each weight. Its mean over draws, counting 0 where dropped, is 1."""
    degrees: Tensor
    """The weighted degrees of the faces that normalise the Laplacian: those of the parent."""
    parent_sizes: Tensor
    """The parent's number of simplices, for each complex of a batch; -1 for one that is not a sample."""
    counts: Tensor | None = None
    """The parent's number of simplices on each face. A stored sample need not have it."""

    @functools.cached_property
    def listed(self) -> bool:
        return not bool((self.index == UNLISTED).any())

    def tensors(self) -> dict[str, Tensor]:
        found = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        return {name: tensor for name, tensor in found.items() if tensor is not None}


@dataclasses.dataclass(frozen=True, eq=False)
class Values:
    """What a complex stores on one level."""

    source: Tensor
    """The weights, as they were given."""
    origin: Origin | None = None
    placement: tuple[torch.device, torch.dtype] | None = None
    """Where learned weights are read to, each time, if the complex has moved or been cast."""
    stored_scores: Tensor | None = None
    scored_weights: Stamp | None = None

    @classmethod
    def following(cls, given: Any, converted: Tensor, origin: Origin | None = None) -> "Values":
        """Values with the weights `converted`, which go on following `given` if that is being learned."""
        if converted is not given and isinstance(given, Tensor) and given.requires_grad:
            return cls(given, origin, (converted.device, converted.dtype))
        return cls(converted, origin)

    @property
    def weights(self) -> Tensor:
        return self.source if self.placement is None else self.source.to(*self.placement)

    @property
    def dtype(self) -> torch.dtype:
        return self.source.dtype if self.placement is None else self.placement[1]

    @property
    def scores(self) -> Tensor | None:
        """The stored scores, unless the weights have changed since."""
        valid = self.scored_weights is not None and self.scored_weights.matches(self.source)
        return self.stored_scores if valid else None

    def with_scores(self, scores: Tensor | None) -> "Values":
        if scores is None and self.stored_scores is None:
            return self
        stamp = None if scores is None else Stamp(self.source, by_value=True)
        return dataclasses.replace(self, stored_scores=scores, scored_weights=stamp)

    def map(self, convert: Callable[[Tensor], Tensor], *, follow: bool) -> "Values":
        origin = self.origin and Origin(**{name: convert(tensor) for name, tensor in self.origin.tensors().items()})
        weights = convert(self.weights)
        values = Values.following(self.source, weights, origin) if follow else Values(weights, origin)
        scores = self.scores
        return values.with_scores(None if scores is None else convert(scores))

    def state(self) -> dict[str, Tensor]:
        tensors = {"weights": self.weights}
        if (scores := self.scores) is not None:
            tensors["scores"] = scores
        if self.origin is not None:
            tensors |= {f"origin_{name}": tensor for name, tensor in self.origin.tensors().items()}
        # A graph cannot be copied or sent; a leaf keeps its identity, so a copied model stays tied to it.
        tensors = {name: tensor if tensor.is_leaf else tensor.detach() for name, tensor in tensors.items()}
        if self.placement is not None and self.source.is_leaf:
            tensors["learned"] = self.source
        return tensors

    @classmethod
    def from_state(cls, tensors: dict[str, Tensor]) -> "Values":
        fields = {name.removeprefix("origin_"): t for name, t in tensors.items() if name.startswith("origin_")}
        values = cls.following(tensors.get("learned"), tensors["weights"], Origin(**fields) if fields else None)
        return values.with_scores(tensors.get("scores"))
