import copy
import gc
import pickle
import weakref

import pytest
import reference as ref
import torch
from torch.utils.checkpoint import checkpoint

import torchsc
from torchsc import SparsifyLayer


class Counting(torchsc.KIDResistance):
    calls = 0

    def leverage(self, K, generator=None):
        self.calls += 1
        return super().leverage(K, generator)


def draws(layer, K, count=3):
    return [layer(K).parent_index.tolist() for _ in range(count)]


@pytest.fixture
def K(device):
    return ref.complete(20).to(device)


def test_training_draws_anew_and_eval_returns_the_complex(K):
    layer = SparsifyLayer()
    assert len(set(map(tuple, draws(layer, K)))) == 3
    assert layer.eval()(K) is K
    assert SparsifyLayer(sample_in_eval=True).eval()(K).shape[2] < K.shape[2]


def test_a_seed_fixes_the_draws_whatever_the_global_generator(K):
    first = draws(SparsifyLayer(seed=3), K)
    torch.manual_seed(99)
    assert draws(SparsifyLayer(seed=3), K) == first != draws(SparsifyLayer(seed=4), K)


def test_set_epoch_fixes_the_draw_by_seed_and_epoch(K):
    layer, other = SparsifyLayer(seed=1), SparsifyLayer(seed=1)
    draws(other, K)
    layer.set_epoch(5)
    other.set_epoch(5)
    fifth = draws(layer, K)
    assert fifth[0] == fifth[1] and fifth == draws(other, K)
    layer.set_epoch(6)
    assert draws(layer, K) != fifth
    layer.set_epoch(None)
    assert len(set(map(tuple, draws(layer, K)))) == 3


@pytest.mark.parametrize("epoch", [None, 0])
@pytest.mark.parametrize("edit", [lambda w: w[0].mul_(50), lambda w: w.data[0].mul_(50)])
def test_scores_are_computed_once_and_again_when_weights_change(K, edit, epoch):
    layer = SparsifyLayer(estimator=Counting())
    layer.set_epoch(epoch)
    draws(layer, K)
    assert layer.estimator.calls == 1
    edit(K.weights(2))
    assert layer(K).weights(2)[0] == 50 and layer.estimator.calls == 2


def test_stored_scores_are_used_after_collation(K, monkeypatch):
    scores = torch.cat([torch.ones(10), torch.full((K.shape[2] - 10,), 1e-12)])
    batch = torchsc.collate(
        [K.with_scores(2, scores), ref.close([[0, 1]]).to(K.device), K.with_scores(2, scores.flip(0))]
    )
    monkeypatch.setattr(torchsc.KIDResistance, "leverage", None)
    assert SparsifyLayer(num_samples=10)(batch).parent_index.tolist() == [
        *range(10),
        *range(2 * K.shape[2] - 10, 2 * K.shape[2]),
    ]


@pytest.mark.parametrize("epoch", [None, 0])
def test_the_cache_keeps_no_dead_complex_alive(epoch):
    K, layer = ref.complete(12), SparsifyLayer(oversample=2)
    layer.set_epoch(epoch)
    torchsc.nn.SCNNConv(1, 1)(torch.ones(K.shape[1], 1), layer(K))
    watched = [weakref.ref(thing) for thing in (K, K.weights(2), K.weights(1), K._level(1), K._level(2))]
    gc.disable()
    try:
        del K
        assert [thing() for thing in watched] == [None] * 5
    finally:
        gc.enable()


@pytest.mark.parametrize("seed", [None, 7])
def test_a_resumed_or_copied_layer_makes_the_same_draws(K, seed, tmp_path):
    layer, resumed = SparsifyLayer(seed=seed), SparsifyLayer()
    draws(layer, K), draws(resumed, K, 1)
    torch.save(layer.state_dict(), tmp_path / "state.pt")
    resumed.load_state_dict(torch.load(tmp_path / "state.pt", weights_only=True))
    copies = [resumed, copy.deepcopy(layer), pickle.loads(pickle.dumps(layer))]
    assert [draws(each, K) for each in copies] == [draws(layer, K)] * 3
    with pytest.raises(ValueError, match="version 2"):
        resumed.load_state_dict({"_extra_state": torch.tensor([2, 0, 0, 0])})


@pytest.mark.parametrize("reentrant", [False, True])
def test_checkpointing_recomputes_with_the_same_draws(K, reentrant):
    def gradient(call):
        torch.manual_seed(0)
        model = torchsc.nn.SCNN(2, 4, 2, 2, sparsifier=SparsifyLayer(oversample=2, seed=0)).to(K.device)
        x = torch.randn(K.shape[1], 2).to(K.device).requires_grad_()
        for _ in range(2):
            call(lambda y: model(model(y, K), K), call(lambda y: model(y, K), x)).square().sum().backward()
        return x.grad

    plain = gradient(lambda function, x: function(x))
    ref.assert_close(gradient(lambda function, x: checkpoint(function, x, use_reentrant=reentrant)), plain)


@pytest.mark.parametrize("epoch", [None, 0])
def test_learned_weights_train_over_many_steps(K, epoch):
    w, layer = torch.nn.Parameter(torch.ones_like(K.weights(2))), SparsifyLayer()
    K, conv, optimizer = K.with_weights(2, w), torchsc.nn.SCNNConv(1, 1).to(K.device), torch.optim.SGD([w], 0.01)
    layer.set_epoch(epoch)
    for _ in range(3):
        before = w.detach().clone()
        optimizer.zero_grad()
        for _ in range(2):
            conv(torch.randn(K.shape[1], 1).to(K.device), layer(K)).square().sum().backward()
        optimizer.step()
        assert not torch.equal(before, w)
