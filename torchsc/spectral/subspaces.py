"""The gradients, the curls and the kernel of an `Operator`, each as the span of sparse columns that are known.

With W the weights of the signal's simplices, the gradients are the columns of W^(1/2) B^T. The curls are those of
W^(-1/2) B_above. A dense complex has far too many of those, so there the curls are found as all that is orthogonal to
the signals without curl. These are the gradients, and a sparse integer flow round each hole.

An entry that is known, or has a shift, is *held*: the kernel is 0 there. The other entries are *loose*.
"""

import functools
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchsc.boundary import Boundary, FaceTable
from torchsc.holes.span import span_beside
from torchsc.linalg.arrays import Array
from torchsc.linalg.connectivity import lowest_connected
from torchsc.linalg.random import fixed_noise
from torchsc.linalg.solvers.factor import DEFAULT_LIMIT, TooLarge, diagonal_matrix
from torchsc.linalg.tensors import Apply, add_rows
from torchsc.spectral.operator import Operator
from torchsc.spectral.projection import Projection
from torchsc.spectral.tolerance import Tolerance

FLOW_ENTRIES = 8
"""The flows round the holes are used if they have at most this many entries for each simplex."""
LISTED_CURLS = 2**23
"""The most cofaces that all serve as columns. Beyond, only a spanning set does, which is badly conditioned."""
KERNEL_TRACE = 1e-5
"""The length of projected noise that shows a kernel. Noise has less along a given direction once in 100,000 times."""


def _transposed(table: Tensor, num_faces: int) -> Any:
    """B^T for a table of faces, as a SciPy matrix."""
    import scipy.sparse

    count, width = table.shape
    signs = np.tile((-1.0) ** np.arange(width), count)
    return scipy.sparse.csr_array(
        (signs, table.cpu().numpy().ravel(), width * np.arange(count + 1)), (count, num_faces)
    )


def _side_by_side(*matrices: Any) -> Any:
    import scipy.sparse

    return scipy.sparse.hstack(matrices, "csr")


def _roots(operator: Operator) -> Array:
    return operator.weights.sqrt().cpu().numpy()


def _gradient_columns(operator: Operator, rows: Array) -> Any:
    """Return the columns that span the gradients, with 0 outside the marked `rows`."""
    signal = operator.table
    return diagonal_matrix(_roots(operator) * rows) @ _transposed(signal.table, signal.faces.total)


def _spanning_simplices(signal: FaceTable, rows: Array, known_faces: Array) -> Array:
    """Among the marked `rows`, simplices that span the boundaries of all, once the known faces are left out."""
    chosen = signal.select(torch.from_numpy(rows.nonzero()[0]).to(signal.device))
    table = span_beside(chosen, torch.from_numpy(known_faces.nonzero()[0]), DEFAULT_LIMIT).table.to(signal.device)
    return signal.find(table[:, 0], table[:, -1]).cpu().numpy()


def _curl_columns(operator: Operator, above: Boundary[FaceTable], loose: Array) -> Any:
    """Return the columns that span the curls, with 0 on the held entries."""
    signal = operator.table
    if above.simplices.total <= max(LISTED_CURLS, signal.size):
        table = torch.cat([chunk.table for chunk in above.chunks(LISTED_CURLS)])
    else:
        forest = _spanning_simplices(signal, np.ones(signal.size, bool), np.zeros(signal.faces.total, bool))
        table = span_beside(above, torch.from_numpy(forest), DEFAULT_LIMIT).table
    return diagonal_matrix(loose / _roots(operator)) @ _transposed(table, signal.size).T


def _columns_without_curl(operator: Operator, above: Boundary[FaceTable], loose: Array) -> Any:
    """Return a sparse basis of the signals without curl on the loose simplices with a coface, or else `None`."""
    signal = operator.table
    has_coface = (above.counts > 0).cpu().numpy()
    rows = loose & has_coface
    is_held_face = np.zeros(signal.faces.total, bool)
    is_held_face[signal.table.cpu().numpy()[has_coface & ~loose]] = True
    is_zero = ~rows
    try:
        is_zero[_spanning_simplices(signal, rows, is_held_face)] = True
        span = span_beside(above, torch.from_numpy(is_zero.nonzero()[0]), DEFAULT_LIMIT)
    except TooLarge:
        return None
    flows = span.sparse_flows(signal.size, FLOW_ENTRIES * signal.size)
    if flows is None:
        return None
    gradients = _gradient_columns(operator, rows) @ diagonal_matrix(1.0 * ~is_held_face)
    return _side_by_side(gradients, diagonal_matrix(_roots(operator)) @ flows)


def along_components(operator: Operator) -> Apply | None:
    """Return the projection onto the kernel on nodes, or `None`. It has a vector for each wholly loose component."""
    ends = operator.table.table.new_empty(2, 0) if operator.above is None else operator.above.listed().table.T
    lowest = lowest_connected(ends.long().contiguous(), operator.table.size)
    held = (~operator.loose()).double()
    floats = add_rows(torch.zeros_like(held), lowest, held) == 0
    mass = add_rows(torch.zeros_like(operator.weights), lowest, operator.weights)
    units = floats[lowest] * (operator.weights / mass[lowest]).sqrt()[:, None]
    if not units.any():
        return None
    return lambda block: units * add_rows(torch.zeros_like(block), lowest, units * block)[lowest]


class Subspaces:
    """The projections for one pattern of loose entries, above the nodes. Each is prepared when it is first used."""

    def __init__(self, operator: Operator, tolerance: Tolerance, loose: Tensor | None = None) -> None:
        self.operator = operator
        self.tolerance = tolerance
        self.loose = torch.ones_like(operator.weights, dtype=torch.bool) if loose is None else loose
        self._loose = self.loose.cpu().numpy()

    def _onto(self, columns: Any, within: Apply | None = None) -> Projection:
        return Projection(columns, self.operator.segments, self.tolerance, within)

    @functools.cached_property
    def gradients(self) -> Projection:
        return self._onto(_gradient_columns(self.operator, self._loose))

    @functools.cached_property
    def _basis_without_curl(self) -> Any:
        """`_columns_without_curl`, or `None` if the curls themselves are the better columns."""
        above = self.operator.above
        if above is None or above.simplices.total <= self.operator.table.size:
            return None
        return _columns_without_curl(self.operator, above, self._loose)

    @functools.cached_property
    def without_curl(self) -> Apply:
        """The projection onto the kernel of the up-Laplacian, for blocks that are 0 on the held entries."""
        above = self.operator.above
        if above is None or not above.simplices.total:
            return torch.clone
        if self._basis_without_curl is None:
            return self._onto(_curl_columns(self.operator, above, self._loose)).rest
        projection = self._onto(self._basis_without_curl)
        has_coface = (above.counts > 0)[:, None]
        return lambda block: block - projection.rest(block * has_coface)

    def _harmonic_beside_held(self, above: Boundary[FaceTable]) -> Apply:
        """Return the projection onto the kernel when entries are held. Gradients and curls are then not orthogonal."""
        operator = self.operator
        if self._basis_without_curl is None:
            curls = _curl_columns(operator, above, self._loose)
            return self._onto(_side_by_side(_gradient_columns(operator, self._loose), curls)).rest
        is_in_basis = abs(self._basis_without_curl).sum(1) > 0
        can_be_nonzero = is_in_basis | (self._loose & (above.counts == 0).cpu().numpy())
        without_curl = self.without_curl
        gradients = self._onto(_gradient_columns(operator, can_be_nonzero), without_curl)
        # The second pass, within `gradients`, removes the rounding of the first, which may be all that is left.
        return lambda block: gradients.rest(without_curl(block))

    @functools.cached_property
    def _in_kernel(self) -> Apply:
        above = self.operator.above
        if not self.operator.has_down:
            return self.without_curl
        if above is None or not above.simplices.total:
            return self.gradients.rest
        if not self._loose.all():
            return self._harmonic_beside_held(above)
        gradients, without_curl = self.gradients, self.without_curl
        return lambda block: gradients.rest(without_curl(block))

    def in_kernel(self, block: Tensor) -> Tensor:
        return self._in_kernel(block * self.loose[:, None])

    def has_kernel(self) -> bool:
        if not self._loose.any():
            return False
        noise = fixed_noise((len(self.loose), 1), "kernel", self.loose.device)
        return bool(self.in_kernel(noise).norm() > KERNEL_TRACE)


def kernel_projection(operator: Operator, tolerance: Tolerance) -> Apply | None:
    """The projection of each column onto the kernel of its own matrix. `None` if no matrix has a kernel."""
    loose = operator.loose()
    if not loose.any():
        return None
    if not operator.table.width:
        return along_components(operator)
    columns_by_pattern: dict[bytes, list[int]] = {}
    for column, pattern in enumerate(loose.T.cpu().numpy()):
        columns_by_pattern.setdefault(pattern.tobytes(), []).append(column)
    parts = [(Subspaces(operator, tolerance, loose[:, columns[0]]), columns) for columns in columns_by_pattern.values()]
    parts = [(subspaces, columns) for subspaces, columns in parts if subspaces.has_kernel()]
    if not parts:
        return None
    if len(columns_by_pattern) == 1:
        return parts[0][0].in_kernel

    def project(block: Tensor) -> Tensor:
        result = torch.zeros_like(block)
        for subspaces, columns in parts:
            result[:, columns] = subspaces.in_kernel(block[:, columns])
        return result

    return project
