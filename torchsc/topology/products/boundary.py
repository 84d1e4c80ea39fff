"""The maps between the simplices of one dimension and their faces, as products with blocks.

On a sample, the mean of each map over draws, on the simplices that remain, is the parent's map.
"""

import dataclasses
import functools

import torch
from torch import Tensor

from torchsc import checks
from torchsc.linalg.alternating import AlternatingIncidence
from torchsc.linalg.caching import tracked
from torchsc.linalg.gram import Gram, symmetric_product
from torchsc.linalg.scaled import ScaledIncidence, scale_rows
from torchsc.linalg.tensors import Apply, reciprocal
from torchsc.topology.access import rule_of
from torchsc.topology.complex import SimplicialComplex
from torchsc.topology.storage.rule import TriangleRule
from torchsc.topology.storage.weights import check_positive, needs_list

LAPLACIANS = ("up", "down", "hodge")


@dataclasses.dataclass(eq=False)
class Boundary:
    """With B the signed boundary, up = diag(outer) B diag(weights) B^T diag(inner). `None` stands for ones.

    Without normalisation, `inner` and `outer` are both the inverse root of the faces' weights.
    """

    cells: AlternatingIncidence | TriangleRule
    weights: Tensor | None
    """`None` for implicit triangles."""
    factor: Tensor | None
    """The sampling factors, which `weights` include."""
    inner: Tensor | None
    outer: Tensor | None

    def _listed(self) -> tuple[AlternatingIncidence, Tensor]:
        if isinstance(self.cells, TriangleRule) or self.weights is None:
            raise needs_list("A feature on each triangle")
        return self.cells, self.weights

    @functools.cached_property
    def _towards_faces(self) -> ScaledIncidence:
        incidence, weights = self._listed()
        with torch.inference_mode(False):
            # A message counts by its whole sampling factor, of which the root of the weight holds half.
            return ScaledIncidence(
                incidence, self.outer, (weights if self.factor is None else weights * self.factor).sqrt()
            )

    @functools.cached_property
    def _towards_cofaces(self) -> ScaledIncidence:
        if self.factor is None and self.inner is self.outer:
            return self._towards_faces
        incidence, weights = self._listed()
        with torch.inference_mode(False):
            return ScaledIncidence(
                incidence, self.inner, (weights if self.factor is None else weights / self.factor).sqrt()
            )

    @functools.cached_property
    def gram(self) -> Apply:
        """The product with B diag(weights) B^T."""
        if isinstance(self.cells, TriangleRule):
            return functools.partial(symmetric_product, functools.partial(self.cells.gram, -1))
        return Gram(*self._listed())

    def to_faces(self, block: Tensor) -> Tensor:
        return self._towards_faces.scatter(block)

    def to_cofaces(self, block: Tensor) -> Tensor:
        return self._towards_cofaces.gather(block)

    def up(self, block: Tensor) -> Tensor:
        return scale_rows(self.gram(scale_rows(block, self.inner)), self.outer)

    def up_transposed(self, block: Tensor) -> Tensor:
        return scale_rows(self.gram(scale_rows(block, self.outer)), self.inner)

    @property
    def is_constant(self) -> bool:
        """Whether no gradient is to reach a weight."""
        return not any(part is not None and part.requires_grad for part in (self.weights, self.inner, self.outer))

    def down(self, block: Tensor) -> Tensor:
        there_and_back = self.to_cofaces(self.to_faces(block))
        if self.factor is None:
            return there_and_back
        # A kept simplex is there for certain, so its message to itself must not count by its factor.
        incidence, weights = self._listed()
        of_faces = scale_rows(scale_rows(weights.new_ones(incidence.num_rows, 1), self.inner), self.outer)
        diagonal = weights * of_faces[incidence.table, 0].sum(1)
        return there_and_back - scale_rows(block, diagonal * (1 - 1 / self.factor))


def _spectral_bound(K: SimplicialComplex, dim: int) -> Tensor:
    """For each complex, a bound on the eigenvalues of up(dim - 1) and down(dim). A sample has its parent's."""
    return (dim + 1) * K._segments(dim - 1).max(K.degrees(dim - 1) / K.weights(dim - 1))


def _build(K: SimplicialComplex, dim: int, dtype: torch.dtype, bounded: list[int], by_degree: bool) -> Boundary:
    # In-place updates can have spoilt weights that were valid when they were given.
    faces = K.weights(dim - 1)
    unit = check_positive(f"The weights of the {checks.noun(dim - 1)}", faces) == (1, 1) and not tracked(faces)
    inner = outer = None if unit else faces.rsqrt().to(dtype)
    if by_degree:
        outer = (faces.sqrt() * reciprocal(K.degrees(dim - 1))).to(dtype)
        scale = faces.new_full((K._segments(0).count,), 1 / (dim + 1))
    elif bounded:
        scale = reciprocal(torch.stack([_spectral_bound(K, d) for d in bounded]).amax(0))
    else:
        scale = faces.new_ones(K._segments(0).count)
    if (rule := rule_of(K, dim)) is not None:
        if by_degree or bounded:
            of_faces = K._segments(dim - 1).expand(scale).expand(len(faces)).to(dtype)
            outer = of_faces if outer is None else outer * of_faces
        return Boundary(rule, None, None, inner, outer)
    level, origin = K._level(dim), K._stored(dim).origin
    check_positive(f"The weights of the {checks.noun(dim)}", K.weights(dim))
    weights = (K.weights(dim) * level.segments.expand(scale)).to(dtype)
    return Boundary(level.incidence, weights, None if origin is None else origin.scale.to(dtype), inner, outer)


def boundary(
    K: SimplicialComplex, dim: int, dtype: torch.dtype, normalize: bool | str = False, *, shared_with: int | None = None
) -> Boundary:
    """The maps between `dim` >= 1 and its faces, cached until a weight changes.

    With `normalize` True, the Laplacians are divided by a bound: the larger of this dimension's and `shared_with`'s.
    """
    normalize = checks.normalization(normalize)
    bounded = [d for d in (dim, shared_with) if d and d <= K.max_dim] if normalize is True else []
    involved = {d - below for d in (dim, *bounded) for below in (0, 1)}
    stored = [K._stored(d) for d in sorted(involved) if rule_of(K, d) is None]
    sources = [values.source for values in stored] + [values.origin.degrees for values in stored if values.origin]
    # Cached on the highest level involved, which a sample does not share with its parent.
    memo, key = K._memo(max(involved)), ("boundary", dim, dtype, normalize, *bounded)
    return memo.get(key, sources, lambda: _build(K, dim, dtype, bounded, normalize == "degree"))


def laplacian(K: SimplicialComplex, dim: int, kind: str, dtype: torch.dtype, normalize: bool | str = False) -> Apply:
    """The product with a Laplacian. With `normalize`, its spectrum on a full complex lies in [0, 1]."""
    # The two parts of the Hodge Laplacian act on orthogonal subspaces, so the larger bound serves their sum.
    both = checks.option("Laplacian", kind, LAPLACIANS) == "hodge"
    checks.normalization(normalize)
    parts: list[Apply] = []
    if kind != "down" and dim < K.max_dim:
        parts.append(boundary(K, dim + 1, dtype, normalize, shared_with=dim if both else None).up)
    if kind != "up" and dim > 0:
        parts.append(boundary(K, dim, dtype, normalize, shared_with=dim + 1 if both else None).down)
    if len(parts) == 2:
        return lambda block: parts[0](block) + parts[1](block)
    return parts[0] if parts else lambda block: block * 0


def unit_gram(K: SimplicialComplex, dim: int, dtype: torch.dtype) -> tuple[Apply, Tensor]:
    """The product with B B^T, without any weights, and its diagonal."""
    if (rule := rule_of(K, dim)) is not None:
        return functools.partial(rule.gram, -1), rule.counts.to(dtype)
    level = K._level(dim)
    gram = Gram(level.incidence, torch.ones(level.size, dtype=dtype, device=K.device))
    return gram, gram.degrees
