"""From incidence matrices, with or without signs and with columns in any order, to a simplicial complex."""

import dataclasses
import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from torchsc import checks
from torchsc.boundary import FaceTable
from torchsc.boundary.table import sort_keys
from torchsc.linalg.products.sparse import assemble
from torchsc.linalg.segments import Segments
from torchsc.linalg.tensors import compute_dtype, histogram
from torchsc.topology import SimplicialComplex
from torchsc.topology import complex as complexes
from torchsc.topology.cells import sparse_entries

SIZE_TOLERANCE = 1e-2
"""How far the entries of a column may differ in size. Rounding to half precision stays within it."""


class Numbering(NamedTuple):
    """How the simplices of one dimension, in our order, lie in the given matrices."""

    columns: Tensor
    """The column of each simplex."""
    flips: Tensor
    """-1 where a simplex was given against our orientation, and 1 elsewhere."""
    is_ours: bool
    """Whether the order and the orientation are ours already."""


@dataclasses.dataclass(frozen=True)
class Incidences:
    """A complex, and how the matrices that it was read from differ from ours."""

    complex: SimplicialComplex
    numberings: list[Numbering]
    """For each dimension."""
    is_signed: bool
    is_scaled: bool
    """Whether the top columns have other sizes than 1, as those of a sample do."""


def _entries(dim: int, matrix: Any) -> Tensor:
    """The transpose of a matrix, coalesced, without explicit zeros."""
    rows, columns, values, (num_rows, num_columns) = sparse_entries(f"incidence_{dim}", matrix)
    values = values.to(compute_dtype(values.dtype))
    return assemble(columns, rows, values, (num_columns, num_rows), torch.sparse_coo)


def _columns(dim: int, transposed: Tensor) -> tuple[Tensor, Tensor]:
    """The rows and the values of the columns before the first that has a wrong number of entries."""
    counts = histogram(transposed.indices()[0], len(transposed))
    wrong = (counts != dim + 1).nonzero()
    size = int(wrong[0]) if len(wrong) else len(counts)
    faces, values = (each[: size * (dim + 1)] for each in (transposed.indices()[1], transposed.values()))
    return faces.view(size, dim + 1), values.view(size, dim + 1)


def _is_no_simplex(table: Tensor, below: FaceTable) -> Tensor:
    """Any two faces of a simplex share the face that leaves out both their nodes."""
    is_bad = torch.zeros_like(table[:, 0], dtype=torch.bool)
    for a, b in itertools.combinations(range(table.shape[1]), 2) if below.width else ():
        is_bad |= below.table[table[:, a], b - 1] != below.table[table[:, b], a]
    return is_bad


def _is_repeated(keys: Tensor, order: Tensor) -> Tensor:
    """Which columns have the key of an earlier one. `order` is a stable argsort of the keys."""
    is_repeated = torch.zeros_like(keys, dtype=torch.bool)
    is_repeated[order[1:]] = keys[order].diff() == 0
    return is_repeated


def _check(dim: int, faults: dict[str, Tensor], transposed: Tensor) -> None:
    """Name the first bad column, whatever its fault. `faults` flag the columns that have the right size."""
    flags = torch.stack(list(faults.values()))
    if flags.any():
        column, kind = flags.T.nonzero()[0].tolist()
        fault = list(faults)[kind]
    elif flags.shape[1] < len(transposed):
        column = flags.shape[1]
        count = int((transposed.indices()[0] == column).sum())
        fault = f"has {count} entries, but {checks.noun(dim)} have {dim + 1} faces. Other cells are not supported"
    else:
        return
    raise ValueError(f"incidence_{dim} is no boundary of simplices: column {column} {fault}.")


def _read_dimension(
    transposed: Tensor, below: FaceTable, of_faces: Numbering, *, is_signed: bool, may_be_scaled: bool
) -> tuple[FaceTable, Numbering]:
    dim = max(below.width, 1)
    faces, values = _columns(dim, transposed)
    # Face j leaves out node j, so in our order the faces of a simplex descend.
    table, slots = of_faces.columns.argsort()[faces].sort(1, descending=True)
    values = values.gather(1, slots)
    sizes = values[:, 0].abs() if may_be_scaled else torch.ones_like(values[:, 0])
    signs = values.sign()
    if is_signed:
        alternating = 1 - 2 * (torch.arange(dim + 1, device=table.device) % 2)
        signs = signs * of_faces.flips[table] * alternating
    keys = sort_keys(table[:, 0], table[:, -1])
    order = keys.argsort(stable=True)
    has_even_sizes = ((values.abs() / sizes[:, None] - 1).abs() <= SIZE_TOLERANCE).all(1)
    faults = {
        "has an entry that is neither 1 nor -1": ~has_even_sizes,
        f"has {checks.noun(dim - 1)} that are not the faces of one simplex": _is_no_simplex(table, below),
        "has signs that no orientation gives": (signs != signs[:, :1]).any(1),
        "repeats an earlier one": _is_repeated(keys, order),
    }
    _check(dim, faults, transposed)
    flips = signs[order, 0].to(torch.int8)
    is_ours = bool((order.diff() > 0).all() and (flips > 0).all())
    return FaceTable(table[order].int(), below.simplices, sizes[order].square()), Numbering(order, flips, is_ours)


def read_incidences(matrices: Sequence[Any]) -> Incidences:
    """Read incidence_1, incidence_2 and so on. If the highest has columns of other sizes than 1, they are weights."""
    transposes = [_entries(dim, matrix) for dim, matrix in enumerate(matrices, 1)]
    for dim, (lower, upper) in enumerate(itertools.pairwise(transposes), 1):
        if upper.shape[1] != len(lower):
            raise ValueError(
                f"incidence_{dim + 1} has {upper.shape[1]:,} rows, but incidence_{dim} has {len(lower):,} columns. "
                "In a batch they must be block-diagonal, as TopoBench's collate_fn makes them."
            )
    is_signed = any(bool((each.values() < 0).any()) for each in transposes)
    top = max((dim for dim, each in enumerate(transposes, 1) if len(each)), default=1)
    nodes = torch.arange(transposes[0].shape[1], device=transposes[0].device)
    ones = torch.ones_like(nodes, dtype=transposes[0].dtype)
    no_faces = nodes.new_empty(len(nodes), 0, dtype=torch.int32)
    boundaries = [FaceTable(no_faces, None, ones, Segments.single(len(nodes), nodes.device))]
    numberings = [Numbering(nodes, ones.to(torch.int8), True)]
    for dim, transposed in enumerate(transposes, 1):
        boundary, numbering = _read_dimension(
            transposed, boundaries[-1], numberings[-1], is_signed=is_signed, may_be_scaled=dim == top
        )
        boundaries.append(boundary)
        numberings.append(numbering)
    is_scaled = bool((boundaries[top].weights != 1).any())
    return Incidences(complexes.assemble(boundaries), numberings, is_signed, is_scaled)
