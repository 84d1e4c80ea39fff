"""The complexes of a batch that take a step of the search together."""

import dataclasses
import functools

import torch
from torch import Tensor

from torchsc.boundary import ListedBoundary
from torchsc.linalg.tensors import has_float64
from torchsc.resistance.accuracy import ErrorModel, Goal, NeedsFloat64, Sizes
from torchsc.resistance.laplacian import ScaledLaplacian

FLOAT32_DEGREE = 512
"""Beyond this degree, the polynomial would resolve eigenvalues that float32 cannot tell from the kernel."""


@dataclasses.dataclass(eq=False)
class Group:
    """Some complexes as one boundary. `members` are their numbers in the whole, on the CPU, and `rows` their rows."""

    laplacian: ScaledLaplacian
    members: Tensor
    rows: Tensor | slice
    sizes: Sizes
    goal: Goal
    sampled: Tensor
    """Marks the simplices on which an error is measured."""
    witnesses: Tensor | None = None
    """`None` if the degree is fixed, or if there is no eigenvalue that it could miss."""

    @property
    def boundary(self) -> ListedBoundary:
        return self.laplacian.boundary

    @functools.cached_property
    def errors(self) -> ErrorModel:
        return ErrorModel(self.laplacian, self.goal, self.sizes, self.sampled)

    def select(self, mask: Tensor) -> "Group":
        """Some of the members, by a mask on the CPU."""
        if mask.all():
            return self
        sizes = Sizes(*(each[mask] for each in self.sizes))
        runs = mask.nonzero()[:, 0].to(self.boundary.device)
        faces, face_rows = self.boundary.faces.select(runs, int(sizes.faces.sum()))
        _, rows = self.boundary.simplices.select(runs, int(sizes.own_simplices.sum()))
        position = face_rows.new_zeros(self.boundary.faces.total)
        position[face_rows] = torch.arange(faces.total, device=runs.device)
        laplacian = ScaledLaplacian(self.boundary.select(rows).on_faces(faces, position), self.laplacian.peers)
        in_whole = rows if isinstance(self.rows, slice) else self.rows[rows]
        witnesses = None if self.witnesses is None else self.witnesses[face_rows]
        return Group(laplacian, self.members[mask], in_whole, sizes, self.goal, self.sampled[rows], witnesses)

    def count(self, marked: Tensor) -> Tensor:
        """The marked simplices of each complex."""
        return self.laplacian.peers.sum(self.boundary.simplices.sum(marked))

    def precise(self, degree: int) -> "Group":
        if degree <= FLOAT32_DEGREE or self.boundary.weights.dtype == torch.float64:
            return self
        if not has_float64(self.boundary.device):
            raise NeedsFloat64
        return dataclasses.replace(self, laplacian=ScaledLaplacian(self.boundary.in_float64(), self.laplacian.peers))
