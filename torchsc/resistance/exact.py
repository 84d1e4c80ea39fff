"""The exact effective resistance of simplices."""

import math
from typing import Any

import torch
from torch import Tensor

from torchsc import checks
from torchsc.linalg.segments import Segments
from torchsc.linalg.tensors import no_autocast
from torchsc.resistance.dense import dense_resistance
from torchsc.resistance.pairs import as_leverage, resistance_of_edges
from torchsc.settings import Settings
from torchsc.spelling import advice
from torchsc.topology import Batch, SimplicialComplex
from torchsc.topology.base import Complex, checked_boundary
from torchsc.tracing import needs_constants

MAX_FACES, BYTES_PER_PAIR = 12_000, 40
"""Dense algebra takes this many bytes for each pair of faces, so the limit stands for about 6 GB."""


class ExactResistance(Settings, torch.nn.Module):
    """Exact effective resistance, differentiable in the weights.

    Edges are scored by `PairResistance`, within its limits. Other simplices take time cubic in the number of faces.

    Args:
        dim: The dimension of the simplices to score.
        max_faces: Refuse a complex in which more faces than this lie in a simplex, and allow any other about
            40 bytes times its square. By default it is 12,000, but edges have no such limit.

    Examples:
        >>> import torchsc
        >>> K = torchsc.SimplicialComplex.from_simplices([range(4)])
        >>> torchsc.ExactResistance()(K)
        tensor([0.7500, 0.7500, 0.7500, 0.7500])
    """

    def __init__(self, dim: int = 2, *, max_faces: int | None = None) -> None:
        super().__init__()
        self.dim = checks.integer("dim", dim, 1)
        self.max_faces = checks.optional_integer("max_faces", max_faces, 1)

    @needs_constants("ExactResistance")
    def forward(self, K: Complex, generator: torch.Generator | None = None) -> Tensor:
        """Compute the resistance of each simplex of `dim`.

        Args:
            K: A listed complex, a batch or a cell complex.
            generator: Ignored. It is accepted so that the estimators are interchangeable.

        Returns:
            A tensor [simplices], differentiable in the weights.
        """
        boundary = checked_boundary(K, self.dim).listed().in_float64()
        used = boundary.counts > 0
        sizes = boundary.faces.sum(used).tolist()
        is_graph = self.dim == 1 and isinstance(K, SimplicialComplex)
        limit = self.max_faces or (math.inf if is_graph else MAX_FACES)
        if max(sizes) > limit:
            raise ValueError(
                f"The complex is too large for ExactResistance: {max(sizes):,} faces are over the limit of "
                f"{limit:,}, and dense algebra would take {BYTES_PER_PAIR * max(sizes) ** 2 / 1e9:,.1f} GB. "
                + advice("Use KIDResistance, or raise max_faces.", as_command="Leave out --exact.")
            )
        if is_graph:
            # A large batch is taken apart, so that the limits hold for each complex.
            if isinstance(K, Batch) and sum(size**2 for size in sizes) > MAX_FACES**2:
                return torch.cat([self._of_edges(graph) for graph in K.to_list()])
            return self._of_edges(K)
        parts = [boundary.weights[:0]]
        ptr = boundary.simplices.ptr.tolist()
        position = used.cumsum(0) - 1
        with no_autocast(K.device):
            for size, start, stop in zip(sizes, ptr, ptr[1:], strict=False):
                if size:
                    member = boundary.select(torch.arange(start, stop, device=boundary.device))
                    parts.append(dense_resistance(member.on_faces(Segments.single(size, member.device), position)))
                    position = position - size
        return torch.cat(parts).to(K.dtype).to(K.device)

    def _of_edges(self, K: Any) -> Tensor:
        if self.max_faces is None or self.max_faces <= MAX_FACES:
            return resistance_of_edges(K)
        return resistance_of_edges(K, max_bytes=BYTES_PER_PAIR * self.max_faces**2, max_seconds=math.inf)

    def leverage(self, K: Complex, generator: torch.Generator | None = None) -> Tensor:
        """Compute weight times resistance for each simplex of `dim`.

        Args:
            K: A listed complex, a batch or a cell complex.
            generator: Ignored. It is accepted so that the estimators are interchangeable.

        Returns:
            A tensor [simplices] with values in (0, 1].
        """
        return as_leverage(self(K), K.weights(self.dim))

    def extra_repr(self) -> str:
        return f"dim={self.dim}" + (f", max_faces={self.max_faces}" if self.max_faces else "")
