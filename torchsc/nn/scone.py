"""The layer of SCoNe."""

import torch
from torch import Tensor

from torchsc import checks
from torchsc.nn.base import Activation
from torchsc.nn.scnn import SCNNConv
from torchsc.topology import SimplicialComplex


class SCoNeConv(SCNNConv):
    """y = activation(x W_1 + down x W_0 + up x W_2).

    From Roddenberry, Glaze and Segarra, "Principled Simplicial Neural Networks for Trajectory Prediction"
    (2021). With an odd activation it is equivariant to orientation. Other arguments are those of `SCNNConv`.

    Args:
        activation: Applied to the sum; `None` for none.
        oriented: With `False`, use every matrix without its signs, as in `ops.laplacian`. For ordinary features.

    Attributes:
        weight: [3, in_channels, out_channels]: W_1, W_0, W_2.

    Examples:
        >>> import torch, torchsc
        >>> K = torchsc.SimplicialComplex.from_simplices([[0, 1, 2], [1, 2, 3]])
        >>> torchsc.nn.SCoNeConv(2, 8)(torch.randn(5, 2), K).shape
        torch.Size([5, 8])
    """

    def __init__(
        self,
        in_channels: int,
        out_channels: int,
        dim: int = 1,
        *,
        normalize: bool | str = True,
        activation: Activation | None = torch.tanh,
        oriented: bool = True,
    ) -> None:
        super().__init__(in_channels, out_channels, dim, 1, 1, normalize, oriented=oriented)
        if activation is not None:
            checks.function("activation", activation)
        self.activation = activation

    def forward(self, x: Tensor, K: SimplicialComplex) -> Tensor:
        """Map [..., simplices, in_channels] to [..., simplices, out_channels]."""
        y: Tensor = super().forward(x, K)
        return y if self.activation is None else self.activation(y)
