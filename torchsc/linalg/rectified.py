"""B diag(w) ReLU(B^T x) for an unsigned B, without ever holding B^T x."""

from collections.abc import Callable, Iterable
from typing import Any

import torch
from torch import Tensor

from torchsc.linalg.alternating import AlternatingIncidence
from torchsc.linalg.backends import CHUNK
from torchsc.linalg.tensors import spans

Strips = Callable[[], Iterable[tuple[AlternatingIncidence, Tensor]]]
"""Gives the columns of B and their constant weights, a strip at a time, as often as it is called."""


def _gated(strips: Strips, gate: Tensor, x: Tensor) -> Tensor:
    out = None
    for incidence, weights in strips():
        if compiled := incidence.compiled("triples"):
            part = compiled.gated_gram(incidence.table, weights, gate, x)
            out = part if out is None else out.add_(part)
            continue
        out = torch.zeros_like(x, memory_format=torch.contiguous_format) if out is None else out
        for span in spans(incidence.num_columns, CHUNK // max(x.shape[1], 1)):
            slots = incidence.table[span].T.long()
            values = sum(x.index_select(0, rows) for rows in slots)
            opened = values if gate is x else sum(gate.index_select(0, rows) for rows in slots)
            values = values * (opened > 0) * weights[span, None]
            for rows in slots:
                out.index_add_(0, rows, values)
    return torch.zeros_like(x) if out is None else out


class _Gated(torch.autograd.Function):
    """B diag(w) (B^T x, where B^T gate is positive). For a fixed gate this is linear and symmetric in x."""

    @staticmethod
    def forward(ctx: Any, x: Tensor, gate: Tensor | None, strips: Strips) -> Tensor:
        gate = x if gate is None else gate
        ctx.save_for_backward(gate)
        ctx.strips = strips
        return _gated(strips, gate, x)

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, ...]:
        return _Gated.apply(grad, ctx.saved_tensors[0].detach(), ctx.strips), None, None


def rectified_gram(strips: Strips, x: Tensor) -> Tensor:
    """Differentiable any number of times in x."""
    return _Gated.apply(x, None, strips)
