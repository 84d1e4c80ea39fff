"""The simplicial attention layer of Giusti et al."""

import torch
from torch import Tensor

from torchsc import checks, ops, tracing
from torchsc.nn.base import Convolution
from torchsc.topology import SimplicialComplex


class SANConv(Convolution):
    r"""The simplicial attention layer: attention over lower and upper neighbours, and a harmonic filter.

    From Giusti, Battiloro, Di Lorenzo, Sardellitti and Barbarossa, "Simplicial Attention Neural Networks" (2022,
    https://arxiv.org/abs/2203.07485). Row i of each A is a softmax, over i and its lower or upper neighbours j, of
    LeakyReLU(a . [h_i, h_j]), where h joins that branch's x W_p. A neighbour's term is multiplied by the size of its
    entry in the weighted Laplacian, which is 1 without weights. Attention has no sign, so the layer is not equivariant
    to orientation.

    Memory grows with the number of neighbouring pairs.

    Formula:
        $$y = \sum_p A_{down}^p x W_p + \sum_q A_{up}^q x W'_q + (I - L)^J x W_h$$

    Args:
        in_channels: Features in, for each simplex.
        out_channels: Features out.
        dim: The dimension of the simplices that carry the features.
        order_down: The highest power of the attention over lower neighbours.
        order_up: The highest power of the attention over upper neighbours.
        order_harmonic: J, the degree of the filter that approaches the projector on the Hodge Laplacian's kernel. At
            the default, that filter is nearly the identity. The authors' code squares its matrix 5 times, which
            `order_harmonic=32` matches.
        negative_slope: The slope of the LeakyReLU below 0.
        normalize: How L is scaled in the harmonic filter. `True` divides it by a bound on its largest eigenvalue, and
            `"degree"` scales each simplex by its own degree.
        bias: Add a learned constant to each channel.
        oriented: With `False`, use every matrix without its signs, as in `ops.laplacian`. For ordinary features.

    Attributes:
        weight: [1 + order_down + order_up, in_channels, out_channels]: W_h, the W_p, then the W'_q.
        attention: [2, order_down + order_up, out_channels]: a, as its parts for h_i and for h_j.

    Examples:
        >>> import torch, torchsc
        >>> K = torchsc.SimplicialComplex.from_simplices([[0, 1, 2], [1, 2, 3]])
        >>> torchsc.nn.SANConv(2, 8)(torch.randn(5, 2), K).shape
        torch.Size([5, 8])
    """

    def __init__(
        self,
        in_channels: int,
        out_channels: int,
        dim: int = 1,
        *,
        order_down: int = 2,
        order_up: int = 2,
        order_harmonic: int = 5,
        negative_slope: float = 0.2,
        normalize: bool | str = True,
        bias: bool = False,
        oriented: bool = True,
    ) -> None:
        powers = checks.integer("order_down", order_down) + checks.integer("order_up", order_up)
        super().__init__(in_channels, out_channels, dim, 1 + powers, normalize, bias, oriented)
        self.order_down, self.order_up = order_down, order_up
        self.order_harmonic = checks.integer("order_harmonic", order_harmonic)
        self.negative_slope = checks.real("negative_slope", negative_slope)
        self.attention = torch.nn.Parameter(torch.empty(2, powers, out_channels))
        self.reset_parameters()

    def reset_parameters(self) -> None:
        """Draw new weights and attention vectors, and zero the bias."""
        super().reset_parameters()
        torch.nn.init.normal_(self.attention, std=max(self.attention.numel(), 1) ** -0.5)

    def _attend(self, terms: Tensor, attention: Tensor, K: SimplicialComplex, kind: str) -> Tensor:
        """sum_p A^p terms[p - 1], for one signal's terms [powers, simplices, channels]."""
        own, other = (terms * attention[:, :, None].to(terms.dtype)).sum((1, 3))
        matrix = ops.attention(own, other, K, self.dim, kind, negative_slope=self.negative_slope)
        y = matrix @ terms[-1]
        for power in reversed(range(len(terms) - 1)):
            y = matrix @ (y + terms[power])
        return y

    def forward(self, x: Tensor, K: SimplicialComplex) -> Tensor:
        """Apply the layer.

        Args:
            x: Features [..., simplices, in_channels].
            K: The complex, or a batch.

        Returns:
            Features [..., simplices, out_channels].
        """
        ops.check_features(x, K, self.dim, self.in_channels)
        x = tracing.dense(x)
        dtype = torch.float64 if x.dtype == torch.float64 else torch.float32
        y = x @ self.weight[0]
        for _ in range(self.order_harmonic):
            y = y - self._laplacian(y, K, self.dim, "hodge")
        for kind, powers in (("down", slice(self.order_down)), ("up", slice(self.order_down, None))):
            weights = self.weight[1:][powers]
            if len(weights) and x.numel():
                # Each signal along the leading axes has attention of its own.
                terms = (x.reshape(-1, 1, *x.shape[-2:]) @ weights).to(dtype)
                parts = [self._attend(signal, self.attention[:, powers], K, kind) for signal in terms]
                y = y + torch.stack(parts).view_as(y).to(y.dtype)
        return self._biased(y)
