"""From a request and the scores to the sampler that serves it."""

from typing import Any

from torch import Tensor

from torchsc.holes.ranks import rank_of, spanning_rows
from torchsc.linalg.random import Sampler
from torchsc.linalg.segments import Peers
from torchsc.sampling.implicit import implicit_sampler
from torchsc.sampling.request import Request
from torchsc.sampling.spanning import target_beyond
from torchsc.sampling.thinning import thinning_beside, thinning_sampler
from torchsc.topology.base import checked_boundary


def make_sampler(K: Any, request: Request, scores: Tensor | None, *, quick: bool = False) -> Sampler:
    """Return a function that draws one sample. It keeps no reference to `K`, so caching it does not keep `K` alive.

    `scores` are `None` unless `needs_scores`. With `quick`, implicit triangles are drawn edge by edge alone.
    """
    boundary = checked_boundary(K, request.dim)
    if not boundary.is_listed:
        return implicit_sampler(K, request, quick=quick)
    sizes = boundary.simplices.sizes
    if not request.keep_rank:
        return thinning_sampler(boundary.listed(), request, scores, Peers(), sizes)
    target = target_beyond(request.budget, sizes, rank_of(K, request.dim), request.dim)
    return thinning_beside(boundary.listed(), request, scores, spanning_rows(K, request.dim), target)
