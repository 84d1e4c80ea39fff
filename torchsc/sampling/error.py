"""How far a sample's up-Laplacian is from its parent's, without forming either."""

import dataclasses
import math
import warnings
from collections.abc import Callable

import torch
from torch import Tensor

from torchsc import kernels
from torchsc.linalg.eager import eager
from torchsc.linalg.gram import Gram
from torchsc.linalg.krylov import conjugate_gradients, dominant_eigenvector
from torchsc.linalg.random import normal, stream
from torchsc.linalg.segments import Segments
from torchsc.linalg.tensors import Apply, precise_device, reciprocal
from torchsc.linalg.weighted import WeightedIncidence
from torchsc.progress_bars import track
from torchsc.resistance import ToleranceWarning
from torchsc.topology import Batch, SimplicialComplex
from torchsc.topology.access import check_complex, level_of, rule_of, weighted_incidence
from torchsc.topology.protocol import Complex

ACCURACY = 0.02
MISS_CHANCE = 0.003


@dataclasses.dataclass
class UpLaplacian:
    """B W B^T in float64, for listed or implicit simplices."""

    apply: Apply
    degrees: Tensor
    faces: Segments
    evenness: float
    """The least weight over the greatest."""
    random_image: Callable[[], Tensor]
    """A random vector in the range."""
    handicap: float = 1.0
    """By how much an eigenvector's share of that vector may fall short of its share of B W^(1/2) noise."""

    @classmethod
    def of_matrix(cls, matrix: WeightedIncidence) -> "UpLaplacian":
        incidence, weights, faces, _ = matrix.with_weights(matrix.weights.detach()).in_float64()
        gram = Gram(incidence, weights)
        evenness = float(weights.min() / weights.max()) if len(weights) else 1.0

        def random_image() -> Tensor:
            return incidence.signed_spread(normal((len(weights),), stream(0), weights) * weights.sqrt())

        return cls(gram, gram.degrees, faces, evenness, random_image)

    @classmethod
    def of_complex(cls, K: Complex, dim: int) -> "UpLaplacian":
        if rule_of(K, dim) is None:
            return cls.of_matrix(weighted_incidence(K, dim))
        rule = rule_of(K.to(precise_device(K.device)), dim)
        assert rule is not None
        degrees = rule.counts.double()

        def apply(block: Tensor) -> Tensor:
            return rule.gram(-1, block)

        def random_image() -> Tensor:
            return apply((normal((len(degrees),), stream(0), degrees) * reciprocal(degrees).sqrt())[:, None])[:, 0]

        return cls(apply, degrees, rule.edges.segments, 1.0, random_image, math.sqrt(max(len(degrees), 1)))


def _pair(K: Complex, S: Complex, dim: int) -> tuple[UpLaplacian, UpLaplacian]:
    check_complex(K, Complex)
    check_complex(S, Complex)
    if K.device != S.device:
        raise ValueError(f"K is on {K.device}, but S is on {S.device}.")
    parent, sample = UpLaplacian.of_complex(K, dim), UpLaplacian.of_complex(S, dim)
    same = parent.faces.total == sample.faces.total
    if same and isinstance(K, SimplicialComplex) and isinstance(S, SimplicialComplex):
        same = torch.equal(K.simplices(dim - 1), S.simplices(dim - 1))
        same = same and torch.allclose(K.weights(dim - 1), S.weights(dim - 1).to(K.dtype), atol=0)
    if not same:
        raise ValueError(f"K and S must have the same simplices and weights in dimension {dim - 1}.")
    return parent, sample


def _contains(K: SimplicialComplex, S: SimplicialComplex, dim: int) -> bool:
    """For complexes with the same faces."""
    rule = rule_of(K, dim)
    if rule is None:
        return bool((level_of(K, dim).find(S.simplices(dim)) >= 0).all())
    return rule.hyperedges is None or bool(rule.hyperedges.hold(S.simplices(dim)).all())


def _members(K: Complex, S: Complex) -> list[tuple[Complex, Complex]]:
    if not (isinstance(K, Batch) and isinstance(S, Batch)):
        return [(K, S)]
    if K.num_complexes != S.num_complexes:
        raise ValueError(f"K holds {K.num_complexes} complexes, but S holds {S.num_complexes}.")
    return list(zip(K.to_list(), S.to_list(), strict=True))


@kernels.repeatable()
def relative_error(parent: UpLaplacian, sample: UpLaplacian, *, give_up_above: float = math.inf) -> float:
    """The largest |eigenvalue| of L^+ (L_S - L) on the range of L, by Lanczos in the inner product of L.

    That inner product is blind to the kernel. Each new vector is solved for from an orthogonalised right-hand
    side, so that its unseen part in the kernel cannot grow. Ritz values come from exact products: an inexact
    solve can slow their approach from inside, but cannot carry them past the true value.
    """
    if not parent.degrees.any():
        return 0.0
    full, drawn, size = parent.apply, sample.apply, parent.faces.total
    scale = reciprocal(parent.degrees)
    rtol = max(3e-4 * math.sqrt(parent.evenness / size), 1e-9)
    # Kuczynski and Wozniakowski's bound for a random start: within ACCURACY except with probability MISS_CHANCE.
    steps = math.ceil(math.log(1.65 * math.sqrt(size) * parent.handicap / MISS_CHANCE) / math.sqrt(2 * ACCURACY))
    rhs = parent.random_image()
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


@eager
@torch.no_grad()
def spectral_error(K: Complex, S: Complex, dim: int = 2) -> float:
    """The least eps with (1 - eps) L <= L_S <= (1 + eps) L, for the up-Laplacians of dimension `dim` - 1.

    The result is within 2% of the true value, and is at least 1 if `S` has lost rank. For batches it is the
    largest error of any complex.

    Args:
        K: The full complex, listed or implicit.
        S: A complex with some of its simplices of dimension `dim`, under any weights, and the same faces.
        dim: The dimension of the sampled simplices.

    Examples:
        >>> import torchsc
        >>> K = torchsc.SimplicialComplex.from_simplices([[0, 1, 2], [1, 2, 3]])
        >>> round(torchsc.spectral_error(K, K.with_weights(2, [1.5, 1.5])), 3)
        0.5
    """
    errors = []
    for parent, sample in _members(K, S):
        pair = _pair(parent, sample, dim)
        both = isinstance(parent, SimplicialComplex) and isinstance(sample, SimplicialComplex)
        if both and not _contains(parent, sample, dim):  # type: ignore[arg-type]
            raise ValueError("S has simplices that K lacks. Pass the full complex first and its sample second.")
        errors.append(relative_error(*pair))
    return max(errors)


def _norm(apply: Apply, faces: Segments, scale: Tensor) -> float:
    start = normal((faces.total, 1), stream(0), scale)
    vector = dominant_eigenvector(lambda block: apply(block * scale).mul_(scale), start, faces, rtol=1e-3) * scale
    return abs(float((vector * apply(vector)).sum()))


def _distance(K: Complex, S: Complex, dim: int) -> float:
    parent, sample = _pair(K, S, dim)
    full, drawn = parent.apply, sample.apply
    weights = K.weights(dim - 1) if isinstance(K, SimplicialComplex) else torch.ones_like(parent.degrees)
    scale = weights.to(parent.degrees.device).double().rsqrt()[:, None]
    difference = _norm(lambda block: full(block).sub_(drawn(block)), parent.faces, scale)
    largest = _norm(full, parent.faces, scale)
    return difference / largest if largest else math.inf if difference else 0.0


@eager
@torch.no_grad()
def spectral_distance(K: Complex, S: Complex, dim: int = 2) -> float:
    """The paper's measure |L - L_S|_2 / lambda_max(L), within 2%, with the arguments of `spectral_error`.

    It sees only errors on the scale of the largest eigenvalue, so it can be small for a sample that has lost rank.

    Examples:
        >>> import torchsc
        >>> K = torchsc.SimplicialComplex.from_simplices([[0, 1, 2], [1, 2, 3]])
        >>> round(torchsc.spectral_distance(K, K.with_weights(2, [1.5, 1.5])), 3)
        0.5
    """
    return max(_distance(parent, sample, dim) for parent, sample in _members(K, S))
