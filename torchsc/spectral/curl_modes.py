"""The lowest eigenpairs of the up-Laplacian among the curls, by LOBPCG (Knyazev, 2001).

On a dense complex the degrees span orders of magnitude. A polynomial filter then needs thousands of products, while
this method divides by the diagonal. Each step takes the best vectors among the present ones, their last change, and
their scaled residuals without the part in the kernel.
"""

import itertools

import torch
from torch import Tensor

from torchsc.linalg.random import fixed_noise
from torchsc.linalg.tensors import reciprocal
from torchsc.progress_bars import track
from torchsc.spectral.operator import Operator
from torchsc.spectral.repeats import Repeats
from torchsc.spectral.subspaces import Subspaces
from torchsc.spectral.tolerance import ROUNDING, Tolerance

DEPENDENT = 1e-10
"""The squared length below which a combination of unit vectors is dropped. It would add nothing but rounding."""
GUARDS = 2
"""The vectors that are improved in each step beyond those that are wanted. They guard against a close eigenvalue."""


def _new_directions(block: Tensor, basis: Tensor) -> Tensor:
    """Return an orthonormal basis of what the block adds to the orthonormal `basis`."""
    for _ in range(2):
        block = block * reciprocal(block.norm(dim=0))
        block = block.addmm(basis, basis.T @ block, alpha=-1)
        lengths, mix = torch.linalg.eigh(block.T @ block)
        is_new = lengths > DEPENDENT
        block = block @ (mix[:, is_new] * lengths[is_new].rsqrt())
    return block


def lowest_curls(operator: Operator, count: int, tolerance: Tolerance) -> tuple[Tensor, Tensor]:
    """Return `count` values and vectors of an up-Laplacian of much higher rank, and on a device their `Repeats`."""
    apply = operator.scaled(operator.free, operator.free)
    without_curl = Subspaces(operator, tolerance).without_curl
    inverse_diagonal = reciprocal(operator.diagonal())
    repeats = Repeats(tolerance.rtol, operator.bound())
    floor = ROUNDING * repeats.largest
    width = count + GUARDS
    residuals = fixed_noise((operator.table.size, width), "eigenpairs", inverse_diagonal.device)
    basis = products = residuals[:, :0]
    for step in track(itertools.count(1), "Finding eigenvectors"):
        directions = residuals * inverse_diagonal
        directions = _new_directions(directions - without_curl(directions), basis)
        basis = torch.cat([basis, directions], 1)
        products = torch.cat([products, apply(directions)], 1)
        values, mix = torch.linalg.eigh(basis.T @ products)
        values, best = values[:width], mix[:, :width]
        change = best.clone()
        change[:width] = 0  # The first columns of the basis are the vectors of the step before.
        kept = torch.cat([best, _new_directions(change, best)], 1)
        basis, products = basis @ kept, products @ kept
        residuals = products[:, :width] - basis[:, :width] * values
        sizes = residuals.norm(dim=0)
        is_open = sizes > tolerance.rtol * values + floor
        columns = repeats.columns_for(values, count)
        if not is_open[:columns].any():
            break
        if step == tolerance.max_steps or not directions.shape[1]:
            tolerance.is_out_of_steps = True
            tolerance.note(0.0, float((sizes / values)[:columns].max()))
            break
        residuals = residuals[:, is_open]
    tolerance.conclude()
    return values[:columns], basis[:, :columns]
