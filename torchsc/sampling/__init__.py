"""Budgets, samplers, `sparsify`, and measures of what a sample has lost."""

from torchsc.sampling.error import spectral_distance, spectral_error
from torchsc.sampling.layer import SparsifyLayer
from torchsc.sampling.loader import SubcomplexLoader
from torchsc.sampling.sparsifier import sparsify

__all__ = ["SparsifyLayer", "SubcomplexLoader", "sparsify", "spectral_distance", "spectral_error"]
