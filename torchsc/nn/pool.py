"""Pooling of features over each complex of a batch."""

import torch
from torch import Tensor

from torchsc.nn.filters import propagate
from torchsc.topology.complex import SimplicialComplex
from torchsc.topology.operators import check_signal


@torch.compiler.disable
def global_sum_pool(x: Tensor, K: SimplicialComplex, dim: int = 1) -> Tensor:
    """Map [..., simplices, channels] to the sums [..., complexes, channels].

    The rows of a sample count by their sampling factors, so that the mean over draws is the parent's sum.
    """
    check_signal(x, K, dim, -2)
    segments, origin = K._level(dim).segments, K._stored(dim).origin
    return propagate(lambda block: segments.sum(block if origin is None else block * origin.scale[:, None]), x)


@torch.compiler.disable
def global_mean_pool(x: Tensor, K: SimplicialComplex, dim: int = 1) -> Tensor:
    """Like `global_sum_pool`, but the means. A complex without simplices gives 0."""
    check_signal(x, K, dim, -2)
    segments, origin = K._level(dim).segments, K._stored(dim).origin
    scale = torch.ones_like(K.weights(dim)) if origin is None else origin.scale
    shares = (scale / segments.expand(segments.sum(scale)))[:, None]
    return propagate(lambda block: segments.sum(block * shares), x)


@torch.compiler.disable
def global_max_pool(x: Tensor, K: SimplicialComplex, dim: int = 1) -> Tensor:
    """Like `global_sum_pool`, but the maxima. A complex without simplices gives 0."""
    check_signal(x, K, dim, -2)
    return propagate(K._level(dim).segments.max, x)
