"""Tracers, a half-precision default, checkpoints, and other libraries' faults."""

import importlib

import pytest
import reference as ref
import torch
from reference import assert_close

import torchsc
from torchsc import nn


@pytest.fixture(params=[torch.float16, torch.bfloat16])
def half(request):
    yield lambda: torch.set_default_dtype(request.param)
    torch.set_default_dtype(torch.float32)


def test_a_half_precision_default_changes_no_score_and_no_draw(half):
    points = torchsc.datasets.two_clusters(60)

    def work():
        K = torchsc.rips_complex(points, 2.5)
        uneven = ref.weigh(torchsc.rips_complex(points[:20], 2.0), decades=3)
        estimators = [torchsc.KIDResistance(), torchsc.KIDResistance(delta=0.3), torchsc.KIDResistance(method="paper")]
        found = [estimator(uneven, ref.rng()) for estimator in estimators]
        for each in (K, torchsc.rips_complex(points, 2.5, implicit=True)):
            found += [
                torchsc.sparsify(each, method=m, generator=ref.rng()).weights(2)
                for m in ("balanced", "multinomial", "uniform")
            ]
        return [*found, torchsc.density_of_states(K, num_moments=8, generator=ref.rng())[0]]

    expected = work()
    half()
    for actual, wanted in zip(work(), expected, strict=True):
        assert_close(actual, wanted)
    assert nn.NodePredictor(0, 4, 2)(None, torchsc.rips_complex(points, 2.5)).isfinite().all()


def test_a_half_precision_overflow_is_reported_and_a_mean_does_not_overflow():
    K = ref.complete(12)
    x = torch.full((K.shape[1], 1), 6e4, dtype=torch.float16)
    with pytest.warns(RuntimeWarning, match="overflowed float16"):
        torchsc.ops.neighbours(x, K, 1, "up")
    assert_close(nn.global_mean_pool(x, K), [[6e4]], 1e-3)


@pytest.mark.slow
def test_a_users_layer_on_the_operators_compiles():
    def layer(x, K):
        return torchsc.ops.to_faces(torchsc.ops.to_cofaces(x.sin(), K, 1).tanh(), K, 2) + torchsc.ops.laplacian(
            x, K, 1, "down"
        )

    K, compiled = ref.rips(), torch.compile(layer, backend="aot_eager")
    x = torch.randn(K.shape[1], 2)
    for S in (K, torchsc.sparsify(K, ratio=0.5)):
        assert_close(compiled(x, S), layer(x, S))


@pytest.mark.parametrize("kind", [nn.SCCNN, nn.ComplexPredictor, nn.NodePredictor])
def test_checkpoints_load_with_or_without_a_sparsifier_but_stay_strict(kind):
    plain, sampled = (torch.nn.Sequential(kind(1, 4, 1, sparsifier=s)) for s in (None, torchsc.SparsifyLayer()))
    plain.load_state_dict(sampled.state_dict())
    sampled.load_state_dict(plain.state_dict())
    assert all(map(torch.equal, plain.parameters(), sampled.parameters()))
    with pytest.raises(RuntimeError, match="Unexpected"):
        plain.load_state_dict(plain.state_dict() | {"0.other": torch.ones(1)})


def test_a_torch_sparse_for_another_torch_is_named(monkeypatch):
    def broken(name, real=importlib.import_module):
        if name == "torch_sparse":
            raise OSError("undefined symbol")
        return real(name)

    monkeypatch.setattr(importlib, "import_module", broken)
    with pytest.raises(ImportError, match=r"another version of torch.*pip install"):
        torchsc.use_backend("torch_sparse")
