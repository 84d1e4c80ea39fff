"""An implicit complex against the listed one, in the torch forms and the compiled ones."""

import itertools
import pickle

import numpy as np
import pytest
import reference as ref
import torch
from reference import assert_close

import torchsc
from torchsc import Batch, ImplicitComplex, nn, ops


def hyperedges(implicit):
    rng = np.random.default_rng(0)
    rows = [rng.choice(150, size, replace=False) for size in [*rng.integers(1, 7, 200), 40, 30]]
    return ref.close([*rows, rows[0]], nodes=[999], implicit=implicit)


def hub(implicit):
    """A node with far more words of neighbours than the others, in the middle of the order."""
    spokes = [(700, node) for node in range(1500)]
    return torchsc.clique_complex(
        torch.tensor([*spokes, *((n, n + 5) for n in range(0, 1490, 3))]).T, implicit=implicit
    )


MAKERS = {
    "rips": lambda implicit: torchsc.rips_complex(torchsc.datasets.two_clusters(80), 2.2, implicit=implicit),
    "closure": hyperedges,
    "hub": hub,
    "path": lambda implicit: ref.close([[0, 1], [1, 2]], implicit=implicit),
    "empty": lambda implicit: ref.close([], implicit=implicit),
    "batch": lambda implicit: Batch.from_list(
        [hyperedges(implicit), ref.close([[4]], implicit=implicit), ref.close([range(9)], implicit=implicit)]
    ),
}


@pytest.fixture(params=MAKERS)
def pair(request):
    """An implicit complex and the listed one, which NumPy builds."""
    with torchsc.use_backend("csr"):
        return tuple(ref.weigh(MAKERS[request.param](implicit).to(torch.float64), 0, 1) for implicit in (True, False))


@pytest.fixture(params=[("csr", None), ("csr", 2**16), ("compiled", None)])
def form(request, monkeypatch):
    monkeypatch.setattr("torchsc.boundary.messages.KERNEL_CHUNK", 5000)
    with torchsc.use_backend(request.param[0], working_bytes=request.param[1]):
        yield


def test_counts_lists_and_products_are_exact(pair, form):
    K, listed = pair
    assert isinstance(K, ImplicitComplex) and torch.equal(K.ptr(2), listed.ptr(2))
    assert torch.equal(K.degrees(1), listed.degrees(1))
    ref.assert_same(K.materialize(), listed)
    assert type(K.materialize()) is type(listed)
    x = torch.randn(K.shape[1], 3, dtype=torch.float64, requires_grad=True)
    calls = [
        *(lambda C, n=normalize: ops.laplacian(x, C, 1, "hodge", n) for normalize in (False, True, "degree")),
        lambda C: ops.neighbours(x, C, 1, "up", "mean"),
        lambda C: ops.through_cofaces(x, C, 1, "mean"),
    ]
    for call in calls:
        results = call(K), call(listed)
        assert_close(*results, 1e-10)
        assert_close(*(torch.autograd.grad(y.sin().sum(), x)[0] for y in results), 1e-8)


def test_both_forms_draw_the_same_triangles(pair):
    samples = []
    for backend, memory in (("compiled", None), ("csr", None), ("csr", 2**16)):
        with torchsc.use_backend(backend, working_bytes=memory):
            samples.append(torchsc.SparsifyLayer(oversample=1.5, seed=0)(pickle.loads(pickle.dumps(pair[0]))))
    ref.assert_same(*samples[:2])
    ref.assert_same(*samples[1:])
    assert (pair[1].find(samples[0].simplices(2), by="index")[0].diff() > 0).all()


@pytest.mark.parametrize("layer", [nn.SCNNConv, nn.SNNConv, nn.SCoNeConv, nn.SINConv])
def test_layers_are_exact(layer):
    (K, listed), conv = map(MAKERS["rips"], (True, False)), layer(2, 2)
    x = torch.randn(2, K.shape[1], 2)
    assert_close(conv(x, K), conv(x, listed))


def test_the_hodge_decomposition_is_exact():
    K, listed = map(hyperedges, (True, False))
    x = torch.randn(K.shape[1])
    assert_close(*(torchsc.hodge_decomposition(x, each).curl for each in (K, listed)))


def test_it_survives_files_pickles_and_subcomplexes(pair, tmp_path):
    K, listed = pair
    torchsc.save(K, tmp_path / "K.npz")
    torch.save(K, tmp_path / "K.pt")
    assert np.load(tmp_path / "K.npz")["version"] == 2
    for again in (torchsc.load(tmp_path / "K.npz"), torch.load(tmp_path / "K.pt", weights_only=True), K.detach()):
        assert type(again) is type(K)
        ref.assert_same(again.materialize(), listed)
    nodes = torch.rand(K.shape[0]) < 0.7
    ref.assert_same(K.subcomplex(nodes).complex.materialize(), listed.subcomplex(nodes).complex)
    if isinstance(K, Batch):
        ref.assert_same(K.to_list()[2].materialize(), listed.to_list()[2])


def test_a_sample_is_an_ordinary_complex_without_parent_index(tmp_path):
    K = MAKERS["rips"](True)
    S = torchsc.sparsify(K)
    torchsc.save(Batch.from_list([S, S]), tmp_path / "S.npz")
    again = torchsc.load(tmp_path / "S.npz").to_list()[1]
    assert np.load(tmp_path / "S.npz")["version"] == 1 and type(S) is torchsc.SimplicialComplex
    assert S.parent_index is None and again.parent_index is None and torch.equal(again.degrees(1), K.degrees(1))


@pytest.mark.parametrize(
    "call",
    [
        lambda K: K.simplices(2),
        lambda K: K.boundary(2),
        lambda K: K.up_laplacian(1),
        lambda K: K.with_weights(2, torch.ones(4)),
        lambda K: torchsc.KIDResistance()(K),
        lambda K: torchsc.sparsify(K, k=2, method="k-neighbours"),
        lambda K: ops.to_cofaces(torch.ones(6, 1), K, 1),
        lambda K: nn.SANConv(1, 1)(torch.ones(6, 1), K),
        lambda K: nn.SCCNNConv(1, 1)([torch.ones(count, 1) for count in K.shape], K),
        lambda K: torchsc.clique_complex(K.simplices(1).T, max_dim=3, implicit=True),
        lambda K: ref.close([range(4)], weights=[2], implicit=True),
    ],
)
def test_a_call_that_needs_the_list_names_both_ways_out(call):
    with pytest.raises(ValueError, match=r"materialize.*sparsify"):
        call(ref.close([range(4)], implicit=True))


def test_limits_name_the_way_out():
    edges = torch.tensor(list(itertools.combinations(range(100), 2))).T
    for make in (lambda **o: torchsc.clique_complex(edges, **o), lambda **o: ref.close([range(100)], **o)):
        with pytest.raises(ValueError, match="implicit=True"):
            make(max_simplices=10_000)
        with pytest.raises(ValueError, match="sparsify"):
            make(max_simplices=10_000, implicit=True).materialize(max_simplices=10_000)
    with pytest.raises(ValueError, match="over the limit"):
        ref.close([range(100_000)], implicit=True)
    with pytest.raises(TypeError, match="no mixture"):
        Batch.from_list([hyperedges(True), hyperedges(False)])


@pytest.mark.parametrize(
    "damage",
    [
        lambda state: state["levels"][1]["faces"].add_(10**6),
        lambda state: state["levels"][1]["faces"].copy_(state["levels"][1]["faces"].flip(0)),
        lambda state: state["hyperedge_nodes"][-1:].fill_(150),
        lambda state: state["hyperedge_ptr"][1:2].fill_(10**9),
    ],
)
def test_a_damaged_pickle_gets_an_error_before_any_kernel(damage):
    K = hyperedges(True)
    damage(K.__getstate__())
    with torchsc.use_backend("compiled"), pytest.raises(ValueError, match="damaged"):
        torchsc.sparsify(pickle.loads(pickle.dumps(K)))
