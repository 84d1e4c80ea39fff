"""Pickled models name this module as the home of `SparsifyLayer`."""

from torchsc.sampling import SparsifyLayer

__all__ = ["SparsifyLayer"]
