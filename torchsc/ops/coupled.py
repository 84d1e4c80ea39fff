"""The work of `SCCNNConv` and `SCCNN`, in as few passes as it needs.

With T the map to cofaces and F that to faces, down = T F and up = F T. So down^p T = T up^p and down^p = T up^(p-1) F:
all that involves the dimension below can be done there, where simplices are fewer, and be sent up once.
"""

from collections.abc import Sequence
from typing import NamedTuple

from torch import Tensor

from torchsc.kernels.memory import empty
from torchsc.linalg.tensors import Apply, compute_dtype
from torchsc.ops import hodge
from torchsc.ops.filters import add_product
from torchsc.topology import SimplicialComplex
from torchsc.topology.signals import propagate, to_block
from torchsc.tracing import accumulate, dense, is_plain, outside_compiler


class Coefficients(NamedTuple):
    """The matrices [in, out] of one dimension's output. Each list starts at the lowest power that it has."""

    own: Tensor
    down: Sequence[Tensor]
    """The matrices that multiply down x, down^2 x, ..."""
    up: Sequence[Tensor]
    """The matrices that multiply up x, up^2 x, ..."""
    below: Sequence[Tensor]
    """The matrices that multiply m, down m, ..., for the message m from the faces."""
    above: Sequence[Tensor]
    """The matrices that multiply m, up m, ..., for the message m from the cofaces."""


Series = tuple[Tensor, Sequence[Tensor]]
"""Features x and matrices W_0, W_1, ..., which stand for the sum over p of L^p x W_p."""


def _sum_of_series(apply: Apply, series: Sequence[Series], start: Tensor | None = None) -> Tensor:
    """Return `start` plus some series in one operator, by Horner's rule. May overwrite `start`."""
    total = None
    for power in reversed(range(max(len(weights) for _, weights in series))):
        if total is not None:
            total = propagate(apply, total)
        if power == 0 and start is not None:
            total = start if total is None else accumulate(start, total)
        for x, weights in series:
            if power < len(weights):
                total = add_product(total, x, weights[power])
    assert total is not None
    return total


def _lower_part_of_sample(maps: hodge.HodgeMaps, below: Tensor, x: Tensor, weights: Coefficients) -> Tensor:
    """Return the terms in `down` and `below` for sampled simplices.

    There down is not T F, since no simplex may count itself by its sampling factor. So the powers are taken on the
    simplices, and not on their faces.
    """
    total = None
    for of_below, of_own in reversed(list(zip(weights.below[1:], weights.down, strict=True))):
        total = add_product(_down_and_from_faces(maps, total, below @ of_below), x, of_own)
    return _down_and_from_faces(maps, total, below @ weights.below[0])


def _down_and_from_faces(maps: hodge.HodgeMaps, x: Tensor | None, on_faces: Tensor) -> Tensor:
    if x is None:
        return propagate(maps.to_cofaces, on_faces)
    return propagate(lambda block: maps.down(block, to_block(on_faces).to(block.dtype)), x)


@outside_compiler
def convolve_all(
    xs: Sequence[Tensor],
    K: SimplicialComplex,
    coefficients: Sequence[Coefficients],
    *,
    normalize: bool | str,
    oriented: bool,
) -> list[Tensor]:
    """Return the output of each dimension, for features that have been checked."""
    xs = [dense(x) for x in xs]
    dtype = compute_dtype(xs[0].dtype)
    top = len(xs) - 1
    dims = range(1, top + 2 if K.max_dim > top else top + 1)
    maps = {dim: hodge.maps(K, dim, dtype, normalize, oriented=oriented) for dim in dims}
    from_above = [propagate(maps[dim + 1].to_faces, xs[dim + 1]) for dim in range(top)]

    def lower_part(dim: int, weights: Coefficients) -> Tensor:
        if maps[dim].sampling_factor is not None:
            return _lower_part_of_sample(maps[dim], xs[dim - 1], xs[dim], weights)
        on_faces = _sum_of_series(maps[dim].up, [(xs[dim - 1], weights.below), (from_above[dim - 1], weights.down)])
        return propagate(maps[dim].to_cofaces, on_faces)

    def output(dim: int, weights: Coefficients) -> Tensor:
        start = lower_part(dim, weights) if dim else None
        if dim + 1 not in maps:
            return add_product(start, xs[dim], weights.own)
        series: list[Series] = [(xs[dim], [weights.own, *weights.up])]
        if dim < top:
            series.append((from_above[dim], weights.above))
        return _sum_of_series(maps[dim + 1].up, series, start)

    return [output(dim, weights) for dim, weights in enumerate(coefficients)]


def among_zeros(x: Tensor, rows: Tensor, count: int) -> Tensor:
    """Features [..., count, channels] that are `x` in some rows, and 0 in all others."""
    shape = (*x.shape[:-2], count, x.shape[-1])
    if not is_plain():
        return x.new_zeros(shape).index_copy(-2, rows, x)
    # The result can be many times the size of a sample. Fresh memory for it would take most of a training step.
    return empty(shape, x.dtype, x.device).zero_().index_copy_(-2, rows, x)
