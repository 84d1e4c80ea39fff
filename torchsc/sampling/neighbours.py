"""The k-neighbours baseline: no face keeps more than k simplices. Weights stay, so the sample is biased."""

import torch
from torch import Tensor

from torchsc.boundary import ListedBoundary
from torchsc.linalg.random import Sampler, permutation
from torchsc.linalg.tensors import offsets


def _greedy(boundary: ListedBoundary, rows: Tensor, owners: Tensor, limits: Tensor) -> Tensor:
    """Take the simplices in turn, and keep each whose faces all have room. Entries are sorted by face, then turn.

    A simplex that would fit even if all those before it were kept is certain, so many are settled at once.
    """
    room = boundary.faces.expand(limits).expand(boundary.faces.total).clone()
    kept = torch.zeros_like(boundary.weights, dtype=torch.bool)
    while len(rows):
        place = torch.arange(len(rows), device=rows.device) - offsets(torch.bincount(rows))[rows]
        certain = torch.ones_like(kept).index_fill_(0, owners[place >= room[rows]], False)[owners]
        kept[owners[certain]] = True
        room -= torch.bincount(rows[certain], minlength=len(room))
        undecided = (~kept).index_fill_(0, owners[room[rows] <= 0], False)[owners]
        rows, owners = rows[undecided], owners[undecided]
    return kept


def k_neighbours(boundary: ListedBoundary, k: int | None, target: Tensor | None) -> Sampler:
    """Return the sampler. Given a `target` in place of `k`, it uses the least k that reaches it, and stops there."""
    simplices = boundary.simplices

    def draw(generator: torch.Generator) -> tuple[Tensor, Tensor]:
        turn = permutation(simplices.total, generator, boundary.device)
        order = (boundary.indices.long() * simplices.total + turn[boundary.owners]).argsort()
        rows, owners = boundary.indices[order].long(), boundary.owners[order]
        if target is None:
            index = _greedy(boundary, rows, owners, torch.full_like(simplices.sizes, k or 1)).nonzero()[:, 0]
            return index, boundary.weights.new_ones(len(index))
        wanted = target.round()
        low = torch.zeros_like(simplices.sizes)
        high = boundary.faces.max(boundary.counts)
        while (high - low > 1).any():
            middle = (low + high + 1) // 2
            enough = simplices.sum(_greedy(boundary, rows, owners, middle)) >= wanted
            low, high = torch.where(enough, low, middle), torch.where(enough, middle, high)
        index = _greedy(boundary, rows, owners, high).nonzero()[:, 0]
        part = simplices.subset(index)
        index = index[(part.index * simplices.total + turn[index]).argsort()]
        place = torch.arange(len(index), device=index.device) - part.expand(part.ptr[:-1])
        index = index[place < part.expand(wanted)].sort().values
        return index, boundary.weights.new_ones(len(index))

    return draw
