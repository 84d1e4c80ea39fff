"""The product with B diag(w) B^T. Its gradient in w costs two thin products, and no entry-wise work."""

from typing import Any

import torch
from torch import Tensor

from torchsc.linalg.caching import tracked
from torchsc.linalg.incidence import Incidence
from torchsc.linalg.tensors import Apply


class Gram:
    """B diag(weights) B^T as a function of a block, differentiable any number of times in both."""

    def __init__(self, incidence: Incidence, weights: Tensor) -> None:
        self.weights, self.incidence = weights, incidence
        self.degrees = incidence.degrees(weights)
        self._kernel = incidence.gram_kernel(weights.detach(), self.degrees.detach())

    def __call__(self, block: Tensor) -> Tensor:
        return self.through(self.weights, block)

    def through(self, weights: Tensor, block: Tensor) -> Tensor:
        """The same product, with the gradient sent to `weights`: another tensor of the same values."""
        if not tracked(weights, block):
            return self._kernel(block)
        return _GramProduct.apply(weights, block, self.incidence, self._kernel)


class _GramProduct(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, weights: Tensor, block: Tensor, incidence: Incidence, kernel: Apply) -> Tensor:
        ctx.save_for_backward(weights, block if weights.requires_grad else None)
        ctx.incidence, ctx.kernel = incidence, kernel
        return kernel(block)

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, ...]:
        weights, block = ctx.saved_tensors
        grad_weights = grad_block = None
        if ctx.needs_input_grad[0]:
            grad_weights = ctx.incidence.dots(grad, block)
        if ctx.needs_input_grad[1]:
            grad_block = _GramProduct.apply(weights, grad, ctx.incidence, ctx.kernel)
        return grad_weights, grad_block, None, None


def symmetric_product(kernel: Apply, block: Tensor) -> Tensor:
    """The product with a constant symmetric matrix, which is its own backward pass."""
    return _SymmetricProduct.apply(block, kernel) if tracked(block) else kernel(block)


class _SymmetricProduct(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, block: Tensor, kernel: Apply) -> Tensor:
        ctx.kernel = kernel
        return kernel(block)

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, ...]:
        return symmetric_product(ctx.kernel, grad), None
