"""The lowest eigenpairs of a Hodge Laplacian: by dense algebra for small complexes, and else by iteration."""

import dataclasses
import functools
import itertools
from typing import NamedTuple

import torch
from torch import Tensor

from torchsc import checks, tracing
from torchsc.holes.betti import holes_of
from torchsc.holes.ranks import rank_of
from torchsc.kernels import threads
from torchsc.linalg.autograd.first_order import differentiable_once
from torchsc.linalg.segments import Segments
from torchsc.linalg.solvers.eigh import eigh
from torchsc.linalg.solvers.factor import DEFAULT_LIMIT, Cost
from torchsc.linalg.tensors import Apply, chunks, no_autocast, precise_device
from torchsc.progress_bars import track
from torchsc.spectral.curl_modes import lowest_curls
from torchsc.spectral.filtering import lowest_nonzero
from torchsc.spectral.harmonic import BYTES_PER_ENTRY, QR_RATE, check_basis, laplacian_of, packed_basis
from torchsc.spectral.operator import Operator
from torchsc.spectral.repeats import Repeats
from torchsc.spectral.subspaces import along_components
from torchsc.spectral.tolerance import FACTOR_BYTES, Tolerance
from torchsc.topology import Batch, SimplicialComplex
from torchsc.topology.base import check_complex, table_of

DENSE_ROWS = 512
"""The most rows that are always decomposed densely. Up to there, that is no slower than iterating."""
DENSE_ENTRIES = 2**23
"""The most entries in the matrices of small complexes that are decomposed together: 64 MB."""
PRODUCT_ENTRIES = 2**19
"""The most entries in one product while a dense matrix is made: 4 MB."""
ROWS_PER_COLUMN = 8
"""The fewest rows for each column at which iterating on a block pays. With fewer, the dense matrix is as quick."""
SPARE_COLUMNS = 8
"""The least columns of a block beyond the wanted ones; a large block has half as many again. The gap in the spectrum
beyond them sets the speed."""
HELD_ENTRIES = 2**21
"""The most entries of a harmonic basis that is made to remove the kernel. It is then quick to make, and tells a tiny
eigenvalue from 0 better than a polynomial."""
BLOCK_BYTES, BLOCK_PASSES = 64, 20
"""The cost of a block: the bytes of all float64 copies of one entry, and about how often it is decomposed."""
RESULT_BYTES = 32
"""The bytes for each entry of the result, with its copies while the signs are fixed."""
PARTS_BYTES = 400
"""The bytes for each edge in `_lowest_by_parts`: the sparse columns that span the kernel, and their copies."""
NODE_MARGIN = 0.01
"""The tolerance on the nodes over that on the edges. Taking a vector's gradient magnifies its residual."""
LEADING_SHARE = 0.37
"""Fixes a vector's sign: its first entry above this share of the largest is positive. Symmetry makes ties at 1 and 1/2,
but not here."""


class _Request(NamedTuple):
    dim: int
    k: int
    kernel: bool
    tolerance: Tolerance
    limit: Cost


def _decomposed(stacks: dict[int, Tensor]) -> dict[int, tuple[Tensor, Tensor]]:
    """`eigh` of each stack of matrices. On the CPU torch takes them one by one, so the stacks share the threads."""
    if len(stacks) == 1 or not all(stack.is_cpu for stack in stacks.values()):
        return {size: eigh(stack) for size, stack in stacks.items()}
    found: dict[int, tuple[Tensor, Tensor]] = {}
    threads.run(lambda size: found.update({size: torch.linalg.eigh(stacks[size])}), [(size,) for size in stacks])
    return found


def _rows_of_a_product(operator: Operator) -> int:
    """Return the rows that a product holds. It passes through the faces, which may far outnumber the simplices."""
    return operator.table.size + operator.has_down * operator.table.faces.total


def _dense(operator: Operator, first: Tensor, k: int, rtol: float) -> tuple[Tensor, Tensor]:
    """Return k pairs of each complex, from its entry of `first` on. Complexes of one size are decomposed together."""
    segments = operator.segments
    steps = torch.arange(max(int(segments.sizes.max()), k), device=first.device)
    places = torch.arange(segments.total, device=first.device) - segments.expand(segments.ptr[:-1])
    matrices = operator.weights.new_empty(segments.total, int(segments.sizes.max()))
    for part in chunks(matrices.shape[1], max(PRODUCT_ENTRIES // max(_rows_of_a_product(operator), 1), 1)):
        matrices[:, part] = operator((places[:, None] == steps[part]).double())
    values, vectors = matrices.new_zeros(segments.count, k), matrices.new_zeros(segments.total, k)
    groups = {size: (segments.sizes == size).nonzero()[:, 0] for size in segments.sizes.unique().tolist() if size}
    rows = {size: segments.ptr[members, None] + steps[:size] for size, members in groups.items()}
    needed = int(first.max()) + k
    for size, (all_values, all_vectors) in _decomposed({size: matrices[rows[size], :size] for size in groups}).items():
        members = groups[size]
        all_vectors = Repeats(rtol, all_values[:, -1:]).with_fixed_basis(all_values, all_vectors, needed)
        columns = first[members, None] + steps[:k]
        exists, columns = columns < size, columns.clamp_max(size - 1)
        values[members] = all_values.gather(1, columns) * exists
        vectors[rows[size]] = all_vectors.gather(2, columns[:, None].expand(-1, size, -1)) * exists[:, None]
    return values, vectors


def _in_groups(K: Batch, request: _Request) -> tuple[Tensor, Tensor]:
    """Return `_lowest` of a batch, taking each large complex alone, and runs of small ones together."""
    members, sizes = K.to_list(), K.ptr(request.dim).diff().cpu()
    is_large = sizes > DENSE_ROWS
    keys = torch.where(is_large, -1 - is_large.cumsum(0), sizes.cumsum(0) * 2 * DENSE_ROWS // DENSE_ENTRIES)
    cuts = [0, *keys.unique_consecutive(return_counts=True)[1].cumsum(0).tolist()]
    groups = track(list(itertools.pairwise(cuts)), "Going through the batch")
    values, vectors = zip(*(_lowest(Batch.from_list(members[a:b]), request) for a, b in groups), strict=True)
    return torch.cat(values), torch.cat(vectors)


def _lowest(K: SimplicialComplex, request: _Request) -> tuple[Tensor, Tensor]:
    """Values [complexes, k] and vectors [simplices, k], in float64."""
    dim, k, kernel, tolerance, limit = request
    rows, largest = K.num_simplices(dim), int(K.ptr(dim).diff().max())
    if isinstance(K, Batch) and len(K) > 1 and (largest > DENSE_ROWS or rows * largest > DENSE_ENTRIES):
        return _in_groups(K, request)
    holes, operator = holes_of(K, dim, limit), laplacian_of(K, dim)
    zeros = holes.clamp_max(k) * kernel
    count = min(k - int(zeros.min()), largest - int(holes.min()))
    width = count + max(SPARE_COLUMNS, count // 2)
    is_dense = largest <= max(DENSE_ROWS, ROWS_PER_COLUMN * width)
    width = largest if is_dense else min(width, rows - int(holes))
    seconds = (1 if is_dense else BLOCK_PASSES) * rows * width**2 / QR_RATE
    block_rows = rows if is_dense else _rows_of_a_product(operator)
    cost = Cost(seconds, BLOCK_BYTES * block_rows * width + RESULT_BYTES * rows * k)
    check_basis("A block of eigenvectors", rows, max(width, k), cost, limit)
    if is_dense:
        values, vectors = _dense(operator, holes * (not kernel), k, tolerance.rtol)
        return values * (torch.arange(k, device=K.device) >= zeros[:, None]), vectors
    limit = Cost(limit.seconds, limit.bytes - cost.bytes)
    values, vectors, first = operator.weights.new_zeros(1, k), operator.weights.new_zeros(rows, k), int(zeros)
    by_parts = _suits_parts(K, operator, width, limit)
    held_entries = min(HELD_ENTRIES, limit.bytes / BYTES_PER_ENTRY / 2)
    is_held = dim > 0 and count > 0 and not by_parts and int(holes) <= max(width, held_entries // rows)
    basis = packed_basis(K.to(torch.float64), dim, int(holes) if is_held else first, limit, tolerance.call)[0]
    vectors[:, :first] = basis[:, :first]
    if not count:
        return values, vectors
    spare_bytes = min(FACTOR_BYTES, limit.bytes - basis.nbytes)
    tolerance = Tolerance(tolerance.call, tolerance.rtol, tolerance.max_steps, spare_bytes)
    found = slice(first, first + count)
    if by_parts:
        values[0, found], vectors[:, found] = _lowest_by_parts(K, operator, count, tolerance, limit)
        return values, vectors
    in_kernel: Apply | None = (lambda block: basis @ (basis.T @ block)) if is_held else None
    if not dim:
        in_kernel = along_components(operator)
    values[0, found], vectors[:, found] = lowest_nonzero(operator, in_kernel, count, width, tolerance)
    return values, vectors


def _suits_parts(K: SimplicialComplex, operator: Operator, width: int, limit: Cost) -> bool:
    """Whether these are the edges of a dense complex with many curls."""
    if operator.table.width != 2 or K.num_simplices(2) <= operator.table.size or operator.may_factor():
        return False
    return int(rank_of(K, 2, limit)) >= ROWS_PER_COLUMN * width and PARTS_BYTES * operator.table.size <= limit.bytes


def _lowest_by_parts(
    K: SimplicialComplex, operator: Operator, count: int, tolerance: Tolerance, limit: Cost
) -> tuple[Tensor, Tensor]:
    """The nonzero pairs of the edges are those of the curls, and the gradients of those of the nodes."""
    up = dataclasses.replace(operator, has_down=False).for_many_products(tolerance.max_bytes / 2)
    curl_values, curls = lowest_curls(up, count, tolerance)
    strict = Tolerance(tolerance.call, NODE_MARGIN * tolerance.rtol, tolerance.max_steps, tolerance.max_bytes)
    node_values, potentials = _lowest(K.skeleton(1), _Request(0, count, False, strict, limit))
    exists = node_values[0] > 0
    node_values = node_values[0, exists]
    differences = operator.table.sum_faces(potentials[:, exists] * operator.weights_below.rsqrt()[:, None])
    gradients = differences * operator.weights.sqrt()[:, None] * node_values.rsqrt()
    values, order = torch.cat([node_values, curl_values]).sort(stable=True)
    vectors = torch.cat([gradients, curls], 1)[:, order]
    return values[:count], Repeats(tolerance.rtol, operator.bound()).with_fixed_basis(values, vectors, count)


def _with_fixed_signs(vectors: Tensor, segments: Segments) -> Tensor:
    is_leading = vectors.abs() > LEADING_SHARE * segments.expand(segments.max(vectors.abs()))
    earliness = torch.arange(len(vectors), 0, -1, dtype=vectors.dtype, device=vectors.device)[:, None] * is_leading
    is_positive = segments.max(earliness * vectors.sign()) == segments.max(earliness)
    return vectors * segments.expand(torch.where(is_positive, 1, -1)) + 0.0  # The sum turns -0 into 0.


def _gradients(operator: Operator, values: Tensor, vectors: Tensor, *arguments: Tensor) -> list[Tensor]:
    """Return the weights' gradients. A value changes as v^T L v does with v held still, and the kernel's stay 0."""
    weights = [each.detach().requires_grad_() for each in arguments[:-1]]
    with torch.enable_grad(), no_autocast(vectors.device):
        product = operator.with_operands(operator.shift, operator.free, *weights)(vectors)
        total = (product * vectors * operator.segments.expand(arguments[-1] * (values > 0))).sum()
        return list(torch.autograd.grad(total, weights, materialize_grads=True))


@tracing.needs_constants("eigenpairs")
def eigenpairs(
    K: SimplicialComplex,
    k: int,
    dim: int = 0,
    *,
    kernel: bool = True,
    rtol: float | None = None,
    max_steps: int = 50_000,
    max_bytes: float = DEFAULT_LIMIT.bytes,
    max_seconds: float = DEFAULT_LIMIT.seconds,
) -> tuple[Tensor, Tensor]:
    """The k lowest eigenvalues of the weighted Hodge Laplacian, ascending and with their repeats, and their vectors.

    Args:
        K: A simplicial complex or a batch, listed or implicit.
        k: How many to find.
        dim: The dimension of the simplices that carry the vectors.
        kernel: `False` skips the eigenvalue 0, which comes once for each component or hole.
        rtol: A vector's residual over its value: by default 1e-6, or 1e-10 for a float64 complex.
        max_steps: Products with the Laplacian. After these, a `ToleranceWarning` gives the residual.
        max_bytes: Refuse work that is predicted to take more memory than this.
        max_seconds: Refuse work that is predicted to take longer than this on two cores.

    Returns:
        The values and the vectors. The values are [k], or [complexes, k] for a batch, and are differentiable once in
        the weights. The vectors are [simplices, k], have no gradient, and are the same on each call. A complex with too
        few is padded with zeros.

    Examples:
        >>> import torchsc
        >>> square = torchsc.SimplicialComplex.from_simplices([[0, 1], [1, 2], [2, 3], [0, 3]])
        >>> values, vectors = torchsc.eigenpairs(square, 3)
        >>> values, vectors.shape
        (tensor([0., 2., 2.]), torch.Size([4, 3]))
    """
    check_complex(K, SimplicialComplex)
    table_of(K, checks.integer("dim", dim))
    rtol = checks.positive("rtol", (1e-10 if K.dtype == torch.float64 else 1e-6) if rtol is None else rtol)
    tolerance = Tolerance("eigenpairs", rtol, checks.integer("max_steps", max_steps, 1))
    request = _Request(dim, checks.integer("k", k, 1), bool(kernel), tolerance, Cost.limit(max_seconds, max_bytes))
    precise = K.to(precise_device(K.device))
    operator = laplacian_of(precise, dim)
    with torch.no_grad(), no_autocast(precise.device):
        values, vectors = _lowest(precise, request)
        values, vectors = values.clamp_min(0).abs(), _with_fixed_signs(vectors, operator.segments)
    gradients = functools.partial(_gradients, operator, values, vectors)
    found = differentiable_once("eigenpairs", lambda *_: values.clone(), gradients, *operator.operands()[2:])
    found = found if isinstance(K, Batch) else found[0]
    handed = vectors.to(K.dtype, copy=found.requires_grad)  # The backward pass reads the vectors.
    return found.to(K.dtype).to(K.device), handed.to(K.device)
