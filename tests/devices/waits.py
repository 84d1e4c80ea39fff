"""What calls ask of a second device: launches, waits, uploads and memory."""

import warnings

import pytest
import reference as ref
import torch
from chosen import DEVICE, REAL, constructors
from reference import assert_close, rng

import torchsc
from benchmarks.launches import count
from torchsc import nn, ops
from torchsc.linalg import overflow

pytestmark = pytest.mark.usefixtures(constructors.__name__)


def test_the_counter_sees_each_kind_of_wait():
    x = torch.arange(6).to(DEVICE)
    mask = x > 2
    waiting = x[0].item, x.tolist, x.cpu, x.nonzero, x.unique, x.bincount, lambda: x[mask], lambda: x.equal(x)
    assert [count(call).waits.total() for call in (*waiting, lambda: x.repeat_interleave(x))] == [1] * 9
    counts = count(lambda: (x + 1)[x].view(2, 3))
    assert (counts.launches.total(), counts.waits.total()) == (2, 0)


def test_launches_do_not_grow_with_the_triangles_unless_memory_is_short():
    def counts(points, working_bytes=None):
        K = torchsc.rips_complex(torchsc.datasets.two_clusters(points), 2.0, implicit=True).to(DEVICE)
        torch.manual_seed(0)
        model = nn.NodePredictor(0, 32, 2, sparsifier=torchsc.SparsifyLayer()).to(DEVICE)
        with torchsc.use_backend("auto", working_bytes=working_bytes):
            calls = count(lambda: model(None, K).sum().backward()), count(lambda: model.eval()(None, K))
            return [each.total() for call in calls for each in (call.launches, call.waits)], model(None, K)

    (small, _), (large, y), (short, same_y) = counts(60), counts(160), counts(160, 2**23)
    assert small == large and large[1::2] == [2, 0] and short[2] > 2 * large[2]
    assert_close(same_y, y, 1e-4)


def test_the_estimator_waits_once_for_each_round(monkeypatch):
    K = torchsc.Batch.from_list([ref.complete(size) for size in range(5, 30)]).to(DEVICE)
    surveys, rounds, fast = [], [], torchsc.resistance.fast
    look, stage_of = fast.look_for_bottlenecks, torchsc.resistance.estimate.Stage.of
    monkeypatch.setattr(fast, "look_for_bottlenecks", lambda *a: surveys.append(look(*a)) or surveys[-1])
    monkeypatch.setattr("torchsc.resistance.estimate.Stage.of", lambda *a: rounds.append(1) or stage_of(*a))
    waits = count(lambda: torchsc.KIDResistance(rtol=0.03)(K, rng())).waits.total()
    # The first two check the weights and read the sizes. `count` makes two calls.
    assert waits <= 2 + len(rounds) // 2 + surveys[-1].steps // 4


def test_the_counter_tells_a_blocking_upload_from_one_that_is_not():
    x, rows = torch.ones(6).to(DEVICE), torch.tensor([1, 2])
    for blocking in (lambda: rows.to(DEVICE), lambda: x[rows], lambda: torch.tensor([1, 2], device=DEVICE)):
        counts = count(blocking)
        assert (counts.waits.total(), counts.uploaded_bytes.total()) == (1, 16)
    counts = count(lambda: rows.to(DEVICE, non_blocking=True))
    assert (counts.waits.total(), counts.uploaded_bytes.total()) == (0, 16)


def test_the_counter_sees_peak_memory_and_a_needless_sort():
    x = torch.arange(1000.0).to(DEVICE)
    assert count(lambda: [(x + 1).mul_(2).view(10, 100).sum().item() for _ in range(5)]).peak_bytes == 4004
    assert count(lambda: (x.argsort(), x.flip(0).argsort())).sorted_in_order == [1000]


def step_of(name, K, sparsifier=None, dtype=torch.float32):
    model = getattr(nn, name)(4, 4, 2, sparsifier=sparsifier).to(DEVICE, dtype)
    xs = [torch.randn(size, 4).to(dtype).to(DEVICE) for size in K.shape]

    def step():
        y = model(xs if name == "SCCNN" else xs[name == "SCNN"], K)
        (torch.cat(y) if name == "SCCNN" else y).float().square().mean().backward()

    return step


def given(kind):
    if kind == "batch":
        return torchsc.Batch.from_list([ref.rips(12, 2.5, seed=seed) for seed in range(3)]).to(DEVICE)
    K = ref.random_cliques(14, 0.7, implicit=kind == "implicit").to(DEVICE)
    return torchsc.sparsify(K, ratio=0.5, method="uniform") if kind == "sample" else K


@pytest.mark.parametrize("kind", ["listed", "batch", "sample", "implicit"])
@pytest.mark.parametrize("name", ["SCNN", "SCCNN", "NodePredictor", "TrianglePredictor"])
def test_a_step_on_a_given_complex_neither_waits_nor_uploads(name, kind):
    K = given(kind)
    counts = count(step_of(name, K.materialize() if (name, kind) == ("SCCNN", "implicit") else K))
    assert (+counts.waits, +counts.uploaded_bytes) == ({}, {})


@pytest.mark.skipif(DEVICE.type != "cuda", reason="only CUDA can tell")
@pytest.mark.filterwarnings("ignore:Synchronization debug mode")
@pytest.mark.parametrize("dtype", [torch.float32, torch.float16])
def test_cuda_itself_sees_the_waits_that_the_counter_does(dtype):
    K, layer = given("batch"), torchsc.SparsifyLayer(ratio=0.5)
    steps = [step_of(name, K, dtype=dtype) for name in ("SCNN", "SCCNN", "NodePredictor", "TrianglePredictor")]
    for work in (*steps, lambda: layer(K), lambda: torchsc.KIDResistance()(K, rng())):
        expected = count(work).waits.total()
        torch.cuda.set_sync_debug_mode("warn")
        try:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                work()
        finally:
            torch.cuda.set_sync_debug_mode("default")
        assert sum("called a synchronizing" in str(each.message) for each in caught) == expected


@pytest.mark.parametrize("keep_rank", [False, True])
@pytest.mark.parametrize("method", ["independent", "uniform", "balanced"])
def test_a_redraw_waits_three_times_at_most_and_uploads_nothing(method, keep_rank):
    layer, K = torchsc.SparsifyLayer(oversample=2, method=method, keep_rank=keep_rank), ref.complete(16).to(DEVICE)
    counts = count(lambda: layer(K))
    assert counts.waits.total() <= 3
    assert counts.uploaded_bytes.total() == 0


def test_a_sample_is_not_checked_again():
    layer, K = torchsc.SparsifyLayer(oversample=2), ref.complete(16).to(DEVICE)
    assert count(lambda: layer(K).faces(2)).waits == count(lambda: layer(K)).waits


def test_the_estimators_counts_do_not_grow_with_the_batch():
    def counts(size):
        K = torchsc.Batch.from_list([ref.rips(14 + seed % 5, 2.0, seed=seed) for seed in range(size)]).to(DEVICE)
        return count(lambda: torchsc.KIDResistance()(K, rng()))

    few, many = counts(32), counts(256)
    assert many.launches.total() <= min(1.2 * few.launches.total(), 1400)
    assert many.waits.total() <= few.waits.total() + 1


def test_a_batch_starts_with_fewer_probes_where_memory_is_short():
    K = torchsc.Batch.from_list([ref.complete(14)] * 64).to(DEVICE)
    roomy = count(lambda: torchsc.KIDResistance()(K, rng())).peak_bytes
    with torchsc.use_backend("auto", working_bytes=2**22):
        assert count(lambda: torchsc.KIDResistance()(K, rng())).peak_bytes < roomy / 4


def test_the_estimator_sorts_nothing_that_is_in_order():
    K = ref.complete(30)
    assert count(lambda: torchsc.KIDResistance()(K.to(DEVICE), rng())).sorted_in_order == []


@pytest.mark.parametrize("name", ["SCNN", "SCCNN", "NodePredictor"])
def test_half_precision_adds_no_wait(name):
    K = given("listed")
    assert count(step_of(name, K, dtype=torch.float16)).waits.total() == 0
    if REAL:  # The strict device has no autocast.
        step = step_of(name, K)
        with torch.autocast(DEVICE.type, torch.float16):
            assert count(step).waits.total() == 0


def test_an_overflow_is_reported_by_the_next_operator_at_the_latest_and_only_once():
    K = ref.complete(12).to(DEVICE)
    x = torch.ones(K.shape[1], 1, dtype=torch.float16).to(DEVICE)
    with pytest.warns(RuntimeWarning, match="overflowed float16") as caught:
        assert ops.neighbours(6e4 * x, K, 1, "up").isinf().all()
        ops.neighbours(x, K, 1, "up")
    assert len(caught) == 1
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert ops.neighbours(x * torch.inf, K, 1, "up").isfinite().sum() == 0  # That was infinite before.
        assert (ops.neighbours(x, K, 1, "up") == 20).all()


def test_an_overflow_that_the_host_has_not_seen_is_reported_at_exit(monkeypatch):
    at_exit = []
    monkeypatch.setattr("atexit.register", at_exit.append)
    overflow._Flag(DEVICE).on_device.fill_(True)
    with pytest.warns(RuntimeWarning, match="in an earlier call"):
        at_exit[0]()
