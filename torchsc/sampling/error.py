"""How far a sample's up-Laplacian is from its parent's, without forming either."""

import math

import torch
from torch import Tensor

from torchsc import kernels
from torchsc.boundary import Boundary
from torchsc.linalg.products.backends import chunk_size
from torchsc.linalg.random import normal, stream
from torchsc.linalg.segments import Segments
from torchsc.linalg.solvers.krylov import conjugate_gradients, dominant_eigenvector
from torchsc.linalg.tensors import Apply, reciprocal
from torchsc.progress_bars import track
from torchsc.resistance import ToleranceWarning
from torchsc.topology import Batch, SimplicialComplex
from torchsc.topology.base import Complex, check_complex, checked_boundary
from torchsc.topology.complex import nodes_of
from torchsc.tracing import needs_constants
from torchsc.warning import warn

ACCURACY, MISS_CHANCE = 0.02, 0.003
"""The relative accuracy of a measured error, and the chance of missing it. Together they set the Lanczos steps."""
_NO_GRADIENT = "It has no gradient, so call it outside."


def _boundaries(K: Complex, S: Complex, dim: int) -> tuple[Boundary, Boundary]:
    """Check that `S` can be a sample of `K`, and return both boundaries in float64."""
    check_complex(S, name="S")
    parent, sample = (checked_boundary(each, dim).detach().in_float64() for each in (K, S))
    if K.device != S.device:
        raise ValueError(f"K is on {K.device}, but S is on {S.device}.")
    same = parent.faces.total == sample.faces.total
    if same and isinstance(K, SimplicialComplex) and isinstance(S, SimplicialComplex):
        same = torch.equal(nodes_of(K, dim - 1), nodes_of(S, dim - 1))
        same = same and torch.allclose(K.weights(dim - 1), S.weights(dim - 1).to(K.dtype), atol=0)
    if not same:
        raise ValueError(f"K and S must have the same simplices and weights in dimension {dim - 1}.")
    return parent, sample


def _random_image(boundary: Boundary) -> Tensor:
    """B W^(1/2) times noise: a vector in the range, in which every eigenvector has its fair share."""
    generator = stream(0)
    image = boundary.weights.new_zeros(boundary.faces.total)
    for chunk in boundary.chunks(max(chunk_size(boundary.device), len(image))):
        image += chunk.scatter_sum(normal((chunk.size,), generator, image) * chunk.weights.sqrt(), signed=True)
    return image


def _members(K: Complex, S: Complex) -> list[tuple[Complex, Complex]]:
    if not (isinstance(K, Batch) and isinstance(S, Batch)):
        return [(K, S)]
    if K.num_complexes != S.num_complexes:
        raise ValueError(f"K holds {K.num_complexes} complexes, but S holds {S.num_complexes}.")
    return list(zip(K.to_list(), S.to_list(), strict=True))


@kernels.done_once()
def relative_error(parent: Boundary, sample: Boundary, *, give_up_above: float = math.inf) -> float:
    """The largest |eigenvalue| of L^+ (L_S - L) on the range of L, by Lanczos in the inner product of L.

    That inner product is blind to the kernel. Each new vector is solved for from an orthogonalised right-hand
    side, so that its unseen part in the kernel cannot grow. Ritz values come from exact products: an inexact
    solve can slow their approach from inside, but cannot carry them past the true value.
    """
    if not parent.simplices.total:
        return 0.0
    size = parent.faces.total
    scale = reciprocal(parent.degrees())
    rtol = max(3e-4 * math.sqrt(parent.weights.min() / parent.weights.max() / size), 1e-9)
    # Kuczynski and Wozniakowski's bound for a random start: within ACCURACY except with probability MISS_CHANCE.
    steps = math.ceil(math.log(1.65 * math.sqrt(size) / MISS_CHANCE) / math.sqrt(2 * ACCURACY))
    rhs = _random_image(parent)
    basis, images = rhs.new_zeros(2, steps, size)
    projected = rhs.new_zeros(steps, steps)
    low = high = 0.0
    for step in track(range(steps), "Measuring the spectral error"):
        solution, solved, *_ = conjugate_gradients(
            parent.gram, rhs[:, None], parent.faces, scale=scale, rtol=rtol, max_steps=50_000
        )
        if not solved.all():
            message = "spectral_error could not solve with this Laplacian accurately, so its result may be too low."
            warn(message, ToleranceWarning)
        vector = solution[:, 0] - (images[:step] @ solution[:, 0]) @ basis[:step]
        image = parent.gram(vector[:, None])[:, 0]
        norm = (vector @ image).sqrt()
        basis[step], images[step] = vector / norm, image / norm
        rhs = sample.gram(basis[step, :, None])[:, 0] - images[step]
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


@needs_constants("spectral_error", _NO_GRADIENT)
@torch.no_grad()
def spectral_error(K: Complex, S: Complex, dim: int = 2) -> float:
    """The least eps with (1 - eps) L <= L_S <= (1 + eps) L, for the up-Laplacians of dimension `dim` - 1.

    Args:
        K: The full complex, listed or implicit.
        S: A complex with some of its simplices of dimension `dim`, under any weights, and the same faces.
        dim: The dimension of the sampled simplices.

    Returns:
        That eps, within 2%. It is at least 1 if `S` has lost rank. For batches it is the largest of any complex.

    Examples:
        >>> import torchsc
        >>> K = torchsc.SimplicialComplex.from_simplices([[0, 1, 2], [1, 2, 3]])
        >>> round(torchsc.spectral_error(K, K.with_weights(2, [1.5, 1.5])), 3)
        0.5
    """
    errors = []
    for members in _members(K, S):
        parent, sample = _boundaries(*members, dim)
        tables = (chunk.simplicial_table() for chunk in sample.chunks(chunk_size(sample.device)))
        if not all(table is None or parent.holds(table) for table in tables):
            raise ValueError("S has simplices that K lacks. Pass the full complex first and its sample second.")
        errors.append(relative_error(parent, sample))
    return max(errors)


def _norm(apply: Apply, faces: Segments, scale: Tensor) -> float:
    start = normal((faces.total, 1), stream(0), scale)
    vector = dominant_eigenvector(lambda block: apply(block * scale).mul_(scale), start, faces, rtol=1e-3) * scale
    return abs(float((vector * apply(vector)).sum()))


def _distance(K: Complex, S: Complex, dim: int) -> float:
    parent, sample = _boundaries(K, S, dim)
    weights = K.weights(dim - 1) if isinstance(K, SimplicialComplex) else parent.weights.new_ones(parent.faces.total)
    scale = weights.to(parent.device).double().rsqrt()[:, None]
    difference = _norm(lambda block: parent.gram(block).sub_(sample.gram(block)), parent.faces, scale)
    largest = _norm(parent.gram, parent.faces, scale)
    return difference / largest if largest else math.inf if difference else 0.0


@needs_constants("spectral_distance", _NO_GRADIENT)
@torch.no_grad()
def spectral_distance(K: Complex, S: Complex, dim: int = 2) -> float:
    """The paper's measure |L - L_S|_2 / lambda_max(L), within 2%.

    It sees only errors on the scale of the largest eigenvalue, so it can be small for a sample that has lost rank.

    Args:
        K: The full complex, listed or implicit.
        S: A complex with the same faces, such as a sample of `K`.
        dim: The dimension of the sampled simplices.

    Returns:
        The distance. For batches, the largest of any complex.

    Examples:
        >>> import torchsc
        >>> K = torchsc.SimplicialComplex.from_simplices([[0, 1, 2], [1, 2, 3]])
        >>> round(torchsc.spectral_distance(K, K.with_weights(2, [1.5, 1.5])), 3)
        0.5
    """
    return max(_distance(parent, sample, dim) for parent, sample in _members(K, S))
