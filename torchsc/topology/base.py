"""What every kind of complex does in the same way, and how the other packages get at its boundaries."""

import abc
import functools
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, Self, TypeVar

import torch
from torch import Tensor

from torchsc import checks
from torchsc.boundary import Boundary, FaceTable
from torchsc.linalg.tensors import Apply
from torchsc.topology.storage.level import Level, check_positive

LISTED_VERSION = 1
"""The format of a pickled simplicial or cell complex, and of the `.npz` file that holds the same arrays."""
IMPLICIT_VERSION = 2
"""The format of an implicit complex."""
NODE_BATCH_VERSION = 3
"""The format of a node batch, listed or implicit, and the newest that can be read."""

State = dict[str, Any]
T = TypeVar("T")


def check_state_version(version: int) -> None:
    if version > NODE_BATCH_VERSION:
        raise ValueError(
            f"This complex was saved in format version {version}, but this torchsc reads up to "
            f"{NODE_BATCH_VERSION}. Upgrade torchsc."
        )


class Complex(abc.ABC):
    """A container of boundaries. A kind of complex implements the abstract methods."""

    _levels: tuple[Level, ...]
    _measured_error: float | None = None

    @property
    def device(self) -> torch.device:
        """The device of every tensor of the complex."""
        return self._levels[0].boundary.device

    @property
    @abc.abstractmethod
    def dtype(self) -> torch.dtype:
        """The dtype of the weights."""

    @abc.abstractmethod
    def _level(self, dim: int) -> Level:
        """What is stored of one dimension."""

    @abc.abstractmethod
    def _with_top(self, dim: int, boundary: Boundary) -> Any:
        """What is below a dimension, with another boundary on top."""

    @abc.abstractmethod
    def _replace(self, levels: Sequence[Level]) -> Any:
        """Return a copy with other levels, and without a `measured_error`."""

    @abc.abstractmethod
    def _state(self) -> State:
        """Tensors and plain values only, with a format `version`."""

    @abc.abstractmethod
    def _restore(self, state: State) -> None:
        """Become the complex of a `_state`."""

    def weights(self, dim: int) -> Tensor:
        """Read the weight of each simplex or cell of a dimension.

        Like a module's parameter, this is the tensor itself, and no copy. The complex follows an edit in place, and so
        do the complexes that share the dimension with it. To leave them as they are, use `with_weights`.

        Args:
            dim: The dimension of the simplices.

        Returns:
            A tensor [simplices], in the complex's dtype.
        """
        level = self._level(dim)
        level.boundary.listed()  # Implicit triangles have no weight each.
        return level.weights.to(self.dtype)

    def scores(self, dim: int) -> Tensor | None:
        """Read the stored leverage scores. Only a simplicial complex can store any.

        Args:
            dim: The dimension of the cells.

        Returns:
            `None`.
        """
        return None

    @property
    def measured_error(self) -> float | None:
        """The measured `spectral_error` of a sample that was drawn with `eps`, or else `None`."""
        return self._measured_error

    def _map(self, convert: Apply, *, follow: bool = False) -> Self:
        """Return a copy with each tensor converted. With `follow`, it still reads learned weights at their source."""
        once = functools.cache(convert)  # Levels share tensors, and so should their copies.
        made = self._replace([level.map(once, follow=follow) for level in self._levels])
        made._measured_error = self._measured_error
        return made

    def to(self, *args: Any, **kwargs: Any) -> Self:
        """Move the complex to another device or dtype, as `Tensor.to` does.

        Weights that require grad are still followed: the result sees their later updates.

        Args:
            *args: A device, a dtype, both, or a tensor that has them. The dtype is float32 or float64.
            **kwargs: `device`, `dtype`, `non_blocking` or `copy`, by name.

        Returns:
            A copy, or the complex itself if both stay as they are.
        """
        target = torch.empty(0, device=self.device, dtype=self.dtype).to(*args, **kwargs)
        if target.dtype not in (torch.float32, torch.float64):
            raise TypeError(
                f"A complex is float32 or float64, not {target.dtype}. Layers take half-precision features as they are."
            )
        positional = [arg for arg in args if isinstance(arg, bool)]
        flags: dict[str, Any] = dict(zip(("non_blocking", "copy"), positional, strict=False))
        flags |= {name: kwargs[name] for name in ("non_blocking", "copy") if name in kwargs}
        if (target.device, target.dtype) == (self.device, self.dtype) and not flags.get("copy"):
            return self

        def convert(tensor: Tensor) -> Tensor:
            return tensor.to(target.device, target.dtype if tensor.is_floating_point() else tensor.dtype, **flags)

        return self._map(convert, follow=True)

    def cpu(self, memory_format: torch.memory_format = torch.preserve_format) -> Self:
        """Move the complex to the CPU.

        Args:
            memory_format: Ignored. It is accepted because `Tensor` has it.

        Returns:
            A copy, or the complex itself if it is there already.
        """
        return self.to("cpu")

    def cuda(
        self,
        device: int | str | torch.device | None = None,
        non_blocking: bool = False,
        memory_format: torch.memory_format = torch.preserve_format,
    ) -> Self:
        """Move the complex to a CUDA device.

        Args:
            device: The device or its number. By default the current one.
            non_blocking: Do not wait for a copy from pinned memory.
            memory_format: Ignored. It is accepted because `Tensor` has it.

        Returns:
            A copy, or the complex itself if it is there already.
        """
        target = torch.device("cuda", device) if isinstance(device, int) else torch.device(device or "cuda")
        return self.to(target, non_blocking=non_blocking)

    def detach(self) -> Self:
        """Cut the weights from the autograd graph.

        Returns:
            A copy that shares its memory with the complex.
        """
        return self._map(lambda tensor: tensor.detach() if tensor.requires_grad else tensor)

    def pin_memory(self) -> Self:
        """Put the complex into page-locked memory. `DataLoader(pin_memory=True)` calls this.

        Returns:
            A pinned copy.
        """
        return self._map(lambda tensor: tensor.pin_memory())

    def __getstate__(self) -> State:
        return self._state() | {"measured_error": self._measured_error}

    def __setstate__(self, state: State) -> None:
        check_state_version(state["version"])
        self._restore(state)
        self._measured_error = state["measured_error"]


def check_complex(K: object, kind: type = Complex, name: str = "K") -> None:
    if not isinstance(K, kind):
        hint = " Join a list of complexes with Batch.from_list." if isinstance(K, list) else ""
        raise TypeError(f"{name} must be a SimplicialComplex, not {type(K).__name__}.{hint}")


def boundary_of(K: Complex, dim: int) -> Boundary:
    """The boundary of a dimension, with the weights that it has now, in the complex's dtype."""
    level = K._level(dim)
    level.boundary.check()
    return level.boundary.replace(weights=level.weights.to(K.dtype))


def table_of(K: Complex, dim: int) -> FaceTable:
    """`boundary_of` a dimension of a simplicial complex that must be listed."""
    return boundary_of(K, dim).listed()


def checked_boundary(K: Complex, dim: int) -> Boundary:
    """`boundary_of` a user's argument. The weights are checked again, because they can be updated in place."""
    check_complex(K)
    boundary = boundary_of(K, checks.integer("dim", dim, 1))
    check_positive(f"The weights of the {checks.noun(dim)}", boundary.weights)
    return boundary


def cached(K: Complex, key: Hashable, dims: Iterable[int], build: Callable[[], T], *, is_lent: bool = False) -> T:
    """The result of `build`, which is kept until a weight of one of `dims` changes. See `Memo.lend` for `is_lent`."""
    levels = [K._level(dim) for dim in sorted(dims)]
    parents = [level.boundary.origin.degrees for level in levels if level.boundary.origin]
    # It lies on the highest level involved, which a sample does not share with its parent.
    memo = levels[-1].memo
    fetch = memo.lend if is_lent else memo.get
    return fetch((key, K.dtype), [level.source for level in levels] + parents, build)


def face_degrees(K: Complex, dim: int) -> Tensor:
    """Return for each face the summed weights of its simplices of `dim`. A sample has its parent's."""
    origin = K._level(dim).boundary.origin
    if origin is not None:
        return origin.degrees
    return cached(K, "degrees", [dim], lambda: boundary_of(K, dim).degrees())


def with_top(K: Complex, dim: int, boundary: Boundary, *, measured_error: float | None = None) -> Any:
    """The complex below `dim`, with a boundary on top of it whose simplices are in lexicographic order."""
    made = K._with_top(dim, boundary)
    made._measured_error = measured_error
    return made


def take_sample(K: Complex, dim: int, chosen: Tensor, sampling_factor: Tensor) -> Any:
    """The complex of what a sampler drew from a dimension, and of all that is below."""
    return with_top(K, dim, boundary_of(K, dim).sample(chosen, sampling_factor.to(K.dtype), face_degrees(K, dim)))
