"""What the models of graphs are given: checks of their options, and their first features."""

import torch
from torch import Tensor

from torchsc import checks, ops, tracing
from torchsc.sampling import SparsifyLayer
from torchsc.topology import SimplicialComplex


def check_pool(pool: str | None) -> str | None:
    return None if pool is None else checks.option("pool", pool, ("sum", "mean", "max"))


def check_sparsifier(sparsifier: SparsifyLayer | None, triangle_messages: bool) -> None:
    if sparsifier is not None and not triangle_messages:
        raise ValueError("With triangle_messages=False, a sparsifier has nothing to sample. Leave it out.")
    if sparsifier is not None and sparsifier.dim != 2:
        raise ValueError(f"The sparsifier must sample triangles, with dim=2, not dim={sparsifier.dim}.")


def check_graph(K: SimplicialComplex) -> None:
    if not isinstance(K, SimplicialComplex):
        raise TypeError(f"K must be a SimplicialComplex, not {type(K).__name__}. Lift a graph with clique_complex.")


def joined_inputs(
    x: Tensor | None, own: Tensor, K: SimplicialComplex, dim: int, channels: int, dtype: torch.dtype
) -> Tensor:
    """The user's features, if any, and the complex's `own`, which say whether they are directed."""
    name = ("x", "edge_x")[dim]
    if x is None and channels:
        raise ValueError(f"{name} is None, but the model expects {channels} channels on the {checks.noun(dim)}.")
    if x is None:
        return own.to(dtype)
    ops.check_features(x, K, dim, channels, advise_dim=False, name=name, directed=own.ndim == 3)
    return torch.cat([tracing.dense(x), own.to(x.dtype).expand(*x.shape[:-1], -1)], -1)


def features_or_ones(
    name: str, x: Tensor | None, K: SimplicialComplex, dim: int, channels: int, dtype: torch.dtype
) -> Tensor:
    """The user's features, or a column of ones if the model was made for none."""
    if x is not None:
        ops.check_features(x, K, dim, channels, advise_dim=False, name=name)
    if channels and x is None:
        raise ValueError(f"{name} is None, but the model expects {channels} channels on the {checks.noun(dim)}.")
    if x is None or not channels:
        return torch.ones(K.num_simplices(dim), 1, dtype=dtype, device=K.device)
    return tracing.dense(x)
