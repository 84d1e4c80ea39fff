"""Compiled CPU kernels. They record no gradients, and trust the indices that they are given.

A caller asks `should_compile` first, and keeps a torch form for when the answer is no. A module of kernels is imported
when it is first named, as in `kernels.tables.gram(...)`, so that small work never waits for Numba.
"""

import importlib
import pkgutil
from typing import TYPE_CHECKING

from torchsc.kernels.choice import done_once, set_mode, should_compile

__all__ = ["done_once", "set_mode", "should_compile"]
_MODULES = {module.name for module in pkgutil.iter_modules(__path__)}

if TYPE_CHECKING:
    from . import ancestors, elimination, graphs, paths, residuals, stars  # noqa: F401, I001
    from . import sparse_product, spreading, substitution, tables, takahashi, triangle_lists, triangle_sums  # noqa: F401
else:

    def __getattr__(name: str) -> object:
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return importlib.import_module(f"{__name__}.{name}")
