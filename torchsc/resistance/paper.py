"""KID as published: odd Chebyshev moments of the down-Laplacian, by random probes on the simplices."""

from collections.abc import Iterator

import torch
from torch import Tensor

from torchsc._progress import track
from torchsc.linalg.chebyshev import chebyshev_terms, sign_series
from torchsc.linalg.gram import Gram
from torchsc.linalg.krylov import dominant_eigenvector
from torchsc.linalg.random import random_signs, stream
from torchsc.linalg.tensors import reciprocal, spans, widest
from torchsc.resistance import bounds
from torchsc.topology.common import Weighted


def rule(K: Weighted, delta: float) -> tuple[int, int]:
    """The paper's numbers of moments and probes, for the densest complex of a batch."""
    sizes = zip(K.faces.sizes.clamp_min(1).tolist(), K.cells.sizes.tolist(), strict=True)
    faces, simplices = max(sizes, key=lambda pair: pair[1] / pair[0])
    return bounds.empirical_moments(faces, simplices, delta), bounds.empirical_probes(faces, simplices, delta)


def _scaled_weights(K: Weighted) -> Tensor:
    """The weights over lambda_max. A Rayleigh quotient at the eigenvector has the eigenvalue's gradient."""
    weights = K.weights.to(widest(K.weights.device))
    start = torch.randn(
        K.faces.total, 1, dtype=weights.dtype, device=weights.device, generator=stream(weights.device, 0)
    )
    rtol = 1e-9 if K.weights.dtype == torch.float64 else 1e-5
    vector = dominant_eigenvector(Gram(K.incidence, weights.detach()), start, K.faces, rtol=rtol)
    largest = K.cells.sum(weights * K.incidence.gather(vector)[:, 0].square())
    return (weights * K.cells.expand(reciprocal(largest))).to(K.weights.dtype)


def _odd_moment_parts(K: Weighted, num_moments: int, num_probes: int, seed: int) -> Iterator[tuple[int, Tensor]]:
    """Yield (m, the share of one block of probes in d[m]) for odd m."""
    if not K.cells.total:
        return
    root, generator = _scaled_weights(K).sqrt()[:, None], stream(K.weights.device, seed)
    double = 2 * root

    def twice(block: Tensor) -> Tensor:
        return K.incidence.gather(K.incidence.scatter(block * root)) * double

    for span in track(spans(num_probes, min(max(2**21 // K.cells.total, 16), 1024)), "Probing"):
        signs = random_signs(K.cells.total, span.stop - span.start, root.dtype, generator)
        for m, term in zip(range(num_moments + 1), chebyshev_terms(twice, signs), strict=False):
            if m % 2:
                yield m, (signs * term).sum(1) * (2 / num_probes)


def moments(K: Weighted, num_moments: int, num_probes: int, seed: int) -> Tensor:
    rows = [K.weights * 0] * (num_moments + 1)
    for m, part in _odd_moment_parts(K, num_moments, num_probes, seed):
        rows[m] = rows[m] + part
    return torch.stack(rows)


def leverage(K: Weighted, num_moments: int, num_probes: int, seed: int) -> Tensor:
    series, total = sign_series((num_moments + 1) // 2), K.weights * 0
    for m, part in _odd_moment_parts(K, num_moments, num_probes, seed):
        total = total.add(part, alpha=series[m // 2] / 2)
    # The series can come out negative, and a simplex that is never drawn would bias every sample.
    floor = 1e-3 * (K.faces.sizes / K.cells.sizes.clamp_min(1)).clamp_max(1).to(total.dtype)
    return torch.maximum(total, K.cells.expand(floor)).clamp_max(1)
