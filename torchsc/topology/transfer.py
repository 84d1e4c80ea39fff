"""How a complex crosses to another process, as it does from a `DataLoader` worker.

torch shares each tensor through a file descriptor of its own. A PyG batch holds a complex for each graph, with about
ten tensors each, and would use them all up. So small tensors travel inside the message.
"""

from collections.abc import Callable
from multiprocessing.reduction import ForkingPickler
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchsc.topology.base import Complex, State
from torchsc.topology.implicit import ImplicitComplex, triangles_of

SHARED_BYTES = 2**24
"""The least size of a tensor that goes through shared memory. A thousand descriptors then stand for 16 GB in flight."""


def _leaves(convert: Callable[[Any], Any], value: Any) -> Any:
    if isinstance(value, dict):
        return {key: item if key == "labels" else _leaves(convert, item) for key, item in value.items()}
    return [_leaves(convert, item) for item in value] if isinstance(value, list) else convert(value)


def _pack(value: Any) -> Any:
    plain = isinstance(value, Tensor) and value.device.type == "cpu" and not value.requires_grad
    return value.numpy() if plain and value.dtype != torch.bfloat16 and value.nbytes < SHARED_BYTES else value


def _rebuild(kind: type[Complex], state: State) -> Complex:
    K = object.__new__(kind)
    K.__setstate__(_leaves(lambda leaf: torch.from_numpy(leaf) if isinstance(leaf, np.ndarray) else leaf, state))
    counts = state.get("counts")
    if counts is not None:
        triangles_of(K).take_counts(torch.from_numpy(counts) if isinstance(counts, np.ndarray) else counts)
    return K


def _reduce(K: Complex) -> tuple[Any, ...]:
    counts = triangles_of(K).known_counts() if isinstance(K, ImplicitComplex) else None
    return _rebuild, (type(K), _leaves(_pack, K.__getstate__() | {"counts": counts}))


def register(kind: type[Complex]) -> None:
    ForkingPickler.register(kind, _reduce)
