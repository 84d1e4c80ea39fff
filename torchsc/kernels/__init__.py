"""Compiled CPU kernels. They know no topology, record no gradients, and trust the indices that they are given.

Callers reach a kernel's module through `choose`, and keep a torch form for when it returns `None`.
"""

from torchsc.kernels.choice import choose, load, repeatable, set_mode

__all__ = ["choose", "load", "repeatable", "set_mode"]
