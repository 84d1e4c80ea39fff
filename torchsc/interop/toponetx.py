"""TopoNetX."""

from typing import Any

import torch

from torchsc import checks
from torchsc.interop.attributes import attribute_weights, check_type, close_rows
from torchsc.topology import SimplicialComplex
from torchsc.topology.rows import check_single, labelled_rows
from torchsc.warning import warn


def from_toponetx(
    complex: Any, *, max_dim: int | None = None, weight: str | None = "weight", dtype: torch.dtype | None = None
) -> SimplicialComplex:
    """A `toponetx.SimplicialComplex`, with the same order and orientation of simplices.

    Args:
        complex: The complex.
        max_dim: The highest dimension to take. By default all, and at least 2.
        weight: The attribute that holds weights, which are conductances, or `None`.
        dtype: The dtype of the weights; by default torch's.

    Returns:
        The complex, on the CPU.

    Examples:
        >>> import torchsc, toponetx
        >>> torchsc.interop.from_toponetx(toponetx.SimplicialComplex([[0, 1, 2]])).shape
        (3, 3, 1)
    """
    check_type(complex, checks.require("toponetx", "toponetx").SimplicialComplex, "a toponetx.SimplicialComplex")
    max_dim = max(complex.dim, 2) if max_dim is None else checks.integer("max_dim", max_dim)
    rows = [tuple(simplex) for simplex in complex.simplices if len(simplex) <= max_dim + 1]
    return close_rows(rows, max_dim, None, dtype, weights=attribute_weights(map(complex.__getitem__, rows), weight))


def to_toponetx(K: SimplicialComplex) -> Any:
    """Convert a complex for TopoNetX.

    Args:
        K: One listed complex.

    Returns:
        A `toponetx.SimplicialComplex`. Weights other than 1 become the attribute `weight`.

    Examples:
        >>> import torchsc
        >>> K = torchsc.SimplicialComplex.from_simplices([[0, 1, 2], [1, 2, 3]])
        >>> torchsc.interop.to_toponetx(K).shape
        (4, 5, 2)
    """
    check_single(K)
    if (K.sampling_factor(K.max_dim) != 1).any():
        message = (
            "TopoNetX's matrices ignore weights, so those of this sample will be biased. "
            "Take the matrices from the sample itself, as S.up_laplacian(1)."
        )
        warn(message)
    result = checks.require("toponetx", "toponetx").SimplicialComplex()
    for dim in range(K.max_dim + 1):
        for row, weight in zip(labelled_rows(K, dim), K.weights(dim).tolist(), strict=True):
            result.add_simplex(row, **({} if weight == 1 else {"weight": weight}))
    return result
