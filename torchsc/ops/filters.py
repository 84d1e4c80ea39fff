"""Laplacians, polynomials in them, and attention on their patterns."""

from collections.abc import Sequence

import torch
from torch import Tensor

from torchsc import checks
from torchsc.linalg.autograd.polynomial import polynomial
from torchsc.linalg.products.pattern import Pattern
from torchsc.linalg.products.sparse import SparseMatrix
from torchsc.linalg.tensors import Apply, autocasts, compute_dtype, reciprocal
from torchsc.ops import hodge, laplacians
from torchsc.topology import SimplicialComplex, parents
from torchsc.topology.base import cached, table_of
from torchsc.topology.signals import check_signal, propagate
from torchsc.tracing import accumulate, dense, is_plain, outside_compiler

FUSED_SIZE = 2**16
"""The size of `x` from which a polynomial is one fused autograd node. Below it, plain autograd has less overhead."""


@outside_compiler
def laplacian(
    x: Tensor, K: SimplicialComplex, dim: int, kind: str, normalize: bool | str = False, *, oriented: bool = True
) -> Tensor:
    """Multiply features by a Laplacian, without forming it.

    Args:
        x: Features on the simplices of `dim`.
        K: The complex.
        dim: At least 0.
        kind: `"up"`, `"down"` or `"hodge"`.
        normalize: `True` divides by a bound on the largest eigenvalue, one for each complex. `"degree"` scales
            each simplex apart: with D the degrees over the weights, up is D^-1 C C^T / (dim + 2), and down is
            C^T D^-1 C / (dim + 1). Either way the spectrum of a full complex lies in [0, 1]. A sample is scaled
            as its parent is, so its spectrum can pass 1.
        oriented: With `False`, take the absolute value of each entry, as TopoNetX's `signed=False` does. That suits
            ordinary features. The Hodge Laplacian is then not the sum of the other two, since their entries cancel
            first. On a sample, the mean over draws is the parent's result, as it is with signs.

    Returns:
        A tensor of the shape of `x`.

    Examples:
        >>> import torch, torchsc
        >>> K = torchsc.SimplicialComplex.from_simplices([[0, 1, 2]])
        >>> torchsc.ops.laplacian(torch.ones(3, 1), K, 1, "hodge").T
        tensor([[3., 3., 3.]])
    """
    check_signal(x, K, dim)
    return propagate(laplacians.laplacian(K, dim, kind, compute_dtype(x.dtype), normalize, oriented=oriented), x)


def add_product(total: Tensor | None, x: Tensor, weight: Tensor) -> Tensor:
    """Return total + x @ weight. May overwrite `total`: no backward pass needs it, and that saves a copy."""
    if total is None:
        return x @ weight
    if x.ndim == total.ndim == 2 and total.dtype == x.dtype == weight.dtype and not autocasts(x.device) and is_plain():
        return total.addmm_(x, weight)
    return total + x @ weight


def _polynomial(apply: Apply, x: Tensor, weights: Sequence[Tensor], total: Tensor | None) -> Tensor:
    """total + sum over p of L^p x weights[p], with the sparse products on whichever side is narrower."""
    if weights[0].shape[0] <= weights[0].shape[1]:
        total = add_product(total, x, weights[0])
        for weight in weights[1:]:
            x = propagate(apply, x)
            total = add_product(total, x, weight)
        return total
    horner = x @ weights[-1]
    for weight in weights[-2::-1]:
        horner = add_product(propagate(apply, horner), x, weight)
    return horner if total is None else accumulate(horner, total)


def _polynomial_in_up(maps: hodge.HodgeMaps, x: Tensor, weights: Sequence[Tensor], total: Tensor | None) -> Tensor:
    """Return `_polynomial` in the up-Laplacian, as one fused node where that is possible and pays."""
    plain = x.ndim == 2 and x.dtype == weights[0].dtype == compute_dtype(x.dtype) and not autocasts(x.device)
    if (
        plain
        and is_plain()
        and maps.is_constant
        and weights[0].shape[0] == weights[0].shape[1]
        and x.numel() >= FUSED_SIZE
    ):
        return polynomial(maps.up, maps.up_transposed, x, weights, total)
    return _polynomial(maps.up, x, weights, total)


@outside_compiler
def convolve(
    x: Tensor,
    K: SimplicialComplex,
    dim: int,
    weight: Tensor,
    *,
    down: Sequence[Tensor] = (),
    up: Sequence[Tensor] = (),
    normalize: bool | str = False,
    oriented: bool = True,
) -> Tensor:
    """x weight + sum_p down^p x down[p - 1] + sum_q up^q x up[q - 1], in fewer passes than `laplacian` would take.

    Args:
        x: Features on the simplices of `dim`.
        K: The complex.
        dim: At least 0.
        weight: [in_channels, out_channels], like each of the others.
        down: The matrices of the first, second, ... power of the down-Laplacian.
        up: The matrices of the first, second, ... power of the up-Laplacian.
        normalize: `True` divides each Laplacian by a bound on its largest eigenvalue, and `"degree"` scales each
            simplex by its own degree. See `laplacian`.
        oriented: With `False`, take the absolute value of each entry of the Laplacians.

    Returns:
        Features [..., simplices, out_channels].

    Examples:
        >>> import torch, torchsc
        >>> K = torchsc.SimplicialComplex.from_simplices([[0, 1, 2], [1, 2, 3]])
        >>> weights = torch.randn(3, 2, 8)
        >>> torchsc.ops.convolve(torch.randn(5, 2), K, 1, weights[0], up=weights[1:]).shape
        torch.Size([5, 8])
    """
    check_signal(x, K, dim)
    if weight.ndim != 2 or len(weight) != x.shape[-1] or any(other.shape != weight.shape for other in (*down, *up)):
        raise ValueError(f"x has {x.shape[-1]} channels, so every weight must be [{x.shape[-1]}, out_channels].")
    x = dense(x)
    dtype = compute_dtype(x.dtype)
    y = None
    if len(down) and dim:
        maps = hodge.maps(K, dim, dtype, normalize, oriented=oriented)
        if maps.sampling_factor is None:
            # down^p = C^T (C C^T)^(p - 1) C, so all but two thin products happen on the faces, which are fewer.
            y = propagate(maps.to_cofaces, _polynomial_in_up(maps, propagate(maps.to_faces, x), list(down), None))
        elif len(weight) <= weight.shape[1]:
            y = _polynomial(maps.down, propagate(maps.down, x), list(down), None)
        else:
            y = propagate(maps.down, _polynomial(maps.down, x, list(down), None))
    if len(up) and dim < K.max_dim:
        return _polynomial_in_up(hodge.maps(K, dim + 1, dtype, normalize, oriented=oriented), x, [weight, *up], y)
    return add_product(y, x, weight)


def _neighbourhood(K: SimplicialComplex, dim: int, kind: str) -> tuple[Pattern, Tensor]:
    """The pattern of the `"up"` or `"down"` Laplacian with a full diagonal, and each pair's strength.

    A simplex has strength 1 with itself, and with a neighbour the size of their entry. On a sample, the mean
    strength of a neighbour over draws is its strength in the parent.
    """
    if kind == "up":
        above = table_of(K, dim + 1)
        pattern, shared = above.upper_pairs
        of_shared = above.weights
        of_rows = of_columns = reciprocal(K.weights(dim).sqrt())
    else:
        pattern, shared = table_of(K, dim).lower_pairs
        of_shared = reciprocal(parents.unsampled_weights(K, max(dim - 1, 0)))
        of_rows = parents.unsampled_weights(K, dim).sqrt()
        factor = parents.neighbour_factor(K, dim)
        of_columns = of_rows if factor is None else of_rows * factor
    # The entry -1, of the diagonal, must exist even where nothing is shared.
    strength = torch.nn.functional.pad(of_shared, (0, 1))[shared] * of_rows[pattern.rows] * of_columns[pattern.indices]
    return pattern, strength.masked_fill(shared < 0, 1)


@outside_compiler
def attention(
    own: Tensor, other: Tensor, K: SimplicialComplex, dim: int, kind: str, *, negative_slope: float = 0.2
) -> SparseMatrix:
    """The matrix whose row i is a softmax, over i and its neighbours j, of LeakyReLU(own[i] + other[j]).

    A neighbour's term is multiplied by the size of its entry in the weighted Laplacian, which is 1 without weights.
    A softmax is not linear, so on a sample only its terms are unbiased. Memory grows with the pairs of neighbours.

    Args:
        own: Each simplex's score as the receiver: a vector in float32 or float64.
        other: Each simplex's score as the sender, of the same shape.
        K: The complex.
        dim: At least 0.
        kind: `"up"` or `"down"`.
        negative_slope: The slope of the LeakyReLU below 0.

    Returns:
        A `SparseMatrix` [simplices, simplices]. Multiply features by it with `@`.

    Examples:
        >>> import torch, torchsc
        >>> K = torchsc.SimplicialComplex.from_simplices([[0, 1, 2], [1, 2, 3]])
        >>> matrix = torchsc.ops.attention(torch.randn(5), torch.randn(5), K, 1, "up")
        >>> (matrix @ torch.ones(5, 1)).round().T
        tensor([[1., 1., 1., 1., 1.]])
    """
    for name, scores in (("own", own), ("other", other)):
        if getattr(scores, "ndim", None) != 1:
            raise ValueError(f"{name} must be a vector with a score for each simplex, not {scores!r:.60}.")
        check_signal(scores[:, None], K, dim, name=name)
    beside = dim + 1 if checks.option("kind", kind, ("up", "down")) == "up" else max(dim - 1, 0)
    pattern, strength = cached(K, ("neighbourhood", kind), [dim, beside], lambda: _neighbourhood(K, dim, kind))
    rows = pattern.rows.long()
    logits = own.index_select(0, rows) + other.index_select(0, pattern.indices.long())
    logits = torch.nn.functional.leaky_relu(logits, negative_slope)
    largest = torch.full_like(own, -torch.inf).scatter_reduce(0, rows, logits.detach(), "amax")
    values = (logits - largest.index_select(0, rows)).exp() * strength.to(own.dtype)
    return SparseMatrix(pattern, values / torch.zeros_like(own).index_add(0, rows, values).index_select(0, rows))
