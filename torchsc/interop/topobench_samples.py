"""Hands a sample back to TopoBench."""

import copy
import dataclasses
import re
from typing import Any

import torch
from torch import Tensor

from torchsc import checks
from torchsc.interop.incidences import Incidences, Numbering
from torchsc.interop.topobench import features_of, incidences_of, times_rows
from torchsc.interop.topobench_matrices import neighbourhood_of, remake
from torchsc.topology import SimplicialComplex
from torchsc.topology.base import boundary_of, check_complex, table_of, with_top
from torchsc.topology.parents import refuse_node_batch
from torchsc.tracing import dense, outside_compiler

_ON_SIMPLICES = re.compile(r"(\w+)_(\d+)")
"""The name of an attribute that may have a row for each simplex of a dimension, such as x_2 or batch_2."""


def _rows_in(K: SimplicialComplex, S: SimplicialComplex) -> Tensor:
    """The rows that the top simplices of a sample have in K."""
    dim = S.max_dim
    refusal = f"This is no sample of data's complex, of shape {K.shape}: its"
    if dim == 0:
        raise ValueError(f"{refusal} max_dim is 0.")
    for below in range(dim):
        ours, theirs = table_of(S, below).table, table_of(K, below).table
        if ours is not theirs and not torch.equal(ours, theirs):
            raise ValueError(f"{refusal} {len(ours):,} {checks.noun(below)} are other ones.")
    table = table_of(S, dim).table
    rows = table_of(K, dim).find(table[:, 0], table[:, -1])
    if (rows < 0).any():
        raise ValueError(f"{refusal} {checks.noun(dim)} are not all among data's.")
    return rows


def _sample_of(whole: Incidences, dim: int, rows: Tensor, factor: Tensor) -> tuple[Incidences, Tensor, Tensor]:
    """The sample, numbered as data's kept columns are; and those columns, ascending, with their factors."""
    kept = table_of(whole.complex, dim).select(rows)
    S = with_top(whole.complex, dim, kept.replace(weights=kept.weights * factor))
    given = whole.numberings[dim]
    columns, order = given.columns[rows].sort()
    numbering = Numbering(order.argsort(), given.flips[rows], given.is_ours)
    sample = dataclasses.replace(whole, complex=S, numberings=[*whole.numberings[:dim], numbering])
    return sample, columns, factor[order]


def _update_rows(small: Any, K: SimplicialComplex, dim: int, columns: Tensor, factor: Tensor) -> None:
    """Keep some rows of the attributes on a dimension, and none of those above."""
    for own_dim in range(dim, K.max_dim + 1):
        features_of(small, own_dim, K.shape[own_dim])
    for key, value in list(small.items()):
        name = _ON_SIMPLICES.fullmatch(key)
        if not name or neighbourhood_of(key) or int(name[2]) < dim or not isinstance(value, Tensor):
            continue
        own_dim = int(name[2])
        if name[1] == "leverage":
            del small[key]  # A sample has other scores.
        elif own_dim <= K.max_dim and value.shape[:1] == (K.shape[own_dim],):
            small[key] = dense(value).index_select(0, columns if own_dim == dim else columns[:0])
    x = features_of(small, dim, len(columns))
    if x is not None:
        small[f"x_{dim}"] = times_rows(x, factor.sqrt().to(x.dtype if x.is_floating_point() else factor.dtype))


def _update_counts(small: Any, S: SimplicialComplex) -> None:
    """TopoBench lists the numbers of simplices as an item's `shape`, and as a batch's `cell_statistics`."""

    def counts(num_dims: int) -> Tensor:
        return torch.stack([S.ptr(dim).diff() for dim in range(num_dims)], 1)

    shape = getattr(small, "shape", None)
    if isinstance(shape, list | tuple) and shape:
        is_for_each_item = isinstance(shape[0], list | tuple)  # As PyG's own collation leaves it.
        small.shape = counts(len(shape[0])).tolist() if is_for_each_item else counts(len(shape)).sum(0).tolist()
    if "cell_statistics" in small:
        small.cell_statistics = counts(small.cell_statistics.shape[1]).to(small.cell_statistics)


@outside_compiler
def to_topobench(sample: SimplicialComplex, data: Any) -> Any:
    """Return a copy of one of TopoBench's items or batches that describes a sample of its complex.

    All below the sampled dimension d stays as it is. The copy has the drawn columns of `incidence_d` and the drawn
    rows of `x_d`, in their old order, each times the root of its sampling factor. The Laplacians and adjacencies that
    `data` has are made again. So for triangles, `up_laplacian_1 @ x_1` and `incidence_2 @ x_2` are right on average.
    All above d comes back empty.

    Args:
        sample: A sample of `from_topobench(data)[0]`, or that complex itself, as a `SparsifyLayer` returns in eval.
        data: The item or batch. It is left as it is, and shares its unchanged tensors with the copy.

    Returns:
        A `Data` of the class of `data`.

    Examples:
        >>> import torchsc
        >>> from torch_geometric.data import Data
        >>> K = torchsc.SimplicialComplex.from_simplices([range(20)])
        >>> data = Data(incidence_1=K.boundary(1), incidence_2=K.boundary(2))
        >>> small = torchsc.interop.to_topobench(torchsc.sparsify(K, ratio=0.5), data)
        >>> small.incidence_2.shape[1] < data.incidence_2.shape[1]
        True
    """
    check_complex(sample, SimplicialComplex, "sample")
    refuse_node_batch(sample, "to_topobench")
    whole = incidences_of(data)
    K = whole.complex
    if not any(sample.shape[K.max_dim + 1 :]):  # A layer that samples above K's dimensions adds empty ones.
        sample = sample.skeleton(min(sample.max_dim, K.max_dim))
    dim = sample.max_dim
    if sample.device != K.device:
        raise ValueError(f"The sample is on {sample.device}, but data is on {K.device}.")
    small = copy.copy(data)
    if sample.shape == K.shape and boundary_of(sample, dim).origin is None:
        return small
    rows = _rows_in(K, sample)
    drawn, columns, factor = _sample_of(whole, dim, rows, sample.sampling_factor(dim).to(K.dtype))
    for key, matrix in data.items():
        neighbourhood = neighbourhood_of(key)
        if neighbourhood is not None and neighbourhood.highest_dim >= dim:
            small[key] = remake(key, matrix, whole, drawn)
    _update_rows(small, K, dim, columns, factor)
    _update_counts(small, drawn.complex)
    return small
