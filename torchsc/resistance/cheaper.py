"""Resistance by whichever method is the cheaper for a complex."""

import contextlib

import torch
from torch import Tensor

from torchsc.linalg.solvers.factor import TooLarge
from torchsc.resistance.exact import ExactResistance
from torchsc.resistance.kid import KIDResistance
from torchsc.resistance.pairs import PairResistance
from torchsc.topology import SimplicialComplex

KID_SECONDS = {"start": 0.05, "node": 4e-5, "edge": 2e-6}
"""The time of `KIDResistance(dim=1)` on two cores, to a factor of 4 on grids, citations and social graphs."""
EDGES_PER_NODE, FEW_NODES = 20, 2000
"""A graph that passes both goes straight to the estimator. Predicting the cost of its factor would take longer."""
FEW_EDGES = 400
"""The most edges for which triangles are scored exactly. Up to there, dense algebra is quicker than the estimator."""


def cheaper_resistance(K: SimplicialComplex, dim: int, generator: torch.Generator | None) -> Tensor:
    """Return the resistance of each simplex: exact if that is predicted to be the quicker, and else estimated."""
    edges = K.num_simplices(1)
    if dim == 1 and (edges <= EDGES_PER_NODE * K.shape[0] or K.ptr(0).diff().max() <= FEW_NODES):
        seconds = KID_SECONDS["start"] + KID_SECONDS["node"] * K.shape[0] + KID_SECONDS["edge"] * edges
        with contextlib.suppress(TooLarge):
            return PairResistance(K, max_seconds=seconds)(K.simplices(1).T)
    estimator = ExactResistance(dim) if dim == 2 and edges <= FEW_EDGES else KIDResistance(dim)
    return estimator(K, generator)
