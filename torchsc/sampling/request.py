"""The settings of a draw."""

import dataclasses
from typing import Any, Protocol

import torch
from torch import Tensor

from torchsc import checks
from torchsc.sampling.budget import Budget
from torchsc.spelling import option

METHODS = ("balanced", "independent", "multinomial", "uniform", "k-neighbours")
BASELINES = ("uniform", "k-neighbours")
"""The methods whose chances do not depend on scores."""


class Estimator(Protocol):
    def leverage(self, K: Any, generator: torch.Generator | None = None) -> Tensor: ...


@dataclasses.dataclass(frozen=True)
class Request:
    """The arguments of `sparsify` that say what to draw. Making one checks that they fit together."""

    dim: int
    method: str
    budget: Budget
    estimator: Estimator | None = None
    keep_rank: bool = False

    def __post_init__(self) -> None:
        checks.integer("dim", self.dim, 1)
        checks.option("method", self.method, METHODS)
        if self.budget.kind == "k" and self.method != "k-neighbours":
            raise ValueError(f"k is a budget for method='k-neighbours' only, not for {self.method!r}.")
        if self.keep_rank and self.method == "k-neighbours":
            raise ValueError(f"{option('keep_rank', True)} needs an unbiased method, which 'k-neighbours' is not.")
        estimator = self.estimator
        if estimator is not None and (isinstance(estimator, type) or not hasattr(estimator, "leverage")):
            raise TypeError(
                f"estimator must be an object with a leverage method, such as KIDResistance(), not {estimator!r}."
            )
        scored_dim = getattr(estimator, "dim", self.dim)
        if scored_dim != self.dim:
            raise ValueError(f"The estimator scores dimension {scored_dim}, but dim is {self.dim}.")

    def needs_scores(self, sizes: Tensor, rank: Tensor | None = None) -> bool:
        """Return whether listed complexes of these sizes must be scored. `rank` is their exact rank, if it is known."""
        if self.budget.needs_rank and rank is None:  # The sum of the scores stands in for it.
            return True
        if self.method in BASELINES:
            return False
        return self.budget.kind == "eps" or not (self.budget.target(sizes, rank) >= sizes).all()
