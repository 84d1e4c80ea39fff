"""The high skip layer of Hajij et al."""

import torch
from torch import Tensor

from torchsc import checks, ops
from torchsc.nn.base import Activation, Layer, matrices
from torchsc.topology import SimplicialComplex


class HSNConv(Layer):
    r"""The high skip layer: two hops, through neighbours and through cofaces.

    From Hajij, Ramamurthy, Guzmán-Sáenz and Zamzmi, "High Skip Networks: A Higher Order Generalization of Skip
    Connections" (2022, https://openreview.net/pdf?id=Sc8glB-k6e9). A sums over upper neighbours, and C is the weighted
    boundary of the dimension above. A sigmoid is not odd, so the result depends on how the nodes are numbered.

    Formula:
        $$y = \sigma(A \, s(A x W_1) W_2 + C \, s(C^T x V_1) V_2)$$

        $\sigma$ is the activation, and $s$ the sigmoid.

    Args:
        in_channels: Features in.
        out_channels: Features out, and in between. By default, as many.
        dim: The dimension of the simplices that carry the features.
        normalize: Unless `False`, neighbours are averaged, and C is scaled as in `ops.to_faces`.
        activation: Applied to the result; `None` for none.
        oriented: With `False`, use every matrix without its signs, as in `ops.laplacian`. For ordinary features.

    Attributes:
        weight_self: W_1 and W_2, each [in, out].
        weight_above: V_1 and V_2.

    Examples:
        >>> import torch, torchsc
        >>> K = torchsc.SimplicialComplex.from_simplices([[0, 1, 2], [1, 2, 3]])
        >>> torchsc.nn.HSNConv(2, 8)(torch.randn(4, 2), K).shape
        torch.Size([4, 8])
    """

    def __init__(
        self,
        in_channels: int,
        out_channels: int | None = None,
        dim: int = 0,
        *,
        normalize: bool | str = True,
        activation: Activation | None = torch.sigmoid,
        oriented: bool = True,
    ) -> None:
        ins = checks.integer("in_channels", in_channels, 1)
        outs = ins if out_channels is None else checks.integer("out_channels", out_channels, 1)
        super().__init__(ins, outs, normalize, activation, oriented)
        self.dim = checks.integer("dim", dim)
        self.weight_self = matrices([(ins, outs), (outs, outs)])
        self.weight_above = matrices([(ins, outs), (outs, outs)])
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
        reduce = "mean" if self.normalize else "sum"
        beside = ops.neighbours(x @ self.weight_self[0], K, self.dim, "up", reduce).sigmoid()
        beside = ops.neighbours(beside @ self.weight_self[1], K, self.dim, "up", reduce)
        above = self._to_cofaces(x @ self.weight_above[0], K, self.dim).sigmoid()
        above = self._to_faces(above, K, self.dim + 1) @ self.weight_above[1]
        return self._activated(beside + above)
