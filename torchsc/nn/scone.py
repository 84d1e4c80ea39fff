"""The layer of SCoNe."""

import torch
from torch import Tensor

from torchsc import checks
from torchsc.nn.base import Activation
from torchsc.nn.scnn import SCNNConv
from torchsc.topology import SimplicialComplex


class SCoNeConv(SCNNConv):
    r"""One step of the down-Laplacian and one of the up-Laplacian, with an activation.

    From Roddenberry, Glaze and Segarra, "Principled Simplicial Neural Networks for Trajectory Prediction" (2021,
    https://proceedings.mlr.press/v139/roddenberry21a.html). With an odd activation it is equivariant to orientation.

    Formula:
        $$y = \sigma(x W_1 + L_{down} x W_0 + L_{up} x W_2)$$

        $\sigma$ is the activation.

    Args:
        in_channels: Features in, for each simplex.
        out_channels: Features out.
        dim: The dimension of the simplices that carry the features.
        normalize: `True` divides each Laplacian by a bound on its largest eigenvalue, and `"degree"` scales each
            simplex by its own degree.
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
        """Apply the layer.

        Args:
            x: Features [..., simplices, in_channels].
            K: The complex, or a batch.

        Returns:
            Features [..., simplices, out_channels].
        """
        y: Tensor = super().forward(x, K)
        return y if self.activation is None else self.activation(y)
