"""The unbiased samplers. Each does its set-up once, and then maps a generator to (rows kept, weight factors)."""

from collections.abc import Callable

import torch
from torch import Tensor

from torchsc.linalg.random import random_bytes, uniform
from torchsc.linalg.segments import Segments
from torchsc.linalg.tensors import reciprocal

Sampler = Callable[[torch.Generator], tuple[Tensor, Tensor]]

MAX_DRAWS = 2**32


def independent(probabilities: Tensor) -> Sampler:
    """Keep each simplex with its own probability."""
    # A uniform number is drawn in two parts: its first byte rules most simplices out at an eighth of the cost,
    # and the rest, in float64, keeps small probabilities exact.
    ceiling = (probabilities * 256).clamp_max_(255).to(torch.uint8)

    def draw(generator: torch.Generator) -> tuple[Tensor, Tensor]:
        leading = random_bytes(len(ceiling), generator, ceiling.device)
        index = (leading <= ceiling).nonzero()[:, 0]
        chance = probabilities.index_select(0, index)
        kept = (uniform(len(index), generator, index.device) < chance * 256 - leading.index_select(0, index)).nonzero()[
            :, 0
        ]
        return index.index_select(0, kept), chance.index_select(0, kept).reciprocal_()

    return draw


def multinomial(probabilities: Tensor, cells: Segments, draws: Tensor, everything: Tensor) -> Sampler:
    """The paper's Algorithm 1: `draws` draws with replacement in each complex, unless it is to keep `everything`."""
    draws = draws.round().clamp_min(1).masked_fill(everything, 0)
    if (total := int(draws.sum())) > MAX_DRAWS:
        raise ValueError(f"This budget needs {total:,} draws with replacement. Lower it, or use method='independent'.")
    ends = draws.long().cumsum(0)
    cumulative = torch.nn.functional.pad(probabilities.cumsum(0), (1, 0))
    low, high = cumulative[cells.ptr[:-1]], cumulative[cells.ptr[1:]]
    whole = cells.expand(everything).expand(cells.total)

    def draw(generator: torch.Generator) -> tuple[Tensor, Tensor]:
        counts = whole.long()
        for start in range(0, total, 2**22):
            owner = torch.searchsorted(
                ends, torch.arange(start, min(start + 2**22, total), device=ends.device), right=True
            )
            points = torch.lerp(low[owner], high[owner], uniform(len(owner), generator, owner.device))
            rows = (torch.searchsorted(cumulative, points, right=True) - 1).clamp(
                cells.ptr[owner], cells.ptr[owner + 1] - 1
            )
            counts.index_add_(0, rows, torch.ones_like(rows))
        index = counts.nonzero()[:, 0]
        expected = probabilities[index] * cells.subset(index).expand(draws)
        return index, torch.where(whole[index], 1, counts[index] * reciprocal(expected))

    return draw
