"""Complexes, their construction, and their boundary and Hodge operators."""

import torch

from torchsc.topology.batch import Batch
from torchsc.topology.cells import CellComplex
from torchsc.topology.complex import SimplicialComplex
from torchsc.topology.decomposition import HodgeDecomposition, hodge_decomposition
from torchsc.topology.lifts import clique_complex, rips_complex

__all__ = [
    "Batch",
    "CellComplex",
    "HodgeDecomposition",
    "SimplicialComplex",
    "clique_complex",
    "hodge_decomposition",
    "rips_complex",
]

# Their pickles hold tensors and plain values only, so `torch.load(weights_only=True)` may rebuild them.
torch.serialization.add_safe_globals([Batch, CellComplex, SimplicialComplex])
