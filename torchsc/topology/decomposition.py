"""Where released programs and pickles look for two names of `torchsc.spectral`."""

import importlib
from typing import Any


def __getattr__(name: str) -> Any:
    if name not in ("HodgeDecomposition", "hodge_decomposition"):
        raise AttributeError(f"torchsc.topology has no attribute {name!r}")
    return getattr(importlib.import_module("torchsc.spectral"), name)
