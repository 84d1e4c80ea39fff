"""Draws that are made on a second device: they are unbiased, and independent."""

import pytest
import reference as ref
import scipy.stats
import torch
from chosen import DEVICE, constructors
from reference import assert_close, rng

import torchsc
from torchsc.linalg import random

pytestmark = pytest.mark.usefixtures(constructors.__name__)


SIGMAS = 5


def kept(chances, draws):
    """[draws, rows]: the factor of each row in each draw, or 0."""
    sampler, factors = random.independent(chances.to(DEVICE)), torch.zeros(draws, len(chances))
    for number in range(draws):
        rows, factor = sampler(random.stream(0, "draw", number))
        factors[number, rows.cpu()] = factor.cpu()
    return factors


def test_each_row_is_kept_with_its_chance_and_has_mean_factor_one():
    chances, draws = torch.linspace(0.05, 1, 400), 600
    factors = kept(chances, draws)
    assert_close(factors.amax(0), 1 / chances)
    scores = ((factors.mean(0) - 1) / ((1 / chances - 1) / draws).sqrt())[:-1]
    assert scores.abs().max() < SIGMAS
    assert scipy.stats.kstest(scores, "norm").pvalue > 1e-3
    assert (factors[:, -1] == 1).all()


def test_small_chances_are_unbiased():
    factors = kept(torch.full((2**20,), 1e-4), 10)
    assert abs(factors.mean() - 1) < SIGMAS / (factors.numel() * 1e-4) ** 0.5


def test_no_two_rows_and_no_two_draws_are_correlated():
    signs = kept(torch.full((512,), 0.5), 512) - 1
    for vectors in (signs, signs.T):
        first, second = torch.triu_indices(512, 512, 1)
        scores = (vectors @ vectors.T)[first, second] / 512**0.5
        assert scores.abs().max() < SIGMAS + 0.5  # Of 130,000 pairs.
        assert abs(scores.square().mean() - 1) < 0.03


def test_rows_are_independent_at_every_distance():
    """A weak hash repeats itself at some stride, which would show as a peak in the spectrum."""
    signs = kept(torch.full((2**18,), 0.5), 8) - 1
    power = torch.fft.rfft(signs).abs().square()[:, 1:-1] / 2**18
    assert power.max() < 22  # A million exponential numbers pass that once in 3,000 runs.
    assert scipy.stats.kstest(power.flatten(), "expon").pvalue > 1e-3


def test_the_size_of_a_draw_is_binomial():
    sizes = kept(torch.full((4096,), 0.1), 400).count_nonzero(1).float()
    assert sizes.var() == pytest.approx(4096 * 0.09, rel=0.25)


def test_uniform_numbers_and_permutations():
    assert scipy.stats.kstest(random.uniform(10_000, rng(), DEVICE).cpu(), "uniform").pvalue > 1e-3
    orders = torch.stack([random.permutation(4, rng(seed), DEVICE).cpu() for seed in range(480)])
    distinct, counts = orders.unique(dim=0, return_counts=True)
    assert len(distinct) == 24
    assert scipy.stats.chisquare(counts).pvalue > 1e-3


@pytest.mark.parametrize("method", ["balanced", "independent", "multinomial", "uniform"])
def test_the_mean_of_many_samples_is_the_parent(method):
    K, copies = ref.weigh(ref.complete(7)), 3000
    many = ref.copies(K.with_scores(2, ref.leverage(K).float()), copies).to(DEVICE)
    S = torchsc.sparsify(many, ratio=0.4, method=method, generator=rng())
    factors = (
        torch.zeros(many.shape[2]).index_put_((S.parent_index.cpu(),), S.sampling_factor(2).cpu()).view(copies, -1)
    )
    assert ((factors.mean(0) - 1).abs() <= SIGMAS * factors.std(0) / copies**0.5 + 1e-5).all()
    assert S.shape[2] == pytest.approx(0.4 * many.shape[2], rel=0.03)


def test_balanced_draws_keep_degrees_as_well_as_on_the_cpu():
    K = ref.complete(40).with_scores(2, torch.full((9880,), 3 / 40))

    def spread(K, method):
        S = torchsc.sparsify(K, ratio=0.2, method=method, generator=rng()).cpu()
        return ref.up(S, 1).diagonal().std()

    assert spread(K.to(DEVICE), "balanced") < 1.1 * spread(K, "balanced") < 0.8 * spread(K.to(DEVICE), "independent")


@pytest.mark.parametrize("method", ["balanced", "independent", "multinomial", "uniform", "k-neighbours"])
def test_a_seed_repeats_its_sample_and_a_run_resumes(method):
    K = torchsc.Batch.from_list([ref.weigh(ref.rips(20, 2.5)), ref.complete(7)])
    K = K.with_scores(2, torchsc.KIDResistance().leverage(K)).to(DEVICE)
    layer, resumed = (torchsc.SparsifyLayer(oversample=1.5, method=method, seed=seed) for seed in (0, 1))
    first = layer(K).parent_index.tolist()
    resumed.load_state_dict(layer.state_dict())
    assert layer(K).parent_index.tolist() == resumed(K).parent_index.tolist() != first
