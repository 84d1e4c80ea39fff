"""The one autograd function of all maps that are linear in each of their operands.

A *form* is a number that is linear in a vector of weights and in each of some blocks, such as <g, A(values) x>. It is
given by its *partials*: for each operand, the function of the other operands that is the gradient in it. A map is one
partial. Its backward pass is then the other partials, and its tangent is itself. The columns of the blocks do not mix,
so `vmap` folds its axis into them.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor

from torchsc import tracing

Partials = Sequence[Callable[..., Tensor] | None]
"""The partials, that of the weights first. `None` stands for an operand that gets no gradient. A partial returns a new
tensor. In an export it runs as it is, and must then be plain differentiable torch."""


def contract(form: Partials, *operands: Tensor, slot: int = -1) -> Tensor:
    """The partial of a slot, by default the last, of the other operands. All of torch's tools work through it."""
    slot %= len(form)
    if any(map(tracing.is_batched_gradient, operands)):
        return tracing.map_batched_gradients(functools.partial(_along_axes, form, slot), *operands)
    if not tracing.is_exporting():
        if tracing.in_func() or any(map(tracing.is_transformed, operands)):
            return _Contraction.apply(form, slot, *operands)
        if torch.is_grad_enabled() and any(operand.requires_grad for operand in operands):
            return _apply_at_once(form, slot, *operands)
    partial = form[slot]
    assert partial is not None
    return partial(*operands)


def _along_axes(form: Partials, slot: int, axes: Sequence[int | None], *operands: Tensor) -> Tensor:
    """`contract` for each entry along the given axes of some operands. The result has that axis first."""
    size = next(operand.shape[axis] for operand, axis in zip(operands, axes, strict=True) if axis is not None)
    pairs = list(zip(operands, axes, strict=True))
    if slot == 0 or axes[0] is not None:  # Weights have no columns.
        entries = ([x if axis is None else x.select(axis, number) for x, axis in pairs] for number in range(size))
        return torch.stack([contract(form, *entry, slot=slot) for entry in entries])
    blocks = [x[:, None].expand(-1, size, -1) if axis is None else x.movedim(axis, 1) for x, axis in pairs[1:]]
    folded = contract(form, operands[0], *(block.flatten(1) for block in blocks), slot=slot)
    return folded.unflatten(1, blocks[0].shape[1:]).movedim(1, 0)


def _without(operands: Sequence[Any], slot: int) -> list[Any]:
    return [*operands[:slot], *operands[slot + 1 :]]


def _restored(ctx: Any, in_slot: Tensor | None) -> list[Any]:
    """Return the saved operands, with `in_slot` in its place. Those that get no gradient are cut from the graph."""
    operands = [held if saved is None else saved for saved, held in zip(ctx.saved_tensors, ctx.held, strict=True)]
    operands.insert(ctx.slot, in_slot)
    return [x.detach() if f is None and tracing.tracked(x) else x for x, f in zip(operands, ctx.form, strict=True)]


class _Contraction(torch.autograd.Function):
    @staticmethod
    def forward(*inputs: Any) -> Tensor:
        form, slot, *operands = inputs
        return form[slot](*operands).detach()  # Autograd would forbid writing into a result that is a view.

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Tensor) -> None:
        ctx.form, ctx.slot, *operands = inputs
        ctx.set_materialize_grads(False)
        slots = _without(range(len(ctx.form)), ctx.slot)
        ctx.wanted = [s for s, needed in zip(slots, ctx.needs_input_grad[2:], strict=True) if needed and ctx.form[s]]
        # Autograd refuses to save an inference tensor, and an operand serves only the gradients of the others.
        ctx.held = [x if x.is_inference() else None for x in operands]
        operands = [None if x.is_inference() else x for x in operands]
        ctx.save_for_forward(*operands)
        ctx.save_for_backward(*(None if ctx.wanted == [s] else x for s, x in zip(slots, operands, strict=True)))

    @staticmethod
    def backward(ctx: Any, grad: Tensor | None) -> tuple[Tensor | None, ...]:
        operands = _restored(ctx, grad)
        grads: list[Tensor | None] = [None] * len(operands)
        for slot in ctx.wanted if grad is not None else ():
            grads[slot] = contract(ctx.form, *_without(operands, slot), slot=slot)
        return None, None, *_without(grads, ctx.slot)

    @staticmethod
    def jvp(ctx: Any, _form: None, _slot: None, *tangents: Tensor | None) -> Tensor:
        operands = _without(_restored(ctx, None), ctx.slot)
        terms = [
            contract(ctx.form, *operands[:number], tangent, *operands[number + 1 :], slot=ctx.slot)
            for number, (tangent, partial) in enumerate(zip(tangents, _without(ctx.form, ctx.slot), strict=True))
            if tangent is not None and partial is not None
        ]
        with tracing.outer_tangents():
            return sum(terms[1:], terms[0])

    @staticmethod
    def vmap(info: Any, axes: tuple[Any, ...], form: Partials, slot: int, *operands: Tensor) -> tuple[Tensor, int]:
        return _along_axes(form, slot, axes[2:], *operands), 0


_apply_at_once = tracing.unchecked_apply(_Contraction)
