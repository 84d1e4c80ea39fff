"""`solve` against SciPy's factor and its conjugate gradients."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse
import scipy.sparse.linalg
import torch

import torchsc
from benchmarks.data import data
from benchmarks.harness import (
    Row,
    agree,
    apart,
    check,
    duration,
    edges_of,
    faster,
    graph,
    peak,
    race,
    report_target,
    rng,
    scipy_boundary,
    timed,
)

DECADES, GRID_SHIFT = 6, 1e-3
CHANNELS, EDGE_SHIFT, RTOL = 8, 1.0, 1e-6


def grid(device: torch.device) -> Iterator[Row]:
    """On the CPU, which has the factor."""
    K = graph("grid 300").to(torch.float64)
    weights = (10 ** (DECADES * (torch.rand(K.shape[1], generator=rng(), dtype=K.dtype) - 0.5))).requires_grad_()
    b, grad = torch.randn(2, K.shape[0], generator=rng(1), dtype=K.dtype)
    B = scipy_boundary(K, 1)

    def ours() -> torch.Tensor:
        return torch.autograd.grad(torchsc.solve(b, K.with_weights(1, weights), 0, shift=GRID_SHIFT), weights, grad)[0]

    def by_hand(**options: Any) -> torch.Tensor:
        matrix = (B * weights.detach().numpy()) @ B.T + GRID_SHIFT * scipy.sparse.eye_array(K.shape[0])
        lu = scipy.sparse.linalg.splu(scipy.sparse.csc_array(matrix), **options)
        return torch.from_numpy(-(B.T @ lu.solve(b.numpy())) * (B.T @ lu.solve(grad.numpy())))

    symmetric = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
    (seconds, result), *others = race(ours, by_hand, lambda: by_hand(**symmetric), repeats=7)
    work = f"`solve` and its gradient, a 300 by 300 grid with weights over {DECADES} decades"
    for name, (theirs, expected) in zip(("SciPy's `splu`", "`splu` in its symmetric mode"), others, strict=True):
        check(agree(result, expected), "the gradients agree")
        yield faster(work, seconds, name, theirs, 1 / 1.3)


def implicit(device: torch.device) -> Iterator[Row]:
    K = torchsc.clique_complex(edges_of("rips(630, 2)"), implicit=True)
    b = torch.randn(K.shape[1], CHANNELS, generator=rng())

    def assembled() -> torch.Tensor:
        listed = K.materialize()
        below, above = scipy_boundary(listed, 1).tocsr(), scipy_boundary(listed, 2)
        # The down-Laplacian goes through the nodes, which is far quicker than its matrix.
        up = (above @ above.T + EDGE_SHIFT * scipy.sparse.eye_array(len(b))).tocsr()
        matrix = scipy.sparse.linalg.LinearOperator(up.shape, lambda x: up @ x + below.T @ (below @ x))
        jacobi = scipy.sparse.diags_array(1 / (up.diagonal() + 2))
        columns = [scipy.sparse.linalg.cg(matrix, column, rtol=RTOL, M=jacobi)[0] for column in b.double().numpy().T]
        return torch.from_numpy(np.stack(columns, 1))

    on_device = K.to(device)
    (ours, result), (theirs, expected) = race(
        lambda: torchsc.solve(b.to(device), on_device, 1, shift=EDGE_SHIFT, rtol=RTOL).cpu(), assembled, repeats=3
    )
    check(agree(result, expected), "the solutions agree")
    work = f"`solve` on the edges of {K.shape[2] / 1e6:.1f} million implicit triangles, {CHANNELS} channels"
    yield faster(work, ours, "assembling, and SciPy's preconditioned `cg`", theirs, 3)


def _ddi(device: torch.device) -> tuple[float, int]:
    K = torchsc.load(data("ogbl-ddi"), lift="clique", implicit=True).to(device)
    b = torch.randn(K.shape[1], 1, generator=rng()).to(device)
    seconds, x = timed(lambda: torchsc.solve(b, K, 1, shift=EDGE_SHIFT))
    check(agree(torchsc.ops.laplacian(x, K, 1, "hodge") + EDGE_SHIFT * x, b), "the result solves the system")
    return seconds, peak(device)


def large(device: torch.device) -> Row:
    ((seconds, held),) = apart(_ddi, (device,))
    report_target(f"the edges of ogbl-ddi in 2 GB: {held / 1e9:.2f}", held <= 2e9)
    return ["`solve` on the edges, one channel", duration(seconds), f"{held / 1e9:.1f} GB"]
