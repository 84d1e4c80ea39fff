"""Each simplex with its upper or lower neighbours, for layers that weigh every pair anew."""

import torch
from torch import Tensor

from torchsc.linalg.pattern import Pattern
from torchsc.topology.complex import SimplicialComplex
from torchsc.topology.products import matrices


def neighbourhood(K: SimplicialComplex, dim: int, kind: str, dtype: torch.dtype) -> tuple[Pattern, Tensor]:
    """The pattern of the `"up"` or `"down"` Laplacian with a full diagonal, and each pair's strength.

    A simplex has strength 1 with itself, and with a neighbour the size of their entry. On a sample, the mean
    strength of a neighbour over draws is its strength in the parent.
    """
    other = dim + 1 if kind == "up" else max(dim - 1, 0)
    # Cached on the higher level, which a sample does not share with its parent.
    level, origin = K._level(max(dim, other)), K._stored(dim).origin

    def build() -> tuple[Pattern, Tensor]:
        weights = K.weights(dim), K.weights(other)
        entries = matrices.up(level, *weights) if kind == "up" else matrices.down(level, *weights[::-1])
        rows, columns, values = matrices.off_diagonal(entries)
        rows, columns, size = rows.long(), columns.long(), K.num_simplices(dim)
        if origin is not None and kind == "down":
            values = values * (origin.scale[columns] / origin.scale[rows]).sqrt()
        diagonal = torch.arange(size, device=K.device)
        rows, order = torch.cat([rows, diagonal]).sort(stable=True)
        pattern = Pattern.from_sorted_rows(rows, torch.cat([columns, diagonal])[order], (size, size))
        return pattern, torch.cat([values, values.new_ones(size)])[order].to(dtype)

    return level.memo.get(("neighbourhood", kind, dtype), [K._stored(d).source for d in (dim, other)], build)
