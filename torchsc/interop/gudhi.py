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
    """The simplices of a `gudhi.SimplexTree` whose filtration value is at most `threshold`.

    `max_dim` is by default the tree's dimension, and at least 2. Filtration values do not become weights,
    which are ones of `dtype`.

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
    """A `gudhi.SimplexTree` with filtration 0 and no weights.

    Its vertices are the node ids if those are all integers from 0 to 2**31 - 1, and node indices otherwise.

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
