"""The number of holes."""

from typing import Any

from torch import Tensor

from torchsc import checks
from torchsc.holes.cuts import is_cut
from torchsc.holes.ranks import rank_of
from torchsc.linalg.solvers.factor import DEFAULT_LIMIT, Cost
from torchsc.topology import Batch, SimplicialComplex
from torchsc.topology.base import check_complex
from torchsc.tracing import needs_constants
from torchsc.warning import warn


def holes_of(K: SimplicialComplex, dim: int, limit: Cost) -> Tensor:
    """Return the number of holes of a dimension, for each complex of a batch."""
    if dim > K.max_dim:
        return K.ptr(dim).diff()
    return K.ptr(dim).diff() - rank_of(K, dim, limit) - (rank_of(K, dim + 1, limit) if dim < K.max_dim else 0)


def warn_if_cut(K: SimplicialComplex, dim: int, holes: Tensor) -> None:
    if holes.any() and is_cut(K, dim):
        warn(
            f"The complex was cut at max_dim={dim}, so it has no {checks.noun(dim + 1)}, and some of the holes of "
            f"dimension {dim} are only their outlines. To get the true holes, build it with max_dim={dim + 1}."
        )


@needs_constants("betti_number")
def betti_number(
    K: SimplicialComplex,
    dim: int,
    *,
    max_bytes: float = DEFAULT_LIMIT.bytes,
    max_seconds: float = DEFAULT_LIMIT.seconds,
) -> Any:
    """The exact number of holes of a dimension, over the reals: components for 0, loops for 1 and voids for 2.

    Weights play no part.

    Simplices of dimension `dim` + 1 fill holes. If the complex was cut below those, a warning says so.

    Args:
        K: A simplicial complex or a batch, listed or implicit.
        dim: The dimension of the holes.
        max_bytes: Refuse a count that is predicted to take more memory than this.
        max_seconds: Refuse a count that is predicted to take longer than this on two cores.

    Returns:
        An `int`, or for a batch a tensor [complexes].

    Examples:
        >>> import torchsc
        >>> K = torchsc.SimplicialComplex.from_simplices([[0, 1, 2], [1, 3], [2, 3], [4]])
        >>> torchsc.betti_number(K, 0), torchsc.betti_number(K, 1)
        (2, 1)
    """
    check_complex(K, SimplicialComplex)
    holes = holes_of(K, checks.integer("dim", dim), Cost.limit(max_seconds, max_bytes))
    warn_if_cut(K, dim, holes)
    return holes if isinstance(K, Batch) else int(holes)
