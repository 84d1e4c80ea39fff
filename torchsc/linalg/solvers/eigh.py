"""Eigendecompositions of many small matrices, in batches that a GPU accepts."""

import torch
from torch import Tensor

from torchsc.linalg.solvers import interrupts

MOST_MATRICES = 2**10
"""The most matrices in one call of `eigh` on a device. cuSOLVER takes half a megabyte for each, however small, and
refuses a batch of some tens of thousands."""


def eigh(matrices: Tensor) -> tuple[Tensor, Tensor]:
    """Return `torch.linalg.eigh` of one matrix, or of a stack [matrices, size, size]."""
    if matrices.is_cpu or matrices.shape[:-2].numel() <= MOST_MATRICES:
        return interrupts.dense(torch.linalg.eigh, matrices)
    values, vectors = zip(*(torch.linalg.eigh(part) for part in matrices.split(MOST_MATRICES)), strict=True)
    return torch.cat(values), torch.cat(vectors)
