"""`keep_rank`: a draw holds simplices that span the boundary, as they are, and samples only the others."""

import torch
from torch import Tensor

from torchsc import checks
from torchsc.boundary import FaceTable
from torchsc.boundary.table import sort_keys
from torchsc.linalg.random import Sampler
from torchsc.sampling.budget import Budget
from torchsc.spelling import option


def target_beyond(budget: Budget, sizes: Tensor, rank: Tensor, dim: int) -> Tensor:
    """Return how many simplices each complex keeps beside the spanning ones. None at all would bias the sample."""
    target = budget.target(sizes, rank)
    is_short = (target <= rank) & (target < sizes)
    if is_short.any():
        first = int(is_short.nonzero()[0])
        raise ValueError(
            f"{option(budget.kind, budget.value)} keeps {float(target[first]):,.0f} of the {int(sizes[first]):,} "
            f"{checks.noun(dim)}{f' of complex {first}' * (len(sizes) > 1)}, but {int(rank[first]):,} are needed to "
            f"keep the rank, and some more to stay unbiased. Raise the budget, or give {option('oversample')} above 1."
        )
    return target - rank


def other_rows(kept: Tensor, size: int) -> Tensor:
    """Return the ascending rows below `size` that are not kept."""
    return kept.new_ones(size, dtype=torch.bool).index_fill_(0, kept, False).nonzero()[:, 0]


def beside_rows(kept: Tensor, others: Tensor, sampler: Sampler) -> Sampler:
    """Return a sampler that keeps some rows, and adds what a sampler of the other rows draws."""

    def draw(generator: torch.Generator) -> tuple[Tensor, Tensor]:
        rows, sampling_factor = sampler(generator)
        rows, order = torch.cat([kept, others[rows]]).sort()
        return rows, torch.cat([sampling_factor.new_ones(len(kept)), sampling_factor])[order]

    return draw


def in_order(table: Tensor) -> Tensor:
    return table[sort_keys(table[:, 0], table[:, -1]).argsort()]


def beside_table(kept: FaceTable | None, sampler: Sampler) -> Sampler:
    """Return a sampler that adds some implicit triangles to each draw. All of them get the factor 1, drawn or not."""
    if kept is None:
        return sampler
    kept_keys = sort_keys(kept.table[:, 0], kept.table[:, -1])

    def draw(generator: torch.Generator) -> tuple[Tensor, Tensor]:
        table, sampling_factor = sampler(generator)
        keys = torch.nn.functional.pad(sort_keys(table[:, 0], table[:, -1]), (0, 1), value=2**62)
        before = torch.searchsorted(keys, kept_keys)
        is_new = keys[before] != kept_keys
        places = before + is_new.cumsum(0) - is_new.long()
        is_drawn = is_new.new_ones(len(table) + int(is_new.sum())).index_fill_(0, places[is_new], False)
        # Each row of the result comes from the drawn table, or from the kept one, which is put after it.
        of_kept = torch.arange(kept.size, device=kept.device) + len(table)
        source = is_drawn.cumsum(0).sub_(1).index_copy_(0, places, of_kept)
        factors = torch.nn.functional.pad(sampling_factor, (0, kept.size), value=1)
        return torch.cat([table, kept.table])[source], factors[source]

    return draw
