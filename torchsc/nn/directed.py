"""A model for values that run each way along an edge: trips, trade, flows and counts."""

import torch
from torch import Tensor

from torchsc import checks, ops, tracing
from torchsc.nn import structure
from torchsc.nn.base import LayerNorm
from torchsc.nn.inputs import GraphModel, check_graph, joined_inputs
from torchsc.nn.triangle import TriangleConv
from torchsc.sampling import SparsifyLayer
from torchsc.topology import SimplicialComplex

OCTAVES = 0
"""Degrees are read as plain logarithms. With finer features the model tells nodes apart, and overfits."""
INPUT_GAIN = 3.0
"""On `edge_x`. Biases and degrees would otherwise drown it in the first steps, before any product of it is learned."""


class DirectedEdgePredictor(GraphModel):
    """Residual `TriangleConv` layers: a prediction for each direction of each edge.

    `edge_x` and the result are *directed*, of shape [..., 2, edges, channels]. Side 0 runs along an edge, and side 1
    against it. A count is `stack([x, x])` and a flow `stack([x, -x])`, and masks or capacities go in further channels.
    Degrees and the numbers of triangles are inputs too. The result does not depend on how the nodes are numbered.

    Args:
        in_channels: Features on each node; 0 for none.
        hidden_channels: Features between layers.
        out_channels: Features out.
        num_layers: The number of products along triangles.
        edge_channels: Features on each direction of each edge; 0 for none.
        sparsifier: Called once a forward pass. Node batches usually train this model better, and sooner.
        triangle_messages: With `False`, there is no product, and only the numbers of triangles are inputs.

    Examples:
        >>> import torch, torchsc
        >>> K, flows = torchsc.clique_complex([[0, 1, 2, 1], [1, 2, 0, 0]], edge_attr=[5.0, 2.0, 1.0, 4.0])
        >>> torchsc.nn.DirectedEdgePredictor(0, 16, 1, edge_channels=1)(None, K, flows).shape
        torch.Size([2, 3, 1])
    """

    def __init__(
        self,
        in_channels: int,
        hidden_channels: int,
        out_channels: int,
        num_layers: int = 3,
        edge_channels: int = 0,
        sparsifier: SparsifyLayer | None = None,
        *,
        triangle_messages: bool = True,
    ) -> None:
        super().__init__(in_channels, edge_channels, sparsifier, triangle_messages)
        self.triangle_messages = triangle_messages
        hidden = checks.integer("hidden_channels", hidden_channels, 1)
        layers = range(checks.integer("num_layers", num_layers, 1))
        self.node_input = torch.nn.Linear(in_channels + structure.node_channels(OCTAVES), 2 * hidden)
        self.edge_input = torch.nn.Linear(edge_channels + structure.EDGE_CHANNELS, hidden)
        self.norms = torch.nn.ModuleList(LayerNorm(hidden) for _ in layers)
        self.convs = torch.nn.ModuleList(TriangleConv(hidden, hidden) for _ in layers)
        self.head = torch.nn.Sequential(  # With a norm in front, it often fails to learn a pure product.
            torch.nn.Linear(hidden, hidden),
            torch.nn.SiLU(),
            torch.nn.Linear(hidden, checks.integer("out_channels", out_channels, 1)),
        )

    @tracing.outside_compiler
    def forward(self, x: Tensor | None, K: SimplicialComplex, edge_x: Tensor | None = None) -> Tensor:
        """Predict on both directions of each edge.

        Args:
            x: Features [..., nodes, in_channels], or `None` if there are no channels.
            K: The complex, or a batch.
            edge_x: Directed features [..., 2, edges, edge_channels], if there are any.

        Returns:
            Predictions [..., 2, edges, out_channels].
        """
        check_graph(K)
        of_nodes, of_edges = structure.inputs(K, OCTAVES)
        dtype = next(self.norms.parameters()).dtype
        origins, destinations = self.node_input(joined_inputs(x, of_nodes, K, 0, self.in_channels, dtype)).chunk(2, -1)
        edges = joined_inputs(edge_x, of_edges.expand(2, -1, -1) / INPUT_GAIN, K, 1, self.edge_channels, dtype)
        h = self.edge_input(edges * INPUT_GAIN)
        h = h + ops.to_directions(origins, K, "origin") + ops.to_directions(destinations, K, "destination")
        S = K if self.triangle_messages else K.skeleton(1)
        if self.sparsifier is not None and self.triangle_messages:
            S = self.sparsifier(K)
        for norm, conv in zip(self.norms, self.convs, strict=True):
            h = h + conv(norm(h), S)
        return self.head(h)
