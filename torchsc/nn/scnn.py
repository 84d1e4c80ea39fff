"""The simplicial convolution of Yang, Isufi and Leus."""

import torch
from torch import Tensor

from torchsc import _checks
from torchsc.linalg.tensors import compute_dtype
from torchsc.nn.filters import Convolution, check_features, polynomial, propagate
from torchsc.topology import operators
from torchsc.topology.complex import SimplicialComplex


class SCNNConv(Convolution):
    """y = x T_0 + sum_p down^p x T_p + sum_q up^q x T'_q.

    From Yang, Isufi and Leus, "Simplicial Convolutional Neural Networks" (2022). Without a bias it is
    equivariant to orientation.

    Args:
        in_channels: Features in, for each simplex.
        out_channels: Features out.
        dim: The dimension of the simplices that carry the features.
        order_down: The highest power of the down-Laplacian.
        order_up: The highest power of the up-Laplacian.
        normalize: Divide each Laplacian by a bound on its largest eigenvalue. A sample uses its parent's bound.
        bias: Add a learned constant to each channel.

    Attributes:
        weight: [1 + order_down + order_up, in_channels, out_channels]: T_0, the T_p, then the T'_q.
    """

    def __init__(
        self,
        in_channels: int,
        out_channels: int,
        dim: int = 1,
        order_down: int = 2,
        order_up: int = 2,
        normalize: bool = True,
        bias: bool = False,
    ) -> None:
        terms = 1 + _checks.integer("order_down", order_down) + _checks.integer("order_up", order_up)
        super().__init__(in_channels, out_channels, dim, terms, normalize, bias)
        self.order_down, self.order_up = order_down, order_up
        self.reset_parameters()

    @torch.compiler.disable
    def forward(self, x: Tensor, K: SimplicialComplex) -> Tensor:
        """Map [..., simplices, in_channels] to [..., simplices, out_channels]."""
        check_features(x, K, self.dim, self.in_channels)
        weights, dtype, y = self.weight.unbind(), compute_dtype(x.dtype), None
        if self.order_down and self.dim:
            # down^p = C^T (C C^T)^(p - 1) C, so all but two thin products happen on the faces, which are fewer.
            C = operators.boundary(K, self.dim, dtype, "self" if self.normalize else None)
            y = propagate(C.lift, polynomial(C.up, propagate(C.lower, x), weights[1 : 1 + self.order_down]))
        up = (
            operators.laplacian(K, self.dim, "up", dtype, normalize=self.normalize)
            if self.order_up
            else torch.zeros_like
        )
        return self._biased(polynomial(up, x, [weights[0], *weights[1 + self.order_down :]], y))
