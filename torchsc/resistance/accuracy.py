"""Estimates of the fast method's two errors: the bias of a finite degree, and the noise of finitely many probes."""

import dataclasses
from typing import NamedTuple

import torch
from torch import Tensor

from torchsc.linalg.host import to_host
from torchsc.linalg.segments import Segments
from torchsc.linalg.tensors import marked_rows, reciprocal, widest
from torchsc.resistance.laplacian import ScaledLaplacian

LOWEST_DEGREE, FEWEST_PROBES = 4, 16
"""The degree and the probes to start with. They are enough for a dense complex, whose scores are nearly all in the
local term. Probes come in blocks of 16, since that many floats fill a cache line."""
MAX_DEGREE, MAX_PROBES = 2**14, 2**20
"""The search ends here, even if the work limit would let a tiny complex go on."""
BIAS_SHARE = {"rtol": 0.7, "delta": 0.4}
"""The share of the tolerance that the bias may take. Under `rtol` it adds to the noise in squares, and 0.7 is an even
split. Under `delta` the two add up, and the noise gets more because it is the dearer to lower."""
SMALL = 16_384
"""The most simplices of a complex that starts at a higher degree and with more probes. On so few that costs little, and
it steadies the worst scores."""
SAMPLE = 16_384
"""The number of a complex's simplices on which a root-mean-square error is measured. It is then known to about 1%."""
SAMPLE_KEYS = 2**19
"""The range of a fingerprint's low bits, which pick that sample. The high bits pick the detectors' noise."""

# The next three were fitted by experiment, so that no complex of the benchmark `accuracy` or of the tests misses.
BIAS_MARGIN = 1.25
"""A degree's bias over the change in the scores from half that degree. If the bias fell as 1 / degree, 1 would do."""
NOISE_MARGIN = 1.1
"""A safety factor on the measured noise, which is itself an estimate."""
NOISE_SIGMAS = 2.5
"""How far the noise of one run may lie above its mean, in units of 1 / sqrt(degrees of freedom)."""

RIVAL_POWER = 8
"""Sets how many simplices could have the largest error: each counts by this power of its remainder over the largest.
One of half the largest counts 1 / 256."""
RARE_MISS = 50
"""The largest error is allowed to pass its estimate about once in this many runs."""
LOW_SIGMAS = 2.9
"""The standard deviations that decide whether a score is noisy: it is, if so many could halve it. A mean of squares
falls that low once in 500 runs."""


class NeedsFloat64(Exception):
    """The search must start again in float64: for tiny weights, or for a high degree on a device without that type."""


@dataclasses.dataclass(frozen=True)
class Goal:
    """An error to reach, and the limits on reaching it. A given degree or number of probes is not adapted."""

    measure: str
    tolerance: float
    degree: int | None
    probes: int | None
    max_work: float

    @property
    def is_adaptive(self) -> bool:
        return self.degree is None and self.probes is None

    @property
    def power(self) -> int:
        """The power in which bias and noise add up to the error."""
        return 2 if self.measure == "rtol" else 1

    @property
    def allowed_bias(self) -> float:
        return self.tolerance * BIAS_SHARE[self.measure]


class Sizes(NamedTuple):
    """What the search knows of each complex from the start. It is on the CPU, so that no decision waits for it."""

    faces: Tensor
    active_faces: Tensor
    """The faces that lie in a simplex."""
    simplices: Tensor
    local_simplices: Tensor
    """The simplices that this process holds."""
    local_sampled: Tensor
    """The simplices of this process on which the error is measured."""
    total_degree: Tensor
    spread: Tensor
    """The largest weight over the least, among the simplices that are not set aside."""
    has_tiny_weight: Tensor

    @classmethod
    def read(cls, laplacian: ScaledLaplacian, sampled: Tensor, tiny: Tensor) -> "Sizes":
        """Bring the sizes to the host, in one wait. `sampled` and `tiny` are masks of the simplices."""
        faces = laplacian.boundary.faces
        simplices = laplacian.boundary.simplices
        peers = laplacian.peers
        spread = peers.max(simplices.max(laplacian.boundary.weights.reciprocal().nan_to_num_(posinf=0))).clamp_min(1)
        counts = (
            faces.sizes,
            laplacian.active_faces,
            peers.sum(simplices.sizes),
            simplices.sizes,
            simplices.sum(sampled),
        )
        return cls(*to_host(*counts, faces.sum(laplacian.degrees), spread, peers.sum(simplices.sum(tiny)) > 0))


def error_sample(laplacian: ScaledLaplacian, fingerprints: Tensor) -> Tensor:
    """Return a mask of about `SAMPLE` simplices of each complex. It is the same however they are shared out."""
    simplices = laplacian.boundary.simplices
    share = SAMPLE * SAMPLE_KEYS // laplacian.peers.sum(simplices.sizes).clamp_min(SAMPLE)
    return (fingerprints & (SAMPLE_KEYS - 1)) <= simplices.expand(share.int())


def is_noisy(lower: Tensor, total: Tensor, probes: Tensor) -> Tensor:
    """Return a mask of the scores that chance may have halved. `total` is each remainder, summed over some probes."""
    variance = 2 / (9 * probes)  # Wilson and Hilferty's approximation, for a mean of squared normal numbers.
    low_quantile = (1 - variance - LOW_SIGMAS * variance**0.5) ** 3
    return total * ((1 / low_quantile - 2) / probes) > lower


class ErrorModel:
    """Measures the errors of the estimates on one Laplacian, for each complex, in the goal's measure."""

    def __init__(self, laplacian: ScaledLaplacian, goal: Goal, sizes: Sizes, sampled: Tensor) -> None:
        self.laplacian = laplacian
        self.goal = goal
        self.peers = laplacian.peers
        boundary = laplacian.boundary
        self.sizes = self.peers.sum(boundary.simplices.sizes)
        self.rows: Tensor | None = None
        self.segments: Segments = boundary.simplices
        if goal.measure == "rtol" and sizes.simplices.max() > 2 * SAMPLE:
            self.rows = marked_rows(sampled, int(sizes.local_sampled.sum()))
            self.segments = boundary.simplices.subset(self.rows)
        self.counts = self.peers.sum(self.segments.sizes).clamp_min(1)
        self.lower = self.pick(laplacian.lower)
        self._peeled = self.pick(boundary.weights) == 0

    def pick(self, values: Tensor) -> Tensor:
        """Return the values of the simplices on which the error is measured."""
        return values if self.rows is None else values[self.rows]

    def _sum(self, values: Tensor) -> Tensor:
        return self.peers.sum(self.segments.sum(values, widest(values.device)))

    def _max(self, values: Tensor) -> Tensor:
        return self.peers.max(self.segments.max(values))

    def _scores(self, remainder: Tensor) -> Tensor:
        return (self.lower + remainder).clamp(torch.finfo(remainder.dtype).tiny, 1).masked_fill_(self._peeled, 1)

    def bias(self, remainder: Tensor, missing: Tensor) -> Tensor:
        """The error if each sampled score is off by `missing`."""
        scores = self._scores(remainder)
        if self.goal.measure == "rtol":
            return (self._sum((missing / (scores + missing)).square()) / self.counts).sqrt()
        total = self._sum(scores)
        shift = self._sum(missing) * reciprocal(total)
        return (self._max(missing) + shift * self._max(scores)) * self.sizes * reciprocal(total)

    def noise(self, remainder: Tensor) -> Tensor:
        """Return a high quantile of the error with one probe. A squared probe has variance 2 remainder^2 at most."""
        scores = self._scores(remainder)
        remainder = torch.minimum(remainder, scores)
        if self.goal.measure == "rtol":
            variance = 2 * (remainder / scores).square()
            total = self._sum(variance)
            # The error varies from run to run where few simplices, or few eigenvectors, make up most of it.
            simplices = total.square() * reciprocal(self._sum(variance.square()))
            freedom = torch.minimum(simplices, self._freedom(variance, remainder))
            return (total / self.counts).sqrt() * (NOISE_MARGIN + NOISE_SIGMAS / freedom.clamp_min(1).sqrt())
        largest = self._max(remainder)
        rivals = self._sum((remainder * self.segments.expand(reciprocal(largest))) ** RIVAL_POWER).clamp_min(1)
        return (4 * torch.log(RARE_MISS * rivals)).sqrt() * largest * self.sizes * reciprocal(self._sum(scores))

    def _freedom(self, variance: Tensor, remainder: Tensor) -> Tensor:
        """Return about how many eigenvectors carry the variance. Each adds at most 1 to the remainders' sum."""
        typical = self._sum(variance * remainder) * reciprocal(self._sum(variance))
        return typical * self._sum(variance) * reciprocal(self._max(variance)) * self.sizes / self.counts
