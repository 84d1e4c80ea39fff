"""GUDHI."""

import math
from typing import Any

import numpy as np
import torch

from torchsc import checks
from torchsc.interop.attributes import check_type, close_rows
from torchsc.topology import SimplicialComplex
from torchsc.topology.complex import labels_of
from torchsc.topology.rows import check_single


def from_gudhi(
    tree: Any, *, max_dim: int | None = None, threshold: float = math.inf, dtype: torch.dtype | None = None
) -> SimplicialComplex:
    """Read the simplices of a GUDHI simplex tree. Filtration values do not become weights, which are all 1.

    Args:
        tree: A `gudhi.SimplexTree`.
        max_dim: The highest dimension to take. By default the tree's, and at least 2.
        threshold: Take only the simplices whose filtration value is at most this.
        dtype: The dtype of the weights; by default torch's.

    Returns:
        The complex, on the CPU.

    Examples:
        >>> import torchsc, gudhi
        >>> tree = gudhi.SimplexTree()
        >>> added = tree.insert([0, 1, 2])
        >>> torchsc.interop.from_gudhi(tree).shape
        (3, 3, 1)
    """
    check_type(tree, checks.require("gudhi", "gudhi").SimplexTree, "a gudhi.SimplexTree")
    max_dim = max(tree.dimension(), 2) if max_dim is None else checks.integer("max_dim", max_dim)
    simplices = tree.get_skeleton(max_dim + 1)  # One more dimension shows whether the complex is cut.
    return close_rows((row for row, value in simplices if value <= threshold), max_dim, None, dtype)


def to_gudhi(K: SimplicialComplex) -> Any:
    """Convert a complex for GUDHI.

    Args:
        K: One listed complex.

    Returns:
        A `gudhi.SimplexTree` with filtration 0 and no weights. Its vertices are the node ids if those are all integers
        from 0 to 2**31 - 1, and node indices otherwise.

    Examples:
        >>> import torchsc
        >>> K = torchsc.SimplicialComplex.from_simplices([[0, 1, 2], [1, 2, 3]])
        >>> torchsc.interop.to_gudhi(K).num_simplices()
        11
    """
    check_single(K)
    tree = checks.require("gudhi", "gudhi").SimplexTree()
    fits = all(isinstance(label, int) and 0 <= label < 2**31 for label in labels_of(K))
    vertices = np.array(labels_of(K) if fits else range(K.shape[0]), dtype=np.int32)
    for dim, count in enumerate(K.shape):
        if count:
            tree.insert_batch(np.ascontiguousarray(vertices[K.simplices(dim).cpu().numpy()].T), np.zeros(count))
    return tree
