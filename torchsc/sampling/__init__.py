"""Budgets, samplers, `sparsify`, and measures of what a sample has lost."""

from torchsc.sampling.error import spectral_distance, spectral_error
from torchsc.sampling.sparsifier import sparsify

__all__ = ["sparsify", "spectral_distance", "spectral_error"]
