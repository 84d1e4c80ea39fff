"""What every kind of complex offers to the rest, and what they all do in the same way."""

import abc
from collections.abc import Callable
from typing import Any, Self

import torch
from torch import Tensor

from torchsc.linalg.weighted import WeightedIncidence

LISTED_VERSION = 1
"""The format of a pickled simplicial or cell complex, and of the `.npz` file that holds the same arrays."""
IMPLICIT_VERSION = 2
"""The format of an implicit complex, and the newest that can be read."""

State = dict[str, Any]
Convert = Callable[[Tensor], Tensor]


def check_state_version(version: int) -> None:
    if version > IMPLICIT_VERSION:
        raise ValueError(
            f"This complex was saved in format version {version}, but this torchsc reads up to "
            f"{IMPLICIT_VERSION}. Upgrade torchsc."
        )


class Complex(abc.ABC):
    """A kind of complex implements the abstract methods. Other packages reach the private ones through `access`."""

    _measured_error: float | None = None

    @property
    @abc.abstractmethod
    def device(self) -> torch.device:
        """The device of every tensor of the complex."""

    @property
    @abc.abstractmethod
    def dtype(self) -> torch.dtype:
        """The dtype of the weights."""

    @abc.abstractmethod
    def weights(self, dim: int) -> Tensor:
        """The weights of one dimension."""

    @abc.abstractmethod
    def _matrix(self, dim: int) -> WeightedIncidence:
        """All that scoring and sampling need to know of one dimension."""

    @abc.abstractmethod
    def _sample(self, dim: int, index: Tensor, factor: Tensor) -> Self:
        """Keep the rows `index` of a dimension, with weights multiplied by `factor`, and all that is below."""

    @abc.abstractmethod
    def _converted(self, convert: Convert, *, follow: bool) -> Self:
        """A copy with each tensor converted. With `follow`, it goes on reading learned weights from their source."""

    @abc.abstractmethod
    def _state(self) -> State:
        """Tensors and plain values only, with a format `version`."""

    @abc.abstractmethod
    def _restore(self, state: State) -> None:
        """Become the complex of a `_state`."""

    def scores(self, dim: int) -> Tensor | None:
        """The stored leverage scores, or `None` if there are none or the weights have changed since."""
        return None

    @property
    def measured_error(self) -> float | None:
        """For a sample drawn with `eps`, its measured `spectral_error`. Otherwise `None`."""
        return self._measured_error

    def _map(self, convert: Convert, *, follow: bool = False) -> Self:
        made = self._converted(convert, follow=follow)
        made._measured_error = self._measured_error
        return made

    def to(self, *args: Any, **kwargs: Any) -> Self:
        """The complex on another device or in another dtype, given as for `Tensor.to`. Returns itself if both stay.

        Weights that require grad are still followed: the result sees their later updates.
        """
        target = torch.empty(0, device=self.device, dtype=self.dtype).to(*args, **kwargs)
        if target.dtype not in (torch.float32, torch.float64):
            raise TypeError(
                f"A complex is float32 or float64, not {target.dtype}. Layers take half-precision features as they are."
            )
        flags: dict[str, Any] = dict(
            zip(("non_blocking", "copy"), (arg for arg in args if isinstance(arg, bool)), strict=False)
        )
        flags |= {name: kwargs[name] for name in ("non_blocking", "copy") if name in kwargs}
        if (target.device, target.dtype) == (self.device, self.dtype) and not flags.get("copy"):
            return self

        def convert(tensor: Tensor) -> Tensor:
            return tensor.to(target.device, target.dtype if tensor.is_floating_point() else tensor.dtype, **flags)

        return self._map(convert, follow=True)

    def cpu(self, memory_format: torch.memory_format = torch.preserve_format) -> Self:
        """The complex on the CPU."""
        return self.to("cpu")

    def cuda(
        self,
        device: int | str | torch.device | None = None,
        non_blocking: bool = False,
        memory_format: torch.memory_format = torch.preserve_format,
    ) -> Self:
        """The complex on a CUDA device, with the arguments of `Tensor.cuda`."""
        target = torch.device("cuda", device) if isinstance(device, int) else torch.device(device or "cuda")
        return self.to(target, non_blocking=non_blocking)

    def detach(self) -> Self:
        """A copy whose weights are cut from the autograd graph."""
        return self._map(lambda tensor: tensor.detach() if tensor.requires_grad else tensor)

    def pin_memory(self) -> Self:
        """A copy in page-locked memory. `DataLoader(pin_memory=True)` calls this."""
        return self._map(lambda tensor: tensor.pin_memory())

    def __getstate__(self) -> State:
        return self._state() | {"measured_error": self._measured_error}

    def __setstate__(self, state: State) -> None:
        check_state_version(state["version"])
        self._restore(state)
        self._measured_error = state["measured_error"]
