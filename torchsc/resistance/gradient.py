"""The exact gradient of the fast estimate in the weights, with its degrees and its probes held fixed.

The forward pass keeps only the list of its stages. This pass repeats them, one block of probes at a time, so its memory
grows neither with the probes nor with the degree. The scores that were solved for have their gradient in `solver`.
"""

from collections.abc import Sequence

import torch
from torch import Tensor

from torchsc.boundary import ListedBoundary
from torchsc.linalg.host import upload
from torchsc.linalg.segments import Peers
from torchsc.linalg.tensors import no_autocast, reciprocal
from torchsc.resistance.estimate import Estimate, Stage
from torchsc.resistance.laplacian import ScaledLaplacian


def stages_of(parts: Sequence[Estimate], num_complexes: int) -> dict[Stage, Tensor]:
    """Return for each stage by how much each complex divides its sums. That is 0 where a complex has dropped it."""
    divisors: dict[Stage, Tensor] = {}
    for part in parts:
        for stage in part.stages:
            if stage not in divisors:
                divisors[stage] = part.group.members.new_zeros(num_complexes)
            divisors[stage][part.group.members] = part.divisor
    return divisors


def _recording(boundary: ListedBoundary) -> tuple[ScaledLaplacian, Tensor]:
    """Return a boundary's Laplacian, and the new leaf of autograd that stands for its weights."""
    weights = boundary.weights.detach().requires_grad_()
    return ScaledLaplacian(boundary.replace(weights=weights), Peers()), weights


def in_weights(whole: ListedBoundary, stages: dict[Stage, Tensor], _: Tensor, grad: Tensor) -> list[Tensor]:
    """Return the gradient in the weights from that in the scores, as `differentiable_once` asks for it."""
    with torch.enable_grad(), no_autocast(grad.device):
        laplacian, weights = _recording(whole)
        (total,) = torch.autograd.grad(laplacian.lower, weights, grad)
        for stage, divisors in stages.items():
            laplacian, weights = _recording(stage.boundary)
            shares = upload(reciprocal(divisors[stage.members].to(grad.dtype)), grad.device)
            outer = (grad[stage.rows] * stage.boundary.simplices.expand(shares)).to(weights.dtype)
            for block in laplacian.probe_chunks(stage.probes):
                remainders = laplacian.remainders(laplacian.filter(block, stage.degree)[0])
                total[stage.rows] += torch.autograd.grad(remainders, weights, outer, retain_graph=True)[0]
                del remainders  # The next block then takes its memory.
    return [total]
