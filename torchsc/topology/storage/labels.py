"""Users' node ids, and their translation to node indices."""

import array
import contextlib
import functools
import itertools
import math
import numbers
import operator
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import torch

from torchsc.linalg.arrays import Array, distinct

Labels = Array | None
"""The id of each node, as int64 or object. `None` stands for 0, 1, 2, ..."""


def as_array(values: Any) -> Array:
    if isinstance(values, torch.Tensor):
        values = values.detach().cpu()
        return np.asarray(values.float() if values.dtype == torch.bfloat16 else values)
    return np.asarray(values)


def device_of(values: Any) -> torch.device:
    return values.device if isinstance(values, torch.Tensor) else torch.device("cpu")


def flatten(rows: Any) -> tuple[Array | list[Any], Array]:
    """Return the ids of all rows, one after another, and the length of each row."""
    if isinstance(rows, torch.Tensor) or hasattr(rows, "__array__"):
        if np.ma.is_masked(rows):
            raise ValueError("A masked entry cannot be a node id: it marks a missing value. Drop it from its row.")
        table = as_array(rows)
        if table.dtype == bool:
            raise TypeError(
                "Simplices must be rows of node ids, not a Boolean matrix. For that, see interop.from_scipy."
            )
        if table.ndim == 2:
            return table.reshape(-1), np.full(len(table), table.shape[1])
        if table.size and not (table.ndim == 1 and table.dtype == object):
            raise ValueError(f"Simplices must have shape [rows, nodes a row], not {list(table.shape)}.")
    if isinstance(rows, str | bytes) or not isinstance(rows, Iterable):
        raise TypeError(f"Simplices must be an iterable of rows of node ids, not {rows!r}. To read a file, use load.")
    rows = list(rows)
    kinds = set(map(type, rows))
    for kind in kinds:
        if issubclass(kind, str | bytes) or not issubclass(kind, Iterable):
            example = next(row for row in rows if type(row) is kind)
            raise TypeError(f"Each simplex must be a collection of node ids, but one is {example!r}.")
    rows = rows if kinds <= {list, tuple} else list(map(tuple, rows))
    return functools.reduce(operator.iadd, rows, []), np.fromiter(map(len, rows), np.int64, len(rows))


def _is_missing(label: Any) -> bool:
    """Whether an id is `None`, NaN, or one of pandas' and NumPy's marks for a missing value."""
    return label is None or type(label).__name__ in ("NAType", "NaTType", "MaskedConstant") or label != label


def _coordinate(part: Any) -> Hashable:
    """Return the plain value of one part of a tuple. Unlike a whole id, it may have a fraction."""
    has_fraction = isinstance(part, float | np.floating) and math.isfinite(part) and part % 1
    return float(part) if has_fraction else canonical(part)


def canonical(label: Any) -> Hashable:
    """The plain Python value of an id. 12.0 is node 12."""
    if isinstance(label, np.generic | torch.Tensor):
        label = label.item()
    if isinstance(label, numbers.Integral):
        return int(label)
    if isinstance(label, float):
        if not (math.isfinite(label) and label.is_integer()):
            raise ValueError(f"{label!r} cannot be a node id. Is it a weight, a coordinate or a missing value?")
        return int(label)
    if _is_missing(label):
        raise TypeError(f"{label} cannot be a node id: it marks a missing value. Drop it from its row.")
    return tuple(map(_coordinate, label)) if isinstance(label, tuple) else label


def _rank(label: Any) -> tuple[int, Any]:
    """Return a key that sorts ids of mixed types: numbers, strings, tuples, then the rest."""
    if isinstance(label, numbers.Real):
        return 0, label
    if isinstance(label, str):
        return 1, label
    return (2, tuple(map(_rank, label))) if isinstance(label, tuple) else (3, repr(label))


def pack(labels: list[Any]) -> Array:
    """Ids as an int64 array where they all fit, and as objects otherwise."""
    with contextlib.suppress(TypeError, OverflowError):  # Unlike NumPy, `array` converts no float or string.
        return np.frombuffer(array.array("q", labels), dtype=np.int64)
    return np.fromiter(labels, dtype=object, count=len(labels))


def encode(ids: Array | list[Any]) -> tuple[Array, Array]:
    """The index of each id among the sorted distinct ids, and those ids."""
    ids = pack(ids) if isinstance(ids, list) else ids
    if ids.dtype.kind == "i" or (ids.dtype.kind == "u" and ids.itemsize < 8):
        return _encode_integers(ids.astype(np.int64, copy=False))
    return _encode_objects(ids.tolist())


def _encode_objects(ids: list[Any]) -> tuple[Array, Array]:
    try:
        spellings = dict.fromkeys(ids)
    except TypeError as error:
        raise TypeError(f"Node ids must be hashable values such as integers or strings: {error}") from None
    meaning = {label: canonical(label) for label in spellings}
    labels = sorted(set(meaning.values()), key=_rank)
    position = dict(zip(labels, itertools.count()))
    code = {label: position[value] for label, value in meaning.items()}
    return np.fromiter(map(code.__getitem__, ids), np.int64, len(ids)), pack(labels)


def _encode_integers(ids: Array) -> tuple[Array, Array]:
    if len(ids) and int(ids.max()) - int(ids.min()) <= 4 * len(ids):
        low = ids.min()
        ids = ids - low
        present = np.bincount(ids) > 0
        return (np.cumsum(present) - 1).take(ids), np.flatnonzero(present) + low
    labels = distinct(ids)
    return np.searchsorted(labels, ids), labels


def decode(ids: Array | list[Any], labels: Labels, num_nodes: int) -> Array:
    """The node index of each id, or -1 for an id that no node has."""
    codes, wanted = encode(ids)
    if wanted.dtype == np.int64 and labels is None:
        return np.where((wanted >= 0) & (wanted < num_nodes), wanted, -1)[codes]
    position = dict(zip(range(num_nodes) if labels is None else labels.tolist(), itertools.count()))
    return np.fromiter(map(position.get, wanted.tolist(), itertools.repeat(-1)), np.int64, len(wanted))[codes]
