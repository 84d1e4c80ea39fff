"""The two ways to turn a residual into a correction: with the operator as it is, or with its parts apart.

A small residual does not prove a small error: behind a weak edge, it can be 1e-12 while the error is 100%. So each way
first learns how far the error can pass the residual, from the shift or else from a solve with noise.
"""

import dataclasses
import functools
import math

import torch
from torch import Tensor

from torchsc.boundary import FaceTable
from torchsc.linalg.random import fixed_noise
from torchsc.linalg.tensors import Apply, reciprocal
from torchsc.spectral.inverse import Inverse
from torchsc.spectral.operator import Operator
from torchsc.spectral.subspaces import Subspaces, along_components
from torchsc.spectral.tolerance import Tolerance, norms

USEFUL_SHIFT = 1e-9
"""The least shift, over the diagonal, that is used to bound the error. A smaller one gives so loose a bound that a
solve with noise takes fewer steps."""
NOISE_LEFT = 1e-3
"""The residual down to which noise is solved. Noise has less than that along a given direction once in 1,000 times."""
NOISE_ROUNDS = 6
"""The rounds of refinement in which a factor must remove the noise. Otherwise it is too far from the matrix to
trust."""
GAPS = [2.0**-power for power in range(44)]
"""The bounds on the least scaled eigenvalue that a solve with noise can confirm. The last is 1e-13."""
KERNEL_ROUNDING = 1e-12
"""The share of a block that rounding may leave in the kernel. Conjugate gradients diverge if they chase it."""
LEAST_SINGULAR_GAP = 10 * KERNEL_ROUNDING
"""The least eigenvalue that conjugate gradients can tell from 0 on a singular matrix, given that rounding."""


class Whole:
    """Corrections from a solve with the whole operator. `in_kernel` projects onto its kernel, if it has one."""

    def __init__(self, operator: Operator, in_kernel: Apply | None, tolerance: Tolerance) -> None:
        self.operator = operator
        self.in_kernel = in_kernel
        self.tolerance = tolerance
        self.inverse = Inverse(operator, tolerance, is_singular=in_kernel is not None)
        self.is_trusted = True

    def _in_range(self, block: Tensor) -> Tensor:
        return block if self.in_kernel is None else block - self.in_kernel(block)

    def _floor(self, block: Tensor) -> Tensor:
        """The least scaled residual that may be asked for, once this block has been projected."""
        segments, scale = self.operator.segments, self.inverse.scale
        if self.in_kernel is None:
            return block.new_zeros(segments.count, 1)
        typical_scale = norms(scale, segments) / segments.sizes.clamp_min(1).double().sqrt()[:, None]
        return KERNEL_ROUNDING * torch.maximum(norms(block * scale, segments), norms(block, segments) * typical_scale)

    def _factor_removes(self, noise: Tensor) -> bool:
        """Whether refinement with the factor shrinks every scaled error."""
        scale = self.inverse.scale
        apply = self.operator.scaled(scale, scale, precise=True)
        for _ in range(NOISE_ROUNDS):
            noise = noise - self.inverse.by_factor(apply(noise))
            noise = self._in_range(noise * scale) * reciprocal(scale)
            if (norms(noise, self.operator.segments) <= NOISE_LEFT).all():
                return True
        return False

    def _growth_by_noise(self) -> Tensor:
        """Return `growth` from a solve with noise, and record whether the result can be trusted."""
        segments, scale = self.operator.segments, self.inverse.scale
        noise = fixed_noise(scale.shape, "solve", scale.device) * (scale > 0)
        unbounded = scale.new_full((segments.count, 1), math.inf)
        has_gap = None
        if self.inverse.factor is None:
            unscaled = noise * reciprocal(scale)
            floor = self._floor(unscaled)
            rhs = self._in_range(unscaled) * scale
            solution, has_gap = self.inverse(rhs, floor.clamp_min(NOISE_LEFT), GAPS)
        if has_gap is None:
            self.is_trusted = self._factor_removes(noise)
            return unbounded
        gap = (has_gap * torch.tensor(GAPS, dtype=torch.float64, device="cpu")).amax(1, keepdim=True)
        gap = gap.to(scale.device)
        # Rounding can turn a tiny eigenvalue negative. No gap shows that, but the solution's size does.
        gap = gap * (gap * norms(solution, segments) <= 2 * norms(rhs, segments)).all(1, keepdim=True)
        least = 0 if self.in_kernel is None else LEAST_SINGULAR_GAP
        self.is_trusted = bool((gap > least).all() and (floor <= NOISE_LEFT).all())
        return segments.max(scale) / gap

    @functools.cached_property
    def growth(self) -> Tensor:
        """A bound on the error over the scaled residual, for each complex. With a factor it may be infinite."""
        segments, scale = self.operator.segments, self.inverse.scale
        shift = self.operator.shift * self.operator.free
        share = shift * scale.square()
        if ((share < USEFUL_SHIFT) & (self.operator.free > 0)).any():
            return self._growth_by_noise()
        return (segments.max(reciprocal(shift)) * segments.max(reciprocal(share))).sqrt()

    def __call__(self, residual: Tensor, allowed: Tensor) -> Tensor:
        """A^+ residual, with about the `allowed` error for each complex and column. It is 0 if that is good enough."""
        scale = self.inverse.scale
        atol = (allowed / self.growth).nan_to_num(0, math.inf)
        if not self.is_trusted:
            self.tolerance.note(math.inf)
        if (norms(residual * scale, self.operator.segments) <= atol).all():
            return torch.zeros_like(residual)
        solution, _ = self.inverse(self._in_range(residual) * scale, torch.maximum(atol, self._floor(residual)))
        return self._in_range(solution * scale)


def suits_parts(operator: Operator) -> bool:
    """Whether an operator on edges is too dense to factor, and keeps gradients and curls apart."""
    if operator.table.width != 2 or operator.may_factor():
        return False
    shift = float(operator.shift[0, 0])
    is_uniform = bool((operator.free == 1).all() and (operator.shift == shift).all())
    return is_uniform and (operator.has_down or shift > 0)


def _on_nodes(operator: Operator, shift: float) -> Operator:
    """The operator on the nodes that has the nonzero eigenvalues of the edges' down-Laplacian, plus a shift."""
    edges, weights = operator.table, operator.weights_below
    nodes = FaceTable(edges.table.new_empty(len(weights), 0), None, weights, edges.faces)
    ones = torch.ones_like(weights)[:, None]
    return Operator(nodes, edges, False, shift * ones, ones, weights, operator.weights, weights)


def _with_matching_down_part(operator: Operator) -> Operator:
    """Return an operator that acts alike on all but the gradients, and on those has about the size of its diagonal.

    The true down-Laplacian is far larger than that at a hub, and without any the gradients would be far smaller.
    """
    diagonal = dataclasses.replace(operator, has_down=False).diagonal()[:, 0]
    below = operator.table.scatter_sum(operator.weights / diagonal)
    return dataclasses.replace(operator, has_down=True, weights_below=below + (below == 0))


class Parts:
    """Corrections in two parts: the gradient is solved on the nodes, and the rest on the edges. See `suits_parts`."""

    def __init__(self, operator: Operator, subspaces: Subspaces, tolerance: Tolerance) -> None:
        self.operator = operator
        self.subspaces = subspaces
        self.shift = float(operator.shift[0, 0])
        self.constants = along_components(_on_nodes(operator, 0.0))
        self.nodes = Whole(_on_nodes(operator, self.shift), None if self.shift else self.constants, tolerance)
        self.edges: Whole | None = None
        if operator.above is not None and self.shift:
            self.edges = Whole(_with_matching_down_part(operator), None, tolerance)
        elif operator.above is not None:
            self.edges = Whole(dataclasses.replace(operator, has_down=False), subspaces.without_curl, tolerance)

    def _of_gradient(self, potential: Tensor, allowed: Tensor) -> Tensor:
        """Solve for a gradient on the nodes: (C^T C + shift)^+ C^T y = C^T (C C^T + shift)^+ y, for the boundary C."""
        assert self.constants is not None
        operator = self.operator
        node_roots = operator.weights_below.sqrt()[:, None]
        rhs = potential * node_roots
        stretch = math.sqrt(self.nodes.operator.bound())
        solution = self.nodes(rhs - self.constants(rhs), allowed / stretch)
        return operator.table.sum_faces(solution / node_roots) * operator.weights.sqrt()[:, None]

    def __call__(self, residual: Tensor, allowed: Tensor) -> Tensor:
        """Return A^+ residual, with about the `allowed` error for each complex and column."""
        segments = self.operator.segments
        if self.shift and (norms(residual, segments) <= self.shift * allowed).all():
            return torch.zeros_like(residual)
        potential, rest = self.subspaces.gradients.split(residual)
        if self.operator.has_down:
            correction = self._of_gradient(potential, allowed / 2)
        else:
            correction = (residual - rest) / self.shift
        if self.edges is not None:
            return correction + self.edges(rest if self.shift else residual, allowed / 2)
        return correction + rest / self.shift if self.shift else correction
