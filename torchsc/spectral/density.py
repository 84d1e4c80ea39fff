"""Densities of states of the Laplacians, by the kernel polynomial method with Jackson damping."""

import math
from typing import Any

import torch
from torch import Tensor

from torchsc import checks
from torchsc.linalg.random import draw_seed, normal, probe_signs, stream
from torchsc.linalg.solvers.chebyshev import chebyshev_terms, jackson_factors
from torchsc.linalg.solvers.krylov import dominant_eigenvector
from torchsc.linalg.tensors import chunks, no_autocast, widest
from torchsc.ops import laplacians
from torchsc.progress_bars import track
from torchsc.topology import Batch, SimplicialComplex
from torchsc.topology.base import check_complex, table_of
from torchsc.tracing import needs_constants

EIGENVALUE_RTOL, HEADROOM = 1e-3, 1.01
"""The accuracy of the largest eigenvalue, and a margin above it. Chebyshev polynomials explode beyond their range."""
BLOCK_COLUMNS = 64
"""The probes that are multiplied together. The recurrence holds a few such blocks."""


def _bin_masses(angles: Tensor, num_moments: int) -> Tensor:
    """What each damped Chebyshev moment adds to the bins between cos(angles), as [moments + 1, bins]."""
    orders = torch.arange(1, num_moments + 1, dtype=angles.dtype, device=angles.device)[:, None]
    primitives = torch.cat([angles[None], 2 * torch.sin(orders * angles) / orders]) / math.pi
    return -primitives.diff() * angles.new_tensor(jackson_factors(num_moments + 1))[:, None]


def _edges(bins: int | Tensor, largest: float, like: Tensor) -> Tensor:
    if not isinstance(bins, Tensor):
        return torch.linspace(0, largest, checks.integer("bins", bins, 1) + 1, dtype=like.dtype, device=like.device)
    if bins.ndim != 1 or len(bins) < 2 or not (bins.diff() > 0).all():
        raise ValueError("bins must be a number of bins, or a tensor of at least two increasing edges.")
    return bins.to(like)


@needs_constants("A density of states", "It has no gradient, so compute it outside.")
@torch.no_grad()
def local_density_of_states(
    K: SimplicialComplex,
    dim: int = 1,
    *,
    laplacian: str = "hodge",
    bins: int | Tensor = 32,
    kernel: bool = True,
    num_moments: int = 256,
    num_probes: int = 256,
    generator: torch.Generator | None = None,
) -> tuple[Tensor, Tensor]:
    """For each simplex, the squared entries of the eigenvectors, summed over bins of eigenvalues.

    The rows serve as features. They do not depend on orientation, and carry no gradient.

    Args:
        K: A complex or a batch.
        dim: The dimension of the simplices.
        laplacian: `"up"`, `"down"` or `"hodge"`.
        bins: A number of equal bins from 0 to just above the largest eigenvalue (of the whole batch), or their edges.
        kernel: Whether eigenvalue 0 counts. With it each row sums to 1. Without it only odd moments are used, as
            in the paper, and an eigenvalue below the resolution fades out along with the kernel.
        num_moments: The degree. The resolution is about pi / num_moments of the largest eigenvalue.
        num_probes: Random probes; the noise of an entry is at most 0.5 / sqrt(num_probes). If no complex has
            more simplices than this, unit vectors are used and there is no noise.
        generator: The source of the probes.

    Returns:
        The histograms [simplices, bins] and the edges of the bins [bins + 1].

    Examples:
        >>> import torchsc
        >>> K = torchsc.SimplicialComplex.from_simplices([[0, 1, 2], [1, 2, 3]])
        >>> features, edges = torchsc.local_density_of_states(K, bins=8)
        >>> features.shape
        torch.Size([5, 8])
    """
    check_complex(K, SimplicialComplex)
    checks.integer("num_moments", num_moments, 1)
    checks.integer("num_probes", num_probes, 1)
    segments = table_of(K, dim).simplices
    apply = laplacians.laplacian(K, dim, laplacian, K.dtype)
    seed = draw_seed(generator)
    with no_autocast(K.device):
        start = normal((segments.total, 1), stream(seed), K.weights(dim))
        vector = dominant_eigenvector(apply, start, segments, rtol=EIGENVALUE_RTOL)
        largest = HEADROOM * float(segments.sum(vector * apply(vector)).max()) or 1.0
        edges = _edges(bins, largest, start.to(widest(K.device)))
        unit = (edges / largest).clamp(0, 1)
        masses = _bin_masses((2 * unit - 1 if kernel else unit).acos(), num_moments).to(K.dtype)
        if not kernel:  # The odd extension of the density has twice its odd moments, and no even ones.
            masses[0::2], masses[1::2] = 0, 2 * masses[1::2]

        def twice(block: Tensor) -> Tensor:
            return apply(block).mul_(4 / largest).sub_(block, alpha=2) if kernel else apply(block).mul_(2 / largest)

        longest = int(segments.sizes.max())
        exact = longest <= num_probes
        position = torch.arange(segments.total, device=K.device) - segments.expand(segments.ptr[:-1])
        histograms = start.new_zeros(segments.total, masses.shape[1])
        for chunk in track(chunks(min(longest, num_probes), BLOCK_COLUMNS), "Probing"):
            if exact:
                block = (position[:, None] == torch.arange(chunk.start, chunk.stop, device=K.device)).to(K.dtype)
            else:
                block = probe_signs(segments.total, chunk, seed, start)
            for mass, term in zip(masses, chebyshev_terms(twice, block), strict=False):
                histograms.addr_((block * term).sum(1), mass, alpha=1 if exact else 1 / num_probes)
    return histograms, edges.to(K.dtype)


def density_of_states(
    K: SimplicialComplex,
    dim: int = 1,
    *,
    laplacian: str = "hodge",
    bins: int | Tensor = 32,
    kernel: bool = True,
    num_moments: int = 256,
    num_probes: int = 64,
    generator: torch.Generator | None = None,
) -> tuple[Tensor, Tensor]:
    """The share of a Laplacian's eigenvalues in each bin: the mean of `local_density_of_states`.

    Args:
        K: A complex or a batch.
        dim: The dimension of the simplices.
        laplacian: `"up"`, `"down"` or `"hodge"`.
        bins: A number of equal bins from 0 to just above the largest eigenvalue (of the whole batch), or their edges.
        kernel: Whether eigenvalue 0 counts. Without it, an eigenvalue below the resolution fades out too.
        num_moments: The degree. The resolution is about pi / num_moments of the largest eigenvalue.
        num_probes: The number of random probes. If no complex has more simplices than this, there is no noise.
        generator: The source of the probes. By default torch's global generator.

    Returns:
        The histogram [bins], or [complexes, bins] for a batch, and the edges of the bins [bins + 1].

    Examples:
        >>> import torchsc
        >>> K = torchsc.SimplicialComplex.from_simplices([[0, 1, 2], [1, 2, 3]])
        >>> shares, edges = torchsc.density_of_states(K, bins=8)
        >>> round(shares.sum().item(), 3)
        1.0
    """
    sizes: dict[str, Any] = {"bins": bins, "num_moments": num_moments, "num_probes": num_probes}
    local, edges = local_density_of_states(K, dim, laplacian=laplacian, kernel=kernel, generator=generator, **sizes)
    segments = table_of(K, dim).simplices
    means = segments.sum(local) / segments.sizes.clamp_min(1)[:, None]
    return means if isinstance(K, Batch) else means[0], edges
