"""What some probes at one degree have told of a group's remainders, and how far that can be trusted."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from torchsc.boundary import ListedBoundary
from torchsc.linalg.host import to_host, upload
from torchsc.linalg.tensors import reciprocal
from torchsc.resistance.accuracy import is_noisy
from torchsc.resistance.groups import Group
from torchsc.resistance.laplacian import Probes


@dataclasses.dataclass(frozen=True, eq=False)
class Stage:
    """One run of some probes on a group. It holds all that the backward pass needs to repeat the run."""

    boundary: ListedBoundary
    members: Tensor
    rows: Tensor | slice
    degree: int
    probes: Probes

    @classmethod
    def of(cls, group: Group, degree: int, probes: Probes) -> "Stage":
        return cls(group.boundary, group.members, group.rows, degree, probes)


class Measures(NamedTuple):
    """For each complex of a group. They are on the CPU, where all is decided."""

    num_unresolved: Tensor
    num_noisy: Tensor
    noise: Tensor
    """The error that the noise of a single probe would cause."""
    bias: Tensor
    """The error that the degree causes."""


@dataclasses.dataclass(frozen=True, eq=False)
class Estimate:
    """The remainders of a group, as the mean over the probes of some stages, all of one degree."""

    group: Group
    stages: tuple[Stage, ...]
    total: Tensor
    """Each simplex's remainder, summed over the probes."""
    is_unresolved: Tensor
    """A mask of the scores that the degree may have left under half the truth."""
    is_noisy: Tensor
    """A mask of the scores that chance may have left under half the truth."""
    measures: Measures

    @property
    def degree(self) -> int:
        return self.stages[0].degree

    @property
    def has_noise(self) -> bool:
        """Whether the probes were random. Unit vectors leave no noise, and their sum is the remainder itself."""
        return self.stages[0].probes.seed is not None

    @property
    def num_probes(self) -> int:
        if not self.has_noise:
            return int(self.group.sizes.active_faces.max())
        return sum(stage.probes.count for stage in self.stages)

    @property
    def divisor(self) -> int:
        """The number by which `total` is divided."""
        return self.num_probes if self.has_noise else 1

    @property
    def errors(self) -> Tensor:
        """The estimated error of each complex."""
        if not self.has_noise:
            return self.measures.bias
        power = self.group.goal.power
        noise = self.measures.noise / torch.tensor(float(self.num_probes), dtype=torch.float32, device="cpu").sqrt()
        return (self.measures.bias**power + noise**power) ** (1 / power)

    def select(self, mask: Tensor) -> "Estimate":
        """Return the estimate of the members that a mask on the CPU marks."""
        group, rows = self.group.select(mask)
        measures = Measures(*(each[mask] for each in self.measures))
        return Estimate(group, self.stages, self.total[rows], self.is_unresolved[rows], self.is_noisy[rows], measures)


def measured(group: Group, stages: tuple[Stage, ...], total: Tensor, is_unresolved: Tensor, bias: Tensor) -> Estimate:
    """Return the estimate from some stages of random probes. This is the one wait for the device in a round."""
    errors = group.errors
    probes = torch.tensor(sum(stage.probes.count for stage in stages), dtype=total.dtype, device="cpu")
    noise = errors.noise(errors.pick(total).to(errors.lower.dtype) / probes)
    if group.goal.is_adaptive:
        noisy = is_noisy(group.laplacian.lower.to(total.dtype), total, probes)
    else:
        noisy = torch.zeros_like(is_unresolved)
    on_device = [group.count(is_unresolved), group.count(noisy), noise]
    if bias.device == total.device:
        *found, bias = to_host(*on_device, bias)
    else:  # An earlier round has read it.
        found = to_host(*on_device)
    measures = Measures(found[0], found[1], found[2].double(), bias.double())
    return Estimate(group, stages, total, is_unresolved, noisy, measures)


class Merged(NamedTuple):
    """The estimates of all groups, for the whole batch."""

    scores: Tensor
    suspects: Tensor | None
    """A mask of the scores that may be under half the truth, or `None` if there are none."""
    errors: Tensor
    degree: int
    """The highest degree of any complex."""
    probes: int
    """The most probes of any complex."""


def _joined_totals(whole: Group, parts: Sequence[Estimate]) -> Tensor:
    if len(parts) == 1:  # A copy would take fresh memory, whose page faults are a few percent of a large call.
        return parts[0].total.to(whole.boundary.weights.dtype)
    total = torch.zeros_like(whole.boundary.weights)
    for part in parts:
        total[part.group.rows] = part.total
    return total


def merge(whole: Group, parts: Sequence[Estimate]) -> Merged:
    """Join the final estimates of some groups that together make up the whole."""
    total = _joined_totals(whole, parts)
    suspects = None
    divisors = torch.zeros_like(whole.members)
    errors = torch.zeros_like(whole.members, dtype=torch.float64)
    for part in parts:
        divisors[part.group.members] = part.divisor
        errors[part.group.members] = part.errors
        if (part.measures.num_unresolved + part.measures.num_noisy).any():
            if suspects is None:
                suspects = torch.zeros_like(total, dtype=torch.bool)
            suspects[part.group.rows] = part.is_unresolved | part.is_noisy
    shares = whole.boundary.simplices.expand(upload(reciprocal(divisors.to(total.dtype)), total.device))
    scores = torch.addcmul(whole.laplacian.lower, total, shares)
    degree = max(part.degree for part in parts)
    probes = max(part.num_probes for part in parts)
    return Merged(scores, suspects, errors, degree, probes)
