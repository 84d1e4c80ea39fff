"""A complex as the fewest weighted rows whose closure it is: what files and other libraries are given."""

from typing import Any

import numpy as np
import torch

from torchsc.linalg.tensors import compute_dtype
from torchsc.topology.base import check_complex, table_of
from torchsc.topology.complex import SimplicialComplex, labels_of, nodes_of


def check_single(K: SimplicialComplex) -> None:
    check_complex(K, SimplicialComplex)
    if len(K.ptr(0)) > 2:
        raise ValueError("Node ids repeat across the complexes of a batch. Take them one by one from to_list().")


def check_plain_labels(K: SimplicialComplex, target: str) -> None:
    for label in labels_of(K):
        if not isinstance(label, int | str):
            raise TypeError(f"{target} holds integer and string node ids only, not {label!r}.")


def fitting_dtype(weights: Any) -> torch.dtype:
    """torch's default, unless some weights that were written as text need the range of float64."""
    sizes = np.abs(np.asarray([] if weights is None else weights, dtype=np.float64))
    limits = torch.finfo(torch.float32)
    beyond = (sizes > limits.max) | ((sizes > 0) & (sizes < limits.tiny))
    return torch.float64 if beyond.any() else compute_dtype(torch.get_default_dtype())


def labelled_rows(K: SimplicialComplex, dim: int, keep: Any = slice(None)) -> list[list[Any]]:
    """Return some simplices as lists of the user's node ids."""
    nodes = nodes_of(K, dim)[keep].cpu().numpy()
    return (nodes if K._labels is None else np.asarray(K._labels)[nodes]).tolist()


def generating_rows(K: SimplicialComplex, *, lowest_dim: int = 0) -> tuple[list[list[Any]], list[float]]:
    """The simplices that are no face of another or whose weight is not 1, highest first, and their weights."""
    check_single(K)
    rows, weights = [], []
    for dim in range(K.max_dim, lowest_dim - 1, -1):
        of_dim = K.weights(dim).detach()
        needed = torch.logical_or(table_of(K, dim + 1).counts == 0, of_dim != 1)
        rows += labelled_rows(K, dim, needed)
        weights += of_dim[needed].tolist()
    return rows, weights
