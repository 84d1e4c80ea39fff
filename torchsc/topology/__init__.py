"""Complexes. They are containers of boundaries: `storage` has what they hold, and `building` makes them."""

import torch

from torchsc import moved
from torchsc.topology import transfer
from torchsc.topology.batch import Batch, ImplicitBatch
from torchsc.topology.building.lifts import clique_complex
from torchsc.topology.building.points import knn_complex, rips_complex
from torchsc.topology.cells import CellComplex
from torchsc.topology.complex import SimplicialComplex, Subcomplex
from torchsc.topology.implicit import ImplicitComplex

__all__ = [
    "Batch",
    "CellComplex",
    "ImplicitComplex",
    "SimplicialComplex",
    "Subcomplex",
    "clique_complex",
    "knn_complex",
    "rips_complex",
]
__getattr__ = moved.old_names_of(__name__)

for _kind in (Batch, CellComplex, ImplicitBatch, ImplicitComplex, SimplicialComplex):
    # Their pickles hold tensors and plain values only, so `torch.load(weights_only=True)` may rebuild them.
    torch.serialization.add_safe_globals([_kind])
    transfer.register(_kind)
