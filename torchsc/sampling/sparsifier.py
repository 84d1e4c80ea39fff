"""`sparsify`: from a complex and a budget to a sample."""

from typing import Any

import torch
from torch import Tensor

from torchsc.linalg.caching import cacheable
from torchsc.linalg.random import draw_seed, stream
from torchsc.sampling.budget import Budget
from torchsc.sampling.guarantee import measured_sample
from torchsc.sampling.plans import make_sampler
from torchsc.sampling.request import Estimator, Request
from torchsc.sampling.scores import checked_scores, needs_scores, score
from torchsc.topology.base import check_complex, take_sample
from torchsc.tracing import outside_compiler, refuse_transforms

DRAW_FIRST = "Draw the sample outside, and pass it in."


@outside_compiler
def sparsify(
    K: Any,
    dim: int = 2,
    oversample: float | None = None,
    method: str = "balanced",
    estimator: Estimator | None = None,
    generator: torch.Generator | None = None,
    *,
    ratio: float | None = None,
    num_samples: int | None = None,
    eps: float | None = None,
    k: int | None = None,
    scores: Tensor | None = None,
    keep_rank: bool = False,
) -> Any:
    """Draw a reweighted sample of the simplices of one dimension, whose mean Laplacian is that of `K`.

    The sample keeps everything below `dim` and nothing above. Gradients reach the weights of `K`. Name at most
    one budget; it holds for each complex of a batch. A budget that covers all simplices keeps them as they are.
    The sample is unbiased, but only `eps` bounds its error.

    From an implicit complex, a larger sample is drawn edge by edge, and that is scored and thinned.

    Args:
        K: A complex, a batch or a cell complex.
        dim: The dimension to sample.
        oversample: Expect to keep this multiple of the boundary's rank. The default budget is `oversample=4.0`.
        method: `"independent"` keeps each simplex with probability min(1, c * leverage). `"balanced"` has the same
            probabilities, and lowers the error by spreading the sample evenly over the faces. `"multinomial"` is the
            paper's Algorithm 1. The baselines are `"uniform"` and `"k-neighbours"`, which is not reweighted and is
            biased.
        estimator: Computes the scores. By default, those stored with `K`, or else `KIDResistance(dim)`.
        generator: The source of all randomness.
        ratio: Expect to keep this share of the simplices.
        num_samples: Expect to keep this many. For `"multinomial"`, make this many draws.
        eps: Search for a small sample whose measured `spectral_error` is at most this; see `measured_error`. A draw
            that is chosen for its error is no longer exactly unbiased.
        k: For `"k-neighbours"`: the most simplices that a face keeps.
        scores: Positive scores to sample by, in place of an estimator. `oversample` takes their sum as the rank.
        keep_rank: Always keep simplices that span the boundary, so that the sample has exactly the holes of `K` below
            `dim`. They count towards the budget, which must be larger than their number.

    Returns:
        The sample: a listed complex, batch or cell complex. `select` takes its rows of the parent's features.

    Examples:
        >>> import torchsc
        >>> K = torchsc.SimplicialComplex.from_simplices([range(20)])
        >>> S = torchsc.sparsify(K, oversample=2)
        >>> S.shape[:2], S.shape[2] < K.shape[2] / 2
        ((20, 190), True)
    """
    refuse_transforms("sparsify", DRAW_FIRST)
    budget = Budget.from_options(oversample=oversample, ratio=ratio, num_samples=num_samples, eps=eps, k=k)
    request = Request(dim, method, budget, estimator, keep_rank)
    if scores is not None and estimator is not None:
        raise ValueError("Pass scores or an estimator, not both.")
    check_complex(K)
    seed = draw_seed(generator)
    with cacheable():
        if scores is not None:
            scores = checked_scores(K, dim, scores)
        elif needs_scores(K, request):
            scores = score(K, request, seed)
    if budget.kind == "eps":
        return measured_sample(K, request, scores, seed)
    with cacheable():
        sampler = make_sampler(K, request, scores)
        drawn = sampler(stream(seed, "draw"))
    return take_sample(K, dim, *drawn)
