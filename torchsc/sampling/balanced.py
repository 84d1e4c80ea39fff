"""Negatively correlated sampling: each face keeps close to its weighted degree.

The probabilities are those of the independent sampler. They take a random walk to 0 or 1, in steps of
+-min(p, 1 - p). The signs of one round are chosen in turn, each leaning against the imbalance that the earlier
ones have left on its faces. That rule treats + and - alike, so each step has mean 0 and the sample is unbiased.
"""

import itertools

import torch
from torch import Tensor

from torchsc.linalg.incidence import Incidence
from torchsc.linalg.random import random_signs
from torchsc.linalg.tensors import reciprocal
from torchsc.sampling.samplers import Sampler, independent
from torchsc.topology.common import Weighted

THINNING = 4
"""The walk starts from an independent sample this many times too large: earlier steps would add little variance."""
ROUNDS = 5
TURNS = 24
"""Groups of simplices that choose their signs at the same time."""


def _balanced_signs(incidence: Incidence, effect: Tensor, generator: torch.Generator) -> Tensor:
    """A sign for each column, such that the signed `effect`s of the entries nearly cancel in each row."""
    rows, owners, count = incidence.indices, incidence.owners, incidence.num_columns
    load = effect.new_zeros(incidence.num_rows).index_add_(0, rows, effect)
    # A group that acts at once would overshoot if all of it answered a small imbalance.
    patience = effect.new_zeros(count).index_add_(0, owners, effect * load.index_select(0, rows))
    patience *= torch.rand(count, device=effect.device, dtype=effect.dtype, generator=generator) / (2 * TURNS)
    signs = random_signs(count, 1, effect.dtype, generator)[:, 0]
    imbalance, pull = torch.zeros_like(load), torch.zeros_like(signs)
    cuts = sorted({count * turn // TURNS for turn in range(TURNS + 1)})
    for (start, first), (stop, last) in itertools.pairwise(zip(cuts, incidence.indptr[cuts].tolist(), strict=True)):
        faces, own, part = rows[first:last], owners[first:last], effect[first:last]
        felt = pull.index_add_(0, own, imbalance.index_select(0, faces).mul_(part))[start:stop]
        signs[start:stop] = torch.where(felt.abs() > patience[start:stop], -felt.sign(), signs[start:stop])
        imbalance.index_add_(0, faces, signs.index_select(0, own).mul_(part))
    return signs


def balanced(probabilities: Tensor, K: Weighted) -> Sampler:
    thin, inverse_degrees = (
        independent((probabilities * THINNING).clamp_max_(1)),
        reciprocal(K.incidence.degrees(K.weights)),
    )

    def draw(generator: torch.Generator) -> tuple[Tensor, Tensor]:
        rows, _ = thin(generator)
        chance, kept = probabilities[rows].clamp_min_(1 / THINNING), torch.zeros_like(probabilities, dtype=torch.bool)
        for _ in range(ROUNDS):
            kept[rows] = chance >= 1
            undecided = ((chance > 0) & (chance < 1)).nonzero()[:, 0]
            undecided = undecided[torch.randperm(len(undecided), device=rows.device, generator=generator)]
            rows, chance = rows[undecided], chance[undecided]
            step, part = torch.minimum(chance, 1 - chance), K.incidence.select(rows)
            effect = (step * K.weights[rows] / probabilities[rows]).index_select(0, part.owners)
            effect *= inverse_degrees.index_select(0, part.indices) * part.values.square()
            chance = chance + step * _balanced_signs(part, effect, generator).to(step.dtype)
        kept[rows] = torch.rand(len(rows), device=rows.device, dtype=chance.dtype, generator=generator) < chance
        index = kept.nonzero()[:, 0]
        return index, probabilities[index].reciprocal_()

    return draw
