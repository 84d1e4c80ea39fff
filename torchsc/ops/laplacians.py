"""The three Laplacians as products, with signs or without.

Without signs, each entry is replaced by its absolute value. The up- and the down-Laplacian then come from the boundary
without signs. The Hodge Laplacian needs more. Two faces of one coface have an entry u in the first and d in the second,
of opposite signs. In sizes, their entry is |d - u| = d + u - 2 min(d, u), and min(d, u) is what *cancels*. On a sample,
u and what cancels count by the coface's sampling factor, which keeps the sum unbiased.
"""

import functools

import torch
from torch import Tensor

from torchsc import checks
from torchsc.boundary import FaceTable
from torchsc.linalg.autograd.multilinear import contract
from torchsc.linalg.products.backends import chunk_size
from torchsc.linalg.products.sparse import SparseMatrix
from torchsc.linalg.tensors import Apply
from torchsc.ops.hodge import HodgeMaps, maps
from torchsc.topology.base import cached
from torchsc.topology.complex import SimplicialComplex

ELEMENTS_PER_COFACE = 8
"""The temporary numbers that `_cancelled` needs for one triangle. It sets the size of a chunk."""


def _cancelled(cofaces: FaceTable, factor: Tensor | None, lower: HodgeMaps, upper: HodgeMaps) -> SparseMatrix:
    """The matrix of min(d, u), for some of the cofaces of `upper` and their sampling factors."""
    table = lower.boundary.listed()
    weights = table.weights if lower.sampling_factor is None else table.weights / lower.sampling_factor
    roots = weights.sqrt()
    of_shared_faces = lower.face_scales()
    faces = cofaces.table.long().unbind(1)

    def entry(a: int, b: int) -> Tensor:
        down = roots[faces[a]] * roots[faces[b]]
        if of_shared_faces is not None:
            shared = table.table[faces[a], b - (b > a)]  # It leaves out node b too, which has moved up if it follows a.
            down = down * of_shared_faces[shared]
        up = cofaces.weights
        if upper.outer is not None:
            up = up * upper.outer[faces[a]]
        if upper.inner is not None:
            up = up * upper.inner[faces[b]]
        return torch.minimum(down if factor is None else down * factor, up)

    slots = range(cofaces.width)
    entries = [torch.stack([entry(a, b) for b in slots if b != a], 1) for a in slots]
    return cofaces.between_faces(torch.stack(entries, 1))


def _cancelled_by_chunks(lower: HodgeMaps, upper: HodgeMaps) -> Apply:
    """The product with what cancels among implicit triangles. It keeps no chunk, unless a weight needs a gradient."""
    triangles = upper.boundary

    def product(transpose: bool, _: Tensor, block: Tensor) -> Tensor:
        total = block * 0
        for chunk in triangles.chunks(chunk_size(block.device, ELEMENTS_PER_COFACE)):
            factor = upper.sampling_factor
            if factor is not None:
                factor = factor[triangles.faces.index[chunk.table[:, 0]]]  # One for each complex, so far.
            total = total + _cancelled(chunk, factor, lower, upper).matmul(block, transpose=transpose)
        return total

    if not (lower.is_constant and upper.is_constant):
        return functools.partial(product, False, upper.scales)
    form = None, functools.partial(product, True), functools.partial(product, False)
    return functools.partial(contract, form, upper.scales)


def _upper_part(lower: HodgeMaps, upper: HodgeMaps) -> Apply:
    """What the Hodge Laplacian without signs adds to the down-Laplacian without signs."""
    cofaces = upper.boundary
    if lower.outer is None and upper.outer is None:
        # All of a complex's d are equal, so one number cancels in each coface, and one product serves.
        factor = torch.ones_like(cofaces.weights) if upper.sampling_factor is None else upper.sampling_factor
        cancelled = torch.minimum(cofaces.replace(weights=factor).scaled(upper.scales).weights, cofaces.weights)
        remaining = cofaces.replace(weights=cofaces.weights - 2 * cancelled)
        diagonal = 2 * cofaces.replace(weights=cancelled).degrees()[:, None]  # Nothing cancels there.
        return lambda block: torch.addcmul(remaining.gram(block), block, diagonal)
    if cofaces.is_listed:
        cancel: Apply = _cancelled(cofaces.listed(), upper.sampling_factor, lower, upper).matmul
    else:
        cancel = _cancelled_by_chunks(lower, upper)
    return lambda block: upper.up(block) - 2 * cancel(block)


def laplacian(
    K: SimplicialComplex,
    dim: int,
    kind: str,
    dtype: torch.dtype,
    normalize: bool | str = False,
    *,
    oriented: bool = True,
) -> Apply:
    """Return the product with a Laplacian, as a function of a block. `ops.laplacian` explains the arguments."""
    checks.option("Laplacian", kind, ("up", "down", "hodge"))
    normalize = checks.normalization(normalize)
    has_up = kind != "down" and dim < K.max_dim
    has_down = kind != "up" and dim > 0
    maps_of = functools.partial(maps, K, dtype=dtype, normalize=normalize, oriented=oriented)
    if not has_down:
        return maps_of(dim + 1).up if has_up else lambda block: block * 0
    if not has_up:
        return maps_of(dim).down
    # The two parts of the Hodge Laplacian act on orthogonal subspaces, so the larger bound serves their sum.
    lower = maps_of(dim, shared_with=dim + 1)
    upper = maps_of(dim + 1, shared_with=dim)
    up: Apply = upper.up
    if not oriented:
        key = ("upper part without signs", dtype, normalize)
        up = cached(K, key, [dim - 1, dim, dim + 1], lambda: _upper_part(lower, upper))
    return lambda block: up(block) + lower.down(block)
