"""Warnings that name the user's line, however deep in a library they arise."""

import contextlib
import functools
import inspect
import os
import sys
import warnings

_LIBRARIES = ("torchsc", "torch", "torch_geometric")
"""These lie between the user's call and our work: torch calls a module's `forward`, and PyG a transform."""


def _library_paths() -> tuple[str, ...]:
    folders = [folder for name in _LIBRARIES for folder in getattr(sys.modules.get(name), "__path__", ())]
    return contextlib.__file__, functools.__file__, *(os.path.join(folder, "") for folder in folders)


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the innermost call that lies outside the libraries."""
    paths = _library_paths()
    frame = inspect.currentframe()
    level = 1
    while frame is not None and frame.f_back is not None and frame.f_code.co_filename.startswith(paths):
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)  # noqa: TID251
