"""The dense matrix products of an implicit complex, against the boundary matrix."""

import contextlib

import pytest
import reference as ref
import torch
from reference import assert_close
from torch.utils.flop_counter import FlopCounterMode

import torchsc
from torchsc import ops


def graph(nodes, density=0.9):
    return torchsc.clique_complex((torch.rand(nodes, nodes) < density).triu(1).nonzero().T, nodes, implicit=True)


def multiplies_matrices(K, **options):
    with torchsc.use_backend("csr", **options), FlopCounterMode(display=False) as counter:
        ops.laplacian(torch.ones(K.shape[1], 2), K, 1, "up")
    return counter.get_total_flops() > 0


def test_matrices_are_taken_where_they_are_quicker_and_fit():
    assert multiplies_matrices(graph(40)) and multiplies_matrices(torchsc.Batch.from_list([graph(30), graph(32)]))
    assert not multiplies_matrices(graph(40), working_bytes=2**14)
    assert not multiplies_matrices(graph(200, 0.03))
    assert not multiplies_matrices(
        ref.close([range(30), [0, 30], [1, 30]], implicit=True)
    )  # Not all cliques are filled.


@pytest.mark.parametrize("working_bytes", [None, 2**18])
def test_products_are_exact_on_a_weighted_batch(working_bytes):
    K = ref.weigh(torchsc.Batch.from_list([graph(26), graph(30)]).to(torch.float64), 1)
    assert multiplies_matrices(K, working_bytes=working_bytes)
    x = torch.randn(K.shape[1], 5, dtype=K.dtype)
    unsigned = ref.boundary(K.materialize(), 2).abs()
    with torchsc.use_backend("index", working_bytes=working_bytes):
        assert_close(ops.laplacian(x, K, 1, "up"), ref.up(K.materialize(), 1) @ x, 1e-12)
        assert_close(ops.neighbours(x, K, 1, "up"), (unsigned @ unsigned.T).fill_diagonal_(0) @ x, 1e-12)


@contextlib.contextmanager
def rounded_products():
    torch.set_float32_matmul_precision("medium")
    try:
        yield
    finally:
        torch.set_float32_matmul_precision("highest")


@pytest.mark.parametrize("coarse", [rounded_products, lambda: torch.autocast("cpu", torch.bfloat16)])
def test_low_precision_products_spoil_no_count_or_sum(coarse):
    K = torchsc.clique_complex(torch.triu_indices(301, 301, 1), implicit=True)
    x = torch.full((K.shape[1], 16), 1025.0)
    with torchsc.use_backend("csr"), coarse():
        assert (K.degrees(1) == 299).all() and (ops.neighbours(x, K, 1, "up") == 2 * 299 * 1025).all()
