"""Layers and models on simplicial complexes. Features have shape [..., simplices, channels]."""

from torchsc.nn.models import SCCNN, SCNN, ComplexPredictor, SimplexPredictor
from torchsc.nn.pool import global_max_pool, global_mean_pool, global_sum_pool
from torchsc.nn.san import SANConv
from torchsc.nn.sccnn import SCCNNConv
from torchsc.nn.scnn import SCNNConv
from torchsc.nn.scone import SCoNeConv
from torchsc.nn.snn import SNNConv
from torchsc.nn.sparsify import SparsifyLayer

__all__ = [
    "SCCNN",
    "SCNN",
    "ComplexPredictor",
    "SANConv",
    "SCCNNConv",
    "SCNNConv",
    "SCoNeConv",
    "SNNConv",
    "SimplexPredictor",
    "SparsifyLayer",
    "global_max_pool",
    "global_mean_pool",
    "global_sum_pool",
]
