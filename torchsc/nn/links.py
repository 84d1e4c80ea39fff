"""A model that scores pairs of nodes."""

from typing import Any

import torch
from torch import Tensor

from torchsc import checks, ops
from torchsc.nn.base import Composite
from torchsc.nn.pair_inputs import LOCAL_CHANNELS, SHIFT_CHANNELS, SHIFTS, PairInputs
from torchsc.resistance.pairs import checked_pairs
from torchsc.topology import SimplicialComplex

KEPT_GRAPHS = 2
"""A link split has one graph to train and validate on, and one to test on."""
REFERENCE_EDGES = 512
"""The inputs are standardised on this many edges, and on four times as many random pairs."""
LEAST_SPREAD = 0.01
"""An input that is constant on the first graph must not be blown up on the next."""


class LinkPredictor(Composite):
    """A logit for each pair of nodes, from their features, the triangles that they would close, and resistance.

    A pair that is an edge is scored as if that edge were absent, so the graph's own edges can be trained on. The score
    depends neither on the order of a pair, nor on the other pairs. Edge weights enter the resistance, as constants.

    The last two graphs stay factored, and are recognised by their edges and weights. The first call in training
    standardises the inputs on its graph, and the `state_dict` keeps that.

    Args:
        in_channels: Features on each node; 0 for none.
        hidden_channels: Features between layers.
        resistance: `False` reads only degrees and paths of up to three edges, and so needs no factor.
        dropout: The rate on the hidden features.
        max_bytes: The limit of `PairResistance` for each of a graph's three factors, like `max_seconds`.

    Examples:
        >>> import torchsc
        >>> K = torchsc.SimplicialComplex.from_simplices([[0, 1, 2], [1, 2, 3]])
        >>> torchsc.nn.LinkPredictor(0, 64)(None, K, [[0, 0], [1, 3]]).shape
        torch.Size([2])
    """

    centre: Tensor
    spread: Tensor
    is_standardised: Tensor

    def __init__(
        self,
        in_channels: int,
        hidden_channels: int,
        *,
        resistance: bool = True,
        dropout: float = 0.0,
        max_bytes: float = 2e9,
        max_seconds: float = 200.0,
    ) -> None:
        super().__init__()
        self.in_channels = checks.integer("in_channels", in_channels)
        hidden = checks.integer("hidden_channels", hidden_channels, 1)
        channels = LOCAL_CHANNELS + SHIFT_CHANNELS * len(SHIFTS) * bool(resistance)
        self._limits = {"max_bytes": max_bytes, "max_seconds": max_seconds} if resistance else None
        self._graphs: list[PairInputs] = []
        self.from_graph = torch.nn.Linear(channels, hidden)
        if in_channels:
            self.encoder = torch.nn.Sequential(torch.nn.Linear(in_channels, hidden), torch.nn.Dropout(dropout))
            self.from_nodes = torch.nn.Linear(3 * hidden, hidden, bias=False)
        self.head = torch.nn.Sequential(
            *(torch.nn.SiLU(), torch.nn.Dropout(dropout), torch.nn.Linear(hidden, hidden)),
            *(torch.nn.SiLU(), torch.nn.Dropout(dropout), torch.nn.Linear(hidden, 1)),
        )
        self.register_buffer("centre", torch.zeros(channels))
        self.register_buffer("spread", torch.ones(channels))
        self.register_buffer("is_standardised", torch.tensor(False))

    def reset_parameters(self) -> None:
        """Draw new weights, and standardise anew on the next call in training."""
        self.is_standardised.fill_(False)
        super().reset_parameters()

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_graphs": []}

    def _graph(self, K: SimplicialComplex) -> PairInputs:
        graph = next((graph for graph in self._graphs if graph.is_of(K)), None) or PairInputs(K, self._limits)
        self._graphs = [graph, *(other for other in self._graphs if other is not graph)][:KEPT_GRAPHS]
        if self.training and K.shape[1] and not self.is_standardised:
            draw: dict[str, Any] = {"generator": torch.Generator().manual_seed(0), "device": "cpu"}
            edges = K.simplices(1).cpu()[torch.randint(K.shape[1], (REFERENCE_EDGES,), **draw)].T
            inputs, _ = graph(torch.cat([edges, torch.randint(K.shape[0], (2, 4 * REFERENCE_EDGES), **draw)], 1))
            self.centre.copy_(inputs.mean((0, 1)).float())
            self.spread.copy_(inputs.std((0, 1)).clamp_min(LEAST_SPREAD).float())
            self.is_standardised.fill_(True)
        return graph

    @torch.compiler.disable
    def forward(self, x: Tensor | None, K: SimplicialComplex, pairs: Any) -> Tensor:
        """Score `pairs` [2, pairs], from `x` [nodes, in_channels], if any, and the edges of `K`."""
        if not isinstance(K, SimplicialComplex) or K.max_dim < 1:
            raise TypeError(f"K must be a SimplicialComplex with edges, not {K!r:.60}. Use from_pyg or clique_complex.")
        if (x is None and self.in_channels) or (isinstance(x, Tensor) and x.ndim != 2):
            raise ValueError(f"x must have shape [nodes, {self.in_channels}], not {x if x is None else list(x.shape)}.")
        if x is not None:
            ops.check_features(x, K, 0, self.in_channels, advise_dim=False)
        pairs = checked_pairs(pairs, K.shape[0])
        inputs, common = self._graph(K)(pairs.cpu())
        hidden = self.from_graph((inputs.to(self.centre.dtype).to(K.device) - self.centre) / self.spread)
        if x is not None and self.in_channels:
            nodes = self.encoder(x.to_dense())
            first, second = nodes[pairs.to(K.device)]
            corners, starts = (torch.from_numpy(each).to(K.device) for each in (common.indices, common.indptr[:-1]))
            closing = torch.nn.functional.embedding_bag(corners, nodes, starts, mode="mean")
            hidden = hidden + self.from_nodes(torch.cat([first * second, first + second, closing], 1))
        return self.head(hidden).sum(0)[:, 0]
