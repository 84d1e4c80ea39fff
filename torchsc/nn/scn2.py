"""The simplicial convolution that keeps each dimension to itself."""

from collections.abc import Sequence

import torch
from torch import Tensor

from torchsc.nn.base import Activation, Layer, check_all_features, matrices, per_dim
from torchsc.topology import SimplicialComplex


class SCN2Conv(Layer):
    """y_d = activation(L_d x_d W_d) on nodes, edges and triangles, with L_d the Hodge Laplacian.

    After Yang, Sala and Bogdan, "Efficient Representation Learning for Higher-Order Data with Simplicial Complexes"
    (2022), as TopoModelX's `SCN2Layer` has it. Other arguments are those of `SCCNConv`.

    Args:
        normalize: As for `ops.laplacian`.
        oriented: With `False`, use every matrix without its signs, as in `ops.laplacian`. For ordinary features.

    Attributes:
        weight: W_0, W_1 and W_2, each [in, out].

    Examples:
        >>> import torch, torchsc
        >>> K = torchsc.SimplicialComplex.from_simplices([[0, 1, 2], [1, 2, 3]])
        >>> torchsc.nn.SCN2Conv(2, 8)([torch.randn(count, 2) for count in K.shape], K)[1].shape
        torch.Size([5, 8])
    """

    max_dim = 2
    """The highest dimension with features."""

    def __init__(
        self,
        in_channels: int | Sequence[int],
        out_channels: int | Sequence[int] | None = None,
        *,
        normalize: bool | str = True,
        activation: Activation | None = torch.relu,
        oriented: bool = True,
    ) -> None:
        ins = per_dim("in_channels", in_channels, 2)
        outs = ins if out_channels is None else per_dim("out_channels", out_channels, 2)
        super().__init__(ins, outs, normalize, activation, oriented)
        self.weight = matrices(list(zip(ins, outs, strict=True)))
        self.reset_parameters()

    def forward(self, xs: Sequence[Tensor], K: SimplicialComplex) -> tuple[Tensor, ...]:
        """Map features [..., m_d, in_channels[d]] to [..., m_d, out_channels[d]], for d from 0 to 2."""
        check_all_features(xs, K, self.in_channels)
        ys = (self._laplacian(x @ self.weight[d], K, d, "hodge") for d, x in enumerate(xs))
        return tuple(map(self._activated, ys))
