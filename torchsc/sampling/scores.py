"""The first step of sampling: the leverage scores of listed simplices."""

from typing import Any

import torch
from torch import Tensor

from torchsc import checks
from torchsc.holes.ranks import rank_of
from torchsc.linalg.random import derive_seed, stream
from torchsc.resistance import KIDResistance
from torchsc.sampling.request import Request
from torchsc.sampling.spanning import target_beyond
from torchsc.topology.base import Complex, checked_boundary
from torchsc.topology.storage.level import as_positive


def checked_scores(K: Complex, dim: int, scores: Any) -> Tensor:
    return as_positive("scores", scores, len(K.weights(dim)), checks.noun(dim), K.dtype, K.device).detach().to(K.dtype)


def needs_scores(K: Complex, request: Request) -> bool:
    """Return whether a sampler of K takes scores. Implicit triangles never do."""
    boundary = checked_boundary(K, request.dim)
    if not boundary.is_listed:
        return False
    sizes = boundary.simplices.sizes
    rank = rank_of(K, request.dim) if request.keep_rank else None
    if rank is not None and request.budget.kind != "eps":
        target_beyond(request.budget, sizes, rank, request.dim)  # Refuse too small a budget before the long work.
    return request.needs_scores(sizes, rank)


def score(K: Complex, request: Request, seed: int) -> Tensor:
    """Return the scores of the request's estimator, if any, else the stored ones, else the default estimator's."""
    stored = K.scores(request.dim) if request.estimator is None else None
    if stored is not None:
        return stored.to(K.dtype)
    estimator = request.estimator or KIDResistance(request.dim)
    generator = stream(seed, "scores")
    if K.device.type in ("cuda", "mps") and not isinstance(estimator, KIDResistance):
        # A user's estimator may draw on the device.
        generator = torch.Generator(K.device).manual_seed(derive_seed(seed, "scores"))
    with torch.no_grad():
        scores = estimator.leverage(K, generator=generator)
    return checked_scores(K, request.dim, scores)
