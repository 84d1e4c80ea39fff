"""Simplices whose boundaries span those of all others, and the flows that go round no simplex.

The faces that span the dimension below, such as a spanning forest, are *known* and carry 0. A simplex with one unknown
face settles it, so that their alternating sum is 0. Where none is left, a face becomes a *generator*, whose value is
free. Random values on the generators then show which other simplices are *broken*: their sum is not 0. Such a simplex
ties one generator to the rest. The generators that are still free when nothing is broken are the holes.

All of this is exact arithmetic modulo a prime. It misses a broken simplex once in 2**31 times, and differs from the
reals only on a complex with torsion of that very order.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchsc import kernels
from torchsc.boundary import Boundary, FaceTable, ImplicitTriangles
from torchsc.holes.echelon import Echelon
from torchsc.kernels import echelon as loops
from torchsc.kernels.choice import LARGE_COST
from torchsc.kernels.echelon import PRIME
from torchsc.kernels.memory import Array
from torchsc.linalg.random import stream
from torchsc.linalg.solvers.factor import Cost, TooLarge

SPARE_ROWS = 256
"""How many more broken simplices than generators one search collects. With some to spare, few searches are needed."""
LARGEST_FLOW = 64
"""The largest entry of a usable flow. A flow with a larger one has fractions, or lies too near the others."""
DENOMINATOR = 840
"""The least multiple of 1 to 8. A twist, as in a Klein bottle, can give a flow such fractions."""
PYTHON_SECONDS = 1e-5
"""The time for each simplex when the loops run in Python, because they cannot be compiled."""


def _signed(residues: Array) -> Array:
    """Return the integer of least magnitude that has each residue."""
    return np.where(residues > PRIME // 2, residues - PRIME, residues)


@dataclasses.dataclass(frozen=True)
class Span:
    """Simplices whose boundaries span those of all others. It lies on the CPU, and does not depend on weights."""

    table: Tensor
    """The faces of the spanning simplices, in no order. Their number is the boundary's rank."""
    faces: Tensor
    """The face of each unknown of the `system`. All others carry 0."""
    system: Echelon

    def holes(self) -> Tensor:
        """Return one face for each hole, in ascending order."""
        return self.faces[self.system.is_free].sort().values

    def flows(self, holes: Tensor, columns: Tensor) -> Tensor:
        """Return a flow without curl for each given hole, on `faces`. In its column, that hole has 1 and any other 0.

        They are the residues of least magnitude. So small ones are exact, and a large one stands for a fraction.
        """
        values = np.zeros((len(self.faces), int(columns.max()) + 1), np.int64)
        order = self.faces.argsort()
        values[order[torch.searchsorted(self.faces[order], holes)].numpy(), columns.numpy()] = 1
        return torch.from_numpy(_signed(self.system.fill(values)))

    def sparse_flows(self, num_faces: int, max_entries: int) -> Any:
        """The `flows` of all holes as a SciPy matrix, with a row for every face.

        `None` if they have more entries than allowed, or one that is no small fraction.
        """
        import scipy.sparse

        solutions = self.system.sparse_solutions(max_entries)
        if solutions is None:
            return None
        residues, columns, indptr = solutions
        values = _signed(residues * DENOMINATOR % PRIME) / DENOMINATOR
        if (np.abs(values) > LARGEST_FLOW).any():
            return None
        rows = np.repeat(self.faces.numpy(), np.diff(indptr))
        return scipy.sparse.coo_array((values, (rows, columns)), (num_faces, int(self.system.is_free.sum())))


def _find_span(
    known: Tensor,
    num_faces: int,
    width: int,
    spread: Callable[..., None],
    find_broken: Callable[..., None],
    *,
    limit: Cost,
) -> Span:
    """The two functions are those of `kernels.echelon`, for the simplices at hand."""
    is_known = np.zeros(num_faces, bool)
    is_known[known.numpy()] = True
    order = np.empty(num_faces - len(known), np.int32)
    pivots = np.full((len(order), width), -1, np.int32)
    spread(is_known, order, pivots)
    is_generator = pivots[:, 0] < 0
    tables = [np.compress(~is_generator, pivots, 0)]
    first = int(is_generator.argmax()) if is_generator.any() else len(order)
    faces, pivots = order[first:], pivots[first:]  # What came before the first generator carries 0.
    unknown = np.full(num_faces + 1, -1)  # The last entry serves the -1 of a generator.
    unknown[faces] = np.arange(len(faces))
    signs = (-1) ** np.arange(width)
    is_own = pivots == faces[:, None]
    system = Echelon(
        np.where(is_own, -1, unknown[pivots]), -signs[is_own.argmax(1), None] * signs, is_generator[first:]
    )
    generator = stream("holes")
    while system.is_free.any():
        noise = torch.randint(PRIME, (len(faces),), generator=generator, device="cpu").numpy()
        values = np.zeros(num_faces, np.int64)
        values[faces] = system.fill((noise * system.is_free)[:, None].copy())[:, 0]
        found = np.full((system.is_free.sum() + SPARE_ROWS, width), -1, np.int32)
        find_broken(values, found)
        found = found[found[:, 0] >= 0]
        if not len(found):
            break
        tables.append(found[system.add(unknown[found], signs, limit)])
    return Span(torch.from_numpy(np.concatenate(tables)), torch.from_numpy(faces).long(), system)


def _span_of_table(table: Array, known: Tensor, num_faces: int, limit: Cost) -> Span:
    steps = table.size + num_faces

    def spread(*arrays: Array) -> None:
        dtype = np.int32 if table.size < 2**31 else np.int64
        loops.run(loops.spread, steps, table, *arrays, np.full(num_faces, -1, dtype), np.empty(table.size, dtype))

    find_broken = functools.partial(loops.run, loops.find_broken, steps, table)
    return _find_span(known, num_faces, table.shape[1], spread, find_broken, limit=limit)


def _check_python_work(simplices: int, limit: Cost) -> None:
    cost = Cost(PYTHON_SECONDS * simplices, 0)
    if not (cost.is_within(limit) or kernels.should_compile(torch.device("cpu"), LARGE_COST)):
        raise TooLarge(f"Without the compiled kernels, the holes of {simplices:,} simplices take {cost.beside(limit)}.")


def span_beside(boundary: Boundary[FaceTable], known: Tensor, limit: Cost) -> Span:
    """Return the `Span` of a boundary matrix without the rows of the `known` faces."""
    boundary = boundary.map(Tensor.cpu)
    known = known.cpu()
    if isinstance(boundary, ImplicitTriangles) and boundary.uses_kernels():
        spread = functools.partial(kernels.spreading.spread, boundary.graph)
        find_broken = functools.partial(kernels.spreading.find_broken, boundary.graph)
        return _find_span(known, boundary.faces.total, boundary.width, spread, find_broken, limit=limit)
    _check_python_work(boundary.simplices.total, limit)
    table = boundary.table() if isinstance(boundary, ImplicitTriangles) else boundary.listed().table
    return _span_of_table(table.numpy(), known, boundary.faces.total, limit)
