"""The methods of a simplicial complex that give its operators as torch sparse tensors."""

from collections.abc import Callable, Iterable
from typing import Any

import torch
from torch import Tensor

from torchsc import checks
from torchsc.topology.products import matrices


class SparseTensors:
    """Each matrix is coalesced COO, or CSR with `layout=torch.sparse_csr`, and is cached until a weight changes."""

    def _cached(
        self: Any,
        name: str,
        dims: tuple[int, int],
        weighed: Iterable[int],
        layout: torch.layout,
        build: Callable[[], matrices.Entries],
    ) -> Tensor:
        """A matrix between two dimensions, that depends on the weights of the dimensions `weighed`."""
        weighed = [d for d in weighed if 0 <= d <= self.max_dim]
        sources = [self._stored(d).source for d in weighed]
        shape = (self.num_simplices(dims[0]) if dims[0] >= 0 else 0, self.num_simplices(dims[1]))
        # Cached on the highest level involved, which a sample does not share with its parent.
        memo = self._level(max(*dims, *weighed)).memo
        return matrices.cached(memo, (name, dims, self.dtype), sources, shape, layout, build)

    def boundary(self: Any, dim: int, *, weighted: bool = False, layout: torch.layout = torch.sparse_coo) -> Tensor:
        """The signed boundary matrix B, of shape [m_(dim-1), m_dim]. It holds no weights, nor sampling factors.

        With `weighted`, it is C = W_(dim-1)^(-1/2) B W_dim^(1/2), so that C C^T is the up-Laplacian, on a sample
        too. To send messages, use `ops.to_faces` and `ops.to_cofaces`, which are right on a sample.
        """
        level = self._level(dim)
        if not (weighted and dim):
            return self._cached("signs", (dim - 1, dim), [], layout, lambda: matrices.boundary(level, self.dtype))

        def build() -> matrices.Entries:
            return matrices.weighted_boundary(level, self.weights(dim - 1), self.weights(dim))

        return self._cached("weighted", (dim - 1, dim), [dim - 1, dim], layout, build)

    def up_laplacian(self: Any, dim: int, *, layout: torch.layout = torch.sparse_coo) -> Tensor:
        """C C^T, for the weighted boundary C = W_dim^(-1/2) B_(dim+1) W_(dim+1)^(1/2)."""

        def build() -> matrices.Entries:
            return matrices.up(self._level(dim + 1), self.weights(dim), self.weights(dim + 1))

        return self._cached("up", (dim, dim), [checks.integer("dim", dim), dim + 1], layout, build)

    def down_laplacian(self: Any, dim: int, *, layout: torch.layout = torch.sparse_coo) -> Tensor:
        """C^T C, for the weighted boundary C = W_(dim-1)^(-1/2) B_dim W_dim^(1/2)."""

        def build() -> matrices.Entries:
            return matrices.down(self._level(dim), self.weights(max(dim - 1, 0)), self.weights(dim))

        return self._cached("down", (dim, dim), [checks.integer("dim", dim) - 1, dim], layout, build)

    def hodge_laplacian(self: Any, dim: int, *, layout: torch.layout = torch.sparse_coo) -> Tensor:
        """The sum of the up- and down-Laplacians."""
        if checks.integer("dim", dim) == 0:
            return self.up_laplacian(dim, layout=layout)

        def build() -> matrices.Entries:
            return matrices.hodge(self.up_laplacian(dim), self.down_laplacian(dim))

        return self._cached("hodge", (dim, dim), [dim - 1, dim, dim + 1], layout, build)

    def adjacency(self: Any, dim: int, *, weighted: bool = False, layout: torch.layout = torch.sparse_coo) -> Tensor:
        """1 for two simplices that share a coface. With `weighted`, that coface's weight, as in `ops.neighbours`."""

        def build() -> matrices.Entries:
            above = self.weights(dim + 1)
            ones = torch.ones_like(self.weights(dim))
            entries = matrices.up(self._level(dim + 1), ones, above if weighted else torch.ones_like(above))
            return matrices.off_diagonal(entries)

        name = "weighted adjacency" if weighted else "adjacency"
        return self._cached(name, (dim, dim), [checks.integer("dim", dim) + 1], layout, build)

    def coadjacency(self: Any, dim: int, *, weighted: bool = False, layout: torch.layout = torch.sparse_coo) -> Tensor:
        """1 for two simplices that share a face. With `weighted`, the column's sampling factor."""

        def build() -> matrices.Entries:
            below, own = (torch.ones_like(self.weights(d)) for d in (max(dim - 1, 0), dim))
            rows, columns, values = matrices.off_diagonal(matrices.down(self._level(dim), below, own))
            return rows, columns, self.sampling_factor(dim).index_select(0, columns) if weighted else values

        name = "weighted coadjacency" if weighted else "coadjacency"
        return self._cached(name, (checks.integer("dim", dim), dim), [], layout, build)
