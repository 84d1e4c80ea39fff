"""The Hodge decomposition of a signal."""

from typing import Any, NamedTuple

import torch
from torch import Tensor

from torchsc.linalg.tensors import Apply, reciprocal
from torchsc.spectral.arguments import MAX_STEPS, Signal, check_finite
from torchsc.spectral.operator import Operator
from torchsc.spectral.solver import ROUNDING, norms
from torchsc.topology.base import boundary_of, table_of
from torchsc.topology.complex import SimplicialComplex
from torchsc.tracing import check_one_gradient, dense, needs_constants


class HodgeDecomposition(NamedTuple):
    """Three orthogonal parts that sum to a signal.

    Attributes:
        gradient: The part in the range of the down-Laplacian.
        curl: The part in the range of the up-Laplacian.
        harmonic: The part in the kernel of both.

    Examples:
        >>> import torch, torchsc
        >>> K = torchsc.SimplicialComplex.from_simplices([[0, 1, 2]])
        >>> gradient, curl, harmonic = torchsc.hodge_decomposition(torch.tensor([3.0, 0.0, 0.0]), K)
        >>> gradient
        tensor([ 2.,  1., -1.])
    """

    gradient: Tensor
    curl: Tensor
    harmonic: Tensor


class _Projection(torch.autograd.Function):
    """The orthogonal projection P onto the range of diag(exp(log_scale)) M, for a constant M.

    A change E of log_scale changes P by (I - P) E P + P E (I - P), so the gradient needs only P itself.
    """

    @staticmethod
    def forward(ctx: Any, block: Tensor, log_scale: Tensor, project: Apply) -> Tensor:
        projected = project(block)
        ctx.save_for_backward(block, log_scale, projected)
        ctx.project = project
        return projected

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, ...]:
        check_one_gradient("hodge_decomposition", grad)
        block, log_scale, projected = ctx.saved_tensors
        pulled = _Projection.apply(grad, log_scale, ctx.project)
        return pulled, ((grad - pulled) * projected + pulled * (block - projected)).sum(1), None


@needs_constants("hodge_decomposition")
def hodge_decomposition(
    x: Tensor, K: SimplicialComplex, dim: int = 1, *, rtol: float | None = None, max_steps: int = MAX_STEPS
) -> HodgeDecomposition:
    """Split a signal into its gradient, curl and harmonic parts, by conjugate gradients.

    The parts are differentiable in `x` and in the weights of `dim`. They do not depend on other weights.

    Args:
        x: A signal of shape [m] or [..., m, channels].
        K: The complex.
        dim: The dimension of the simplices that carry the signal.
        rtol: The relative residual of the solves: by default 1e-8 for float32 signals and 1e-12 for float64.
        max_steps: Warn and stop after this many steps of a solve.

    Examples:
        >>> import torch, torchsc
        >>> K = torchsc.SimplicialComplex.from_simplices([[0, 1, 2]])
        >>> torchsc.hodge_decomposition(torch.tensor([3.0, 0.0, 0.0]), K).curl
        tensor([ 1., -1.,  1.])
    """
    signal = Signal("x", x, K, dim)
    check_finite("x", x := dense(x))
    tolerance = signal.tolerance("hodge_decomposition", rtol, max_steps, for_float32=1e-8)
    block = signal.block(x)
    weights = signal.K.weights(dim).double()
    own = table_of(signal.K, dim).replace(weights=weights.detach())
    root = own.weights.sqrt()[:, None]

    def onto_gradients(block: Tensor) -> Tensor:
        # A solve on the faces is smaller, and can be preconditioned. A right-hand side that is zero but for rounding
        # is not in the range, and must not be chased.
        scale = reciprocal(own.degrees())
        rhs = own.to_faces(block * root)
        sizes = [
            norms(each * scale.sqrt()[:, None], own.faces)
            for each in (rhs, own.replace(sign=1).to_faces((block * root).abs()))
        ]
        atol = torch.maximum(tolerance.rtol * sizes[0], 2 * ROUNDING * sizes[1])
        return own.to_cofaces(tolerance.solve(own.gram, rhs, own.faces, atol, scale)) * root

    def onto_curls(block: Tensor) -> Tensor:
        above = boundary_of(signal.K, dim + 1)
        zeros = torch.zeros_like(root)
        up = Operator(own, above, False, zeros, zeros + 1, own.weights, above.weights.detach().double(), own.weights)
        return tolerance.onto_range(up.evened_out(), block)

    gradient = _Projection.apply(block, weights.log() / 2, onto_gradients) if dim and block.numel() else block * 0
    curl = _Projection.apply(block - gradient, -weights.log() / 2, onto_curls)
    return HodgeDecomposition(*map(signal.result, (gradient, curl, block - gradient - curl)))
