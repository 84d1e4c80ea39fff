"""Chebyshev recurrences, for operators that are diagonalisable with spectrum in [-1, 1].

Each function takes `twice`, the product with 2H, so that callers can fold the factor into their own scaling.
"""

import math
from collections.abc import Callable, Iterator, Sequence

import torch
from torch import Tensor

from torchsc.linalg.autograd.first_order import differentiable_once
from torchsc.linalg.tensors import Apply
from torchsc.progress_bars import track

LONG_RECURRENCE = 2**23
"""The steps times the entries from which a recurrence reports its progress. A shorter one ends too soon to need it."""


def chebyshev_terms(twice: Apply, block: Tensor) -> Iterator[Tensor]:
    """Yield T_0(H) block, T_1(H) block, ..."""
    yield block
    previous, current = block, twice(block) / 2
    while True:
        yield current
        previous, current = current, twice(current).sub_(previous)


def third_kind_sums(
    twice: Apply, block: Tensor, series: Sequence[Sequence[float]]
) -> tuple[list[Tensor], Tensor, Tensor]:
    """The sum of c[j] V_j(H) block for each list c in `series`, and the last two terms.

    V_j(2 s^2 - 1) = T_(2j+1)(s) / s. These obey the recurrence of T_j, from V_(-1) = V_0 = 1.
    """
    previous = current = block
    sums = [block * coefficients[0] for coefficients in series]
    steps = range(1, max(map(len, series)))
    for j in track(steps, "Chebyshev recurrence") if len(steps) * block.numel() > LONG_RECURRENCE else steps:
        previous, current = current, twice(current).sub_(previous)
        for total, coefficients in zip(sums, series, strict=True):
            if j < len(coefficients):
                total.add_(current, alpha=coefficients[j])
    return sums, previous, current


def third_kind_sum(
    twice: Callable[..., Tensor], block: Tensor, coefficients: Sequence[float], *parameters: Tensor
) -> Tensor:
    """The sum of coefficients[j] V_j(H) block, differentiable in `block` and in `parameters`.

    `twice(block, *parameters)` is the product with 2H. The backward pass keeps no iterates: it recovers
    them by running the recurrence in reverse, which is as stable as running it forwards.
    """
    last_terms: list[Tensor] = []

    def compute(block: Tensor, *parameters: Tensor) -> Tensor:
        (total,), *last_terms[:] = third_kind_sums(lambda x: twice(x, *parameters), block, [coefficients])
        return total

    def gradients(_: Tensor, *others: Tensor) -> list[Tensor]:
        grad = others[-1]
        parameters = [parameter.detach().requires_grad_() for parameter in others[:-1]]
        totals = [torch.zeros_like(parameter) for parameter in parameters]
        term, later_term = last_terms
        adjoint, later_adjoint = grad * coefficients[-1], torch.zeros_like(grad)
        for coefficient in reversed(coefficients[:-1]):
            with torch.enable_grad():
                term = term.detach().requires_grad_()
                product = twice(term, *parameters)
            pulled, *grads = torch.autograd.grad(product, [term, *parameters], adjoint)
            for total, part in zip(totals, grads, strict=True):
                total.add_(part)
            adjoint, later_adjoint = pulled.add(grad, alpha=coefficient).sub_(later_adjoint), adjoint
            term, later_term = product.detach().sub_(later_term), term
        return [adjoint - later_adjoint, *totals]

    return differentiable_once("KIDResistance", compute, gradients, block, *parameters)


def sign_series(count: int) -> list[float]:
    """The coefficients of T_1, T_3, ... in the Chebyshev series of the sign function."""
    return [4 / math.pi * (-1) ** j / (2 * j + 1) for j in range(count)]


def jackson_factors(count: int) -> list[float]:
    """Damping for the moments 0 to count - 1 that keeps a density non-negative."""
    step = math.pi / (count + 1)
    terms = ((count - m + 1) * math.cos(step * m) + math.sin(step * m) / math.tan(step) for m in range(count))
    return [term / (count + 1) for term in terms]
