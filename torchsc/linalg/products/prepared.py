"""A sparse matrix of constant values, ready for products in any of the forms of an assembled matrix."""

import functools
import warnings
from typing import Any

import torch
from torch import Tensor

from torchsc import checks, kernels
from torchsc.linalg.caching import lazy
from torchsc.linalg.products import forms
from torchsc.linalg.products.backends import chunk_size
from torchsc.linalg.products.forms import Form
from torchsc.linalg.products.pattern import Pattern
from torchsc.linalg.tensors import add_rows, chunks, no_autocast
from torchsc.tracing import is_plain


@functools.cache
def _silence_notices() -> None:
    """Use up torch's once-a-process notices: that CSR is in beta, and in torch 2.11 that invariants go unchecked."""
    empty = torch.zeros(0, dtype=torch.int64, device="cpu")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        torch.sparse_csr_tensor(empty.new_zeros(1), empty, empty, (0, 0), device="cpu", check_invariants=False)


def csr_tensor(pattern: Pattern, values: Tensor) -> Tensor:
    _silence_notices()
    return torch.sparse_csr_tensor(
        pattern.indptr, pattern.indices, values, pattern.shape, device=values.device, check_invariants=False
    )


def coo_tensor(indices: Tensor, values: Tensor, shape: tuple[int, int]) -> Tensor:
    """Return a COO tensor from distinct indices [2, entries] in lexicographic order."""
    _silence_notices()
    return torch.sparse_coo_tensor(
        indices, values, shape, device=values.device, is_coalesced=True, check_invariants=False
    )


class PreparedMatrix:
    """A sparse matrix, with the form that each backend wants built on first use. Only an export gets its gradients."""

    def __init__(self, pattern: Pattern, values: Tensor) -> None:
        self.pattern = pattern
        self.values = values.contiguous()

    @lazy
    def _csr(self) -> Tensor:
        # The CPU and NVIDIA's cuSPARSE take a row's columns in any order. No other library is known to.
        if self.values.is_cpu or (self.values.is_cuda and torch.version.hip is None):
            return csr_tensor(self.pattern, self.values.detach())
        pattern, order = self.pattern.sorted
        return csr_tensor(pattern, self.values[order])

    @lazy
    def _torch_sparse(self) -> Any:
        pattern, order = self.pattern.sorted
        entries = {"rowptr": pattern.indptr.long(), "col": pattern.indices.long(), "value": self.values[order]}
        kind = checks.require("torch_sparse", "sparse").SparseTensor
        return kind(**entries, sparse_sizes=pattern.shape, is_sorted=True, trust_data=True)

    def _by_indexing(self, block: Tensor) -> Tensor:
        pattern = self.pattern
        out = block.new_zeros(pattern.shape[0], block.shape[1])
        width_in_float32 = block.shape[1] * block.itemsize // torch.float32.itemsize
        for chunk in chunks(self.values.shape[0], chunk_size(block.device, width_in_float32)):
            terms = block.index_select(0, pattern.indices[chunk])
            values = self.values[chunk, None]
            out = add_rows(out, pattern.rows[chunk], terms.mul_(values) if is_plain() else terms * values)
            del terms  # The next chunk then takes its memory.
        return out

    def __call__(self, block: Tensor) -> Tensor:
        """The product with a [columns, width] block of the values' dtype."""
        pattern = self.pattern
        width = block.shape[1]
        block = block.contiguous()
        form = forms.of_matrix(block, self.values.shape[0])
        if form is Form.ROW_KERNEL:
            return kernels.sparse_product.multiply(pattern.indptr, pattern.indices, self.values, block)
        if form is Form.EMBEDDING_BAG:  # The functional form's checks cost as much as a small product.
            return torch.embedding_bag(block, pattern.indices, pattern.indptr, False, 0, False, self.values, True)[0]
        if form is Form.TORCH_SPARSE:
            return self._torch_sparse.matmul(block)
        if form is Form.ENTRY_INDEXING:
            return self._by_indexing(block)
        # Autocast leaves operations with an `out` alone.
        if width == 1:
            return torch.mv(self._csr, block.view(-1), out=block.new_empty(pattern.shape[0])).unsqueeze_(1)
        out = block.new_empty(pattern.shape[0], width)
        return torch.addmm(out, self._csr, block, beta=0, out=out)  # `mm` would fill a second block, and copy it.


def sampled_product(pattern: Pattern, left: Tensor, right: Tensor) -> Tensor:
    """The entries of `left @ right.T` that lie on the pattern."""
    out = left.new_empty(len(pattern.indices))
    with no_autocast(left.device):
        for chunk in chunks(len(out), chunk_size(left.device, left.shape[1])):
            terms = left.index_select(0, pattern.rows[chunk]).mul_(right.index_select(0, pattern.indices[chunk]))
            out[chunk] = terms.sum(1)
    return out
