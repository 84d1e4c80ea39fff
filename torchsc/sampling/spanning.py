"""`keep_rank`: a draw holds simplices that span the boundary, as they are, and samples only the others."""

from collections.abc import Callable

import torch
from torch import Tensor

from torchsc import checks
from torchsc.boundary import FaceTable, ListedBoundary
from torchsc.boundary.table import sort_keys
from torchsc.linalg.random import Sampler
from torchsc.sampling.budget import Budget
from torchsc.spelling import option


def target_beyond(budget: Budget, sizes: Tensor, rank: Tensor, dim: int) -> Tensor:
    """For each complex, how many simplices to keep beside the spanning ones. With none, the sample would be biased."""
    target = budget.target(sizes, lambda: rank)
    if (is_short := (target <= rank) & (target < sizes)).any():
        first = int(is_short.nonzero()[0])
        raise ValueError(
            f"{option(budget.kind, budget.value)} keeps {float(target[first]):,.0f} of the {int(sizes[first]):,} "
            f"{checks.noun(dim)}{f' of complex {first}' * (len(sizes) > 1)}, but {int(rank[first]):,} are needed to "
            f"keep the rank, and some more to stay unbiased. Raise the budget, or give {option('oversample')} above 1."
        )
    return target - rank


def beside_rows(
    boundary: ListedBoundary, kept: Tensor, of_others: Callable[[ListedBoundary, Tensor], Sampler]
) -> Sampler:
    """Keeps some rows, and draws from the others. `of_others` gets their boundary and their rows."""
    others = kept.new_ones(boundary.size, dtype=torch.bool).index_fill_(0, kept, False).nonzero()[:, 0]
    sampler = of_others(boundary.select(others), others)

    def draw(generator: torch.Generator) -> tuple[Tensor, Tensor]:
        rows, sampling_factor = sampler(generator)
        rows, order = torch.cat([kept, others[rows]]).sort()
        return rows, torch.cat([sampling_factor.new_ones(len(kept)), sampling_factor])[order]

    return draw


def in_order(table: Tensor) -> Tensor:
    return table[sort_keys(table[:, 0], table[:, -1]).argsort()]


def beside_table(kept: FaceTable, sampler: Sampler) -> Sampler:
    """Adds some implicit triangles to each draw. Those that were drawn anyway get the factor 1 too."""
    kept_keys = sort_keys(kept.table[:, 0], kept.table[:, -1])

    def draw(generator: torch.Generator) -> tuple[Tensor, Tensor]:
        table, sampling_factor = sampler(generator)
        keys = torch.nn.functional.pad(sort_keys(table[:, 0], table[:, -1]), (0, 1), value=2**62)
        before = torch.searchsorted(keys, kept_keys)
        is_new = keys[before] != kept_keys
        places = before + is_new.cumsum(0) - is_new.long()
        is_drawn = is_new.new_ones(len(table) + int(is_new.sum())).index_fill_(0, places[is_new], False)
        source = (
            is_drawn.cumsum(0).sub_(1).index_copy_(0, places, torch.arange(kept.size, device=kept.device) + len(table))
        )
        factors = torch.nn.functional.pad(sampling_factor, (0, kept.size), value=1)
        return torch.cat([table, kept.table])[source], factors[source]

    return draw
