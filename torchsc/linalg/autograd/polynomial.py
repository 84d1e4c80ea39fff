"""A polynomial with matrix coefficients in a constant operator, as one node of autograd's graph.

Autograd would keep every power for the backward pass, and take fresh memory for each term of the gradient.
"""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from torchsc.kernels.memory import empty
from torchsc.linalg.tensors import Apply, no_autocast
from torchsc.tracing import is_batched_gradient, is_plain


def _add_product(total: Tensor | None, x: Tensor, weight: Tensor) -> Tensor:
    if is_batched_gradient(x) or not is_plain():  # The backward pass can run under a tool that the call did not.
        return x @ weight if total is None else total + x @ weight
    if total is not None:
        return total.addmm_(x, weight)
    if torch.is_grad_enabled():
        return x @ weight
    return torch.mm(x, weight, out=empty((len(x), weight.shape[1]), x.dtype, x.device))


def _powers(apply: Apply, block: Tensor, count: int) -> Any:
    for power in range(count):
        block = apply(block) if power else block
        yield block


class _Polynomial(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, total: Tensor | None, x: Tensor, apply: Apply, transposed: Apply, *weights: Tensor) -> Tensor:
        if total is not None:
            ctx.mark_dirty(total)
        # If x needs no gradient, keeping its powers spares the backward pass every sparse product.
        kept: list[Tensor] = []
        for term, weight in zip(_powers(apply, x, len(weights)), weights, strict=True):
            total = _add_product(total, term, weight)
            if not (kept and ctx.needs_input_grad[1]):
                kept.append(term)
        ctx.transposed = transposed
        ctx.count = len(weights)
        ctx.save_for_backward(*weights, *kept)
        assert total is not None
        return total

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, ...]:
        saved = ctx.saved_tensors
        weights, terms = saved[: ctx.count], saved[ctx.count :]
        grad_x = None
        grad_weights = []
        with no_autocast(grad.device):
            if ctx.needs_input_grad[1]:
                for pulled, weight in zip(_powers(ctx.transposed, grad.contiguous(), ctx.count), weights, strict=True):
                    grad_x = _add_product(grad_x, pulled, weight.T)
                    grad_weights.append(terms[0].T @ pulled)
            else:
                grad_weights = [term.T @ grad for term in terms]
        return grad if ctx.needs_input_grad[0] else None, grad_x, None, None, *grad_weights


def polynomial(apply: Apply, transposed: Apply, x: Tensor, weights: Sequence[Tensor], total: Tensor | None) -> Tensor:
    """total + the sum over p of L^p x weights[p], for blocks of one dtype. May overwrite `total`."""
    return _Polynomial.apply(total, x, apply, transposed, *weights)
