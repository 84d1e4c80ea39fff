"""Reads TopoBench's items and batches. They are PyG `Data`, so TopoBench itself is not needed."""

import dataclasses
import itertools
from typing import Any

from torch import Tensor
from torch.utils.weak import WeakTensorKeyDictionary

from torchsc import checks
from torchsc.interop.attributes import check_type
from torchsc.interop.incidences import Incidences, Numbering, read_incidences
from torchsc.linalg.caching import Memo, cacheable
from torchsc.linalg.tensors import histogram, offsets
from torchsc.topology import SimplicialComplex
from torchsc.topology.batch import cut_into_batch
from torchsc.tracing import dense, outside_compiler

_memos = WeakTensorKeyDictionary()
"""{an item's incidence_1: what was read from the item}, so that a training loop reads and scores it only once."""


def has_incidences(data: Any) -> bool:
    return getattr(data, "incidence_1", None) is not None


def _matrices(data: Any) -> list[Any]:
    check_type(data, checks.require("torch_geometric.data", "pyg").Data, "an item or a batch of TopoBench")
    if not has_incidences(data):
        raise ValueError(
            "data has no incidence_1, so it holds no simplicial complex. Apply one of TopoBench's simplicial "
            "liftings first, or lift a plain graph with from_pyg."
        )
    found = (getattr(data, f"incidence_{dim}", None) for dim in itertools.count(1))
    return list(itertools.takewhile(lambda matrix: matrix is not None, found))


def _as_batch(K: SimplicialComplex, members: Tensor, num_graphs: int | None) -> SimplicialComplex:
    if members.shape != (K.num_simplices(0),) or (members.diff() < 0).any():
        raise ValueError(
            f"batch_0 must give the graph of each of the {K.num_simplices(0):,} rows of incidence_1, in ascending "
            "order. Make batches with TopoBench's collate_fn."
        )
    return cut_into_batch(K, offsets(histogram(members, num_graphs or int(members[-1]) + 1)))


def _read(matrices: list[Any], members: Tensor | None, num_graphs: int | None, scores: dict[int, Any]) -> Incidences:
    incidences = read_incidences(matrices)
    K = incidences.complex
    if members is not None:
        K = _as_batch(K, members, num_graphs)
    for dim, stored in scores.items():
        try:
            K = K.with_scores(dim, stored)
        except (TypeError, ValueError) as error:
            raise ValueError(f"data.leverage_{dim} does not fit: {error}") from None
    return dataclasses.replace(incidences, complex=K)


def incidences_of(data: Any) -> Incidences:
    """Read an item or a batch. The result is kept for as long as its tensors live and stay as they are."""
    matrices = _matrices(data)
    members = getattr(data, "batch_0", data.batch)
    scores = {dim: data[f"leverage_{dim}"] for dim in range(1, len(matrices) + 1) if f"leverage_{dim}" in data}
    sources = [source for source in (*matrices, members, *scores.values()) if source is not None]

    @cacheable()
    def read() -> Incidences:
        return _read(matrices, members, getattr(data, "num_graphs", None), scores)

    if not all(isinstance(each, Tensor) and not each.is_inference() and not each.requires_grad for each in sources):
        return read()  # An edit of these could not be seen.
    return _memos.setdefault(matrices[0], Memo()).get("incidences", sources, read)


def features_of(data: Any, dim: int, count: int) -> Tensor | None:
    """`data.x_dim`, checked to have `count` rows."""
    x = getattr(data, f"x_{dim}", None)
    if x is not None and not isinstance(x, Tensor):
        raise TypeError(f"x_{dim} must be a tensor, not {type(x).__name__}.")
    if x is not None and x.shape[:1] != (count,):
        raise ValueError(f"x_{dim} has shape {list(x.shape)}, but the matrices have {count:,} {checks.noun(dim)}.")
    return x


def times_rows(x: Tensor, factors: Tensor) -> Tensor:
    return x * factors.view(-1, *[1] * (x.ndim - 1))


def _in_our_order(x: Tensor | None, numbering: Numbering, is_flow: bool) -> Tensor | None:
    if x is None or numbering.is_ours:
        return x
    x = dense(x).index_select(0, numbering.columns)
    return times_rows(x, numbering.flips) if is_flow else x


@outside_compiler
def from_topobench(data: Any) -> tuple[SimplicialComplex, list[Tensor | None]]:
    """Return the complex and the features of one of TopoBench's items or batches.

    The complex comes from `incidence_1`, `incidence_2` and so on, with or without signs, and with their columns in any
    order. Nodes keep their order. A second call on the same item returns the same complex, so a `SparsifyLayer` scores
    it only once. Batches are new in each step: for those, store `KIDResistance(dim).leverage(K)` on each item as
    `leverage_2` or `leverage_3`, and the complex of a batch has those scores.

    Args:
        data: A PyG `Data` with those matrices, or a batch from TopoBench's `collate_fn`.

    Returns:
        The complex `K`, which is a `Batch` for a batch, and a list `xs`. `xs[d]` is `x_d` with its rows in `K`'s order,
        or `None`. If the matrices have signs, features are taken as flows: a row changes sign where `K` orients its
        simplex the other way.

    Raises:
        ValueError: A matrix is not the boundary of simplices. The message names its first bad column.

    Examples:
        >>> import torch, torchsc
        >>> from torch_geometric.data import Data
        >>> edges = torch.tensor([[0.0, 1, 1], [1, 1, 0], [1, 0, 1]])
        >>> data = Data(incidence_1=edges.to_sparse(), incidence_2=torch.ones(3, 1).to_sparse(), x_1=torch.arange(3))
        >>> K, xs = torchsc.interop.from_topobench(data)
        >>> K.shape, xs
        ((3, 3, 1), [None, tensor([1, 2, 0]), None])
    """
    incidences = incidences_of(data)
    K = incidences.complex
    return K, [
        _in_our_order(features_of(data, dim, K.shape[dim]), numbering, incidences.is_signed)
        for dim, numbering in enumerate(incidences.numberings)
    ]
