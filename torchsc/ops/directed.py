"""Operators on directed features, which have a row for each direction of each edge."""

import torch
from torch import Tensor

from torchsc import checks
from torchsc.boundary.products import along_paths
from torchsc.linalg.products.pattern import Pattern
from torchsc.linalg.products.sparse import SparseMatrix
from torchsc.linalg.tensors import compute_dtype
from torchsc.ops.messages import is_mean, mean_over_cofaces, unsigned
from torchsc.topology import SimplicialComplex
from torchsc.topology.base import cached, table_of
from torchsc.topology.signals import check_signal, propagate, to_block
from torchsc.tracing import dense, outside_compiler

ENDS = ("origin", "destination")


def _end_pattern(K: SimplicialComplex, end: str) -> Pattern:
    return table_of(K, 1).ends_of_directions(checks.option("end", end, ENDS) == "origin")


@outside_compiler
def to_directions(x: Tensor, K: SimplicialComplex, end: str = "origin") -> Tensor:
    """Give each direction u->v of each edge the features of one of its nodes.

    Args:
        x: Features on the nodes, as [..., nodes, channels].
        K: The complex.
        end: `"origin"` takes `x[u]`, and `"destination"` takes `x[v]`.

    Returns:
        Directed features, as [..., 2, edges, channels]. `triangle_product` explains the two sides.

    Examples:
        >>> import torch, torchsc
        >>> K = torchsc.SimplicialComplex.from_simplices([[0, 1, 2]])
        >>> torchsc.ops.to_directions(torch.tensor([[5.0], [6.0], [7.0]]), K)[:, :, 0]
        tensor([[5., 5., 6.],
                [6., 7., 7.]])
    """
    check_signal(x, K, 0, advise_dim=False)
    pattern = _end_pattern(K, end)
    dtype = compute_dtype(x.dtype)

    def build() -> SparseMatrix:
        return SparseMatrix(pattern, torch.ones(pattern.shape[0], dtype=dtype, device=K.device))

    matrix = cached(K, ("to directions", end, dtype), [1], build)
    return propagate(matrix.matmul, x).unflatten(-2, (2, K.num_simplices(1)))


@outside_compiler
def from_directions(x: Tensor, K: SimplicialComplex, end: str = "origin") -> Tensor:
    """Sum directed features at the nodes. Each direction counts by the weight of its edge.

    Args:
        x: Directed features, as [..., 2, edges, channels].
        K: The complex.
        end: `"origin"` sums what leaves each node, and `"destination"` what reaches it.

    Returns:
        Features on the nodes, as [..., nodes, channels]. A node without edges gets 0.

    Examples:
        >>> import torch, torchsc
        >>> K, trips = torchsc.clique_complex([[0, 0, 1], [1, 2, 0]], edge_attr=[5.0, 2.0, 1.0])
        >>> torchsc.ops.from_directions(trips, K).T
        tensor([[7., 1., 0.]])
    """
    check_signal(x, K, 1, directed=True)
    pattern = _end_pattern(K, end)
    dtype = compute_dtype(x.dtype)

    def build() -> SparseMatrix:
        return SparseMatrix(pattern, unsigned(K, 1, dtype).weights.repeat(2))

    matrix = cached(K, ("from directions", end, dtype), [1], build)
    return propagate(lambda block: matrix.matmul(block, transpose=True), dense(x).flatten(-3, -2))


@outside_compiler
def triangle_product(p: Tensor, q: Tensor, K: SimplicialComplex, reduce: str = "sum") -> Tensor:
    """out[u->v] = the sum over the triangles {u, w, v} of weight * p[u->w] * q[w->v], for each channel.

    *Directed* features have the shape [..., 2, edges, channels]. Side 0 runs along an edge, from its first node to its
    second, and side 1 against it. There is no row of memory for each triangle, in either pass.

    Args:
        p: Directed features, for the first step of each path.
        q: Directed features, for the second step. `p` and `q` are broadcast along their leading axes.
        K: The complex.
        reduce: `"sum"`, or `"mean"` to divide by the summed weights of the edge's triangles.

    Returns:
        Directed features [..., 2, edges, channels].

    Examples:
        >>> import torch, torchsc
        >>> K = torchsc.SimplicialComplex.from_simplices([[0, 1, 2]])
        >>> x = torch.tensor([[2.0, 0.0, 3.0], [0.0, 0.0, 0.0]])[:, :, None]  # 2 on 0->1, and 3 on 1->2.
        >>> torchsc.ops.triangle_product(x, x, K)[:, :, 0]  # 6 on 0->2.
        tensor([[0., 6., 0.],
                [0., 0., 0.]])
    """
    check_signal(p, K, 1, name="p", directed=True)
    check_signal(q, K, 1, name="q", directed=True)
    mean = is_mean(reduce)
    leading = zip(p.shape[-2::-1], q.shape[-2::-1], strict=False)
    if p.shape[-1] != q.shape[-1] or any(a != b and 1 not in (a, b) for a, b in leading):
        raise ValueError(
            f"p has shape {list(p.shape)} and q {list(q.shape)}, but their channels and leading axes must fit."
        )
    dtype = p.dtype if p.dtype == q.dtype else torch.result_type(p, q)
    p, q = (x.flatten(-3, -2) for x in torch.broadcast_tensors(dense(p), dense(q)))
    edges = K.num_simplices(1)

    def apply(block: Tensor) -> Tensor:
        total = along_paths(unsigned(K, 2, block.dtype), block, to_block(q).to(compute_dtype(dtype)))
        return mean_over_cofaces(total.unflatten(0, (2, edges)), K, 2).flatten(0, 1) if mean else total

    return propagate(apply, p.to(dtype)).unflatten(-2, (2, edges))
