"""The complexes of a batch that take a step of the estimator together."""

import dataclasses
import functools

import torch
from torch import Tensor

from torchsc.boundary import ListedBoundary
from torchsc.linalg.host import upload
from torchsc.linalg.tensors import has_float64
from torchsc.resistance.accuracy import FEWEST_PROBES, MAX_PROBES, ErrorModel, Goal, NeedsFloat64, Sizes
from torchsc.resistance.laplacian import ScaledLaplacian

FLOAT32_DEGREE = 512
"""A higher degree is computed in float64. It resolves eigenvalues that float32 cannot tell from the kernel."""


@dataclasses.dataclass(eq=False)
class Group:
    """Some complexes, joined in one boundary. A single complex is a group of one."""

    laplacian: ScaledLaplacian
    goal: Goal
    dtype: torch.dtype
    """The dtype of the scores. The Laplacian's may be wider."""
    members: Tensor
    """The number of each complex in the whole batch, on the CPU."""
    rows: Tensor | slice
    """The row of each simplex in the whole batch."""
    sizes: Sizes
    sampled: Tensor
    """A mask of the simplices on which an error is measured."""
    detectors: Tensor | None = None
    """The block of `bottlenecks.Survey`, on these faces. It is `None` if the degree can miss nothing, or is fixed."""

    @property
    def boundary(self) -> ListedBoundary:
        return self.laplacian.boundary

    @functools.cached_property
    def errors(self) -> ErrorModel:
        return ErrorModel(self.laplacian, self.goal, self.sizes, self.sampled)

    def select(self, mask: Tensor) -> tuple["Group", Tensor | slice]:
        """Return the group of the members that a mask on the CPU marks, and the rows of this group that it keeps."""
        if mask.all():
            return self, slice(None)
        sizes = Sizes(*(each[mask] for each in self.sizes))
        runs = upload(mask.nonzero()[:, 0], self.boundary.device)
        faces, face_rows = self.boundary.faces.select(runs, int(sizes.faces.sum()))
        _, rows = self.boundary.simplices.select(runs, int(sizes.local_simplices.sum()))
        position = face_rows.new_zeros(self.boundary.faces.total)
        position[face_rows] = torch.arange(faces.total, device=runs.device)
        laplacian = ScaledLaplacian(self.boundary.select(rows).on_faces(faces, position), self.laplacian.peers)
        in_whole = rows if isinstance(self.rows, slice) else self.rows[rows]
        detectors = None if self.detectors is None else self.detectors[face_rows]
        part = Group(
            laplacian, self.goal, self.dtype, self.members[mask], in_whole, sizes, self.sampled[rows], detectors
        )
        return part, rows

    def count(self, marked: Tensor) -> Tensor:
        """Return the number of marked simplices of each complex, in all processes."""
        return self.laplacian.peers.sum(self.boundary.simplices.sum(marked))

    def affordable_probes(self, degree: int) -> Tensor:
        """Return for each complex how many probes the work limit allows at a degree."""
        work = (degree + 2) * self.sizes.simplices.clamp_min(1) * self.laplacian.width**2
        return (self.goal.max_work / work.float()).clamp(FEWEST_PROBES, MAX_PROBES).long()

    def precise_enough_for(self, degree: int) -> "Group":
        """Return the group itself, or for a high degree a copy in float64."""
        if degree <= FLOAT32_DEGREE or self.boundary.weights.dtype == torch.float64:
            return self
        if not has_float64(self.boundary.device):
            raise NeedsFloat64
        return dataclasses.replace(self, laplacian=ScaledLaplacian(self.boundary.in_float64(), self.laplacian.peers))
