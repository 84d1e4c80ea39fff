"""The sparse product against the other libraries'."""

import importlib.util
from collections.abc import Iterator

import scipy.sparse
import torch

import torchsc
from benchmarks.harness import Row, agree, check, faster, race, rips


def _row(L: torch.Tensor, width: int) -> Row:
    block, ours = torch.randn(L.shape[0], width, dtype=L.dtype, device=L.device), torchsc.SparseMatrix.from_torch(L)
    # A single column also has torch's quicker product with a vector.
    peers = {"torch CSR": lambda: L @ block if width > 1 else (L @ block[:, 0])[:, None]}
    if L.device.type == "cpu":
        matrix = scipy.sparse.csr_array(
            (L.values().numpy(), L.col_indices().numpy(), L.crow_indices().numpy()), L.shape
        )
        peers["SciPy"] = lambda: torch.from_numpy(matrix @ block.numpy())
    if importlib.util.find_spec("torch_sparse"):
        sparse = torchsc.interop.to_torch_sparse(L)
        peers["torch-sparse"] = lambda: sparse @ block
    first = dict(zip(peers, race(*peers.values(), repeats=2), strict=True))
    best = min(first, key=lambda name: first[name][0])
    (seconds, result), (theirs, expected) = race(lambda: ours @ block, peers[best], repeats=21)
    check(agree(result, expected), "the products agree")
    work = f"`SparseMatrix` of up(1), rips(400, 1.5), {str(L.dtype)[6:]}, {width} column{'s' * (width > 1)}"
    return faster(work, seconds, best, theirs, 1.5 if width >= 4 else 1)


def against_the_best(device: torch.device) -> Iterator[Row]:
    for dtype in (torch.float32, torch.float64):
        L = rips(400, 1.5).to(device, dtype).up_laplacian(1, layout=torch.sparse_csr)
        yield from (_row(L, 2**power) for power in range(8))
