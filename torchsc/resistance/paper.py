"""KID as published: odd Chebyshev moments of the down-Laplacian, by random probes on the simplices."""

from collections.abc import Iterator

import torch
from torch import Tensor

from torchsc.boundary import ListedBoundary
from torchsc.linalg.random import normal, probe_signs, stream
from torchsc.linalg.solvers.chebyshev import chebyshev_terms, sign_series
from torchsc.linalg.solvers.krylov import dominant_eigenvector
from torchsc.linalg.tensors import chunks, reciprocal
from torchsc.progress_bars import track
from torchsc.resistance import bounds

FLOAT32_RTOL, FLOAT64_RTOL = 1e-5, 1e-9
"""The residual of the top eigenvector. Its eigenvalue is then right to about the square of that, below rounding."""
BLOCK_ENTRIES, FEWEST_COLUMNS, MOST_COLUMNS = 2**21, 16, 1024
"""The size of a block of probes: 8 MB, within limits on its columns, since each block costs a pass over the
simplices."""
LEAST_SCORE = 1e-3
"""The floor of a score, as a share of the faces for each simplex, which bound the mean score."""


def published_sizes(boundary: ListedBoundary, delta: float) -> tuple[int, int]:
    """The paper's numbers of moments and probes, for the densest complex of a batch."""
    sizes = zip(boundary.faces.sizes.clamp_min(1).tolist(), boundary.simplices.sizes.tolist(), strict=True)
    faces, simplices = max(sizes, key=lambda pair: pair[1] / pair[0])
    return bounds.empirical_moments(faces, simplices, delta), bounds.empirical_probes(faces, simplices, delta)


def _scaled_weights(boundary: ListedBoundary) -> Tensor:
    """The weights over lambda_max. A Rayleigh quotient at the eigenvector has the eigenvalue's gradient."""
    precise = boundary.in_float64()
    start = normal((precise.faces.total, 1), stream(0), precise.weights)
    rtol = FLOAT64_RTOL if boundary.weights.dtype == torch.float64 else FLOAT32_RTOL
    vector = dominant_eigenvector(precise.detach().gram, start, precise.faces, rtol=rtol)
    largest = precise.simplices.sum(precise.weights * precise.to_cofaces(vector)[:, 0].square())
    return precise.scaled(reciprocal(largest)).weights.to(boundary.weights.dtype).to(boundary.device)


def _odd_moment_parts(
    boundary: ListedBoundary, num_moments: int, num_probes: int, seed: int
) -> Iterator[tuple[int, Tensor]]:
    """Yield (m, the share of one block of probes in d[m]) for odd m."""
    if not boundary.size:
        return
    root = _scaled_weights(boundary).sqrt()[:, None]
    double = 2 * root

    def twice(block: Tensor) -> Tensor:
        return boundary.to_cofaces(boundary.to_faces(block * root)) * double

    columns = min(max(BLOCK_ENTRIES // boundary.size, FEWEST_COLUMNS), MOST_COLUMNS)
    for chunk in track(chunks(num_probes, columns), "Probing"):
        signs = probe_signs(boundary.size, chunk, seed, root)
        for m, term in zip(range(num_moments + 1), chebyshev_terms(twice, signs), strict=False):
            if m % 2:
                yield m, (signs * term).sum(1) * (2 / num_probes)


def moments(boundary: ListedBoundary, num_moments: int, num_probes: int, seed: int) -> Tensor:
    """Return the moments d[m, j], as [num_moments + 1, simplices]."""
    rows = [boundary.weights * 0] * (num_moments + 1)
    for m, part in _odd_moment_parts(boundary, num_moments, num_probes, seed):
        rows[m] = rows[m] + part
    return torch.stack(rows)


def leverage(boundary: ListedBoundary, num_moments: int, num_probes: int, seed: int) -> Tensor:
    """Return each simplex's score: its odd moments, summed with the coefficients of the sign function."""
    series = sign_series((num_moments + 1) // 2)
    total = boundary.weights * 0
    for m, part in _odd_moment_parts(boundary, num_moments, num_probes, seed):
        total = total.add(part, alpha=series[m // 2] / 2)
    # The series can come out negative, and a simplex that is never drawn would bias every sample.
    floor = LEAST_SCORE * (boundary.faces.sizes.to(total.dtype) / boundary.simplices.sizes.clamp_min(1)).clamp_max(1)
    return torch.maximum(total, boundary.simplices.expand(floor)).clamp_max(1)
