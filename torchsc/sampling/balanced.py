"""Negatively correlated sampling: each face keeps close to its weighted degree.

The probabilities are those of the independent sampler. They take a random walk to 0 or 1, in steps of
+-min(p, 1 - p). The signs of one round are chosen in turn, each leaning against the imbalance that the earlier
ones have left on its faces. That rule treats + and - alike, so each step has mean 0 and the sample is unbiased.

Imbalances are summed as integers. A device that adds in no fixed order would otherwise round them differently from
run to run, and one flipped sign changes the whole draw.
"""

import itertools

import torch
from torch import Tensor

from torchsc.boundary import ListedBoundary
from torchsc.linalg.random import Sampler, independent, permutation, random_bytes, uniform
from torchsc.linalg.tensors import add_at, reciprocal

THINNING = 4
"""The walk starts from an independent sample this many times too large: earlier steps would add little variance."""
ROUNDS = 5
"""The steps of the walk. Few simplices are undecided after these, and those are drawn independently."""
TURNS = 24
"""The groups into which a round is cut. The simplices of a group choose their signs at the same time."""
UNIT = 2**20
"""The integer that stands for a face's whole degree. A sum of products of two such numbers stays far within int64."""
LARGEST_EFFECT = 64
"""The most whole degrees that one step counts for. The limit keeps the sums of products from overflowing."""


def _degrees(boundary: ListedBoundary) -> Tensor:
    """The faces' weighted degrees, to a billionth of their complex's largest weight, whatever the order of adding."""
    quantum = boundary.simplices.max(boundary.weights) / 2**30
    whole = (boundary.weights / boundary.simplices.expand(quantum)).ceil_().long()
    return boundary.scatter_sum(whole).to(quantum.dtype) * boundary.faces.expand(quantum)


def _first_entries(boundary: ListedBoundary, rows: list[int]) -> list[int]:
    """Return where the entries of some rows start. Only those of cells must be read from the device."""
    if boundary.simplicial_table() is None:
        return boundary.indptr[rows].tolist()
    return [row * boundary.width for row in rows]


def _walking(chance: Tensor, generator: torch.Generator) -> Tensor:
    """Return the rows that take the next step, in random order.

    On a device, finding the undecided ones would wait. There all rows go on, and the decided take steps of 0.
    """
    if not chance.is_cpu:
        return permutation(len(chance), generator, chance.device)
    undecided = ((chance > 0) & (chance < 1)).nonzero()[:, 0]
    return undecided[permutation(len(undecided), generator, chance.device)]


def _balanced_signs(boundary: ListedBoundary, effect: Tensor, generator: torch.Generator) -> Tensor:
    """Return a sign for each simplex, such that the integer `effect`s of the entries nearly cancel on each face."""
    rows, owners = boundary.indices, boundary.owners
    count = boundary.size
    load = add_at(effect.new_zeros(boundary.faces.total), rows, effect)
    # A group that acts at once would overshoot if all of it answered a small imbalance.
    patience = add_at(effect.new_zeros(count), owners, effect * load.index_select(0, rows))
    noise = random_bytes(2 * count, generator, effect.device).long()
    patience = patience // (256 * 2 * TURNS) * noise[:count]
    signs = (noise[count:] & 2) - 1
    imbalance, pull = torch.zeros_like(load), torch.zeros_like(signs)
    cuts = sorted({count * turn // TURNS for turn in range(TURNS + 1)})
    for (start, first), (stop, last) in itertools.pairwise(zip(cuts, _first_entries(boundary, cuts), strict=True)):
        faces, simplices, part = rows[first:last], owners[first:last], effect[first:last]
        felt = add_at(pull, simplices, imbalance.index_select(0, faces).mul_(part))[start:stop]
        signs[start:stop] = torch.where(felt.abs() > patience[start:stop], -felt.sign(), signs[start:stop])
        add_at(imbalance, faces, signs.index_select(0, simplices).mul_(part))
    return signs


def balanced(probabilities: Tensor, boundary: ListedBoundary) -> Sampler:
    """Return the sampler that keeps each simplex with its probability, and each face's degree nearly as it is."""
    thin = independent((probabilities * THINNING).clamp_max_(1))
    inverse_degrees = reciprocal(_degrees(boundary))

    def draw(generator: torch.Generator) -> tuple[Tensor, Tensor]:
        rows, _ = thin(generator)
        chance = probabilities[rows].clamp_min_(1 / THINNING)
        kept = torch.zeros_like(probabilities, dtype=torch.bool)
        for _ in range(ROUNDS):
            kept[rows] = chance >= 1
            walking = _walking(chance, generator)
            rows, chance = rows[walking], chance[walking]
            step = torch.minimum(chance, 1 - chance)
            part = boundary.select(rows)
            share = (step * part.weights / probabilities[rows]).index_select(0, part.owners)
            share *= inverse_degrees.index_select(0, part.indices)
            effect = share.mul_(UNIT).clamp_max_(LARGEST_EFFECT * UNIT).long()
            chance = chance + step * _balanced_signs(part, effect, generator).to(step.dtype)
        kept[rows] = uniform(len(rows), generator, boundary.device) < chance
        index = kept.nonzero()[:, 0]
        return index, probabilities[index].reciprocal_()

    return draw
