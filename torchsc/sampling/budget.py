"""How many simplices to keep."""

import dataclasses

import torch
from torch import Tensor

from torchsc import checks
from torchsc.linalg.segments import Peers, Segments
from torchsc.linalg.tensors import reciprocal, widest
from torchsc.spelling import option

DEFAULT_OVERSAMPLE = 4.0
"""The budget if none is named, as a multiple of the boundary's rank."""
MAX_NEWTON_STEPS = 200
"""A limit on the search for the chances' scale, which takes a few steps unless the scores span many decades."""


@dataclasses.dataclass(frozen=True)
class Budget:
    """The name of the option that sets the budget, and its value."""

    kind: str
    value: float

    @classmethod
    def from_options(cls, **options: float | None) -> "Budget":
        named = {kind: value for kind, value in options.items() if value is not None}
        if len(named) > 1:
            raise ValueError(f"Name one budget, not {' and '.join(option(*each) for each in named.items())}.")
        kind, value = named.popitem() if named else ("oversample", DEFAULT_OVERSAMPLE)
        value = checks.integer(kind, value, 1) if kind in ("num_samples", "k") else checks.positive(kind, value)
        if kind == "ratio" and value > 1:
            raise ValueError(f"ratio is the share of the simplices to keep, so it cannot exceed 1, but is {value}.")
        if kind == "eps" and value >= 1:
            raise ValueError(f"eps must be below 1, or it would allow a sample to lose rank, but is {value}.")
        return cls(kind, value)

    @property
    def needs_rank(self) -> bool:
        return self.kind == "oversample"

    def target(self, sizes: Tensor, rank: Tensor | None) -> Tensor:
        """Return how many simplices to keep of complexes of these sizes: at most all. See `needs_rank`."""
        sizes = sizes.to(widest(sizes.device))
        if self.needs_rank:
            assert rank is not None
            return torch.minimum(self.value * rank.to(sizes.dtype), sizes)
        return self.value * sizes if self.kind == "ratio" else sizes.clamp_max(self.value)


def capped_probabilities(scores: Tensor, simplices: Segments, target: Tensor, peers: Peers) -> Tensor:
    """Return the chances min(1, c * scores), with c chosen for each complex so that they sum to its target.

    The sum is concave and piecewise linear in c, so Newton's method reaches it from below in a few steps.
    """
    everything = target >= peers.sum(simplices.sizes)
    tolerance = max(1e-6, 16 * torch.finfo(target.dtype).eps)
    scale = target * reciprocal(peers.sum(simplices.precise_sum(scores)))
    for _ in range(MAX_NEWTON_STEPS):
        scaled = scores * simplices.expand(scale.to(scores.dtype))
        shortfall = target - peers.sum(simplices.precise_sum(scaled.clamp_max(1)))
        if (everything | (shortfall <= tolerance * target)).all():
            break
        slope = peers.sum(simplices.precise_sum(scaled * (scaled < 1)))
        scale = scale * (1 + shortfall * ~everything * reciprocal(slope))
    return scaled.clamp_(torch.finfo(scores.dtype).tiny, 1).masked_fill_(simplices.expand(everything), 1)
