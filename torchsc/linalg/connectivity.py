"""The components and the bridges of a graph, on any device. `ends` is [2, edges]."""

from collections.abc import Iterator

import torch
from torch import Tensor

from torchsc.linalg.random import random_bytes, stream
from torchsc.linalg.tensors import add_at, extreme_at


def _contractions(ends: Tensor, root: Tensor) -> Iterator[tuple[Tensor, Tensor]]:
    """Hook each tree under its lowest neighbour, round after round, until `root` has the lowest node of each component.

    `root` is edited in place. Each round yields the roots before it, and the node that each root is hooked under.
    """
    while True:
        first, second = root[ends]
        if torch.equal(first, second):
            return
        parent = extreme_at(root, torch.maximum(first, second), torch.minimum(first, second), "amin")
        yield root.clone(), parent
        above = parent
        while not torch.equal(above, root):
            root.copy_(above)
            above = root[root]


def lowest_connected(ends: Tensor, num_nodes: int) -> Tensor:
    """Return for each node the lowest node of its component."""
    root = torch.arange(num_nodes, device=ends.device)
    for _ in _contractions(ends, root):
        pass
    return root


def bridges(ends: Tensor, num_nodes: int) -> Tensor:
    """Return a mask of the edges on no cycle. A random circulation of 64-bit integers is 0 only on those."""
    nodes = torch.arange(num_nodes, device=ends.device)
    flow = random_bytes(8 * ends.shape[1], stream("bridges"), torch.device("cpu")).view(torch.int64).to(ends.device)
    for root, parent in reversed(list(_contractions(ends, nodes.clone()))):
        first, second = root[ends]
        child = torch.maximum(first, second)
        joining = ((first != second) & (parent[child] == torch.minimum(first, second))).nonzero()[:, 0]
        hooks = extreme_at(torch.full_like(nodes, -1), child[joining], joining, "amax")
        # One edge of each hook takes back the surplus of all that hangs under it. The extra last row is a sink.
        surplus = add_at(add_at(flow.new_zeros(num_nodes + 1), first, flow), second, -flow)
        above = torch.cat([parent.masked_fill(hooks < 0, num_nodes), nodes.new_full((1,), num_nodes)])
        while (above < num_nodes).any():
            surplus = add_at(surplus.clone(), above, surplus)
            above = above[above]
        hooks = hooks[hooks >= 0]
        flow[hooks] -= surplus[child[hooks]] * (first - second)[hooks].sign()
    return flow == 0
