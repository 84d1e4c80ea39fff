"""`sparsify`: from a complex and a budget to a sample."""

import functools
import math
from collections.abc import Callable
from typing import Any, Protocol, TypeVar

import torch
from torch import Tensor

from torchsc import _checks
from torchsc.linalg.random import draw_seed, stream
from torchsc.linalg.tensors import reciprocal, widest
from torchsc.resistance.kid import KIDResistance
from torchsc.resistance.system import Peers
from torchsc.sampling import samplers
from torchsc.sampling.balanced import balanced
from torchsc.sampling.budget import Budget, capped_probabilities, draws_to_keep
from torchsc.sampling.error import ACCURACY, relative_error
from torchsc.sampling.neighbours import k_neighbours
from torchsc.topology.batch import Batch
from torchsc.topology.cells import CellComplex
from torchsc.topology.common import Weighted
from torchsc.topology.complex import SimplicialComplex
from torchsc.topology.scorable import Complex, weighted
from torchsc.topology.weights import as_positive

METHODS = ("balanced", "independent", "multinomial", "uniform", "k-neighbours")
AnyComplex = TypeVar("AnyComplex", bound=SimplicialComplex | CellComplex)


class Estimator(Protocol):
    def leverage(self, K: Any, generator: torch.Generator | None = None) -> Tensor: ...


def check_settings(dim: int, method: str, budget: Budget, estimator: Estimator | None) -> None:
    _checks.integer("dim", dim, 1)
    if _checks.option("method", method, METHODS) != "k-neighbours" and budget.kind == "k":
        raise ValueError(f"k is a budget for method='k-neighbours' only, not for {method!r}.")
    if estimator is not None and (isinstance(estimator, type) or not hasattr(estimator, "leverage")):
        raise TypeError(
            f"estimator must be an object with a leverage method, such as KIDResistance(), not {estimator!r}."
        )
    if getattr(estimator, "dim", dim) != dim:
        raise ValueError(f"The estimator scores dimension {estimator.dim}, but dim is {dim}.")  # type: ignore[union-attr]


def checked_scores(K: Complex, dim: int, scores: Any) -> Tensor:
    return as_positive("scores", scores, len(K.weights(dim)), _checks.noun(dim), K.dtype, K.device).detach().to(K.dtype)


def score(K: Complex, dim: int, estimator: Estimator | None, seed: int) -> Tensor:
    """The estimator's scores if there is one, else the stored ones, else the default estimator's."""
    stored = K.scores(dim) if estimator is None and isinstance(K, SimplicialComplex) else None
    if stored is not None:
        return stored.to(K.dtype)
    with torch.no_grad():
        scores = (estimator or KIDResistance(dim)).leverage(K, generator=stream(K.device, seed, "scores"))
    return checked_scores(K, dim, scores)


def make_sampler(
    K: Weighted, method: str, budget: Budget, scores: Callable[[], Tensor], peers: Peers
) -> samplers.Sampler:
    """Probabilities are constants, so a kept weight w / pi has an unbiased gradient in w."""
    K, scores = K._replace(weights=K.weights.detach()), functools.cache(scores)
    if budget.kind == "k":
        return k_neighbours(K, int(budget.value), None)
    target = budget.target(K.cells, scores, peers)
    everything = target >= peers.sum(K.cells.sizes)
    if method == "uniform" or everything.all():
        return samplers.independent(capped_probabilities(torch.ones_like(K.weights), K.cells, target, peers))
    if method == "k-neighbours":
        return k_neighbours(K, None, target)
    if method == "multinomial":
        measure = scores().to(widest(target.device))
        measure = measure * K.cells.expand(reciprocal(K.cells.sum(measure)))
        draws = target if budget.kind == "num_samples" else draws_to_keep(measure, K.cells, target * ~everything)
        return samplers.multinomial(measure, K.cells, draws, everything)
    probabilities = capped_probabilities(scores(), K.cells, target, peers)
    return balanced(probabilities, K) if method == "balanced" else samplers.independent(probabilities)


def _search(K: Weighted, method: str, eps: float, scores: Tensor, seed: int) -> tuple[Tensor, Tensor, float]:
    """Bisect for the least budget whose sample measures within eps. All draws share their random numbers."""
    K = K._replace(weights=K.weights.detach().to(widest(scores.device)))
    # The measurement can be low by its accuracy, and the true error must be within eps.
    allowed, size = eps / (1 + ACCURACY), K.cells.total
    best = torch.arange(size, device=scores.device), torch.ones_like(scores), 0.0
    low, high = float(min(float(scores.sum()), size / 64)), float(size)
    trial = 2 * float(scores.sum()) / eps**2
    while high > 1.07 * low and high - low > 1:
        trial = trial if 1.02 * low < trial < high / 1.02 else math.sqrt(low * high)
        sampler = make_sampler(K, method, Budget("ratio", trial / size), lambda: scores, Peers())
        index, scale = sampler(stream(scores.device, seed))
        sample = Weighted(K.incidence.select(index), K.weights[index] * scale, K.faces, K.cells.subset(index))
        error = relative_error(K, sample, give_up_above=allowed)
        if error <= allowed:
            best, high, trial = (index, scale.to(scores.dtype), error), trial, trial / 2
        else:
            low, trial = trial, trial * 2
    return best


def _measured_sample(K: AnyComplex, dim: int, method: str, eps: float, scores: Tensor, seed: int) -> AnyComplex:
    members: list[Complex] = list(K.to_list()) if isinstance(K, Batch) else [K]
    ptr = weighted(K, dim).cells.ptr.tolist()
    found = [
        _search(weighted(member, dim), method, eps, scores[ptr[b] : ptr[b + 1]], seed + b)
        for b, member in enumerate(members)
    ]
    index = torch.cat([rows + start for (rows, _, _), start in zip(found, ptr, strict=False)])
    sample = K._sample(dim, index, torch.cat([scale for _, scale, _ in found]))
    sample._measured_error = max(error for _, _, error in found)
    return sample  # type: ignore[return-value]


def sparsify(
    K: AnyComplex,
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
) -> AnyComplex:
    """Draw a reweighted sample of the simplices of one dimension, whose mean Laplacian is that of `K`.

    The sample keeps everything below `dim` and nothing above. Gradients reach the weights of `K`. Name at most
    one budget; it holds for each complex of a batch. A budget that covers all simplices keeps them as they are.

    Args:
        K: A complex, a batch or a cell complex.
        dim: The dimension to sample.
        oversample: Expect to keep this multiple of the boundary's rank. The default budget is `oversample=4.0`.
        method: `"independent"` keeps each simplex with probability min(1, c * leverage). `"balanced"` has the
            same probabilities, and lowers the error by spreading the sample evenly over the faces.
            `"multinomial"` is the paper's Algorithm 1. The baselines are `"uniform"` and `"k-neighbours"`, which
            is not reweighted and is biased.
        estimator: Computes the scores. By default, those stored with `K`, or else `KIDResistance(dim)`.
        generator: The source of all randomness.
        ratio: Expect to keep this share of the simplices.
        num_samples: Expect to keep this many. For `"multinomial"`, make this many draws.
        eps: Search for a small sample whose measured `spectral_error` is at most this; see `measured_error`.
            A draw that is chosen for its error is no longer exactly unbiased.
        k: For `"k-neighbours"`: the most simplices that a face keeps.
        scores: Positive scores to sample by, in place of an estimator. `oversample` takes their sum as the rank.
    """
    budget = Budget.from_options(oversample=oversample, ratio=ratio, num_samples=num_samples, eps=eps, k=k)
    check_settings(dim, method, budget, estimator)
    part, seed = weighted(K, dim), draw_seed(generator)
    if scores is not None and estimator is not None:
        raise ValueError("Pass scores or an estimator, not both.")
    given = None if scores is None else checked_scores(K, dim, scores)

    def leverage() -> Tensor:
        return score(K, dim, estimator, seed) if given is None else given

    if budget.kind == "eps":
        return _measured_sample(K, dim, method, budget.value, leverage(), seed)
    sampler = make_sampler(part, method, budget, leverage, Peers())
    return K._sample(dim, *sampler(stream(K.device, seed, "draw")))  # type: ignore[return-value]
