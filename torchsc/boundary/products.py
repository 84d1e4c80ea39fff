"""out[u->v] = the sum over the triangles {u, w, v} of weight * p[u->w] * q[w->v], for each column.

A block has a row for each edge, and then a row for each edge reversed. The gradients are the same product with one
factor reversed: that in p is the product of g with q reversed, and that in q the product of p reversed with g.
"""

import functools
from typing import Any

import torch
from torch import Tensor

from torchsc import kernels
from torchsc.boundary.base import Boundary
from torchsc.boundary.messages import large_chunks
from torchsc.boundary.table import FaceTable
from torchsc.linalg.autograd.multilinear import contract
from torchsc.linalg.host import constant
from torchsc.linalg.products.backends import chunk_size
from torchsc.linalg.tensors import add_rows

_STEPS = {(1, 2): (0, 0), (0, 2): (1, 0), (0, 1): (2, 0), (2, 1): (0, 1), (2, 0): (1, 1), (1, 0): (2, 1)}
"""{(corner, corner): (face, side)}: the face on which each step within a triangle runs, and its side."""
_PATHS = [[_STEPS[u, 3 - u - v], _STEPS[3 - u - v, v], _STEPS[u, v]] for u, v in _STEPS]
"""The six paths u->w->v of a triangle, each as the steps of p, of q and of the result."""


def _rows(chunk: FaceTable, reversed_: tuple[bool, bool] = (False, False)) -> list[Tensor]:
    """Return the rows of p, of q and of the result, for each of the six paths of each triangle."""
    rows = []
    for steps, is_reversed in zip(zip(*_PATHS, strict=True), (*reversed_, False), strict=True):
        faces = constant(tuple(face for face, _ in steps), torch.int64, chunk.device)
        sides = constant(tuple(side ^ is_reversed for _, side in steps), torch.int64, chunk.device)
        rows.append(chunk.table.T[faces].add(sides[:, None], alpha=chunk.faces.total).flatten())
    return rows


def _product(
    boundary: Boundary[FaceTable], reversed_: tuple[bool, bool], weights: Tensor, p: Tensor, q: Tensor
) -> Tensor:
    boundary = boundary.replace(weights=weights)
    sides = [side for x, flip in zip((p, q), reversed_, strict=True) for side in x.chunk(2)[:: -1 if flip else 1]]
    dense = boundary.dense_product(*sides)
    if dense is not None:
        return dense.flatten(0, 1)
    total: Any = None
    for large, compiles in large_chunks(boundary, len(_PATHS) * p.shape[1], "Multiplying along triangles"):
        if compiles:
            part = kernels.paths.product(large.table, large.weights, *sides).flatten(0, 1)
            total = part if total is None else total.add_(part)
            continue
        total = p.new_zeros(p.shape) if total is None else total
        for chunk in large.chunks(chunk_size(p.device, len(_PATHS) * p.shape[1])):
            first, second, rows = _rows(chunk, reversed_)
            terms = p.index_select(0, first) * q.index_select(0, second)
            total = add_rows(total, rows, terms * chunk.weights.repeat(len(_PATHS))[:, None])
    return total


def _by_triangle(boundary: Boundary[FaceTable], *blocks: Tensor) -> Tensor:
    """The gradient in the weights of the sum of g * product(p, q), from p, q and g."""
    parts = []
    for chunk in (
        boundary.listed().without_weights().chunks(chunk_size(boundary.device, len(_PATHS) * blocks[0].shape[1]))
    ):
        p, q, g = (block.index_select(0, rows) for block, rows in zip(blocks, _rows(chunk), strict=True))
        parts.append((p * q * g).sum(1).view(len(_PATHS), chunk.size).sum(0))
    return torch.cat(parts)


def along_paths(boundary: Boundary[FaceTable], p: Tensor, q: Tensor) -> Tensor:
    """Return the product of this module, differentiable in p, in q and in listed weights."""
    if not (p.numel() and boundary.simplices.total):
        return p * q * 0
    form = (
        functools.partial(_by_triangle, boundary) if boundary.is_listed else None,
        lambda weights, q, g: _product(boundary, (False, True), weights, g, q),
        functools.partial(_product, boundary, (True, False)),
        functools.partial(_product, boundary, (False, False)),
    )
    return contract(form, boundary.weights, p, q)
