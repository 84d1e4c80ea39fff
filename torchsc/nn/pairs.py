"""A model of whole graphs with a state on each near pair of nodes. It sees rings."""

import torch
from torch import Tensor

from torchsc import checks, ops, tracing
from torchsc.nn.inputs import GraphModel, check_graph, check_pool, features_or_ones
from torchsc.nn.norms import BatchNorm
from torchsc.sampling import SparsifyLayer
from torchsc.topology import SimplicialComplex

STEP_GAIN = 2.0
"""On the first weights of both factors. With torch's own, their product starts far smaller than the other terms."""


class _FromNodes(torch.nn.Module):
    """Adds A x[u] + B x[v] to each direction u->v."""

    def __init__(self, channels: int, pair_channels: int) -> None:
        super().__init__()
        self.origin = torch.nn.Linear(channels, pair_channels, bias=False)
        self.destination = torch.nn.Linear(channels, pair_channels, bias=False)

    def forward(self, total: Tensor, nodes: Tensor, K: SimplicialComplex) -> Tensor:
        """May overwrite `total`."""
        total = tracing.accumulate(total, _as_rows(ops.to_directions(self.origin(nodes), K, "origin")))
        return tracing.accumulate(total, _as_rows(ops.to_directions(self.destination(nodes), K, "destination")))


def _as_rows(directed: Tensor) -> Tensor:
    """[..., 2, edges, channels] as [..., directions, channels]. Autograd updates that in place without a copy."""
    return directed.flatten(-3, -2)


def _as_directed(rows: Tensor) -> Tensor:
    return rows.unflatten(-2, (2, rows.shape[-2] // 2))


class _Product(torch.nn.Module):
    """For each direction u->v, the sum over its triangles {u, w, v} of tanh(P h[u->w]) * tanh(Q h[w->v]).

    Bounded factors keep an untrained model finite in eval mode, where the norms do nothing yet.
    """

    def __init__(self, channels: int) -> None:
        super().__init__()
        self.steps = torch.nn.ModuleList(torch.nn.Linear(channels, channels) for _ in "PQ")
        self.reset_parameters()

    @torch.no_grad()
    def reset_parameters(self) -> None:
        """Draw new weights."""
        for step in self.steps:
            assert isinstance(step, torch.nn.Linear)
            step.reset_parameters()
            step.weight *= STEP_GAIN

    def forward(self, pairs: Tensor, K: SimplicialComplex) -> Tensor:
        first, second = (_as_directed(step(pairs).tanh_()) for step in self.steps)
        return _as_rows(ops.triangle_product(first, second, K))


class _Block(torch.nn.Module):
    """Each direction reads its two nodes and its paths of two steps. Then each node reads what leaves it."""

    def __init__(self, channels: int, pair_channels: int, triangle_messages: bool) -> None:
        super().__init__()
        self.own = torch.nn.Linear(pair_channels, pair_channels, bias=False)
        self.from_nodes = _FromNodes(channels, pair_channels)
        self.product = _Product(pair_channels) if triangle_messages else None
        self.norm = BatchNorm(pair_channels)
        self.node_update = torch.nn.Sequential(
            torch.nn.Linear(channels + pair_channels, channels, bias=False),
            BatchNorm(channels),
            torch.nn.ReLU(inplace=True),
            torch.nn.Linear(channels, channels),
        )

    def forward(self, nodes: Tensor, pairs: Tensor, K: SimplicialComplex) -> tuple[Tensor, Tensor]:
        total = self.from_nodes(self.own(pairs), nodes, K)
        if self.product is not None:
            total = tracing.accumulate(total, self.product(pairs, K))
        messages = self.norm(total).relu_()
        leaving = ops.from_directions(_as_directed(messages), K, "origin")
        return nodes + self.node_update(torch.cat([nodes, leaving], -1)), pairs + messages


class TrianglePredictor(GraphModel):
    """A model of whole graphs that sees rings, such as those of molecules.

    Lift the graphs with `transforms.LiftToComplex(hops=2)`, so that each near pair of nodes is an edge of the complex.
    The model keeps a state x on each node, and a state h on each direction u->v of each pair. A layer computes

        z[u->v] = ReLU(norm(W h[u->v] + A x[u] + B x[v] + sum over w of tanh(P h[u->w]) * tanh(Q h[w->v])))
        h[u->v] += z[u->v]
        x[u] += MLP(x[u], sum over v of z[u->v])

    where w runs over the triangles {u, w, v}. That is the sparse form of PPGN (Maron et al., 2019,
    https://arxiv.org/abs/1905.11136) which Zhou et al. (2023, https://arxiv.org/abs/2309.04941) call DRFWL.

    The result does not depend on how the nodes are numbered. The norms are batch norms, so only in eval mode is a
    graph's result independent of the rest of its batch.

    Args:
        in_channels: Features on each node; 0 for none.
        hidden_channels: Features between layers, on the nodes.
        out_channels: Features out.
        edge_channels: The columns of `edge_x`, those of the distances included; 0 for none.
        pool: `"sum"`, `"mean"` or `"max"` over each graph's nodes. `None` gives a result for each node.
        num_layers: The number of products along triangles.
        edge_hidden_channels: Features between layers, on the pairs.
        sparsifier: Called once a forward pass; all layers see its draw.
        triangle_messages: With `False`, there is no product.

    Shapes:
        `x` is [..., nodes, in_channels], and `edge_x` is [..., edges, edge_channels]. The result is
        [..., complexes, out_channels], or with `pool=None` [..., nodes, out_channels].

    Examples:
        >>> import torch, torchsc
        >>> from torch_geometric.data import Data
        >>> ring = Data(x=torch.randn(6, 3), edge_index=torch.stack([torch.arange(6), torch.arange(6).roll(1)]))
        >>> data = torchsc.transforms.LiftToComplex(hops=2)(ring)
        >>> model = torchsc.nn.TrianglePredictor(3, 64, 1, edge_channels=2)
        >>> model(data.x, torchsc.interop.from_pyg(data), data.edge_x).shape
        torch.Size([1, 1])
    """

    def __init__(
        self,
        in_channels: int,
        hidden_channels: int,
        out_channels: int,
        edge_channels: int = 0,
        pool: str | None = "sum",
        *,
        num_layers: int = 4,
        edge_hidden_channels: int = 32,
        sparsifier: SparsifyLayer | None = None,
        triangle_messages: bool = True,
    ) -> None:
        super().__init__(in_channels, edge_channels, sparsifier, triangle_messages)
        self.pool = check_pool(pool)
        hidden = checks.integer("hidden_channels", hidden_channels, 1)
        pair_hidden = checks.integer("edge_hidden_channels", edge_hidden_channels, 1)
        self.node_input = torch.nn.Linear(max(in_channels, 1), hidden)
        self.edge_input = torch.nn.Linear(max(edge_channels, 1), pair_hidden)
        self.from_nodes = _FromNodes(hidden, pair_hidden)
        layers = range(checks.integer("num_layers", num_layers, 1))
        self.blocks = torch.nn.ModuleList(_Block(hidden, pair_hidden, triangle_messages) for _ in layers)
        self.before_pool = torch.nn.Sequential(torch.nn.Linear(hidden, hidden), torch.nn.ReLU(inplace=True))
        self.head = torch.nn.Sequential(
            BatchNorm(hidden),
            torch.nn.Linear(hidden, hidden),
            torch.nn.SiLU(),
            torch.nn.Linear(hidden, checks.integer("out_channels", out_channels, 1)),
        )

    @tracing.outside_compiler
    def forward(self, x: Tensor | None, K: SimplicialComplex, edge_x: Tensor | None = None) -> Tensor:
        """Predict from the features on the nodes and on the pairs.

        Args:
            x: Features [..., nodes, in_channels], or `None` if there are no channels.
            K: The complex of the near pairs, or a batch.
            edge_x: Features [..., edges, edge_channels], if there are any.

        Returns:
            Predictions [..., complexes, out_channels], or with `pool=None` [..., nodes, out_channels].
        """
        check_graph(K)
        dtype = self.node_input.weight.dtype
        nodes = self.node_input(features_or_ones("x", x, K, 0, self.in_channels, dtype))
        pairs = self.edge_input(features_or_ones("edge_x", edge_x, K, 1, self.edge_channels, dtype))
        leading = torch.broadcast_shapes(nodes.shape[:-2], pairs.shape[:-2])
        nodes = nodes.expand(*leading, -1, -1)
        pairs = self.from_nodes(torch.cat(2 * [pairs.expand(*leading, -1, -1)], -2), nodes, K)
        S = K if self.sparsifier is None else self.sparsifier(K)
        for block in self.blocks:
            nodes, pairs = block(nodes, pairs, S)
        nodes = self.before_pool(nodes)
        return self.head(nodes if self.pool is None else ops.pool(nodes, K, 0, self.pool))
