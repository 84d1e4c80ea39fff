"""The oriented maps between the simplices of one dimension and their faces, as products with blocks.

On a sample, the mean of each map over draws, on the simplices that remain, is the parent's map.
"""

import dataclasses
import functools

import torch
from torch import Tensor

from torchsc import checks
from torchsc.boundary import Boundary, FaceTable
from torchsc.linalg.caching import cacheable
from torchsc.linalg.sparse import SparseMatrix
from torchsc.linalg.tensors import Apply, reciprocal
from torchsc.topology import parents
from torchsc.topology.base import cached, checked_boundary
from torchsc.topology.complex import SimplicialComplex
from torchsc.topology.storage.level import check_positive
from torchsc.tracing import tracked


def scale_rows(block: Tensor, scale: Tensor | None) -> Tensor:
    return block if scale is None else block * scale[:, None]


def scaled_products(table: FaceTable, rows: Tensor | None, columns: Tensor) -> tuple[Apply, Apply]:
    """The products with diag(rows) B diag(columns), and with its transpose.

    Constant scales are folded into the entries, which spares each product a pass over the block. Scales that need a
    gradient stay apart, where that gradient is cheaper.
    """
    if tracked(columns) or (rows is not None and tracked(rows)):
        return (
            lambda block: scale_rows(table.to_faces(scale_rows(block, columns)), rows),
            lambda block: scale_rows(table.to_cofaces(scale_rows(block, rows)), columns),
        )
    values = (columns[:, None] * table.signs).view(-1)
    matrix = SparseMatrix(table.pattern, values if rows is None else values * rows.index_select(0, table.indices))
    return functools.partial(matrix.matmul, transpose=True), matrix.matmul


@dataclasses.dataclass(eq=False)
class HodgeMaps:
    """With B and W the boundary's, up = diag(outer) B W B^T diag(inner). `None` stands for ones.

    Without normalisation, `inner` and `outer` are both the inverse root of the faces' weights.
    """

    boundary: Boundary[FaceTable]
    sampling_factor: Tensor | None
    inner: Tensor | None
    outer: Tensor | None
    neighbour_scale: Tensor | None

    @functools.cached_property
    def _products(self) -> tuple[Apply, Apply]:
        """`to_faces` and `to_cofaces`."""
        return cacheable()(self._scaled_products)() if self.is_constant else self._scaled_products()

    def _scaled_products(self) -> tuple[Apply, Apply]:
        own = self.boundary.listed()
        if self.sampling_factor is None and self.inner is self.outer:
            return scaled_products(own, self.outer, own.weights.sqrt())
        # A message counts by its whole sampling factor, of which the root of the weight holds half.
        sampling_factor = 1 if self.sampling_factor is None else self.sampling_factor
        to_faces, _ = scaled_products(own, self.outer, (own.weights * sampling_factor).sqrt())
        return to_faces, scaled_products(own, self.inner, (own.weights / sampling_factor).sqrt())[1]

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

    def down(self, block: Tensor) -> Tensor:
        there_and_back = self.to_cofaces(self.to_faces(block))
        if self.sampling_factor is None:
            return there_and_back
        # A kept simplex is there for certain, so its message to itself must not count by its factor.
        own = self.boundary.listed()
        of_faces = scale_rows(scale_rows(own.weights.new_ones(own.faces.total, 1), self.inner), self.outer)
        diagonal = own.weights * of_faces[own.table, 0].sum(1)
        excess = (1 if self.neighbour_scale is None else self.neighbour_scale) - 1 / self.sampling_factor
        return scale_rows(there_and_back, self.neighbour_scale) - scale_rows(block, diagonal * excess)


def _build(K: SimplicialComplex, dim: int, dtype: torch.dtype, bounded: list[int], by_degree: bool) -> HodgeMaps:
    # In-place updates can have spoilt weights that were valid when they were given.
    faces = parents.unsampled_weights(K, dim - 1)
    unit = check_positive(f"The weights of the {checks.noun(dim - 1)}", faces) == (1, 1) and not tracked(faces)
    inner = outer = None if unit else reciprocal(faces.sqrt()).to(dtype)
    checked_boundary(K, dim)
    boundary = parents.given_faces(K, dim)
    scales = faces.new_full((boundary.faces.count,), 1 / (dim + 1) if by_degree else 1)
    if by_degree:
        outer = (faces.sqrt() * reciprocal(K.degrees(dim - 1))).to(dtype)
    elif bounded:
        # Each bounds the eigenvalues of up(d - 1) and down(d).
        scales = reciprocal(torch.stack([(d + 1) * parents.largest_degree(K, d) for d in bounded]).amax(0))
    boundary = boundary.scaled(scales)
    sampling_factor = None if boundary.origin is None else boundary.origin.sampling_factor.to(dtype)
    scale = parents.neighbour_scale(K, dim) if boundary.is_listed else None
    boundary = boundary.replace(weights=boundary.weights.to(dtype))
    return HodgeMaps(boundary, sampling_factor, inner, outer, None if scale is None else scale.to(dtype))


def maps(
    K: SimplicialComplex, dim: int, dtype: torch.dtype, normalize: bool | str = False, *, shared_with: int | None = None
) -> HodgeMaps:
    """The maps between `dim` >= 1 and its faces, cached until a weight changes.

    With `normalize` True, the Laplacians are divided by a bound: the larger of this dimension's and `shared_with`'s.
    """
    normalize = checks.normalization(normalize)
    bounded = [d for d in (dim, shared_with) if d and d <= K.max_dim] if normalize is True else []
    involved = {d - below for d in (dim, *bounded) for below in (0, 1)}
    key = ("maps", dim, dtype, normalize, *bounded)
    return cached(K, key, involved, lambda: _build(K, dim, dtype, bounded, normalize == "degree"))


def laplacian(K: SimplicialComplex, dim: int, kind: str, dtype: torch.dtype, normalize: bool | str = False) -> Apply:
    # The two parts of the Hodge Laplacian act on orthogonal subspaces, so the larger bound serves their sum.
    both = checks.option("Laplacian", kind, ("up", "down", "hodge")) == "hodge"
    checks.normalization(normalize)
    parts: list[Apply] = []
    if kind != "down" and dim < K.max_dim:
        parts.append(maps(K, dim + 1, dtype, normalize, shared_with=dim if both else None).up)
    if kind != "up" and dim > 0:
        parts.append(maps(K, dim, dtype, normalize, shared_with=dim + 1 if both else None).down)
    if len(parts) == 2:
        return lambda block: parts[0](block) + parts[1](block)
    return parts[0] if parts else lambda block: block * 0
