"""TopoBench's names for its matrices, and those matrices for a sample."""

import re
from typing import Any, NamedTuple

import torch
from torch import Tensor

from torchsc.boundary import matrices
from torchsc.interop.incidences import Incidences
from torchsc.linalg.products.sparse import assemble, from_sorted
from torchsc.topology.cells import sparse_entries

_PLAIN = re.compile(r"(incidence|(?:up|down|hodge)_laplacian|adjacency|coadjacency)_(\d+)")
_NEIGHBOURHOOD = re.compile(r"(?:(\d+)-)?((?:up|down)_(?:incidence|laplacian|adjacency)|hodge_laplacian)-(\d+)")
_ALIASES = {"incidence": "down_incidence", "adjacency": "up_adjacency", "coadjacency": "down_adjacency"}


class Neighbourhood(NamedTuple):
    """What a matrix is, in the words of TopoBench's neighbourhoods."""

    kind: str
    dim: int
    """That of its columns."""
    hops: int = 1

    @property
    def highest_dim(self) -> int:
        """The highest dimension whose simplices it depends on."""
        return self.dim if self.kind.startswith("down") else self.dim + self.hops

    @property
    def row_dim(self) -> int:
        return self.dim + {"up_incidence": 1, "down_incidence": -1}.get(self.kind, 0)


def neighbourhood_of(key: str) -> Neighbourhood | None:
    plain = _PLAIN.fullmatch(key)
    if plain:
        return Neighbourhood(_ALIASES.get(plain[1], plain[1]), int(plain[2]))
    named = _NEIGHBOURHOOD.fullmatch(key)
    return Neighbourhood(named[2], int(named[3]), int(named[1] or 1)) if named else None


def _entries(matrix: Tensor) -> matrices.Entries:
    rows, columns = matrix.indices()
    return rows, columns, matrix.values()


def _has_signs(key: str, matrix: Any, whole: Incidences) -> bool:
    """Each matrix tells for itself, since TopoNetX's defaults mix both kinds. If it cannot, the incidences tell."""
    if whole.is_scaled and not whole.is_signed:
        return False  # A sample's Hodge Laplacian has negative entries even so.
    rows, columns, values, _ = sparse_entries(key, matrix)
    if len(values) and values.min() < 0:
        return True
    return whole.is_signed and not ((rows != columns) & (values != 0)).any()


def _hodge_without_signs(S: Any, dim: int) -> matrices.Entries:
    """In the parent, each triangle cancels its edges' entries. A drawn one cancels them by its factor."""
    upper = S.up_laplacian(dim, oriented=False)
    rows, columns, values = _entries(upper)
    values = torch.where(rows == columns, values, -values)
    cancelling = from_sorted(rows, columns, values, (len(upper), len(upper)), torch.sparse_coo)
    return matrices.hodge(cancelling, S.down_laplacian(dim, oriented=False))


def _in_our_order(S: Any, wanted: Neighbourhood, oriented: bool) -> matrices.Entries:
    kind, dim, _ = wanted
    if kind == "down_incidence":
        return _entries(S.boundary(dim, weighted=True, oriented=oriented))
    if kind == "up_incidence":
        return _entries(S.boundary(dim + 1, weighted=True, oriented=oriented).t().coalesce())
    if kind == "hodge_laplacian" and dim and not oriented:
        return _hodge_without_signs(S, dim)
    laplacian = getattr(S, kind.replace("adjacency", "laplacian"))
    rows, columns, values = _entries(laplacian(dim, oriented=oriented))
    if kind.endswith("adjacency"):
        apart = rows != columns
        return rows[apart], columns[apart], values[apart]
    return rows, columns, values


def _like(matrix: Tensor, original: Any) -> Tensor:
    if not isinstance(original, Tensor):
        return matrix
    matrix = matrix.to(original.dtype) if original.is_floating_point() else matrix
    if original.layout == torch.strided:
        return matrix.to_dense()
    return matrix if original.is_sparse else matrix.to_sparse(layout=original.layout)


def remake(key: str, original: Any, whole: Incidences, sample: Incidences) -> Tensor:
    """The sample's matrix in place of one of the whole complex, in its order, signs, dtype and layout."""
    wanted = neighbourhood_of(key)
    assert wanted is not None
    if wanted.hops != 1:
        raise ValueError(f"{key} reaches over several dimensions, and cannot be made for a sample. Leave it out.")
    S = sample.complex
    oriented = whole.is_signed if "incidence" in wanted.kind else _has_signs(key, original, whole)
    rows, columns, values = _in_our_order(S, wanted, oriented)
    shape = S.num_simplices(wanted.row_dim), S.num_simplices(wanted.dim)
    if not len(values) or all(sample.numberings[dim].is_ours for dim in (wanted.row_dim, wanted.dim)):
        return _like(from_sorted(rows, columns, values.clone(), shape, torch.sparse_coo), original)
    of_rows, of_columns = sample.numberings[wanted.row_dim], sample.numberings[wanted.dim]
    if oriented:
        values = values * of_rows.flips[rows] * of_columns.flips[columns]
    return _like(
        assemble(of_rows.columns[rows], of_columns.columns[columns], values, shape, torch.sparse_coo), original
    )
