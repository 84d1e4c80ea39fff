"""Operators on directed features, which have a row for each direction of each edge."""

import torch
from torch import Tensor

from torchsc.boundary.products import along_paths
from torchsc.linalg.tensors import compute_dtype
from torchsc.ops.messages import is_mean, mean_over_cofaces, unsigned
from torchsc.topology import SimplicialComplex
from torchsc.topology.signals import check_signal, propagate, to_block
from torchsc.tracing import dense, eager


@eager
def triangle_product(p: Tensor, q: Tensor, K: SimplicialComplex, reduce: str = "sum") -> Tensor:
    """out[u->v] = the sum over the triangles {u, w, v} of weight * p[u->w] * q[w->v], for each channel.

    *Directed* features have the shape [..., 2, edges, channels]. Side 0 runs along an edge, from its first node to its
    second, and side 1 against it. There is no row of memory for each triangle, in either pass.

    Args:
        p: Directed features, for the first step of each path.
        q: Those for the second step. The two are broadcast against each other along their leading axes.
        K: The complex.
        reduce: As for `to_faces`.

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
