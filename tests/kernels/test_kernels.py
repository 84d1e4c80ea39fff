"""Each compiled kernel against its torch form. Those for implicit complexes are in tests/topology/test_implicit.py."""

import copy
import pickle
import subprocess
import sys
import threading
from types import SimpleNamespace

import pytest
import reference as ref
import torch
from reference import assert_close

import torchsc
from torchsc import ops
from torchsc.kernels import choice, memory, threads
from torchsc.linalg.products.backends import chunk_size


def in_both_forms(work):
    results = []
    for backend in ("compiled", "index"):
        with torchsc.use_backend(backend):
            results.append(work())
    return results


@pytest.fixture
def two_threads():
    torch.set_num_threads(2)
    yield
    torch.set_num_threads(1)


@pytest.mark.parametrize("oriented", [False, True])
@pytest.mark.parametrize("count", [1, 4])
def test_products_between_triangles_and_their_neighbouring_dimensions(count, oriented):
    """With four threads, each owns a run of the faces."""
    K = ref.weigh(ref.complete(62 if count > 1 else 12))
    tetrahedra = ref.weigh(ref.complete(33 if count > 1 else 9, 3), 3)
    xs = [torch.randn(size, 5, requires_grad=True) for size in (*K.shape[1:3], tetrahedra.shape[2])]

    def work():
        ys = [
            ops.to_cofaces(xs[0], K, 1, oriented, symmetric=True),
            ops.to_faces(xs[1], K, 2, oriented, symmetric=True),
            ops.laplacian(xs[2], tetrahedra, 2, "up", oriented=oriented),
        ]
        return [*ys, *torch.autograd.grad(sum(y.square().sum() for y in ys), xs)]

    torch.set_num_threads(count)
    try:
        for compiled, expected in zip(*in_both_forms(work), strict=True):
            assert_close(compiled, expected)
    finally:
        torch.set_num_threads(1)


@pytest.mark.parametrize(
    ("width", "dtype"),
    [(0, torch.float32), (1, torch.float32), (3, torch.float64), (19, torch.float32), (67, torch.float64)],
)
def test_products_and_two_orders_of_their_gradients(width, dtype, two_threads):
    K = ref.weigh(ref.rips(90, 2.5).to(dtype), 2)
    x, weights = torch.randn(K.shape[1], width, dtype=dtype, requires_grad=True), K.weights(2).requires_grad_()

    def work():
        y = ops.laplacian(x, K, 1, "hodge", True) + ops.neighbours(x, K, 1, "up", "mean")
        plain = torch.autograd.grad(y.sin().sum(), [x, weights], retain_graph=True)
        first = torch.autograd.grad(y.sin().sum(), [x, weights], create_graph=True)
        return y, *plain, *torch.autograd.grad(sum(grad.square().sum() for grad in first), [x, weights])

    for ours, expected in zip(*in_both_forms(work), strict=True):
        assert_close(ours, expected, 1e-4 if dtype == torch.float32 else 1e-10)


@pytest.mark.parametrize(
    ("K", "decades"), [(ref.rips(40, 1.8), 0.5), (ref.rips(40, 1.8), 2), (ref.joined(2, 20, 2)[0], 0.5)]
)
def test_the_estimator_and_its_gradient(K, decades):
    K = ref.weigh(K.to(torch.float64), 2, decades=decades)

    def work():
        fresh = copy.deepcopy(K)
        weights = fresh.weights(2).requires_grad_()
        scores = torchsc.KIDResistance().leverage(fresh, ref.rng())
        return scores, torch.autograd.grad(scores.sin().sum(), weights)[0]

    for ours, expected in zip(*in_both_forms(work), strict=True):
        assert_close(ours, expected, 1e-8)


def test_conjugate_gradients():
    K = ref.weigh(ref.rips().to(torch.float64))
    x = torch.randn(3, K.shape[1], dtype=torch.float64).T
    assert_close(*in_both_forms(lambda: torch.cat(torchsc.hodge_decomposition(x, K))), 1e-9)


def test_a_block_is_reused_only_after_every_view_of_it_is_gone():
    first = memory.empty((2**22,), torch.float32)
    address, view = first.data_ptr(), first[5:].numpy()
    del first
    second = memory.empty((2**22,), torch.float32)
    assert second.data_ptr() != address
    del view
    assert memory.empty((2**22,), torch.float32).data_ptr() == address


def test_without_torchs_openmp_threads_a_pool_does_the_work(monkeypatch):
    monkeypatch.setattr("ctypes.CDLL", lambda _: object())
    monkeypatch.setattr(threads, "_openmp", threads._openmp.__wrapped__)
    monkeypatch.setattr(torch, "get_num_threads", lambda: 2)
    both = threading.Barrier(2, timeout=30)
    names = []
    threads.run(lambda: (both.wait(), names.append(threading.current_thread().name)), [(), ()])
    assert sum(name.startswith("torchsc") for name in names) == 1
    memory.release_freed_pages()  # Nor is glibc needed.


def test_listing_triangles():
    ref.assert_same(*in_both_forms(lambda: ref.rips(150, 1.0, 3)))
    with torchsc.use_backend("compiled"), pytest.raises(ValueError, match="over the limit"):
        torchsc.rips_complex(torchsc.datasets.two_clusters(30), 9.0, max_simplices=4400)


@pytest.mark.parametrize("openmp", [True, False])
def test_32_threads_get_work_and_change_no_result(openmp, monkeypatch, two_threads):
    if not openmp:
        monkeypatch.setattr(threads, "_openmp", lambda _: None)
    monkeypatch.setattr(threads, "SHARED_COST", 64)
    monkeypatch.setattr("torchsc.kernels.scattering.LEAST_PIECE", 1024)
    points, results, pieces, run = torchsc.datasets.two_clusters(150), [], {}, threads.run

    def counting(work, chunks):
        pieces[work.__name__] = max(pieces.get(work.__name__, 0), len(chunks))
        run(work, chunks)

    monkeypatch.setattr(threads, "run", counting)
    monkeypatch.setattr(threads, "_on_threads", lambda work, _, start=threads._on_threads: start(work, 3))
    x = torch.randn(torchsc.rips_complex(points, 2.5, 1).shape[1], 3, dtype=torch.float64)
    for count in (1, 32):
        monkeypatch.setattr(torch, "get_num_threads", lambda count=count: count)
        with torchsc.use_backend("compiled"):
            K = torchsc.rips_complex(points, 2.5, implicit=True).to(torch.float64)
            S, listed = torchsc.SparsifyLayer(oversample=8, seed=0)(K), K.materialize()
            weights = listed.weights(2).clone().requires_grad_()
            scores = torchsc.KIDResistance()(listed.with_weights(2, weights), ref.rng())
            results.append([S.faces(2), scores, torch.autograd.grad(scores.square().sum(), weights)[0]])
            results[-1] += [ops.laplacian(x, each, 1, "up") for each in (K, S, listed)]
            pieces.pop("add_piece")
            results[-1].append(ops.through_cofaces(x, S, 1))
    assert all(map(torch.equal, *results))
    assert {name for name, count in pieces.items() if count < 30} == {"partition"} and len(pieces) > 10


@pytest.mark.parametrize("width", [0, 1, 5, 37])
def test_the_implicit_product_pads_to_a_few_widths(width):
    K = ref.close([range(12), range(8, 30)], implicit=True)
    x = torch.randn(K.shape[1], width)
    assert_close(*in_both_forms(lambda: ops.laplacian(x, K, 1, "up")), 1e-5)
    compiled = {len(signature[-1][-1]) for signature in torchsc.kernels.triangle_sums._gram.signatures}
    assert compiled <= {4, 16, 32}


def test_a_form_is_chosen_by_size_alone():
    cpu, large = torch.device("cpu"), choice.LARGE_COST

    def chosen(**options):
        return [choice.should_compile(cpu, cost, **options) for cost in (100, large // 8, large)]

    assert chosen() == [False, False, True] and chosen(columns=32) == [False, True, True]
    with torchsc.use_backend("compiled"):
        torchsc.ops.laplacian(torch.ones(6, 2), ref.complete(4), 1, "up")
    assert chosen() == [False, False, True]
    with choice.done_once():
        assert chosen(columns=32) == [False, False, True]


def test_chunks_follow_the_memory_of_a_device(monkeypatch):
    monkeypatch.setattr(torch.cuda, "get_device_properties", lambda gpu: SimpleNamespace(total_memory=2**gpu.index))
    small, large, cpu = map(torch.device, ("cuda:32", "cuda:36", "cpu"))
    assert 16 * chunk_size(small, 32) == chunk_size(large, 32) > 100 * chunk_size(cpu, 32)
    with torchsc.use_backend("auto", working_bytes=2**20):
        assert chunk_size(large, 32) == chunk_size(cpu, 32) == 2**10
    assert chunk_size(large, 32) == 2**23
    with pytest.raises(ValueError, match="working_bytes"):
        torchsc.use_backend("auto", working_bytes=0)


def test_ctrl_c_stops_the_pieces_that_have_not_begun(two_threads):
    done = []

    def work(number):
        done.append(number)
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        threads.run(work, [(number,) for number in range(100)])
    assert len(done) <= 2


def test_damaged_pickles_get_an_error_before_any_kernel():
    K = ref.complete(6)
    K.__getstate__()["levels"][2]["faces"][3, 1] = 10**8
    matrix = torchsc.SparseMatrix.from_torch(torch.eye(3).to_sparse())
    matrix._pattern.indices[0] = 10**8
    short = ref.complete(6).__getstate__()
    short["levels"][2]["weights"] = torch.ones(2)
    for call in (
        lambda: ops.laplacian(torch.ones(15, 1), pickle.loads(pickle.dumps(K)), 1, "up"),
        lambda: pickle.loads(pickle.dumps(matrix)) @ torch.ones(3, 1),
        lambda: object.__new__(type(K)).__setstate__(short),
    ):
        with torchsc.use_backend("compiled"), pytest.raises(ValueError, match="damaged"):
            call()


def run(program):
    return subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True)


@pytest.mark.slow
def test_small_work_does_not_import_numba():
    program = """
import sys, torch, torchsc
K = torchsc.rips_complex(torchsc.datasets.two_clusters(200), threshold=2.5)
torchsc.nn.SCNN(1, 16, 1, sparsifier=torchsc.SparsifyLayer())(torch.ones(K.shape[1], 1), K).sum().backward()
print("numba" in sys.modules)
"""
    assert run(program).stdout == "False\n"


@pytest.mark.slow
def test_without_numba_the_torch_forms_serve_after_one_warning():
    result = run("""
import sys, warnings, torchsc
sys.modules["numba"] = None
warnings.simplefilter("always", RuntimeWarning)
torchsc.use_backend("compiled")
K = torchsc.SimplicialComplex.from_simplices([range(30)], implicit=True)
print(K.shape, 0 < torchsc.sparsify(K).shape[2] < 4060)
""")
    assert result.stdout == "(30, 435, 4060) True\n" and result.stderr.count("Numba could not be imported") == 1


@pytest.mark.parametrize(("columns", "dtype"), [(1, torch.float64), (3, torch.float32), (19, torch.float32)])
@pytest.mark.parametrize("closure", [False, True])
def test_the_store_of_stars_gives_the_product_of_the_listed_triangles(closure, columns, dtype):
    """Dense groups get matrices of several words, and the sparse nodes between them get lists."""
    generator = ref.rng()
    rows = [torch.randperm(400, generator=generator)[:size].tolist() for size in (90, 70, 40, *[3] * 300)]
    K = ref.close(rows, implicit=True)
    K = K if closure else torchsc.clique_complex(K.simplices(1).T, implicit=True)
    triangles = torchsc.topology.base.boundary_of(K, 2).for_many_products(1e9)
    x = torch.randn(K.shape[1], columns, dtype=dtype)
    assert_close(triangles.gram(x), ops.laplacian(x, K.materialize(), 1, "up"), 1e-5)
    assert len(triangles._stars().stars.words) and len(triangles._stars().stars.lists)
