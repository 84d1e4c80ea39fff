"""Caches that are safe under autograd, `torch.func`, an export, `inference_mode` and in-place edits."""

import contextlib
import functools
import weakref
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any, TypeVar

import torch
from torch import Tensor

from torchsc.tracing import tracked, untraced, version_of

T = TypeVar("T")


@contextlib.contextmanager
def cacheable() -> Iterator[None]:
    """Make tensors that can be kept: they carry no graph, and later training may save them for backward."""
    with untraced(), torch.inference_mode(False), torch.no_grad():
        yield


def lazy(build: Callable[[Any], T]) -> "functools.cached_property[T]":
    """Decorate a method as a cached property that is built under `cacheable`."""
    return functools.cached_property(cacheable()(build))


class OnDemand(Sequence[T]):
    """A sequence that makes an item from its key each time that it is read, and keeps none."""

    def __init__(self, make: Callable[[Any], T], keys: Sequence[Any]) -> None:
        self._make = make
        self._keys = keys

    def __len__(self) -> int:
        return len(self._keys)

    def __iter__(self) -> Iterator[T]:
        return map(self._make, self._keys)

    def __getitem__(self, number: Any) -> Any:
        return self._make(self._keys[number])


class Stamp:
    """Tells whether a tensor is the same as when it was stamped, without keeping it alive.

    The version counter answers for free. It misses edits through `.data`, the habit of hand-written
    optimisers, and inference tensors have none; those two kinds, and any with `by_value`, are compared with a copy.
    """

    def __init__(self, tensor: Tensor, *, by_value: bool = False) -> None:
        self._copy = None
        if by_value or tensor.requires_grad or version_of(tensor) is None:
            with cacheable():
                self._copy = tensor.clone()
        else:
            self._tensor, self._edits = weakref.ref(tensor), version_of(tensor)

    def matches(self, tensor: Tensor) -> bool:
        if self._copy is None:
            return self._tensor() is tensor and self._edits == version_of(tensor)
        alike = (self._copy.device, self._copy.dtype) == (tensor.device, tensor.dtype)
        with untraced():
            return alike and torch.equal(self._copy, tensor.detach())


class Memo:
    """Remembers, for each key, the latest value derived from some tensors."""

    def __init__(self) -> None:
        self._slots: dict[Hashable, tuple[list[Stamp], Any]] = {}

    def forget(self, key: Hashable) -> None:
        self._slots.pop(key, None)

    def get(self, key: Hashable, sources: Sequence[Tensor], build: Callable[[], T]) -> T:
        """Return `build()`, reusing the last result if `sources` are unchanged and no graph is being recorded."""
        if tracked(*sources):
            return build()
        stamps, value = self._slots.get(key, (None, None))
        if stamps is None or len(stamps) != len(sources) or not all(map(Stamp.matches, stamps, sources)):
            self.forget(key)
            del value  # Free the stale operator before its successor is allocated.
            with cacheable():
                value = build()
            self._slots[key] = ([Stamp(source) for source in sources], value)
        return value  # type: ignore[return-value]

    def lend(self, key: Hashable, sources: Sequence[Tensor], build: Callable[[], T]) -> T:
        """Like `get`, for a value that goes to the user. It is built again if one of its tensors has been edited."""

        def build_with_versions() -> tuple[T, list[int | None]]:
            value = build()
            return value, _versions(value)

        if tracked(*sources):
            return build()
        value, versions = self.get(key, sources, build_with_versions)
        if versions == _versions(value) and None not in versions:
            return value
        self.forget(key)
        return self.get(key, sources, build_with_versions)[0]


def _versions(value: Any) -> list[int | None]:
    """How often each tensor has been edited in place: a value itself, or those in its tuples, lists and dicts."""
    if isinstance(value, tuple | list | dict):
        parts = value.values() if isinstance(value, dict) else value
        return [version for part in parts for version in _versions(part)]
    return [version_of(value)] if isinstance(value, Tensor) else []
