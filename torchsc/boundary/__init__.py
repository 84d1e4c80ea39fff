"""The weighted boundary of one dimension: one interface, and its three kinds."""

from torchsc.boundary.base import Boundary, needs_list
from torchsc.boundary.implicit import ImplicitTriangles
from torchsc.boundary.listed import ListedBoundary
from torchsc.boundary.origin import UNLISTED, NodeBatch, Sample
from torchsc.boundary.table import FaceTable

__all__ = [
    "UNLISTED",
    "Boundary",
    "FaceTable",
    "ImplicitTriangles",
    "ListedBoundary",
    "NodeBatch",
    "Sample",
    "needs_list",
]
