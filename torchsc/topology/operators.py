"""Weighted boundaries and Laplacians as products with [simplices, columns] blocks."""

import torch
from torch import Tensor

from torchsc import _checks
from torchsc.linalg.caching import lazy, tracked
from torchsc.linalg.gram import Gram
from torchsc.linalg.sparse import SparseMatrix
from torchsc.linalg.tensors import Apply, reciprocal
from torchsc.topology.complex import SimplicialComplex
from torchsc.topology.level import Level
from torchsc.topology.weights import check_positive

LAPLACIANS = ("up", "down", "hodge")


def check_complex(K: object) -> None:
    if not isinstance(K, SimplicialComplex):
        hint = " Join a list of complexes with Batch.from_list." if isinstance(K, list) else ""
        raise TypeError(f"K must be a SimplicialComplex, not {type(K).__name__}.{hint}")


def check_signal(x: Tensor, K: SimplicialComplex, dim: int, axis: int, *, advise_dim: bool = True) -> None:
    """Raise unless `x` has one row along `axis` for each simplex of `dim`, on the complex's device."""
    check_complex(K)
    if not isinstance(x, Tensor) or not x.is_floating_point():
        raise TypeError(f"x must be a floating-point tensor, not {getattr(x, 'dtype', type(x).__name__)}.")
    if x.ndim < -axis:
        raise ValueError(f"x has shape {list(x.shape)}, but needs [..., {_checks.noun(dim)}, channels].")
    rows, wanted = x.shape[axis], K.num_simplices(dim)
    if rows != wanted:
        hint = ""
        if K._stored(dim).origin is not None:
            hint = " Select the features of a sample with its parent_index."
        elif advise_dim and rows in K.shape:
            hint = f" For features on {_checks.noun(K.shape.index(rows))}, pass dim={K.shape.index(rows)}."
        raise ValueError(f"x has {rows:,} rows, but the complex has {wanted:,} {_checks.noun(dim)}.{hint}")
    if x.device != K.device:
        raise ValueError(f"x is on {x.device}, but the complex is on {K.device}. Move it with K.to(x.device).")


def to_block(x: Tensor) -> Tensor:
    """[..., rows, channels] as [rows, everything else]."""
    return x if x.ndim == 2 else x.movedim(-2, 0).flatten(1)


def from_block(block: Tensor, like: torch.Size) -> Tensor:
    """Undo `to_block`, for any number of rows."""
    return block if len(like) == 2 else block.reshape(len(block), *like[:-2], like[-1]).movedim(0, -2)


class Boundary:
    """C = F^(-1/2) B W^(1/2), for the weights W of one level and F of its faces."""

    def __init__(self, level: Level, weights: Tensor, face_scale: Tensor | None) -> None:
        self.incidence, self.weights, self._face_scale = level.incidence, weights, face_scale
        self._gram: Gram | None = None

    def _scaled(self, block: Tensor) -> Tensor:
        return block if self._face_scale is None else block * self._face_scale

    @lazy
    def _transposed(self) -> SparseMatrix | None:
        """C^T with the weights in its entries, which spares each product a pass over the block.

        Weights that need a gradient stay apart, where that gradient is cheaper.
        """
        scale = self._face_scale
        if self.weights.requires_grad or (scale is not None and scale.requires_grad):
            return None
        return self.incidence.scaled_transpose(None if scale is None else scale[:, 0], self.weights.sqrt())

    def lower(self, block: Tensor) -> Tensor:
        """C block: from the simplices to their faces."""
        if self._transposed is not None:
            return self._transposed.matmul(block, transpose=True)
        return self._scaled(self.incidence.scatter(block * self.weights.sqrt()[:, None]))

    def lift(self, block: Tensor) -> Tensor:
        """C^T block: from the faces to the simplices."""
        if self._transposed is not None:
            return self._transposed @ block
        return self.incidence.gather(self._scaled(block)) * self.weights.sqrt()[:, None]

    def down(self, block: Tensor) -> Tensor:
        """C^T C block, as two thin products."""
        return self.lift(self.lower(block))

    def down_diagonal(self) -> Tensor:
        """The diagonal of C^T C, as a column."""
        if self._face_scale is None:
            return self.weights[:, None] * self.incidence.width
        return self.weights[:, None] * self._face_scale.square()[self.incidence.table].sum(1)

    def up(self, block: Tensor) -> Tensor:
        """C C^T block, on the faces."""
        if self._gram is None:
            with torch.inference_mode(False):
                self._gram = Gram(self.incidence, self.weights)
        return self._scaled(self._gram(self._scaled(block)))


def spectral_bound(K: SimplicialComplex, dim: int) -> Tensor:
    """For each complex, a bound on the eigenvalues of up(dim - 1) and down(dim). A sample has its parent's."""
    return (dim + 1) * K._level(dim - 1).segments.max(K._degrees(dim) / K.weights(dim - 1))


def boundary(K: SimplicialComplex, dim: int, dtype: torch.dtype, normalize: str | None = None) -> Boundary:
    """The weighted boundary of `dim` >= 1, cached until a weight changes.

    `normalize` divides C C^T by a bound: its own (`"self"`), or the one for the Hodge Laplacian on its faces
    (`"faces"`) or on its simplices (`"simplices"`).
    """
    level = K._level(dim)
    dims = {None: [], "self": [dim], "faces": [dim - 1, dim], "simplices": [dim, dim + 1]}[normalize]
    dims = [d for d in dims if 1 <= d <= K.max_dim]
    sources = [K._stored(d).weights for d in sorted({dim - 1, dim, *dims, *(d - 1 for d in dims)})]
    sources += [origin.degrees for d in dims if (origin := K._stored(d).origin)]

    def build() -> Boundary:
        weights, faces = K.weights(dim), K.weights(dim - 1)
        # In-place updates can have spoilt weights that were valid when they were given.
        check_positive(f"The weights of the {_checks.noun(dim)}", weights)
        unit = check_positive(f"The weights of the {_checks.noun(dim - 1)}", faces) == (1, 1) and not tracked(faces)
        if dims:
            bound = torch.stack([spectral_bound(K, d) for d in dims]).amax(0)
            weights = weights * level.segments.expand(reciprocal(bound))
        else:
            weights = weights.clone()  # A cached operator must neither alias a parameter nor record its gradient.
        return Boundary(level, weights.to(dtype), None if unit else faces.rsqrt().to(dtype)[:, None])

    return level.memo.get(("boundary", dtype, normalize), sources, build)


def laplacian(K: SimplicialComplex, dim: int, kind: str, dtype: torch.dtype, *, normalize: bool = False) -> Apply:
    """The product with a Laplacian. With `normalize`, its spectrum lies in [0, 1]."""
    # The two parts of the Hodge Laplacian act on orthogonal subspaces, so the larger bound serves their sum.
    above, below = (None, None) if not normalize else ("faces", "simplices") if kind == "hodge" else ("self", "self")
    parts: list[Apply] = []
    if _checks.option("Laplacian", kind, LAPLACIANS) != "down" and dim < K.max_dim:
        parts.append(boundary(K, dim + 1, dtype, above).up)
    if kind != "up" and dim > 0:
        parts.append(boundary(K, dim, dtype, below).down)
    if len(parts) == 2:
        return lambda block: parts[0](block) + parts[1](block)
    return parts[0] if parts else torch.zeros_like
