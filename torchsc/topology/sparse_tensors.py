"""The methods of a simplicial complex that give its operators as torch sparse tensors."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from torchsc import checks
from torchsc.boundary import matrices
from torchsc.linalg.products.sparse import from_sorted
from torchsc.topology import parents
from torchsc.topology.base import table_of
from torchsc.tracing import needs_constants


class SparseTensors:
    """The operators of a complex as torch sparse tensors. Each is cached until a weight changes.

    With `oriented=False`, each entry is replaced by its absolute value, as by TopoNetX's `signed=False`.
    """

    @needs_constants("A sparse tensor of a complex", "With such weights, use the products of torchsc.ops.")
    def _cached(
        self: Any,
        name: str,
        dim: int,
        weighted_dims: list[int],
        layout: torch.layout,
        build: Callable[[], matrices.Entries],
    ) -> Tensor:
        """Return a cached matrix on `dim`. It is built again after an edit of it, or of a weight in `weighted_dims`."""
        weighted_dims = [d for d in weighted_dims if 0 <= d <= self.max_dim]
        sources = [self._level(d).source for d in weighted_dims]
        # It lies on the highest level involved, which a sample does not share with its parent.
        memo = self._level(max([dim, *weighted_dims])).memo
        key = (name, dim, self.dtype, layout)

        def make() -> Tensor:
            table = table_of(self, dim)
            return from_sorted(*build(), (table.faces.total if "boundary" in name else table.size, table.size), layout)

        return memo.lend(key, sources, make)

    def _signed(
        self: Any,
        name: str,
        dim: int,
        weighted_dims: list[int],
        layout: torch.layout,
        oriented: bool,
        build: Callable[[], matrices.Entries],
    ) -> Tensor:
        """Return a `_cached` matrix, without its signs unless it is `oriented`."""
        if oriented:
            return self._cached(name, dim, weighted_dims, layout, build)
        return self._cached(f"unsigned {name}", dim, weighted_dims, layout, lambda: matrices.without_signs(build()))

    def _weighted(
        self: Any, name: str, entries: Callable[..., Any], dim: int, top: int, layout: torch.layout, oriented: bool
    ) -> Tensor:
        """Return a `_signed` matrix on `dim`, from the boundary of `top` and the weights of its faces."""
        below = max(top - 1, 0)

        def build() -> matrices.Entries:
            return entries(table_of(self, top), self.weights(below))

        return self._signed(name, dim, [below, top], layout, oriented, build)

    def boundary(
        self: Any, dim: int, *, weighted: bool = False, oriented: bool = True, layout: torch.layout = torch.sparse_coo
    ) -> Tensor:
        """The boundary matrix B, which has the signed faces of each simplex in its column.

        It holds no weights, nor sampling factors. To send messages, use `ops.to_faces` and `ops.to_cofaces`, which are
        right on a sample.

        Args:
            dim: The dimension of the simplices.
            weighted: Return C = W_(dim-1)^(-1/2) B W_dim^(1/2), so that C C^T is the up-Laplacian, on a sample too.
            oriented: With `False`, each entry loses its sign, as with TopoNetX's `signed=False`.
            layout: `torch.sparse_coo`, which is coalesced, or `torch.sparse_csr`.

        Returns:
            A sparse tensor [faces, simplices]. It is cached until a weight changes.
        """
        if not (checks.integer("dim", dim) and weighted):
            return self._signed("boundary", dim, [], layout, oriented, lambda: matrices.signs(table_of(self, dim)))
        return self._weighted("weighted boundary", matrices.weighted, dim, dim, layout, oriented)

    def up_laplacian(self: Any, dim: int, *, oriented: bool = True, layout: torch.layout = torch.sparse_coo) -> Tensor:
        """The up-Laplacian C C^T, for the weighted boundary C = W_dim^(-1/2) B_(dim+1) W_(dim+1)^(1/2).

        Args:
            dim: The dimension of the simplices.
            oriented: With `False`, each entry loses its sign, as with TopoNetX's `signed=False`.
            layout: `torch.sparse_coo`, which is coalesced, or `torch.sparse_csr`.

        Returns:
            A sparse tensor [simplices, simplices]. It is cached until a weight changes.
        """
        return self._weighted("up", matrices.up, dim, checks.integer("dim", dim) + 1, layout, oriented)

    def down_laplacian(
        self: Any, dim: int, *, oriented: bool = True, layout: torch.layout = torch.sparse_coo
    ) -> Tensor:
        """The down-Laplacian C^T C, for the weighted boundary C = W_(dim-1)^(-1/2) B_dim W_dim^(1/2).

        Args:
            dim: The dimension of the simplices.
            oriented: With `False`, each entry loses its sign, as with TopoNetX's `signed=False`.
            layout: `torch.sparse_coo`, which is coalesced, or `torch.sparse_csr`.

        Returns:
            A sparse tensor [simplices, simplices]. It is cached until a weight changes.
        """
        return self._weighted("down", matrices.down, dim, checks.integer("dim", dim), layout, oriented)

    def hodge_laplacian(
        self: Any, dim: int, *, oriented: bool = True, layout: torch.layout = torch.sparse_coo
    ) -> Tensor:
        """The sum of the up- and down-Laplacians.

        Args:
            dim: The dimension of the simplices.
            oriented: With `False`, each entry of the sum loses its sign. On a sample that is biased, and
                `ops.laplacian` is not.
            layout: `torch.sparse_coo`, which is coalesced, or `torch.sparse_csr`.

        Returns:
            A sparse tensor [simplices, simplices]. It is cached until a weight changes.
        """
        if checks.integer("dim", dim) == 0:
            return self.up_laplacian(dim, oriented=oriented, layout=layout)

        def build() -> matrices.Entries:
            return matrices.hodge(self.up_laplacian(dim), self.down_laplacian(dim))

        return self._signed("hodge", dim, [dim - 1, dim, dim + 1], layout, oriented, build)

    def adjacency(self: Any, dim: int, *, weighted: bool = False, layout: torch.layout = torch.sparse_coo) -> Tensor:
        """The matrix with 1 for any two simplices that share a coface.

        Args:
            dim: The dimension of the simplices.
            weighted: Put that coface's weight in place of 1, as `ops.neighbours` does.
            layout: `torch.sparse_coo`, which is coalesced, or `torch.sparse_csr`.

        Returns:
            A sparse tensor [simplices, simplices]. It is cached until a weight changes.
        """

        def build() -> matrices.Entries:
            above: Any = parents.given_faces(self, dim + 1).listed()
            above = above if weighted else above.replace(weights=torch.ones_like(above.weights))
            return matrices.off_diagonal(matrices.up(above, torch.ones_like(self.weights(dim))))

        name = "weighted adjacency" if weighted else "adjacency"
        return self._cached(name, dim, [checks.integer("dim", dim) + 1], layout, build)

    def coadjacency(self: Any, dim: int, *, weighted: bool = False, layout: torch.layout = torch.sparse_coo) -> Tensor:
        """The matrix with 1 for any two simplices that share a face.

        Args:
            dim: The dimension of the simplices.
            weighted: Put in place of 1 what the column's simplex counts for in `ops.neighbours`. That differs on a
                sample.
            layout: `torch.sparse_coo`, which is coalesced, or `torch.sparse_csr`.

        Returns:
            A sparse tensor [simplices, simplices]. It is cached until a weight changes.
        """

        def build() -> matrices.Entries:
            table = table_of(self, dim).replace(weights=torch.ones_like(self.weights(dim)))
            rows, columns, values = matrices.off_diagonal(
                matrices.down(table, table.weights.new_ones(table.faces.total))
            )
            factor = parents.neighbour_factor(self, dim) if weighted else None
            return rows, columns, values if factor is None else factor.index_select(0, columns)

        name = "weighted coadjacency" if weighted else "coadjacency"
        return self._cached(name, checks.integer("dim", dim), [], layout, build)
