"""Work that keeps nothing for its backward pass, is done again there, and is checked to have come out the same.

Torch's checkpoint compares only shapes. A user's function that has changed since would get a wrong gradient from it.
"""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import torch
from torch import Tensor
from torch.autograd.graph import saved_tensors_hooks
from torch.utils.checkpoint import get_device_states, set_device_states

from torchsc.linalg.caching import cacheable
from torchsc.linalg.random import normal, stream
from torchsc.linalg.tensors import compute_dtype, no_autocast

T = TypeVar("T")
PROBE_LENGTH = 4096
"""The length of the random vector behind a fingerprint. It stays in cache, and two rounds cover 16 million entries."""
ROUNDING_POWER = 0.6
"""Sets how far two runs may differ: this power of a dtype's rounding. A GPU adds in no fixed order."""


@functools.cache
@cacheable()
def _probe(dtype: torch.dtype, device: torch.device) -> Tensor:
    return normal((PROBE_LENGTH,), stream("fingerprint"), torch.empty(0, dtype=dtype, device=device))


def _fingerprint(tensor: Tensor) -> Tensor:
    """Return a random projection of a tensor, which any change of its entries moves, and how far rounding may."""
    values = tensor.detach()
    values = values if values.layout == torch.strided else values.to_sparse_coo().coalesce().values()
    values = torch.view_as_real(values.resolve_conj()) if values.is_complex() else values
    rounding = torch.finfo(values.dtype if values.is_floating_point() else torch.float32).eps ** ROUNDING_POWER
    with no_autocast(values.device):
        values = values.flatten().to(compute_dtype(values.dtype))
        probe, allowed = _probe(values.dtype, values.device), rounding * values.dot(values).sqrt()
        while len(values) > PROBE_LENGTH:
            runs, rest = values.tensor_split([len(values) // PROBE_LENGTH * PROBE_LENGTH])
            values = torch.cat([runs.view(-1, PROBE_LENGTH) @ probe, rest.dot(probe[: len(rest)])[None]])
        return torch.stack([values.dot(probe[: len(values)]), allowed])


class Replays:
    """Several steps of work on one device, of which only the one that was replayed last keeps its tensors."""

    def __init__(self, like: Tensor, complaint: str) -> None:
        self.like, self.complaint = like.new_empty(0), complaint
        self.latest: tuple[object, list[Tensor]] = None, []

    def _present_state(self) -> Callable[[], Any]:
        """Return a context manager that restores the random state and the autocast of this moment."""
        kind = self.like.device.type
        on_cpu, (devices, on_devices) = torch.get_rng_state(), get_device_states(self.like)
        kinds = filter(torch.amp.is_autocast_available, {"cpu", kind})
        casts = [(each, torch.get_autocast_dtype(each), torch.is_autocast_enabled(each)) for each in kinds]

        @contextlib.contextmanager
        def again() -> Iterator[None]:
            with contextlib.ExitStack() as stack:
                stack.enter_context(torch.random.fork_rng(devices, device_type=kind if devices else "cuda"))
                torch.set_rng_state(on_cpu)
                if devices:
                    set_device_states(devices, on_devices, device_type=kind)
                for cast in casts:
                    stack.enter_context(torch.autocast(*cast))
                yield

        return again

    def run(self, step: Callable[[Tensor], T], x: Tensor) -> T:
        """`step(x)`. The gradient depends on nothing but the tensors that it saves, so those are what is compared."""
        again, source = self._present_state(), x.detach().requires_grad_(x.requires_grad)
        kinds: list[tuple[Any, ...]] = []
        prints: list[Tensor] = []

        def forget(tensor: Tensor) -> int:
            kinds.append((tensor.shape, tensor.dtype, tensor.device))
            prints.append(_fingerprint(tensor))
            return len(prints) - 1

        def recall(number: int) -> Tensor:
            if self.latest[0] is not prints:
                saved: list[Tensor] = []
                self.latest = None, saved
                with (
                    again(),
                    torch.enable_grad(),
                    saved_tensors_hooks(lambda t: saved.append(t.detach()), saved.__getitem__),
                ):
                    step(source)
                if kinds != [(t.shape, t.dtype, t.device) for t in saved] or self._differ(saved, prints):
                    raise RuntimeError(self.complaint)
                self.latest = prints, saved
            return self.latest[1][number]

        with saved_tensors_hooks(forget, recall):
            return step(x)

    def _differ(self, saved: list[Tensor], prints: list[Tensor]) -> bool:
        pairs = zip(map(_fingerprint, saved), prints, strict=True)
        return bool(
            torch.stack([((now[0] - then[0]).abs() > then[1]).to(self.like.device) for now, then in pairs]).any()
        )
