"""The speed of `KIDResistance`."""

from collections.abc import Iterator
from functools import partial

import torch
from torch import Tensor

import torchsc
from benchmarks.data import data
from benchmarks.harness import Row, check, cold, faster, in_turns, rips, rms, rng, solved_resistance, warm
from torchsc import KIDResistance, SimplicialComplex


def default_scores(K: SimplicialComplex) -> Tensor:
    return KIDResistance()(K, rng())


def pseudo_inverse_resistance(K: SimplicialComplex, dtype: torch.dtype) -> Tensor:
    inverse, faces = torch.linalg.pinv(K.up_laplacian(1).to_dense().to(dtype), hermitian=True), K.faces(2)
    return sum((-1) ** (a + b) * inverse[faces[:, a], faces[:, b]] for a in range(3) for b in range(3))


def against_dense(device: torch.device) -> Iterator[Row]:
    K, work = rips(125, 2.5).to(device), "`KIDResistance`, rips(125, 2.5)"
    dtypes = torch.float32, torch.float64
    (ours, scores), *dense = in_turns(
        partial(cold, default_scores, K, 11),
        *(partial(cold, partial(pseudo_inverse_resistance, dtype=dtype), K, 1) for dtype in dtypes),
        rounds=3,
    )
    for dtype, (theirs, exact) in zip(dtypes, dense, strict=True):
        check(rms(scores, exact) <= 0.05, "the scores are within 5% of the dense ones")
        yield faster(work, ours, f"dense Hermitian pseudo-inverse, {str(dtype)[6:]}", theirs, 200)
    theirs, published = cold(lambda K: KIDResistance(method="paper")(K, rng()), K, 1)
    errors = f"error {rms(published, exact):.1%}; ours {rms(scores, exact):.1%}"
    # For the console only: the paper's page has this run.
    faster(work, ours, f"the published method at its own rule ({errors})", theirs, 200)


def against_the_kernel(device: torch.device) -> Iterator[Row]:
    for name, K in (
        ("rips(400, 1.5)", rips(400, 1.5)),
        ("congress-bills, groups up to 10", torchsc.load(data("congress-bills"), max_size=10)),
    ):
        L, block = K.to(device).up_laplacian(1, layout=torch.sparse_csr), torch.randn(K.shape[1], 32, device=device)
        check(L.col_indices().dtype == torch.int32, "the product is measured with int32 indices")
        (unit, _), (ours, scores) = in_turns(
            partial(warm, partial(L.matmul, block), 7), partial(cold, default_scores, K.to(device), 1), rounds=5
        )
        rows = torch.randperm(K.shape[2], generator=rng())[:32]
        check(rms(scores[rows], solved_resistance(K, 2, rows)) <= 0.05, "the scores are within 5% of solved ones")
        yield faster(f"`KIDResistance`, cold, {name}", ours, "25 torch CSR products of 32 columns", 25 * unit, 1)


def against_a_loop(device: torch.device) -> Iterator[Row]:
    parts, kid = [rips(26 + seed % 9, 1.75, seed=seed).to(device) for seed in range(512)], KIDResistance()
    batch = torchsc.Batch.from_list(parts)
    (ours, scores), (theirs, _) = in_turns(
        partial(cold, lambda K: kid(K, rng()), batch, 3),
        partial(cold, lambda parts: [kid(K, rng()) for K in parts], parts, 1),
        rounds=3,
    )
    errors = (scores / torchsc.ExactResistance()(batch) - 1).square()[:, None]
    check(torchsc.nn.global_mean_pool(errors, batch, 2).max() <= 0.05**2, "every complex is within 5%")
    yield faster("`KIDResistance`, a batch of 512 complexes of about 30 nodes", ours, "a loop", theirs, 5)
