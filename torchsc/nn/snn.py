"""The simplicial convolution of Ebli, Defferrard and Spreemann."""

from torch import Tensor

from torchsc import checks, ops, tracing
from torchsc.nn.base import Convolution
from torchsc.topology import SimplicialComplex


class SNNConv(Convolution):
    r"""A Chebyshev filter of the Hodge Laplacian L.

    From Ebli, Defferrard and Spreemann, "Simplicial Neural Networks" (2020, https://arxiv.org/abs/2010.03633). Without
    a bias it is equivariant to orientation.

    Formula:
        $$y = \sum_k T_k(H) \, x W_k$$

    Args:
        in_channels: Features in, for each simplex.
        out_channels: Features out.
        dim: The dimension of the simplices that carry the features.
        order: The degree of the filter.
        normalize: With `True` or `"degree"`, H = 2 L - I for the normalised L. On a full complex its spectrum lies in
            [-1, 1]; that of a small sample can pass 1, where T_k grows fast. With `False`, H = L.
        bias: Add a learned constant to each channel.
        oriented: With `False`, use every matrix without its signs, as in `ops.laplacian`. For ordinary features.

    Attributes:
        weight: [order + 1, in_channels, out_channels].

    Examples:
        >>> import torch, torchsc
        >>> K = torchsc.SimplicialComplex.from_simplices([[0, 1, 2], [1, 2, 3]])
        >>> torchsc.nn.SNNConv(2, 8)(torch.randn(5, 2), K).shape
        torch.Size([5, 8])
    """

    def __init__(
        self,
        in_channels: int,
        out_channels: int,
        dim: int = 1,
        *,
        order: int = 2,
        normalize: bool | str = True,
        bias: bool = False,
        oriented: bool = True,
    ) -> None:
        super().__init__(in_channels, out_channels, dim, checks.integer("order", order) + 1, normalize, bias, oriented)
        self.order = order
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

        def shifted(term: Tensor) -> Tensor:
            product = self._laplacian(term, K, self.dim, "hodge")
            return 2 * product - term if self.normalize else product

        y = x @ self.weight[0]
        previous, term = None, tracing.dense(x)
        for weight in self.weight[1:]:
            previous, term = term, shifted(term) if previous is None else 2 * shifted(term) - previous
            y = y + term @ weight
        return self._biased(y)
