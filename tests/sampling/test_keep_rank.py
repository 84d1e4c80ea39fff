import pickle

import pytest
import reference as ref
import torch
from reference import close, rng

import torchsc
from torchsc import SparsifyLayer, sparsify


def three_cliques(size, implicit):
    """They share a node pairwise, and one triangle lies between them."""
    edges = close([[part, (part + 1) % 3, *range(3 + part * size, 1 + (part + 1) * size)] for part in range(3)], 1)
    return torchsc.clique_complex(edges.simplices(1).T, implicit=implicit)


def test_the_one_triangle_between_three_cliques_is_always_kept(device):
    K = three_cliques(61, True).to(device)
    layer, plain = SparsifyLayer(seed=0, keep_rank=True), SparsifyLayer(seed=0)
    assert {torchsc.betti_number(layer(K), 1) for _ in range(10)} == {0}
    assert any(plain(K).find([[0, 1, 2]], missing="ignore")[0] < 0 for _ in range(10))


@pytest.mark.parametrize("backend", ["auto", "compiled"])
@pytest.mark.parametrize("method", ["balanced", "independent", "multinomial", "uniform"])
@pytest.mark.parametrize("implicit", [False, True])
def test_each_complex_of_a_batch_keeps_its_holes(implicit, method, backend):
    parts = [
        three_cliques(12, implicit),
        ref.random_cliques(40, 0.4, implicit=implicit),
        ref.random_cliques(2, 1, implicit=implicit),
    ]
    parts.append(torchsc.rips_complex(torchsc.datasets.noisy_ring(50), 0.9, implicit=implicit))
    expected = [ref.betti(K.materialize() if implicit else K, 1) for K in parts]
    batch = torchsc.Batch.from_list(parts)
    with torchsc.use_backend(backend):
        layer = SparsifyLayer(oversample=1.1, method=method, keep_rank=True, seed=0)
        for S in (layer(batch), sparsify(batch, oversample=1.1, method=method, keep_rank=True)):
            assert [ref.betti(own, 1) for own in S.to_list()] == expected
            assert S.shape[2] < batch.shape[2] / 2
            ref.assert_same(S, pickle.loads(pickle.dumps(S)))


@pytest.mark.parametrize(
    ("implicit", "method"), [(False, "independent"), (False, "multinomial"), (True, "independent"), (True, "uniform")]
)
def test_the_mean_of_draws_is_the_parent_and_has_the_size_of_the_budget(implicit, method):
    K = torchsc.clique_complex(ref.complete(11).simplices(1).T, implicit=implicit)
    listed, draws = ref.complete(11), 400
    layer = SparsifyLayer(ratio=0.6, method=method, keep_rank=True, seed=0)
    factors = torch.zeros(draws, listed.shape[2])
    for row in factors:
        S = layer(K)
        row[listed.find(S.simplices(2))[0]] = S.weights(2)
    assert (factors == 1).all(0).sum() == ref.rank(listed)
    assert ((factors.mean(0) - 1).abs() <= 4.5 * factors.std(0) / draws**0.5).all()
    assert (factors > 0).sum() / draws == pytest.approx(0.6 * listed.shape[2], rel=0.02)


@pytest.mark.parametrize("dim", [1, 3])
def test_other_dimensions_and_eps(dim):
    K = ref.weigh(ref.rips(18, 2.0, 3))
    for budget in ({"oversample": 1.05}, {"eps": 0.9}):
        assert ref.rank(sparsify(K, dim, keep_rank=True, generator=rng(), **budget), dim) == ref.rank(K, dim)


def test_gradients_reach_the_weights():
    K = ref.complete(9)
    weights = torch.ones(K.shape[2], requires_grad=True)
    S = sparsify(K.with_weights(2, weights), oversample=1.5, keep_rank=True)
    S.weights(2).sum().backward()
    assert torch.equal(weights.grad[S.parent_index], S.sampling_factor(2))


@pytest.mark.parametrize("implicit", [False, True])
@pytest.mark.parametrize("budget", [{"oversample": 1.0}, {"num_samples": 36}, {"ratio": 0.1}])
def test_a_budget_that_is_too_small_says_so(budget, implicit):
    with pytest.raises(ValueError, match=r"of the 120 triangles, but 36 are needed to keep the rank"):
        sparsify(close([range(10)], implicit=implicit), keep_rank=True, **budget)
    assert sparsify(ref.grid(3, 3), oversample=1, keep_rank=True).shape == ref.grid(3, 3).shape


def test_what_cannot_keep_the_rank_is_refused():
    with pytest.raises(ValueError, match="needs an unbiased method"):
        SparsifyLayer(method="k-neighbours", keep_rank=True)
    with pytest.raises(TypeError, match="keep_rank needs a simplicial complex"):
        sparsify(torchsc.CellComplex(torch.randn(3, 20)), keep_rank=True)
