"""Budgets, samplers, `sparsify`, and measures of what a sample has lost.

A `request` for a sample takes three steps. The simplices get `scores`. A sampler turns those into chances: `thinning`
does that for listed simplices, and `implicit` for implicit triangles. Each call of the sampler then makes a draw.
"""

from torchsc.sampling.error import spectral_distance, spectral_error
from torchsc.sampling.layer import SparsifyLayer
from torchsc.sampling.loader import SubcomplexLoader
from torchsc.sampling.sparsifier import sparsify

__all__ = ["SparsifyLayer", "SubcomplexLoader", "sparsify", "spectral_distance", "spectral_error"]
