"""A converted model is the original's function."""

import importlib
import pickle

import pytest
import torch
from reference import assert_close
from topobench_items import item

import torchsc
from torchsc.interop import from_topobench, from_topomodelx, to_topobench

pytest.importorskip("topomodelx")
pytestmark = pytest.mark.filterwarnings("ignore:Sparse", "ignore:Changing the sparsity")


def their(path):
    module, name = path.split(".")
    return getattr(importlib.import_module(f"topomodelx.nn.simplicial.{module}"), name)


def each(data, name, dims):
    return [data[f"{name}_{dim}"] for dim in dims]


def on_edges(model, data):
    return [model(data.x_1, data.down_laplacian_1, data.up_laplacian_1)]


def sccnn(model, data):
    laplacians = [data.hodge_laplacian_0, data.down_laplacian_1, data.up_laplacian_1, data.down_laplacian_2]
    laplacians += [data.up_laplacian_2] * (getattr(model, "layers", [model])[0].sc_order > 2)
    return model(each(data, "x", range(3)), laplacians, each(data, "incidence", (1, 2)))


def scn2(model, data):
    return model(*each(data, "x", range(3)), *each(data, "hodge_laplacian", range(3)))


def sccn(model, data):
    dims = range(getattr(model, "layers", [model])[0].max_rank + 1)
    by_rank = ({f"rank_{d}": data[f"{name}_{d}"] for d in dims} for name in ("x", "incidence", "hodge_laplacian"))
    return list(model(*by_rank).values())


def scone(model, data):
    return [model(data.x_1, data.incidence_1.to_dense(), data.incidence_2.to_dense())]


def scconv(model, data):
    incidences = data.incidence_1.t(), data.incidence_1, data.incidence_2.t(), data.incidence_2
    adjacencies = [*each(data, "adjacency", (0, 1)), *each(data, "coadjacency", (1, 2))]
    return model(*each(data, "x", range(3)), *incidences, *(matrix.abs() for matrix in adjacencies))


def hsn(model, data):
    return [model(data.x_0, data.incidence_1, data.adjacency_0.abs())]


def sca(model, data):
    transposes = [matrix.t() for matrix in each(data, "incidence", (1, 2))]
    return model(each(data, "x", range(3)), each(data, "down_laplacian", (1, 2)), transposes)


# The class, its arguments, how it is called, and the dimension of its features if it has only one.
CASES = [
    ("scnn.SCNN", (3, 4, 2, 1, False, "relu", 3), on_edges, 1),
    ("scnn_layer.SCNNLayer", (3, 4, 0, 2, False, "sigmoid"), on_edges, 1),
    ("sccnn.SCCNN", ((3, 3, 3), (4, 4, 4), 1, 3, False, "sigmoid", 1), sccnn, None),
    ("sccnn.SCCNN", ((3, 3, 3), (4, 4, 4), 2, 2), sccnn, None),
    ("sccnn_layer.SCCNNLayer", ((3, 3, 3), (2, 4, 5), 2, 3, False, "relu"), sccnn, None),
    ("scn2.SCN2", (3, 3, 3), scn2, None),
    ("scn2_layer.SCN2Layer", (3, 3, 3), scn2, None),
    ("sccn.SCCN", (3, 2), sccn, None),
    ("sccn_layer.SCCNLayer", (3, 3, "mean", "tanh"), sccn, None),
    ("scone_layer.SCoNeLayer", (3, 4), scone, 1),
    ("scconv_layer.SCConvLayer", (3, 3, 3), scconv, None),
    ("hsn_layer.HSNLayer", (3,), hsn, 0),
    ("sca_cmps_layer.SCACMPSLayer", ([3, 3, 3], 3), sca, None),
]
every_model = pytest.mark.parametrize(("path", "arguments", "run", "dim"), CASES, ids=[case[0] for case in CASES])


def flat(tensors):
    return torch.cat([tensor.flatten() for tensor in tensors])


def small_model(path, arguments):
    """Small weights keep the sigmoids from saturating, where any two models would agree."""
    model = their(path)(*arguments)
    for parameter in model.parameters():
        torch.nn.init.normal_(parameter, std=0.05)
    return model


def run_ours(ours, data, dim):
    K, xs = from_topobench(data)
    return ours(xs, K) if dim is None else [ours(xs[dim], K)]


@every_model
@pytest.mark.parametrize("signed", [False, True])
def test_outputs_and_gradients_are_the_originals(signed, path, arguments, run, dim):
    data, model = item(9, signed=signed), small_model(path, arguments)
    ours = from_topomodelx(model, oriented=signed)
    xs = [x.requires_grad_() for x in each(data, "x", range(4))]
    expected, actual = flat(run(model, data)), flat(run_ours(ours, data, dim))
    assert_close(actual, expected, 1e-4)
    assert not flat(run_ours(from_topomodelx(model, oriented=not signed), data, dim)).allclose(expected, atol=1e-4)
    outer = torch.randn_like(actual)
    of_theirs, of_ours = (
        torch.autograd.grad(y, [*xs, *module.parameters()], outer, materialize_grads=True)
        for y, module in ((expected, model), (actual, ours))
    )
    assert_close(flat(of_ours[:4]), flat(of_theirs[:4]), 1e-4)
    # A parameter's value tells which it is, since the two lay them out differently.
    orders = [flat(module.parameters()).argsort() for module in (model, ours)]
    assert_close(flat(of_ours[4:])[orders[1]], flat(of_theirs[4:])[orders[0]], 1e-4)


@every_model
def test_the_result_trains_and_leaves_the_original_alone(path, arguments, run, dim):
    data, model = item(9), small_model(path, arguments)
    before = flat(model.parameters()).detach()
    ours = pickle.loads(pickle.dumps(from_topomodelx(model, oriented=False, normalize="degree")))
    optimizer, losses = torch.optim.Adam(ours.parameters(), 0.01), []
    for _ in range(10):
        optimizer.zero_grad()
        losses.append((flat(run_ours(ours, data, dim)) - 1).square().mean())
        losses[-1].backward()
        optimizer.step()
    assert losses[-1] < losses[0] and torch.equal(flat(model.parameters()), before)


def test_conversion_keeps_dtype_mode_and_frozen_parameters_and_draws_nothing():
    model = their("scnn.SCNN")(3, 4, 1, 1).double().eval()
    model.layers[0].requires_grad_(False)
    state = torch.get_rng_state()
    ours = from_topomodelx(model)
    assert torch.equal(torch.get_rng_state(), state) and not ours.training
    assert [(p.dtype, p.requires_grad) for p in ours.parameters()] == [(torch.float64, False), (torch.float64, True)]


@pytest.mark.parametrize(
    ("path", "arguments", "error", "message"),
    [
        ("scnn.SCNN", (3, 4, 2, 1, True), ValueError, "aggr_norm=True"),
        ("sccnn.SCCNN", ((3, 3, 3), (4, 4, 4), 1, 3, True), ValueError, "aggr_norm=True"),
        ("scnn_layer.SCNNLayer", (3, 4, 1, 1, False, "tanh"), ValueError, "update_func='tanh'"),
        ("sccnn_layer.SCCNNLayer", ((3, 2, 3), (4, 4, 4), 1, 2), ValueError, "in_channels_1=2"),
        ("sca_cmps_layer.SCACMPSLayer", ([3, 3, 3], 3, True), ValueError, "att=True"),
        ("san_layer.SANLayer", (3, 4), TypeError, "SANLayer has no twin"),
    ],
)
def test_what_cannot_be_matched_is_refused_by_name(path, arguments, error, message):
    with pytest.raises(error, match=message):
        from_topomodelx(their(path)(*arguments))


def test_a_subclass_is_refused():
    with pytest.raises(TypeError, match="SCNN has no twin"):
        from_topomodelx(type("SCNN", (their("scnn.SCNN"),), {})(3, 4, 1, 1))


@pytest.mark.parametrize("sampled", [2, 3])
@pytest.mark.parametrize(("case", "signed"), [(0, True), (2, False), (5, False), (7, False), (7, True)])
def test_on_a_sample_both_routes_agree_below_the_sampled_dimension(case, signed, sampled):
    path, arguments, run, dim = CASES[case]
    data, model = item(signed=signed, channels=4 if run is sccnn else 3), small_model(path, arguments)
    if dim is None:  # A later layer, or a bias, would meet the sampled features, which the routes scale differently.
        model = model.layers[0]
    K, xs = from_topobench(data)
    S = torchsc.sparsify(K, sampled, ratio=0.5)
    expected = run(model, to_topobench(S, data))
    xs = [S.select(x, d) for d, x in enumerate(xs[:3])]
    ours = from_topomodelx(model, oriented=signed)
    actual = ours(xs, S) if dim is None else [ours(xs[dim], S)]
    assert_close(flat(actual[:sampled]), flat(expected[:sampled]), 1e-4)
