"""Randomness. A call takes one seed from its caller's generator and derives every stream from it.

No number depends on the device: streams are drawn on the CPU, and probes are hashes of a counter.
"""

import hashlib

import torch
from torch import Tensor

from torchsc.linalg.tensors import widest

_MASK = 2**31 - 1
_MULTIPLIERS = (0x2C1B3C6D, 0x297A2D39, 0x45D9F3B)
"""Odd, and with well-mixed bits. After three rounds, neighbouring counters give unrelated bits."""
_SIGNS_A_HASH = 16


def draw_seed(generator: torch.Generator | None) -> int:
    """Take one number from `generator`, on whichever device it lives, or from the global CPU generator."""
    if generator is not None and not isinstance(generator, torch.Generator):
        raise TypeError(
            f"generator must be a torch.Generator, not {generator!r}. Use torch.Generator().manual_seed(n)."
        )
    device = "cpu" if generator is None else generator.device
    return int(torch.randint(2**62, (), generator=generator, device=device))


def derive_seed(*parts: int | str) -> int:
    return int.from_bytes(hashlib.blake2b(repr(parts).encode(), digest_size=7).digest(), "little")


def stream(*parts: int | str) -> torch.Generator:
    """A CPU generator that depends on `parts` alone."""
    return torch.Generator("cpu").manual_seed(derive_seed(*parts))


def random_bytes(count: int, generator: torch.Generator, device: torch.device) -> Tensor:
    """Uniform uint8 values, eight from each 64-bit draw."""
    words = torch.empty((count + 7) // 8, dtype=torch.int64, device="cpu")
    return words.random_(-(2**63), None, generator=generator).view(torch.uint8)[:count].to(device)


def uniform(count: int, generator: torch.Generator, device: torch.device) -> Tensor:
    """Numbers from 0 to 1, in the device's widest dtype."""
    return torch.rand(count, dtype=torch.float64, device="cpu", generator=generator).to(widest(device)).to(device)


def normal(shape: tuple[int, ...], generator: torch.Generator, like: Tensor) -> Tensor:
    return torch.randn(shape, dtype=like.dtype, device="cpu", generator=generator).to(like.device)


def permutation(count: int, generator: torch.Generator, device: torch.device) -> Tensor:
    return torch.randperm(count, device="cpu", generator=generator).to(device)


def scramble(values: Tensor, seed: int) -> Tensor:
    """A 31-bit hash of non-negative integers below 2**31. No product overflows int64."""
    values = values.to(torch.int64, copy=True)
    for number, multiplier in enumerate(_MULTIPLIERS):
        values.bitwise_xor_(derive_seed(seed, number) & _MASK).mul_(multiplier).bitwise_and_(_MASK)
        values.bitwise_xor_(values >> 15)
    return values


def probe_signs(rows: int, columns: slice, seed: int, like: Tensor) -> Tensor:
    """Some columns of an endless matrix of random signs, which depends on the seed alone."""
    device = like.device
    first, last = columns.start // _SIGNS_A_HASH, (columns.stop - 1) // _SIGNS_A_HASH
    counter = torch.arange(rows, device=device)
    hashes = torch.stack([scramble(counter, derive_seed(seed, group)) for group in range(first, last + 1)], 1)
    two_bytes = torch.stack([hashes & 255, hashes >> 8 & 255], 2)
    bits = torch.arange(256, device=device)[:, None] >> torch.arange(8, device=device) & 1
    signs = (2 * bits - 1).to(like.dtype).index_select(0, two_bytes.view(-1))
    skipped = first * _SIGNS_A_HASH
    return signs.view(rows, hashes.shape[1] * _SIGNS_A_HASH)[:, columns.start - skipped : columns.stop - skipped]
