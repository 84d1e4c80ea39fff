"""SciPy's sparse matrices."""

from typing import Any

import numpy as np
import torch

from torchsc import checks
from torchsc.topology import SimplicialComplex, clique_complex
from torchsc.topology.building.closure import close
from torchsc.topology.building.tables import MAX_SIMPLICES
from torchsc.topology.complex import assemble
from torchsc.topology.storage.level import check_positive


def from_scipy(
    matrix: Any,
    *,
    kind: str = "adjacency",
    max_dim: int = 2,
    weighted: bool = False,
    implicit: bool = False,
    dtype: torch.dtype | None = None,
    max_simplices: int = MAX_SIMPLICES,
) -> SimplicialComplex:
    """A complex from a SciPy sparse matrix. For a boundary matrix of cells, see `CellComplex`.

    Args:
        matrix: The matrix. Stored zeros do not count.
        kind: `"adjacency"` lifts a [nodes, nodes] graph to its cliques. `"incidence"` closes the columns of a [nodes,
            hyperedges] matrix.
        max_dim: The highest dimension to make.
        weighted: Take an adjacency matrix's entries as edge weights, which are conductances: the larger, where the two
            directions differ.
        implicit: Make an `ImplicitComplex`, which does not list its triangles.
        dtype: The dtype of the weights; by default torch's.
        max_simplices: Refuse to make more simplices than this.

    Returns:
        The complex, on the CPU.

    Examples:
        >>> import torchsc, numpy as np, scipy.sparse
        >>> torchsc.interop.from_scipy(scipy.sparse.csr_array(1 - np.eye(3))).shape
        (3, 3, 1)
    """
    import scipy.sparse

    if not scipy.sparse.issparse(matrix) or matrix.ndim != 2:
        raise TypeError(f"Expected a two-dimensional SciPy sparse matrix, not {type(matrix).__name__}.")
    matrix = scipy.sparse.csc_array(matrix, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    if not np.isfinite(matrix.data).all():
        raise ValueError("The matrix has a NaN or infinite entry.")
    options: dict[str, Any] = {"implicit": implicit, "max_simplices": max_simplices}
    if checks.option("kind", kind, ("adjacency", "incidence")) == "incidence":
        if weighted:
            raise ValueError("weighted=True applies to an adjacency matrix only.")
        nodes = np.arange(matrix.shape[0])
        return assemble(
            *close(matrix.indices, np.diff(matrix.indptr), max_dim, None, nodes=nodes, dtype=dtype, **options)
        )
    if matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"An adjacency matrix is square, not {matrix.shape}. For hyperedges, pass kind='incidence'.")
    K = clique_complex(np.stack(matrix.nonzero()), matrix.shape[0], max_dim, **options)
    K = K.to(dtype or K.dtype)
    if not (weighted and K.num_simplices(1)):
        return K
    check_positive("The stored entries", torch.from_numpy(matrix.data.astype(np.float64)))
    first, second = K.simplices(1).numpy().T
    return K.with_weights(1, np.maximum(matrix[first, second], matrix[second, first]).astype(np.float64).tolist())
