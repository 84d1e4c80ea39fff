"""The encoder layer of the simplicial complex autoencoder of Hajij et al."""

import itertools
from collections.abc import Sequence

import torch
from torch import Tensor

from torchsc import checks, ops
from torchsc.nn.base import Activation, Layer, check_all_features, matrices, per_dim
from torchsc.topology import SimplicialComplex


class SCAConv(Layer):
    r"""Gated messages that pass upwards, from the nodes to the top dimension.

    The coadjacency scheme of Hajij, Zamzmi, Papamarkou, Maroulas and Cai, "Simplicial Complex Representation Learning"
    (2022, https://arxiv.org/abs/2103.04046), as TopoModelX's `SCACMPSLayer` has it. g multiplies each row m by
    sigmoid(m . ReLU(the sum of all rows)), where that sum is over the row's own complex.

    Formula:
        $$y_d = \sigma((g(L_{down} x_d W_d) + g(C_d^T y_{d-1} V_d)) / 2)$$

        $\sigma$ is the activation. The dimensions $d$ go from 1 up in turn, and $y_0 = x_0$.

    Args:
        in_channels: Features in: one number, or one for each dimension.
        out_channels: Features out, likewise. By default, as many. The nodes keep theirs.
        max_dim: The highest dimension with features.
        normalize: Scales each Laplacian as in `ops.laplacian`, and each C as in `ops.to_faces`.
        activation: Applied to the result; `None` for none.
        oriented: With `False`, use every matrix without its signs, as in `ops.laplacian`. For ordinary features.

    Attributes:
        weight_self: W_1, W_2, ..., each [in, out].
        weight_below: V_1, V_2, ...

    Examples:
        >>> import torch, torchsc
        >>> K = torchsc.SimplicialComplex.from_simplices([[0, 1, 2], [1, 2, 3]])
        >>> torchsc.nn.SCAConv(2, 8)([torch.randn(count, 2) for count in K.shape], K)[1].shape
        torch.Size([5, 8])
    """

    def __init__(
        self,
        in_channels: int | Sequence[int],
        out_channels: int | Sequence[int] | None = None,
        *,
        max_dim: int = 2,
        normalize: bool | str = True,
        activation: Activation | None = torch.relu,
        oriented: bool = True,
    ) -> None:
        ins = per_dim("in_channels", in_channels, checks.integer("max_dim", max_dim, 1))
        outs = ins if out_channels is None else (ins[0], *per_dim("out_channels", out_channels, max_dim)[1:])
        super().__init__(ins, outs, normalize, activation, oriented)
        self.max_dim = max_dim
        self.weight_self = matrices(list(zip(ins[1:], outs[1:], strict=True)))
        self.weight_below = matrices(list(itertools.pairwise(outs)))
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
        ys = [xs[0]]
        for d, x in enumerate(xs[1:], 1):
            beside = self._laplacian(x @ self.weight_self[d - 1], K, d, "down")
            below = self._to_cofaces(ys[-1] @ self.weight_below[d - 1], K, d - 1)
            ys.append(self._activated(torch.addcmul(beside * _half_gate(beside, K, d), below, _half_gate(below, K, d))))
        return tuple(ys)


def _half_gate(message: Tensor, K: SimplicialComplex, dim: int) -> Tensor:
    totals = ops.pool(message, K, dim).relu()
    if totals.shape[-2] == 1:
        return (message @ totals.mT).sigmoid() / 2
    owners = K.cached(("batch", dim), lambda: K.batch(dim))
    return (message * totals.index_select(-2, owners)).sum(-1, keepdim=True).sigmoid() / 2
