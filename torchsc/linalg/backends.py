"""The kernels behind the sparse product, and the choice among them."""

import functools
import sys
import warnings
from typing import Any

import torch
from torch import Tensor

from torchsc import checks, kernels
from torchsc.linalg.caching import lazy
from torchsc.linalg.pattern import Pattern
from torchsc.linalg.tensors import add_rows, chunks, no_autocast
from torchsc.tracing import is_exporting

BACKENDS = ("auto", "compiled", "bag", "csr", "index", "torch_sparse")
BAG_COLUMNS = 16
"""From this width on, `embedding_bag` beats the CSR product on the CPU. It is vectorised for float32 alone."""
CACHE_CHUNK = 2**20
"""Elements in a temporary block on the CPU: small enough to stay in cache, large enough to hide Python."""
ELEMENT_BYTES = 32
"""What the temporaries of a chunk take for each element: a few gathered copies of it in float32."""
WORKING_SHARE = 8
"""A chunk may take one part in this many of a device's memory, which leaves the rest to the model."""
ASSUMED_MEMORY = 2**33
"""Of the CPU, and of a device that does not tell its own."""

_chosen = "auto"
_working_bytes: int | None = None


class use_backend:
    """Choose the kernel of every sparse product, for a `with` block or, as a plain call, from now on.

    Args:
        name: `"auto"` takes the compiled CPU kernels for large work, and otherwise picks by device.
            `"compiled"` takes them for all work on the CPU. The rest use no compiled kernel anywhere: `"bag"` is
            `embedding_bag`, `"csr"` is torch's CSR product, `"index"` needs only dense indexing, and
            `"torch_sparse"` needs that package.
        working_bytes: About the most that the temporaries of a chunk may take, and the most that an implicit complex
            takes for quick draws and dense products without compiled kernels. By default an eighth of a GPU's memory,
            or else 1 GB.

    Examples:
        >>> import torch, torchsc
        >>> K = torchsc.SimplicialComplex.from_simplices([[0, 1, 2]])
        >>> with torchsc.use_backend("index"):
        ...     y = torchsc.ops.laplacian(torch.ones(3, 1), K, 1, "up")
    """

    def __init__(self, name: str, *, working_bytes: int | None = None) -> None:
        if checks.option("backend", name, BACKENDS) == "torch_sparse":
            checks.require("torch_sparse", "sparse")
        self._previous = (_chosen, _working_bytes)
        _select(name, checks.optional_integer("working_bytes", working_bytes, 2**10))

    def __enter__(self) -> None:
        return None

    def __exit__(self, *exception: object) -> None:
        _select(*self._previous)

    def __setstate__(self, state: dict[str, Any]) -> None:
        previous = state["_previous"]
        if isinstance(previous, str):  # Stored before there was a limit on working bytes.
            previous = (previous, None)
        self._previous = previous


def _select(name: str, limit: int | None) -> None:
    global _chosen, _working_bytes
    _chosen = name
    _working_bytes = limit
    kernels.set_mode({"auto": "auto", "compiled": "always"}.get(name, "never"))


def working_bytes(device: torch.device) -> int:
    if device.type == "cuda":
        return _working_bytes or torch.cuda.get_device_properties(device).total_memory // WORKING_SHARE
    memory = torch.mps.recommended_max_memory() if device.type == "mps" else ASSUMED_MEMORY
    return _working_bytes or memory // WORKING_SHARE


def chunk_size(device: torch.device, width: int = 1) -> int:
    """The rows in a temporary block of some width. Off the CPU each chunk costs launches, so there they are large."""
    if is_exporting():  # A loop would be written out in the program.
        return sys.maxsize
    elements = working_bytes(device) // ELEMENT_BYTES
    return max((min(elements, CACHE_CHUNK) if device.type == "cpu" else elements) // max(width, 1), 1)


def choose_backend(device: torch.device, dtype: torch.dtype, width: int) -> str:
    """The torch form of the product. Only `"index"` is plain differentiable torch, which an export needs."""
    if is_exporting():
        return "index"
    if (
        device.type == "cuda"
        and _chosen in ("auto", "compiled", "csr")
        and torch.are_deterministic_algorithms_enabled()
    ):
        return "index"  # cuSPARSE adds in no fixed order, and torch does not say so.
    if _chosen not in ("auto", "compiled"):
        return _chosen
    if device.type == "cpu" and dtype == torch.float32 and width >= BAG_COLUMNS:
        return "bag"
    return "csr" if device.type in ("cpu", "cuda") else "index"


@functools.cache
def silence_csr_notice() -> None:
    """Use up torch's once-a-process notice that CSR is in beta."""
    empty = torch.zeros(0, dtype=torch.int64, device="cpu")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        torch.sparse_csr_tensor(empty.new_zeros(1), empty, empty, (0, 0), device="cpu", check_invariants=False)


def csr_tensor(pattern: Pattern, values: Tensor) -> Tensor:
    silence_csr_notice()
    return torch.sparse_csr_tensor(
        pattern.indptr, pattern.indices, values, pattern.shape, device=values.device, check_invariants=False
    )


class PreparedMatrix:
    """A sparse matrix, with the form that each backend wants built on first use. Only an export gets its gradients."""

    def __init__(self, pattern: Pattern, values: Tensor) -> None:
        self.pattern = pattern
        self.values = values.contiguous()

    @lazy
    def _csr(self) -> Tensor:
        if self.values.device.type == "cpu":
            return csr_tensor(self.pattern, self.values.detach())
        pattern, order = self.pattern.sorted  # Only the CPU kernels are known to take unsorted columns.
        return csr_tensor(pattern, self.values[order])

    @lazy
    def _torch_sparse(self) -> Any:
        pattern, order = self.pattern.sorted
        entries = {"rowptr": pattern.indptr.long(), "col": pattern.indices.long(), "value": self.values[order]}
        kind = checks.require("torch_sparse", "sparse").SparseTensor
        return kind(**entries, sparse_sizes=pattern.shape, is_sorted=True, trust_data=True)

    def __call__(self, block: Tensor) -> Tensor:
        """The product with a [columns, width] block of the values' dtype."""
        pattern = self.pattern
        width = block.shape[1]
        block = block.contiguous()
        cost = self.values.shape[0] if width > 1 else 0  # For one column, torch's own product is the faster.
        if kernels.should_compile(block.device, cost, columns=width):
            return kernels.sparse_product.multiply(pattern.indptr, pattern.indices, self.values, block)
        backend = choose_backend(block.device, block.dtype, width) if width and self.values.shape[0] else "index"
        if backend == "bag":  # The functional form's checks cost as much as a small product.
            return torch.embedding_bag(block, pattern.indices, pattern.indptr, False, 0, False, self.values, True)[0]
        if backend == "torch_sparse":
            return self._torch_sparse.matmul(block)
        if backend == "index":
            out = block.new_zeros(pattern.shape[0], width)
            for chunk in chunks(self.values.shape[0], chunk_size(block.device, width)):
                terms = block.index_select(0, pattern.indices[chunk]) * self.values[chunk, None]
                out = add_rows(out, pattern.rows[chunk], terms)
            return out
        # Autocast leaves operations with an `out` alone.
        if width == 1:
            return torch.mv(self._csr, block.view(-1), out=block.new_empty(pattern.shape[0])).unsqueeze_(1)
        out = block.new_empty(pattern.shape[0], width)
        return torch.addmm(out, self._csr, block, beta=0, out=out)  # `mm` would fill a second block, and copy it.


Kernel = PreparedMatrix
"""The name under which the oldest pickles of a `SparseMatrix` hold this class."""


def sampled_product(pattern: Pattern, left: Tensor, right: Tensor) -> Tensor:
    """The entries of `left @ right.T` that lie on the pattern."""
    out = left.new_empty(len(pattern.indices))
    with no_autocast(left.device):
        for chunk in chunks(len(out), chunk_size(left.device, left.shape[1])):
            terms = left.index_select(0, pattern.rows[chunk]).mul_(right.index_select(0, pattern.indices[chunk]))
            out[chunk] = terms.sum(1)
    return out
