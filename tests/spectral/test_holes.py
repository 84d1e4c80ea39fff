import itertools

import pytest
import reference as ref
import torch
from hypothesis import given
from hypothesis import strategies as st
from reference import assert_close, close

import torchsc
from torchsc import betti_number, harmonic_basis

pytestmark = pytest.mark.filterwarnings("ignore:The complex was cut")  # These count the holes of what was built.

PROJECTIVE_PLANE = [123, 134, 145, 156, 126, 235, 245, 246, 346, 356]
DUNCE_HAT = [124, 127, 128, 134, 135, 136, 156, 178, 235, 237, 238, 245, 348, 367, 456, 468, 678]


@pytest.fixture(params=["auto", "compiled"])
def form(request):
    """Small complexes run the loops in Python, unless the kernels are asked for."""
    with torchsc.use_backend(request.param):
        yield


def surface(triangles):
    """Each digit is a node."""
    return close(list(str(triangle)) for triangle in triangles)


def wrapped(times, name, inner, outer):
    """A band whose one rim is the triangle `inner`, and whose other goes several times round the triangle `outer`."""
    size = 3 * times
    ring = [f"{name}{n}" for n in range(size)]
    rows = []
    for n in range(size):
        here, after = ring[n], ring[(n + 1) % size]
        rows += [[here, after, f"{outer}{(n + 1) % 3}"], [here, f"{outer}{n % 3}", f"{outer}{(n + 1) % 3}"]]
        rows.append([here, after, f"{inner}{n // times}"])
        rows += [[here, f"{inner}{n // times}", f"{inner}{(n // times - 1) % 3}"]] * (n % times == 0)
    return rows


def telescope(length, times=2):
    return [row for n in range(length) for row in wrapped(times, f"m{n}-", f"c{n}-", f"c{n + 1}-")]


@pytest.mark.parametrize(
    ("K", "expected"),
    [
        (ref.grid(5, 4, wrap=True), [1, 2, 1]),
        (surface(PROJECTIVE_PLANE), [1, 0, 0]),
        (surface(DUNCE_HAT), [1, 0, 0]),
        (close(itertools.combinations(range(6), 5), 4), [1, 0, 0, 0, 1]),
        (close([[0], [1], [2, 3]]), [3, 0, 0]),
        (close([]), [0, 0, 0]),
    ],
)
def test_known_spaces(K, expected, form, device):
    assert [betti_number(K.detach().to(device, copy=True), dim) for dim in range(len(expected) + 2)] == [
        *expected,
        0,
        0,
    ]


def test_the_dunce_hat_has_no_edge_to_collapse():
    assert surface(DUNCE_HAT).degrees(1).min() == 2


@pytest.mark.parametrize(("length", "times"), [(70, 2), (45, 3)])
def test_torsion_beyond_64_bits_is_no_hole(length, times, form):
    rows = telescope(length, times)
    assert betti_number(close(rows), 1) == 1
    assert betti_number(close([*rows, ["c0-0", "c0-1", "c0-2"]]), 1) == 0


@given(st.lists(st.sets(st.integers(0, 11), min_size=1, max_size=5), max_size=40))
def test_any_closure_has_the_numbers_of_gudhi(rows):
    K = close(rows, 3)
    assert [betti_number(K, dim) for dim in range(4)] == [ref.betti(K, dim) for dim in range(4)]


@pytest.mark.parametrize("seed", range(3))
def test_random_triangles_need_elimination_and_agree_with_gudhi(seed, form):
    triangles = torch.combinations(torch.arange(45), 3)
    K = close(triangles[torch.randperm(len(triangles), generator=ref.rng(seed))[: 900 + 100 * seed]])
    assert [betti_number(K, dim) for dim in (1, 2)] == [ref.betti(K, dim) for dim in (1, 2)]
    assert_is_basis(harmonic_basis(K.to(torch.float64)), K, 1)


@pytest.mark.parametrize("seed", range(4))
def test_implicit_cliques_and_hyperedges_agree_with_gudhi(seed, form, device):
    rows = [
        torch.randperm(80, generator=ref.rng(1000 * seed + n))[: 2 + n % 4].tolist() for n in range(400 * seed + 50)
    ]
    for K in (ref.random_cliques(100, 0.05 + 0.05 * seed, implicit=True), close(rows, implicit=True)):
        listed = K.materialize()
        assert [betti_number(K.to(device), dim) for dim in range(4)] == [ref.betti(listed, dim) for dim in range(4)]


def test_a_batch_has_a_number_and_a_block_for_each_complex(form):
    parts = [ref.grid(3, 3, wrap=True), close([]), ref.complete(5), ref.random_cliques(30, 0.2), close([[0, 1]], 1)]
    batch = torchsc.Batch.from_list([ref.weigh(K.to(torch.float64)) for K in parts])
    for dim in range(3):
        counts = betti_number(batch, dim)
        assert counts.tolist() == [ref.betti(K, dim) for K in parts]
        basis = harmonic_basis(batch, dim)
        assert_is_basis(basis, batch, dim)
        assert not basis[batch.batch(dim)[:, None] != torch.repeat_interleave(counts)].any()


def assert_is_basis(basis, K, dim, tolerance=1e-8):
    """The kernel is that of both boundaries, which shows errors that a Laplacian would square."""
    K = K.materialize() if isinstance(K, torchsc.ImplicitComplex) else K
    basis, root = basis.cpu().double(), ref.weights(K, dim).sqrt()[:, None]
    assert basis.shape == (K.shape[dim], ref.betti(K, dim))
    assert torch.allclose(basis.T @ basis, torch.eye(basis.shape[1], dtype=basis.dtype), atol=tolerance)
    for matrix in (ref.boundary(K, dim) * root.T, ref.boundary(K, dim + 1).T / root.T):
        assert ((matrix @ basis).abs() <= tolerance * matrix.norm(dim=1, keepdim=True)).all()


@pytest.mark.parametrize("decades", [0, 2, 8])
@pytest.mark.parametrize("dim", [0, 1, 2])
def test_the_basis_is_the_kernel_of_the_weighted_laplacian(dim, decades, device64):
    K = ref.weigh(ref.random_cliques(36, 0.3, 3).to(torch.float64), decades=decades)
    assert ref.betti(K, dim)
    assert_is_basis(harmonic_basis(K.to(device64), dim), K, dim, 1e-7)


@pytest.mark.parametrize("length", [3, 12, 40])
def test_flows_with_fractions_or_huge_entries_give_a_basis_too(length):
    for rows in (telescope(length), [[name.replace("c0", "z") for name in row] for row in telescope(length)]):
        K = close(rows).to(torch.float64)
        assert_is_basis(harmonic_basis(K), K, 1)


def test_the_basis_of_an_implicit_ring(form, device):
    K = torchsc.rips_complex(torchsc.datasets.noisy_ring(50), 0.9, implicit=True)
    K = ref.weigh(K, 0, 1)
    basis = harmonic_basis(K.to(device))
    assert (basis.dtype, basis.device.type, basis.shape[1]) == (torch.float32, device.type, 1)
    assert_is_basis(basis, K, 1, 1e-5)
    with pytest.raises(ValueError, match="needs the list of triangles"):
        harmonic_basis(K, 2)


def test_the_basis_gives_the_harmonic_part_of_a_flow():
    K = ref.weigh(ref.grid(6, 5, wrap=True))
    basis, flow = harmonic_basis(K), torch.randn(K.shape[1])
    assert_close(basis @ (basis.T @ flow), torchsc.hodge_decomposition(flow, K).harmonic)


def test_too_much_is_refused_with_its_size():
    with pytest.raises(ValueError, match=r"of 44,850 rows and 44,551 columns would take about .* GB"):
        harmonic_basis(ref.complete(300, 1), max_bytes=1e9)
    with pytest.raises(ValueError, match=r"too tangled to count its holes: [\d,]+ equations"):
        betti_number(ref.random_cliques(1000, 0.06), 1, max_seconds=1e-4)
    with torchsc.use_backend("index"), pytest.raises(ValueError, match="Without the compiled kernels"):
        betti_number(ref.complete(30), 1, max_seconds=1e-4)


@pytest.mark.parametrize("call", [betti_number, harmonic_basis])
def test_bad_arguments_are_named(call):
    with pytest.raises(ValueError, match="dim must be at least 0"):
        call(ref.complete(4), -1)
    with pytest.raises(TypeError, match="K must be a SimplicialComplex, not CellComplex"):
        call(torchsc.CellComplex(torch.tensor([[1.0], [-1.0], [1.0]])), 1)
