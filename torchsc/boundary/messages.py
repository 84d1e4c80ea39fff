"""Messages that go from faces through their simplices and back, without a row of memory for each simplex."""

import functools
import sys
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import torch
from torch import Tensor

from torchsc import kernels
from torchsc.boundary.base import Boundary
from torchsc.boundary.table import FaceTable
from torchsc.kernels.memory import release_freed_pages
from torchsc.linalg.autograd.multilinear import contract
from torchsc.linalg.autograd.replay import Replays
from torchsc.linalg.products import forms
from torchsc.linalg.products.backends import ELEMENT_BYTES, chunk_size, working_bytes
from torchsc.linalg.tensors import Apply, add_rows
from torchsc.progress_bars import track
from torchsc.tracing import is_exporting, is_plain

KERNEL_CHUNK = 2**24
"""The most triangles in a chunk for the kernel: 200 MB. Each chunk costs a pass over all edges, so chunks are large."""
MAX_CHUNKS = 4096
"""The most chunks in one pass; beyond that, chunks grow instead. Autograd keeps some 20 KB for each."""
CHUNKS_PER_RELEASE = 16
"""Freed memory goes back to the system after this many chunks. Autograd's small objects can otherwise pin the memory of
a chunk each. Releasing it more often costs too many page faults."""
CHANGED_MESSAGE = (
    "The message of through_cofaces is called again in the backward pass, and computed something else there, so its "
    "gradient would be wrong. Pass a module, or bind what a lambda reads: lambda faces, layer=layer: layer(faces). "
    "Until the backward pass, leave its parameters and its training mode as they are. It must keep no running state, "
    "and draw only from torch's global generator."
)


def large_chunks(boundary: Boundary[FaceTable], columns: int, what: str) -> Iterator[tuple[FaceTable, bool]]:
    """Chunks for work with some columns, each with whether it should go to a compiled kernel."""
    size = min(KERNEL_CHUNK, working_bytes(boundary.device) // ELEMENT_BYTES)
    cost = forms.PRODUCT_COST * boundary.simplices.total
    compiles = boundary.width == 3 and forms.is_large(boundary.usage, cost, columns=columns)
    return ((chunk, compiles) for chunk in track(boundary.chunks(sys.maxsize if is_exporting() else size), what))


def _gated(boundary: Boundary[FaceTable], _: Tensor, gate: Tensor, x: Tensor) -> Tensor:
    """B W (B^T x, where B^T gate is positive). For a fixed gate this is linear and symmetric in x."""
    total: Any = None
    for large, compiles in large_chunks(boundary, x.shape[1], "Sending messages"):
        if compiles:
            part = kernels.tables.gated_gram(large.table, large.weights, gate, x)
            total = part if total is None else total.add_(part)
            continue
        total = torch.zeros_like(x, memory_format=torch.contiguous_format) if total is None else total
        for chunk in large.chunks(chunk_size(x.device, x.shape[1])):
            values = chunk.sum_faces(x)
            values = values.relu_() if gate is x else values.masked_fill_(chunk.sum_faces(gate) <= 0, 0)
            total = chunk.add_to_faces(total, values * chunk.weights[:, None])
    return total


def rectified(boundary: Boundary[FaceTable], x: Tensor) -> Tensor:
    """B W ReLU(B^T x), for an unsigned B and constant weights."""
    gated = functools.partial(_gated, boundary)
    return contract((None, None, gated, gated), boundary.weights, x, x)


class _Gather(torch.autograd.Function):
    """Some rows of x, and x itself, to be handed to the next chunk.

    Along that chain one gradient comes back, to which each chunk adds. Plain indexing would make one for each chunk.
    """

    @staticmethod
    def forward(ctx: Any, x: Tensor, rows: Tensor) -> tuple[Tensor, Tensor]:
        ctx.save_for_backward(rows)
        ctx.shape = x.shape
        ctx.set_materialize_grads(False)  # Autograd's zeros would lack the axis of a batch of gradients.
        return x.index_select(0, rows), x

    @staticmethod
    def backward(ctx: Any, grad: Tensor | None, of_later_chunks: Tensor | None) -> tuple[Tensor | None, ...]:
        if grad is None:
            return of_later_chunks, None
        total = grad.new_zeros(ctx.shape) if of_later_chunks is None else of_later_chunks
        return add_rows(total, ctx.saved_tensors[0], grad), None


class _Scatter(torch.autograd.Function):
    """Adds values to the faces of a chunk, in place. The backward pass makes the chunk again, and does not keep it."""

    @staticmethod
    def forward(ctx: Any, total: Tensor, values: Tensor, chunk: Callable[[], FaceTable]) -> Tensor:
        ctx.mark_dirty(total)
        ctx.chunk = chunk
        return total.index_add_(0, chunk().indices.long(), values)

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, ...]:
        grad = grad.contiguous()  # Once, for all chunks: any other is far slower to index.
        return grad, grad.index_select(0, ctx.chunk().indices), None


def _sent(chunk: FaceTable, faces: Tensor, message: Apply) -> Tensor:
    """The weighted message for each entry of a chunk's table, from the features of those entries."""
    values = message(faces.unflatten(0, chunk.table.shape)) * chunk.weights[:, None, None]
    return values.expand(-1, chunk.width, -1).flatten(0, 1)


def through(boundary: Boundary[FaceTable], x: Tensor, message: Apply) -> Tensor:
    """Return for each face the weighted sum of its simplices' messages.

    `message` maps [simplices, width, columns] to [simplices, width or 1, out]. Gradients reach whatever it reads.
    """
    size = max(chunk_size(x.device, boundary.width * x.shape[1]), boundary.simplices.total // MAX_CHUNKS)
    if is_plain() and boundary.simplices.total > size:
        return _recomputed(boundary.chunks(size), x, message)
    # Torch's other tools allow no replay. Each chunk copies the total for them, so none is smaller than that.
    total: Any = None
    for chunk in boundary.chunks(max(size, len(x))):
        # Only if there is no simplex at all does `message` get none, to tell the width of its result.
        if chunk.size or not boundary.simplices.total:
            values = _sent(chunk, x.index_select(0, chunk.indices.long()), message)
            total = add_rows(
                values.new_zeros(len(x), values.shape[1]) if total is None else total, chunk.indices, values
            )
    return total


def _recomputed(chunks: Sequence[FaceTable], x: Tensor, message: Apply) -> Tensor:
    """`through`, whose backward pass computes each chunk again."""
    recording, replays = torch.is_grad_enabled(), Replays(x, CHANGED_MESSAGE)

    @functools.lru_cache(maxsize=1)
    def read(number: int) -> FaceTable:
        if recording and (number + 1) % CHUNKS_PER_RELEASE == 0:
            release_freed_pages()
        return chunks[number]

    def send(number: int, x: Tensor) -> tuple[Tensor, Tensor]:
        chunk = read(number)
        faces, x = _Gather.apply(x, chunk.indices)
        return _sent(chunk, faces, message), x

    total: Any = None
    for number in track(range(len(chunks)), "Sending messages"):
        if read(number).size:
            values, x = replays.run(functools.partial(send, number), x) if recording else send(number, x)
            total = values.new_zeros(len(x), values.shape[1]) if total is None else total
            total = _Scatter.apply(total, values, functools.partial(read, number))
    return total
