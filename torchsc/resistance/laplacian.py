"""The algebra of the fast estimator.

With D the faces' weighted degrees, A = D^(-1/2) B W^(1/2) has columns a_i, and L = A A^T has its spectrum in
[0, width]. For mu0 = |a_i|^2, mu1 = a_i^T L a_i and c = mu0 / mu1,

    leverage_i = c mu0 + E[(a_i^T (I - c L) L^(+1/2) g)^2]

over random signs g on the faces. The first term is the local term: exact, and a lower bound. The second is the
remainder. A polynomial p with sqrt(lambda) p(lambda) near 1 stands in for L^(+1/2). Blocks are kept multiplied by
D^(-1/2), where L acts as D^(-1) B W B^T and a_i^T as sqrt(w_i) times a signed sum over the faces.
"""

import dataclasses
import functools
import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from torchsc.boundary import Boundary, FaceTable, ListedBoundary
from torchsc.linalg.caching import OnDemand
from torchsc.linalg.products.backends import chunk_size
from torchsc.linalg.random import probe_signs
from torchsc.linalg.segments import Peers
from torchsc.linalg.solvers.chebyshev import sign_series, third_kind_sum, third_kind_sums
from torchsc.linalg.tensors import Apply, add_at, chunks, reciprocal
from torchsc.resistance.formulas import local_moments, residual_norms
from torchsc.tracing import tracked

PEELING_ROUNDS = 64
"""The most rounds of `peel`, each of which waits for the device. What a longer chain leaves is scored like the rest."""
RESOLVED_SHARE = 0.6
"""The share of an eigenvector that the polynomial must find for it to be *resolved*. No score may fall below a half,
and this leaves room for noise."""
DAMPED_TERMS, DAMPED_SHARE = 9, 0.25
"""How many of a series' last terms are damped: a fixed number, and a share of the rest. Damping all would take 1.6
times the degree."""
CACHE_LINE = 16
"""The floats in a cache line. A block of probes has a multiple of this many columns."""
NARROWEST_BLOCK, WIDEST_BLOCK = 32, 512
"""The limits on those columns. Each block costs a pass over the simplices, and a wider one would only take memory."""


def peel(boundary: ListedBoundary, peers: Peers) -> Tensor:
    """Return a mask of the simplices that go when those with a face to themselves are removed, round after round.

    They lie in no cycle, so each has leverage 1, and the others' scores do not depend on them. The mask is kept for
    later calls, except where processes must find it together.
    """
    if type(peers) is not Peers:
        return _peeled(boundary, peers)
    return boundary.shared("peeled", lambda: _peeled(boundary, peers))


def _peeled(boundary: ListedBoundary, peers: Peers) -> Tensor:
    counts = boundary.counts.clone()
    peeled = counts.new_zeros(boundary.size, dtype=torch.int32)
    holder = None
    for _ in range(PEELING_ROUNDS):
        free = (peers.sum(counts) == 1).nonzero()[:, 0]
        if not len(free):
            break
        if holder is None:  # Where one simplex is left on a face, the sum of those left names it.
            holder = boundary.scatter_sum(torch.arange(boundary.size, device=boundary.device))
        # A free face may lie in another process's simplex, and a simplex may have several.
        rows = torch.where(counts[free] == 1, holder[free], -1).sort().values
        is_new = (rows.diff(prepend=rows.new_full((1,), -1)) > 0).long()
        if boundary.size:
            gone = boundary.select(rows.clamp_min_(0))
            add_at(counts, gone.indices, -is_new[gone.owners])
            add_at(holder, gone.indices, -(is_new * rows)[gone.owners])
            peeled.index_add_(0, rows, is_new.to(peeled.dtype))
    return peeled > 0


def gram_without(cliques: Boundary, listed: ListedBoundary, peeled: Tensor) -> Apply:
    """The product with B B^T for all cliques but the peeled ones, which are few. `listed` has the same triangles."""
    gone = listed.select(peeled.nonzero()[:, 0])
    assert isinstance(gone, FaceTable)
    return lambda block: gone.add_to_faces(cliques.gram(block), -gone.sum_faces(block))


@functools.lru_cache(maxsize=64)
def inverse_root_series(degree: int, width: int) -> tuple[float, ...]:
    """The coefficients of p in V_j(2 lambda / width - 1).

    sqrt(lambda) p(lambda) is the odd Chebyshev series of the sign of the singular value, so the kernel is
    ignored as in the paper. Lanczos' factors on the last terms damp its ripples.
    """
    plain = int((1 - DAMPED_SHARE) * max(degree + 1 - DAMPED_TERMS, 0))
    damping = np.sinc((2 * np.arange(-plain, degree + 1 - plain) + 1).clip(0) / (2 * (degree - plain) + 3))
    return tuple((damping * sign_series(degree + 1) / width**0.5).tolist())


@functools.cache
def resolution(degree: int, width: int) -> float:
    """The eigenvalue from which on lambda p(lambda)^2 is above `RESOLVED_SHARE`. It is width times a squared sine."""
    orders = 2 * np.arange(degree + 1) + 1
    angles = np.linspace(0, math.pi / orders[-1], 100)
    roots = np.sin(angles[:, None] * orders) @ np.abs(inverse_root_series(degree, width)) * width**0.5
    return width * math.sin(angles[(roots**2 >= RESOLVED_SHARE).argmax()]) ** 2


@dataclasses.dataclass(frozen=True)
class Probes:
    """`count` probes: random signs from a seed or, without one, unit vectors, which leave no noise at all."""

    count: int
    seed: int | None


class ScaledLaplacian:
    """The operator L of some complexes. Peeled simplices have weight 0. Differentiable in the weights.

    Attributes:
        quick_gram: A quicker stand-in for `boundary.gram`, in any dtype and without gradients; or `None`.
        lower: Each simplex's local term, c mu0.
        ratio: Each simplex's c.
    """

    def __init__(self, boundary: ListedBoundary, peers: Peers, quick_gram: Apply | None = None) -> None:
        self.quick_gram = quick_gram
        self.boundary = boundary
        self.peers = peers
        self.width = boundary.width
        self.degrees = peers.sum(boundary.degrees())
        self.inverse_degrees = reciprocal(self.degrees)
        zeroth, self.ratio = local_moments(boundary, self.inverse_degrees)
        self.lower = zeroth * self.ratio
        self._step = self.inverse_degrees[:, None] * (4 / self.width)

    @functools.cached_property
    def active_faces(self) -> Tensor:
        """The number of faces that lie in a simplex, for each complex."""
        return self.boundary.faces.sum(self.inverse_degrees != 0)

    def apply(self, block: Tensor) -> Tensor:
        """Return L block."""
        gram = self.quick_gram or self.boundary.gram
        return self.peers.sum(gram(block)).mul_(self.inverse_degrees[:, None])

    def _twice(self, block: Tensor) -> Tensor:
        """Return 2 H block, where H is L with its spectrum moved to [-1, 1]. It records no gradient."""
        gram = self.quick_gram or self.boundary.constant_gram
        return self.peers.sum(gram(block)).mul_(self._step).sub_(block, alpha=2)

    def filter(self, block: Tensor, *degrees: int) -> list[Tensor]:
        """p(L) block, for polynomials of several degrees, from one recurrence."""
        series = [inverse_root_series(degree, self.width) for degree in degrees]
        if not tracked(self.boundary.weights):
            return third_kind_sums(self._twice, block, series)[0]

        def twice(block: Tensor, weights: Tensor, step: Tensor) -> Tensor:
            return self.boundary.gram(block, weights) * step - 2 * block

        return [third_kind_sum(twice, block, each, self.boundary.weights, self._step) for each in series]

    def remainders(self, filtered: Tensor, rows: Tensor | None = None) -> Tensor:
        """The sum over columns of (a_i^T (I - c L) filtered)^2, for all simplices or for some `rows`."""
        boundary = self.boundary if rows is None else self.boundary.select(rows)
        ratio = self.ratio if rows is None else self.ratio[rows]
        return residual_norms(boundary, ratio, filtered, self.apply(filtered)) * boundary.weights

    def missed(self, detectors: Tensor, degree: int) -> Tensor:
        """Estimate what a degree misses of each remainder. Of an eigenvector it finds the share lambda p(lambda)^2."""
        found = self.apply(self.filter(self.filter(detectors, degree)[0], degree)[0])
        return self.remainders(detectors - found) / detectors.shape[1]

    def probe_chunks(self, probes: Probes) -> Sequence[Tensor]:
        """Some probes, in blocks narrow enough to stay in cache. The same probes always give the same blocks."""
        faces = self.boundary.faces
        fitting = chunk_size(self.boundary.device, 2 * faces.total) // CACHE_LINE * CACHE_LINE
        columns = chunks(probes.count, min(max(fitting, NARROWEST_BLOCK), WIDEST_BLOCK))
        active = self.inverse_degrees.detach() != 0

        def make(chunk: slice) -> Tensor:
            if probes.seed is None:
                position = active.cumsum(0) - 1 - faces.expand(self.active_faces.cumsum(0) - self.active_faces)
                block = position[:, None] == torch.arange(chunk.start, chunk.stop, device=active.device)
            else:
                block = probe_signs(faces.total, chunk, probes.seed, self.inverse_degrees)
            return block * (torch.where(active, self.inverse_degrees, 1).sqrt() * active)[:, None]

        return OnDemand(make, columns)
