"""The one autograd function of all work that brings its own gradient, and no higher derivative."""

from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor

from torchsc.tracing import check_one_gradient


def differentiable_once(
    call: str, compute: Callable[..., Any], gradients: Callable[..., Sequence[Tensor]], *inputs: Tensor
) -> Any:
    """`compute(*inputs)`. From the gradients of its results, `gradients(*inputs, *grads)` gives those of the inputs."""
    return _FirstOrder.apply(call, compute, gradients, *inputs)


class _FirstOrder(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any, call: str, compute: Callable[..., Any], gradients: Callable[..., Any], *inputs: Tensor
    ) -> Any:
        ctx.call, ctx.gradients = call, gradients
        ctx.save_for_backward(*inputs)
        return compute(*inputs)

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, *grads: Any) -> tuple[Tensor | None, ...]:
        check_one_gradient(ctx.call, grads[0])
        return None, None, None, *ctx.gradients(*ctx.saved_tensors, *grads)
