"""The settings of `use_backend`, and the sizes of chunks that follow from them."""

import sys
from typing import Any

import torch

from torchsc import checks, kernels
from torchsc.tracing import is_exporting

BACKENDS = ("auto", "compiled", "bag", "csr", "index", "torch_sparse")
CACHE_CHUNK = 2**20
"""The elements in a temporary block on the CPU: few enough to stay in cache, and enough to hide Python's overhead."""
ELEMENT_BYTES = 32
"""The temporary memory for each element of a chunk: a few gathered copies of it in float32."""
WORKING_SHARE = 8
"""A device's memory over the most that a chunk may take. The rest is left to the model."""
ASSUMED_MEMORY = 2**33
"""The bytes of memory that are assumed for the CPU, and for a device that does not report its own."""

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


def chosen_backend() -> str:
    """Return the name that was last given to `use_backend`."""
    return _chosen
