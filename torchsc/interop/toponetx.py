"""TopoNetX."""

from typing import Any

from torchsc import _checks
from torchsc.interop.common import attribute_weights, check_type
from torchsc.topology import SimplicialComplex
from torchsc.topology.generators import check_single, labelled_rows


def from_toponetx(complex: Any, *, max_dim: int | None = None, weight: str | None = "weight") -> SimplicialComplex:
    """A `toponetx.SimplicialComplex`, with the same order and orientation of simplices.

    Args:
        complex: The complex.
        max_dim: The highest dimension to take. By default all, and at least 2.
        weight: The attribute that holds weights, or `None`.
    """
    check_type(complex, _checks.require("toponetx", "toponetx").SimplicialComplex, "a toponetx.SimplicialComplex")
    max_dim = max(complex.dim, 2) if max_dim is None else _checks.integer("max_dim", max_dim)
    rows = [tuple(simplex) for simplex in complex.simplices if len(simplex) <= max_dim + 1]
    return SimplicialComplex.from_simplices(
        rows, max_dim, weights=attribute_weights(map(complex.__getitem__, rows), weight)
    )


def to_toponetx(K: SimplicialComplex) -> Any:
    """A `toponetx.SimplicialComplex`. Weights other than 1 become the attribute `weight`."""
    check_single(K)
    result = _checks.require("toponetx", "toponetx").SimplicialComplex()
    for dim in range(K.max_dim + 1):
        for row, weight in zip(labelled_rows(K, dim), K.weights(dim).tolist(), strict=True):
            result.add_simplex(row, **({} if weight == 1 else {"weight": weight}))
    return result
