"""One dimension of a complex: its boundary, weights, stored scores and operators, and the checks on its values."""

import dataclasses
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchsc.boundary import Boundary, Sample
from torchsc.linalg.caching import Memo, Stamp, cacheable
from torchsc.linalg.tensors import Apply, has_float64
from torchsc.tracing import check_constant, is_fake, untraced, values_of

OF_EVERY_SAMPLE = {
    "index": "origin_index",
    "sampling_factor": "origin_scale",
    "degrees": "origin_degrees",
    "parent_sizes": "origin_parent_sizes",
}
OF_NODE_BATCHES = {
    "mean_totals": "origin_totals",
    "mean_degrees": "origin_mean_degrees",
    "largest_degree": "origin_largest_degree",
}
STORED_AS = OF_EVERY_SAMPLE | {"counts": "origin_counts"} | OF_NODE_BATCHES
"""The names under which the fields of `Sample` and `NodeBatch` are stored."""


def _trainable(tensor: Tensor) -> Tensor:
    """The tensor, or a copy if it was made under `inference_mode`. Autograd cannot save such a tensor."""
    if not tensor.is_inference():
        return tensor
    with cacheable():
        return tensor.clone()


@dataclasses.dataclass(frozen=True, eq=False)
class Level:
    """One dimension of a complex. Samples and reweighted copies share the levels that they leave unchanged."""

    boundary: Boundary
    learned: Tensor | None = None
    """A user's weights, if they must be converted on each use. So it is if they are learned on another device or in
    another dtype, or were made under `inference_mode`."""
    stored_scores: Tensor | None = None
    scored_weights: Stamp | None = None
    memo: Memo = dataclasses.field(default_factory=Memo)
    """The cached operators. They refer to the boundary, so keeping them there would make a cycle, and hold memory."""

    def __post_init__(self) -> None:
        if torch.is_inference_mode_enabled():  # The complex may be trained on later.
            object.__setattr__(self, "boundary", self.boundary.map(_trainable))
            if self.stored_scores is not None:
                object.__setattr__(self, "stored_scores", _trainable(self.stored_scores))

    @property
    def source(self) -> Tensor:
        """The weights, as they were given."""
        return self.boundary.weights if self.learned is None else self.learned

    @property
    def weights(self) -> Tensor:
        """The weights as they are now. Their length is checked again: a user can change it, and kernels trust it."""
        source = self.source
        check_constant(source)
        size = getattr(self.boundary, "size", source.numel())
        if source.shape != (size,):
            raise ValueError(f"The weights now have shape {list(source.shape)}, not [{size}]. Make a new complex.")
        return source if self.learned is None else _trainable(source.to(self.boundary.weights))

    @property
    def scores(self) -> Tensor | None:
        """The stored scores, unless the weights have changed since."""
        valid = self.scored_weights is not None and self.scored_weights.matches(self.source)
        return self.stored_scores if valid else None

    def with_weights(self, given: Any, converted: Tensor) -> "Level":
        """Return a level with the weights `converted`, which go on following `given` if that is being learned."""
        is_learned = converted is not given and isinstance(given, Tensor) and given.requires_grad
        if is_learned or (converted is given and given.is_inference()):
            return Level(self.boundary.replace(weights=_trainable(converted.detach())), given, memo=self.memo)
        return Level(self.boundary.replace(weights=converted), memo=self.memo)

    def with_scores(self, scores: Tensor | None) -> "Level":
        if scores is None and self.stored_scores is None:
            return self
        stamp = None if scores is None else Stamp(self.source, by_value=True)
        return dataclasses.replace(self, stored_scores=scores, scored_weights=stamp)

    def map(self, convert: Apply, *, follow: bool) -> "Level":
        moved = self.boundary.replace(weights=self.weights).map(convert)
        level = Level(moved, memo=self.memo if moved.faces is self.boundary.faces else Memo())
        level = level.with_weights(self.source, moved.weights) if follow else level
        scores = self.scores
        return level.with_scores(None if scores is None else convert(scores))

    def state(self) -> dict[str, Tensor]:
        """Return the tensors to store, apart from the structure of the boundary."""
        tensors = {"weights": self.weights}
        scores = self.scores
        if scores is not None:
            tensors["scores"] = scores
        if self.boundary.origin is not None:
            tensors |= {STORED_AS[name]: tensor for name, tensor in self.boundary.origin.tensors().items()}
        # A graph cannot be copied or sent; a leaf keeps its identity, so a copied model stays tied to it.
        tensors = {name: tensor if tensor.is_leaf else tensor.detach() for name, tensor in tensors.items()}
        if self.learned is not None and self.learned.is_leaf:
            tensors["learned"] = self.learned
        return tensors

    @classmethod
    def from_state(cls, boundary: Boundary, tensors: dict[str, Tensor]) -> "Level":
        fields = {name: tensors[stored] for name, stored in STORED_AS.items() if stored in tensors}
        level = cls(boundary.replace(origin=Sample.from_tensors(fields) if fields else None))
        return level.with_weights(tensors.get("learned"), tensors["weights"]).with_scores(tensors.get("scores"))


def check_positive(name: str, values: Tensor) -> tuple[float, float]:
    """Raise unless every value is positive and finite. Returns the least and the greatest."""
    if not len(values) or values.is_meta or is_fake(values):
        return 1.0, 1.0
    with untraced():
        values = values_of(values).detach()
        low, high = torch.stack(torch.aminmax(values)).tolist()
        if low > 0 and high < torch.inf:
            return low, high
        *copy, row = (~((values > 0) & values.isfinite())).nonzero()[0].tolist()
        value = values[*copy, row].item()
    cause = "NaN" if value != value else "zero" if value == 0 else "negative" if value < 0 else "infinite"
    raise ValueError(f"{name} must be positive and finite, but row {row} is {cause} ({value}).")


def as_positive(name: str, values: Any, count: int, of: str, dtype: torch.dtype, device: torch.device) -> Tensor:
    """Check that there are `count` positive values, and return a tensor. A floating one on `device` is not copied."""
    if not isinstance(values, Tensor):
        array = np.array(values)
        if array.dtype.kind not in "iuf":
            raise TypeError(f"{name} must be real numbers, not {array.dtype}.")
        keeps_dtype = isinstance(values, np.ndarray) and array.dtype.kind == "f"
        values = torch.from_numpy(array) if keeps_dtype else torch.from_numpy(array.astype(np.float64)).to(dtype)
    if values.is_complex() or values.dtype == torch.bool:
        raise TypeError(f"{name} must be real numbers, not {values.dtype}.")
    if values.shape != (count,):
        raise ValueError(f"{name} has shape {list(values.shape)}, but there are {count:,} {of}: expected [{count}].")
    keeps_dtype = values.is_floating_point() and (values.dtype != torch.float64 or has_float64(device))
    result: Tensor = values.to(values.dtype if keeps_dtype else dtype).to(device)
    check_positive(name, result)
    return result
