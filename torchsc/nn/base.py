"""What the layers and models share: parameters, and checks of their arguments."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import torch
from torch import Tensor

from torchsc import checks, ops, tracing
from torchsc.sampling import SparsifyLayer
from torchsc.settings import Settings
from torchsc.topology import SimplicialComplex

Activation = Callable[[Tensor], Tensor]
SHAPING = ("out_channels", "coface_channels", "max_dim", "octaves", "order", "order_down", "order_up")
"""The settings that decide the shapes of parameters, and so cannot be assigned later."""


def glorot_(*weights: Tensor) -> None:
    """Initialise [terms, in, out] weights that feed one output, as if they were one matrix."""
    fan_in = sum(weight.shape[0] * weight.shape[1] for weight in weights)
    for weight in weights:
        bound = math.sqrt(6 / (fan_in + weight.shape[2]))
        torch.nn.init.uniform_(weight, -bound, bound)


def matrices(shapes: Sequence[tuple[int, int]]) -> torch.nn.ParameterList:
    return torch.nn.ParameterList(torch.empty(shape) for shape in shapes)


def per_dim(name: str, channels: int | Sequence[int], max_dim: int) -> tuple[int, ...]:
    counts = tuple(channels) if isinstance(channels, Sequence) else (channels,) * (max_dim + 1)
    if len(counts) != max_dim + 1:
        raise ValueError(f"{name} has {len(counts)} entries, but max_dim={max_dim} needs {max_dim + 1}.")
    return tuple(checks.integer(name, count, 1) for count in counts)


def check_all_features(xs: Sequence[Tensor], K: SimplicialComplex, channels: Sequence[int]) -> None:
    if not isinstance(xs, Sequence) or len(xs) != len(channels):
        raise ValueError(f"This layer takes a sequence of {len(channels)} feature tensors, one for each dimension.")
    for dim, x in enumerate(xs):
        ops.check_features(x, K, dim, channels[dim], advise_dim=False, name=f"xs[{dim}]")


def _reset_children(module: torch.nn.Module) -> None:
    for child in module.children():
        getattr(child, "reset_parameters", functools.partial(_reset_children, child))()


class LayerNorm(torch.nn.LayerNorm):
    """Torch's own gives a wrong `func.hessian`, in silence. So its tools get the formula."""

    def forward(self, input: Tensor) -> Tensor:
        if tracing.is_plain():
            return super().forward(input)
        if not input.numel():
            return input * self.weight + self.bias
        variance, mean = torch.var_mean(input, -1, correction=0, keepdim=True)
        return (input - mean) * (variance + self.eps).rsqrt() * self.weight + self.bias


class Composite(Settings, torch.nn.Module):
    """A module whose parameters all lie in its submodules."""

    _fixed_settings: ClassVar[tuple[str, ...]] = SHAPING

    def reset_parameters(self) -> None:
        """Draw new weights."""
        _reset_children(self)


class Model(Composite):
    """A model that may have a sparsifier. Its checkpoints load whether or not they were made with one."""

    sparsifier: SparsifyLayer | None

    def _load_from_state_dict(self, state_dict: dict[str, Any], prefix: str, *rest: Any) -> None:
        if self.sparsifier is None:
            state_dict.pop(f"{prefix}sparsifier._extra_state", None)
        super()._load_from_state_dict(state_dict, prefix, *rest)


class HodgeLayer(Settings, torch.nn.Module):
    """A layer on Laplacians and boundaries, which it may normalise and may take without their signs."""

    _fixed_settings = SHAPING
    oriented: bool = True
    """The value for pickles that were made before this option."""

    def __init__(self, normalize: bool | str, oriented: bool) -> None:
        super().__init__()
        self.normalize = checks.normalization(normalize)
        self.oriented = oriented

    def _laplacian(self, x: Tensor, K: SimplicialComplex, dim: int, kind: str) -> Tensor:
        return ops.laplacian(x, K, dim, kind, self.normalize, oriented=self.oriented)

    def _to_faces(self, x: Tensor, K: SimplicialComplex, dim: int) -> Tensor:
        return ops.to_faces(x, K, dim, self.oriented, normalize=self.normalize, symmetric=True)

    def _to_cofaces(self, x: Tensor, K: SimplicialComplex, dim: int) -> Tensor:
        return ops.to_cofaces(x, K, dim, self.oriented, normalize=self.normalize, symmetric=True)

    def _settings(self) -> str:
        return f"normalize={self.normalize!r}" + ("" if self.oriented else ", oriented=False")


class Layer(HodgeLayer):
    """A layer of plain weight matrices, followed by an activation."""

    def __init__(
        self, in_channels: Any, out_channels: Any, normalize: bool | str, activation: Activation | None, oriented: bool
    ) -> None:
        super().__init__(normalize, oriented)
        if activation is not None:
            checks.function("activation", activation)
        self.in_channels = in_channels
        self.out_channels = out_channels
        self.activation = activation

    def reset_parameters(self) -> None:
        """Draw new weights."""
        for weight in self.parameters():
            torch.nn.init.xavier_uniform_(weight)

    def _activated(self, y: Tensor) -> Tensor:
        return y if self.activation is None else self.activation(y)

    def extra_repr(self) -> str:
        return f"{self.in_channels}, {self.out_channels}, {self._settings()}"


class Convolution(HodgeLayer):
    """A layer on the simplices of one dimension, with weights of shape [terms, in_channels, out_channels]."""

    def __init__(
        self,
        in_channels: int,
        out_channels: int,
        dim: int,
        terms: int,
        normalize: bool | str,
        bias: bool,
        oriented: bool,
    ) -> None:
        super().__init__(normalize, oriented)
        self.in_channels = checks.integer("in_channels", in_channels, 1)
        self.out_channels = checks.integer("out_channels", out_channels, 1)
        self.dim = checks.integer("dim", dim)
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
        return f"{self.in_channels}, {self.out_channels}, dim={self.dim}{orders}, {self._settings()}"
