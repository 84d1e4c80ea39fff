"""The inputs that the predictors take from a complex itself. They are exact on a sample too."""

import torch
from torch import Tensor

from torchsc import ops
from torchsc.topology import SimplicialComplex

EDGE_CHANNELS = 3
LOWEST_FREQUENCY = 0.5
"""Its sine turns once between the degrees 1 and about 500,000, so it tells any two usual ones apart."""
LOG_SCALE = 4.0
"""Brings the logarithms of usual degrees to about 1."""


def fourier_features(logarithms: Tensor, octaves: int) -> Tensor:
    """Each column, with its sines and cosines at doubling frequencies.

    From the bare logarithm, a network would take many steps to learn a fine distinction.
    """
    frequencies = LOWEST_FREQUENCY * 2.0 ** torch.arange(octaves, dtype=logarithms.dtype, device=logarithms.device)
    angles = (logarithms[:, :, None] * frequencies).flatten(1)
    return torch.cat([logarithms / LOG_SCALE, angles.sin(), angles.cos()], 1)


def node_channels(octaves: int) -> int:
    return 2 * (1 + 2 * octaves)


def of_nodes(K: SimplicialComplex, octaves: int) -> Tensor:
    """A node's degree, and its clustering: the mean number of triangles on its edges, as a share of its degree."""
    log_degree = K.degrees(0).log1p()[:, None]
    log_triangles = K.mean_coface_degrees(0).log1p()[:, None]
    return fourier_features(torch.cat([log_degree, log_triangles - log_degree], 1), octaves)


def of_edges(K: SimplicialComplex) -> Tensor:
    """An edge's number of triangles, and its overlap: that number as a share of the degrees of its nodes."""
    log_degree, log_triangles = (K.degrees(dim).log1p()[:, None] for dim in (0, 1))
    log_overlap = log_triangles - ops.to_cofaces(log_degree, K, 0, oriented=False, reduce="mean")
    # The last two are centred on usual overlaps, and spread over about -1 to 1.
    return torch.cat([log_triangles / LOG_SCALE, log_overlap / 2, 4 * log_overlap.sigmoid() - 1], 1)


def inputs(K: SimplicialComplex, octaves: int) -> tuple[Tensor, Tensor]:
    """`of_nodes` and `of_edges`, which are kept with the complex."""
    return K.cached((of_nodes, octaves), lambda: of_nodes(K, octaves)), K.cached(of_edges, lambda: of_edges(K))
