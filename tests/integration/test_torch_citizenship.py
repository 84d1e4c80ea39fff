"""The library inside the loops, loaders and modes that PyTorch users already have."""

import copy
import pickle
import subprocess
import sys

import pytest
import reference as ref
import torch
from reference import assert_close, rng
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves
from torch.utils.data import DataLoader

import torchsc
from torchsc import nn


class Recorder(TorchDispatchMode):
    """Counts operations whose result the host must wait for, and notes the largest dense result."""

    READS = ("_local_scalar_dense", "nonzero", "equal", "is_nonzero", "unique", "masked_select", "bincount")

    def __init__(self):
        super().__init__()
        self.reads = self.operations = self.largest = 0

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        result = function(*args, **(kwargs or {}))
        self.operations += 1
        self.reads += any(name in function.__name__ for name in self.READS)
        dense = [t.numel() for t in tree_leaves(result) if isinstance(t, torch.Tensor) and t.layout == torch.strided]
        self.largest = max([self.largest, *dense])
        return result


def pipeline(K, x, models):
    """Everything from a built complex onward."""
    w = K.weights(2).clone().requires_grad_()
    K, results = torchsc.Batch.from_list([K.with_weights(2, w), ref_small.to(K.device)]), []
    for estimator in (
        torchsc.KIDResistance(),
        torchsc.KIDResistance(delta=0.2),
        torchsc.KIDResistance(method="paper"),
        torchsc.ExactResistance(),
    ):
        results.append(estimator(K, rng()).sum())
    for method in ("independent", "balanced", "multinomial", "uniform", "k-neighbours"):
        S = torchsc.sparsify(K, oversample=1.5, method=method, generator=rng())
        results += [model(x, S).sum() for model in models]
    results.append(torchsc.density_of_states(K, num_moments=8, generator=rng())[0].sum())
    results += [K.hodge_laplacian(1).values().sum(), K.boundary(2).values().sum()]
    numbers = [
        torchsc.spectral_error(K, S),
        torchsc.spectral_distance(K, S),
        torchsc.sparsify(K, eps=0.9, generator=rng()).measured_error,
    ]
    return torch.cat([torch.stack(results), torch.autograd.grad(sum(results), w)[0]]).tolist() + numbers


ref_small = ref.complete(5)


@pytest.mark.parametrize("backend", ["csr", "index"])
def test_nothing_is_made_on_the_default_device_or_passes_through_numpy(backend, device, monkeypatch):
    K, again = (ref.weigh(ref.rips(14, 2.0), decades=2).to(device) for _ in range(2))
    x = torch.randn(K.shape[1] + 10, 2).to(device)
    models = [nn.ComplexPredictor(2, 3, 1, 1, conv=conv).to(device) for conv in (nn.SCNNConv, nn.SNNConv, nn.SANConv)]
    with torchsc.use_backend(backend):
        expected = pipeline(K, x, models)
        monkeypatch.setattr(torch.Tensor, "numpy", None)
        with torch.device("meta"):
            assert pipeline(again, x, models) == pytest.approx(expected, rel=1e-3, abs=1e-4)


@pytest.mark.parametrize("size", [14, 70])
def test_solves_make_nothing_on_the_default_device(size, device):
    """They do pass through NumPy, since their matrices are assembled on the host."""
    K, again = (ref.rips(size, 2.5).to(device) for _ in range(2))
    x = torch.randn(K.shape[1]).to(device)

    def results(K):
        filled = torchsc.interpolate(x, x > 1, K, 1, "up", unreached=0.0)
        return torch.cat([torchsc.hodge_decomposition(x, K).curl, torchsc.solve(x, K, 1), filled])

    expected = results(K)
    with torch.device("meta"):
        torch.testing.assert_close(results(again), expected)


@pytest.mark.parametrize("method", ["fast", "paper"])
def test_host_reads_do_not_grow_with_the_degree(method, device):
    def reads(degree):
        K = ref.weigh(ref.rips(), 2).to(device)
        K.weights(2).requires_grad_()
        with Recorder() as recorder:
            torchsc.KIDResistance(method=method, num_moments=degree, num_probes=16)(K, rng()).sum().backward()
        return recorder.reads

    assert 0 < reads(4) == reads(64)


def test_a_warm_model_reads_nothing_from_the_device(device):
    K, model = ref.rips().to(device), nn.SCNN(2, 4, 2).to(device)
    x = torch.randn(K.shape[1], 2).to(device)
    model(x, K)
    with Recorder() as recorder:
        model(x, K).sum().backward()
    assert recorder.reads == 0 < recorder.operations


def test_a_batched_estimate_has_no_loop_over_complexes():
    def operations(count):
        batch = torchsc.Batch.from_list([ref.rips(20, 2.0)] * count)
        with Recorder() as recorder:
            torchsc.KIDResistance()(batch, rng())
        return recorder.operations

    assert operations(128) < 2 * operations(4)


@pytest.mark.parametrize("conv", [nn.SCNNConv, nn.SANConv])
def test_no_dense_square_matrix_appears(conv):
    K = ref.grid(25, 25, wrap=True)
    w = K.weights(2).requires_grad_()
    model = nn.SimplexPredictor(2, 2, 2, 2, conv=conv, sparsifier=torchsc.SparsifyLayer(ratio=0.5, method="uniform"))
    with Recorder() as recorder:
        (grad,) = torch.autograd.grad(model(torch.randn(K.shape[1], 2), K).square().sum(), w, create_graph=True)
        grad.square().sum().backward()
    assert recorder.largest < K.shape[2] ** 2 / 20 and w.grad.any()


@pytest.mark.parametrize("conv", [nn.SCNNConv, nn.SNNConv, nn.SCoNeConv, nn.SANConv, nn.SCCNNConv])
def test_autocast_runs_layers_in_bfloat16_and_the_estimator_in_float32(conv, device):
    K, layer = (
        ref.weigh(ref.rips()).to(device),
        conv(4, 3, **({} if conv is nn.SCoNeConv else {"bias": True})).to(device),
    )
    K.weights(2).requires_grad_()
    xs = [torch.randn(count, 4).to(device) for count in K.shape]

    def run():
        return layer(xs, K)[1] if conv is nn.SCCNNConv else layer(xs[1], K), torchsc.KIDResistance()(K, rng())

    expected, exact_scores = run()
    with torch.autocast(device.type, torch.bfloat16):
        y, scores = run()
        torchsc.SparsifyLayer(method="balanced", oversample=1)(K)
    (y.float().sum() + scores.sum()).backward()
    assert (y.dtype, scores.dtype) == (torch.bfloat16, torch.float32) and K.weights(2).grad.isfinite().all()
    assert_close(y, expected, 0.03)
    assert_close(scores, exact_scores, 1e-6)


@pytest.mark.parametrize("mode", [torch.no_grad, torch.inference_mode])
@pytest.mark.parametrize("conv", [nn.SCNNConv, nn.SANConv])
@pytest.mark.parametrize("learned", [False, True])
def test_training_works_after_inference_on_the_same_complex(mode, conv, learned, device):
    with mode():
        K = ref.rips(30, 2.5).to(device)
    K = K.with_weights(2, torch.ones(K.shape[2], device=device, requires_grad=True)) if learned else K
    model = nn.ComplexPredictor(2, 4, 2, conv=conv, sparsifier=torchsc.SparsifyLayer(oversample=2)).to(device)
    model.body.sparsifier.set_epoch(0)
    x = torch.randn(K.shape[1], 2).to(device)
    for training in (False, True):
        with mode():
            before = model.train(training)(x, K)
            K.up_laplacian(1), torchsc.KIDResistance()(K)
        after = model(x, K)
        after.sum().backward()
        assert_close(after, before)
    assert not learned or K.weights(2).grad.any()


@pytest.mark.slow
def test_a_compiled_model_matches_eager_and_does_not_recompile(device):
    K = ref.rips(30, 2.5).to(device)
    model = nn.SCNN(2, 4, 2, sparsifier=torchsc.SparsifyLayer(oversample=2, seed=0)).to(device)
    eager, compiled, x = copy.deepcopy(model), torch.compile(model), torch.randn(K.shape[1], 2).to(device)
    for step in range(4):
        with torch._dynamo.config.patch(error_on_recompile=step > 1):
            y = compiled(x, K)
        expected = eager(x, K)
        assert_close(y, expected)
        y.sum().backward(), expected.sum().backward()
    assert_close(model.convs[0].weight.grad, eager.convs[0].weight.grad, 1e-4)


@pytest.mark.slow
def test_the_estimator_works_inside_a_compiled_function():
    K, kid = ref.rips(), torchsc.KIDResistance()
    compiled = torch.compile(lambda w, g: 2 * kid(K.with_weights(2, w), g), backend="aot_eager")
    assert_close(compiled(K.weights(2), rng()), 2 * kid(K, rng()))


@pytest.mark.parametrize("context", ["fork", pytest.param("spawn", marks=pytest.mark.slow)])
def test_data_loader_workers_batch_complexes_features_and_labels(context):
    complexes = [ref.rips(10 + s, 2.0, seed=s) for s in range(6)]
    complexes = [K.with_scores(2, torchsc.KIDResistance().leverage(K)) for K in complexes]  # This also fills caches.
    samples = [{"K": K, "x": [K.simplices(d).float() for d in range(3)], "y": s} for s, K in enumerate(complexes)]
    batches = list(DataLoader(samples, 2, collate_fn=torchsc.collate, num_workers=2, multiprocessing_context=context))
    assert [batch["y"].tolist() for batch in batches] == [[0, 1], [2, 3], [4, 5]]
    for batch in batches:
        K = batch["K"]
        assert torch.equal(batch["x"][2], K.simplices(2) - K.ptr(0)[K.batch(2), None])
        assert torch.equal(K.scores(2), torch.cat([complexes[i].scores(2) for i in batch["y"]]))


def test_the_loaders_pinning_reaches_every_tensor(monkeypatch):
    from torch.utils.data._utils.pin_memory import pin_memory

    K = ref.rips().with_scores(2, torch.ones(ref.rips().shape[2]))
    pinned = []
    if not torch.cuda.is_available():  # Pinning needs an accelerator.
        monkeypatch.setattr(torch.Tensor, "pin_memory", lambda t: pinned.append(t.clone()) or pinned[-1])
        monkeypatch.setattr(torch.Tensor, "is_pinned", lambda t: any(t is other for other in pinned))
    batch = pin_memory({"K": torchsc.collate([K, torchsc.sparsify(K)])})["K"]
    assert all(t.is_pinned() for t in tree_leaves(batch.__getstate__()) if isinstance(t, torch.Tensor))
    ref.assert_same(batch.to_list()[0], K)


@pytest.mark.parametrize("how", ["pickle", "deepcopy", "torch.save"])
def test_complexes_survive_copying_without_their_caches(how, tmp_path):
    def roundtrip(thing):
        if how == "torch.save":
            torch.save(thing, tmp_path / "K.pt")
            return torch.load(tmp_path / "K.pt", weights_only=True)
        return copy.deepcopy(thing) if how == "deepcopy" else pickle.loads(pickle.dumps(thing))

    K = ref.weigh(ref.close([["a", 2**80, (1, "b"), -4, 5, 6]]))
    K = K.with_weights(2, K.weights(2).requires_grad_() * 2)
    cold = len(pickle.dumps(K))
    S = torchsc.sparsify(K, ratio=0.5)
    nn.SCNNConv(1, 1)(torch.ones(15, 1), K)
    assert abs(len(pickle.dumps(K)) - cold) < 50
    batch = torchsc.Batch.from_list([S.with_scores(2, S.weights(2)), S.with_scores(2, S.weights(2))])
    again = roundtrip(batch)
    ref.assert_same(again, batch)
    assert torch.equal(again.scores(2), batch.scores(2)) and torch.equal(
        again.to_list()[1].parent_index, S.parent_index
    )
    assert_close(
        roundtrip(torchsc.CellComplex(K.boundary(2), K.weights(2))).up_laplacian(1),
        (ref.boundary(K, 2) * K.weights(2)) @ ref.boundary(K, 2).T,
    )


def test_a_passed_generator_leaves_the_global_one_alone(device):
    K, state = ref.rips().to(device), torch.get_rng_state()

    def run():
        S = torchsc.sparsify(K, oversample=1.5, generator=rng(5))
        return (
            S.parent_index.tolist(),
            torchsc.spectral_error(K, S),
            torchsc.KIDResistance(method="paper")(K, rng()).tolist(),
        )

    assert run()[0] == run()[0]
    assert torch.equal(state, torch.get_rng_state())


@pytest.mark.slow
@pytest.mark.parametrize("first_layout", [torch.sparse_coo, torch.sparse_csr], ids=str)
def test_a_fresh_process_prints_no_warning_and_repeats_its_results(first_layout):
    program = f"""
import torch, torchsc
K = torchsc.rips_complex(torchsc.datasets.two_clusters(40), 2.0)
K.boundary(2, layout={first_layout}), K.hodge_laplacian(1, layout=torch.sparse_csr)
S = torchsc.SparsifyLayer(oversample=2, seed=0)(K.to(torch.float64))
torchsc.nn.SCNN(1, 4, 1)(torch.ones(K.shape[1], 1), S).sum().backward()
print(S.parent_index.tolist())
"""
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True)
    here = torchsc.SparsifyLayer(oversample=2, seed=0)(ref.rips(40, 2.0).to(torch.float64))
    assert (result.stdout.strip(), result.stderr) == (str(here.parent_index.tolist()), "")
