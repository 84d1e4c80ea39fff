import pytest
import reference as ref
import torch
from reference import assert_close

import torchsc
from torchsc import Batch, nn


@pytest.fixture
def parts(device):
    heavy = ref.rips(40, 2.0, seed=1)
    complexes = [
        ref.close([list("abcde")]),
        ref.rips(50, 2.0),
        ref.close([[5, 7], [7, 9]], 1),
        heavy.with_weights(2, heavy.weights(2) * 1e6),
        ref.close([]),
        ref.weigh(ref.grid(5, 5, True), decades=4),
        ref.weigh(ref.rips(20, 2.0, 3)),
    ]
    return [K.to(device) for K in complexes]


def test_a_batch_is_the_disjoint_union_and_splits_back(parts):
    batch = Batch.from_list(parts)
    assert_close(batch.hodge_laplacian(1), torch.block_diag(*(K.hodge_laplacian(1).to_dense() for K in parts)), 1e-12)
    assert batch.ptr(2).diff().tolist() == [K.num_simplices(2) for K in parts]
    assert torch.equal(batch.batch(1), batch.batch(0)[batch.simplices(1)[:, 0]])
    for again, K in zip(Batch.from_list([Batch.from_list(parts[:2]), *parts[2:]]).to_list(), parts, strict=True):
        ref.assert_same(again, K)


def test_the_tolerance_holds_for_each_complex(parts):
    batch, kid = Batch.from_list(parts), torchsc.KIDResistance()
    sizes = batch.ptr(2).diff().tolist()
    both = zip(
        parts, kid.leverage(batch).split(sizes), torchsc.ExactResistance().leverage(batch).split(sizes), strict=True
    )
    for K, fast, exact in both:
        if len(fast):
            expected = ref.leverage(K)
            assert ref.rms(exact, expected) < 1e-4 and ref.rms(fast, expected) <= 0.05
    assert len(kid.report.errors) == len(parts)


def test_the_tolerance_holds_for_every_one_of_many_small_complexes():
    batch = Batch.from_list(
        [ref.weigh(ref.rips(12 + s % 25, 1.8, seed=s), 2, decades=s % 3, seed=s) for s in range(200)]
    )
    errors = (torchsc.KIDResistance().leverage(batch) / torchsc.ExactResistance().leverage(batch) - 1).square()
    assert nn.global_mean_pool(errors[:, None], batch, 2).max().sqrt() <= 0.05


def test_the_published_method_scales_each_complex_by_its_own_eigenvalue():
    small = ref.complete(6)
    batch = Batch.from_list([small, ref.close([[0]]), small.with_weights(2, torch.full((20,), 1e6))])
    assert_close(torchsc.KIDResistance(num_moments=3, num_probes=20_000).moments(batch)[3], torch.ones(40), 0.03)


@pytest.mark.parametrize("method", ["independent", "balanced", "multinomial", "uniform", "k-neighbours"])
def test_the_budget_holds_for_each_complex(parts, method):
    batch, layer = Batch.from_list(parts), torchsc.SparsifyLayer(oversample=2, method=method)
    kept = torch.stack([layer(batch).ptr(2).diff() for _ in range(10)]).float().mean(0)
    expected = [min(2 * ref.rank(K), K.num_simplices(2)) for K in parts]
    assert kept.tolist() == pytest.approx(expected, rel=0.05)


def test_samples_keep_their_origin_through_batching(parts):
    S, conv = torchsc.sparsify(Batch.from_list(parts), oversample=2), nn.SCNNConv(1, 1).to(parts[0].device)
    for sample, K in zip(S.to_list(), parts, strict=True):
        assert torch.equal(sample.simplices(2), K.simplices(2)[sample.parent_index])
    again, x = Batch.from_list(S.to_list()), torch.randn(S.shape[1], 1).to(S.device)
    assert torch.equal(again.parent_index, S.parent_index) and torch.equal(again.weights(2), S.weights(2))
    disorder = 0.0 if x.is_cpu else 1e-5  # A GPU adds in no fixed order.
    assert_close(conv(x, again), conv(x, S), disorder)
    assert Batch.from_list([parts[0], S.to_list()[1]]).to_list()[0].parent_index is None


def test_eps_holds_for_each_complex():
    parts = [ref.complete(22), ref.close([[0, 1]]), ref.weigh(ref.complete(14), 2)]
    S = torchsc.sparsify(Batch.from_list(parts), eps=0.6)
    worst = max(ref.spectral_error(K, sample) for K, sample in zip(parts[::2], S.to_list()[::2], strict=True))
    assert worst <= 0.6 and S.measured_error == pytest.approx(worst, rel=0.02)
    assert torchsc.spectral_error(Batch.from_list(parts), S) == pytest.approx(worst, rel=0.02)


@pytest.mark.parametrize("layer", [nn.SCNNConv, nn.SNNConv, nn.SCoNeConv, nn.SANConv, nn.SCCNNConv])
def test_a_layer_gives_each_complex_what_it_would_get_alone(parts, layer):
    conv = layer(2, 3).to(parts[0].device)

    def run(xs, K):
        return conv(xs, K)[1] if layer is nn.SCCNNConv else conv(xs[1], K)

    xs = [[torch.randn(K.num_simplices(d), 2).to(K.device) for d in range(3)] for K in parts]
    assert_close(run(torchsc.collate(xs), Batch.from_list(parts)), torch.cat(list(map(run, xs, parts))))


@pytest.mark.parametrize(
    ("pool", "reduce"),
    [(nn.global_sum_pool, torch.sum), (nn.global_mean_pool, torch.mean), (nn.global_max_pool, torch.amax)],
)
def test_pooling_reduces_each_complex(parts, pool, reduce):
    batch = Batch.from_list(parts)
    x = torch.randn(2, batch.shape[2], 3).clamp_max(0).to(batch.device).requires_grad_()
    pieces = x.split(batch.ptr(2).diff().tolist(), 1)
    expected = torch.stack([reduce(piece, 1) if piece.numel() else x.new_zeros(2, 3) for piece in pieces], 1)
    assert_close(pool(x, batch, 2), expected)
    assert_close(*(torch.autograd.grad(y.sum(), x)[0] for y in (pool(x, batch, 2), expected)))


def test_bad_batches_are_refused():
    with pytest.raises(ValueError, match="at least one"):
        Batch.from_list([])
    with pytest.raises(TypeError, match="not int"):
        Batch.from_list([1])
    with pytest.raises(ValueError, match="first axis"):
        torchsc.collate([torch.zeros(2, 3), torch.zeros(2, 4)])


@pytest.mark.parametrize("sizes", [(3, 5), (4, 4)], ids=["unlike", "alike"])
def test_collate_joins_directed_features_along_the_edges(sizes):
    parts = [ref.complete(size) for size in sizes]
    xs = [torch.randn(2, K.shape[1], 3) for K in parts]
    samples = [(K, {"x": x, "mask": x[..., 0] > 0}) for K, x in zip(parts, xs, strict=True)]
    batch, joined = torchsc.collate(samples)
    apart = [torchsc.ops.triangle_product(x, x, K) for K, x in zip(parts, xs, strict=True)]
    torch.testing.assert_close(torchsc.ops.triangle_product(joined["x"], joined["x"], batch), torch.cat(apart, 1))
    assert torch.equal(joined["mask"], joined["x"][..., 0] > 0)


def test_collate_does_not_take_two_triangles_for_two_directions():
    K = ref.close([[0, 1, 2], [1, 2, 3]])
    assert torchsc.collate(2 * [(K, torch.ones(2, 5))])[1].shape == (4, 5)
