"""Conjugate gradients and Lanczos for symmetric operators that are block diagonal over some segments.

Each segment is solved as if it were alone. Off the CPU, convergence is read at a few steps only.
"""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from torchsc.linalg.host import to_host, upload
from torchsc.linalg.segments import Segments
from torchsc.linalg.solvers.eigh import eigh
from torchsc.linalg.tensors import Apply, precise_device, reciprocal

LANCZOS_STEPS, LANCZOS_RESTARTS = 40, 50
"""The steps between two restarts, and the most restarts. A restart frees the basis, which holds a vector a step."""
LONG_DOT, SUM_RUN = 2**17, 4096
"""The length from which a dot product is summed in runs, and the length of a run. The number of threads then does not
change its rounding."""
ROUNDING_UNITS = 100
"""The least relative residual, in units of the dtype's rounding. A long product cannot be more exact than that."""
CHECK_INTERVAL, CHECK_FRACTION = 4, 8
"""Off the CPU, convergence is read after this many more steps, or an eighth more. Each reading waits for the device."""
EXHAUSTED_POWER = 0.6
"""A Lanczos vector that shrinks to this power of the dtype's rounding is taken for noise: its space is exhausted."""


class ToleranceWarning(UserWarning):
    """A tolerance was not reached within the work limit. The result is the best that was found.

    Examples:
        >>> import torchsc, warnings
        >>> with warnings.catch_warnings():
        ...     warnings.simplefilter("error", torchsc.ToleranceWarning)  # A miss now raises.
        ...     scores = torchsc.KIDResistance()(torchsc.SimplicialComplex.from_simplices([range(9)]))
    """


def _dot(x: Tensor, y: Tensor, segments: Segments) -> Tensor:
    if not segments.count == x.shape[1] == 1:
        return segments.sum(x * y)
    if len(x) < LONG_DOT or not x.is_cpu:
        return x[:, 0].dot(y[:, 0]).view(1, 1)
    whole = len(x) // SUM_RUN * SUM_RUN
    runs = (x[:whole] * y[:whole]).view(-1, SUM_RUN).sum(1)
    return (runs.sum() + x[whole:, 0].dot(y[whole:, 0])).view(1, 1)


class Solution(NamedTuple):
    values: Tensor
    converged: Tensor
    """Whether each segment has reached its tolerance. This and `has_gap` are on the CPU."""
    steps: int
    has_gap: Tensor
    """[segments, gaps]: whether the solve met no eigenvalue below that gap, apart from the kernel's."""


def conjugate_gradients(
    apply: Apply,
    rhs: Tensor,
    segments: Segments,
    *,
    scale: Tensor | None,
    max_steps: int,
    rtol: float | Tensor = 0.0,
    atol: Tensor | None = None,
    gaps: Sequence[float] = (),
) -> Solution:
    """Solve A x = rhs for a positive semidefinite A and columns `rhs` in its range.

    `scale` is a diagonal preconditioner, and residuals are measured in its norm. Without one, x is the solution of
    least norm. A tolerance is a number or a [segments, 1] tensor. An `atol` below rounding level counts as missed.
    `gaps` need a single column.
    """
    residual = rhs.clone(memory_format=torch.contiguous_format)
    solution = torch.zeros_like(residual)
    scaled = residual if scale is None else residual * scale[:, None]
    direction = scaled.clone()
    energy = _dot(residual, scaled, segments)
    # Past rounding level the residual leaves the range of A, and the iteration diverges.
    floor = energy * (ROUNDING_UNITS * torch.finfo(rhs.dtype).eps) ** 2
    target = torch.maximum(energy * rtol**2 if atol is None else atol.square(), floor)
    wanted = target if atol is None else atol.square()
    # The residual and the direction that an eigenvalue at each gap would have. The first stays positive while every
    # Ritz value is above it.
    at_gaps = upload(torch.tensor(gaps, dtype=rhs.dtype, device="cpu"), rhs.device)
    residual_at_gap = direction_at_gap = rhs.new_ones(segments.count, len(gaps))
    zero = torch.zeros_like(energy)
    next_check = CHECK_INTERVAL
    for step in range(1, max_steps + 1):
        product = apply(direction)
        curvature = _dot(direction, product, segments)
        active = (energy > target) & (curvature != 0)
        length = (energy / curvature).where(active, zero)
        solution.addcmul_(direction, segments.expand(length))
        residual.addcmul_(product, segments.expand(length), value=-1)
        del product  # The next one then takes its pages, and does not fault in fresh ones.
        if scale is not None:
            torch.mul(residual, scale[:, None], out=scaled)
        previous, energy = energy, _dot(residual, scaled, segments)
        memory = (energy / previous).where(active, zero)
        torch.addcmul(scaled, direction, segments.expand(memory), out=direction)
        if gaps:
            residual_at_gap = residual_at_gap.addcmul(length * at_gaps, direction_at_gap, value=-1).clamp_min_(0)
            direction_at_gap = residual_at_gap.addcmul(memory, direction_at_gap)
        if step in (next_check, max_steps) or rhs.device.type == "cpu":
            unfinished, converged, has_gap = to_host(energy > target, energy <= wanted, residual_at_gap > 0)
            if not unfinished.any():
                break
            next_check = step + max(CHECK_INTERVAL, step // CHECK_FRACTION)
    return Solution(solution, converged.all(1), step, has_gap)


def tridiagonal_eigh(diagonal: Tensor, off_diagonal: Tensor) -> tuple[Tensor, Tensor]:
    matrix = diagonal.diag_embed() + off_diagonal.diag_embed(-1) + off_diagonal.diag_embed(1)
    values, vectors = eigh(matrix.to(precise_device(matrix.device)))
    return values.to(matrix.device), vectors.to(matrix.device)


def dominant_eigenvector(apply: Apply, start: Tensor, segments: Segments, *, rtol: float) -> Tensor:
    """Return in each segment a unit eigenvector for the eigenvalue of largest magnitude, by restarted Lanczos.

    `start` is a random [rows, 1] block. The residual falls below `rtol` times the eigenvalue, or else the
    best vector after 2,000 products is returned.
    """
    noise = torch.finfo(start.dtype).eps ** EXHAUSTED_POWER
    vector = start * segments.expand(reciprocal(segments.sum(start.square()).sqrt()))
    for _ in range(LANCZOS_RESTARTS):
        basis = [vector]
        alphas = []
        betas: list[Tensor] = []
        for _ in range(LANCZOS_STEPS):
            vector = apply(basis[-1])
            size = segments.sum(vector.square()).sqrt()
            if betas:
                vector.addcmul_(basis[-2], segments.expand(betas[-1]), value=-1)
            alphas.append(segments.sum(vector * basis[-1]))
            vector.addcmul_(basis[-1], segments.expand(alphas[-1]), value=-1)
            beta = segments.sum(vector.square()).sqrt()
            betas.append(beta * (beta > noise * size))  # Zero once a segment's Krylov space is exhausted.
            basis.append(vector * segments.expand(reciprocal(betas[-1])))
        values, vectors = tridiagonal_eigh(torch.cat(alphas, 1), torch.cat(betas[:-1], 1))
        best = values.abs().argmax(1)
        mix = vectors[torch.arange(segments.count, device=start.device), :, best]
        vector = (torch.cat(basis[:-1], 1) * segments.expand(mix)).sum(1, keepdim=True)
        vector *= segments.expand(reciprocal(segments.sum(vector.square()).sqrt()))
        product = apply(vector)
        value = segments.sum(vector * product)
        if (segments.sum((product - vector * segments.expand(value)).square()) <= (rtol * value) ** 2).all():
            break
    return vector
