"""The Hodge decomposition of a signal."""

import warnings
from typing import Any, NamedTuple

import torch
from torch import Tensor

from torchsc import checks
from torchsc.linalg.krylov import conjugate_gradients
from torchsc.linalg.segments import Segments
from torchsc.linalg.tensors import Apply, precise_device, reciprocal
from torchsc.topology.base import boundary_of, table_of
from torchsc.topology.complex import SimplicialComplex
from torchsc.topology.signals import check_signal, from_block, to_block
from torchsc.tracing import check_one_gradient, needs_constants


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
    x: Tensor, K: SimplicialComplex, dim: int = 1, *, rtol: float | None = None, max_steps: int = 20_000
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
    signal = x[:, None] if isinstance(x, Tensor) and x.ndim == 1 else x
    check_signal(signal, K, dim)
    tolerance = checks.positive("rtol", (1e-12 if x.dtype == torch.float64 else 1e-8) if rtol is None else rtol)
    max_steps = checks.integer("max_steps", max_steps, 1)
    K = K.to(precise_device(x.device))
    block = to_block(signal).to(K.device).double()
    weights = K.weights(dim).double()
    own = table_of(K, dim).replace(weights=weights.detach())
    root = own.weights.sqrt()[:, None]

    def solve(apply: Apply, rhs: Tensor, segments: Segments, scale: Tensor | None, rounding: Tensor) -> Tensor:
        # A right-hand side that is zero but for rounding is not in the range, and must not be chased.
        floor = 30 * torch.finfo(rhs.dtype).eps * segments.sum(rounding.square()).sqrt()
        relative = (floor * reciprocal(segments.sum(rhs.square()).sqrt())).clamp_min(tolerance)
        solution = conjugate_gradients(apply, rhs, segments, scale=scale, rtol=relative, max_steps=max_steps)
        if not solution.converged.all():
            message = f"hodge_decomposition did not reach rtol={tolerance:g} in {max_steps:,} steps. Raise max_steps."
            warnings.warn(message, RuntimeWarning, stacklevel=2)
        return solution.values

    def onto_gradients(block: Tensor) -> Tensor:
        rounding = torch.stack([own.scatter_sum(column) for column in (block * root).abs().T], 1)
        potential = solve(own.gram, own.to_faces(block * root), own.faces, reciprocal(own.degrees()), rounding)
        return own.to_cofaces(potential) * root

    def onto_curls(block: Tensor) -> Tensor:
        above = boundary_of(K, dim + 1)
        above = above.replace(weights=torch.ones_like(above.weights, dtype=block.dtype))

        def up(block: Tensor) -> Tensor:
            return above.gram(block / root).div_(root)

        return solve(up, up(block), own.simplices, None, block * (dim + 2) * above.counts[:, None] / root.square())

    gradient = _Projection.apply(block, weights.log() / 2, onto_gradients) if dim and block.numel() else block * 0
    curl = _Projection.apply(block - gradient, -weights.log() / 2, onto_curls)
    parts = (gradient, curl, block - gradient - curl)
    shaped = (from_block(part, signal.shape).reshape(x.shape) for part in parts)
    return HodgeDecomposition(*(part.to(x.dtype).to(x.device) for part in shaped))
