"""`triangle_product` against `einsum` on dense arrays."""

import itertools

import pytest
import reference as ref
import torch
from reference import assert_close

import torchsc
from torchsc import Batch, ops


def by_einsum(p, q, K, reduce="sum"):
    """For a listed complex."""
    size = K.shape[0]
    weights = p.new_zeros(size, size, size)
    for order in itertools.permutations(range(3)):
        weights = weights.index_put(tuple(K.simplices(2)[:, order].T), K.weights(2).to(p.dtype))
    ends = torch.stack([K.simplices(1), K.simplices(1).flip(1)])
    marks = (
        torch.nn.functional.one_hot(ends[..., 0] * size + ends[..., 1], size**2).to(p.dtype).unflatten(2, (size, size))
    )
    p, q = (torch.einsum("seuv,...sec->...uvc", marks, x) for x in (p, q))
    if reduce == "mean":
        weights = weights / weights.sum(1, keepdim=True).clamp_min(1e-30)
    return torch.einsum("seuv,...uvc->...sec", marks, torch.einsum("uwv,...uwc,...wvc->...uvc", weights, p, q))


def graph(nodes, density=0.7):
    edges = (torch.rand(nodes, nodes, generator=ref.rng(nodes)) < density).triu(1).nonzero().T
    return torchsc.clique_complex(edges, nodes, implicit=True).to(torch.float64)


MAKERS = {
    "cliques": lambda: graph(14),
    "closure": lambda: ref.close([range(5), range(3, 8), [0, 7], [1, 7]], implicit=True),
    "implicit batch": lambda: Batch.from_list([graph(6), graph(1), graph(9)]),
    "weighted": lambda: ref.weigh(graph(12).materialize()),
    "batch": lambda: Batch.from_list([ref.weigh(ref.complete(5)), ref.close([[0, 1]]), ref.complete(4)]),
    "no triangles": lambda: graph(7).skeleton(1),
}


@pytest.fixture(params=["compiled", "dense", "indexing"])
def form(request, monkeypatch):
    monkeypatch.setattr("torchsc.linalg.products.forms.KERNEL_VISIT_COST", 0)
    backend = "compiled" if request.param == "compiled" else "index"
    with torchsc.use_backend(backend, working_bytes={"dense": 2**15}.get(request.param, 2**10)):
        yield


def features(K, *leading, channels=3):
    return torch.randn(*leading, 2, K.shape[1], channels, dtype=torch.float64, requires_grad=True)


@pytest.mark.parametrize("reduce", ["sum", "mean"])
@pytest.mark.parametrize("kind", MAKERS)
def test_products_and_gradients_match_einsum(kind, reduce, form):
    K = MAKERS[kind]().to(torch.float64)
    p, q = features(K, 2), features(K)
    listed = K.materialize() if isinstance(K, torchsc.ImplicitComplex) else K
    results = ops.triangle_product(p, q, K, reduce), by_einsum(p, q, listed, reduce)
    assert_close(*results, 1e-12)
    for pair in zip(*(torch.autograd.grad(y.sin().sum(), [p, q]) for y in results), strict=True):
        assert_close(*pair, 1e-12)


def test_three_orders_of_gradients_reach_the_weights_too(form):
    K = ref.complete(5).to(torch.float64)
    p, q, weights = features(K), features(K), (torch.rand(10, dtype=torch.float64) + 1).requires_grad_()
    results = []
    for product in (ops.triangle_product, by_einsum):
        values = [product(p, q, K.with_weights(2, weights), "mean")]
        for _ in range(3):
            values = torch.autograd.grad(sum(x.sin().sum() for x in values), [p, q, weights], create_graph=True)
        results.append(torch.cat([x.flatten() for x in values]))
    assert_close(*results, 1e-9)


@pytest.mark.parametrize("channels", [1, 19, 70])
def test_the_kernel_gives_one_result_on_any_number_of_threads(channels, monkeypatch):
    K = ref.weigh(ref.complete(75), 2)
    p, q = torch.randn(2, 2, K.shape[1], channels)
    with torchsc.use_backend("index"):
        expected = ops.triangle_product(p, q, K)
    with torchsc.use_backend("compiled"):
        alone = ops.triangle_product(p, q, K)
        monkeypatch.setattr(torch, "get_num_threads", lambda: 8)
        assert torch.equal(ops.triangle_product(p, q, K), alone)
    assert_close(alone, expected)


@pytest.mark.parametrize("reduce", ["sum", "mean"])
@pytest.mark.parametrize("implicit", [False, True])
def test_the_mean_over_redraws_and_over_node_batches_is_the_parents_product(implicit, reduce):
    K = graph(9, 0.9) if implicit else ref.weigh(graph(9, 0.9).materialize(), 2)
    p, q = features(K).detach() + 2, features(K).detach() + 2
    expected = ops.triangle_product(p, q, K, reduce)
    layer = torchsc.SparsifyLayer(ratio=0.5, method="uniform", seed=0)
    draws = torch.stack([ops.triangle_product(p, q, layer(K), reduce) for _ in range(300)])
    assert ((draws.mean(0) - expected).abs() <= 5 * draws.std(0) / 300**0.5 + 1e-9).all() and draws.std(0).any()
    total, times = torch.zeros_like(p), torch.zeros_like(p)
    for nodes in itertools.combinations(range(9), 7):  # Every batch of that size, so the mean is exact.
        S = torchsc.topology.node_batches.on_nodes(K, list(nodes), at_random=True)
        rows = S.select(torch.arange(K.shape[1]), 1)
        total[:, rows] += ops.triangle_product(S.select(p, 1), S.select(q, 1), S, reduce)
        times[:, rows] += 1
    assert_close(total / times, expected, 1e-9)


def test_no_row_is_kept_for_each_triangle(form):
    K = graph(20, 1.0)
    p, q = features(K), features(K)
    saved = []
    with torch.autograd.graph.saved_tensors_hooks(lambda x: saved.append(x.numel()) or x, lambda x: x):
        ops.triangle_product(p, q, K, "mean")
    assert 0 < sum(saved) <= 2 * p.numel() + 2 * K.shape[1]


@pytest.mark.parametrize("dtype", [torch.bfloat16, torch.float32])
def test_counts_are_exact_under_autocast_and_keep_their_dtype(dtype):
    K = graph(130, 1.0).to(torch.float32)
    ones = torch.ones(2, K.shape[1], 2, dtype=dtype)
    with torchsc.use_backend("index"), torch.autocast("cpu", torch.bfloat16):
        y = ops.triangle_product(ones, ones * (257 if dtype == torch.float32 else 1), K)
    assert y.dtype == dtype and (y == (128 * 257 if dtype == torch.float32 else 128)).all()


def test_empty_inputs_give_empty_results():
    assert ops.triangle_product(*torch.ones(2, 2, 0, 3), ref.close([[0]])).shape == (2, 0, 3)
    assert ops.triangle_product(*torch.ones(2, 0, 2, 6, 3), ref.complete(4)).shape == (0, 2, 6, 3)


def test_wrong_shapes_are_named():
    K = ref.complete(4)
    x = torch.ones(2, 6, 3)
    with pytest.raises(
        ValueError, match=r"q has shape \[6, 3\], but directed features need \[\.\.\., 2, 6, channels\]"
    ):
        ops.triangle_product(x, x[0], K)
    with pytest.raises(ValueError, match="their channels and leading axes must fit"):
        ops.triangle_product(x, x[..., :2], K)
    with pytest.raises(ValueError, match="their channels and leading axes must fit"):
        ops.triangle_product(x.expand(3, -1, -1, -1), x.expand(2, -1, -1, -1), K)


@pytest.mark.parametrize("end", ["origin", "destination"])
def test_the_gather_to_directions_and_the_sum_back_match_a_loop(end):
    K = ref.weigh(ref.close([range(4), [3, 4], [5]]).to(torch.float64))
    x, directed = torch.randn(3, 6, 2, dtype=K.dtype), torch.randn(3, 2, K.shape[1], 2, dtype=K.dtype)
    gathered, total = ops.to_directions(x, K, end), torch.zeros_like(x)
    for edge, (u, v) in enumerate(K.simplices(1).tolist()):
        for side, node in enumerate((u, v) if end == "origin" else (v, u)):
            assert torch.equal(gathered[:, side, edge], x[:, node])
            total[:, node] += K.weights(1)[edge] * directed[:, side, edge]
    torch.testing.assert_close(ops.from_directions(directed, K, end), total)
