"""Complexes from graphs and from hyperedges."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import torch

from torchsc import checks
from torchsc.linalg.arrays import Array, distinct
from torchsc.linalg.tensors import offsets
from torchsc.topology.batch import Batch, ImplicitBatch
from torchsc.topology.building.cliques import clique_tables
from torchsc.topology.building.closure import close
from torchsc.topology.building.tables import MAX_SIMPLICES, check_limit, too_many
from torchsc.topology.cells import sparse_entries
from torchsc.topology.complex import SimplicialComplex
from torchsc.topology.implicit import ImplicitComplex
from torchsc.topology.storage.hyperedges import Hyperedges
from torchsc.topology.storage.labels import as_array, device_of
from torchsc.topology.storage.values import Values
from torchsc.topology.storage.weights import needs_list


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


def listed_dim(max_dim: int, implicit: bool) -> int:
    """The highest dimension whose simplices are to be listed."""
    if checks.integer("max_dim", max_dim) > 2 and implicit:
        raise needs_list(f"max_dim={max_dim}")
    return min(max_dim, 1) if implicit else max_dim


def complex_of_edges(
    keys: Array, num_nodes: int, max_dim: int, implicit: bool, limit: int, device: torch.device
) -> SimplicialComplex:
    """The clique complex of a graph, given the sorted distinct keys of its edges."""
    tables = clique_tables(keys, num_nodes, listed_dim(max_dim, implicit), limit)
    K = SimplicialComplex._from_tables(tables.faces, device=device)
    return ImplicitComplex._over(K, None) if implicit and max_dim == 2 else K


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


def clique_complex(
    edge_index: Any,
    num_nodes: int | None = None,
    max_dim: int = 2,
    *,
    implicit: bool = False,
    max_simplices: int = MAX_SIMPLICES,
) -> SimplicialComplex:
    """The complex of all the cliques of a graph.

    Args:
        edge_index: Node indices of shape [2, edges], or a square adjacency matrix: dense, torch sparse, SciPy or a
            `SparseTensor`. Integers of shape [2, 2] are two edges. Direction, repeats and self-loops are ignored.
        num_nodes: The number of nodes. By default, one more than the largest index.
        max_dim: The highest dimension to make.
        implicit: Make an `ImplicitComplex`, which does not list its triangles.
        max_simplices: Refuse to list more simplices than this.

    Examples:
        >>> import torch, torchsc
        >>> torchsc.clique_complex(torch.tensor([[0, 1, 2], [1, 2, 0]])).shape
        (3, 3, 1)
    """
    listed_dim(max_dim, implicit)
    edges, size = _pairs(edge_index)
    if edges.ndim != 2 or len(edges) != 2:
        raise ValueError(f"edge_index must have shape [2, edges], not {list(edges.shape)}. Transpose a list of pairs.")
    if edges.dtype.kind in "bf" and edges.size:
        raise TypeError(f"edge_index must hold integers, not {edges.dtype}.")
    if edges.size and edges.min() < 0:
        raise ValueError(f"edge_index holds the negative index {edges.min()}. For arbitrary ids, use from_simplices.")
    needed = int(edges.max()) + 1 if edges.size else 0
    num_nodes = (size or needed) if num_nodes is None else checks.integer("num_nodes", num_nodes)
    if num_nodes < needed:
        raise ValueError(f"edge_index holds the index {needed - 1}, but num_nodes is {num_nodes}.")
    limit = check_limit(max_simplices)
    if num_nodes > limit:
        raise too_many(num_nodes, limit, "Number the nodes from 0 without gaps")
    keys = np.minimum(*edges).astype(np.int64, copy=False)
    keys *= num_nodes
    keys += np.maximum(*edges).astype(np.int64, copy=False)
    keys = distinct(keys[edges[0] != edges[1]])
    return complex_of_edges(keys, num_nodes, max_dim, implicit, limit, device_of(edge_index))


def fill_cliques(graph: SimplicialComplex, max_dim: int, max_simplices: int, *, implicit: bool = False) -> Any:
    """The clique complex of a complex's edges, with its node ids, and its weights on nodes and edges."""
    if listed_dim(max_dim, implicit) < 2:
        implicit_kind: type[ImplicitComplex] = ImplicitBatch if isinstance(graph, Batch) else ImplicitComplex
        return implicit_kind._over(graph, None) if max_dim == 2 else graph.skeleton(max_dim)
    num_nodes = graph.num_simplices(0)
    heads, tails = as_array(graph.faces(1)).T
    tables = clique_tables(tails * num_nodes + heads, num_nodes, max_dim, check_limit(max_simplices))
    for dim in range(2, max_dim + 1):
        with torch.inference_mode(False):
            faces = torch.from_numpy(tables.faces[dim]).to(graph.device)
            graph = graph._with_top(dim, faces, Values(faces.new_ones(len(faces), dtype=graph.dtype)))
    return graph


def closure_complex(
    ids: Array | list[Any],
    sizes: Array,
    max_dim: int,
    max_size: int | None,
    *,
    weights: Any = None,
    nodes: Iterable[Any] = (),
    implicit: bool = False,
    dtype: torch.dtype | None = None,
    max_simplices: int = MAX_SIMPLICES,
) -> SimplicialComplex:
    """The closure, on the CPU, of rows of node ids that are laid end to end."""
    top = listed_dim(max_dim, implicit)
    unlisted = top < max_dim
    if unlisted and weights is not None and sizes[sizes <= (max_size or np.inf)].max(initial=0) > 2:
        raise needs_list("Giving weights to rows of three or more nodes")
    closure = close(ids, sizes, top, max_size, weights=weights, nodes=nodes, dtype=dtype, max_simplices=max_simplices)
    K = SimplicialComplex._from_tables(closure.tables, closure.labels, closure.weights, device=torch.device("cpu"))
    K = K.to(dtype or K.dtype)
    if not unlisted:
        return K
    groups = [np.unique(table, axis=0) for size, (_, table) in closure.rows.groups.items() if size > 2]
    none = np.empty(0, dtype=np.int64)
    lengths = np.concatenate([none, *(np.full(len(table), table.shape[1]) for table in groups)])
    members = np.concatenate([none, *(table.ravel() for table in groups)])
    with torch.inference_mode(False):
        hyperedges = Hyperedges(offsets(torch.from_numpy(lengths)), torch.from_numpy(members), K.num_simplices(0))
    return ImplicitComplex._over(K, hyperedges)
