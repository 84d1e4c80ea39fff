"""The main paths on a second device, against the CPU. `test_second_device.py` runs them in a process of their own."""

import copy
import itertools
import os

import lightning
import pytest
import reference as ref
import torch
from chosen import DEVICE, REAL, constructors, same_on_both
from reference import assert_close, rng
from torch_geometric.data import Data
from torch_geometric.loader import DataLoader

import torchsc
from torchsc import nn
from torchsc.interop import from_pyg, from_topomodelx
from torchsc.transforms import AddResistance, LiftToComplex, SparsifyEdges

pytestmark = pytest.mark.usefixtures(constructors.__name__)


def batch(decades=0.5):
    return torchsc.Batch.from_list([ref.weigh(ref.rips(16, 2.0), decades=decades), ref.complete(7)])


@pytest.mark.skipif(bool(REAL or os.environ.get("STRICT_FLOAT64")), reason="the device has fewer faults")
def test_the_device_is_strict():
    x = torch.rand(1000).to(DEVICE)
    for call in (
        lambda: x + torch.ones(1000),
        x.double,
        lambda: x.long().scatter_reduce(0, x.long(), x.long(), "amin"),
        lambda: x.long().index_add(0, x.long(), x.long()),
        lambda: torch.linalg.eigh(x[:4].view(2, 2)),
        lambda: x.uniform_(generator=rng()),
    ):
        with pytest.raises((RuntimeError, TypeError), match="strict device"):
            call()
    assert len({x.new_zeros(1).index_add(0, x.long(), x).item() for _ in range(10)}) > 1


@pytest.mark.parametrize("normalize", [True, "degree"])
@pytest.mark.parametrize("implicit", [False, True])
def test_the_hodge_laplacian_without_signs(implicit, normalize):
    K = ref.random_cliques(14, 0.6, implicit=implicit)
    x = torch.randn(K.shape[1], 3)
    same_on_both(lambda K: torchsc.ops.laplacian(x.to(K.device), K, 1, "hodge", normalize, oriented=False), K)


@pytest.mark.parametrize("decades", [0.5, 4])
@pytest.mark.parametrize(
    ("estimator", "is_batch"),
    [
        (torchsc.KIDResistance(), False),
        (torchsc.KIDResistance(num_probes=32), True),
        (torchsc.KIDResistance(method="paper"), True),
        (torchsc.ExactResistance(), True),
    ],
)
def test_estimators_and_their_gradients(estimator, is_batch, decades):
    def work(K):
        weights = K.weights(2).clone().requires_grad_()
        scores = estimator.leverage(K.with_weights(2, weights), rng())
        return torch.cat([scores, weights * torch.autograd.grad(scores.square().sum(), weights)[0]])

    same_on_both(work, batch(decades) if is_batch else batch(decades)[0], 1e-3)


@pytest.mark.parametrize("rtol", [0.1, 0.02])
@pytest.mark.parametrize("decades", [0.5, 4])
def test_each_complex_of_a_mixed_batch_reaches_its_tolerance(decades, rtol):
    """Small ones go in lockstep. The torus needs a higher degree than they share, and the last is not small."""
    parts = [*batch(decades), ref.complete(3), ref.rips(30, 1.5), ref.grid(3, 60, wrap=True), ref.complete(48)]
    estimator = torchsc.KIDResistance(rtol=rtol)
    K = torchsc.Batch.from_list(parts)
    scores = estimator.leverage(K.to(DEVICE), rng()).cpu().split(K.ptr(2).diff().tolist())
    exact = [*map(ref.leverage, parts[:-1]), torch.full((parts[-1].shape[2],), 3 / 48)]
    assert max(map(ref.rms, scores, exact)) <= rtol
    assert estimator.report.converged


def test_the_gradient_of_a_batch_in_lockstep_is_near_the_exact_one():
    def gradient(estimator, K):
        weights = K.weights(2).clone().requires_grad_()
        return torch.autograd.grad(estimator.leverage(K.with_weights(2, weights), rng()).square().sum(), weights)[0]

    exact = gradient(torchsc.ExactResistance(), batch())
    assert (gradient(torchsc.KIDResistance(rtol=0.01), batch().to(DEVICE)).cpu() - exact).norm() < 0.05 * exact.norm()


@pytest.mark.parametrize(("dim", "size"), [(1, 60), (2, 14)])
def test_a_bottleneck_and_its_gradient(dim, size):
    K, rows = ref.joined(dim, size, 2)

    def work(K):
        weights = K.weights(dim).clone().requires_grad_()
        scores = torchsc.KIDResistance(dim)(K.with_weights(dim, weights), rng())[rows]
        return torch.cat([scores, torch.autograd.grad(scores.sum(), weights)[0]])

    same_on_both(work, K, 1e-3)


@pytest.mark.parametrize(("shift", "leave_out"), [(0, False), (0, True), (0.1, True)])
@pytest.mark.parametrize("decades", [0.5, 9])
def test_pairs_stay_on_the_device_unless_they_need_float64(shift, leave_out, decades, monkeypatch):
    K = torchsc.Batch.from_list([ref.weigh(ref.joined(1, 6)[0], decades=decades), ref.complete(4, 1)])
    pairs, devices, invert = torch.triu_indices(K.shape[0], K.shape[0]), [], torchsc.resistance.green.invert
    monkeypatch.setattr(
        "torchsc.resistance.green.invert", lambda M, *a, **k: devices.append(M.weights.device) or invert(M, *a, **k)
    )

    def work(K):
        weights = K.weights(1).clone().requires_grad_()
        values = torchsc.PairResistance(K.with_weights(1, weights), shift)(pairs, leave_out=leave_out)
        values = values.masked_fill(values.isinf(), 0.5).clamp_min(1e-20).log()
        return torch.cat([values, weights * torch.autograd.grad(values.mean(), weights)[0]])

    same_on_both(work, K)
    assert decades > 1 or devices[:-1] == [DEVICE]


@pytest.mark.parametrize("implicit", [False, True])
def test_holes_and_eigenvectors(implicit):
    K = torchsc.Batch.from_list([ref.random_cliques(n, 0.3, implicit=implicit) for n in (20, 70)])
    same_on_both(lambda K: torchsc.betti_number(K, 1), K)
    same_on_both(torchsc.harmonic_basis, K)
    same_on_both(lambda K: torch.cat(torchsc.eigenpairs(K, 3, 1, kernel=False)), K)
    same_on_both(lambda K: torchsc.betti_number(torchsc.SparsifyLayer(2, 1.2, 0, keep_rank=True)(K), 1), K)
    graph = Data(edge_index=K.simplices(1).T, num_nodes=K.shape[0])
    transform = torchsc.transforms.AddEigenvectors(3)
    same_on_both(lambda K: transform(copy.copy(graph).to(K.device)).laplacian_eigenvector_pe, K)


def test_graph_transforms():
    def graph(K):
        return Data(edge_index=K.simplices(1).T, edge_weight=K.weights(1), num_nodes=K.shape[0])

    def work(K):
        data = AddResistance(None, "edge_weight", dim=2)(graph(K))
        return torch.cat([data.edge_attr[:, 0], data.triangle_resistance])

    same_on_both(work, batch())
    thinned = SparsifyEdges(ratio=0.5, method="independent", seed=0)(graph(ref.complete(40, 1).to(DEVICE)))
    assert thinned.edge_index.device == DEVICE
    assert thinned.num_edges == pytest.approx(390, rel=0.15)
    assert thinned.edge_weight.sum().item() == pytest.approx(780, rel=0.15)


@pytest.mark.parametrize("implicit", [False, True])
def test_directed_edges(implicit):
    K = torchsc.clique_complex(ref.rips(16, 2.0).simplices(1).T, implicit=implicit)
    model, edge_x = nn.DirectedEdgePredictor(0, 8, 1, edge_channels=2), torch.randn(2, K.shape[1], 2)

    def work(K):
        own = edge_x.to(K.device).requires_grad_()
        return torch.autograd.grad(copy.deepcopy(model).to(K.device)(None, K, own).square().sum(), own)[0]

    same_on_both(work, K)


@pytest.mark.parametrize(("dim", "kind"), [(0, "up"), (1, "down"), (1, "hodge")])
def test_interpolation_and_its_gradient(dim, kind):
    x = torch.randn(batch().shape[dim], 2)

    def work(K):
        own = x.to(K.device).requires_grad_()
        y = torchsc.interpolate(own, own[:, 0] > 1, K, dim, kind)
        return y + torch.autograd.grad(y.square().sum(), own)[0]

    same_on_both(work, batch())


def test_link_predictor():
    model, x = nn.LinkPredictor(2, 8), torch.randn(23, 2)
    pairs = torch.combinations(torch.arange(23)).T
    same_on_both(lambda K: copy.deepcopy(model).to(K.device)(x.to(K.device), K, pairs.to(K.device)), batch())


def test_exact_edges_and_a_large_graph():
    same_on_both(torchsc.ExactResistance(1), batch())
    same_on_both(lambda K: torchsc.PairResistance(K, 0.1).green([[0, 5], [1, 900]]), ref.grid(32, 32))


def test_errors_decompositions_and_densities():
    K = torchsc.Batch.from_list([ref.weigh(ref.rips(10, 2.0), decades=3), ref.complete(5)])
    S, x = torchsc.sparsify(K, ratio=0.6), torch.randn(K.shape[1], 2)
    for measure in (torchsc.spectral_error, torchsc.spectral_distance):
        assert measure(K.to(DEVICE), S.to(DEVICE)) == pytest.approx(measure(K, S))
    assert torchsc.sparsify(K.to(DEVICE), eps=0.9).device == DEVICE
    same_on_both(lambda K: torchsc.hodge_decomposition(x.to(K.device), K).curl, K, 1e-6)
    same_on_both(lambda K: torchsc.density_of_states(K, num_moments=8, num_probes=8, generator=rng())[0], K, 1e-2)


ON_EDGES = [nn.SCNNConv, nn.SNNConv, nn.SCoNeConv, nn.SANConv, nn.SINConv]
ON_ALL = [nn.SCCNNConv, nn.SCN2Conv, nn.SCCNConv, nn.SCConv, nn.SCAConv]


@pytest.mark.parametrize("layer", [*ON_EDGES, *ON_ALL, nn.HSNConv])
def test_layers_forward_and_backward_on_a_sample(layer):
    S, conv = torchsc.sparsify(batch(), ratio=0.6), layer(2, 2)
    xs = [torch.randn(count, 2) for count in S.shape]

    def work(K):
        own, moved = [x.to(K.device).requires_grad_() for x in xs], copy.deepcopy(conv).to(K.device)
        x = own[layer is not nn.HSNConv]
        y = torch.cat(moved(own, K)) if layer in ON_ALL else moved(x, K)
        return torch.cat([y, torch.autograd.grad(y.square().sum(), x)[0]])

    same_on_both(work, S)


@pytest.mark.parametrize("closure", [False, True])
def test_implicit_complexes(closure):
    rows = [range(9), range(5, 15)]
    K = (
        ref.close(rows, implicit=True)
        if closure
        else torchsc.clique_complex(ref.close(rows).simplices(1).T, implicit=True)
    )
    K, x = torchsc.Batch.from_list([K, K]), torch.randn(2 * K.shape[1], 2)
    model = nn.GraphPredictor(0, 4, 2, sparsifier=torchsc.SparsifyLayer(oversample=1.5, seed=0))
    for work in (
        lambda K: K.degrees(1),
        lambda K: K.materialize().faces(2),
        lambda K: K.subcomplex(range(3, 20)).complex.degrees(1),
        lambda K: torchsc.ops.laplacian(x.to(K.device), K, 1, "hodge", "degree"),
        lambda K: copy.deepcopy(model).to(K.device)(None, K),
        lambda K: copy.deepcopy(model).to(K.device).eval()(None, K),
        lambda K: torchsc.SparsifyLayer(oversample=1.0, seed=0)(K).weights(2),
    ):
        same_on_both(work, copy.deepcopy(K))


@pytest.mark.parametrize("implicit", [False, True])
@pytest.mark.parametrize("groups", [None, [range(9), range(6, 16)]])
def test_batches_of_nodes(implicit, groups):
    K = torchsc.rips_complex(torchsc.datasets.two_clusters(16), 2.5, implicit=implicit)
    model, x = nn.EdgePredictor(0, 4, 2, edge_channels=2), torch.randn(K.shape[1], 2)

    def work(K):
        S = torchsc.Batch.from_list(torchsc.SubcomplexLoader(K, 1 if groups else 8, 0, groups=groups))
        own = S.select(x.repeat(2, 1).to(K.device), 1)
        return copy.deepcopy(model).to(K.device)(None, S, own) + torchsc.ops.laplacian(own, S, 1, "hodge", True)

    same_on_both(work, K)


@pytest.mark.parametrize("make", [batch, lambda: torchsc.CellComplex(ref.boundary(ref.complete(5), 2).float())])
def test_moves_take_a_tensors_arguments_and_follow_learned_weights(make):
    weights = torch.nn.Parameter(torch.ones_like(make().weights(2)))
    K = make().with_weights(2, weights)
    moves = [
        K.to(device=DEVICE, non_blocking=True),
        K.to(DEVICE, torch.float32, True),
        K.to(weights.to(DEVICE)),
        make().to(DEVICE).with_weights(2, weights),
    ]
    with torch.no_grad():
        weights *= 2
    for moved in moves:
        assert moved.device == DEVICE and (moved.weights(2) == 2).all() and moved.cpu().device.type == "cpu"
        moved.weights(2).sum().backward()
    assert (weights.grad == len(moves)).all() and K.to(copy=True) is not K


def graphs():
    edges = [torch.tensor(list(itertools.permutations(range(n), 2))).T for n in (5, 9, 6, 8)]
    return [LiftToComplex()(Data(x=torch.randn(int(e.max()) + 1, 2), edge_index=e, y=torch.tensor([0]))) for e in edges]


def test_a_pyg_batch_moves_its_complexes_and_lifts_again_there():
    (data,) = DataLoader(graphs(), 4)
    data = data.to(DEVICE)
    assert from_pyg(data).device == DEVICE
    data.edge_index = data.edge_index[:, (data.edge_index != 0).all(0)]
    assert from_pyg(data).device == DEVICE and from_pyg(data).ptr(2).tolist()[:2] == [0, 4]


class Accelerator(lightning.pytorch.accelerators.CPUAccelerator):
    def setup_device(self, device):
        """Any device will do."""


def test_lightning_moves_the_batches_and_trains():
    class Classifier(lightning.LightningModule):
        def __init__(self):
            super().__init__()
            self.model = nn.GraphPredictor(2, 4, 2, sparsifier=torchsc.SparsifyLayer(oversample=1))

        def training_step(self, batch):
            assert batch["K"].device == DEVICE
            losses.append(self.model(batch["x"], batch["K"]).square().mean())
            return losses[-1]

        def configure_optimizers(self):
            return torch.optim.SGD(self.parameters(), 0.1, foreach=False)

    losses, samples = [], [{"K": data.complex, "x": data.x} for data in graphs()]
    strategy = lightning.pytorch.strategies.SingleDeviceStrategy(DEVICE, Accelerator())
    quiet = {
        "logger": False,
        "enable_checkpointing": False,
        "enable_progress_bar": False,
        "enable_model_summary": False,
    }
    loader = torch.utils.data.DataLoader(samples, 4, collate_fn=torchsc.collate)
    lightning.Trainer(strategy=strategy, max_epochs=4, **quiet).fit(Classifier(), loader)
    assert losses[-1].item() < losses[0].item()


def test_a_long_path_is_factored_on_the_host():
    nodes = torch.arange(30_000)
    K = torchsc.clique_complex(torch.stack([nodes[:-1], nodes[1:]]), max_dim=1).to(DEVICE)
    ends = ((nodes == 0) | (nodes == nodes[-1])).to(DEVICE)
    filled = torchsc.interpolate(nodes.float().to(DEVICE), ends, K, 0, max_steps=100)
    torch.testing.assert_close(filled.cpu(), nodes.float())


@pytest.mark.parametrize("masked", [False, True])
def test_solves_on_a_dense_complex(masked):
    K = ref.random_cliques(40, 0.8, implicit=True)
    x = torch.randn(K.shape[1])
    known = (x > 1) & masked
    same_on_both(lambda K: torchsc.solve(x.to(K.device), K, 1, shift=known.to(K.device)), K)
    same_on_both(lambda K: torchsc.interpolate(x.to(K.device), known.to(K.device), K, 1, "up", unreached=7.0), K)


@pytest.mark.parametrize("kind", ["TrianglePredictor", "SIN"])
def test_models_of_whole_graphs_on_a_batch_with_hops(kind):
    rings = [torch.stack([torch.arange(n), torch.arange(n).roll(1)]) for n in (5, 6, 9)]
    edges = [torch.cat([ring, ring.flip(0)], 1) for ring in rings]
    lifted = [LiftToComplex(hops=2)(Data(x=torch.randn(e.shape[1] // 2, 2), edge_index=e)) for e in edges]
    model = nn.SIN(2, 8, 3) if kind == "SIN" else nn.TrianglePredictor(2, 8, 3, edge_channels=2)

    def work(data):
        x = data.x.requires_grad_()
        K = from_pyg(data)
        y = copy.deepcopy(model).to(x.device)(x, K, *([] if kind == "SIN" else [data.edge_x]))
        return torch.cat([y.flatten(), torch.autograd.grad(y.square().sum(), x)[0].flatten()])

    on_device, on_cpu = (work(next(iter(DataLoader(lifted, 3))).to(device)) for device in (DEVICE, "cpu"))
    assert_close(on_device, on_cpu, 1e-3)


def test_a_model_from_topomodelx():
    theirs = pytest.importorskip("topomodelx.nn.simplicial.sccnn").SCCNN((2, 2, 2), (4, 4, 4), 2, 2)
    model = from_topomodelx(theirs, oriented=False)
    xs = [torch.randn(count, 2) for count in batch().shape]
    same_on_both(lambda K: torch.cat(copy.deepcopy(model).to(K.device)([x.to(K.device) for x in xs], K)), batch())
