"""The convolution of Yang and Isufi on all dimensions at once."""

from collections.abc import Sequence

import torch
from torch import Tensor

from torchsc import checks
from torchsc.nn.base import HodgeLayer, check_all_features, glorot_, per_dim
from torchsc.ops.coupled import Coefficients, convolve_all
from torchsc.topology import SimplicialComplex


class SCCNNConv(HodgeLayer):
    """Polynomial filters on each dimension, with messages from the dimensions below and above.

    From Yang and Isufi, "Convolutional Learning on Simplicial Complexes" (2023, https://arxiv.org/abs/2301.11163). F, H
    and G are polynomials with matrix coefficients, and C is the weighted boundary. Without a bias it is equivariant to
    orientation.

    On a sample, pass the top features as `S.select(x, max_dim)`. The layer applies operators in a row, so its mean
    over draws is not the full complex's output. The manual's section "What is unbiased" says more.

    Formula:
        $$y_d = F_d(L_{down}) C_d^T x_{d-1} + H_d(L_{down}, L_{up}) x_d + G_d(L_{up}) C_{d+1} x_{d+1}$$

        This holds for every dimension $d$.

    Args:
        in_channels: Features in: one number, or one for each dimension.
        out_channels: Features out, likewise.
        max_dim: The highest dimension with features. If the complex goes higher, this one has an up-Laplacian too.
        order: The degree of each polynomial.
        normalize: Scales each Laplacian as in `ops.laplacian`, and each C as in `ops.to_faces`.
        bias: Add a learned constant to each channel.
        oriented: With `False`, use every matrix without its signs, as in `ops.laplacian`. For ordinary features.

    Attributes:
        weight_self: For each d, H_d as [1 + 2 order, in, out]: the constant, the powers of down, those of up.
            Nodes have no powers of down.
        weight_below: F_1, F_2, ..., each [1 + order, in, out].
        weight_above: G_0, G_1, ..., each [1 + order, in, out].

    Examples:
        >>> import torch, torchsc
        >>> K = torchsc.SimplicialComplex.from_simplices([[0, 1, 2], [1, 2, 3]])
        >>> torchsc.nn.SCCNNConv(2, 8)([torch.randn(count, 2) for count in K.shape], K)[1].shape
        torch.Size([5, 8])
    """

    def __init__(
        self,
        in_channels: int | Sequence[int],
        out_channels: int | Sequence[int],
        *,
        max_dim: int = 2,
        order: int = 1,
        normalize: bool | str = True,
        bias: bool = False,
        oriented: bool = True,
    ) -> None:
        super().__init__(normalize, oriented)
        self.max_dim = checks.integer("max_dim", max_dim, 1)
        self.order = checks.integer("order", order, 1)
        self.in_channels = ins = per_dim("in_channels", in_channels, max_dim)
        self.out_channels = outs = per_dim("out_channels", out_channels, max_dim)
        dims = range(max_dim + 1)
        terms = [1 + order * (2 if d else 1) for d in dims]
        self.weight_self = torch.nn.ParameterList(torch.empty(terms[d], ins[d], outs[d]) for d in dims)
        self.weight_below = torch.nn.ParameterList(torch.empty(1 + order, ins[d - 1], outs[d]) for d in dims[1:])
        self.weight_above = torch.nn.ParameterList(torch.empty(1 + order, ins[d + 1], outs[d]) for d in dims[:-1])
        self.bias = torch.nn.ParameterList(torch.empty(count) for count in outs) if bias else None
        self.reset_parameters()

    def reset_parameters(self) -> None:
        """Draw new weights, and zero the biases."""
        for d in range(self.max_dim + 1):
            below, above = [self.weight_below[d - 1]] if d else [], [self.weight_above[d]] if d < self.max_dim else []
            glorot_(self.weight_self[d], *below, *above)
        for bias in self.bias or []:
            torch.nn.init.zeros_(bias)

    def _coefficients(self, dim: int) -> Coefficients:
        own, *powers = self.weight_self[dim].unbind()
        num_down = self.order if dim else 0
        below = self.weight_below[dim - 1].unbind() if dim else ()
        above = self.weight_above[dim].unbind() if dim < self.max_dim else ()
        return Coefficients(own, powers[:num_down], powers[num_down:], below, above)

    def forward(self, xs: Sequence[Tensor], K: SimplicialComplex) -> tuple[Tensor, ...]:
        """Apply the layer.

        Args:
            xs: Features [..., simplices, in_channels] for each dimension, from the nodes up.
            K: The complex, or a batch.

        Returns:
            Features [..., simplices, out_channels] for each dimension.
        """
        check_all_features(xs, K, self.in_channels)
        coefficients = [self._coefficients(dim) for dim in range(self.max_dim + 1)]
        ys = convolve_all(xs, K, coefficients, normalize=self.normalize, oriented=self.oriented)
        if self.bias is None:
            return tuple(ys)
        return tuple(y + bias.to(y.dtype) for y, bias in zip(ys, self.bias, strict=True))

    def extra_repr(self) -> str:
        return f"{self.in_channels}, {self.out_channels}, order={self.order}, {self._settings()}"
