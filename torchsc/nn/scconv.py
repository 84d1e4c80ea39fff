"""The simplicial 2-complex convolution of Bunch et al."""

from collections.abc import Sequence

import torch
from torch import Tensor

from torchsc import ops
from torchsc.nn.base import Activation
from torchsc.nn.sccn import SCCNConv
from torchsc.topology import SimplicialComplex


class SCConv(SCCNConv):
    r"""`SCCNConv` on nodes, edges and triangles, with adjacency matrices in place of its Laplacians.

    After Bunch, You, Fung and Singh, "Simplicial 2-Complex Convolutional Neural Nets" (2020,
    https://openreview.net/forum?id=TLbnsKrt6J-), as TopoModelX's `SCConvLayer` has it. Nodes read their upper
    neighbours, triangles their lower ones, and edges both.

    Formula:
        $$y_d = \sigma(A_d x_d W_d + C_d^T x_{d-1} V_d + C_{d+1} x_{d+1} U_d)$$

        $\sigma$ is the activation, and $d$ is 0, 1 or 2.

    Args:
        in_channels: Features in: one number, or one for each dimension.
        out_channels: Features out, likewise. By default, as many.
        normalize: Unless `False`, neighbours are averaged, and each C is scaled as in `ops.to_faces`.
        activation: Applied to the result; `None` for none.
        oriented: With `False`, use every matrix without its signs, as in `ops.laplacian`. For ordinary features.

    Examples:
        >>> import torch, torchsc
        >>> K = torchsc.SimplicialComplex.from_simplices([[0, 1, 2], [1, 2, 3]])
        >>> torchsc.nn.SCConv(2, 8)([torch.randn(count, 2) for count in K.shape], K)[1].shape
        torch.Size([5, 8])
    """

    def __init__(
        self,
        in_channels: int | Sequence[int],
        out_channels: int | Sequence[int] | None = None,
        *,
        normalize: bool | str = True,
        activation: Activation | None = torch.sigmoid,
        oriented: bool = True,
    ) -> None:
        super().__init__(in_channels, out_channels, normalize=normalize, activation=activation, oriented=oriented)

    def _within(self, x: Tensor, K: SimplicialComplex, dim: int) -> Tensor:
        reduce = "mean" if self.normalize else "sum"
        if dim == 1:
            return ops.neighbours(x, K, dim, "up", reduce) + ops.neighbours(x, K, dim, "down", reduce)
        return ops.neighbours(x, K, dim, "down" if dim else "up", reduce)
