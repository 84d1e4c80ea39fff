"""Models for features that do not change sign with orientation: node features, counts, whole graphs."""

from typing import Any

import torch
from torch import Tensor

from torchsc import checks, ops, tracing
from torchsc.nn import heads, structure
from torchsc.nn.base import LayerNorm
from torchsc.nn.inputs import GraphModel, check_graph, joined_inputs
from torchsc.nn.sin import SINConv
from torchsc.sampling import SparsifyLayer
from torchsc.topology import SimplicialComplex
from torchsc.warning import warn


class _Block(torch.nn.Module):
    """Edges read their nodes and triangles. Then nodes read their edges and neighbours. Both updates are residual."""

    def __init__(self, channels: int, edge_channels: int, dropout: float, neighbours: str) -> None:
        super().__init__()
        self.neighbours = neighbours
        self.norm = LayerNorm(channels)
        self.edge_conv = SINConv(edge_channels, edge_channels, 1, face_channels=channels)
        self.node_update = heads.mlp(2 * channels + edge_channels, channels, channels, dropout)

    def _from_neighbours(self, nodes: Tensor, K: SimplicialComplex) -> Tensor:
        if self.neighbours == "mean":
            return ops.neighbours(nodes, K, 0, "up", "mean")
        scale = K.cached("symmetric scale", lambda: (1 + K.degrees(0)).rsqrt()).to(nodes.dtype)[:, None]
        return scale * ops.neighbours(scale * nodes, K, 0, "up")

    def forward(self, nodes: Tensor, edges: Tensor, K: SimplicialComplex) -> tuple[Tensor, Tensor]:
        own = self.norm(nodes).to(edges.dtype)
        edges = edges + self.edge_conv(edges, K, face_x=own).relu()
        around = self._from_neighbours(own, K), ops.to_faces(edges, K, 1, oriented=False, reduce="mean")
        return nodes + self.node_update(torch.cat([own, *around], -1)), edges


class _Predictor(GraphModel):
    """The body that the three predictors share. They differ in their heads."""

    _head_kind: type[torch.nn.Module]
    triangle_messages = True  # For a model that was pickled without this option.

    def __init__(
        self,
        in_channels: int,
        hidden_channels: int,
        out_channels: int,
        num_layers: int = 2,
        edge_channels: int = 0,
        sparsifier: SparsifyLayer | None = None,
        *,
        edge_hidden_channels: int | None = None,
        dropout: float = 0.0,
        eval_draws: int = 0,
        octaves: int = 5,
        neighbours: str = "mean",
        triangle_messages: bool = True,
    ) -> None:
        super().__init__(in_channels, edge_channels, sparsifier, triangle_messages)
        if checks.integer("eval_draws", eval_draws) and sparsifier is None:
            raise ValueError("eval_draws needs a sparsifier to draw with.")
        self.eval_draws = eval_draws
        self.triangle_messages = triangle_messages
        self.octaves = checks.integer("octaves", octaves)
        checks.option("neighbours", neighbours, ("mean", "symmetric"))
        hidden = checks.integer("hidden_channels", hidden_channels, 1)
        edge_hidden = checks.optional_integer("edge_hidden_channels", edge_hidden_channels, 1) or hidden
        self.node_input = torch.nn.Linear(in_channels + structure.node_channels(octaves), hidden)
        self.edge_input = torch.nn.Linear(edge_channels + structure.EDGE_CHANNELS, edge_hidden)
        self.dropout = torch.nn.Dropout(dropout)
        checks.integer("num_layers", num_layers, 1)
        self.blocks = torch.nn.ModuleList(_Block(hidden, edge_hidden, dropout, neighbours) for _ in range(num_layers))
        self.norm = LayerNorm(hidden)
        self.head: Any = self._head_kind(hidden, edge_hidden, checks.integer("out_channels", out_channels, 1), dropout)

    def _predict(self, nodes: Tensor, edges: Tensor, K: SimplicialComplex) -> Tensor:
        for block in self.blocks:
            nodes, edges = block(nodes, edges, K)
        return self.head(self.norm(nodes).to(edges.dtype), edges, K)

    @tracing.outside_compiler
    def forward(self, x: Tensor | None, K: SimplicialComplex, edge_x: Tensor | None = None) -> Tensor:
        """Predict from the features.

        Args:
            x: Features [..., nodes, in_channels], or `None` if there are no channels.
            K: The complex, or a batch.
            edge_x: Features [..., edges, edge_channels], if there are any.

        Returns:
            Predictions with `out_channels` for each node, edge or complex, as the class says.
        """
        check_graph(K)
        of_nodes, of_edges = structure.inputs(K, self.octaves)
        dtype = self.norm.weight.dtype
        nodes = self.dropout(self.node_input(joined_inputs(x, of_nodes, K, 0, self.in_channels, dtype)))
        edges = self.edge_input(joined_inputs(edge_x, of_edges, K, 1, self.edge_channels, dtype))
        leading = torch.broadcast_shapes(nodes.shape[:-2], edges.shape[:-2])
        nodes, edges = nodes.expand(*leading, -1, -1), edges.expand(*leading, -1, -1)
        if self.sparsifier is None or not self.triangle_messages:
            return self._predict(nodes, edges, K if self.triangle_messages else K.skeleton(1))
        if self.training or not self.eval_draws:
            return self._predict(nodes, edges, self.sparsifier(K))
        samples = (self.sparsifier.draw(K, number) for number in range(self.eval_draws))
        return torch.stack([self._predict(nodes, edges, sample) for sample in samples]).mean(0)


class NodePredictor(_Predictor):
    """`SINConv` layers on the edges, in turn with updates of the nodes: a prediction for each node.

    The result is [..., nodes, out_channels], and does not depend on how the nodes are numbered. The degrees of nodes
    and edges are inputs too, as is the clustering of nodes. On an implicit complex, eval mode is exact, and its memory
    is linear in the edges.

    Args:
        in_channels: Features on each node; 0 for none.
        hidden_channels: Features between layers.
        out_channels: Features out.
        num_layers: Rounds of messages, from triangles to edges to nodes.
        edge_channels: Features on each edge; 0 for none.
        sparsifier: Called once a forward pass; all layers see its draw.
        edge_hidden_channels: Features between layers on the edges; by default `hidden_channels`. Time and memory
            follow this number, since edges far outnumber nodes.
        dropout: The rate on the nodes' features and in the last network.
        eval_draws: If positive, eval mode averages this many fixed draws, in place of visiting every triangle.
        octaves: How finely degrees and clustering are read. The default tells apart values that differ by a tenth,
            and each further octave halves that. Use more where exact degrees matter, and fewer against overfitting.
        neighbours: How a node reads its neighbours: their `"mean"`, or a `"symmetric"` sum as in GCN, which divides
            by the root of 1 + degree at both ends of an edge, so that hubs count for less.
        triangle_messages: With `False`, no message passes through a triangle, and only their numbers are inputs.

    Examples:
        >>> import torch, torchsc
        >>> K = torchsc.SimplicialComplex.from_simplices([[0, 1, 2], [1, 2, 3]])
        >>> torchsc.nn.NodePredictor(2, 16, 3, sparsifier=torchsc.SparsifyLayer())(torch.randn(4, 2), K).shape
        torch.Size([4, 3])
    """

    _head_kind = heads.NodeHead


class EdgePredictor(_Predictor):
    """`NodePredictor`'s layers, with a prediction for each edge, as [..., edges, out_channels].

    Args:
        in_channels: Features on each node; 0 for none.
        hidden_channels: Features between layers.
        out_channels: Features out.
        num_layers: Rounds of messages, from triangles to edges to nodes.
        edge_channels: Features on each edge; 0 for none.
        sparsifier: Called once a forward pass; all layers see its draw.
        edge_hidden_channels: Features between layers on the edges; by default `hidden_channels`. Time and memory follow
            this number, since edges far outnumber nodes.
        dropout: The rate on the nodes' features and in the last network.
        eval_draws: If positive, eval mode averages this many fixed draws, in place of visiting every triangle.
        octaves: How finely degrees and clustering are read. The default tells apart values that differ by a tenth, and
            each further octave halves that. Use more where exact degrees matter, and fewer against overfitting.
        neighbours: How a node reads its neighbours: their `"mean"`, or a `"symmetric"` sum as in GCN, which divides by
            the root of 1 + degree at both ends of an edge, so that hubs count for less.
        triangle_messages: With `False`, no message passes through a triangle, and only their numbers are inputs.

    Examples:
        >>> import torch, torchsc
        >>> K = torchsc.SimplicialComplex.from_simplices([[0, 1, 2], [1, 2, 3]])
        >>> torchsc.nn.EdgePredictor(2, 16, 3, sparsifier=torchsc.SparsifyLayer())(torch.randn(4, 2), K).shape
        torch.Size([5, 3])
    """

    _head_kind = heads.EdgeHead


class GraphPredictor(_Predictor):
    """`NodePredictor`'s layers, with a prediction for each complex, as [..., complexes, out_channels].

    It reads nothing above triangles, and warns of tetrahedra: `SIN` reads those. For rings, take `TrianglePredictor`.

    Args:
        in_channels: Features on each node; 0 for none.
        hidden_channels: Features between layers.
        out_channels: Features out.
        num_layers: Rounds of messages, from triangles to edges to nodes.
        edge_channels: Features on each edge; 0 for none.
        sparsifier: Called once a forward pass; all layers see its draw.
        edge_hidden_channels: Features between layers on the edges; by default `hidden_channels`. Time and memory follow
            this number, since edges far outnumber nodes.
        dropout: The rate on the nodes' features and in the last network.
        eval_draws: If positive, eval mode averages this many fixed draws, in place of visiting every triangle.
        octaves: How finely degrees and clustering are read. The default tells apart values that differ by a tenth, and
            each further octave halves that. Use more where exact degrees matter, and fewer against overfitting.
        neighbours: How a node reads its neighbours: their `"mean"`, or a `"symmetric"` sum as in GCN, which divides by
            the root of 1 + degree at both ends of an edge, so that hubs count for less.
        triangle_messages: With `False`, no message passes through a triangle, and only their numbers are inputs.
        pool: The last network reads the maximum over the nodes, and the `"mean"` or the `"sum"` over the nodes and over
            the edges. Only sums tell a graph from two copies of it.

    Examples:
        >>> import torch, torchsc
        >>> K = torchsc.SimplicialComplex.from_simplices([[0, 1, 2], [1, 2, 3]])
        >>> torchsc.nn.GraphPredictor(2, 16, 3, sparsifier=torchsc.SparsifyLayer())(torch.randn(4, 2), K).shape
        torch.Size([1, 3])
    """

    _head_kind = heads.GraphHead

    def __init__(
        self,
        in_channels: int,
        hidden_channels: int,
        out_channels: int,
        num_layers: int = 2,
        edge_channels: int = 0,
        sparsifier: SparsifyLayer | None = None,
        *,
        edge_hidden_channels: int | None = None,
        dropout: float = 0.0,
        eval_draws: int = 0,
        octaves: int = 5,
        neighbours: str = "mean",
        triangle_messages: bool = True,
        pool: str = "mean",
    ) -> None:
        super().__init__(
            in_channels,
            hidden_channels,
            out_channels,
            num_layers,
            edge_channels,
            sparsifier,
            edge_hidden_channels=edge_hidden_channels,
            dropout=dropout,
            eval_draws=eval_draws,
            octaves=octaves,
            neighbours=neighbours,
            triangle_messages=triangle_messages,
        )
        self.head.pool = checks.option("pool", pool, ("mean", "sum"))

    @tracing.outside_compiler
    def forward(self, x: Tensor | None, K: SimplicialComplex, edge_x: Tensor | None = None) -> Tensor:
        """Predict on each complex.

        Args:
            x: Features [..., nodes, in_channels], or `None` if there are no channels.
            K: The complex, or a batch.
            edge_x: Features [..., edges, edge_channels], if there are any.

        Returns:
            Predictions [..., complexes, out_channels].
        """
        check_graph(K)
        if K.num_simplices(3):
            message = "GraphPredictor reads nothing above triangles, so it ignores the tetrahedra. nn.SIN reads them."
            warn(f"{message} Pass K.skeleton(2) to do without.")
        return super().forward(x, K, edge_x)
