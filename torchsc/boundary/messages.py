"""Messages that go from faces through their simplices and back, without a row of memory for each simplex."""

import functools
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor
from torch.utils.checkpoint import checkpoint

from torchsc import kernels
from torchsc.boundary.implicit import ImplicitTriangles
from torchsc.boundary.table import FaceTable
from torchsc.kernels.memory import release_freed_pages
from torchsc.linalg.backends import ELEMENT_BYTES, chunk_size, working_bytes
from torchsc.linalg.tensors import Apply
from torchsc.progress_bars import track

Simplicial = FaceTable | ImplicitTriangles

KERNEL_CHUNK = 2**24
"""Triangles in a chunk for the kernel: 200 MB, and enough to hide the work on all edges that each chunk brings."""
MAX_CHUNKS = 4096
"""Autograd keeps some 20 KB for each chunk, so beyond this many they grow instead."""
CHUNKS_A_RELEASE = 16
"""Those small objects can strand a chunk's memory each. Releasing it more often costs too many page faults."""


def _gated(boundary: Simplicial, gate: Tensor, x: Tensor) -> Tensor:
    total: Any = None
    size = min(KERNEL_CHUNK, working_bytes(x.device) // ELEMENT_BYTES)
    for large in track(boundary.chunks(size), "Sending messages"):
        if large.uses_kernel("gated", x):
            part = kernels.tables.gated_gram(large.table, large.weights, gate, x)
            total = part if total is None else total.add_(part)
            continue
        total = torch.zeros_like(x, memory_format=torch.contiguous_format) if total is None else total
        for chunk in large.chunks(chunk_size(x.device, x.shape[1])):
            values = chunk.sum_faces(x)
            values = values.relu_() if gate is x else values.masked_fill_(chunk.sum_faces(gate) <= 0, 0)
            chunk.add_to_faces(total, values.mul_(chunk.weights[:, None]))
    return total


class _Gated(torch.autograd.Function):
    """B W (B^T x, where B^T gate is positive). For a fixed gate this is linear and symmetric in x."""

    @staticmethod
    def forward(ctx: Any, x: Tensor, gate: Tensor | None, boundary: Simplicial) -> Tensor:
        gate = x if gate is None else gate
        ctx.save_for_backward(gate)
        ctx.boundary = boundary
        return _gated(boundary, gate, x)

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, ...]:
        return _Gated.apply(grad, ctx.saved_tensors[0].detach(), ctx.boundary), None, None


def rectified(boundary: Simplicial, x: Tensor) -> Tensor:
    """B W ReLU(B^T x), for an unsigned B and constant weights. Differentiable any number of times in x."""
    return _Gated.apply(x, None, boundary)


class _Gather(torch.autograd.Function):
    """Some rows of x, and x itself, to be handed to the next chunk.

    Along that chain one gradient comes back, to which each chunk adds. Plain indexing would make one for each chunk.
    """

    @staticmethod
    def forward(ctx: Any, x: Tensor, rows: Tensor) -> tuple[Tensor, Tensor]:
        ctx.save_for_backward(rows)
        return x.index_select(0, rows), x

    @staticmethod
    def backward(ctx: Any, grad: Tensor, of_later_chunks: Tensor) -> tuple[Tensor | None, ...]:
        return of_later_chunks.index_add_(0, ctx.saved_tensors[0].long(), grad), None


class _Scatter(torch.autograd.Function):
    """Adds values to the faces of a chunk, in place. The backward pass makes the chunk again."""

    @staticmethod
    def forward(ctx: Any, total: Tensor, values: Tensor, chunk: Callable[[], FaceTable]) -> Tensor:
        ctx.mark_dirty(total)
        ctx.chunk = chunk
        return total.index_add_(0, chunk().indices.long(), values)

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, ...]:
        grad = grad.contiguous()  # Once, for all chunks: any other is far slower to index.
        return grad, grad.index_select(0, ctx.chunk().indices), None


def through(boundary: Simplicial, x: Tensor, message: Apply) -> Tensor:
    """For each face, the weighted sum of its simplices' messages. The backward pass computes each chunk again.

    `message` maps [simplices, width, columns] to [simplices, width or 1, out]. Gradients reach whatever it reads.
    """
    size = max(chunk_size(x.device, boundary.width * x.shape[1]), boundary.simplices.total // MAX_CHUNKS)
    chunks = boundary.chunks(size)
    recording = torch.is_grad_enabled()

    @functools.lru_cache(maxsize=1)
    def read(number: int) -> FaceTable:
        if recording and (number + 1) % CHUNKS_A_RELEASE == 0:
            release_freed_pages()
        return chunks[number]

    def send(number: int, x: Tensor) -> tuple[Tensor, Tensor]:
        chunk = read(number)
        faces, x = _Gather.apply(x, chunk.indices)
        values = message(faces.unflatten(0, chunk.table.shape)) * chunk.weights[:, None, None]
        return values.expand(-1, chunk.width, -1).flatten(0, 1), x

    total: Any = None
    for number in track(range(len(chunks)), "Sending messages"):
        # Only if there is no simplex at all does `message` get none, to tell the width of its result.
        if read(number).size or not (number or boundary.simplices.total):
            # A checkpoint also replays the random numbers, so dropout gets the right gradient.
            values, x = checkpoint(send, number, x, use_reentrant=False) if recording else send(number, x)
            total = values.new_zeros(len(x), values.shape[1]) if total is None else total
            total = _Scatter.apply(total, values, functools.partial(read, number))
    return total
