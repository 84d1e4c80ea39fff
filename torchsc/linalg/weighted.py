"""The matrix that scoring and sampling work on."""

from typing import NamedTuple

import torch
from torch import Tensor

from torchsc.linalg.incidence import Incidence
from torchsc.linalg.segments import Segments
from torchsc.linalg.tensors import precise_device


class WeightedIncidence(NamedTuple):
    """An incidence matrix with a weight on each column, and the blocks of its rows (faces) and columns (cells)."""

    incidence: Incidence
    weights: Tensor
    faces: Segments
    cells: Segments

    def with_weights(self, weights: Tensor) -> "WeightedIncidence":
        return WeightedIncidence(self.incidence, weights, self.faces, self.cells)

    def to(self, device: torch.device) -> "WeightedIncidence":
        if device == self.weights.device:
            return self
        moved = (part.to(device) for part in (self.incidence, self.weights, self.faces, self.cells))
        return WeightedIncidence(*moved)  # type: ignore[arg-type]

    def in_float64(self) -> "WeightedIncidence":
        """The matrix in float64, on the CPU if its own device has no such type."""
        moved = self.to(precise_device(self.weights.device))
        return moved.with_weights(moved.weights.double())
