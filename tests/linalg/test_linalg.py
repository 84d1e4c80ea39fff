import importlib.util

import pytest
import reference as ref
import torch
from reference import assert_close

import torchsc
from torchsc.linalg.products.forms import Form, of_matrix_in_torch
from torchsc.linalg.solvers.chebyshev import third_kind_sum
from torchsc.linalg.tensors import stable_order
from torchsc.nn import SCNNConv

no_torch_sparse = pytest.mark.skipif(
    not importlib.util.find_spec("torch_sparse"), reason="torch-sparse is not installed"
)
BACKENDS = ["auto", "compiled", "bag", "csr", "index", pytest.param("torch_sparse", marks=no_torch_sparse)]


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize("width", [0, 1, 3, 32])
def test_every_kernel_multiplies_like_a_dense_matrix(backend, dtype, width, device64):
    dense = (torch.randn(20, 30, dtype=dtype) * (torch.rand(20, 30) < 0.1)).to(device64)
    matrix, block = (
        torchsc.SparseMatrix.from_torch(dense.to_sparse()),
        torch.randn(width, 30, dtype=dtype).to(device64).T,
    )
    with torchsc.use_backend(backend):
        assert_close(matrix @ block, dense @ block)
        assert_close(matrix.matmul(block[:20], transpose=True), dense.T @ block[:20])


@pytest.mark.parametrize("backend", BACKENDS)
def test_every_kernel_gives_the_same_scores_and_layer_gradients(backend):
    def run():
        K = ref.weigh(ref.rips())
        x = torch.randn(K.shape[1], 4, generator=ref.rng(), requires_grad=True)
        return torchsc.KIDResistance()(K, ref.rng()), torch.autograd.grad(conv(x, K).square().sum(), x)[0]

    conv = SCNNConv(4, 4)
    expected = run()
    with torchsc.use_backend(backend):
        for actual, wanted in zip(run(), expected, strict=True):
            assert_close(actual, wanted, 1e-4)


@pytest.mark.parametrize("bound", [2**15, 2**16, 2**16 + 1])
def test_narrowed_keys_sort_like_wide_ones(bound):
    keys = torch.cat([torch.randint(bound, (100_000,)), torch.tensor([bound - 1, 0])]).int()
    assert torch.equal(stable_order(keys, bound), keys.long().argsort(stable=True))


def test_each_device_takes_a_kernel_that_it_has():
    forms = [of_matrix_in_torch(torch.device(name), torch.float32, 32) for name in ("cpu", "cuda", "mps")]
    assert forms == [Form.EMBEDDING_BAG, Form.CSR, Form.ENTRY_INDEXING]
    with pytest.raises(ValueError, match="Unknown backend 'numba'"):
        torchsc.use_backend("numba")


def test_the_product_has_second_derivatives_in_entries_and_block():
    index = (torch.rand(5, 6) < 0.4).nonzero().T

    def product(values, block):
        return (
            torchsc.SparseMatrix.from_torch(torch.sparse_coo_tensor(index, values, (5, 6), check_invariants=True))
            @ block
        )

    inputs = (
        torch.randn(index.shape[1], dtype=torch.float64, requires_grad=True),
        torch.randn(6, 2, dtype=torch.float64, requires_grad=True),
    )
    assert torch.autograd.gradcheck(product, inputs)
    pattern = torchsc.SparseMatrix.from_torch(
        torch.sparse_coo_tensor(index, inputs[0].detach(), (5, 6), check_invariants=True)
    )._pattern
    assert torch.autograd.gradgradcheck(lambda values, block: torchsc.SparseMatrix(pattern, values) @ block, inputs)


def test_the_reversed_recurrence_gives_the_gradient_of_the_series():
    basis, _ = torch.linalg.qr(torch.randn(5, 5, dtype=torch.float64))
    values, block = (
        torch.linspace(-0.9, 0.9, 5, dtype=torch.float64).requires_grad_(),
        torch.randn(5, 2, dtype=torch.float64, requires_grad=True),
    )
    coefficients = torch.randn(40).tolist()

    def series(values, block):
        return third_kind_sum(lambda x, v: 2 * (basis * v) @ basis.T @ x, block, coefficients, values)

    half = values.acos() / 2
    closed_form = sum(c * torch.cos((2 * j + 1) * half) / half.cos() for j, c in enumerate(coefficients))
    assert_close(series(values, block), (basis * closed_form) @ basis.T @ block, 1e-10)
    assert torch.autograd.gradcheck(series, (values, block))
