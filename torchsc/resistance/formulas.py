"""What the fast estimator computes for each simplex, with its gradients. `laplacian` derives it."""

import functools
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from torchsc import kernels
from torchsc.boundary import ListedBoundary
from torchsc.linalg.autograd.first_order import differentiable_once
from torchsc.linalg.products.backends import chunk_size
from torchsc.linalg.random import scramble
from torchsc.linalg.tensors import chunks


def _compiled(kernel: Callable[..., Any], gradients: Callable[..., Any], table: Tensor, *inputs: Tensor) -> Any:
    """Run a kernel on a table and some inputs. A second kernel gives the inputs' gradients."""
    return differentiable_once(
        "KIDResistance", functools.partial(kernel, table), functools.partial(gradients, table), *inputs
    )


def _moments_of_cells(boundary: ListedBoundary, inverse_degrees: Tensor) -> tuple[Tensor, Tensor]:
    first, second, cell, product = boundary.pairs()
    scale = inverse_degrees.masked_fill(inverse_degrees == 0, 1).sqrt()
    terms = boundary.weights[cell] * product.to(scale.dtype) * scale[first] * scale[second]
    keys, slot = torch.unique(first.long() * boundary.faces.total + second, return_inverse=True)
    gram = terms.new_zeros(len(keys)).index_add(0, slot, terms)
    zeros = torch.zeros_like(boundary.weights)
    zeroth = zeros.index_add(0, cell, terms * (first == second))
    return zeroth, zeroth / zeros.index_add(0, cell, terms * gram[slot]).masked_fill(zeroth == 0, 1)


def local_moments(boundary: ListedBoundary, inverse_degrees: Tensor) -> tuple[Tensor, Tensor]:
    """Return |a_i|^2 and its ratio to |A^T a_i|^2, for the columns a_i of A = D^(-1/2) B W^(1/2)."""
    faces = boundary.simplicial_table()
    if faces is None:
        return _moments_of_cells(boundary, inverse_degrees)
    if boundary.compiled_table(1) is not None:
        both = (kernels.residuals.local_moments, kernels.residuals.moment_gradients)
        return _compiled(*both, faces, boundary.weights, inverse_degrees)
    # No two faces share more than one simplex, so both follow from a simplex's shares of its faces' degrees.
    zeroth = torch.empty_like(boundary.weights)
    squares = torch.empty_like(zeroth)
    ones = zeroth.new_ones(boundary.width)
    for chunk in chunks(boundary.size, chunk_size(boundary.device, boundary.width)):
        table = faces[chunk]
        shares = inverse_degrees.index_select(0, table.view(-1)).view_as(table) * boundary.weights[chunk, None]
        zeroth[chunk] = shares @ ones
        squares[chunk] = shares.square() @ ones
    return zeroth, (1 + zeroth - squares / zeroth.clamp_min(torch.finfo(zeroth.dtype).tiny ** 0.5)).reciprocal()


def residual_norms(boundary: ListedBoundary, ratio: Tensor, x: Tensor, y: Tensor) -> Tensor:
    """The squared norm of each row of B^T x - diag(ratio) B^T y."""
    table = boundary.compiled_table(x.shape[1])
    if table is not None:
        return _compiled(kernels.residuals.norms, kernels.residuals.gradients, table, ratio, x, y)
    parts = boundary.chunks_for(x, y)
    norms = []
    for chunk, ratios in zip(parts, ratio[:, None].split(parts[0].size or 1), strict=True):
        norms.append(
            torch.linalg.vector_norm(chunk.to_cofaces(x).addcmul_(chunk.to_cofaces(y), ratios, value=-1), dim=1)
        )
    return torch.cat(norms).square()


def fingerprints(boundary: ListedBoundary, seed: int) -> Tensor:
    """31 random bits for each simplex. Those of a face table do not depend on which other simplices are present."""
    table = boundary.simplicial_table()
    if table is None:
        return scramble(torch.arange(boundary.size, device=boundary.device), seed)
    first, last = scramble(torch.arange(2 * boundary.faces.total, device=boundary.device), seed).int().view(2, -1)
    return first.index_select(0, table[:, 0]).add_(last.index_select(0, table[:, -1]))


def noise_on_faces(boundary: ListedBoundary, fingerprints: Tensor, noise: Tensor) -> Tensor:
    """B W^(1/2) g, where the highest bits of a simplex's fingerprint pick its row of g from `noise`."""
    rows = (fingerprints >> 32 - len(noise).bit_length()).bitwise_and_(len(noise) - 1)
    table = boundary.compiled_table(noise.shape[1])
    if table is not None:
        return kernels.residuals.noise_on_edges(table, boundary.weights, rows, noise, boundary.faces.total)
    roots = boundary.weights.sqrt()
    return torch.stack(
        [boundary.scatter_sum(roots * column.index_select(0, rows), signed=True) for column in noise.T], 1
    )
