"""`solve` and `interpolate`, with their derivatives."""

import functools
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from torchsc import checks, tracing
from torchsc.linalg.caching import Stamp, cacheable
from torchsc.linalg.tensors import no_autocast
from torchsc.spectral.arguments import MAX_STEPS, Signal, as_columns, check_finite
from torchsc.spectral.operator import Operator
from torchsc.spectral.reach import reached
from torchsc.spectral.solver import Solver
from torchsc.spectral.tolerance import Tolerance
from torchsc.topology import SimplicialComplex, parents
from torchsc.topology.base import table_of
from torchsc.topology.signals import from_block, to_block
from torchsc.topology.storage.level import check_positive

_BLOCKS = 3
"""The first operands have columns: the right-hand side, `shift` and `free`. The rest are weights."""


class _System:
    """The structure of one call's operator, and the solver for its latest operands."""

    def __init__(self, operator: Operator, tolerance: Tolerance) -> None:
        self.operator = operator.with_operands(*(torch.empty(0) for _ in operator.operands()))
        self.tolerance = tolerance
        self.stamps: list[Stamp] = []
        self.is_singular = False

    @cacheable()
    def solve(self, block: Tensor, *operands: Tensor) -> Tensor:
        with no_autocast(block.device):
            if not (self.stamps and all(map(Stamp.matches, self.stamps, operands))):
                self.solver = Solver(self.operator.with_operands(*(x.detach() for x in operands)), self.tolerance)
                self.stamps = [Stamp(x, by_value=True) for x in operands]
                self.is_singular |= self.solver.is_singular
            return self.solver(block)


def _solve(system: _System, *operands: Tensor) -> Tensor:
    if any(map(tracing.is_batched_gradient, operands)):
        return tracing.map_batched_gradients(functools.partial(_along_axes, system), *operands)
    return _PseudoInverse.apply(system, *operands)


def _along_axes(system: _System, axes: Sequence[int | None], *operands: Tensor) -> Tensor:
    """`_solve` for each entry along some axes. Where the weights are shared, the entries are further columns."""
    size = next(x.shape[axis] for x, axis in zip(operands, axes, strict=True) if axis is not None)
    moved = [x[None] if axis is None else x.movedim(axis, 0) for x, axis in zip(operands, axes, strict=True)]
    if any(axis is not None for axis in axes[_BLOCKS:]):
        return torch.stack([_solve(system, *(x[number % len(x)] for x in moved)) for number in range(size)])
    shape = torch.Size((size, *moved[0].shape[1:]))
    blocks = [to_block(moved[0].expand(shape)), *(as_columns(x, shape) for x in moved[1:_BLOCKS])]
    return from_block(_solve(system, *blocks, *operands[_BLOCKS:]), shape)


class _PseudoInverse(torch.autograd.Function):
    """x = A^+ b. With y = A^+ g, the gradient in A is -y x^T, plus two terms where the kernel of A moves."""

    @staticmethod
    def forward(*inputs: Any) -> Tensor:
        return inputs[0].solve(*inputs[1:])

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Tensor) -> None:
        ctx.system = inputs[0]
        ctx.save_for_backward(output, *(x.clone() if x.is_inference() else x for x in inputs[1:]))

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, ...]:
        system = ctx.system
        x, b, *operands = ctx.saved_tensors
        y = _solve(system, grad, *operands)

        def pull(left: Tensor, right: Tensor, number: int) -> Tensor:
            """The gradient of the sum of left * (A right) in one operand."""

            def product(operand: Tensor) -> Tensor:
                return system.operator.with_operands(*operands[:number], operand, *operands[number + 1 :])(right)

            return tracing.pull_back(product, operands[number], left)

        grads = [-pull(y, x, number) if needed else None for number, needed in enumerate(ctx.needs_input_grad[2:])]
        signal_weights = _BLOCKS - 1  # Only the weights of the signal's own simplices move the kernel.
        total = grads[signal_weights]
        if system.is_singular and total is not None:
            operator = system.operator.with_operands(*operands)
            total = total + pull(_solve(system, y, *operands), b - operator(x), signal_weights)
            grads[signal_weights] = total + pull(grad - operator(y), _solve(system, x, *operands), signal_weights)
        return None, y, *grads

    @staticmethod
    def jvp(ctx: Any, *_: Any) -> Tensor:
        raise RuntimeError(f"{ctx.system.tolerance.call} has no forward-mode gradients. Use func.grad or func.jacrev.")

    @staticmethod
    def vmap(info: Any, axes: tuple[Any, ...], system: _System, *operands: Tensor) -> tuple[Tensor, int]:
        return _along_axes(system, axes[1:], *operands), 0


def operator_of(K: SimplicialComplex, dim: int, kind: str, shift: Tensor, free: Tensor) -> Operator:
    """Return a complex's Laplacian of some kind as an `Operator`, with its weights checked."""
    has_down = checks.option("Laplacian", kind, ("up", "down", "hodge")) != "up" and dim > 0
    factor = parents.neighbour_factor(K, dim) if has_down else None
    if factor is not None and (factor != 1).any():
        raise ValueError(
            f"The {checks.noun(dim)} of K are a sample, so their down-Laplacian is not symmetric, and has no stable "
            "solve. Pass kind='up', or solve on the parent or on a subcomplex."
        )
    lower = max(dim - 1, 0)
    weights, below = (parents.unsampled_weights(K, d).double() for d in (dim, lower))
    above = parents.given_faces(K, dim + 1)
    for d, values in ((lower, below), (dim, weights), (dim + 1, above.weights)):
        check_positive(f"The weights of the {checks.noun(d)}", values)
    has_up = kind != "down" and dim < K.max_dim
    operands = weights, (above if has_up else above.detach()).weights.double(), below if has_down else below.detach()
    return Operator(table_of(K, dim).without_weights(), above if has_up else None, has_down, shift, free, *operands)


def _pseudo_inverse(operator: Operator, block: Tensor, tolerance: Tolerance) -> Tensor:
    return _solve(_System(operator, tolerance), block, *operator.operands()) if block.numel() else block


@tracing.outside_compiler
def solve(
    b: Tensor,
    K: SimplicialComplex,
    dim: int,
    kind: str = "hodge",
    *,
    shift: float | Tensor = 0.0,
    rtol: float | None = None,
    max_steps: int = MAX_STEPS,
) -> Tensor:
    """(L + shift)^+ b, for the L of `ops.laplacian`.

    Where the matrix is singular, this is the least-squares solution of least norm. The result
    is differentiable in `b`, `shift` and the weights, by one more solve. It is computed in float64.

    Args:
        b: A signal of shape [m] or [..., m, channels].
        K: The complex.
        dim: The dimension of the simplices that carry the signal.
        kind: `"up"`, `"down"` or `"hodge"`.
        shift: A number or a tensor that broadcasts to `b`, and is not negative.
        rtol: The relative error, in the Euclidean norm of each complex and channel: by default 1e-7, or 1e-10 for
            float64. A result that may be further off comes with a `ToleranceWarning`.
        max_steps: The most steps in one run of conjugate gradients.

    Returns:
        The solution, of the shape and dtype of `b`.

    Examples:
        >>> import torch, torchsc
        >>> path = torchsc.SimplicialComplex.from_simplices([[0, 1], [1, 2]])
        >>> torchsc.solve(torch.tensor([4.0, 0.0, 0.0]), path, 0, shift=1.0)
        tensor([2.5000, 1.0000, 0.5000])
    """
    tracing.refuse_export("solve")
    signal = Signal("b", b, K, dim)
    b = tracing.dense(b)
    check_finite("b", b)
    operator = operator_of(signal.K, dim, kind, signal.beside("shift", shift, least=0), signal.beside("free", 1))
    return signal.result(_pseudo_inverse(operator, signal.block(b), signal.tolerance("solve", rtol, max_steps)))


@tracing.outside_compiler
def interpolate(
    x: Tensor,
    known: Tensor,
    K: SimplicialComplex,
    dim: int,
    kind: str = "hodge",
    *,
    shift: float | Tensor = 0.0,
    prior: float | Tensor = 0.0,
    unreached: float | None = None,
    rtol: float | None = None,
    max_steps: int = MAX_STEPS,
) -> Tensor:
    """The y that equals `x` where that is known, and has the least y^T L y + the sum of shift (y - prior)^2.

    On nodes this is label propagation. On edges, `"down"` conserves a flow, and `"up"` makes it consistent around each
    triangle. If several y are as good, the result is that of least norm.

    Args:
        x: A signal of shape [m] or [..., m, channels]. Where it is not known it is ignored, and may be NaN.
        known: A Boolean mask: [m], with an entry for each simplex, or one that broadcasts to `x`.
        K: The complex.
        dim: The dimension of the simplices that carry the signal.
        kind: The Laplacian L: `"up"`, `"down"` or `"hodge"`.
        shift: A number or a tensor that broadcasts to `x`, and is not negative.
        prior: A number or a tensor that broadcasts to `x`, to which `shift` pulls the result.
        unreached: A value, such as NaN, for the simplices that no chain of neighbours joins to a known one. By default
            they get 0, or with a shift what the prior gives them.
        rtol: The relative error: by default 1e-7, or 1e-10 for float64. A result that may be further off comes with a
            `ToleranceWarning`.
        max_steps: The most steps in one run of conjugate gradients.

    Returns:
        y, of the shape of `x`. It is differentiable in `x`, `shift`, `prior` and the weights.

    Examples:
        >>> import torch, torchsc
        >>> path = torchsc.SimplicialComplex.from_simplices([[0, 1], [1, 2], [2, 3]])
        >>> x = torch.tensor([0.0, torch.nan, torch.nan, 6.0])
        >>> torchsc.interpolate(x, ~x.isnan(), path, 0)
        tensor([0., 2., 4., 6.])
    """
    tracing.refuse_export("interpolate")
    signal = Signal("x", x, K, dim)
    if not isinstance(known, Tensor) or known.dtype != torch.bool:
        raise TypeError(
            f"known must be a Boolean mask, not {known.dtype if isinstance(known, Tensor) else type(known)}."
        )
    known = known[:, None] if known.ndim == 1 < x.ndim else known
    free = 1 - signal.beside("known", known)
    given = torch.where(known.to(x.device), tracing.dense(x), 0)
    check_finite("x, where it is known,", given)
    operator = operator_of(signal.K, dim, kind, signal.beside("shift", shift, least=0), free)
    block = signal.block(given)
    rhs = operator.shift * signal.beside("prior", prior) - operator.scaled(free, 1 - free)(block)
    filled = block + _pseudo_inverse(operator, rhs, signal.tolerance("interpolate", rtol, max_steps))
    if unreached is not None:
        filled = filled.masked_fill(~reached(operator), checks.real("unreached", unreached))
    return signal.result(filled)
