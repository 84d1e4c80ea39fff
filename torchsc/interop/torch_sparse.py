"""torch-sparse."""

from typing import Any

import torch
from torch import Tensor

from torchsc import checks
from torchsc.interop.attributes import check_type
from torchsc.linalg.products.sparse import assemble


def to_torch_sparse(matrix: Tensor) -> Any:
    """Convert a matrix for torch-sparse.

    Args:
        matrix: A torch sparse tensor, such as a boundary or a Laplacian.

    Returns:
        A `SparseTensor`. Gradients flow through its values.

    Examples:
        >>> import torchsc
        >>> K = torchsc.SimplicialComplex.from_simplices([[0, 1, 2], [1, 2, 3]])
        >>> matrix = torchsc.interop.to_torch_sparse(K.boundary(2))
    """
    check_type(matrix, Tensor, "a torch sparse tensor, such as K.up_laplacian(1)")
    matrix = matrix.to_sparse_coo().coalesce()
    rows, columns = matrix.indices()
    return checks.require("torch_sparse", "sparse").SparseTensor(
        row=rows, col=columns, value=matrix.values(), sparse_sizes=tuple(matrix.shape), is_sorted=True
    )


def from_torch_sparse(matrix: Any) -> Tensor:
    """Convert a `SparseTensor`. `clique_complex` and `CellComplex` also take one directly.

    Args:
        matrix: A `torch_sparse.SparseTensor`.

    Returns:
        A torch sparse tensor with the same entries.

    Examples:
        >>> import torchsc
        >>> K = torchsc.SimplicialComplex.from_simplices([[0, 1, 2], [1, 2, 3]])
        >>> matrix = torchsc.interop.from_torch_sparse(torchsc.interop.to_torch_sparse(K.boundary(2)))
    """
    check_type(matrix, checks.require("torch_sparse", "sparse").SparseTensor, "a torch_sparse.SparseTensor")
    rows, columns, values = matrix.coo()
    values = torch.ones(len(rows), device=rows.device) if values is None else values
    return assemble(rows, columns, values, matrix.sparse_sizes(), torch.sparse_coo)
