"""The layer that multiplies along triangles, for features that have a direction."""

import torch
from torch import Tensor
from torch.nn.functional import silu

from torchsc import checks, ops, tracing
from torchsc.nn.base import Composite
from torchsc.topology import SimplicialComplex

PRODUCT_GAIN = 4.0
"""A mean of products of two gated features starts far smaller than the other terms, and would be learned last."""
LEAST_GATE = 0.01
"""Added to a node's mean gate, so that a node whose gates are all shut gets 0."""
ENDS = ("origin", "destination")


def _gated_mean(x: Tensor, gate: Tensor, K: SimplicialComplex, end: str) -> Tensor:
    """For each node, the mean of `x` over the directions that have it at that end, weighted by their gates."""
    gate = gate.to(x.dtype if x.dtype == torch.float64 else torch.float32)  # A hub's sums would overflow float16.
    total = ops.from_directions(x * gate, K, end)
    divisor = ops.from_directions(gate + LEAST_GATE, K, end)
    return (total / divisor.masked_fill(divisor == 0, 1)).to(x.dtype)


def _with_reverse(x: Tensor) -> Tensor:
    return torch.cat([x, x.flip(-3)], -1)


class TriangleConv(Composite):
    r"""A layer on directed edges that multiplies the features of the other two edges of each triangle.

    Features are *directed*, of shape [..., 2, edges, channels], which `ops.triangle_product` explains. The result does
    not depend on how the nodes are numbered.

    First each node takes a mean of what leaves it, and one of what reaches it. Learned gates choose what counts in
    those means, so that they can skip masked edges. h is x plus a network of x and of the means at both ends. Then p
    and q are gated linear maps of h, as in the triangle update of AlphaFold (Jumper et al., 2021,
    https://doi.org/10.1038/s41586-021-03819-2).

    Formula:
        $$y_{u \to v} = f(h_{u \to v}, h_{v \to u}, \text{mean}_w \, p_{u \to w} \, q_{w \to v})$$

        $f$ is a network, and the mean runs over the nodes $w$ that form a triangle with $u$ and $v$.

    Args:
        in_channels: Features in.
        out_channels: Features out, and in the product.

    Examples:
        >>> import torch, torchsc
        >>> K = torchsc.SimplicialComplex.from_simplices([[0, 1, 2], [1, 2, 3]])
        >>> torchsc.nn.TriangleConv(3, 8)(torch.randn(2, 5, 3), K).shape
        torch.Size([2, 5, 8])
    """

    def __init__(self, in_channels: int, out_channels: int) -> None:
        super().__init__()
        self.in_channels = ins = checks.integer("in_channels", in_channels, 1)
        self.out_channels = outs = checks.integer("out_channels", out_channels, 1)
        self.node_gates = torch.nn.Linear(ins, 2)
        self.of_nodes = torch.nn.Linear(2 * ins, 4 * ins)
        self.from_both_ends = torch.nn.Linear(ins, ins, bias=False)
        self.from_edge = torch.nn.Linear(2 * ins, ins)
        self.factors = torch.nn.ModuleList(torch.nn.Linear(2 * ins, outs) for _ in "pq")
        self.gates = torch.nn.ModuleList(torch.nn.Linear(ins, outs) for _ in "pq")
        self.own = torch.nn.Linear(2 * ins, outs)
        self.from_product = torch.nn.Linear(outs, outs, bias=False)
        self.output = torch.nn.Linear(outs, outs)

    def _from_nodes(self, x: Tensor, K: SimplicialComplex) -> Tensor:
        """A sum of both ends' terms, and their product, which is what a factorisation would learn."""
        gates = self.node_gates(x).sigmoid().chunk(2, -1)
        means = torch.cat([_gated_mean(x, gate, K, end) for end, gate in zip(ENDS, gates, strict=True)], -1)
        parts = self.of_nodes(means).chunk(4, -1)
        terms = [ops.to_directions(part, K, end) for part, end in zip(parts, 2 * ENDS, strict=True)]
        return terms[0] + terms[1] + self.from_both_ends(terms[2] * terms[3])

    def forward(self, x: Tensor, K: SimplicialComplex) -> Tensor:
        """Apply the layer.

        Args:
            x: Directed features [..., 2, edges, in_channels].
            K: The complex, or a batch.

        Returns:
            Directed features [..., 2, edges, out_channels].
        """
        ops.check_features(x, K, 1, self.in_channels, directed=True)
        x = tracing.dense(x)
        h = x + silu(self.from_edge(_with_reverse(x)) + self._from_nodes(x, K))
        both = _with_reverse(h)
        p, q = (factor(both) * gate(h).sigmoid() for factor, gate in zip(self.factors, self.gates, strict=True))
        product = self.from_product(ops.triangle_product(p, q, K, "mean"))
        return self.output(silu(torch.add(self.own(both), product, alpha=PRODUCT_GAIN)))
