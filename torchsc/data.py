"""Batches of complexes, for `torch.utils.data.DataLoader`."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.utils.data import default_collate

from torchsc.topology import Batch, SimplicialComplex

__all__ = ["collate"]

Complexes = Sequence[SimplicialComplex]
"""One for each sample."""


def _complexes_among(fields: Iterable[Sequence[Any]]) -> list[Complexes]:
    return [field for field in fields if all(isinstance(each, SimplicialComplex) for each in field)]


def _edge_axis(tensors: Sequence[Tensor], complexes: Complexes) -> int | None:
    """The axis of the edges, if every tensor has both sides of its complex's edges. Otherwise `None`."""
    pairs = list(zip(tensors, complexes, strict=True))
    if all(x.shape[-3:-1] == (2, K.num_simplices(1)) for x, K in pairs):
        return -2
    lacks_only_channels = all(x.shape == (2, K.num_simplices(1)) for x, K in pairs)
    could_be_two_simplices = all(2 in K.shape for K in complexes)
    return -1 if lacks_only_channels and not could_be_two_simplices else None


def _join(tensors: Sequence[Tensor], beside: Sequence[Complexes]) -> Tensor:
    edge_axes = (_edge_axis(tensors, complexes) for complexes in beside)
    axis = next((axis for axis in edge_axes if axis is not None), 0)
    shapes = {tuple(tensor.movedim(axis, 0).shape[1:]) for tensor in tensors}
    if len(shapes) > 1 and axis:
        raise ValueError(f"Directed features must agree but for their edges, yet have the shapes {sorted(shapes)}.")
    if len(shapes) > 1:
        raise ValueError(
            f"Features must agree after their first axis, but have the shapes {sorted(shapes)} there. "
            "Directed features, [2, edges, channels], are joined only if each sample holds its complex too."
        )
    return torch.cat(list(tensors), axis)


def _collate(samples: Sequence[Any], beside: Sequence[Complexes]) -> Any:
    """`beside` has the fields of complexes that the samples hold next to this field."""
    first = samples[0]
    if isinstance(first, SimplicialComplex):
        return Batch.from_list(samples)
    if isinstance(first, Tensor | np.ndarray) and first.ndim:
        tensors = [sample if isinstance(sample, Tensor) else torch.from_numpy(sample.copy()) for sample in samples]
        return _join(tensors, beside)
    if isinstance(first, Tensor | np.ndarray | np.number | int | float):
        return default_collate(list(samples))
    if isinstance(first, Mapping):
        if any(sample.keys() != first.keys() for sample in samples):
            raise ValueError(f"Every sample must have the keys of the first: {list(first)}.")
        by_key = {key: [sample[key] for sample in samples] for key in first}
        beside = [*_complexes_among(by_key.values()), *beside]
        return {key: _collate(field, beside) for key, field in by_key.items()}
    if isinstance(first, tuple | list):
        if any(len(sample) != len(first) for sample in samples):
            raise ValueError(f"Every sample must have as many fields as the first: {len(first)}.")
        fields = list(zip(*samples, strict=True))
        beside = [*_complexes_among(fields), *beside]
        joined = [_collate(field, beside) for field in fields]
        return type(first)(*joined) if hasattr(first, "_fields") else type(first)(joined)
    return list(samples)


def collate(samples: Sequence[Any]) -> Any:
    """A `collate_fn` for samples that are complexes, or tuples and dicts that hold them.

    Complexes become a `Batch`. Tensors and arrays are concatenated along their first axis, which lines up
    features and labels of any dimension with the batch's simplices. Directed features, [2, edges, channels], are
    told by the edges of the sample's complex, and joined along those. Numbers and 0-d tensors, which describe a
    whole complex, are stacked; give a vector that does so the shape [1, n]. Anything else becomes a list.

    Args:
        samples: The samples of one batch, all of one structure.

    Returns:
        One sample of the same structure, which holds the joined values.

    Examples:
        >>> import torchsc
        >>> K = torchsc.SimplicialComplex.from_simplices([[0, 1, 2], [1, 2, 3]])
        >>> batch, y = torchsc.collate([(K, 0), (K, 1)])
        >>> batch.shape, y
        ((8, 10, 4), tensor([0, 1]))
    """
    if not len(samples):
        raise ValueError("collate needs at least one sample.")
    return _collate(samples, [])
