"""Fewer columns in a PyG graph, with all that belongs to them."""

import itertools
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchsc.interop.pyg_edges import TRIANGLE_RESISTANCE, Columns
from torchsc.linalg.products.sparse import assemble
from torchsc.topology.cells import sparse_entries
from torchsc.warning import warn

_OF_EDGES = ("edge_index", "edge_attr", "edge_weight", "edge_type", "edge_time", "e_id")
"""PyG's own names, which must have a row for each edge."""
_OF_OTHERS = re.compile(
    r"x|pos|normal|face|batch|ptr|n_id|input_id|seed_time|adj_t|complex|lift_settings|edge_x"
    rf"|{TRIANGLE_RESISTANCE}|num_.*|node_.*|.*index.*"
)
_OF_NODES_BY_CUSTOM = re.compile(r"y|(train|val|test)_mask")


def _rows(data: Any, name: str) -> int | None:
    values = data[name]
    if isinstance(values, list | tuple) or type(values).__name__ == "TensorFrame":
        return len(values)
    if isinstance(values, Tensor | np.ndarray) and values.ndim:
        axis = data.__cat_dim__(name, values)
        return values.shape[axis] if isinstance(axis, int) else None
    return None


def _is_cut_like_edges(graph: Columns, name: str) -> bool:
    """A batch remembers how many rows each graph gave."""
    cuts = getattr(graph.data, "_slice_dict", {}).get(name)
    return not isinstance(cuts, Tensor) or torch.equal(cuts, graph.column_ptr().cpu())


def edge_attributes(graph: Columns, given: Sequence[str] | None) -> list[str]:
    """The names that say so, and the `given` ones. Without those, any other with as many rows is reported."""
    data, count = graph.data, graph.edges.shape[1]
    names = [name for name in _OF_EDGES if name in data and name not in (given or ())] + list(given or ())
    for name in names:
        if name not in data or _rows(data, name) != count:
            found = f"{_rows(data, name) or 0:,} rows" if name in data else "no such attribute"
            merged = " ToSparseTensor merges repeated edges, so coalesce them before it." * (data.edge_index is None)
            raise ValueError(
                f"{name} must have a row for each of the {count:,} edges, but the Data has {found}.{merged}"
            )
    others = sorted(set(data.keys()) - set(names))
    labelled = tuple(name.removesuffix("_index") for name in others if name.endswith("label_index"))
    for name in others:
        if name.startswith(labelled) or _OF_OTHERS.fullmatch(name) or _rows(data, name) != count:
            continue
        if name.startswith("edge_") or (
            given is None and _is_cut_like_edges(graph, name) and _is_taken_for_edges(graph, name)
        ):
            names.append(name)
    return names


def _is_taken_for_edges(graph: Columns, name: str) -> bool:
    doubt = (
        f"data.{name} has as many rows as there are edges, but its name does not start with edge_. Pass "
        f"attrs=[{name!r}] to SparsifyEdges if it belongs to them, or attrs=[] if it does not."
    )
    fits_nodes = graph.edges.shape[1] == graph.num_nodes
    if name == "y" and not fits_nodes:
        raise ValueError(doubt)
    if not (fits_nodes and _OF_NODES_BY_CUSTOM.fullmatch(name)):
        warn(f"{doubt} It was {'left as it is' if fits_nodes else 'cut with the edges'}.")
    return not fits_nodes


def _thinned_matrix(graph: Columns, factors: Tensor) -> Any:
    """`adj_t`, with its own values times the factors of their edges."""
    old = graph.data.adj_t
    targets, sources, values, shape = sparse_entries("adj_t", old)
    columns = graph.columns_of(torch.stack([sources, targets]))
    own = torch.cat([factors, factors.new_zeros(1)])[columns]  # Stored zeros have no column.
    kept = own.nonzero()[:, 0]
    targets, sources, values = targets[kept], sources[kept], values[kept] * own[kept]
    if not isinstance(old, Tensor):  # A `SparseTensor` keeps repeated entries apart.
        return type(old)(row=targets, col=sources, value=values, sparse_sizes=shape, is_sorted=True)
    new = assemble(targets, sources, values, shape, torch.sparse_coo)
    return new.to_dense() if old.layout == torch.strided else new.to_sparse(layout=old.layout)


def thin(graph: Columns, factors: Tensor, given: Sequence[str] | None) -> None:
    """Keep the columns with a positive factor, which multiplies their weight."""
    from torch_geometric.utils import select

    data, kept = graph.data, factors.nonzero()[:, 0]
    names = edge_attributes(graph, given if len(kept) < len(factors) else given or ())
    if getattr(data, "adj_t", None) is not None:
        graph.matrix_weights()  # It refuses a matrix with other edges.
        data.adj_t = _thinned_matrix(graph, factors)
    weights = graph.weights if data.edge_weight is None else data.edge_weight
    weights = (weights * factors.view(-1, *[1] * (weights.ndim - 1)))[kept]
    graph.edges = graph.edges[:, kept]
    for name in names:
        values = data[name]
        axis = data.__cat_dim__(name, values)
        is_array = isinstance(values, np.ndarray)
        graph.store(name, values.take(kept.tolist(), axis) if is_array else select(values, kept, axis))
    if data.edge_index is not None or data.edge_weight is not None:
        graph.store("edge_weight", weights)
    if data.num_nodes != graph.num_nodes:  # PyG infers it from the edges, if nothing else tells it.
        data.num_nodes = graph.num_nodes
    _count_again(data, kept, len(factors))
    data.pop(TRIANGLE_RESISTANCE, None)


def _count_again(data: Any, kept: Tensor, before: int) -> None:
    """A neighbour loader lists the edges hop by hop, and `trim_to_layer` reads how many each hop has."""
    hops = data.pop("num_sampled_edges", None)
    if isinstance(hops, list) and all(isinstance(each, int) for each in hops) and sum(hops) == before:
        ends = torch.tensor([0, *itertools.accumulate(hops)], device="cpu")
        data.num_sampled_edges = torch.searchsorted(kept.cpu(), ends).diff().tolist()
    data.pop("num_edges", None)
