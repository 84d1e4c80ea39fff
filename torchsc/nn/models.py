"""Ready stacks of the convolutions."""

import itertools
from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor

from torchsc import checks, ops, tracing
from torchsc.nn.base import SHAPING, Activation, Composite, Model
from torchsc.nn.san import SANConv
from torchsc.nn.sccnn import SCCNNConv
from torchsc.nn.scnn import SCNNConv
from torchsc.nn.scone import SCoNeConv
from torchsc.nn.snn import SNNConv
from torchsc.ops.coupled import among_zeros
from torchsc.sampling import SparsifyLayer
from torchsc.topology import SimplicialComplex


def _widths(first: Any, hidden: int, last: Any, num_layers: int, activation: Activation) -> list[tuple[Any, Any]]:
    checks.function("activation", activation)
    return list(itertools.pairwise([first, *[hidden] * (checks.integer("num_layers", num_layers, 1) - 1), last]))


class SimplexPredictor(Model):
    """Convolutions with an activation between them: a prediction for each simplex.

    Args:
        in_channels: Features in.
        hidden_channels: Features between layers.
        out_channels: Features out.
        num_layers: The number of convolutions.
        conv: The layer's class: `SCNNConv`, `SNNConv`, `SCoNeConv` or `SANConv`.
        dim: The dimension of the simplices that carry the features.
        activation: An odd function keeps a layer's equivariance to orientation.
        sparsifier: Called once a forward pass; all layers see its draw.
        **options: Passed to each layer, such as `normalize` and `oriented`.

    Examples:
        >>> import torch, torchsc
        >>> K = torchsc.SimplicialComplex.from_simplices([[0, 1, 2], [1, 2, 3]])
        >>> torchsc.nn.SimplexPredictor(2, 16, 8)(torch.randn(5, 2), K).shape
        torch.Size([5, 8])
    """

    _passes_options_to = (SCNNConv, SNNConv, SANConv)

    def __init__(
        self,
        in_channels: int,
        hidden_channels: int,
        out_channels: int,
        num_layers: int = 3,
        *,
        conv: Callable[..., torch.nn.Module] = SCNNConv,
        dim: int = 1,
        activation: Activation = torch.tanh,
        sparsifier: SparsifyLayer | None = None,
        **options: Any,
    ) -> None:
        super().__init__()
        if sparsifier is not None and sparsifier.dim <= dim:
            raise ValueError(
                f"A sparsifier for features of dimension {dim} must have a higher dim, not {sparsifier.dim}."
            )
        if conv is SCoNeConv:
            options |= {"activation": None}  # The stack applies it.
        widths = _widths(in_channels, hidden_channels, out_channels, num_layers, activation)
        self.convs = torch.nn.ModuleList(conv(*pair, dim=dim, **options) for pair in widths)
        self.activation = activation
        self.sparsifier = sparsifier

    def forward(self, x: Tensor, K: SimplicialComplex) -> Tensor:
        """Predict on each simplex of `dim`.

        Args:
            x: Features [..., simplices, in_channels].
            K: The complex, or a batch.

        Returns:
            Features [..., simplices, out_channels].
        """
        K = K if self.sparsifier is None else self.sparsifier(K)
        for number, conv in enumerate(self.convs):
            x = conv(self.activation(x) if number else x, K)
        return x


class SCNN(SimplexPredictor):
    """A `SimplexPredictor` made of `SCNNConv` layers.

    Args:
        in_channels: Features in.
        hidden_channels: Features between layers.
        out_channels: Features out.
        num_layers: The number of convolutions.
        **options: `dim`, `activation` and `sparsifier` go to `SimplexPredictor`. The rest, such as `order_up`, go to
            each layer.

    Examples:
        >>> import torch, torchsc
        >>> K = torchsc.SimplicialComplex.from_simplices([[0, 1, 2], [1, 2, 3]])
        >>> torchsc.nn.SCNN(2, 16, 8)(torch.randn(5, 2), K).shape
        torch.Size([5, 8])
    """

    def __init__(
        self, in_channels: int, hidden_channels: int, out_channels: int, num_layers: int = 3, **options: Any
    ) -> None:
        super().__init__(in_channels, hidden_channels, out_channels, num_layers, conv=SCNNConv, **options)


class ComplexPredictor(Composite):
    """A `SimplexPredictor`, pooling and a small network: a prediction for each complex.

    Args:
        in_channels: Features in.
        hidden_channels: Features between layers.
        out_channels: Features out.
        num_layers: The number of convolutions.
        dim: The dimension of the simplices that carry the features.
        pool: `"sum"`, `"mean"` or `"max"`.
        oriented: Pool absolute values, so that for flows the result does not depend on how nodes are numbered.
        **options: Passed to `SimplexPredictor`, such as `conv` and `sparsifier`.

    Examples:
        >>> import torch, torchsc
        >>> K = torchsc.SimplicialComplex.from_simplices([[0, 1, 2], [1, 2, 3]])
        >>> torchsc.nn.ComplexPredictor(2, 16, 8)(torch.randn(5, 2), K).shape
        torch.Size([1, 8])
    """

    _fixed_settings = (*SHAPING, "dim")
    _passes_options_to = (SimplexPredictor,)

    def __init__(
        self,
        in_channels: int,
        hidden_channels: int,
        out_channels: int,
        num_layers: int = 3,
        *,
        dim: int = 1,
        pool: str = "mean",
        oriented: bool = True,
        **options: Any,
    ) -> None:
        super().__init__()
        self.dim = dim
        self.pool = checks.option("pool", pool, ("sum", "mean", "max"))
        self.oriented = oriented
        self.body = SimplexPredictor(in_channels, hidden_channels, hidden_channels, num_layers, dim=dim, **options)
        self.head = torch.nn.Sequential(
            torch.nn.Linear(hidden_channels, hidden_channels),
            torch.nn.ReLU(),
            torch.nn.Linear(hidden_channels, out_channels),
        )

    def forward(self, x: Tensor, K: SimplicialComplex) -> Tensor:
        """Predict on each complex.

        Args:
            x: Features [..., simplices, in_channels].
            K: The complex, or a batch.

        Returns:
            Predictions [..., complexes, out_channels].
        """
        x = self.body(x, K)
        return self.head(ops.pool(x.abs() if self.oriented else x, K, self.dim, self.pool))


class SCCNN(Model):
    """`SCCNNConv` layers with an activation between them: a prediction for each simplex of every dimension.

    With a sparsifier, pass features for all simplices: the model selects the kept ones.

    Args:
        in_channels: Features in: one number, or one for each dimension.
        hidden_channels: Features between layers.
        out_channels: Features out, likewise.
        num_layers: The number of convolutions.
        max_dim: The highest dimension with features.
        activation: An odd function keeps the equivariance to orientation.
        sparsifier: Called once a forward pass. It must sample `max_dim` or above.
        **options: Passed to each layer, such as `normalize` and `oriented`.

    Examples:
        >>> import torch, torchsc
        >>> K = torchsc.SimplicialComplex.from_simplices([[0, 1, 2], [1, 2, 3]])
        >>> torchsc.nn.SCCNN(2, 16, 8)([torch.randn(count, 2) for count in K.shape], K)[1].shape
        torch.Size([5, 8])
    """

    _passes_options_to = (SCCNNConv,)

    def __init__(
        self,
        in_channels: int | Sequence[int],
        hidden_channels: int,
        out_channels: int | Sequence[int],
        num_layers: int = 2,
        *,
        max_dim: int = 2,
        activation: Activation = torch.tanh,
        sparsifier: SparsifyLayer | None = None,
        **options: Any,
    ) -> None:
        super().__init__()
        if sparsifier is not None and sparsifier.dim < max_dim:
            raise ValueError(f"The sparsifier must have dim={max_dim} or higher, not {sparsifier.dim}.")
        widths = _widths(in_channels, hidden_channels, out_channels, num_layers, activation)
        self.convs = torch.nn.ModuleList(SCCNNConv(*pair, max_dim=max_dim, **options) for pair in widths)
        self.activation = activation
        self.sparsifier = sparsifier
        self.max_dim = max_dim

    @tracing.outside_compiler
    def forward(self, xs: Sequence[Tensor], K: SimplicialComplex) -> tuple[Tensor, ...]:
        """Predict on every dimension.

        Args:
            xs: Features [..., simplices, in_channels] for each dimension, from the nodes up.
            K: The complex, or a batch.

        Returns:
            Features [..., simplices, out_channels] for each dimension. In a sampled dimension, simplices that were not
            drawn get 0.
        """
        S = K if self.sparsifier is None else self.sparsifier(K)
        sampled = S is not K and S.max_dim == self.max_dim
        if sampled:
            xs = [*xs[:-1], S.select(xs[-1], self.max_dim)]
        for number, conv in enumerate(self.convs):
            xs = conv([self.activation(x) for x in xs] if number else xs, S)
        drawn = S.parent_index if sampled else None
        if drawn is None:
            return tuple(xs)
        return *xs[:-1], among_zeros(xs[-1], drawn, K.num_simplices(self.max_dim))
