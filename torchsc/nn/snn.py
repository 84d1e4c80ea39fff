"""The simplicial convolution of Ebli, Defferrard and Spreemann."""

import torch
from torch import Tensor

from torchsc import _checks
from torchsc.linalg.chebyshev import chebyshev_terms
from torchsc.linalg.tensors import compute_dtype
from torchsc.nn.filters import Convolution, add_product, check_features, propagate
from torchsc.topology import operators
from torchsc.topology.complex import SimplicialComplex


class SNNConv(Convolution):
    """y = sum_k T_k(H) x W_k: a Chebyshev filter of the Hodge Laplacian L.

    From Ebli, Defferrard and Spreemann, "Simplicial Neural Networks" (2020). Without a bias it is equivariant
    to orientation. Other arguments are those of `SCNNConv`.

    Args:
        order: The degree of the filter.
        normalize: Take H = 2 L / bound - I, whose spectrum lies in [-1, 1]. Otherwise H = L.

    Attributes:
        weight: [order + 1, in_channels, out_channels].
    """

    def __init__(
        self,
        in_channels: int,
        out_channels: int,
        dim: int = 1,
        *,
        order: int = 2,
        normalize: bool = True,
        bias: bool = False,
    ) -> None:
        super().__init__(in_channels, out_channels, dim, _checks.integer("order", order) + 1, normalize, bias)
        self.order = order
        self.reset_parameters()

    @torch.compiler.disable
    def forward(self, x: Tensor, K: SimplicialComplex) -> Tensor:
        """Map [..., simplices, in_channels] to [..., simplices, out_channels]."""
        check_features(x, K, self.dim, self.in_channels)
        hodge = operators.laplacian(K, self.dim, "hodge", compute_dtype(x.dtype), normalize=self.normalize)

        def twice(term: Tensor) -> Tensor:
            return 4 * propagate(hodge, term) - 2 * term if self.normalize else 2 * propagate(hodge, term)

        y = None
        for weight, term in zip(self.weight, chebyshev_terms(twice, x), strict=False):
            y = add_product(y, term, weight)
        assert y is not None
        return self._biased(y)
