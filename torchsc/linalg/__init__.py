"""Sparse products with their gradients, and the iterations built on them. Knows no topology."""

from torchsc.linalg.backends import use_backend
from torchsc.linalg.sparse import SparseMatrix

__all__ = ["SparseMatrix", "use_backend"]
