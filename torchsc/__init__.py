"""Fast neural networks on dense simplicial complexes."""

import importlib
import sys
from typing import TYPE_CHECKING, Any

from torchsc import moved

if TYPE_CHECKING:
    from torchsc import datasets, distributed, interop, nn, ops, plot, transforms
    from torchsc.data import collate
    from torchsc.exporting import export
    from torchsc.io import FormatError, load, save
    from torchsc.linalg import SparseMatrix, use_backend
    from torchsc.progress_bars import progress
    from torchsc.resistance import ExactResistance, KIDResistance, PairResistance, Report, ToleranceWarning, bounds
    from torchsc.sampling import SparsifyLayer, SubcomplexLoader, sparsify, spectral_distance, spectral_error
    from torchsc.spectral import (
        HodgeDecomposition,
        betti_number,
        density_of_states,
        eigenpairs,
        harmonic_basis,
        hodge_decomposition,
        interpolate,
        local_density_of_states,
        solve,
    )
    from torchsc.topology import (
        Batch,
        CellComplex,
        ImplicitComplex,
        SimplicialComplex,
        Subcomplex,
        clique_complex,
        knn_complex,
        rips_complex,
    )

__version__ = "0.3.0"

__all__ = [
    "Batch",
    "CellComplex",
    "ExactResistance",
    "FormatError",
    "HodgeDecomposition",
    "ImplicitComplex",
    "KIDResistance",
    "PairResistance",
    "Report",
    "SimplicialComplex",
    "SparseMatrix",
    "SparsifyLayer",
    "Subcomplex",
    "SubcomplexLoader",
    "ToleranceWarning",
    "betti_number",
    "bounds",
    "clique_complex",
    "collate",
    "datasets",
    "density_of_states",
    "distributed",
    "eigenpairs",
    "export",
    "harmonic_basis",
    "hodge_decomposition",
    "interop",
    "interpolate",
    "knn_complex",
    "load",
    "local_density_of_states",
    "nn",
    "ops",
    "plot",
    "progress",
    "rips_complex",
    "save",
    "solve",
    "sparsify",
    "spectral_distance",
    "spectral_error",
    "transforms",
    "use_backend",
]

_SUBMODULES = ("datasets", "distributed", "interop", "nn", "ops", "plot", "transforms")
_HOMES = ("topology", "linalg", "resistance", "spectral", "sampling", "exporting", "data", "progress_bars", "io")


def __getattr__(name: str) -> Any:
    # Names are imported on first use, so that `torchsc --help` does not wait for torch.
    if name in _SUBMODULES:
        return importlib.import_module(f"torchsc.{name}")
    if name in __all__:
        for home in _HOMES:
            module = importlib.import_module(f"torchsc.{home}")
            if name in module.__all__:
                globals()[name] = getattr(module, name)
                return globals()[name]
    raise AttributeError(f"module 'torchsc' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


moved.register_old_modules()
if "torch" in sys.modules:
    importlib.import_module("torchsc.topology")  # Tells torch.load that complexes are safe to rebuild.
