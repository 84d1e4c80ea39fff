"""The edges of a graph as the entries of dense matrices. Sums over its triangles are then matrix products.

A matrix product does a hundred times the work of indexing in the same time, and takes one launch. It multiplies by the
zeros too, so a value that is not finite spreads to edges that share no triangle with its own.
"""

import torch
from torch import Tensor

from torchsc.boundary.table import FaceTable
from torchsc.linalg.caching import lazy
from torchsc.linalg.products.backends import working_bytes
from torchsc.linalg.products.exact import exact_matmul

ENTRY_BYTES = 16
"""The memory of a matrix entry that does not depend on the columns: its index, and the adjacency."""
COPIES = 8
"""How many copies of one column's matrix a product holds at once, with room for those of `exact_matmul`."""


class DenseGraph:
    """A graph as dense matrices, one for each complex, padded to `size` nodes. They are made on first use."""

    def __init__(self, edges: FaceTable) -> None:
        self.edges = edges
        self.count = edges.faces.count
        self.size = edges.faces.total if self.count == 1 else int(edges.faces.sizes.max())

    def columns_at_once(self, block: Tensor) -> int:
        """Return for how many columns of a block the matrices fit into the working memory."""
        entries = max(self.count * self.size**2, 1)
        return max(working_bytes(self.edges.device) // entries - ENTRY_BYTES, 0) // (COPIES * block.itemsize)

    @lazy
    def _entries(self) -> Tensor:
        """[2, edges]: the entry that runs along each edge, and the one against it."""
        nodes = self.edges.faces
        ends = self.edges.table.T.contiguous().long()
        member = nodes.index[ends[0]]
        heads = ends - nodes.ptr[member]
        return (member * self.size + heads.flip(0)) * self.size + heads

    @lazy
    def _sources(self) -> Tensor:
        """For each matrix entry, its place in `_entries`. An entry with no edge gets the place after the last."""
        places = torch.arange(self._entries.numel(), device=self.edges.device)
        return places.new_full((self.count * self.size**2,), len(places)).index_put_((self._entries.view(-1),), places)

    def matrices(self, along: Tensor, against: Tensor) -> Tensor:
        """[complexes, from, to, columns], from the blocks of both directions."""
        rows = torch.cat([along, against, along.new_zeros(1, along.shape[1])])
        return rows.index_select(0, self._sources).view(self.count, self.size, self.size, -1)

    def on_edges(self, matrices: Tensor) -> tuple[Tensor, ...]:
        """Undo `matrices`."""
        return tuple(matrices.flatten(0, 2).index_select(0, entries) for entries in self._entries)

    @lazy
    def _adjacency(self) -> Tensor:
        return (self._sources < self._entries.numel()).view(self.count, self.size, self.size).float()

    def gram(self, counts: Tensor, sign: int, x: Tensor) -> Tensor:
        """Return B B^T x for the triangles of all cliques. This is the dense twin of `kernels.triangle_sums.gram`."""
        matrices = self.matrices(x, x * sign)
        sums = exact_matmul(self._adjacency.to(x.dtype), matrices.flatten(2))
        along, against = self.on_edges(sums.view_as(matrices))
        return against.add_(along, alpha=sign).addcmul_(x, counts.to(x.dtype)[:, None])

    def product(self, p0: Tensor, p1: Tensor, q0: Tensor, q1: Tensor) -> Tensor:
        """Return the sums over paths along all triangles. This is the dense twin of `kernels.paths.product`."""
        p, q = (self.matrices(*sides).permute(0, 3, 1, 2).contiguous() for sides in ((p0, p1), (q0, q1)))
        return torch.stack(self.on_edges(exact_matmul(p, q).permute(0, 2, 3, 1).contiguous()))
