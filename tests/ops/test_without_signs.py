"""`oriented=False` takes the absolute value of each entry."""

import functools

import pytest
import reference as ref
import torch
from reference import assert_close

import torchsc
from torchsc import nn, ops
from torchsc.interop import to_toponetx

KINDS = ("up", "down", "hodge")
NORMALIZATIONS = (False, True, "degree")


def matrix_of(K, dim, kind, normalize=False, oriented=False):
    return ops.laplacian(torch.eye(K.shape[dim], dtype=K.dtype), K, dim, kind, normalize, oriented=oriented)


@pytest.mark.parametrize("backend", ["compiled", "index"])
@pytest.mark.parametrize("dim", [1, 2])
def test_products_and_matrices_are_those_of_toponetx(dim, backend):
    K = ref.rips(16, 1.8, 3)
    theirs = to_toponetx(K)
    with torchsc.use_backend(backend):
        for kind in KINDS:
            expected = torch.from_numpy(getattr(theirs, f"{kind}_laplacian_matrix")(dim, signed=False).toarray())
            assert_close(matrix_of(K, dim, kind), expected)
            assert_close(getattr(K, f"{kind}_laplacian")(dim, oriented=False).to_dense(), expected)
        incidence = torch.from_numpy(theirs.incidence_matrix(dim, signed=False).toarray())
        assert_close(K.boundary(dim, oriented=False, layout=torch.sparse_csr).to_dense(), incidence)
        assert_close(ops.to_faces(torch.eye(K.shape[dim]), K, dim, False, symmetric=True), incidence)
    assert (K.boundary(dim).values() < 0).any()


@pytest.mark.parametrize("normalize", NORMALIZATIONS)
@pytest.mark.parametrize("weighed", [(), (2,), (3,), (0, 1, 2, 3)])
def test_each_entry_loses_its_sign_with_any_weights_and_normalisation(weighed, normalize):
    parts = [ref.rips(14, 1.8, 3), ref.complete(5, 3)]
    K = torchsc.Batch.from_list([ref.weigh(part, *weighed) if weighed else part for part in parts]).to(torch.float64)
    for dim in range(4):
        for kind in KINDS:
            assert_close(matrix_of(K, dim, kind, normalize), matrix_of(K, dim, kind, normalize, True).abs())
    for call, dim in ((ops.to_faces, 2), (ops.to_cofaces, 1)):
        x = torch.eye(K.shape[dim], dtype=K.dtype)
        signed = call(x, K, dim, normalize=normalize)
        assert_close(call(x, K, dim, False, normalize=normalize, symmetric=True), signed.abs())


@pytest.mark.parametrize("backend", ["compiled", "index"])
@pytest.mark.parametrize("normalize", NORMALIZATIONS)
@pytest.mark.parametrize("weighed", [False, True])
def test_an_implicit_complex_and_its_node_batch_give_what_listed_ones_do(weighed, normalize, backend):
    def results(implicit):
        K = ref.random_cliques(20, 0.6, implicit=implicit)
        K = ref.weigh(K, 0, 1) if weighed else K
        batch = torchsc.Batch.from_list([next(iter(torchsc.SubcomplexLoader(K, 12, seed=0))), K])
        x = torch.randn(batch.shape[1], 3, generator=ref.rng(), requires_grad=True)
        y = ops.laplacian(x, batch, 1, "hodge", normalize, oriented=False)
        return torch.cat([y, torch.autograd.grad(y, x, x.detach().cos())[0]])

    with torchsc.use_backend(backend, working_bytes=2**14):
        assert_close(results(True), results(False), 1e-4)


@pytest.mark.parametrize("implicit", [False, True])
def test_gradients_reach_the_weights(implicit):
    K = torchsc.SimplicialComplex.from_simplices([range(4), range(2, 5)], implicit=implicit).to(torch.float64)
    weights = [(torch.rand(count, dtype=K.dtype) + 0.5).requires_grad_() for count in K.shape[: 3 - implicit]]
    x = torch.randn(K.shape[1], 2, dtype=K.dtype)

    def product(*weights):
        weighed = functools.reduce(lambda K, pair: K.with_weights(*pair), enumerate(weights), K)
        return ops.laplacian(x, weighed, 1, "hodge", oriented=False)

    assert torch.autograd.gradcheck(product, weights)


@pytest.mark.parametrize("normalize", NORMALIZATIONS)
@pytest.mark.parametrize("weighed", [(2,), (0, 1, 2)])
def test_the_hodge_laplacians_mean_over_draws_is_the_parents(weighed, normalize):
    """Each of the three triangles is kept or not, so the mean is a sum of eight terms."""
    K = ref.weigh(ref.close([[0, 1, 2], [1, 2, 3], [1, 2, 4]]).to(torch.float64), *weighed)
    draws = (torchsc.sparsify(K, ratio=0.5, method="uniform", generator=ref.rng(seed)) for seed in range(80))
    samples = {tuple(S.parent_index.tolist()): S for S in draws}
    assert len(samples) == 8
    mean = sum(matrix_of(S, 1, "hodge", normalize) for S in samples.values()) / 8
    assert_close(mean, matrix_of(K, 1, "hodge", normalize, True).abs())


@pytest.mark.parametrize("normalize", NORMALIZATIONS)
@pytest.mark.parametrize(
    "layer", [nn.SCNNConv, nn.SNNConv, nn.SCoNeConv, nn.SANConv, nn.SCCNNConv, nn.SCN2Conv, nn.SCCNConv, nn.SCConv]
)
def test_layers_do_not_depend_on_the_numbering_of_the_nodes(layer, normalize):
    K = ref.rips(14, 1.8).to(torch.float64)
    numbers = torch.randperm(14)
    other = ref.close([numbers[row].tolist() for dim in range(3) for row in K.simplices(dim)]).to(K.dtype)
    rows = [other.find(numbers[K.simplices(dim)])[0] for dim in range(3)]
    xs = [0.1 * torch.randn(count, 2, dtype=K.dtype) for count in K.shape]

    def gap(oriented):
        conv = layer(2, 3, normalize=normalize, oriented=oriented).double()
        if hasattr(conv, "dim"):
            return (conv(xs[1], other)[rows[1]] - conv(xs[1][rows[1]], K)).abs().max()
        renumbered = conv([x[own] for x, own in zip(xs, rows, strict=True)], K)
        return max((y[own] - z).abs().max() for y, own, z in zip(conv(xs, other), rows, renumbered, strict=True))

    assert gap(False) < 1e-6 < gap(True)


@pytest.mark.parametrize("backend", ["compiled", "index"])
@pytest.mark.parametrize("order", [1, 3])
@pytest.mark.parametrize("oriented", [False, True])
@pytest.mark.parametrize("kind", ["whole", "sample", "node batch"])
def test_sccnn_regroups_its_terms_without_changing_them(kind, oriented, order, backend):
    K = ref.weigh(ref.rips(18, 2.0).to(torch.float64), 0, 1, 2)
    if kind == "sample":
        K = torchsc.sparsify(K, ratio=0.5, generator=ref.rng())
    if kind == "node batch":
        K = next(iter(torchsc.SubcomplexLoader(K, 12, seed=0)))
    options = {"normalize": "degree", "oriented": oriented}
    conv = nn.SCCNNConv(3, 2, order=order, **options).double()
    xs = [torch.randn(2, count, 3, dtype=K.dtype, requires_grad=True) for count in K.shape]

    def term_by_term(dim):
        own, *powers = conv.weight_self[dim]
        y = ops.convolve(xs[dim], K, dim, own, down=powers[:order] if dim else [], up=powers[-order:], **options)
        if dim > 0:
            own, *powers = conv.weight_below[dim - 1]
            message = ops.to_cofaces(xs[dim - 1], K, dim - 1, **options)
            y = y + ops.convolve(message, K, dim, own, down=powers, **options)
        if dim < 2:
            own, *powers = conv.weight_above[dim]
            y = y + ops.convolve(ops.to_faces(xs[dim + 1], K, dim + 1, **options), K, dim, own, up=powers, **options)
        return y

    with torchsc.use_backend("index"):
        expected = torch.cat([term_by_term(dim) for dim in range(3)], 1)
    with torchsc.use_backend(backend):
        actual = torch.cat(conv(xs, K), 1)
    assert_close(actual, expected, 1e-10)
    outer, inputs = torch.randn_like(actual), [*xs, *conv.parameters()]
    for pair in zip(*(torch.autograd.grad(y, inputs, outer) for y in (actual, expected)), strict=True):
        assert_close(*pair, 1e-10)
