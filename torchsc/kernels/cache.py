"""Numba's cache of machine code, made safe.

Numba's own looks only at the file of a kernel, and not at the parts that it takes from others. It also trusts what it
reads, and lets a full disk fail the call.
"""

import contextlib
import functools
import hashlib
import pickle
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile


@functools.cache
def source_digest() -> bytes:
    return hashlib.sha256(b"".join(map(Path.read_bytes, sorted(Path(__file__).parent.glob("*.py"))))).digest()


def _checksum(key: Any, code: bytes) -> bytes:
    """It covers the key too: after a failed write or a race, the index can name the file of another."""
    return hashlib.sha256(source_digest() + repr(key).encode() + code).digest()


class _Files(IndexDataCacheFile):
    def _load_index(self) -> Any:
        try:
            return dict(super()._load_index())
        except Exception:  # Unpickling damaged bytes can raise anything.
            return {}

    def save(self, key: Any, data: Any) -> None:
        code = self._dump(data)
        super().save(key, (_checksum(key, code), code))

    def load(self, key: Any) -> Any:
        checksum, code = super().load(key) or (None, b"")
        return pickle.loads(code) if checksum == _checksum(key, code) else None


class Cache(FunctionCache):
    """What cannot be read or written is compiled again."""

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._cache_file = _Files(self.cache_path, self._impl.filename_base, source_digest())

    def _guard_against_spurious_io_errors(self) -> Any:
        return contextlib.suppress(Exception)
