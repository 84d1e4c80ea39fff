"""The optimiser Muon (Jordan et al., 2024), in float32.

`torch.optim.Muon` computes in bfloat16. On a CPU without that type, its step takes as long as the model's.
"""

from collections.abc import Iterable

import torch
from torch import Tensor

MOMENTUM = 0.9
DECAY = 0.1
POLYNOMIAL, ITERATIONS = (3.4445, -4.775, 2.0315), 5
"""The authors' odd polynomial, which takes every singular value near to 1 in so many iterations."""
LIKE_ADAM = 0.2
"""The typical entry of one of Adam's updates, over its learning rate."""


def _orthogonalised(matrix: Tensor) -> Tensor:
    if matrix.shape[0] > matrix.shape[1]:
        return _orthogonalised(matrix.T).T
    linear, cubic, quintic = POLYNOMIAL
    matrix = matrix / matrix.norm().clamp_min(torch.finfo(matrix.dtype).tiny)
    for _ in range(ITERATIONS):
        gram = matrix @ matrix.T
        matrix = matrix.addmm(gram.addmm(gram, gram, beta=cubic, alpha=quintic), matrix, beta=linear)
    return matrix


class Muon(torch.optim.Optimizer):
    """For matrices only."""

    def __init__(self, matrices: Iterable[Tensor], lr: float) -> None:
        super().__init__(matrices, {"lr": lr})

    @torch.no_grad()
    def step(self) -> None:
        for group in self.param_groups:
            for matrix in group["params"]:
                momentum = self.state[matrix].setdefault("momentum", torch.zeros_like(matrix))
                momentum.lerp_(matrix.grad, 1 - MOMENTUM)
                update = _orthogonalised(matrix.grad.lerp(momentum, MOMENTUM))
                matrix.mul_(1 - DECAY * group["lr"])
                matrix.sub_(update, alpha=group["lr"] * LIKE_ADAM * max(matrix.shape) ** 0.5)
