"""The Hodge decomposition of a signal."""

from typing import Any, NamedTuple

import torch
from torch import Tensor

from torchsc.linalg.tensors import Apply
from torchsc.spectral.arguments import MAX_STEPS, Signal, check_finite
from torchsc.spectral.operator import Operator
from torchsc.spectral.subspaces import Subspaces, along_components
from torchsc.spectral.tolerance import FACTOR_BYTES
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


def _up_laplacian(K: SimplicialComplex, dim: int, weights: Tensor) -> Operator:
    """Return the operator that `Subspaces` needs. Only its structure and `weights` matter to the projections."""
    above = boundary_of(K, dim + 1).detach()
    zeros = torch.zeros_like(weights)[:, None]
    operator = Operator(
        table_of(K, dim).detach(), above, False, zeros, zeros + 1, weights, above.weights.double(), weights
    )
    return operator.for_many_products(FACTOR_BYTES)


@needs_constants("hodge_decomposition")
def hodge_decomposition(
    x: Tensor, K: SimplicialComplex, dim: int = 1, *, rtol: float | None = None, max_steps: int = MAX_STEPS
) -> HodgeDecomposition:
    """Split a signal into its gradient, curl and harmonic parts. On a dense complex, that multiplies by no triangle.

    The parts are differentiable in `x` and in the weights of `dim`. They do not depend on other weights.

    Args:
        x: A signal of shape [m] or [..., m, channels].
        K: The complex.
        dim: The dimension of the simplices that carry the signal.
        rtol: The error of each part over the norm of `x`: by default 1e-7, or 1e-10 for float64. A result that may be
            further off comes with a `ToleranceWarning`.
        max_steps: The most steps in one run of conjugate gradients.

    Returns:
        The `gradient`, `curl` and `harmonic` parts, each of the shape of `x`.

    Examples:
        >>> import torch, torchsc
        >>> K = torchsc.SimplicialComplex.from_simplices([[0, 1, 2]])
        >>> torchsc.hodge_decomposition(torch.tensor([3.0, 0.0, 0.0]), K).curl
        tensor([ 1., -1.,  1.])
    """
    signal = Signal("x", x, K, dim)
    x = dense(x)
    check_finite("x", x)
    tolerance = signal.tolerance("hodge_decomposition", rtol, max_steps)
    block = signal.block(x)
    weights = signal.K.weights(dim).double()
    operator = _up_laplacian(signal.K, dim, weights.detach())
    subspaces = Subspaces(operator, tolerance)

    def onto_gradients(block: Tensor) -> Tensor:
        gradient = subspaces.gradients(block)
        tolerance.conclude()
        return gradient

    def onto_curls(block: Tensor) -> Tensor:
        without_curl = subspaces.without_curl if dim else along_components(operator)
        curl = block - without_curl(block) if without_curl is not None else block.clone()
        tolerance.conclude()
        return curl

    gradient = _Projection.apply(block, weights.log() / 2, onto_gradients) if dim and block.numel() else block * 0
    curl = _Projection.apply(block - gradient, -weights.log() / 2, onto_curls)
    return HodgeDecomposition(*map(signal.result, (gradient, curl, block - gradient - curl)))
