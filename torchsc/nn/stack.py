"""The module that a converted model is. Pickles name it, so it stays here."""

from collections.abc import Sequence
from typing import Any, cast

import torch
from torch import Tensor

from torchsc.nn.base import Composite, check_all_features
from torchsc.topology import SimplicialComplex


class Stack(Composite):
    """Layers in a row, each with its activation, after a linear map on each dimension if there are any.

    Args:
        convs: The layers. All take one tensor, or all take one for each dimension.
        activations: For each layer, a module.
        inputs: The linear maps.
    """

    def __init__(
        self,
        convs: Sequence[torch.nn.Module],
        activations: Sequence[torch.nn.Module],
        inputs: Sequence[torch.nn.Linear] = (),
    ) -> None:
        super().__init__()
        self.inputs = torch.nn.ModuleList(inputs)
        self.convs = torch.nn.ModuleList(convs)
        self.activations = torch.nn.ModuleList(activations)

    def forward(self, x: Any, K: SimplicialComplex) -> Any:
        """Map features [..., simplices, in] to [..., simplices, out], or a sequence of such to a tuple.

        Features of higher dimensions than the layers have are ignored, so the list of `from_topobench` serves.
        """
        max_dim = getattr(self.convs[0], "max_dim", None)
        if max_dim is not None and isinstance(x, Sequence):
            x = x[: max_dim + 1]
        if self.inputs:
            check_all_features(x, K, [cast(int, linear.in_features) for linear in self.inputs])
            x = [linear(features) for linear, features in zip(self.inputs, x, strict=True)]
        for conv, activation in zip(self.convs, self.activations, strict=True):
            x = conv(x, K)
            x = activation(x) if isinstance(x, Tensor) else tuple(map(activation, x))
        return x
