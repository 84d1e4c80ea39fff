"""Randomness. A call takes one seed from its caller's generator and derives every stream from it."""

import hashlib

import torch
from torch import Tensor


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


def stream(device: torch.device | str, *parts: int | str) -> torch.Generator:
    """A generator that depends on `parts` alone."""
    return torch.Generator(device).manual_seed(derive_seed(*parts))


def random_bytes(count: int, generator: torch.Generator) -> Tensor:
    """Uniform uint8 values, eight from each 64-bit draw."""
    words = torch.empty((count + 7) // 8, dtype=torch.int64, device=generator.device)
    return words.random_(-(2**63), None, generator=generator).view(torch.uint8)[:count]


def random_signs(rows: int, columns: int, dtype: torch.dtype, generator: torch.Generator) -> Tensor:
    return random_bytes(rows * columns, generator).bitwise_and_(2).to(dtype).sub_(1).view(rows, columns)


def scramble(values: Tensor, seed: int) -> Tensor:
    """A 31-bit hash of non-negative integers below 2**32. No product overflows int64."""
    values = values.long() ^ (seed & 0x7FFFFFFF)
    for multiplier in (0x2C1B3C6D, 0x297A2D39):
        values = values.mul_(multiplier).bitwise_and_(0x7FFFFFFF)
        values = values.bitwise_xor_(values >> 15)
    return values
