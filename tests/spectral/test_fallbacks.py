"""The ways that only very large or very tangled complexes take. Their limits are lowered, so that small ones do."""

import pytest
import reference as ref
import torch

import torchsc
from torchsc.linalg.segments import Segments
from torchsc.linalg.solvers import krylov
from torchsc.spectral import factoring, subspaces


@pytest.fixture
def dense(monkeypatch):
    """A complex with holes that counts as too dense to factor."""
    monkeypatch.setattr(factoring, "SMALL_ENTRIES", 0)
    monkeypatch.setattr(factoring, "MOST_ENTRIES_PER_ROW", 0)
    return ref.weigh(ref.random_cliques(24, 0.5).to(torch.float64), 1, 2)


@pytest.mark.parametrize("kind", ["up", "down"])
def test_a_shifted_solve_by_parts_with_half_the_laplacian(dense, kind):
    b = torch.randn(dense.shape[1], dtype=torch.float64)
    matrix = getattr(ref, kind)(dense, 1) + 0.5 * torch.eye(len(b))
    ref.assert_close(torchsc.solve(b, dense, 1, kind, shift=0.5), torch.linalg.solve(matrix, b), 1e-8)


def test_the_curls_come_from_a_spanning_set_if_nothing_else_is_small(monkeypatch):
    monkeypatch.setattr(subspaces, "LISTED_CURLS", 0)
    monkeypatch.setattr(subspaces, "FLOW_ENTRIES", 0)
    K = ref.close([range(9), range(7, 16), [14, 15, 16, 17], [16, 17, 0, 1]]).to(torch.float64)
    x = torch.randn(K.shape[1], dtype=torch.float64)
    up = ref.up(K, 1)
    ref.assert_close(torchsc.hodge_decomposition(x, K).curl, up @ torch.linalg.pinv(up, rtol=1e-9) @ x, 1e-8)


def test_eigenpairs_of_a_dense_complex_warn_when_the_steps_run_out():
    K = ref.random_cliques(70, 0.7, implicit=True)
    with pytest.warns(torchsc.ToleranceWarning, match="after 2 steps"):
        torchsc.eigenpairs(K, 2, 1, max_steps=2)


def test_conjugate_gradients_on_a_vector_that_is_summed_in_runs():
    size = krylov.LONG_DOT + 5
    diagonal = 1 + torch.rand(size, 1, dtype=torch.float64)
    b = torch.randn_like(diagonal)
    segments = Segments.single(size, b.device)
    found = krylov.conjugate_gradients(diagonal.mul, b, segments, scale=None, rtol=1e-12, max_steps=50)
    torch.testing.assert_close(found.values, b / diagonal)
