"""A model that scores pairs of nodes."""

from typing import Any

import torch
from torch import Tensor

from torchsc import checks, ops, tracing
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
LEAST_UNJOINED_SHARE = 0.05
"""With fewer pairs that no path joins, training meets those mostly as bridges, and learns that they are edges."""
UNJOINED_PENALTY = 5.0
"""On the logit of such a pair, whose inputs are then left out: it is about a hundredth as likely as a usual pair."""
DEFAULT_LIMITS = {"max_bytes": 2e9, "max_seconds": 200.0}


def _means(x: Tensor, indptr: Tensor, indices: Tensor) -> Tensor:
    """The mean of `x` over each run of indices."""
    if tracing.is_plain():  # This needs no row for each index, but torch's other tools cannot follow it.
        return torch.nn.functional.embedding_bag(indices, x, indptr[:-1], mode="mean")
    runs = torch.repeat_interleave(indptr.diff(), output_size=len(indices))
    return x.new_zeros(len(indptr) - 1, x.shape[1]).index_add(0, runs, x[indices]) / indptr.diff().clamp_min(1)[:, None]


class LinkPredictor(Composite):
    """A logit for each pair of nodes, from their features, the triangles that they would close, and resistance.

    A pair that is an edge is scored as if that edge were absent, so the graph's own edges can be trained on. The score
    depends neither on the order of a pair, nor on the other pairs. Edge weights enter the resistance, as constant
    conductances.

    The last two graphs stay factored, and are recognised by their edges and weights. The first call in training
    standardises the inputs on its graph, and the `state_dict` keeps that.

    If that graph is nearly connected, the model cannot learn about pairs that no path joins, such as those with a new
    node. In eval mode they then get a low score, which only their features can raise. On a node batch, the model sees
    only that batch's graph.

    Args:
        in_channels: Features on each node; 0 for none.
        hidden_channels: Features between layers.
        resistance: `False` reads only degrees and paths of up to three edges, and so needs no factor.
        dropout: The rate on the hidden features.
        max_bytes: The most memory that each of a graph's three factors may take.
        max_seconds: The most time that each may be predicted to take, on two cores.

    Examples:
        >>> import torchsc
        >>> K = torchsc.SimplicialComplex.from_simplices([[0, 1, 2], [1, 2, 3]])
        >>> torchsc.nn.LinkPredictor(0, 64)(None, K, [[0, 0], [1, 3]]).shape
        torch.Size([2])
    """

    centre: Tensor
    spread: Tensor
    is_standardised: Tensor
    unjoined_share: Tensor

    def __init__(
        self,
        in_channels: int,
        hidden_channels: int,
        *,
        resistance: bool = True,
        dropout: float = 0.0,
        max_bytes: float = DEFAULT_LIMITS["max_bytes"],
        max_seconds: float = DEFAULT_LIMITS["max_seconds"],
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
        self.register_buffer("is_standardised", torch.tensor(0.0))  # Torch cannot average a Boolean.
        self.register_buffer("unjoined_share", torch.tensor(1.0))

    def reset_parameters(self) -> None:
        """Draw new weights, and standardise anew on the next call in training."""
        self.is_standardised.fill_(False)
        super().reset_parameters()

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_graphs": []}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if not hasattr(self, "unjoined_share"):
            self.is_standardised = self.is_standardised.to(self.centre.dtype)
            self.register_buffer("unjoined_share", self.centre.new_ones(()))

    def _load_from_state_dict(self, state_dict: dict[str, Any], prefix: str, *rest: Any) -> None:
        if f"{prefix}centre" in state_dict:  # A model that was stored without the share keeps its scores.
            state_dict.setdefault(f"{prefix}unjoined_share", torch.ones_like(self.unjoined_share))
        super()._load_from_state_dict(state_dict, prefix, *rest)

    def extra_repr(self) -> str:
        if self._limits is None:
            return "resistance=False"
        return ", ".join(f"{name}={limit:g}" for name, limit in self._limits.items() if limit != DEFAULT_LIMITS[name])

    def _graph(self, K: SimplicialComplex) -> PairInputs:
        graph = next((graph for graph in self._graphs if graph.is_of(K)), None) or PairInputs(K, self._limits)
        self._graphs = [graph, *(other for other in self._graphs if other is not graph)][:KEPT_GRAPHS]
        # Under `torch.func` the buffers may be wrapped, and stacked for an ensemble.
        centre, spread, is_standardised = map(tracing.values_of, (self.centre, self.spread, self.is_standardised))
        if self.training and tracing.is_fake(is_standardised):
            raise RuntimeError("In training, a LinkPredictor may change its buffers. Export it in eval mode.")
        if self.training and K.shape[1] and not is_standardised.all():
            draw: dict[str, Any] = {"generator": torch.Generator().manual_seed(0), "device": "cpu"}
            edges = K.simplices(1).cpu()[torch.randint(K.shape[1], (REFERENCE_EDGES,), **draw)].T
            inputs, _ = graph(torch.cat([edges, torch.randint(K.shape[0], (2, 4 * REFERENCE_EDGES), **draw)], 1))
            centre.copy_(inputs.mean((0, 1)).float())
            spread.copy_(inputs.std((0, 1)).clamp_min(LEAST_SPREAD).float())
            is_standardised.fill_(True)
            tracing.values_of(self.unjoined_share).fill_(graph.unjoined_share())
        return graph

    @tracing.needs_constants("LinkPredictor's look at the graph", "Keep the pairs and the edges' weights constant.")
    def _inputs(self, K: SimplicialComplex, pairs: Any) -> list[Tensor]:
        """The pairs, what the graph says of them, which no path joins, and the rows of their common neighbours."""
        pairs = checked_pairs(pairs, K.shape[0])
        graph = self._graph(K)
        inputs, common = graph(pairs.cpu())
        rows = (torch.from_numpy(each).long() for each in (common.indptr, common.indices))
        return [
            each.to(K.device) for each in (pairs, inputs.to(self.centre.dtype), graph.is_unjoined(pairs.cpu()), *rows)
        ]

    @tracing.outside_compiler
    def forward(self, x: Tensor | None, K: SimplicialComplex, pairs: Any) -> Tensor:
        """Score some pairs of nodes.

        Args:
            x: Features [nodes, in_channels], or `None` if there are no channels.
            K: The complex, whose edges are the known links.
            pairs: Node indices of shape [2, pairs].

        Returns:
            A logit for each pair, as [pairs].
        """
        if not isinstance(K, SimplicialComplex) or K.max_dim < 1:
            raise TypeError(f"K must be a SimplicialComplex with edges, not {K!r:.60}. Use from_pyg or clique_complex.")
        if (x is None and self.in_channels) or (isinstance(x, Tensor) and x.ndim != 2):
            raise ValueError(f"x must have shape [nodes, {self.in_channels}], not {x if x is None else list(x.shape)}.")
        if x is not None:
            ops.check_features(x, K, 0, self.in_channels, advise_dim=False)
        pairs, inputs, is_unjoined, *common = self._inputs(K, pairs)
        is_foreign = is_unjoined & (self.unjoined_share < (0 if self.training else LEAST_UNJOINED_SHARE))
        hidden = self.from_graph((inputs - self.centre) / self.spread * ~is_foreign[:, None])
        if x is not None and self.in_channels:
            nodes = self.encoder(tracing.dense(x))
            first, second = nodes[pairs]
            closing = _means(nodes, *common)
            hidden = hidden + self.from_nodes(torch.cat([first * second, first + second, closing], 1))
        logits = self.head(hidden).sum(0)[:, 0]
        return torch.where(is_foreign, logits - UNJOINED_PENALTY, logits)
