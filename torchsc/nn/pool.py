"""Pooling of features over each complex of a batch."""

from torch import Tensor

from torchsc import ops
from torchsc.topology import SimplicialComplex


def global_sum_pool(x: Tensor, K: SimplicialComplex, dim: int = 1) -> Tensor:
    """Sum features over each complex.

    The rows of a sample count by their sampling factors, so that the mean over draws is the parent's sum.

    Args:
        x: Features [..., simplices, channels].
        K: A batch, or one complex.
        dim: The dimension of the simplices that carry the features.

    Returns:
        A tensor [..., complexes, channels]. A complex without simplices gives 0.

    Examples:
        >>> import torch, torchsc
        >>> K = torchsc.SimplicialComplex.from_simplices([[0, 1, 2], [1, 2, 3]])
        >>> torchsc.nn.global_sum_pool(torch.arange(5.0)[:, None], K)
        tensor([[10.]])
    """
    return ops.pool(x, K, dim, "sum")


def global_mean_pool(x: Tensor, K: SimplicialComplex, dim: int = 1) -> Tensor:
    """Average features over each complex. The rows of a sample count by their sampling factors.

    Args:
        x: Features [..., simplices, channels].
        K: A batch, or one complex.
        dim: The dimension of the simplices that carry the features.

    Returns:
        A tensor [..., complexes, channels]. A complex without simplices gives 0.

    Examples:
        >>> import torch, torchsc
        >>> K = torchsc.SimplicialComplex.from_simplices([[0, 1, 2], [1, 2, 3]])
        >>> torchsc.nn.global_mean_pool(torch.arange(5.0)[:, None], K)
        tensor([[2.]])
    """
    return ops.pool(x, K, dim, "mean")


def global_max_pool(x: Tensor, K: SimplicialComplex, dim: int = 1) -> Tensor:
    """Take the largest value of each channel in each complex.

    Args:
        x: Features [..., simplices, channels].
        K: A batch, or one complex.
        dim: The dimension of the simplices that carry the features.

    Returns:
        A tensor [..., complexes, channels]. A complex without simplices gives 0.

    Examples:
        >>> import torch, torchsc
        >>> K = torchsc.SimplicialComplex.from_simplices([[0, 1, 2], [1, 2, 3]])
        >>> torchsc.nn.global_max_pool(torch.arange(5.0)[:, None], K)
        tensor([[4.]])
    """
    return ops.pool(x, K, dim, "max")
