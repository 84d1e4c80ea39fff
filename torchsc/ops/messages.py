"""Messages between dimensions, between neighbours, and to the whole complex."""

import torch
from torch import Tensor

from torchsc import checks
from torchsc.boundary import Boundary, FaceTable, messages
from torchsc.boundary.scaled import ScaledBoundary, scale_rows
from torchsc.linalg.tensors import Apply, compute_dtype, reciprocal
from torchsc.ops import hodge
from torchsc.topology import parents
from torchsc.topology.base import cached, table_of
from torchsc.topology.complex import SimplicialComplex
from torchsc.topology.signals import check_signal, propagate
from torchsc.tracing import outside_compiler, tracked


def unsigned(K: SimplicialComplex, dim: int, dtype: torch.dtype) -> Boundary[FaceTable]:
    """The boundary without signs. Its weights are a copy, which no later edit reaches."""

    def build() -> Boundary[FaceTable]:
        boundary = parents.given_faces(K, dim)
        return boundary.replace(weights=boundary.weights.to(dtype, copy=True), sign=1)

    return cached(K, ("unsigned", dtype), [dim], build)


def _sum_to_faces(K: SimplicialComplex, dim: int, block: Tensor) -> Tensor:
    def build() -> Apply:
        table = unsigned(K, dim, block.dtype).listed()
        return ScaledBoundary(table, None, table.weights).to_faces

    return cached(K, ("sum to faces", block.dtype), [dim], build)(block)


def is_mean(reduce: str) -> bool:
    return checks.option("reduce", reduce, ("sum", "mean")) == "mean"


def _uses_weighted_boundary(oriented: bool, symmetric: bool, normalize: bool | str, mean: bool) -> bool:
    """Whether `to_faces` and `to_cofaces` multiply by C or |C|, and do not just sum."""
    if checks.normalization(normalize) and mean:
        raise ValueError("normalize scales the sum only. Use it or reduce='mean', but not both.")
    return bool(oriented or symmetric or normalize)


def _scaled(block: Tensor, shares: Tensor) -> Tensor:
    """Multiply each row of the block by its share. May overwrite the block."""
    shares = shares.to(block.dtype)[:, None]
    return block * shares if tracked(shares) else block.mul_(shares)


def mean_over_cofaces(total: Tensor, K: SimplicialComplex, dim: int, terms: int = 1) -> Tensor:
    """Turn sums that have `terms` terms for each coface in `dim` into means. A face without cofaces gets 0."""
    return _scaled(total, cached(K, ("shares", terms), [dim], lambda: reciprocal(terms * parents.mean_totals(K, dim))))


@outside_compiler
def check_features(
    x: Tensor,
    K: SimplicialComplex,
    dim: int,
    channels: int,
    *,
    advise_dim: bool = True,
    name: str = "x",
    directed: bool = False,
) -> None:
    """Raise an error that names the cause, unless features fit a complex and a layer.

    Args:
        x: Features, which must be [..., simplices, channels] on the device of `K`.
        K: The complex.
        dim: The dimension of the simplices that should carry them.
        channels: The number of channels that the layer expects.
        advise_dim: With `False`, the message suggests no other `dim`. That suits layers without such an argument.
        name: What the message calls `x`.
        directed: Expect the shape [..., 2, edges, channels].

    Examples:
        >>> import torch, torchsc
        >>> K = torchsc.SimplicialComplex.from_simplices([[0, 1, 2], [1, 2, 3]])
        >>> torchsc.ops.check_features(torch.ones(5, 2), K, dim=1, channels=2)
    """
    check_signal(x, K, dim, advise_dim=advise_dim, name=name, directed=directed)
    if x.shape[-1] != channels:
        raise ValueError(
            f"{name} has {x.shape[-1]} channels on the {checks.noun(dim)}, but the layer expects {channels}."
        )


@outside_compiler
def to_faces(
    x: Tensor,
    K: SimplicialComplex,
    dim: int,
    oriented: bool = True,
    reduce: str = "sum",
    *,
    normalize: bool | str = False,
    symmetric: bool = False,
) -> Tensor:
    """Send features down to dimension `dim` - 1. On a sample, each row counts by its sampling factor.

    Args:
        x: Features on the simplices of `dim`.
        K: The complex.
        dim: At least 1.
        oriented: Compute C x, for the weighted boundary C. Otherwise, sum weight times `x` over the cofaces.
        reduce: `"mean"` divides by the face's degree, which is the parent's unoriented result for x = 1.
        normalize: `True` or `"degree"` scales C so that `to_faces` after `to_cofaces` is the normalised up-Laplacian of
            `laplacian`.
        symmetric: With `oriented=False`, compute |C| x, which shares each weight evenly between this and `to_cofaces`.
            It differs only on a weighted complex. `normalize` implies it.

    Returns:
        Features [..., faces, channels].

    Examples:
        >>> import torch, torchsc
        >>> K = torchsc.SimplicialComplex.from_simplices([[0, 1, 2]])
        >>> torchsc.ops.to_faces(torch.ones(1, 1), K, 2).T
        tensor([[ 1., -1.,  1.]])
    """
    check_signal(x, K, dim)
    if dim == 0:
        raise ValueError("Nodes have no faces, so to_faces needs dim of at least 1, not 0.")
    mean = is_mean(reduce)
    is_weighted = _uses_weighted_boundary(oriented, symmetric, normalize, mean)

    def apply(block: Tensor) -> Tensor:
        if is_weighted:
            total = hodge.maps(K, dim, block.dtype, normalize, oriented=oriented).to_faces(block)
        else:
            total = _sum_to_faces(K, dim, block)
        return mean_over_cofaces(total, K, dim) if mean else total

    return propagate(apply, x)


@outside_compiler
def to_cofaces(
    x: Tensor,
    K: SimplicialComplex,
    dim: int,
    oriented: bool = True,
    reduce: str = "sum",
    *,
    normalize: bool | str = False,
    symmetric: bool = False,
) -> Tensor:
    """Send features up to dimension `dim` + 1. A sample gets its rows of the parent's result.

    Args:
        x: Features on the simplices of `dim`.
        K: The complex.
        dim: At least 0.
        oriented: Compute C^T x, for the weighted boundary C. Otherwise, sum `x` over the faces.
        reduce: `"mean"` divides by the number of faces.
        normalize: `True` or `"degree"` scales C so that `to_faces` after `to_cofaces` is the normalised up-Laplacian of
            `laplacian`.
        symmetric: With `oriented=False`, compute |C|^T x, which shares each weight evenly between this and `to_faces`.
            `normalize` implies it.

    Returns:
        Features [..., cofaces, channels].

    Examples:
        >>> import torch, torchsc
        >>> K = torchsc.SimplicialComplex.from_simplices([[0, 1, 2]])
        >>> torchsc.ops.to_cofaces(torch.tensor([[0.0], [1.0], [5.0]]), K, 0).T
        tensor([[1., 5., 4.]])
    """
    check_signal(x, K, dim)
    mean = is_mean(reduce)
    is_weighted = _uses_weighted_boundary(oriented, symmetric, normalize, mean)

    def apply(block: Tensor) -> Tensor:
        block = block / (dim + 2) if mean else block
        if is_weighted:
            return hodge.maps(K, dim + 1, block.dtype, normalize, oriented=oriented).to_cofaces(block)
        return table_of(K, dim + 1).replace(sign=1).to_cofaces(block)

    return propagate(apply, x)


@outside_compiler
def neighbours(x: Tensor, K: SimplicialComplex, dim: int, kind: str, reduce: str = "sum") -> Tensor:
    """Sum features over each simplex's neighbours, without signs.

    Args:
        x: Features on the simplices of `dim`.
        K: The complex.
        dim: At least 0.
        kind: `"up"` sums over the other faces of each coface, times its weight. `"down"` sums over the other cofaces of
            each face.
        reduce: `"mean"` divides by the parent's result for x = 1.

    Returns:
        A tensor of the shape of `x`.

    Examples:
        >>> import torch, torchsc
        >>> K = torchsc.SimplicialComplex.from_simplices([[0, 1, 2]])
        >>> torchsc.ops.neighbours(torch.tensor([[0.0], [1.0], [5.0]]), K, 0, "up", reduce="mean").T
        tensor([[3.0000, 2.5000, 0.5000]])
    """
    check_signal(x, K, dim)
    mean = is_mean(reduce)

    def upper(block: Tensor) -> Tensor:
        above = unsigned(K, dim + 1, block.dtype)
        diagonal = cached(K, ("own degrees", block.dtype), [dim + 1], above.degrees)
        total = torch.addcmul(above.gram(block), block, diagonal[:, None], value=-1)
        return mean_over_cofaces(total, K, dim + 1, dim + 1) if mean else total

    def lower(block: Tensor) -> Tensor:
        if dim == 0:
            return block * 0
        table = table_of(K, dim).replace(sign=1)
        factor = parents.neighbour_factor(K, dim)
        if factor is not None:
            block = block * factor.to(block.dtype)[:, None]
        total = table.to_cofaces(table.to_faces(block)).sub_(block, alpha=dim + 1)
        return (
            _scaled(total, reciprocal((table.parent_counts() - 1)[table.table].sum(1).to(K.dtype))) if mean else total
        )

    return propagate(upper if checks.option("kind", kind, ("up", "down")) == "up" else lower, x)


def _on_blocks(message: Apply, x: Tensor) -> Apply:
    """Wrap a user's message function for blocks. Each signal along the leading axes counts as further cofaces."""
    signals = x.shape[:-2].numel()

    def apply(block: Tensor) -> Tensor:
        faces = block.unflatten(2, (signals, x.shape[-1])).transpose(1, 2).flatten(0, 1).to(x.dtype)
        result = message(faces)
        if not isinstance(result, Tensor):
            raise TypeError(f"message must return a tensor, not {type(result).__name__}.")
        count, width, _ = faces.shape
        if result.shape[:-1] not in ((count,), (count, width)):
            raise ValueError(
                f"message got features of shape {list(faces.shape)}, and returned {list(result.shape)}. It must return "
                f"[{count}, out], which a coface's faces share, or [{count}, {width}, out], one for each."
            )
        result = result if result.ndim == 3 else result[:, None]
        return result.unflatten(0, (len(block), signals)).transpose(1, 2).flatten(2).to(block.dtype)

    return apply


@outside_compiler
def through_cofaces(
    x: Tensor, K: SimplicialComplex, dim: int, reduce: str = "sum", *, message: Apply | None = None
) -> Tensor:
    """Each coface makes a message from the features of its faces, and each face sums its messages, by their weights.

    The cofaces are visited a chunk at a time, and the backward pass computes each chunk again. So there is no row of
    memory for each coface, and the result is exact on an implicit complex too. Only under `torch.func` does the
    gradient of a `message` keep all chunks. A `message` that has changed by the backward pass raises an error there.

    Args:
        x: Features on the simplices of `dim`.
        K: The complex.
        dim: At least 0.
        reduce: `"sum"`, or `"mean"` to divide by the summed weights of the simplex's cofaces.
        message: A function or module. It gets [cofaces, dim + 2, channels], in which face j leaves out node j. It
            returns [cofaces, out], which the faces share, or [cofaces, dim + 2, out]. It may have parameters and
            dropout, but must treat each coface apart, which batch normalisation does not. The default is the ReLU of
            the faces' sum, in a kernel that is far faster.

    Returns:
        Features [..., simplices, out]. Without a `message`, the shape of `x`.

    Examples:
        >>> import torch, torchsc
        >>> K = torchsc.SimplicialComplex.from_simplices([[0, 1, 2], [1, 2, 3]])
        >>> torchsc.ops.through_cofaces(torch.arange(5.0)[:, None], K, 1, message=lambda faces: faces.amax(1)).T
        tensor([[2., 2., 6., 4., 4.]])
    """
    check_signal(x, K, dim)
    mean = is_mean(reduce)
    if message is not None:
        checks.function("message", message)

    def apply(block: Tensor) -> Tensor:
        above = unsigned(K, dim + 1, block.dtype)
        if message is not None:
            total = messages.through(above, block, _on_blocks(message, x))
        elif tracked(above.weights):
            total = _sum_to_faces(K, dim + 1, above.listed().to_cofaces(block).relu())
        else:
            total = messages.rectified(above, block)
        return mean_over_cofaces(total, K, dim + 1) if mean else total

    return propagate(apply, x)


@outside_compiler
def pool(x: Tensor, K: SimplicialComplex, dim: int, reduce: str = "sum") -> Tensor:
    """Reduce features over each complex of a batch.

    Args:
        x: Features [..., simplices, channels].
        K: A batch, or one complex.
        dim: The dimension of the simplices that carry the features.
        reduce: `"sum"`, `"mean"` or `"max"`. In the first two, a sample's rows count by their sampling factors.

    Returns:
        A tensor [..., complexes, channels]. A complex without simplices gives 0.

    Examples:
        >>> import torch, torchsc
        >>> K = torchsc.SimplicialComplex.from_simplices([[0, 1, 2], [1, 2, 3]])
        >>> torchsc.ops.pool(torch.ones(10, 1), torchsc.Batch.from_list([K, K]), 1).T
        tensor([[5., 5.]])
    """
    check_signal(x, K, dim)
    table = table_of(K, dim)
    if checks.option("reduce", reduce, ("sum", "mean", "max")) == "max":
        return propagate(table.simplices.max, x)
    sampling_factor = None if table.origin is None else table.origin.sampling_factor.to(compute_dtype(x.dtype))

    def apply(block: Tensor) -> Tensor:
        total = table.simplices.sum(scale_rows(block, sampling_factor))
        sizes = table.simplices.sizes if sampling_factor is None else table.simplices.sum(sampling_factor)
        return total if reduce == "sum" else _scaled(total, reciprocal(sizes.to(block.dtype)))

    return propagate(apply, x)
