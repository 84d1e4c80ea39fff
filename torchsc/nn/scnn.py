"""The simplicial convolution of Yang, Isufi and Leus."""

from torch import Tensor

from torchsc import checks, ops
from torchsc.nn.base import Convolution
from torchsc.topology import SimplicialComplex


class SCNNConv(Convolution):
    r"""The simplicial convolution: a polynomial in the down-Laplacian, and one in the up-Laplacian.

    From Yang, Isufi and Leus, "Simplicial Convolutional Neural Networks" (2022, https://arxiv.org/abs/2110.02585).
    Without a bias it is equivariant to orientation.

    Formula:
        $$y = x T_0 + \sum_p L_{down}^p x T_p + \sum_q L_{up}^q x T'_q$$

    Args:
        in_channels: Features in, for each simplex.
        out_channels: Features out.
        dim: The dimension of the simplices that carry the features.
        order_down: The highest power of the down-Laplacian.
        order_up: The highest power of the up-Laplacian.
        normalize: `True` divides each Laplacian by a bound on its largest eigenvalue, and `"degree"` scales each
            simplex by its own degree. See `ops.laplacian`.
        bias: Add a learned constant to each channel.
        oriented: With `False`, use every matrix without its signs, as in `ops.laplacian`. For ordinary features.

    Attributes:
        weight: [1 + order_down + order_up, in_channels, out_channels]: T_0, the T_p, then the T'_q.

    Examples:
        >>> import torch, torchsc
        >>> K = torchsc.SimplicialComplex.from_simplices([[0, 1, 2], [1, 2, 3]])
        >>> torchsc.nn.SCNNConv(2, 8)(torch.randn(5, 2), K).shape
        torch.Size([5, 8])
    """

    def __init__(
        self,
        in_channels: int,
        out_channels: int,
        dim: int = 1,
        order_down: int = 2,
        order_up: int = 2,
        normalize: bool | str = True,
        bias: bool = False,
        *,
        oriented: bool = True,
    ) -> None:
        terms = 1 + checks.integer("order_down", order_down) + checks.integer("order_up", order_up)
        super().__init__(in_channels, out_channels, dim, terms, normalize, bias, oriented)
        self.order_down, self.order_up = order_down, order_up
        self.reset_parameters()

    def forward(self, x: Tensor, K: SimplicialComplex) -> Tensor:
        """Apply the layer.

        Args:
            x: Features [..., simplices, in_channels].
            K: The complex, or a batch.

        Returns:
            Features [..., simplices, out_channels].
        """
        ops.check_features(x, K, self.dim, self.in_channels)
        own, *powers = self.weight.unbind()
        down, up = powers[: self.order_down], powers[self.order_down :]
        y = ops.convolve(x, K, self.dim, own, down=down, up=up, normalize=self.normalize, oriented=self.oriented)
        return self._biased(y)
