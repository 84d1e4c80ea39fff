"""The compiled kernels of `AlternatingIncidence`, as nodes of autograd's graph. `compiled` is their module."""

from typing import Any

import torch
from torch import Tensor


class VectorProduct(torch.autograd.Function):
    """B values, or B^T values. Each is the other's backward pass."""

    @staticmethod
    def forward(
        ctx: Any, compiled: Any, table: Tensor, values: Tensor, sign: int, num_rows: int, transpose: bool
    ) -> Tensor:
        ctx.before, ctx.after = (compiled, table), (sign, num_rows, not transpose)
        return compiled.gather(table, values, sign) if transpose else compiled.spread(table, values, sign, num_rows)

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, ...]:
        return None, None, VectorProduct.apply(*ctx.before, grad, *ctx.after), None, None, None


class LocalMoments(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, compiled: Any, table: Tensor, weights: Tensor, scale: Tensor) -> tuple[Tensor, Tensor]:
        ctx.compiled = compiled
        ctx.save_for_backward(table, weights, scale)
        return compiled.local_moments(table, weights, scale)

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, *grads: Tensor) -> tuple[Tensor | None, ...]:
        return None, None, *ctx.compiled.moment_gradients(*ctx.saved_tensors, *grads)


class ResidualNorms(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, compiled: Any, table: Tensor, ratio: Tensor, x: Tensor, y: Tensor) -> Tensor:
        ctx.compiled = compiled
        ctx.save_for_backward(table, ratio, x, y)
        return compiled.norms(table, ratio, x, y)

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, ...]:
        return None, None, *ctx.compiled.gradients(*ctx.saved_tensors, grad)
