"""What the convolutions share: checks, parameters, and polynomials in a Laplacian."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from torchsc import _checks
from torchsc.linalg.tensors import Apply, compute_dtype
from torchsc.topology import operators
from torchsc.topology.complex import SimplicialComplex


def check_features(x: Tensor, K: SimplicialComplex, dim: int, channels: int, *, advise_dim: bool = True) -> None:
    operators.check_signal(x, K, dim, -2, advise_dim=advise_dim)
    if x.shape[-1] != channels:
        raise ValueError(f"x has {x.shape[-1]} channels on the {_checks.noun(dim)}, but the layer expects {channels}.")


def glorot_(*weights: Tensor) -> None:
    """Initialise [terms, in, out] weights that feed one output, as if they were one matrix."""
    fan_in = sum(weight.shape[0] * weight.shape[1] for weight in weights)
    for weight in weights:
        bound = math.sqrt(6 / (fan_in + weight.shape[2]))
        torch.nn.init.uniform_(weight, -bound, bound)


def propagate(apply: Apply, x: Tensor) -> Tensor:
    """Apply an operator to the simplices' axis of [..., simplices, channels]. Half precision sums in float32."""
    block = apply(operators.to_block(x).to(compute_dtype(x.dtype)))
    return operators.from_block(block.to(x.dtype), x.shape)


def add_product(total: Tensor | None, x: Tensor, weight: Tensor) -> Tensor:
    """total + x @ weight. `total` is used up: no backward pass needs it, and writing into it saves a copy."""
    if total is None:
        return x @ weight
    if x.ndim == 2 and total.dtype == x.dtype == weight.dtype and not torch.is_autocast_enabled(x.device.type):
        return total.addmm_(x, weight)
    return total + x @ weight


def polynomial(apply: Apply, x: Tensor, weights: Sequence[Tensor], total: Tensor | None = None) -> Tensor:
    """total + sum over p of L^p x weights[p], with the sparse products on whichever side is narrower."""
    if weights[0].shape[0] <= weights[0].shape[1]:
        for power, weight in enumerate(weights):
            x = propagate(apply, x) if power else x
            total = add_product(total, x, weight)
        assert total is not None
        return total
    horner = x @ weights[-1]
    for weight in weights[-2::-1]:
        horner = add_product(propagate(apply, horner), x, weight)
    return horner if total is None else horner.add_(total)


class Convolution(torch.nn.Module):
    """A layer on the simplices of one dimension, with weights of shape [terms, in_channels, out_channels]."""

    def __init__(self, in_channels: int, out_channels: int, dim: int, terms: int, normalize: bool, bias: bool) -> None:
        super().__init__()
        self.in_channels = _checks.integer("in_channels", in_channels, 1)
        self.out_channels = _checks.integer("out_channels", out_channels, 1)
        self.dim, self.normalize = _checks.integer("dim", dim), normalize
        self.weight = torch.nn.Parameter(torch.empty(terms, in_channels, out_channels))
        self.bias = torch.nn.Parameter(torch.empty(out_channels)) if bias else None

    def reset_parameters(self) -> None:
        """Draw new weights, and zero the bias."""
        glorot_(self.weight)
        if self.bias is not None:
            torch.nn.init.zeros_(self.bias)

    def _biased(self, y: Tensor) -> Tensor:
        return y if self.bias is None else y + self.bias.to(y.dtype)

    def extra_repr(self) -> str:
        orders = "".join(f", {name}={value}" for name, value in vars(self).items() if name.startswith("order"))
        return f"{self.in_channels}, {self.out_channels}, dim={self.dim}{orders}, normalize={self.normalize}"
