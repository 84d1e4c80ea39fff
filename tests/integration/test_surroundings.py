"""Calls under `inference_mode`, under Ctrl-C, and with options that belong to torch. And where warnings point."""

import itertools
import pickle
import signal
import threading

import pytest
import reference as ref
import scipy.sparse.linalg
import torch
from torch_geometric.data import Data

import torchsc
from torchsc import Batch, ops

MAKERS = {
    "float64": lambda: ref.complete(6).to(torch.float64),
    "copy": lambda: ref.complete(6).to("cpu", copy=True),
    "weights": lambda: ref.complete(6).with_weights(1, torch.rand(15) + 1),
    "listed weights": lambda: ref.complete(6).with_weights(1, [2.0] * 15),
    "scores": lambda: ref.complete(6).with_scores(2, torch.ones(20)),
    "points": lambda: ref.rips(),
    "implicit": lambda: ref.close([range(6)], implicit=True).to(torch.float64),
    "part": lambda: ref.complete(8).subcomplex(range(6)).complex,
    "sample": lambda: torchsc.sparsify(ref.complete(8), ratio=0.5),
    "batch": lambda: Batch.from_list([ref.complete(4), ref.complete(5)]),
    "member": lambda: Batch.from_list([ref.complete(4), ref.complete(5)])[1],
    "node batch": lambda: next(iter(torchsc.SubcomplexLoader(ref.complete(12), 6))),
    "pickle": lambda: pickle.loads(pickle.dumps(ref.complete(6))),
    "PyG": lambda: torchsc.interop.from_pyg(Data(edge_index=torch.combinations(torch.arange(5)).T, num_nodes=5)),
}


@pytest.mark.parametrize("name", MAKERS)
def test_a_complex_that_is_made_under_inference_mode_can_train(name):
    def gradients(is_inference):
        torch.manual_seed(0)
        with torch.inference_mode(is_inference):
            K = MAKERS[name]()
        weights = torch.ones(K.shape[0], dtype=K.dtype, requires_grad=True)
        x = torch.randn(K.shape[1], 2, dtype=K.dtype, requires_grad=True)
        K = K.with_weights(0, weights)
        y = ops.laplacian(x, K, 1, "hodge", True) + ops.neighbours(x, K, 1, "up", "mean")
        return torch.autograd.grad(ops.pool(y.square(), K, 1).sum() + torchsc.eigenpairs(K, 3)[0].sum(), (weights, x))

    torch.testing.assert_close(gradients(True), gradients(False))


LONG_CALLS = {
    "a sparse factor": (scipy.sparse.linalg, "splu", lambda: torchsc.PairResistance(ref.grid(40, 40))),
    "a dense factor": (torch.linalg, "cholesky", lambda: torchsc.PairResistance(ref.complete(9))),
    "exact triangles": (torch.linalg, "eigh", lambda: torchsc.ExactResistance()(ref.complete(9))),
    "a basis": (torch.linalg, "qr", lambda: torchsc.harmonic_basis(ref.grid(4, 4, wrap=True))),
    "dense eigenvectors": (torch.linalg, "eigh", lambda: torchsc.eigenpairs(ref.complete(9), 2)),
    "filtered eigenvectors": (torch.linalg, "qr", lambda: torchsc.eigenpairs(ref.grid(30, 30), 2)),
}


@pytest.fixture
def all_calls_are_long(monkeypatch):
    monkeypatch.setattr("torchsc.linalg.solvers.interrupts.QUICK_SECONDS", 0)
    monkeypatch.setattr("torchsc.linalg.solvers.factor.LONG_SECONDS", 1e-9)
    monkeypatch.setattr("torchsc.linalg.solvers.inverses.DENSE_RATE", 1e6)  # So a small grid gets a sparse factor.


@pytest.fixture
def ctrl_c_raises():
    """A shell starts its background jobs with Ctrl-C ignored."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)


@pytest.mark.skipif(not hasattr(signal, "pthread_kill"), reason="needs POSIX signals")
@pytest.mark.parametrize("name", LONG_CALLS)
def test_ctrl_c_is_seen_while_a_decomposition_still_runs(name, all_calls_are_long, ctrl_c_raises, monkeypatch):
    library, function, call = LONG_CALLS[name]
    may_end, threads = threading.Event(), []

    def endless(*_, **__):
        threads.append(threading.current_thread())
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        may_end.wait(60)

    monkeypatch.setattr(library, function, endless)
    with pytest.raises(KeyboardInterrupt):
        call()
    assert threads[0] is not threading.main_thread() and threads[0].is_alive()
    may_end.set()


def test_a_call_that_can_be_interrupted_gives_the_same_result(request):
    K = ref.weigh(ref.grid(40, 40).to(torch.float64), 1)
    small = ref.weigh(ref.complete(7).to(torch.float64))
    weights = K.weights(1).requires_grad_(), small.weights(2).requires_grad_()

    def results():
        total = torchsc.ExactResistance(1)(K).square().sum() + torchsc.ExactResistance(2)(small).square().sum()
        return total, torch.autograd.grad(total, weights), torchsc.eigenpairs(K, 3)[0]

    expected = results()
    request.getfixturevalue("all_calls_are_long")
    torch.testing.assert_close(results(), expected)


@pytest.mark.parametrize("option", [{"dynamic_shapes": ({0: None},)}, {"strict": True}], ids=str)
def test_export_names_an_option_that_it_does_not_take(option):
    with pytest.raises(TypeError, match=f"export takes no {next(iter(option))}"):
        torchsc.export(torchsc.nn.SCNN(2, 4, 1), torch.randn(3, 6, 2), ref.complete(4), **option)


def in_a_backward_pass(_):
    K = ref.rips(200)
    b = torch.zeros(K.shape[1], requires_grad=True)
    (torchsc.solve(b, K, 1, shift=1e-3, max_steps=1) * torch.randn_like(b)).sum().backward()


def in_a_file(folder):
    (folder / "edges.csv").write_text("source,target\nAra,Bel\nara,Bel\n")
    torchsc.load(folder / "edges.csv")


def in_a_module(_):
    torchsc.nn.SparsifyLayer(estimator=torchsc.KIDResistance(rtol=1e-4, max_work=1e3))(ref.rips(60))


def in_a_loader(_):
    list(itertools.islice(torchsc.SubcomplexLoader(ref.complete(70), 2), 40))


@pytest.mark.parametrize("call", [in_a_backward_pass, in_a_file, in_a_module, in_a_loader])
def test_a_warning_points_at_the_users_line(call, tmp_path):
    with pytest.warns(Warning) as caught:
        call(tmp_path)
    assert {each.filename for each in caught} == {__file__}
