"""An assignment to a setting takes effect, or is refused."""

import inspect

import pytest
import reference as ref
import specimens
import torch

import torchsc
from torchsc import nn
from torchsc.settings import Settings

CLASSES = {name: kind for name, kind in specimens.public_classes().items() if issubclass(kind, Settings)}


def test_every_module_and_transform_guards_its_settings():
    kinds = specimens.public_classes()
    wanted = {
        name for name, kind in kinds.items() if issubclass(kind, torch.nn.Module) or "transforms" in kind.__module__
    }
    assert wanted | {"PairResistance", "SubcomplexLoader"} == CLASSES.keys()


@pytest.mark.parametrize("name", CLASSES)
def test_an_argument_that_is_not_kept_cannot_be_assigned(name):
    made = specimens.make(name, CLASSES[name])
    for argument in inspect.signature(CLASSES[name]).parameters.keys() - {"options"}:
        if hasattr(made, argument):
            setattr(made, argument, getattr(made, argument))
        else:
            with pytest.raises(AttributeError, match=f"{argument} is fixed once a {name} is made"):
                setattr(made, argument, 1)


@pytest.mark.parametrize(
    ("make", "name", "value"),
    [
        (lambda: nn.SNNConv(2, 2), "order", 5),
        (lambda: nn.SCNNConv(2, 2), "order_up", 1),
        (lambda: nn.SCNN(2, 2, 2), "normalize", False),
        (lambda: nn.ComplexPredictor(2, 2, 2), "sparsifier", nn.SparsifyLayer()),
        (lambda: nn.ComplexPredictor(2, 2, 2), "dim", 0),
        (lambda: torchsc.SubcomplexLoader(ref.complete(5), 2), "num_workers", 2),
        (lambda: ref.complete(3), "node_labels", list("abc")),
    ],
)
def test_what_could_not_take_effect_is_refused(make, name, value):
    with pytest.raises(AttributeError, match=name):
        setattr(make(), name, value)


def test_a_users_subclass_may_keep_what_it_likes():
    class Mine(nn.SCNN):
        def __init__(self, width, rate):
            super().__init__(width, width, width)
            self.hidden_channels = width

    model = Mine(4, 0.1)
    model.rate = 0.2
    assert (model.hidden_channels, model.rate) == (4, 0.2)


@pytest.mark.parametrize("epoch", [None, 0])
@pytest.mark.parametrize(
    ("name", "value"), [("keep_rank", True), ("dim", 1), ("estimator", torchsc.ExactResistance())], ids=str
)
def test_a_layer_draws_by_its_present_settings(name, value, epoch):
    K = ref.rips(40)
    assigned, made = nn.SparsifyLayer(oversample=1.1, seed=0), nn.SparsifyLayer(oversample=1.1, seed=0, **{name: value})
    for layer in (assigned, made):
        layer.set_epoch(epoch)
        layer(K)
    setattr(assigned, name, value)
    ref.assert_same(assigned(K), made(K))


def test_a_layer_follows_the_settings_of_its_estimator():
    K, layer = ref.rips(40), nn.SparsifyLayer(estimator=torchsc.KIDResistance())
    layer(K)
    layer.estimator.rtol = 0.01
    layer(K)
    assert layer.estimator.report.tolerance == 0.01
    layer.estimator.method = "quick"
    with pytest.raises(ValueError, match="Unknown method 'quick'"):
        layer(K)


@pytest.mark.parametrize("shuffle", [False, True])
def test_a_loader_weighs_its_batches_by_how_it_now_draws_them(shuffle):
    K = ref.complete(12)
    assigned, made = (torchsc.SubcomplexLoader(K, 6, seed=0, shuffle=each) for each in (not shuffle, shuffle))
    assigned.shuffle = shuffle
    ref.assert_same(next(iter(assigned)), next(iter(made)))


@pytest.mark.parametrize("kind", [nn.EdgePredictor, nn.DirectedEdgePredictor])
def test_triangle_messages_can_be_turned_off_beside_a_sparsifier(kind):
    K = ref.complete(6)
    assigned, made = kind(0, 4, 1, sparsifier=nn.SparsifyLayer()), kind(0, 4, 1, triangle_messages=False)
    made.load_state_dict(assigned.state_dict())
    assigned.triangle_messages = False
    assert torch.equal(assigned(None, K), made(None, K))
