"""What the spectrum of a Hodge Laplacian tells of a complex and of a signal on it."""

from torchsc.holes import betti_number
from torchsc.spectral.decomposition import HodgeDecomposition, hodge_decomposition
from torchsc.spectral.density import density_of_states, local_density_of_states
from torchsc.spectral.eigen import eigenpairs
from torchsc.spectral.harmonic import harmonic_basis
from torchsc.spectral.solves import interpolate, solve

__all__ = [
    "HodgeDecomposition",
    "betti_number",
    "density_of_states",
    "eigenpairs",
    "harmonic_basis",
    "hodge_decomposition",
    "interpolate",
    "local_density_of_states",
    "solve",
]
