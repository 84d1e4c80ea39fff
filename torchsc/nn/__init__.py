"""Layers and models on simplicial complexes. Features have shape [..., simplices, channels]."""

from torchsc import tracing
from torchsc.nn.directed import DirectedEdgePredictor
from torchsc.nn.hsn import HSNConv
from torchsc.nn.links import LinkPredictor
from torchsc.nn.models import SCCNN, SCNN, ComplexPredictor, SimplexPredictor
from torchsc.nn.pairs import TrianglePredictor
from torchsc.nn.pool import global_max_pool, global_mean_pool, global_sum_pool
from torchsc.nn.predictors import EdgePredictor, GraphPredictor, NodePredictor
from torchsc.nn.san import SANConv
from torchsc.nn.sca import SCAConv
from torchsc.nn.sccn import SCCNConv
from torchsc.nn.sccnn import SCCNNConv
from torchsc.nn.scconv import SCConv
from torchsc.nn.scn2 import SCN2Conv
from torchsc.nn.scnn import SCNNConv
from torchsc.nn.scone import SCoNeConv
from torchsc.nn.sin import SINConv
from torchsc.nn.sin_network import SIN
from torchsc.nn.snn import SNNConv
from torchsc.nn.sparsify import SparsifyLayer
from torchsc.nn.triangle import TriangleConv

__all__ = [
    "SCCNN",
    "SCNN",
    "SIN",
    "ComplexPredictor",
    "DirectedEdgePredictor",
    "EdgePredictor",
    "GraphPredictor",
    "HSNConv",
    "LinkPredictor",
    "NodePredictor",
    "SANConv",
    "SCAConv",
    "SCCNConv",
    "SCCNNConv",
    "SCConv",
    "SCN2Conv",
    "SCNNConv",
    "SCoNeConv",
    "SINConv",
    "SNNConv",
    "SimplexPredictor",
    "SparsifyLayer",
    "TriangleConv",
    "TrianglePredictor",
    "global_max_pool",
    "global_mean_pool",
    "global_sum_pool",
]

tracing.import_before_process_group()
