"""The second step of sampling, for listed simplices: from scores to chances, and to a function that draws.

Chances are constants, so a kept weight w / chance has an unbiased gradient in w. `scores` may be `None` wherever
`Request.needs_scores` says that none are needed.
"""

import torch
from torch import Tensor

from torchsc.boundary import ListedBoundary
from torchsc.linalg.random import Sampler, independent
from torchsc.linalg.segments import Peers
from torchsc.sampling.balanced import balanced
from torchsc.sampling.budget import capped_probabilities
from torchsc.sampling.multinomial import multinomial
from torchsc.sampling.neighbours import k_neighbours
from torchsc.sampling.request import Request
from torchsc.sampling.spanning import beside_rows, other_rows


def _with_target(
    boundary: ListedBoundary, request: Request, scores: Tensor | None, peers: Peers, target: Tensor
) -> Sampler:
    """Return a sampler that keeps about `target` simplices of each complex."""
    simplices = boundary.simplices
    sizes = peers.sum(simplices.sizes)
    target = torch.minimum(target, sizes.to(target.dtype))
    if request.method == "uniform" or (target >= sizes).all():
        dtype = boundary.weights.dtype
        shares = (target / sizes.clamp_min(1)).to(dtype).clamp_min(torch.finfo(dtype).tiny)
        return independent(simplices.expand(shares).expand(boundary.size))
    if request.method == "k-neighbours":
        return k_neighbours(boundary, None, target)
    assert scores is not None
    if request.method == "multinomial":
        return multinomial(scores, simplices, target, target >= sizes, distinct=request.budget.kind != "num_samples")
    chances = capped_probabilities(scores, simplices, target, peers)
    return balanced(chances, boundary) if request.method == "balanced" else independent(chances)


def thinning_sampler(
    boundary: ListedBoundary, request: Request, scores: Tensor | None, peers: Peers, population: Tensor
) -> Sampler:
    """Return the sampler of a request. `population` has, for each complex, the number that a ratio is a share of."""
    boundary = boundary.detach()
    if request.budget.kind == "k":
        return k_neighbours(boundary, int(request.budget.value), None)
    rank = None
    if request.budget.needs_rank:
        assert scores is not None
        rank = peers.sum(boundary.simplices.precise_sum(scores))
    return _with_target(boundary, request, scores, peers, request.budget.target(population, rank))


def thinning_beside(
    boundary: ListedBoundary, request: Request, scores: Tensor | None, kept: Tensor, target: Tensor
) -> Sampler:
    """Return a sampler that keeps some rows, and about `target` of the others."""
    others = other_rows(kept, boundary.size)
    their_scores = None if scores is None else scores[others]
    of_others = _with_target(boundary.detach().select(others), request, their_scores, Peers(), target)
    return beside_rows(kept, others, of_others)
