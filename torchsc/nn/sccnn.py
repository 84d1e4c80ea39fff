"""The convolution of Yang and Isufi on all dimensions at once."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from torchsc import checks, ops
from torchsc.nn.base import check_all_features, glorot_, per_dim
from torchsc.topology import SimplicialComplex


class SCCNNConv(torch.nn.Module):
    """y_d = F_d(down) C_d^T x_(d-1) + H_d(down, up) x_d + G_d(up) C_(d+1) x_(d+1), for every dimension d.

    From Yang and Isufi, "Convolutional Learning on Simplicial Complexes" (2023). F, H and G are polynomials with
    matrix coefficients, and C is the weighted boundary. Without a bias it is equivariant to orientation.

    On a sample, pass the top features as `S.select(x, max_dim)`. The mean over draws of their message to the faces
    is then the full complex's.

    Args:
        in_channels: Features in: one number, or one for each dimension.
        out_channels: Features out, likewise.
        max_dim: The highest dimension with features. If the complex goes higher, this one has an up-Laplacian too.
        order: The degree of each polynomial.
        normalize: Scales each Laplacian as in `ops.laplacian`, and each C as in `ops.to_faces`.
        bias: Add a learned constant to each channel.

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
    ) -> None:
        super().__init__()
        self.max_dim = checks.integer("max_dim", max_dim, 1)
        self.order = checks.integer("order", order, 1)
        self.in_channels = ins = per_dim("in_channels", in_channels, max_dim)
        self.out_channels = outs = per_dim("out_channels", out_channels, max_dim)
        self.normalize = checks.normalization(normalize)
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

    def forward(self, xs: Sequence[Tensor], K: SimplicialComplex) -> tuple[Tensor, ...]:
        """Map features [..., m_d, in_channels[d]] to [..., m_d, out_channels[d]], for d from 0 to `max_dim`."""
        check_all_features(xs, K, self.in_channels)
        scaling: dict[str, Any] = {"normalize": self.normalize}
        ys = []
        for d, x in enumerate(xs):
            own, *powers = self.weight_self[d].unbind()
            down = powers[: self.order] if d else []
            up = powers[-self.order :] if d < K.max_dim else []
            y = ops.convolve(x, K, d, own, down=down, up=up, **scaling)
            if d:
                own, *powers = self.weight_below[d - 1].unbind()
                y = y + ops.convolve(ops.to_cofaces(xs[d - 1], K, d - 1, **scaling), K, d, own, down=powers, **scaling)
            if d < self.max_dim:
                own, *powers = self.weight_above[d].unbind()
                y = y + ops.convolve(ops.to_faces(xs[d + 1], K, d + 1, **scaling), K, d, own, up=powers, **scaling)
            ys.append(y if self.bias is None else y + self.bias[d].to(y.dtype))
        return tuple(ys)

    def extra_repr(self) -> str:
        return f"{self.in_channels}, {self.out_channels}, order={self.order}, normalize={self.normalize!r}"
