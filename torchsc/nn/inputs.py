"""What the models of graphs are given: checks of their options, and their first features."""

import torch
from torch import Tensor

from torchsc import checks, ops, tracing
from torchsc.nn.base import Model
from torchsc.sampling import SparsifyLayer
from torchsc.topology import SimplicialComplex


def check_pool(pool: str | None) -> str | None:
    return None if pool is None else checks.option("pool", pool, ("sum", "mean", "max"))


def _check_sparsifier(sparsifier: SparsifyLayer | None, triangle_messages: bool) -> None:
    if sparsifier is not None and not triangle_messages:
        raise ValueError("With triangle_messages=False, a sparsifier has nothing to sample. Leave it out.")
    if sparsifier is not None and sparsifier.dim != 2:
        raise ValueError(f"The sparsifier must sample triangles, with dim=2, not dim={sparsifier.dim}.")


class GraphModel(Model):
    """A model that takes features on the nodes and the edges of a lifted graph, and may sample its triangles."""

    def __init__(
        self, in_channels: int, edge_channels: int, sparsifier: SparsifyLayer | None, triangle_messages: bool
    ) -> None:
        super().__init__()
        _check_sparsifier(sparsifier, triangle_messages)
        self.in_channels = checks.integer("in_channels", in_channels)
        self.edge_channels = checks.integer("edge_channels", edge_channels)
        self.sparsifier = sparsifier


def check_graph(K: SimplicialComplex) -> None:
    if not isinstance(K, SimplicialComplex):
        raise TypeError(f"K must be a SimplicialComplex, not {type(K).__name__}. Lift a graph with clique_complex.")


def _check_given(
    name: str, x: Tensor | None, K: SimplicialComplex, dim: int, channels: int, *, directed: bool = False
) -> None:
    """Raise unless the user's features fit the model. `None` fits one that was made for no channels."""
    if x is not None:
        ops.check_features(x, K, dim, channels, advise_dim=False, name=name, directed=directed)
    elif channels:
        raise ValueError(f"{name} is None, but the model expects {channels} channels on the {checks.noun(dim)}.")


def joined_inputs(
    x: Tensor | None, of_complex: Tensor, K: SimplicialComplex, dim: int, channels: int, dtype: torch.dtype
) -> Tensor:
    """Return the user's features, if any, beside those `of_complex`. Both are directed if those are."""
    _check_given(("x", "edge_x")[dim], x, K, dim, channels, directed=of_complex.ndim == 3)
    if x is None:
        return of_complex.to(dtype)
    return torch.cat([tracing.dense(x), of_complex.to(x.dtype).expand(*x.shape[:-1], -1)], -1)


def features_or_ones(
    name: str, x: Tensor | None, K: SimplicialComplex, dim: int, channels: int, dtype: torch.dtype
) -> Tensor:
    """The user's features, or a column of ones if the model was made for none."""
    _check_given(name, x, K, dim, channels)
    if x is None or not channels:
        return torch.ones(K.num_simplices(dim), 1, dtype=dtype, device=K.device)
    return tracing.dense(x)
