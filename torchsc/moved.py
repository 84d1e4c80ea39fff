"""The old homes of names that have moved. Pickles name a class with its module, and so may a released program."""

import functools
import importlib
import sys
import types
from collections.abc import Callable
from typing import Any

_DECOMPOSITION = dict.fromkeys(("HodgeDecomposition", "hodge_decomposition"), "spectral")
_GONE_MODULES = {
    "linalg.backends": {"Kernel": "linalg.products.prepared:PreparedMatrix", "use_backend": "linalg"},
    "linalg.factor": dict.fromkeys(("Cost", "TooLarge"), "linalg.solvers.factor"),
    "linalg.inverses": {"Cost": "linalg.solvers.factor"},
    "linalg.krylov": {"ToleranceWarning": "resistance"},
    "linalg.pattern": {"Pattern": "linalg.products.pattern"},
    "linalg.sparse": {"SparseMatrix": "linalg"},
    "spectral.holes": dict.fromkeys(("betti_number", "harmonic_basis"), "spectral"),
    "topology.decomposition": _DECOMPOSITION,
}
"""{old module: {name: new module}}. After a colon comes the new name, if that has changed too."""
_GONE_NAMES = {
    "resistance": dict.fromkeys(("density_of_states", "local_density_of_states"), "spectral"),
    "topology": _DECOMPOSITION,
}
"""The same for modules that still exist."""


def _find(module: str, homes: dict[str, str], name: str) -> Any:
    if name not in homes:
        raise AttributeError(f"module {module!r} has no attribute {name!r}")
    home, _, new_name = homes[name].partition(":")
    return getattr(importlib.import_module(f"torchsc.{home}"), new_name or name)


def old_names_of(module: str) -> Callable[[str], Any]:
    """Return the `__getattr__` with which a module answers for the names that have left it."""
    return functools.partial(_find, module, _GONE_NAMES[module.removeprefix("torchsc.")])


def register_old_modules() -> None:
    """Make each module that is gone importable. It imports nothing until one of its names is read."""
    for name, homes in _GONE_MODULES.items():
        module = types.ModuleType(f"torchsc.{name}")
        vars(module)["__getattr__"] = functools.partial(_find, module.__name__, homes)
        sys.modules[module.__name__] = module
