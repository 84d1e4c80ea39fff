"""How far a sample's up-Laplacian is from its parent's, without forming either."""

import math
import warnings

import torch
from torch import Tensor

from torchsc._progress import track
from torchsc.linalg.gram import Gram
from torchsc.linalg.krylov import conjugate_gradients, dominant_eigenvector
from torchsc.linalg.random import stream
from torchsc.linalg.tensors import Apply, reciprocal, widest
from torchsc.resistance.report import ToleranceWarning
from torchsc.topology.batch import Batch
from torchsc.topology.common import Weighted
from torchsc.topology.complex import SimplicialComplex
from torchsc.topology.scorable import Complex, weighted

ACCURACY = 0.02


def _pair(K: Complex, S: Complex, dim: int) -> tuple[Weighted, Weighted]:
    parent, sample = weighted(K, dim), weighted(S, dim)
    if K.device != S.device:
        raise ValueError(f"K is on {K.device}, but S is on {S.device}.")
    same = parent.faces.total == sample.faces.total
    if same and isinstance(K, SimplicialComplex) and isinstance(S, SimplicialComplex):
        same = torch.equal(K.simplices(dim - 1), S.simplices(dim - 1))
        same = same and torch.allclose(K.weights(dim - 1), S.weights(dim - 1).to(K.dtype), atol=0)
    if not same:
        raise ValueError(f"K and S must have the same simplices and weights in dimension {dim - 1}.")
    dtype = widest(K.device)
    return parent._replace(weights=parent.weights.detach().to(dtype)), sample._replace(
        weights=sample.weights.detach().to(dtype)
    )


def _members(K: Complex, S: Complex) -> list[tuple[Complex, Complex]]:
    if not (isinstance(K, Batch) and isinstance(S, Batch)):
        return [(K, S)]
    if K.num_complexes != S.num_complexes:
        raise ValueError(f"K holds {K.num_complexes} complexes, but S holds {S.num_complexes}.")
    return list(zip(K.to_list(), S.to_list(), strict=True))


def relative_error(parent: Weighted, sample: Weighted, *, give_up_above: float = math.inf) -> float:
    """The largest |eigenvalue| of L^+ (L_S - L) on the range of L, by Lanczos in the inner product of L.

    That inner product is blind to the kernel. Each new vector is solved for from an orthogonalised right-hand
    side, so that its unseen part in the kernel cannot grow. Ritz values come from exact products: an inexact
    solve can slow their approach from inside, but cannot carry them past the true value.
    """
    if not parent.cells.total:
        return 0.0
    full, drawn, size = (
        Gram(parent.incidence, parent.weights),
        Gram(sample.incidence, sample.weights),
        parent.faces.total,
    )
    weights, scale = parent.weights, reciprocal(full.degrees)
    rtol = max(3e-4 * math.sqrt(float(weights.min() / weights.max()) / size), 1e-9)
    # Kuczynski and Wozniakowski's bound for a random start: within ACCURACY except with probability 0.003.
    steps = math.ceil(math.log(1.65 * math.sqrt(size) / 0.003) / math.sqrt(2 * ACCURACY))
    noise = torch.randn(len(weights), dtype=weights.dtype, device=weights.device, generator=stream(weights.device, 0))
    rhs = parent.incidence.signed_spread(noise * weights.sqrt())
    basis, images, projected = rhs.new_zeros(steps, size), rhs.new_zeros(steps, size), rhs.new_zeros(steps, steps)
    low = high = 0.0
    for step in track(range(steps), "Measuring the spectral error"):
        solution, solved = conjugate_gradients(
            full, rhs[:, None], parent.faces, scale=scale, rtol=rtol, max_steps=50_000
        )
        if not solved.all():
            message = "spectral_error could not solve with this Laplacian accurately, so its result may be too low."
            warnings.warn(message, ToleranceWarning, stacklevel=3)
        vector = solution[:, 0] - (images[:step] @ solution[:, 0]) @ basis[:step]
        image = full(vector[:, None])[:, 0]
        norm = (vector @ image).sqrt()
        basis[step], images[step] = vector / norm, image / norm
        rhs = drawn(basis[step, :, None])[:, 0] - images[step]
        projected[step, : step + 1] = basis[: step + 1] @ rhs
        low, high = torch.linalg.eigvalsh(projected[: step + 1, : step + 1])[[0, -1]].tolist()
        before = rhs.square() @ scale
        rhs = rhs - projected[step, : step + 1] @ images[: step + 1]
        # Only rounding is left once the Krylov space is exhausted.
        floor = 1e-10 * before + 1e-20 * (images[step].square() @ scale)
        if max(-low, high) > give_up_above or rhs.square() @ scale <= floor:
            break
    # A lost direction has eigenvalue exactly -1, which Ritz values only approach.
    error = max(1.0 if low < ACCURACY / 2 - 1 else -low, high)
    return error if error > 1e-12 else 0.0


@torch.no_grad()
def spectral_error(K: Complex, S: Complex, dim: int = 2) -> float:
    """The least eps with (1 - eps) L <= L_S <= (1 + eps) L, for the up-Laplacians of dimension `dim` - 1.

    The result is within 2% of the true value, and is at least 1 if `S` has lost rank. For batches it is the
    largest error of any complex.

    Args:
        K: The full complex.
        S: A complex with some of its simplices of dimension `dim`, under any weights, and the same faces.
        dim: The dimension of the sampled simplices.
    """
    errors = []
    for parent, sample in _members(K, S):
        pair = _pair(parent, sample, dim)
        both = isinstance(parent, SimplicialComplex) and isinstance(sample, SimplicialComplex)
        if both and (parent._level(dim).find(sample.simplices(dim)) < 0).any():  # type: ignore[union-attr]
            raise ValueError("S has simplices that K lacks. Pass the full complex first and its sample second.")
        errors.append(relative_error(*pair))
    return max(errors)


def _norm(apply: Apply, K: Weighted, scale: Tensor) -> float:
    start = torch.randn(K.faces.total, 1, dtype=scale.dtype, device=scale.device, generator=stream(scale.device, 0))
    vector = dominant_eigenvector(lambda block: apply(block * scale).mul_(scale), start, K.faces, rtol=1e-3) * scale
    return abs(float((vector * apply(vector)).sum()))


def _distance(K: Complex, S: Complex, dim: int) -> float:
    parent, sample = _pair(K, S, dim)
    full, drawn = Gram(parent.incidence, parent.weights), Gram(sample.incidence, sample.weights)
    faces = K.weights(dim - 1) if isinstance(K, SimplicialComplex) else torch.ones_like(full.degrees)
    scale = faces.to(parent.weights.dtype).rsqrt()[:, None]
    difference, largest = _norm(lambda block: full(block).sub_(drawn(block)), parent, scale), _norm(full, parent, scale)
    return difference / largest if largest else math.inf if difference else 0.0


@torch.no_grad()
def spectral_distance(K: Complex, S: Complex, dim: int = 2) -> float:
    """The paper's measure |L - L_S|_2 / lambda_max(L), within 2%, with the arguments of `spectral_error`.

    It sees only errors on the scale of the largest eigenvalue, so it can be small for a sample that has lost rank.
    """
    return max(_distance(parent, sample, dim) for parent, sample in _members(K, S))
