"""The paper's Algorithm 1: draws with replacement."""

import torch
from torch import Tensor

from torchsc.linalg.random import Sampler, uniform
from torchsc.linalg.segments import Segments
from torchsc.linalg.tensors import add_at, chunks, precise_device, reciprocal

MAX_DRAWS = 2**32
"""The most draws in one sample. Each takes a binary search, so more would take many minutes."""
DRAWS_PER_CHUNK = 2**22
"""The draws that are made at once. Their temporaries then take a few hundred MB."""
MAX_STEPS, SIZE_TOLERANCE = 100, 1e-4
"""The limits of Newton's method in `_draws_to_keep`: its steps, and the relative error of the expected size."""


def _draws_to_keep(chances: Tensor, simplices: Segments, target: Tensor) -> Tensor:
    """The number of draws after which `target` distinct simplices are expected."""
    rates = -torch.log1p(-chances.clamp_max(1 - 1e-7))
    draws = target
    for _ in range(MAX_STEPS):
        missed = torch.exp(-rates * simplices.expand(draws))
        shortfall = target - simplices.sum(1 - missed)
        if (shortfall <= SIZE_TOLERANCE * target).all():
            break
        draws = draws + shortfall.clamp_min(0) * reciprocal(simplices.sum(rates * missed))
    return draws


def multinomial(scores: Tensor, simplices: Segments, target: Tensor, everything: Tensor, *, distinct: bool) -> Sampler:
    """Return a sampler that makes `target` draws in each complex, or expects as many `distinct` simplices.

    A complex that is to keep `everything` makes no draws.
    Its running sum needs float64: in float32 it stops growing near 2**24 terms.
    """
    device = precise_device(scores.device)
    simplices = simplices.map(lambda ptr: ptr.to(device))
    everything = everything.to(device)
    chances, draws = (values.to(device).double() for values in (scores, target))
    chances = chances * simplices.expand(reciprocal(simplices.sum(chances)))
    draws = _draws_to_keep(chances, simplices, draws * ~everything) if distinct else draws
    draws = draws.round().clamp_min(1).masked_fill(everything, 0)
    total = int(draws.sum())
    if total > MAX_DRAWS:
        raise ValueError(f"This budget needs {total:,} draws with replacement. Lower it, or use method='independent'.")
    ends = draws.long().cumsum(0)
    cumulative = torch.nn.functional.pad(chances.cumsum(0), (1, 0))
    whole = simplices.expand(everything).expand(simplices.total)

    def draw(generator: torch.Generator) -> tuple[Tensor, Tensor]:
        counts = whole.long()
        for chunk in chunks(total, DRAWS_PER_CHUNK):
            owner = torch.searchsorted(ends, torch.arange(chunk.start, chunk.stop, device=device), right=True)
            start, stop = simplices.ptr[owner], simplices.ptr[owner + 1]
            points = torch.lerp(cumulative[start], cumulative[stop], uniform(len(owner), generator, device))
            rows = (torch.searchsorted(cumulative, points, right=True) - 1).clamp(start, stop - 1)
            add_at(counts, rows, torch.ones_like(rows))
        rows = counts.nonzero()[:, 0]
        expected = chances[rows] * simplices.subset(rows).expand(draws)
        sampling_factor = torch.where(whole[rows], 1, counts[rows] * reciprocal(expected))
        return rows.to(scores.device), sampling_factor.to(scores.dtype).to(scores.device)

    return draw
