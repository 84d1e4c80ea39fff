"""The rule that picks the form in which a product is computed. All forms give the same result, up to rounding.

Every cost here is in *entries*: the time of one entry of a sparse matrix, with one column, in torch. That is a few
nanoseconds. Sizes alone decide, so a call rounds alike in every run.

**Work is large** if it is on the CPU, Numba is there, nothing is being exported, and its cost reaches
`kernels.choice.LARGE_COST`. `use_backend("compiled")` makes all such work large, and the other named backends none.
The cost is the sum of two terms:

- The product's own, once for every four columns. In a batch it counts `BATCH_REPEATS` times.
- What the torch form would have to build for it. On a sample of a large complex, that alone makes the work large.

Work that is `kernels.done_once`, such as scoring, counts its own cost alone, and once.

**The product with B W B^T** takes the first form that applies. Of listed simplices:

1. `TABLE_KERNEL`, for large work on triangles or tetrahedra.
2. `TABLE_INDEXING`, in an export.
3. `None`: the matrix is assembled, and takes one of the forms 8 to 12. So do the two factors B and B^T of cells.

Of implicit triangles:

4. `STAR_KERNEL`, for the many products of a solve, if those are large together and the store fits into memory.
   With up to `FEW_TRIANGLES_PER_EDGE`, a solve lists the triangles instead.
5. `CLIQUE_KERNEL`, for large work.
6. `DENSE`, for cliques outside an export, if dense matrices cost less than the next form and fit into memory.
7. `CHUNKS`.

**The product with an assembled matrix** takes the first of these:

8. `ROW_KERNEL`, for large work with several columns. For one column, torch's own product is the faster.
9. `ENTRY_INDEXING`, for an empty product, in an export, or on CUDA in torch's deterministic mode.
10. The form that `use_backend` names: `EMBEDDING_BAG`, `CSR`, `ENTRY_INDEXING` or `TORCH_SPARSE`.
11. `EMBEDDING_BAG`, on the CPU in float32 with at least `BAG_COLUMNS`.
12. `CSR` on the CPU and CUDA, and `ENTRY_INDEXING` on any other device.

Messages and the product along triangles have a kernel for large work, and else go chunk by chunk. The product along
implicit cliques is `DENSE` wherever that costs less than the one of those two that it would take.
"""

import enum
from typing import NamedTuple

import torch
from torch import Tensor

from torchsc import kernels
from torchsc.kernels.choice import BATCH_REPEATS, COLUMNS_PER_ENTRY, LARGE_COST
from torchsc.linalg.products.backends import chosen_backend
from torchsc.tracing import is_exporting

PRODUCT_COST = 6
"""The cost of a triangle in a product with B B^T, where it has six entries off the diagonal."""
SUM_COST = 3
"""The cost of a triangle in a sum over the triangles of each edge."""
ASSEMBLY_COST = 24
"""The cost of a triangle in assembling B W B^T, which sorts the table."""
CANDIDATE_COST = 4
"""The cost of asking, in torch, whether two neighbours of a node make a triangle with it."""
SEARCHES_PER_LISTING = 3
"""Listing implicit triangles in torch costs this many times as much as asking for all candidates once."""
SOLVE_REPEATS = 25
"""A solve counts as this many products. It takes about a hundred, with so few columns that each costs little."""
FEW_TRIANGLES_PER_EDGE = 7
"""Up to here, a list of the triangles is about as small as the graph, and many products are quicker with it."""
BAG_COLUMNS = 16
"""From this width on, `embedding_bag` beats the CSR product on the CPU. It is vectorised for float32 alone."""

# These five, measured on a CPU, weigh dense matrices against the other forms.
MULTIPLY_ADD_COST = 0.01
"""The cost of one multiply-add in a dense matrix product."""
DENSE_ENTRY_COST = 1.3
"""The cost of filling and reading one entry of one column's dense matrix."""
FINDING_COST = 80
"""The cost of finding an implicit triangle in torch, whatever the number of columns."""
VISIT_COST = 3
"""The cost of visiting a triangle that has been found, with one column, in torch."""
KERNEL_VISIT_COST = 0.25
"""The cost of such a visit in the kernel of the product along triangles."""


class Form(enum.Enum):
    TABLE_KERNEL = "a compiled loop over the table of faces"
    TABLE_INDEXING = "torch's indexing by the table of faces"
    STAR_KERNEL = "compiled look-ups in a store of the triangles round each node"
    CLIQUE_KERNEL = "a compiled loop that finds the triangles as it goes"
    DENSE = "products of dense matrices, with a row and a column for each node"
    CHUNKS = "torch lists some triangles at a time, and indexes by their table"
    ROW_KERNEL = "a compiled loop over compressed rows"
    EMBEDDING_BAG = "torch's embedding_bag"
    CSR = "torch's product with a CSR tensor"
    ENTRY_INDEXING = "torch's indexing by the entries, which is plain differentiable torch"
    TORCH_SPARSE = "the package torch-sparse"


_NAMED = {"bag": Form.EMBEDDING_BAG, "csr": Form.CSR, "index": Form.ENTRY_INDEXING, "torch_sparse": Form.TORCH_SPARSE}


class Usage(NamedTuple):
    """Where some simplices lie, and what tells how much more work like theirs will follow."""

    device: torch.device
    is_batch: bool
    parent_size: int | None
    """For a sample, the number of its parent's simplices."""


class Cliques(NamedTuple):
    """The sizes of implicit cliques as dense matrices."""

    triangles: int
    complexes: int
    nodes: int
    """The nodes of the largest complex, to which all matrices are padded."""
    fit: bool
    """Whether the matrices of at least one column fit into the working memory."""


def is_large(usage: Usage, cost: int, *, columns: int = 1, setup: int = 0, repeats: int = 1) -> bool:
    """Return whether some work should go to a kernel. The options are those of `kernels.should_compile`."""
    if usage.parent_size is not None and usage.parent_size * PRODUCT_COST >= LARGE_COST:
        setup = LARGE_COST
    if usage.is_batch:
        repeats *= BATCH_REPEATS
    return kernels.should_compile(usage.device, cost, columns=columns, setup=setup, repeats=repeats)


def of_table(usage: Usage, simplices: int, width: int, columns: int) -> Form | None:
    """Return the form for listed simplices of `width` faces, or `None` if their matrix is to be assembled."""
    is_sample = usage.parent_size is not None
    setup = ASSEMBLY_COST * simplices if is_sample else 0  # The next sample comes soon, and would be assembled anew.
    if width in (3, 4) and is_large(usage, PRODUCT_COST * simplices, columns=columns, setup=setup):
        return Form.TABLE_KERNEL
    # The table is a quarter the size of the matrix, and in an export its weights may be variables.
    return Form.TABLE_INDEXING if is_exporting() else None


def lists_for_a_solve(triangles: int, edges: int) -> bool:
    return triangles <= FEW_TRIANGLES_PER_EDGE * edges


def builds_stars_for_a_solve(usage: Usage, search_cost: int) -> bool:
    return is_large(usage, search_cost, repeats=SOLVE_REPEATS)


def of_implicit(usage: Usage, search_cost: int, columns: int, *, has_stars: bool) -> Form | None:
    """Return the compiled form for implicit triangles, or `None` if `in_torch` is to decide.

    `search_cost` is that of asking for all candidates once.
    """
    if has_stars:
        return Form.STAR_KERNEL
    setup = search_cost * (SEARCHES_PER_LISTING + columns // COLUMNS_PER_ENTRY)
    return Form.CLIQUE_KERNEL if is_large(usage, search_cost, setup=setup) else None


def _dense_is_cheaper(cliques: Cliques | None, columns: int, triangle_cost: float) -> bool:
    if cliques is None or not cliques.fit or is_exporting():
        return False
    entries = columns * cliques.complexes * cliques.nodes**2
    return 0 < entries * (cliques.nodes * MULTIPLY_ADD_COST + DENSE_ENTRY_COST) < cliques.triangles * triangle_cost


def in_torch(cliques: Cliques | None, columns: int) -> Form:
    """Return the torch form for implicit triangles. `cliques` is `None` for those of hyperedges."""
    return Form.DENSE if _dense_is_cheaper(cliques, columns, FINDING_COST + columns * VISIT_COST) else Form.CHUNKS


def paths_are_dense(usage: Usage, cliques: Cliques | None, columns: int) -> bool:
    """Return whether the product along implicit triangles is `DENSE`. A triangle has six paths."""
    if cliques is not None and is_large(usage, PRODUCT_COST * cliques.triangles, columns=6 * columns):
        return _dense_is_cheaper(cliques, columns, columns * KERNEL_VISIT_COST)
    return in_torch(cliques, columns) is Form.DENSE


def of_matrix(block: Tensor, entries: int) -> Form:
    """Return the form for an assembled matrix and a block [rows, columns]."""
    columns = block.shape[1]
    if kernels.should_compile(block.device, entries if columns > 1 else 0, columns=columns):
        return Form.ROW_KERNEL
    if not (columns and entries):
        return Form.ENTRY_INDEXING
    return of_matrix_in_torch(block.device, block.dtype, columns)


def of_matrix_in_torch(device: torch.device, dtype: torch.dtype, columns: int) -> Form:
    named = _NAMED.get(chosen_backend())
    if is_exporting():
        return Form.ENTRY_INDEXING
    if device.type == "cuda" and named in (None, Form.CSR) and torch.are_deterministic_algorithms_enabled():
        return Form.ENTRY_INDEXING  # cuSPARSE adds in no fixed order, and torch does not say so.
    if named is not None:
        return named
    if device.type == "cpu" and dtype == torch.float32 and columns >= BAG_COLUMNS:
        return Form.EMBEDDING_BAG
    return Form.CSR if device.type in ("cpu", "cuda") else Form.ENTRY_INDEXING
