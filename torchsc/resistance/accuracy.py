"""Estimates of the fast method's two errors: the bias of a finite degree, and the noise of finitely many probes."""

import dataclasses
import functools

import torch
from torch import Tensor

from torchsc.linalg.gram import Gram
from torchsc.linalg.krylov import conjugate_gradients
from torchsc.linalg.random import derive_seed
from torchsc.linalg.segments import Segments
from torchsc.linalg.tensors import reciprocal, widest
from torchsc.resistance.system import System, value_at_zero

SAMPLE = 16_384
"""Simplices of a complex on which a root-mean-square error is measured."""
WITNESSES = 8
CAUTION, REACH = 1.25, 24.0


@dataclasses.dataclass(frozen=True)
class Goal:
    """An error to reach, and the limits on reaching it. A given degree or number of probes is not adapted."""

    measure: str
    tolerance: float
    degree: int | None
    probes: int | None
    max_work: float


class Gauge:
    """Measures the errors of one system's estimates, for each complex, in the goal's measure."""

    def __init__(self, system: System, goal: Goal, seed: int) -> None:
        self.system, self.goal, self.seed, self.peers = system, goal, seed, system.peers
        K = system.K
        self.sizes = self.peers.sum(K.cells.sizes)
        self.cells: Tensor | None = None
        self.segments: Segments = K.cells
        if goal.measure == "rtol" and int(self.sizes.max()) > 2 * SAMPLE:
            # By fingerprint, so that the sample is the same however the simplices are shared out.
            share = K.cells.expand((SAMPLE * 2**20 // self.sizes.clamp_min(SAMPLE)).int())
            self.cells = (K.incidence.fingerprints(seed).bitwise_and_(2**20 - 1) <= share).nonzero()[:, 0]
            self.segments = K.cells.subset(self.cells)
        self.counts = self.peers.sum(self.segments.sizes).clamp_min(1)
        self.lower = self.pick(system.lower)
        self._peeled = self.pick(K.weights) == 0

    def pick(self, values: Tensor) -> Tensor:
        return values if self.cells is None else values[self.cells]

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
        """A high quantile of the error of one random probe. A mean of squares has variance 2 remainder^2 at most."""
        scores = self._scores(remainder)
        remainder = torch.minimum(remainder, scores)
        if self.goal.measure == "rtol":
            variance = 2 * (remainder / scores).square()
            total = self._sum(variance)
            # The error varies from run to run where few simplices, or few eigenvectors, make up most of it.
            freedom = torch.minimum(
                total.square() * reciprocal(self._sum(variance.square())), self._freedom(variance, remainder)
            )
            return (total / self.counts).sqrt() * (1.1 + 2.5 / freedom.clamp_min(1).sqrt())
        largest = self._max(remainder)
        rivals = self._sum((remainder * self.segments.expand(reciprocal(largest))) ** 8).clamp_min(1)
        return (4 * torch.log(50 * rivals)).sqrt() * largest * self.sizes * reciprocal(self._sum(scores))

    def _freedom(self, variance: Tensor, remainder: Tensor) -> Tensor:
        """About how many eigenvectors carry the variance: each adds at most 1 to the remainders' sum."""
        typical = self._sum(variance * remainder) * reciprocal(self._sum(variance))
        return typical * self._sum(variance) * reciprocal(self._max(variance)) * self.sizes / self.counts

    @functools.cached_property
    def _witnesses(self) -> tuple[Tensor, Tensor] | None:
        """Solutions of L x = A g, in which each eigenvector counts as it does in the scores, and their success.

        Comparing two degrees cannot reveal an eigenvalue that is far too small for both. With even weights
        such an eigenvalue touches too few simplices to matter to `rtol`; otherwise it can touch most of them.
        """
        K, peers, dtype = self.system.K, self.peers, widest(self.system.inverse.device)
        # The largest weight of each complex is 1.
        lightest = reciprocal(peers.max(K.cells.max(reciprocal(K.weights)))).to(dtype)
        lightest = lightest.masked_fill(lightest == 0, 1)
        strict = self.goal.measure == "delta" or self.goal.tolerance < 0.03
        if self.goal.degree is not None or not (strict or (lightest < 0.1).any()):
            return None
        weights, bits = K.weights.to(dtype), K.incidence.fingerprints(derive_seed(self.seed, "witness"))
        columns = [K.incidence.signed_spread(weights.sqrt() * ((bits >> j & 2) - 1)) for j in range(WITNESSES)]
        gram = self.system.gram if dtype == K.weights.dtype else Gram(K.incidence, weights)
        # An eigenvalue lambda leaves a residual of sqrt(lambda) until it is found, of sqrt(faces) at the start.
        share = 1 / self.sizes.clamp_min(1) if self.goal.measure == "delta" else self.goal.tolerance**2 / 4
        rtol = 0.3 * (lightest * share / self.system.active_faces.clamp_min(1)).sqrt()
        cost = 4 * WITNESSES * int(self.sizes.sum()) * K.incidence.width**2
        solution, solved = conjugate_gradients(
            lambda block: peers.sum(gram(block)),
            peers.sum(torch.stack(columns, 1)),
            K.faces,
            scale=self.system.inverse.to(dtype),
            rtol=rtol[:, None],
            max_steps=int(min(max(self.goal.max_work / max(cost, 1), 8), 50_000)),
        )
        return solution.to(K.weights.dtype), solved

    def degree_bias(self, degree: int, remainder: Tensor, coarse: Tensor) -> Tensor:
        """The bias at `degree`, from the sampled remainders at that degree and at half of it."""
        at_zero, coarse_at_zero = (value_at_zero(each, self.system.width) for each in (degree, degree // 2))
        # A remainder that lies wholly below the resolution grows as p(0)^2, and may have far to go: a bridge
        # between cliques does this. The nearer its growth comes to that rate, the further it is extrapolated.
        growth = (remainder * reciprocal(coarse) - 1) / ((at_zero / coarse_at_zero) ** 2 - 1)
        change, room = (remainder - coarse).abs(), (1 - self.lower - remainder).clamp_min(0)
        missing = CAUTION * change + torch.minimum(REACH * change * growth.clamp(0, 1) ** 4, room)
        if self._witnesses is None:
            return self.bias(remainder, missing)
        # p(lambda) / p(0) is 1 on the eigenvalues that p does not resolve, and decays on the others.
        block, solved = self._witnesses
        for _ in range(2):
            block = self.system.filter(block, degree)[0] / at_zero
        unresolved = self.system.remainders(block, self.cells) / WITNESSES
        bias = self.bias(remainder, torch.maximum(missing, unresolved))
        return torch.where(solved, bias, bias.clamp_min(1.01 * self.goal.tolerance))
