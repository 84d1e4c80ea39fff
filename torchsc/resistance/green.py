"""The entries of G = (L + shift (D + I))^-1 for pairs of nodes, with their gradients and with an edge left out."""

import math

import torch
from torch import Tensor

from torchsc.boundary import FaceTable
from torchsc.linalg.caching import lazy
from torchsc.linalg.connectivity import bridges
from torchsc.linalg.solvers.factor import Cost
from torchsc.linalg.solvers.inverses import GraphMatrix
from torchsc.linalg.solvers.sparse_inverse import invert
from torchsc.linalg.tensors import widest
from torchsc.resistance.green_gradient import MAX_ROUNDING_ERROR, Products


class Green:
    """G for the present weights of some edges. It is computed in the widest dtype of their device."""

    def __init__(self, edges: FaceTable, shift: float, limit: Cost) -> None:
        self.edges = edges.replace(weights=edges.weights.detach().to(widest(edges.device), copy=True))
        self.matrix = matrix = GraphMatrix(edges.table.T.long(), self.edges.weights, edges.faces.total, shift)
        self.max_bytes = limit.bytes
        self.inverse = invert(matrix, limit, narrow=edges.weights.dtype != torch.float64)

    @property
    def is_precise(self) -> bool:
        return self.inverse.dtype == self.matrix.weights.dtype == torch.float64

    @lazy
    def growth(self) -> Tensor:
        """G_uu over 1 / M_uu, which is the smallest resistance at u. Rounding errors grow with this ratio."""
        return self.inverse.diagonal().abs() * self.matrix.diagonal

    @lazy
    def rounding(self) -> float:
        """A bound on the relative rounding error of any entry."""
        of_factor = torch.finfo(self.growth.dtype).eps * self.growth * self.matrix.sizes[self.matrix.component] ** 0.5
        of_storage = torch.finfo(self.inverse.dtype).eps * self.growth.sqrt()
        return float((of_factor + of_storage).nan_to_num(math.inf).max()) if len(self.growth) else 0.0

    @lazy
    def bridges(self) -> Tensor:
        return bridges(self.matrix.ends, self.edges.faces.total)

    def entries(self, weights: Tensor, pairs: Tensor, leave_out: bool) -> tuple[Tensor, Tensor, Tensor, Tensor, bool]:
        """The resistance, G_uu, G_vv, G_uv, and whether all are accurate. `weights` is what the gradient goes to."""
        shift = self.matrix.shift
        weights = weights.to(self.edges.device).to(self.edges.weights.dtype)
        pairs = pairs.to(self.edges.device)
        resistance, first, second, green = Products.apply(weights, pairs, self.inverse, self.max_bytes)
        apart = torch.ne(*self.matrix.component[pairs])
        kept = green.new_ones(1)
        if leave_out and len(weights):
            edge = self.edges.find(torch.maximum(*pairs), torch.minimum(*pairs))
            apart = apart if shift else apart | (edge >= 0) & self.bridges[edge]
            # M loses w (e_u - e_v)(e_u - e_v)^T, and shift w at both ends of the diagonal. Woodbury's formula gives:
            weight = weights[edge] * ((edge >= 0) & ~apart)
            leak = weight * shift / 2
            together = resistance + 4 * green
            determinant = resistance * together - (first - second).square()
            kept = 1 - (weight + leak) * (resistance - leak * determinant) - leak * together
            resistance = (resistance - leak * determinant) / kept
            green = (green - weight * determinant / 4) / kept
            first, second = ((diagonal - (weight + 2 * leak) * determinant / 4) / kept for diagonal in (first, second))
        resistance = resistance if shift else resistance.masked_fill(apart, math.inf)
        is_accurate = bool((self.rounding <= MAX_ROUNDING_ERROR * kept).all())
        return resistance.clamp_min(0), first, second, green.clamp_min(0), is_accurate
