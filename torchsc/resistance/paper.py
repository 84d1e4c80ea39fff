"""KID as published: odd Chebyshev moments of the down-Laplacian, by random probes on the simplices."""

from collections.abc import Iterator

import torch
from torch import Tensor

from torchsc.linalg.chebyshev import chebyshev_terms, sign_series
from torchsc.linalg.gram import Gram
from torchsc.linalg.krylov import dominant_eigenvector
from torchsc.linalg.random import normal, probe_signs, stream
from torchsc.linalg.tensors import reciprocal, spans
from torchsc.linalg.weighted import WeightedIncidence
from torchsc.progress_bars import track
from torchsc.resistance import bounds


def rule(matrix: WeightedIncidence, delta: float) -> tuple[int, int]:
    """The paper's numbers of moments and probes, for the densest complex of a batch."""
    sizes = zip(matrix.faces.sizes.clamp_min(1).tolist(), matrix.cells.sizes.tolist(), strict=True)
    faces, simplices = max(sizes, key=lambda pair: pair[1] / pair[0])
    return bounds.empirical_moments(faces, simplices, delta), bounds.empirical_probes(faces, simplices, delta)


def _scaled_weights(matrix: WeightedIncidence) -> Tensor:
    """The weights over lambda_max. A Rayleigh quotient at the eigenvector has the eigenvalue's gradient."""
    incidence, weights, faces, cells = matrix.in_float64()
    start = normal((faces.total, 1), stream(0), weights)
    rtol = 1e-9 if matrix.weights.dtype == torch.float64 else 1e-5
    vector = dominant_eigenvector(Gram(incidence, weights.detach()), start, faces, rtol=rtol)
    largest = cells.sum(weights * incidence.gather(vector)[:, 0].square())
    return (weights * cells.expand(reciprocal(largest))).to(matrix.weights.dtype).to(matrix.weights.device)


def _odd_moment_parts(
    matrix: WeightedIncidence, num_moments: int, num_probes: int, seed: int
) -> Iterator[tuple[int, Tensor]]:
    """Yield (m, the share of one block of probes in d[m]) for odd m."""
    if not matrix.cells.total:
        return
    root = _scaled_weights(matrix).sqrt()[:, None]
    double = 2 * root

    def twice(block: Tensor) -> Tensor:
        return matrix.incidence.gather(matrix.incidence.scatter(block * root)) * double

    for span in track(spans(num_probes, min(max(2**21 // matrix.cells.total, 16), 1024)), "Probing"):
        signs = probe_signs(matrix.cells.total, span, seed, root)
        for m, term in zip(range(num_moments + 1), chebyshev_terms(twice, signs), strict=False):
            if m % 2:
                yield m, (signs * term).sum(1) * (2 / num_probes)


def moments(matrix: WeightedIncidence, num_moments: int, num_probes: int, seed: int) -> Tensor:
    rows = [matrix.weights * 0] * (num_moments + 1)
    for m, part in _odd_moment_parts(matrix, num_moments, num_probes, seed):
        rows[m] = rows[m] + part
    return torch.stack(rows)


def leverage(matrix: WeightedIncidence, num_moments: int, num_probes: int, seed: int) -> Tensor:
    series, total = sign_series((num_moments + 1) // 2), matrix.weights * 0
    for m, part in _odd_moment_parts(matrix, num_moments, num_probes, seed):
        total = total.add(part, alpha=series[m // 2] / 2)
    # The series can come out negative, and a simplex that is never drawn would bias every sample.
    floor = 1e-3 * (matrix.faces.sizes.to(total.dtype) / matrix.cells.sizes.clamp_min(1)).clamp_max(1)
    return torch.maximum(total, matrix.cells.expand(floor)).clamp_max(1)
