"""Exact scores of the paper's data sets, from NumPy's eigendecomposition and none of our solvers."""

from typing import IO

import numpy as np

import torchsc
from benchmarks.harness import scipy_boundary

SUFFIX = " scores"
MAX_SIZES = {"NDC-classes": 7, "algebra": 7, "contact-high-school": 25, "email-Enron": 25, "vegas-bars-reviews": 7}
"""The largest group that each set keeps, which gives the paper's numbers of triangles."""
ZERO_EIGENVALUE = 1e-10
"""Eigenvalues below this share of the largest are rounding."""


def _leverage(K: torchsc.SimplicialComplex, weights: np.ndarray) -> np.ndarray:
    boundary = scipy_boundary(K, 2).tocsr()
    boundary = boundary[np.diff(boundary.indptr) > 0]  # Edges in no triangle only enlarge the matrix.
    values, vectors = np.linalg.eigh(((boundary * weights) @ boundary.T).toarray())
    nonzero = values > ZERO_EIGENVALUE * values[-1]
    return weights * ((boundary.T @ vectors[:, nonzero]) ** 2 / values[nonzero]).sum(1)


def write_scores(name: str, file: IO[bytes]) -> None:
    """Write a set's `triangles` in its own node ids, their `leverage`, log-normal `weights` and `weighted_leverage`."""
    name = name.removesuffix(SUFFIX)
    K = torchsc.load(torchsc.datasets.fetch(name), max_size=MAX_SIZES[name])
    weights = np.random.default_rng(1).lognormal(size=K.shape[2])
    np.savez(
        file,
        triangles=np.array(list(K.node_labels))[K.simplices(2)],
        leverage=_leverage(K, np.ones_like(weights)),
        weights=weights,
        weighted_leverage=_leverage(K, weights),
    )
