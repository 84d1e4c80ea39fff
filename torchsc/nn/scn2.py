"""The simplicial convolution that keeps each dimension to itself."""

from collections.abc import Sequence

import torch
from torch import Tensor

from torchsc.nn.base import Activation, Layer, check_all_features, matrices, per_dim
from torchsc.topology import SimplicialComplex


class SCN2Conv(Layer):
    r"""One step of the Hodge Laplacian L_d on nodes, edges and triangles, with no messages between them.

    After Yang, Sala and Bogdan, "Efficient Representation Learning for Higher-Order Data with Simplicial Complexes"
    (2022, https://proceedings.mlr.press/v198/yang22a.html), as TopoModelX's `SCN2Layer` has it.

    Formula:
        $$y_d = \sigma(L_d x_d W_d)$$

        $\sigma$ is the activation, and $d$ is 0, 1 or 2.

    Args:
        in_channels: Features in: one number, or one for each dimension.
        out_channels: Features out, likewise. By default, as many.
        normalize: `True` divides each Laplacian by a bound on its largest eigenvalue, and `"degree"` scales each
            simplex by its own degree.
        activation: Applied to the result; `None` for none.
        oriented: With `False`, use every matrix without its signs, as in `ops.laplacian`. For ordinary features.

    Attributes:
        weight: W_0, W_1 and W_2, each [in, out].

    Examples:
        >>> import torch, torchsc
        >>> K = torchsc.SimplicialComplex.from_simplices([[0, 1, 2], [1, 2, 3]])
        >>> torchsc.nn.SCN2Conv(2, 8)([torch.randn(count, 2) for count in K.shape], K)[1].shape
        torch.Size([5, 8])
    """

    max_dim = 2
    """The highest dimension with features."""

    def __init__(
        self,
        in_channels: int | Sequence[int],
        out_channels: int | Sequence[int] | None = None,
        *,
        normalize: bool | str = True,
        activation: Activation | None = torch.relu,
        oriented: bool = True,
    ) -> None:
        ins = per_dim("in_channels", in_channels, 2)
        outs = ins if out_channels is None else per_dim("out_channels", out_channels, 2)
        super().__init__(ins, outs, normalize, activation, oriented)
        self.weight = matrices(list(zip(ins, outs, strict=True)))
        self.reset_parameters()

    def forward(self, xs: Sequence[Tensor], K: SimplicialComplex) -> tuple[Tensor, ...]:
        """Apply the layer.

        Args:
            xs: Features [..., simplices, in_channels] for each dimension, from the nodes up.
            K: The complex, or a batch.

        Returns:
            Features [..., simplices, out_channels] for each dimension.
        """
        check_all_features(xs, K, self.in_channels)
        ys = (self._laplacian(x @ self.weight[d], K, d, "hodge") for d, x in enumerate(xs))
        return tuple(map(self._activated, ys))
