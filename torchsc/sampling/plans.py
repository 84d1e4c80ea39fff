"""From a budget and a method to a sampler of listed simplices."""

import functools
from collections.abc import Callable
from typing import Any, Protocol

import torch
from torch import Tensor

from torchsc import checks
from torchsc.linalg.peers import Peers
from torchsc.linalg.random import derive_seed, stream
from torchsc.linalg.tensors import precise_device, reciprocal
from torchsc.linalg.weighted import WeightedIncidence
from torchsc.resistance import KIDResistance
from torchsc.sampling import samplers
from torchsc.sampling.balanced import balanced
from torchsc.sampling.budget import Budget, capped_probabilities, draws_to_keep
from torchsc.sampling.neighbours import k_neighbours
from torchsc.topology.protocol import Complex
from torchsc.topology.storage.weights import as_positive

METHODS = ("balanced", "independent", "multinomial", "uniform", "k-neighbours")


class Estimator(Protocol):
    def leverage(self, K: Any, generator: torch.Generator | None = None) -> Tensor: ...


def check_settings(dim: int, method: str, budget: Budget, estimator: Estimator | None) -> None:
    checks.integer("dim", dim, 1)
    if checks.option("method", method, METHODS) != "k-neighbours" and budget.kind == "k":
        raise ValueError(f"k is a budget for method='k-neighbours' only, not for {method!r}.")
    if estimator is not None and (isinstance(estimator, type) or not hasattr(estimator, "leverage")):
        raise TypeError(
            f"estimator must be an object with a leverage method, such as KIDResistance(), not {estimator!r}."
        )
    if (scored := getattr(estimator, "dim", dim)) != dim:
        raise ValueError(f"The estimator scores dimension {scored}, but dim is {dim}.")


def checked_scores(K: Complex, dim: int, scores: Any) -> Tensor:
    return as_positive("scores", scores, len(K.weights(dim)), checks.noun(dim), K.dtype, K.device).detach().to(K.dtype)


def score(K: Complex, dim: int, estimator: Estimator | None, seed: int) -> Tensor:
    """The estimator's scores if there is one, else the stored ones, else the default estimator's."""
    stored = K.scores(dim) if estimator is None else None
    if stored is not None:
        return stored.to(K.dtype)
    estimator = estimator or KIDResistance(dim)
    generator = stream(seed, "scores")
    if K.device.type in ("cuda", "mps") and not isinstance(estimator, KIDResistance):
        # A user's estimator may draw on the device.
        generator = torch.Generator(K.device).manual_seed(derive_seed(seed, "scores"))
    with torch.no_grad():
        scores = estimator.leverage(K, generator=generator)
    return checked_scores(K, dim, scores)


def _multinomial(matrix: WeightedIncidence, scores: Tensor, target: Tensor, exact_draws: bool) -> samplers.Sampler:
    """Its running sum needs float64: in float32 it stops growing near 2**24 terms."""
    home, device = scores.device, precise_device(scores.device)
    everything = (target >= matrix.cells.sizes).to(device)
    cells, target = matrix.cells.to(device), target.to(device).double()
    measure = scores.to(device).double()
    measure = measure * cells.expand(reciprocal(cells.sum(measure)))
    draws = target if exact_draws else draws_to_keep(measure, cells, target * ~everything)
    sampler = samplers.multinomial(measure, cells, draws, everything)

    def draw(generator: torch.Generator) -> tuple[Tensor, Tensor]:
        index, factor = sampler(generator)
        return index.to(home), factor.to(scores.dtype).to(home)

    return draw


def make_sampler(
    matrix: WeightedIncidence,
    method: str,
    budget: Budget,
    scores: Callable[[], Tensor],
    peers: Peers,
    *,
    population: Tensor | None = None,
) -> samplers.Sampler:
    """Probabilities are constants, so a kept weight w / pi has an unbiased gradient in w.

    `population` is what a ratio is a share of, if that is more than the matrix's own columns.
    """
    matrix, scores = matrix.with_weights(matrix.weights.detach()), functools.cache(scores)
    if budget.kind == "k":
        return k_neighbours(matrix, int(budget.value), None)
    sizes = peers.sum(matrix.cells.sizes)
    target = budget.target(
        sizes if population is None else population, lambda: peers.sum(matrix.cells.precise_sum(scores()))
    )
    target = torch.minimum(target, sizes.to(target.dtype))
    if method == "uniform" or (target >= sizes).all():
        return samplers.independent(capped_probabilities(torch.ones_like(matrix.weights), matrix.cells, target, peers))
    if method == "k-neighbours":
        return k_neighbours(matrix, None, target)
    if method == "multinomial":
        return _multinomial(matrix, scores(), target, budget.kind == "num_samples")
    probabilities = capped_probabilities(scores(), matrix.cells, target, peers)
    return balanced(probabilities, matrix) if method == "balanced" else samplers.independent(probabilities)
