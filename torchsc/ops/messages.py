"""Messages between dimensions, between neighbours, and to the whole complex."""

from torch import Tensor

from torchsc import checks
from torchsc.linalg.eager import eager
from torchsc.linalg.tensors import compute_dtype, reciprocal
from torchsc.topology import SimplicialComplex
from torchsc.topology.access import segments_of, values_of
from torchsc.topology.products import unoriented
from torchsc.topology.products.boundary import boundary
from torchsc.topology.products.signals import check_signal, propagate


def _is_mean(reduce: str) -> bool:
    return checks.option("reduce", reduce, ("sum", "mean")) == "mean"


def _check_normalize(normalize: bool | str, oriented: bool, mean: bool) -> None:
    if checks.normalization(normalize) and (mean or not oriented):
        raise ValueError(
            "normalize scales the oriented sum only. Use it or reduce='mean', which also serves unoriented."
        )


def _divided(block: Tensor, totals: Tensor) -> Tensor:
    """A simplex that receives nothing gets 0. The block is used up."""
    shares = reciprocal(totals).to(block.dtype)[:, None]
    return block * shares if shares.requires_grad else block.mul_(shares)


@eager
def check_features(x: Tensor, K: SimplicialComplex, dim: int, channels: int, *, advise_dim: bool = True) -> None:
    """Raise an error that names the cause, unless `x` is [..., simplices of `dim`, channels] on the device of `K`.

    `advise_dim=False` keeps the message from suggesting another `dim`, for layers that have no such argument.

    Examples:
        >>> import torch, torchsc
        >>> from torchsc import ops
        >>> K = torchsc.SimplicialComplex.from_simplices([[0, 1, 2], [1, 2, 3]])
        >>> ops.check_features(torch.ones(5, 2), K, dim=1, channels=2)
    """
    check_signal(x, K, dim, advise_dim=advise_dim)
    if x.shape[-1] != channels:
        raise ValueError(f"x has {x.shape[-1]} channels on the {checks.noun(dim)}, but the layer expects {channels}.")


@eager
def to_faces(
    x: Tensor,
    K: SimplicialComplex,
    dim: int,
    oriented: bool = True,
    reduce: str = "sum",
    *,
    normalize: bool | str = False,
) -> Tensor:
    """Send features down to dimension `dim` - 1. On a sample, each row counts by its sampling factor.

    Args:
        x: Features on the simplices of `dim`.
        K: The complex.
        dim: At least 1.
        oriented: Compute C x, for the weighted boundary C. Otherwise, sum weight times `x` over the cofaces.
        reduce: `"mean"` divides by the face's degree, which is the parent's unoriented result for x = 1.
        normalize: As for `laplacian`: this after `to_cofaces` is then the normalised up-Laplacian.

    Examples:
        >>> import torch, torchsc
        >>> from torchsc import ops
        >>> K = torchsc.SimplicialComplex.from_simplices([[0, 1, 2]])
        >>> ops.to_faces(torch.ones(1, 1), K, 2).T
        tensor([[ 1., -1.,  1.]])
    """
    check_signal(x, K, dim)
    if dim == 0:
        raise ValueError("Nodes have no faces, so to_faces needs dim of at least 1, not 0.")
    mean = _is_mean(reduce)
    _check_normalize(normalize, oriented, mean)

    def apply(block: Tensor) -> Tensor:
        if oriented:
            total = boundary(K, dim, block.dtype, normalize).to_faces(block)
        else:
            total = unoriented.to_faces(K, dim, block)
        return _divided(total, K.degrees(dim - 1)) if mean else total

    return propagate(apply, x)


@eager
def to_cofaces(
    x: Tensor,
    K: SimplicialComplex,
    dim: int,
    oriented: bool = True,
    reduce: str = "sum",
    *,
    normalize: bool | str = False,
) -> Tensor:
    """Send features up to dimension `dim` + 1. A sample gets its rows of the parent's result.

    Args:
        x: Features on the simplices of `dim`.
        K: The complex.
        dim: At least 0.
        oriented: Compute C^T x, for the weighted boundary C. Otherwise, sum `x` over the faces.
        reduce: `"mean"` divides by the number of faces.
        normalize: As for `to_faces`.

    Examples:
        >>> import torch, torchsc
        >>> from torchsc import ops
        >>> K = torchsc.SimplicialComplex.from_simplices([[0, 1, 2]])
        >>> ops.to_cofaces(torch.tensor([[0.0], [1.0], [5.0]]), K, 0).T
        tensor([[1., 5., 4.]])
    """
    check_signal(x, K, dim)
    mean = _is_mean(reduce)
    _check_normalize(normalize, oriented, mean)

    def apply(block: Tensor) -> Tensor:
        block = block / (dim + 2) if mean else block
        if oriented:
            return boundary(K, dim + 1, block.dtype, normalize).to_cofaces(block)
        return unoriented.to_cofaces(K, dim, block)

    return propagate(apply, x)


@eager
def neighbours(x: Tensor, K: SimplicialComplex, dim: int, kind: str, reduce: str = "sum") -> Tensor:
    """Sum features over each simplex's neighbours, without signs.

    Args:
        x: Features on the simplices of `dim`.
        K: The complex.
        dim: At least 0.
        kind: `"up"` sums over the other faces of each coface, times its weight. `"down"` sums over the other
            cofaces of each face.
        reduce: `"mean"` divides by the parent's result for x = 1.

    Examples:
        >>> import torch, torchsc
        >>> from torchsc import ops
        >>> K = torchsc.SimplicialComplex.from_simplices([[0, 1, 2]])
        >>> ops.neighbours(torch.tensor([[0.0], [1.0], [5.0]]), K, 0, "up", reduce="mean").T
        tensor([[3.0000, 2.5000, 0.5000]])
    """
    check_signal(x, K, dim)
    mean, upper = _is_mean(reduce), checks.option("kind", kind, ("up", "down")) == "up"

    def apply(block: Tensor) -> Tensor:
        if upper:
            total = unoriented.upper_neighbours(K, dim, block)
            return _divided(total, (dim + 1) * K.degrees(dim)) if mean else total
        total = unoriented.lower_neighbours(K, dim, block)
        return _divided(total, unoriented.count_lower_neighbours(K, dim)) if mean else total

    return propagate(apply, x)


@eager
def through_cofaces(x: Tensor, K: SimplicialComplex, dim: int, reduce: str = "sum") -> Tensor:
    """The unoriented `to_faces(relu(to_cofaces(x)))`, without a row of memory for each coface.

    It is exact on an implicit complex too, whose triangles it walks in strips.

    Examples:
        >>> import torch, torchsc
        >>> from torchsc import ops
        >>> K = torchsc.SimplicialComplex.from_simplices([[0, 1, 2], [1, 2, 3]])
        >>> ops.through_cofaces(torch.ones(5, 1), K, 1).T
        tensor([[3., 3., 6., 3., 3.]])
    """
    check_signal(x, K, dim)
    mean = _is_mean(reduce)

    def apply(block: Tensor) -> Tensor:
        total = unoriented.through_cofaces(K, dim, block)
        return _divided(total, K.degrees(dim)) if mean else total

    return propagate(apply, x)


@eager
def pool(x: Tensor, K: SimplicialComplex, dim: int, reduce: str = "sum") -> Tensor:
    """Reduce features over each complex of a batch, to [..., complexes, channels]. An empty complex gives 0.

    `reduce` is `"sum"`, `"mean"` or `"max"`. In the first two, a sample's rows count by their sampling factors.

    Examples:
        >>> import torch, torchsc
        >>> from torchsc import ops
        >>> K = torchsc.SimplicialComplex.from_simplices([[0, 1, 2], [1, 2, 3]])
        >>> ops.pool(torch.ones(10, 1), torchsc.Batch.from_list([K, K]), 1).T
        tensor([[5., 5.]])
    """
    check_signal(x, K, dim)
    segments = segments_of(K, dim)
    if checks.option("reduce", reduce, ("sum", "mean", "max")) == "max":
        return propagate(segments.max, x)
    origin = values_of(K, dim).origin
    factors = None if origin is None else origin.scale.to(compute_dtype(x.dtype))

    def apply(block: Tensor) -> Tensor:
        total = segments.sum(block if factors is None else block * factors[:, None])
        if reduce == "sum":
            return total
        return _divided(total, segments.sizes.to(block.dtype) if factors is None else segments.sum(factors))

    return propagate(apply, x)
