"""An orthonormal basis of the harmonic flows, which circle the holes."""

import itertools

import torch
from torch import Tensor

from torchsc import checks
from torchsc.holes.betti import holes_of, warn_if_cut
from torchsc.holes.ranks import span_of
from torchsc.holes.span import LARGEST_FLOW
from torchsc.linalg.random import normal, stream
from torchsc.linalg.segments import Segments
from torchsc.linalg.solvers import interrupts
from torchsc.linalg.solvers.factor import DEFAULT_LIMIT, Cost, TooLarge
from torchsc.linalg.tensors import chunks, no_autocast, precise_device
from torchsc.progress_bars import track
from torchsc.spectral.arguments import MAX_STEPS
from torchsc.spectral.decomposition import hodge_decomposition
from torchsc.spectral.operator import Operator
from torchsc.spectral.solves import operator_of
from torchsc.spectral.subspaces import Subspaces
from torchsc.spectral.tolerance import FACTOR_BYTES, Tolerance
from torchsc.topology import SimplicialComplex
from torchsc.topology.base import check_complex, table_of
from torchsc.tracing import needs_constants

RTOL = {torch.float32: 1e-6, torch.float64: 1e-8}
"""The error of a projection beyond which a basis comes with a warning."""
CANCELLATION = 100
"""The most by which a column may shrink while it is made orthogonal. Beyond that its error has grown, so the flows are
made harmonic once more."""
BLOCK_ENTRIES = 2**22
"""The most entries in the columns that are solved for together."""
BYTES_PER_ENTRY = 24
"""The memory for each entry of the basis: the flows, the result and the triangle between the two, in float64."""
BLOCK_BYTES = 64
"""The bytes of all copies of one such entry."""
QR_RATE = 1e10
"""The multiply-adds a second of a QR decomposition, as measured on two cores."""


def laplacian_of(K: SimplicialComplex, dim: int) -> Operator:
    """Return the Hodge Laplacian of a dimension, with no shift and no known entries."""
    zeros = torch.zeros(table_of(K, dim).size, 1, dtype=torch.float64, device=K.device)
    return operator_of(K, dim, "hodge", zeros, zeros + 1)


def check_basis(what: str, rows: int, columns: int, cost: Cost, limit: Cost) -> None:
    if not cost.is_within(limit):
        raise TooLarge(
            f"{what} of {rows:,} rows and {columns:,} columns would take {cost.beside(limit)}. Ask eigenpairs for "
            "fewer vectors, or raise max_bytes and max_seconds."
        )


def _flows(K: SimplicialComplex, dim: int, holes: Tensor, columns: Tensor, root: Tensor) -> Tensor:
    """Signals without curl, one for each of some holes. `root` is that of the weights."""
    span = span_of(K, dim + 1)
    flows = span.flows(holes, columns).to(K.device)
    block = root.new_zeros(len(root), flows.shape[1]).index_copy_(0, span.faces.to(K.device), flows.double()) * root
    is_large = flows.abs().amax(0) > LARGEST_FLOW
    if is_large.any():
        noise = normal((len(root), int(is_large.sum())), stream("harmonic", int(holes[0])), root)
        block[:, is_large] = hodge_decomposition(noise, K, dim).harmonic
    return block


def packed_basis(K: SimplicialComplex, dim: int, most: int, limit: Cost, call: str) -> tuple[Tensor, list[int]]:
    """Return a float64 basis whose column j has each complex's j-th vector, up to `most`, and how many each has."""
    counts = holes_of(K, dim, limit).clamp_max(most).tolist()
    operator = laplacian_of(K, dim)
    table, weights, width = operator.table, operator.weights, max(counts)
    cost = Cost(2 * table.size * width**2 / QR_RATE, BYTES_PER_ENTRY * table.size * width)
    check_basis("A harmonic basis", table.size, width, cost, limit)
    basis = weights.new_zeros(table.size, width)
    if not width:
        return basis, counts
    root = weights.sqrt()[:, None]
    holes = span_of(K, dim + 1, limit).holes()
    of_holes = table.simplices.map(Tensor.cpu).subset(holes)
    columns = torch.arange(len(holes), device="cpu") - of_holes.expand(of_holes.ptr[:-1])
    spare_bytes = (limit.bytes - cost.bytes) / 2  # Half for the blocks, and half for a factor.
    parts = chunks(
        width, max(int(min(BLOCK_ENTRIES, spare_bytes / BLOCK_BYTES)) // (table.size + table.faces.total), 1)
    )
    for part in parts:
        chosen = (columns >= part.start) & (columns < part.stop)
        basis[:, part] = _flows(K, dim, holes[chosen], columns[chosen] - part.start, root)
    tolerance = Tolerance(call, RTOL[K.dtype], MAX_STEPS, min(FACTOR_BYTES, spare_bytes))
    subspaces = Subspaces(operator, tolerance)
    for _ in range(2):
        sizes = torch.cat([table.simplices.sum(basis[:, part].square()) for part in parts], 1).sqrt()
        for part in track(parts, "Making the flows harmonic") if dim else ():
            basis[:, part] = subspaces.gradients.rest(basis[:, part])
        if not (sizes > CANCELLATION * _orthonormalise(basis, table.simplices, counts)).any():
            break
    tolerance.conclude()
    return basis, counts


def _orthonormalise(basis: Tensor, segments: Segments, counts: list[int]) -> Tensor:
    """Orthonormalise each complex's columns in place. Return the length that was new in each, or inf for padding."""
    sizes = basis.new_full((segments.count, basis.shape[1]), torch.inf)
    for number, (start, stop) in enumerate(itertools.pairwise(segments.ptr.tolist())):
        basis[start:stop, counts[number] :] = 0
        if counts[number]:
            columns = basis[start:stop, : counts[number]]
            vectors, triangle = interrupts.dense(torch.linalg.qr, columns)
            columns.copy_(vectors.mul_(triangle.diagonal().sign()))
            sizes[number, : counts[number]] = triangle.diagonal().abs()
    return sizes


@needs_constants("harmonic_basis")
def harmonic_basis(
    K: SimplicialComplex,
    dim: int = 1,
    *,
    max_bytes: float = DEFAULT_LIMIT.bytes,
    max_seconds: float = DEFAULT_LIMIT.seconds,
) -> Tensor:
    """An orthonormal basis of the kernel of the weighted Hodge Laplacian.

    On edges, these are the flows that circle the holes.

    Args:
        K: A simplicial complex or a batch, listed or implicit.
        dim: The dimension of the holes.
        max_bytes: Refuse work that is predicted to take more memory than this.
        max_seconds: Refuse work that is predicted to take longer than this on two cores.

    Returns:
        A tensor [simplices, holes], without a gradient. In a batch, each column lies in one complex, and the complexes
        come in order.

    Examples:
        >>> import torchsc
        >>> square = torchsc.SimplicialComplex.from_simplices([[0, 1], [1, 2], [2, 3], [0, 3]])
        >>> torchsc.harmonic_basis(square).T
        tensor([[ 0.5000, -0.5000,  0.5000,  0.5000]])
    """
    check_complex(K, SimplicialComplex)
    size, limit = table_of(K, checks.integer("dim", dim)).size, Cost.limit(max_seconds, max_bytes)
    holes = holes_of(K, dim, limit)
    warn_if_cut(K, dim, holes)
    total = int(holes.sum())
    check_basis("A harmonic basis", size, total, Cost(0, K.dtype.itemsize * size * total), limit)
    with torch.no_grad(), no_autocast(K.device):
        packed, counts = packed_basis(K.to(precise_device(K.device)), dim, total, limit, "harmonic_basis")
    packed = packed.to(K.dtype).to(K.device)
    if len(counts) == 1:
        return packed
    return torch.block_diag(
        *(part[:, :n] for part, n in zip(packed.split(K.ptr(dim).diff().tolist()), counts, strict=True))
    )
