"""`TriangleConv` and `DirectedEdgePredictor`."""

import pytest
import reference as ref
import torch
from reference import assert_close

import torchsc
from torchsc import nn

MODELS = {
    "layer": lambda: nn.TriangleConv(2, 4),
    "model": lambda: nn.DirectedEdgePredictor(3, 8, 2, edge_channels=2),
}


def call(model, x, K, edge_x):
    return model(edge_x, K) if isinstance(model, nn.TriangleConv) else model(x, K, edge_x)


@pytest.fixture(params=MODELS)
def model(request):
    return MODELS[request.param]().double()


def inputs(K, *leading):
    return torch.randn(K.shape[0], 3, dtype=K.dtype), K, torch.randn(*leading, 2, K.shape[1], 2, dtype=K.dtype)


def test_results_do_not_depend_on_how_nodes_are_numbered(model):
    K = ref.weigh(ref.rips(20, 2.0).to(torch.float64))
    other, maps = ref.relabelled(K)

    def moved(directed):
        return maps[1].clamp_min(0) @ directed + (-maps[1]).clamp_min(0) @ directed.flip(0)

    x, _, edge_x = inputs(K)
    y = call(model, x, K, edge_x)
    assert_close(call(model, maps[0] @ x, other, moved(edge_x)), moved(y), 1e-10)
    assert not torch.allclose(y[0], y[1])


def test_a_batch_an_implicit_complex_and_leading_axes_change_nothing(model):
    parts = [ref.close(rows, implicit=True).to(torch.float64) for rows in ([range(5), [4, 5]], [[0]], [range(4)])]
    xs, _, edge_xs = zip(*(inputs(K, 3) for K in parts), strict=True)
    together = call(model, torch.cat(xs), torchsc.Batch.from_list(parts), torch.cat(edge_xs, -2))
    apart = [call(model, x, K.materialize(), edge_x[1]) for x, K, edge_x in zip(xs, parts, edge_xs, strict=True)]
    assert_close(together[1], torch.cat(apart, -2), 1e-10)


def test_features_without_two_sides_get_the_shape_that_is_wanted(model):
    x, K, edge_x = inputs(ref.complete(4).to(torch.float64))
    with pytest.raises(ValueError, match=r"has shape \[6, 2\], but directed features need \[\.\.\., 2, 6, channels\]"):
        call(model, x, K, edge_x[0])


def test_autocast_gives_nearly_the_same(model):
    arguments = inputs(ref.complete(12))
    expected = call(model.float(), *arguments)
    with torch.autocast("cpu", torch.bfloat16):
        assert_close(call(model, *arguments), expected, 0.05)


def test_the_product_lets_plain_adam_learn_the_square_of_a_matrix():
    K = torchsc.clique_complex(torch.triu_indices(12, 12, 1), implicit=True)
    ends = K.simplices(1).T

    def error(model):
        matrices = torch.randn(4, 12, 12) * (1 - torch.eye(12))
        x, y = (each[:, ends, ends.flip(0), None] for each in (matrices, matrices @ matrices / 10**0.5))
        return (model(None, K, x) - y).square().mean()

    errors = []
    for triangle_messages in (True, False):
        model = nn.DirectedEdgePredictor(0, 16, 1, edge_channels=1, triangle_messages=triangle_messages)
        optimizer = torch.optim.Adam(model.parameters(), 0.01)
        for _ in range(120):
            optimizer.zero_grad()
            error(model).backward()
            optimizer.step()
        errors.append(error(model).item())
    assert errors[0] < 0.2 and errors[1] > 0.6
