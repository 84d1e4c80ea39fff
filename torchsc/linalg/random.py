"""Randomness. A call takes one seed from its caller's generator and derives every stream from it.

Probes and implicit draws are hashes of a counter, and so are the same on every device. A draw of listed simplices takes
its numbers from torch's generator on the CPU. On a device it hashes a counter too, so that nothing is uploaded.
"""

import hashlib
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchsc.linalg.host import upload
from torchsc.linalg.tensors import widest

Sampler = Callable[[torch.Generator], tuple[Tensor, Tensor]]
"""A function that makes one draw. It returns what to keep, and the sampling factor of each."""

_HASH_BITS = 31
_HASH_RANGE = 2**_HASH_BITS
_MASK = _HASH_RANGE - 1
_MULTIPLIERS = (0x2C1B3C6D, 0x297A2D39, 0x45D9F3B)
"""The multipliers of the hash: odd, with well-mixed bits. After three rounds, neighbouring counters give unrelated
bits."""
_SIGNS_PER_HASH = 16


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
    """Return a CPU generator whose seed depends on `parts` alone."""
    return torch.Generator("cpu").manual_seed(derive_seed(*parts))


def _hashes(count: int, generator: torch.Generator, device: torch.device) -> Tensor:
    """Return distinct integers that are made on the device. Each is uniform in range(`_HASH_RANGE`)."""
    return scramble(torch.arange(count, device=device), draw_seed(generator))


def random_bytes(count: int, generator: torch.Generator, device: torch.device) -> Tensor:
    """Return uniform uint8 values."""
    if device.type != "cpu":
        return (_hashes(count, generator, device) >> (_HASH_BITS - 8)).to(torch.uint8)
    words = torch.empty((count + 7) // 8, dtype=torch.int64, device="cpu")
    return words.random_(-(2**63), None, generator=generator).view(torch.uint8)[:count]


def uniform(count: int, generator: torch.Generator, device: torch.device) -> Tensor:
    """Return uniform numbers from 0 to 1, in the device's widest dtype."""
    if device.type == "cpu":
        return torch.rand(count, dtype=torch.float64, device="cpu", generator=generator)
    leading, rest = (_hashes(count, generator, device).to(widest(device)) for _ in range(2))
    return (leading + rest / _HASH_RANGE) / _HASH_RANGE


def normal(shape: tuple[int, ...], generator: torch.Generator, like: Tensor) -> Tensor:
    return torch.randn(shape, dtype=like.dtype, device="cpu", generator=generator).to(like.device)


def fixed_noise(shape: tuple[int, ...], name: str, device: torch.device) -> Tensor:
    """Return float64 normal noise that depends on `name` alone. Unlike torch's, it works in a batched gradient."""
    return torch.from_numpy(np.random.default_rng(derive_seed(name)).standard_normal(shape)).to(device)


def permutation(count: int, generator: torch.Generator, device: torch.device) -> Tensor:
    if device.type == "cpu":
        return torch.randperm(count, device="cpu", generator=generator)
    return _hashes(count, generator, device).int().argsort()


def independent(chances: Tensor) -> Sampler:
    """Return a sampler that keeps each row with its own chance."""
    return _independent_by_stream(chances) if chances.is_cpu else _independent_by_hash(chances)


def _independent_by_hash(chances: Tensor) -> Sampler:
    # Each chance is rounded up to a whole number of hashes. Its factor follows from that number, and so has no bias.
    last_hash = ((chances * _HASH_RANGE).ceil_().long() - 1).int()
    dtype = chances.dtype

    def draw(generator: torch.Generator) -> tuple[Tensor, Tensor]:
        rows = (_hashes(len(last_hash), generator, last_hash.device) <= last_hash).nonzero()[:, 0]
        keeping_hashes = last_hash.index_select(0, rows).long() + 1
        return rows, _HASH_RANGE / keeping_hashes.to(dtype)

    return draw


def _independent_by_stream(chances: Tensor) -> Sampler:
    # A uniform number is drawn in two parts: its first byte rules most rows out at an eighth of the cost,
    # and the rest, in float64, keeps small chances exact.
    ceiling = (chances * 256).clamp_max_(255).to(torch.uint8)

    def draw(generator: torch.Generator) -> tuple[Tensor, Tensor]:
        leading = random_bytes(len(ceiling), generator, ceiling.device)
        rows = (leading <= ceiling).nonzero()[:, 0]
        chance = chances.index_select(0, rows)
        rest = uniform(len(rows), generator, rows.device)
        kept = (rest < chance * 256 - leading.index_select(0, rows)).nonzero()[:, 0]
        return rows.index_select(0, kept), chance.index_select(0, kept).reciprocal_()

    return draw


def _keys(seed: int) -> list[int]:
    return [derive_seed(seed, number) & _MASK for number in range(len(_MULTIPLIERS))]


def _mix(values: Tensor, keys: Any) -> Tensor:
    """Hash the values, with one round for each key. No product overflows int64."""
    for key, multiplier in zip(keys, _MULTIPLIERS, strict=True):
        values = (values ^ key).mul_(multiplier).bitwise_and_(_MASK)
        values.bitwise_xor_(values >> 15)
    return values


def scramble(values: Tensor, seed: int) -> Tensor:
    """Return a 31-bit hash of each value. The values are not negative, and below 2**31."""
    return _mix(values.long(), _keys(seed))


def probe_signs(rows: int, columns: slice, seed: int, like: Tensor) -> Tensor:
    """Some columns of an endless matrix of random signs, which depends on the seed alone."""
    device = like.device
    first, last = columns.start // _SIGNS_PER_HASH, (columns.stop - 1) // _SIGNS_PER_HASH
    keys = torch.tensor([_keys(derive_seed(seed, group)) for group in range(first, last + 1)], device="cpu")
    hashes = _mix(torch.arange(rows, device=device)[:, None], upload(keys, device).T)
    two_bytes = torch.stack([hashes & 255, hashes >> 8 & 255], 2)
    bits = torch.arange(256, device=device)[:, None] >> torch.arange(8, device=device) & 1
    signs = (2 * bits - 1).to(like.dtype).index_select(0, two_bytes.view(-1))
    skipped = first * _SIGNS_PER_HASH
    return signs.view(rows, hashes.shape[1] * _SIGNS_PER_HASH)[:, columns.start - skipped : columns.stop - skipped]
