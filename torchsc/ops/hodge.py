"""The weighted maps between the simplices of one dimension and their faces, as products with blocks.

On a sample, the mean of each map over draws, on the simplices that remain, is the parent's map.
"""

import dataclasses
import functools

import torch
from torch import Tensor

from torchsc import checks
from torchsc.boundary import Boundary, FaceTable
from torchsc.boundary.scaled import ScaledBoundary, scale_rows
from torchsc.linalg.caching import cacheable
from torchsc.linalg.tensors import Apply, reciprocal
from torchsc.topology import parents
from torchsc.topology.base import cached, checked_boundary, face_degrees
from torchsc.topology.complex import SimplicialComplex
from torchsc.topology.storage.level import check_positive
from torchsc.tracing import accumulate, add_scaled_rows, tracked


@dataclasses.dataclass(eq=False)
class HodgeMaps:
    """The products between one dimension and its faces.

    With B and W the boundary's, up = diag(outer) B W B^T diag(inner). `None` stands for ones.
    Without normalisation, `inner` and `outer` are both the inverse root of the faces' weights.
    """

    boundary: Boundary[FaceTable]
    sampling_factor: Tensor | None
    inner: Tensor | None
    outer: Tensor | None
    neighbour_scale: Tensor | None
    scales: Tensor
    """The factor by which normalisation has multiplied the weights of each complex."""

    @functools.cached_property
    def _products(self) -> tuple[Apply, Apply]:
        """The functions behind `to_faces` and `to_cofaces`, built on first use."""
        return cacheable()(self._scaled_products)() if self.is_constant else self._scaled_products()

    def _scaled_products(self) -> tuple[Apply, Apply]:
        table = self.boundary.listed()
        if self.sampling_factor is None and self.inner is self.outer:
            both = ScaledBoundary(table, self.outer, table.weights.sqrt())
            return both.to_faces, both.to_cofaces
        # A message counts by its whole sampling factor, of which the root of the weight holds half.
        sampling_factor = 1 if self.sampling_factor is None else self.sampling_factor
        downwards = ScaledBoundary(table, self.outer, (table.weights * sampling_factor).sqrt())
        upwards = ScaledBoundary(table, self.inner, (table.weights / sampling_factor).sqrt())
        return downwards.to_faces, upwards.to_cofaces

    def to_faces(self, block: Tensor) -> Tensor:
        return self._products[0](block)

    def to_cofaces(self, block: Tensor) -> Tensor:
        return self._products[1](block)

    def up(self, block: Tensor) -> Tensor:
        return scale_rows(self.boundary.gram(scale_rows(block, self.inner)), self.outer)

    def up_transposed(self, block: Tensor) -> Tensor:
        return scale_rows(self.boundary.gram(scale_rows(block, self.outer)), self.inner)

    @property
    def is_constant(self) -> bool:
        """Whether no gradient is to reach a weight."""
        parts = (self.boundary.weights, self.inner, self.outer)
        return not any(part is not None and (part.requires_grad or tracked(part)) for part in parts)

    def face_scales(self) -> Tensor | None:
        """What a message that passes through each face is multiplied by. `None` stands for ones."""
        return self.outer if self.inner is None or self.outer is None else self.outer * self.inner

    def _excess(self, sampling_factor: Tensor) -> Tensor:
        """Return how much too much of itself each kept simplex gets through its faces.

        That message counts by the sampling factor, although a simplex that receives it is there for certain.
        """
        table = self.boundary.listed()
        of_faces = self.face_scales()
        diagonal = table.weights * (table.width if of_faces is None else of_faces[table.table].sum(1))
        return diagonal * ((1 if self.neighbour_scale is None else self.neighbour_scale) - 1 / sampling_factor)

    def down(self, block: Tensor, from_faces: Tensor | None = None) -> Tensor:
        """The down-Laplacian's product, plus `to_cofaces(from_faces)` if that is given. They share one pass."""
        if from_faces is not None and self.neighbour_scale is not None:
            return accumulate(self.down(block), self.to_cofaces(from_faces))
        on_faces = self.to_faces(block)
        total = self.to_cofaces(on_faces if from_faces is None else accumulate(on_faces, from_faces))
        if self.sampling_factor is None:
            return total
        return add_scaled_rows(scale_rows(total, self.neighbour_scale), block, -self._excess(self.sampling_factor))


def _build(
    K: SimplicialComplex, dim: int, dtype: torch.dtype, bounded: list[int], by_degree: bool, oriented: bool
) -> HodgeMaps:
    """Return new `maps`. The Laplacians are divided by a bound for the `bounded` dimensions, or `by_degree`."""
    # In-place updates can have spoilt weights that were valid when they were given.
    faces = parents.unsampled_weights(K, dim - 1)
    unit = check_positive(f"The weights of the {checks.noun(dim - 1)}", faces) == (1, 1) and not tracked(faces)
    inner = outer = None if unit else reciprocal(faces.sqrt()).to(dtype)
    checked_boundary(K, dim)
    boundary = parents.given_faces(K, dim)
    scales = faces.new_full((boundary.faces.count,), 1 / (dim + 1) if by_degree else 1)
    if by_degree:
        outer = (faces.sqrt() * reciprocal(face_degrees(K, dim))).to(dtype)
    elif bounded:
        # Each bounds the eigenvalues of up(d - 1) and down(d).
        scales = reciprocal(torch.stack([(d + 1) * parents.largest_degree(K, d) for d in bounded]).amax(0))
    boundary = boundary.scaled(scales)
    sampling_factor = None if boundary.origin is None else boundary.origin.sampling_factor.to(dtype)
    scale = parents.neighbour_scale(K, dim) if boundary.is_listed else None
    boundary = boundary.replace(weights=boundary.weights.to(dtype), sign=-1 if oriented else 1)
    scale = None if scale is None else scale.to(dtype)
    return HodgeMaps(boundary, sampling_factor, inner, outer, scale, scales.to(dtype))


def maps(
    K: SimplicialComplex,
    dim: int,
    dtype: torch.dtype,
    normalize: bool | str = False,
    *,
    oriented: bool = True,
    shared_with: int | None = None,
) -> HodgeMaps:
    """The maps between `dim` >= 1 and its faces, cached until a weight changes.

    With `normalize` True, the Laplacians are divided by a bound: the larger of this dimension's and `shared_with`'s.
    """
    normalize = checks.normalization(normalize)
    bounded = [d for d in (dim, shared_with) if d and d <= K.max_dim] if normalize is True else []
    involved = {d - below for d in (dim, *bounded) for below in (0, 1)}
    key = ("maps", dim, dtype, normalize, bool(oriented), *bounded)
    return cached(K, key, involved, lambda: _build(K, dim, dtype, bounded, normalize == "degree", oriented))
