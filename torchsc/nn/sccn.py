"""The simplicial complex convolution of Yang, Sala and Bogdan."""

from collections.abc import Sequence

import torch
from torch import Tensor

from torchsc import checks
from torchsc.nn.base import Activation, Layer, check_all_features, matrices, per_dim
from torchsc.topology import SimplicialComplex


class SCCNConv(Layer):
    r"""One Laplacian step on each dimension, with messages from the dimensions below and above.

    From Yang, Sala and Bogdan, "Efficient Representation Learning for Higher-Order Data with Simplicial Complexes"
    (2022, https://proceedings.mlr.press/v198/yang22a.html). L is the Hodge Laplacian, and C the weighted boundary.

    Formula:
        $$y_d = \sigma(L_d x_d W_d + C_d^T x_{d-1} V_d + C_{d+1} x_{d+1} U_d)$$

        $\sigma$ is the activation, and $d$ is any dimension.

    Args:
        in_channels: Features in: one number, or one for each dimension.
        out_channels: Features out, likewise. By default, as many.
        max_dim: The highest dimension with features.
        normalize: Scales each L as in `ops.laplacian`, and each C as in `ops.to_faces`.
        reduce: Take the `"sum"` or the `"mean"` of a dimension's two or three terms.
        activation: Applied to the result; `None` for none.
        oriented: With `False`, use every matrix without its signs, as in `ops.laplacian`. For ordinary features.

    Attributes:
        weight_self: W_0, W_1, ..., each [in, out].
        weight_below: V_1, V_2, ...
        weight_above: U_0, U_1, ...

    Examples:
        >>> import torch, torchsc
        >>> K = torchsc.SimplicialComplex.from_simplices([[0, 1, 2], [1, 2, 3]])
        >>> torchsc.nn.SCCNConv(2, 8)([torch.randn(count, 2) for count in K.shape], K)[1].shape
        torch.Size([5, 8])
    """

    def __init__(
        self,
        in_channels: int | Sequence[int],
        out_channels: int | Sequence[int] | None = None,
        *,
        max_dim: int = 2,
        normalize: bool | str = True,
        reduce: str = "sum",
        activation: Activation | None = torch.sigmoid,
        oriented: bool = True,
    ) -> None:
        ins = per_dim("in_channels", in_channels, checks.integer("max_dim", max_dim, 1))
        outs = ins if out_channels is None else per_dim("out_channels", out_channels, max_dim)
        super().__init__(ins, outs, normalize, activation, oriented)
        self.max_dim = max_dim
        self.reduce = checks.option("reduce", reduce, ("sum", "mean"))
        self.weight_self = matrices(list(zip(ins, outs, strict=True)))
        self.weight_below = matrices(list(zip(ins[:-1], outs[1:], strict=True)))
        self.weight_above = matrices(list(zip(ins[1:], outs[:-1], strict=True)))
        self.reset_parameters()

    def _within(self, x: Tensor, K: SimplicialComplex, dim: int) -> Tensor:
        return self._laplacian(x, K, dim, "hodge")

    def forward(self, xs: Sequence[Tensor], K: SimplicialComplex) -> tuple[Tensor, ...]:
        """Apply the layer.

        Args:
            xs: Features [..., simplices, in_channels] for each dimension, from the nodes up.
            K: The complex, or a batch.

        Returns:
            Features [..., simplices, out_channels] for each dimension.
        """
        check_all_features(xs, K, self.in_channels)
        ys = []
        for d, x in enumerate(xs):
            terms = [self._within(x @ self.weight_self[d], K, d)]
            # The dense products are taken on the lower dimension, which has fewer simplices.
            if d:
                terms.append(self._to_cofaces(xs[d - 1] @ self.weight_below[d - 1], K, d - 1))
            if d < self.max_dim:
                terms.append(self._to_faces(xs[d + 1], K, d + 1) @ self.weight_above[d])
            total = sum(terms[1:], terms[0])
            ys.append(self._activated(total / len(terms) if self.reduce == "mean" else total))
        return tuple(ys)
