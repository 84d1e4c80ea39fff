"""A model of whole complexes with a state on every simplex. It sees cliques."""

from collections.abc import Sequence

import torch
from torch import Tensor

from torchsc import checks, ops, tracing
from torchsc.nn import heads
from torchsc.nn.base import LayerNorm, Model
from torchsc.nn.inputs import check_graph, check_pool, features_or_ones
from torchsc.nn.sin import SINConv
from torchsc.sampling import SparsifyLayer
from torchsc.topology import SimplicialComplex


def _channels_by_dim(in_channels: int | Sequence[int], max_dim: int) -> list[int]:
    """The channels that each dimension starts with. One without features of its own has those of its faces."""
    given = list(in_channels) if isinstance(in_channels, Sequence) else [in_channels]
    if not 1 <= len(given) <= max_dim + 1:
        raise ValueError(f"in_channels has {len(given)} entries, but max_dim={max_dim} allows 1 to {max_dim + 1}.")
    channels = [checks.integer("in_channels", count) for count in given] + [0] * (max_dim + 1 - len(given))
    for dim in range(1, max_dim + 1):
        channels[dim] = channels[dim] or channels[dim - 1]
    return channels


class _Layer(torch.nn.Module):
    """One round of messages, on all dimensions at once."""

    def __init__(self, channels: int, max_dim: int, dims: range) -> None:
        super().__init__()
        self.convs = torch.nn.ModuleList(
            SINConv(channels, channels, dim, coface_channels=channels if dim < max_dim else 0, reduce="sum")
            for dim in dims
        )
        self.updates = torch.nn.ModuleList(
            torch.nn.Sequential(LayerNorm(channels), torch.nn.SiLU(), torch.nn.Linear(channels, channels)) for _ in dims
        )

    def forward(self, xs: list[Tensor], K: SimplicialComplex) -> list[Tensor]:
        below = [None, *xs]
        above = [*xs[1:], None]
        updated = []
        for dim, (conv, update) in enumerate(zip(self.convs, self.updates, strict=True)):
            updated.append(xs[dim] + update(conv(xs[dim], K, face_x=below[dim], coface_x=above[dim])))
        return updated


class SIN(Model):
    """The simplicial isomorphism network: `SINConv` layers on every dimension, and a readout that pools them all.

    After Bodnar et al., "Weisfeiler and Lehman Go Topological: Message Passing Simplicial Networks" (2021,
    https://arxiv.org/abs/2103.03212). A layer adds W SiLU(norm(SINConv(x))) to the state x of each simplex, where
    the convolution reads its faces and sums over its cofaces. The result depends neither on how the nodes are numbered,
    nor on the rest of a batch. To see the cliques of four nodes, lift with `max_dim=3`.

    Args:
        in_channels: Features on each node; 0 for none. If other dimensions have features of another width, give a
            number for each dimension, with 0 for one that has none.
        hidden_channels: Features between layers.
        out_channels: Features out.
        max_dim: The highest dimension that is read.
        pool: `"sum"`, `"mean"` or `"max"` over each complex. `None` gives a result for each node.
        num_layers: Rounds of messages.
        sparsifier: Called once a forward pass. It must sample the highest dimension that has simplices.

    Shapes:
        `x` is [..., nodes, in_channels], or a list of [..., simplices, channels] from the nodes up. The result is
        [..., complexes, out_channels], or with `pool=None` [..., nodes, out_channels].

    Examples:
        >>> import torch, torchsc
        >>> K = torchsc.SimplicialComplex.from_simplices([[0, 1, 2, 3], [3, 4]], max_dim=3)
        >>> torchsc.nn.SIN(2, 16, 3)(torch.randn(5, 2), K).shape
        torch.Size([1, 3])
    """

    def __init__(
        self,
        in_channels: int | Sequence[int],
        hidden_channels: int,
        out_channels: int,
        max_dim: int = 3,
        pool: str | None = "sum",
        *,
        num_layers: int = 4,
        sparsifier: SparsifyLayer | None = None,
    ) -> None:
        super().__init__()
        self.max_dim = checks.integer("max_dim", max_dim, 1)
        if sparsifier is not None and sparsifier.dim > max_dim:
            raise ValueError(f"The sparsifier has dim={sparsifier.dim}, but the model reads up to max_dim={max_dim}.")
        self.in_channels = _channels_by_dim(in_channels, max_dim)
        self.pool = check_pool(pool)
        self.sparsifier = sparsifier
        hidden = checks.integer("hidden_channels", hidden_channels, 1)
        # A result on the nodes is out of reach for the higher dimensions of the last layers, so those are left out.
        top = max_dim if pool else 0
        later_layers = reversed(range(checks.integer("num_layers", num_layers, 1)))
        self.layers = torch.nn.ModuleList(
            _Layer(hidden, max_dim, range(min(top + later, max_dim) + 1)) for later in later_layers
        )
        read = self.in_channels[: top + num_layers + 1]
        self.inputs = torch.nn.ModuleList(
            torch.nn.Sequential(torch.nn.Linear(max(count, 1), hidden), torch.nn.SiLU()) for count in read
        )
        self.head = heads.mlp((top + 1) * hidden, hidden, checks.integer("out_channels", out_channels, 1), 0.0)

    def _sample(self, K: SimplicialComplex) -> SimplicialComplex:
        if self.sparsifier is None or self.sparsifier.dim > K.max_dim:
            return K
        dim = self.sparsifier.dim
        if K.num_simplices(dim + 1):
            raise ValueError(
                f"A sample of the {checks.noun(dim)} has no {checks.noun(dim + 1)}, but the model reads those. "
                f"Give the sparsifier dim={K.max_dim}, or the model max_dim={dim}."
            )
        return self.sparsifier(K)

    def _first_features(self, xs: Sequence[Tensor | None], K: SimplicialComplex, S: SimplicialComplex) -> list[Tensor]:
        """The features on each dimension of the sample S. Those that are given have the rows of its parent K."""
        dtype = next(self.parameters()).dtype
        features = [features_or_ones("x", xs[0], K, 0, self.in_channels[0], dtype)]
        for dim in range(1, len(self.inputs)):
            given = xs[dim] if dim < len(xs) else None
            channels = self.in_channels[dim]
            if given is None and channels == self.in_channels[dim - 1]:
                features.append(ops.to_cofaces(features[-1], S, dim - 1, oriented=False))
                continue
            own = features_or_ones(f"x[{dim}]", given, K, dim, channels, dtype)
            features.append(own if S is K else S.select(own, dim))
        leading = torch.broadcast_shapes(*(x.shape[:-2] for x in features))
        return [x.expand(*leading, -1, -1) for x in features]

    @tracing.outside_compiler
    def forward(self, x: Tensor | Sequence[Tensor | None] | None, K: SimplicialComplex) -> Tensor:
        """Predict from the features. A simplex without features starts from the sum of its faces'.

        Args:
            x: Features [..., nodes, in_channels], or a list with those of each dimension. `None` stands for none.
            K: The complex, or a batch.

        Returns:
            Predictions [..., complexes, out_channels], or with `pool=None` [..., nodes, out_channels].
        """
        check_graph(K)
        given = list(x) if isinstance(x, Sequence) else [x]
        if not 1 <= len(given) <= self.max_dim + 1:
            raise ValueError(f"x has {len(given)} entries, but max_dim={self.max_dim} allows 1 to {self.max_dim + 1}.")
        if K.max_dim > self.max_dim:
            K = K.skeleton(self.max_dim)
        S = self._sample(K)
        xs = [first(own) for first, own in zip(self.inputs, self._first_features(given, K, S), strict=True)]
        for layer in self.layers:
            xs = layer(xs, S)
        if self.pool is None:
            return self.head(xs[0])
        return self.head(torch.cat([ops.pool(own, S, dim, self.pool) for dim, own in enumerate(xs)], -1))
