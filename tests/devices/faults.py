"""What a second device does otherwise than the CPU: it adds in any order, rounds products, and trusts indices."""

import pickle

import pytest
import reference as ref
import torch
from chosen import DEVICE, constructors
from reference import assert_close
from torch.utils._python_dispatch import TorchDispatchMode

import torchsc
from torchsc import ops
from torchsc.linalg.solvers.eigh import MOST_MATRICES

pytestmark = pytest.mark.usefixtures(constructors.__name__)


needs_float64 = pytest.mark.skipif(not torchsc.linalg.tensors.has_float64(DEVICE), reason="the CPU does this work")

WITH_REPEATS = {
    "holes": lambda: (ref.weigh(ref.random_cliques(30, 0.3).to(torch.float64)), 4, 1),
    "a small torus": lambda: (ref.grid(6, 6, wrap=True), 4, 0),
    "a batch": lambda: (torchsc.Batch.from_list([ref.grid(5, 5, wrap=True), ref.complete(25), ref.complete(3)]), 4, 0),
    "a large torus": lambda: (ref.grid(26, 26, wrap=True), 6, 0),
    "a large clique": lambda: (ref.complete(36), 3, 1),
}


@needs_float64
@pytest.mark.parametrize("name", WITH_REPEATS)
def test_the_vectors_of_a_repeated_eigenvalue_are_right_and_the_same_on_each_call(name):
    K, k, dim = WITH_REPEATS[name]()
    moved = K.with_weights(1, K.weights(1) * 0.7).to(DEVICE)  # Sums of whole numbers would be exact in any order.
    (values, vectors), (_, again) = (torchsc.eigenpairs(moved, k, dim) for _ in range(2))
    assert (vectors - again).abs().max() < 1e-5
    K, values, vectors = moved.cpu(), values.cpu().view(-1, k), vectors.cpu()
    assert_close(values, torchsc.eigenpairs(K, k, dim)[0].view(-1, k))
    assert_close(ops.laplacian(vectors, K, dim, "hodge"), vectors * values[K.batch(dim)], 1e-4)
    first = vectors[: K.ptr(dim)[1]]
    assert_close(first.T @ first, torch.eye(k))


@needs_float64
def test_no_eigh_gets_more_matrices_than_cusolver_takes(monkeypatch):
    paths = torchsc.Batch.from_list([ref.close([[0, 1], [1, 2]])] * 200)
    batch, sizes, eigh = torchsc.Batch.from_list([paths] * 11), [], torch.linalg.eigh
    monkeypatch.setattr(torch.linalg, "eigh", lambda A: sizes.append(A.shape[:-2].numel()) or eigh(A))
    assert_close(torchsc.eigenpairs(batch.to(DEVICE), 2)[0], torch.tensor([0.0, 1.0]).expand(2200, 2))
    assert max(sizes) == MOST_MATRICES


@pytest.mark.parametrize("index", [-1, 10**6])
def test_a_damaged_complex_is_refused_before_it_is_moved_or_once_it_is_there(index):
    K = pickle.loads(pickle.dumps(ref.complete(5)))
    K._levels[2].boundary.table[0, 0] = index
    with pytest.raises(ValueError, match="damaged"):
        K.to(DEVICE)
    state = ref.complete(5).to(DEVICE).__getstate__()  # So it is with `torch.load(map_location=...)`.
    state["levels"][2]["faces"] = K._levels[2].boundary.table.to(DEVICE)
    K.__setstate__(state)
    with pytest.raises(ValueError, match="damaged"):
        ops.to_cofaces(torch.ones(10, 2).to(DEVICE), K, 1)


def test_a_damaged_sparse_matrix_is_refused():
    state = torchsc.SparseMatrix.from_torch(ref.complete(4).up_laplacian(1)).__getstate__()
    pattern = state["_pattern"]
    pattern.indptr, pattern.indices = pattern.indptr.to(DEVICE), (pattern.indices + 1).to(DEVICE)
    with pytest.raises(ValueError, match="damaged"):
        object.__new__(torchsc.SparseMatrix).__setstate__(state)


class Products(TorchDispatchMode):
    def __init__(self):
        super().__init__()
        self.dtypes = set()

    def __torch_dispatch__(self, op, types, args=(), kwargs=None):
        if op in (torch.ops.aten.mm.default, torch.ops.aten.bmm.default):
            self.dtypes.add(args[0].dtype)
        return op(*args, **(kwargs or {}))


def test_tf32_neither_spoils_dense_products_nor_moves_them_to_float64():
    K = torchsc.clique_complex(torch.triu_indices(64, 64, 1), implicit=True)
    p, q = torch.randn(2, 2, K.shape[1], 8)

    def work(K, p, q):
        return torch.cat([ops.neighbours(p[0], K, 1, "up"), *ops.triangle_product(p, q, K)])

    expected = work(K.materialize().to(torch.float64), p.double(), q.double())
    torch.set_float32_matmul_precision("high")
    try:
        with Products() as products:
            result = work(K.to(DEVICE), p.to(DEVICE), q.to(DEVICE))
    finally:
        torch.set_float32_matmul_precision("highest")
    assert products.dtypes == {torch.float32}
    assert (result.cpu() - expected).norm() < 5e-6 * expected.norm()
