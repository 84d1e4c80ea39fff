"""The operators that layers are written on.

`x` has the shape [..., simplices, channels], and `dim` is the dimension of the simplices that it lies on.

**The rule for samples:** the mean of an operator over draws, on the simplices that remain, is the parent's operator.
So a layer that is written for a full complex serves on a sample, and never asks which it has. Two operators in a row
are biased; the manual's section "What is unbiased" says more.
"""

from torchsc.ops.directed import from_directions, to_directions, triangle_product
from torchsc.ops.filters import attention, convolve, laplacian
from torchsc.ops.messages import check_features, neighbours, pool, through_cofaces, to_cofaces, to_faces

__all__ = [
    "attention",
    "check_features",
    "convolve",
    "from_directions",
    "laplacian",
    "neighbours",
    "pool",
    "through_cofaces",
    "to_cofaces",
    "to_directions",
    "to_faces",
    "triangle_product",
]
