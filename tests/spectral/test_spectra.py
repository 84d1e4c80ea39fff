import pytest
import reference as ref
import torch
from reference import assert_close

import torchsc


def dense_laplacian(K, dim, kind):
    return ref.up(K, dim) * (kind != "down") + ref.down(K, dim) * (kind != "up")


@pytest.mark.parametrize("kernel", [True, False])
@pytest.mark.parametrize(("dim", "kind"), [(0, "up"), (1, "up"), (1, "down"), (1, "hodge"), (2, "down")])
def test_densities_of_states_match_eigh(dim, kind, kernel, device):
    K = ref.weigh(ref.rips(16, 2.0), decades=0.3)
    values, vectors = torch.linalg.eigh(dense_laplacian(K, dim, kind))
    gaps = values.diff().topk(4).indices.sort().values  # Edges in gaps, which damping cannot blur.
    edges = torch.cat([values[:1] * 0, (values[gaps] + values[gaps + 1]) / 2, values[-1:] * 2])
    inside = (
        (values.clamp_min(0)[:, None] >= edges[:-1])
        & (values[:, None] < edges[1:])
        & ((values > 1e-9) | kernel)[:, None]
    )
    expected = vectors.square() @ inside.double()
    options = {"laplacian": kind, "bins": edges, "kernel": kernel, "num_moments": 1500, "num_probes": 200}
    assert_close(torchsc.local_density_of_states(K.to(device), dim, **options)[0], expected, 0.01)
    assert_close(torchsc.density_of_states(K.to(device), dim, **options)[0], expected.mean(0), 0.01)


def test_random_probes_approach_the_exact_histogram_and_damping_keeps_it_positive():
    K = ref.rips(60)
    exact, edges = torchsc.local_density_of_states(K, bins=8, num_moments=64, num_probes=K.shape[1])
    noisy, _ = torchsc.local_density_of_states(K, bins=edges, num_moments=64, num_probes=200)
    assert exact.min() > -1e-5 and 0 < (noisy - exact).std() < 0.5 / 200**0.5
    assert_close(noisy.sum(1), torch.ones(K.shape[1]), 1e-4)


def test_a_batch_has_a_histogram_for_each_complex():
    parts, edges = [ref.complete(4), ref.complete(7)], torch.tensor([0, 5.5, 9])
    assert_close(torchsc.density_of_states(torchsc.Batch.from_list(parts), bins=edges)[0], torch.eye(2), 1e-3)


@pytest.mark.parametrize("dim", [0, 1, 2])
def test_hodge_decomposition_matches_dense_projectors(dim, device64):
    K = ref.weigh(torchsc.rips_complex(torchsc.datasets.noisy_ring(40), 0.7).to(torch.float64))
    x = torch.randn(2, K.shape[dim], 3, dtype=torch.float64)
    parts = torchsc.hodge_decomposition(x.to(device64), K.to(device64), dim)
    gradient, curl = (
        torch.linalg.pinv(L, hermitian=True, rtol=1e-10) @ L @ x for L in (ref.down(K, dim), ref.up(K, dim))
    )
    for actual, expected in zip(parts, (gradient, curl, x - gradient - curl), strict=True):
        assert_close(actual, expected, 1e-8)


def test_a_pure_signal_stays_in_its_part():
    K = torchsc.rips_complex(torchsc.datasets.noisy_ring(60), 0.7).to(torch.float64)
    for index, pure in enumerate(torchsc.hodge_decomposition(torch.randn(K.shape[1], dtype=torch.float64), K)):
        assert pure.norm() > 0.01
        assert_close(torchsc.hodge_decomposition(pure, K)[index], pure, 1e-8)


def test_hodge_decomposition_has_second_derivatives():
    K = ref.weigh(ref.close([[0, 1, 2], [2, 3], [3, 0], [1, 2, 4]]).to(torch.float64))
    inputs = torch.randn(K.shape[1], dtype=torch.float64, requires_grad=True), K.weights(1).clone().requires_grad_()

    def parts(x, w):
        return torch.stack(torchsc.hodge_decomposition(x, K.with_weights(1, w)))

    assert torch.autograd.gradcheck(parts, inputs) and torch.autograd.gradgradcheck(parts, inputs)


def test_an_unfinished_solve_warns():
    K = ref.random_cliques(400, 0.5, 1)
    with torchsc.use_backend("index"), pytest.warns(RuntimeWarning, match="did not reach"):
        torchsc.hodge_decomposition(torch.randn(K.shape[1]), K, max_steps=2)
