"""Complexes from graphs."""

import functools
from typing import Any, overload

import numpy as np
import torch
from torch import Tensor

from torchsc import checks
from torchsc.boundary import FaceTable
from torchsc.linalg.arrays import Array, distinct
from torchsc.linalg.caching import cacheable
from torchsc.topology.base import table_of, with_top
from torchsc.topology.building.cliques import clique_tables
from torchsc.topology.building.tables import MAX_SIMPLICES, check_limit, listed_dim, too_many
from torchsc.topology.cells import sparse_entries
from torchsc.topology.complex import SimplicialComplex, assemble, marked_as_cut
from torchsc.topology.implicit import with_implicit_triangles
from torchsc.topology.storage.labels import as_array, device_of


def numeric(name: str, values: Any, kinds: str = "iuf") -> Array:
    try:
        array = as_array(values)
    except ValueError:
        raise ValueError(f"{name} has rows of different lengths.") from None
    if array.dtype == object and hasattr(values, "isna"):  # pandas' nullable columns.
        if values.isna().to_numpy().any():
            raise ValueError(f"{name} has a missing value. Drop its row, for example with dropna().")
        array = np.array(array.tolist())
    if array.dtype.kind not in kinds:
        raise TypeError(f"{name} must hold numbers, not {array.dtype}.")
    return array


@cacheable()
def with_table(K: SimplicialComplex, table: Tensor | Array) -> SimplicialComplex:
    """The complex with one more dimension, of weight 1, from a table of faces in lexicographic order."""
    ones = torch.ones(len(table), dtype=K.dtype, device=K.device)
    boundary = FaceTable(torch.as_tensor(table, device=K.device), table_of(K, K.max_dim).simplices, ones)
    return with_top(K, K.max_dim + 1, boundary)


def complex_of_edges(
    keys: Array, num_nodes: int, max_dim: int, implicit: bool, limit: int, device: torch.device
) -> SimplicialComplex:
    """The clique complex of a graph, given the sorted distinct keys of its edges."""
    tables = clique_tables(keys, num_nodes, listed_dim(max_dim, implicit), limit)
    K = assemble(tables.boundaries(device))
    return marked_as_cut(with_implicit_triangles(K) if implicit and max_dim == 2 else K)


def _pairs(edge_index: Any) -> tuple[Array, int | None]:
    """Pairs of node indices as [2, edges], and the number of nodes if they came as an adjacency matrix."""
    foreign = hasattr(edge_index, "coo") or hasattr(edge_index, "tocoo")
    if not foreign and getattr(edge_index, "layout", torch.strided) == torch.strided:
        array = numeric("edge_index", edge_index, "biuf")
        square = array.ndim == 2 and array.shape[0] == array.shape[1]
        if not square or (len(array) == 2 and array.dtype.kind in "iu"):
            return array.reshape(2, 0) if array.shape == (0,) else array, None
        if np.isnan(array).any():
            raise ValueError("The adjacency matrix has a NaN entry.")
        return np.stack(array.nonzero()), len(array)
    rows, columns, values, shape = sparse_entries("edge_index", edge_index)
    if shape[0] != shape[1]:
        raise ValueError(f"An adjacency matrix is square, not {list(shape)}.")
    return as_array(torch.stack([rows, columns])[:, values != 0]), shape[0]


def keys_of_edges(edges: Array, num_nodes: int | None, limit: int) -> tuple[Array, int]:
    """Check a user's `edge_index`. Return the sorted distinct keys of its undirected edges, and the number of nodes."""
    if edges.ndim != 2 or len(edges) != 2:
        raise ValueError(f"edge_index must have shape [2, edges], not {list(edges.shape)}. Transpose a list of pairs.")
    if edges.dtype.kind in "bf" and edges.size:
        raise TypeError(f"edge_index must hold integers, not {edges.dtype}.")
    if edges.size and edges.min() < 0:
        raise ValueError(f"edge_index holds the negative index {edges.min()}. For arbitrary ids, use from_simplices.")
    needed = int(edges.max()) + 1 if edges.size else 0
    num_nodes = needed if num_nodes is None else checks.integer("num_nodes", num_nodes)
    if num_nodes < needed:
        raise ValueError(f"edge_index holds the index {needed - 1}, but num_nodes is {num_nodes}.")
    if num_nodes > limit:
        raise too_many(num_nodes, limit, "Number the nodes from 0 without gaps")
    keys = np.minimum(*edges).astype(np.int64, copy=False)
    keys *= num_nodes
    keys += np.maximum(*edges).astype(np.int64, copy=False)
    return distinct(keys[edges[0] != edges[1]]), num_nodes


def on_sides(K: SimplicialComplex, pairs: Any, values: Tensor, *, by: str) -> Tensor:
    """Directed features from a row of values for each pair. Repeats add up, and self-loops are left out."""
    sides, rows = K.find(pairs, by=by, missing="ignore", directed=True)
    zeros = values.new_zeros(2, K.num_simplices(1), values.shape[1])
    return zeros.index_put((sides[rows >= 0], rows[rows >= 0]), values[rows >= 0], accumulate=True)


def _edge_values(edge_attr: Any, count: int) -> Tensor:
    values = edge_attr if isinstance(edge_attr, Tensor) else torch.tensor(numeric("edge_attr", edge_attr, "biuf"))
    if values.ndim not in (1, 2) or len(values) != count:
        raise ValueError(f"edge_attr must have shape [{count}] or [{count}, channels], not {list(values.shape)}.")
    keeps_dtype = values.is_floating_point() and isinstance(edge_attr, Tensor)
    values = values if keeps_dtype else values.to(torch.get_default_dtype())
    return values[:, None] if values.ndim == 1 else values


@overload
def clique_complex(edge_index: Any, *args: Any, edge_attr: None = None, **options: Any) -> SimplicialComplex: ...
@overload
def clique_complex(edge_index: Any, *args: Any, edge_attr: Any, **options: Any) -> tuple[SimplicialComplex, Tensor]: ...
def clique_complex(  # type: ignore[misc]
    edge_index: Any,
    num_nodes: int | None = None,
    max_dim: int = 2,
    *,
    implicit: bool = False,
    edge_attr: Any = None,
    max_simplices: int = MAX_SIMPLICES,
) -> SimplicialComplex | tuple[SimplicialComplex, Tensor]:
    """The complex of all the cliques of a graph.

    Args:
        edge_index: Node indices of shape [2, edges], or a square adjacency matrix: dense, torch sparse, SciPy or a
            `SparseTensor`. Integers of shape [2, 2] are two edges. Direction, repeats and self-loops are ignored.
        num_nodes: The number of nodes. By default, one more than the largest index.
        max_dim: The highest dimension to make.
        implicit: Make an `ImplicitComplex`, which does not list its triangles.
        edge_attr: A value or a row of values for each column of a directed `edge_index`. The result is then the complex
            and its directed features, [2, edges, channels]. A direction that is not listed gets 0, repeats add up, and
            self-loops are left out.
        max_simplices: Refuse to list more simplices than this.

    Returns:
        The complex, on the device of `edge_index`. With `edge_attr`, the complex and its directed features.

    Examples:
        >>> import torch, torchsc
        >>> torchsc.clique_complex(torch.tensor([[0, 1, 2], [1, 2, 0]])).shape
        (3, 3, 1)
    """
    listed_dim(max_dim, implicit)
    edges, size = _pairs(edge_index)
    limit = check_limit(max_simplices)
    keys, num_nodes = keys_of_edges(edges, size if num_nodes is None else num_nodes, limit)
    K = complex_of_edges(keys, num_nodes, max_dim, implicit, limit, device_of(edge_index))
    if edge_attr is None:
        return K
    if size is not None:
        raise ValueError("edge_attr needs an edge_index of shape [2, edges], not an adjacency matrix.")
    return K, on_sides(K, edges.T, _edge_values(edge_attr, edges.shape[1]).to(K.device), by="index")


def edge_keys(K: SimplicialComplex) -> Array:
    """Return for each edge its lower node times the number of nodes, plus its higher node."""
    higher, lower = as_array(table_of(K, 1).table).T
    return lower.astype(np.int64) * K.num_simplices(0) + higher


def fill_cliques(graph: SimplicialComplex, max_dim: int, max_simplices: int, *, implicit: bool = False) -> Any:
    """The clique complex of a complex's edges, with its node ids, and its weights on nodes and edges."""
    if listed_dim(max_dim, implicit) < 2:
        return marked_as_cut(with_implicit_triangles(graph) if max_dim == 2 else graph.skeleton(max_dim))
    tables = clique_tables(edge_keys(graph), graph.num_simplices(0), max_dim, check_limit(max_simplices))
    return marked_as_cut(functools.reduce(with_table, tables.faces[2:], graph.skeleton(1)))
