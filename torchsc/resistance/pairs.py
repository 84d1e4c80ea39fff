"""The exact resistance between any two nodes."""

import math
from typing import Any

import torch
from torch import Tensor

from torchsc import checks
from torchsc.linalg.caching import Stamp, cacheable
from torchsc.linalg.connectivity import bridges, lowest_connected
from torchsc.linalg.solvers.factor import DEFAULT_LIMIT, Cost
from torchsc.linalg.solvers.factor import TooLarge as TooLarge
from torchsc.linalg.tensors import has_float64, no_autocast, precise_device
from torchsc.resistance.green import Green
from torchsc.resistance.green_gradient import MAX_ROUNDING_ERROR
from torchsc.resistance.report import ToleranceWarning
from torchsc.settings import Settings
from torchsc.topology import SimplicialComplex
from torchsc.topology.base import check_complex, checked_boundary, table_of
from torchsc.topology.building.lifts import numeric
from torchsc.tracing import needs_constants
from torchsc.warning import warn

_UNEVEN = "The weights are so uneven, or the shift so small,"


def checked_pairs(pairs: Any, num_nodes: int) -> Tensor:
    if not isinstance(pairs, Tensor):
        pairs = torch.from_numpy(numeric("pairs", pairs).copy())
    if pairs.ndim != 2 or len(pairs) != 2:
        raise ValueError(f"pairs must have shape [2, pairs], not {list(pairs.shape)}. Transpose a list of pairs.")
    if pairs.numel() and (pairs.is_floating_point() or pairs.is_complex() or pairs.dtype == torch.bool):
        raise TypeError(f"pairs must hold integers, not {pairs.dtype}.")
    pairs = pairs.to(torch.int64, copy=True)
    wrong = ((pairs < 0) | (pairs >= num_nodes)).any(0)
    if wrong.any():
        first = int(wrong.nonzero()[0])
        raise ValueError(f"pairs[:, {first}] is {pairs[:, first].tolist()}, but the nodes are 0 to {num_nodes - 1}.")
    return pairs


def components_and_bridges(ends: Tensor, num_nodes: int) -> tuple[Tensor, Tensor]:
    """Return the component of each node, and the edges on no cycle. They tell where a resistance is infinite."""
    return lowest_connected(ends, num_nodes), ends[:, bridges(ends, num_nodes)]


class PairResistance(Settings):
    """The exact resistance between any two nodes of a complex's graph, differentiable in the edges' weights.

    It factors M = L + shift (D + I) once, where L and D are the weighted Laplacian and degrees, and again when a weight
    changes. With G = M^-1, the resistance is G_uu + G_vv - 2 G_uv. Without a shift that is the resistance distance,
    which is infinite between components.

    Args:
        K: Any simplicial complex, or a batch. Only its nodes and edges count.
        shift: 0, or the strength of a leak from every node. A larger shift makes the result more local.
        max_bytes: Refuse a graph whose factor is predicted to take more memory than this. The backward pass keeps to it
            too, and is slower if it has less than three times what the factor takes.
        max_seconds: Refuse a factor that is predicted to take longer than this on two cores.

    Examples:
        >>> import torchsc
        >>> square = torchsc.SimplicialComplex.from_simplices([[0, 1], [1, 2], [2, 3], [0, 3]])
        >>> R = torchsc.PairResistance(square)
        >>> R([[0, 0], [1, 2]])
        tensor([0.7500, 1.0000])
        >>> R([[0, 0], [1, 2]], leave_out=True)
        tensor([3., 1.])
    """

    def __init__(
        self,
        K: SimplicialComplex,
        shift: float = 0.0,
        *,
        max_bytes: float = DEFAULT_LIMIT.bytes,
        max_seconds: float = DEFAULT_LIMIT.seconds,
    ) -> None:
        check_complex(K, SimplicialComplex)
        if not 0 <= checks.real("shift", shift) < math.inf:
            raise ValueError(f"shift must be 0, or positive and finite, not {shift}.")
        self._K = K.skeleton(min(K.max_dim, 1))
        self._shift = float(shift)
        self._limit = Cost.limit(max_seconds, max_bytes)
        self._green: Green | None = None
        self._factored()

    def __getstate__(self) -> dict[str, Any]:
        return {"_K": self._K, "_shift": self._shift, "_limit": self._limit, "_green": None}

    def __repr__(self) -> str:
        pairs = zip(("seconds", "bytes"), self._limit, DEFAULT_LIMIT, strict=True)
        limits = "".join(f", max_{name}={limit:g}" for name, limit, default in pairs if limit != default)
        return (
            f"PairResistance(nodes={self._K.shape[0]}, edges={self._K.num_simplices(1)}, shift={self._shift}{limits})"
        )

    def __call__(self, pairs: Any, *, leave_out: bool = False) -> Tensor:
        """Compute the resistance of some pairs of nodes.

        Args:
            pairs: Node indices of shape [2, pairs], like an `edge_index`. They are row numbers, not the ids of a file.
            leave_out: Score each pair on the graph without the pair's own edge, if it has one.

        Returns:
            A tensor [pairs].
        """
        return self._entries(pairs, leave_out)[0]

    def green(self, pairs: Any, *, leave_out: bool = False) -> Tensor:
        """Compute G_uv for some pairs of nodes: a similarity that is 0 between components. This needs a shift.

        Args:
            pairs: Node indices of shape [2, pairs], like an `edge_index`.
            leave_out: Take each pair on the graph without the pair's own edge, if it has one.

        Returns:
            A tensor [pairs].
        """
        return self.block(pairs, leave_out=leave_out)[:, 0, 1]

    def block(self, pairs: Any, *, leave_out: bool = False) -> Tensor:
        """Compute [[G_uu, G_uv], [G_uv, G_vv]] for some pairs of nodes. This needs a positive shift.

        Args:
            pairs: Node indices of shape [2, pairs], like an `edge_index`.
            leave_out: Take each pair on the graph without the pair's own edge, if it has one.

        Returns:
            A tensor [pairs, 2, 2].
        """
        if not self._shift:
            raise ValueError("G needs a positive shift, since a Laplacian has no inverse. Try shift=0.1.")
        _, first, second, green = self._entries(pairs, leave_out)
        return torch.stack([first, green, green, second], 1).view(-1, 2, 2)

    @needs_constants("PairResistance")
    def _factored(self, *, precise: bool = False) -> Green:
        weights = checked_boundary(self._K, 1).weights
        if self._green is None or precise or not self._stamp.matches(weights):
            self._green = None
            with cacheable(), no_autocast(weights.device):
                edges = table_of(self._K, 1)
                try:
                    self._green = Green(edges.in_float64() if precise else edges, self._shift, self._limit)
                except torch.linalg.LinAlgError:
                    if precise or has_float64(weights.device):
                        raise ValueError(f"{_UNEVEN} that float64 cannot factor the graph.") from None
                    return self._factored(precise=True)
            self._stamp: Stamp = Stamp(weights, by_value=True)
        return self._green

    @needs_constants("PairResistance")
    def _entries(self, pairs: Any, leave_out: bool) -> list[Tensor]:
        K = self._K
        arguments = table_of(K, 1).weights, checked_pairs(pairs, K.shape[0]), leave_out
        with no_autocast(K.device):
            *values, is_accurate = self._factored().entries(*arguments)
            if not is_accurate and not self._factored().is_precise:
                *values, is_accurate = self._factored(precise=True).entries(*arguments)
        if not is_accurate:
            warn(f"{_UNEVEN} that a result may be off by over {MAX_ROUNDING_ERROR:.1%}.", ToleranceWarning)
        return [each.to(K.dtype).to(K.device) for each in values]


def resistance_of_edges(K: SimplicialComplex, **limits: float) -> Tensor:
    """Return the exact resistance of each edge, by a `PairResistance` with some limits."""
    graph = K.skeleton(1).to(precise_device(K.device))
    return PairResistance(graph, **limits)(graph.simplices(1).T).to(K.device)


def as_leverage(resistance: Tensor, weights: Tensor) -> Tensor:
    """Return weight times resistance. What rounding has put above 1 is removed, but the gradient stays."""
    scores = resistance * weights
    return scores - (scores.detach() - 1).clamp_min(0)
