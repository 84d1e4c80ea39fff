"""The convolution of Yang and Isufi on all dimensions at once."""

from collections.abc import Sequence

import torch
from torch import Tensor

from torchsc import _checks
from torchsc.linalg.tensors import compute_dtype
from torchsc.nn.filters import check_features, glorot_, polynomial, propagate
from torchsc.topology import operators
from torchsc.topology.complex import SimplicialComplex


class _Link:
    """The maps between a dimension and its faces. On a sample, each has the parent's map as its mean over draws."""

    def __init__(self, K: SimplicialComplex, dim: int, dtype: torch.dtype, normalize: bool) -> None:
        self._C = C = operators.boundary(K, dim, dtype, "self" if normalize else None)
        self.up, origin = C.up, K._stored(dim).origin
        self._root = None if origin is None else origin.scale.to(dtype).sqrt()[:, None]

    def lower(self, block: Tensor) -> Tensor:
        # C holds the root of the sampling factor, and a message needs all of it.
        return self._C.lower(block if self._root is None else block * self._root)

    def lift(self, block: Tensor) -> Tensor:
        return self._C.lift(block) if self._root is None else self._C.lift(block) / self._root

    def down(self, block: Tensor) -> Tensor:
        if self._root is None:
            return self._C.down(block)
        # A kept simplex is there for certain, so its message to itself must not be scaled up.
        return self.lift(self.lower(block)) - block * self._C.down_diagonal() * (1 - self._root**-2)


def _per_dim(name: str, channels: int | Sequence[int], max_dim: int) -> tuple[int, ...]:
    counts = tuple(channels) if isinstance(channels, Sequence) else (channels,) * (max_dim + 1)
    if len(counts) != max_dim + 1:
        raise ValueError(f"{name} has {len(counts)} entries, but max_dim={max_dim} needs {max_dim + 1}.")
    return tuple(_checks.integer(name, count, 1) for count in counts)


class SCCNNConv(torch.nn.Module):
    """y_d = F_d(down) C_d^T x_(d-1) + H_d(down, up) x_d + G_d(up) C_(d+1) x_(d+1), for every dimension d.

    From Yang and Isufi, "Convolutional Learning on Simplicial Complexes" (2023). F, H and G are polynomials with
    matrix coefficients, and C is the weighted boundary. Without a bias it is equivariant to orientation.

    On a sample, pass the top features as `x[S.parent_index]`. The mean over draws of their message to the faces
    is then the full complex's.

    Args:
        in_channels: Features in: one number, or one for each dimension.
        out_channels: Features out, likewise.
        max_dim: The highest dimension with features. If the complex goes higher, this one has an up-Laplacian too.
        order: The degree of each polynomial.
        normalize: Divide each Laplacian by a bound on its largest eigenvalue, and each C by the root of it.
        bias: Add a learned constant to each channel.

    Attributes:
        weight_self: For each d, H_d as [1 + 2 order, in, out]: the constant, the powers of down, those of up.
            Nodes have no powers of down.
        weight_below: F_1, F_2, ..., each [1 + order, in, out].
        weight_above: G_0, G_1, ..., each [1 + order, in, out].
    """

    def __init__(
        self,
        in_channels: int | Sequence[int],
        out_channels: int | Sequence[int],
        *,
        max_dim: int = 2,
        order: int = 1,
        normalize: bool = True,
        bias: bool = False,
    ) -> None:
        super().__init__()
        self.max_dim, self.order = _checks.integer("max_dim", max_dim, 1), _checks.integer("order", order, 1)
        self.in_channels = ins = _per_dim("in_channels", in_channels, max_dim)
        self.out_channels = outs = _per_dim("out_channels", out_channels, max_dim)
        self.normalize = normalize
        dims = range(max_dim + 1)
        self.weight_self = torch.nn.ParameterList(
            torch.empty(1 + order * (2 if d else 1), ins[d], outs[d]) for d in dims
        )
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

    @torch.compiler.disable
    def forward(self, xs: Sequence[Tensor], K: SimplicialComplex) -> tuple[Tensor, ...]:
        """Map features [..., m_d, in_channels[d]] to [..., m_d, out_channels[d]], for d from 0 to `max_dim`."""
        if not isinstance(xs, Sequence) or len(xs) != self.max_dim + 1:
            raise ValueError(
                f"SCCNNConv takes a sequence of {self.max_dim + 1} feature tensors, one for each dimension."
            )
        for d, x in enumerate(xs):
            check_features(x, K, d, self.in_channels[d], advise_dim=False)
        links = {d: _Link(K, d, compute_dtype(xs[0].dtype), self.normalize) for d in range(1, self.max_dim + 2)}
        ys = []
        for d, x in enumerate(xs):
            constant, *powers = self.weight_self[d].unbind()
            y = None
            if d:
                y = polynomial(links[d].down, propagate(links[d].lift, xs[d - 1]), self.weight_below[d - 1].unbind())
                y = polynomial(links[d].down, propagate(links[d].down, x), powers[: self.order], y)
            if d < self.max_dim:
                y = polynomial(
                    links[d + 1].up, propagate(links[d + 1].lower, xs[d + 1]), self.weight_above[d].unbind(), y
                )
            y = polynomial(links[d + 1].up, x, [constant, *(powers[-self.order :] if d < K.max_dim else [])], y)
            ys.append(y if self.bias is None else y + self.bias[d].to(y.dtype))
        return tuple(ys)

    def extra_repr(self) -> str:
        return f"{self.in_channels}, {self.out_channels}, order={self.order}, normalize={self.normalize}"
