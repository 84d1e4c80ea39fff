"""Forward-mode gradients, tracing, edits before the backward pass and tiny weights: each is right, or is refused."""

import contextlib

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import reference as ref
import torch
from reference import assert_close
from torch.autograd import forward_ad
from torch.utils.checkpoint import checkpoint

import torchsc
from torchsc import nn, ops

BASE = ref.weigh(ref.close([range(6), range(4, 9)]))
X = torch.randn(BASE.shape[1], 4, generator=ref.rng())
WEIGHTS = torch.randn(3, 4, 4, generator=ref.rng(1))


def seeded(kind, *sizes, **options):
    with torch.random.fork_rng([]):
        torch.manual_seed(0)
        return kind(*sizes, **options)


CALLS = {
    "hodge": lambda x, K: ops.laplacian(x, K, 1, "hodge"),
    "bounded": lambda x, K: ops.laplacian(x, K, 1, "hodge", True),
    "by degree": lambda x, K: ops.laplacian(x, K, 1, "hodge", "degree"),
    "convolve": lambda x, K: ops.convolve(x, K, 1, WEIGHTS[0], down=WEIGHTS[1:], up=WEIGHTS[1:], normalize="degree"),
    "to faces": lambda x, K: ops.to_faces(x, K, 1, oriented=False, reduce="mean"),
    "to cofaces": lambda x, K: ops.to_cofaces(x, K, 1, normalize=True),
    "neighbours": lambda x, K: ops.neighbours(x, K, 1, "up", "mean"),
    "through": lambda x, K: ops.through_cofaces(x, K, 1, "mean"),
    "message": lambda x, K: ops.through_cofaces(x, K, 1, "mean", message=lambda faces: faces.prod(1)),
    "predictor": lambda x, K: seeded(nn.EdgePredictor, 0, 4, 2, edge_channels=4)(None, K, x),
    "attention": lambda x, K: seeded(nn.SANConv, 4, 2)(x, K),
    "sample": lambda x, K: ops.neighbours(
        x, torchsc.SparsifyLayer(ratio=0.6, method="uniform", seed=0).draw(K, 0), 1, "up"
    ),
    "batch": lambda x, K: ops.neighbours((S := next(iter(torchsc.SubcomplexLoader(K, 8, 0)))).select(x, 1), S, 1, "up"),
    "matrix": lambda x, K: torchsc.SparseMatrix.from_torch(K.up_laplacian(1)) @ x,
    "curl": lambda x, K: torchsc.hodge_decomposition(x, K).curl,
    "estimate": lambda x, K: x[0, 0] * torchsc.KIDResistance().leverage(K, ref.rng()),
    "exact": lambda x, K: x[0, 0] * torchsc.ExactResistance().leverage(K),
    "pairs": lambda x, K: x[0, 0] * torchsc.PairResistance(K, 0.1)([[0, 1], [8, 2]]),
}


@pytest.fixture(params=CALLS)
def call(request, monkeypatch):
    monkeypatch.setattr("torchsc.ops.filters.FUSED_SIZE", 0)
    return CALLS[request.param]


def test_forward_mode_gradients_are_right_or_refused(call):
    with forward_ad.dual_level():
        expected = call(X, BASE)  # Without a tangent nothing is in the way.
        for dim in (None, 1, 2):
            x = X if dim else forward_ad.make_dual(X, X)
            K = BASE.with_weights(dim, forward_ad.make_dual(BASE.weights(dim), BASE.weights(dim))) if dim else BASE
            try:
                tangent = forward_ad.unpack_dual(call(x, K)).tangent
            except RuntimeError as error:
                assert "forward-mode" in str(error)
                continue
            scaled = call(X * (1 if dim else 1.001), BASE.with_weights(dim, BASE.weights(dim) * 1.001) if dim else BASE)
            assert_close(expected + (0 if tangent is None else 0.001 * tangent), scaled, 1e-4)


@pytest.mark.skipif(not hasattr(torch.jit, "trace"), reason="torch 2.16 has removed it")
@pytest.mark.filterwarnings("ignore")
def test_tracing_is_refused(call):
    with pytest.raises(RuntimeError, match=r"jit\.trace cannot trace"):
        torch.jit.trace(lambda x: call(x, BASE), X)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::torchsc.ToleranceWarning")
@pytest.mark.parametrize("learned", [False, True])
@pytest.mark.parametrize("dim", [1, 2])
def test_an_edit_of_the_weights_before_the_backward_pass_is_harmless_or_refused(call, dim, learned):
    def gradients(edit):
        x, weights = X.clone().requires_grad_(), BASE.weights(dim).clone().requires_grad_(learned)
        loss = call(x, BASE.with_weights(dim, weights)).square().sum()
        with torch.no_grad():
            edit(weights)
        return torch.autograd.grad(loss, [x, weights][: 1 + learned], materialize_grads=True)

    expected = gradients(lambda weights: None)
    try:
        found = gradients(lambda weights: weights.mul_(torch.linspace(1, 5, len(weights))))
    except RuntimeError as error:
        assert "inplace" in str(error)
        return
    for ours, right in zip(found, expected, strict=True):
        assert_close(ours, right)


def test_a_sparse_matrix_follows_edits_of_its_values_in_both_directions():
    sparse, x = torch.tensor([[1.0, 2], [0, 3]]).to_sparse(), torch.eye(2, requires_grad=True)
    matrix = torchsc.SparseMatrix.from_torch(sparse)
    matrix.matmul(x, transpose=True)
    loss = (matrix @ x).sum()
    sparse.values().mul_(2)
    assert_close(matrix.matmul(x, transpose=True), sparse.to_dense().T)
    with pytest.raises(RuntimeError, match="inplace"):
        loss.backward()


@pytest.mark.filterwarnings("ignore::torchsc.ToleranceWarning")
@pytest.mark.parametrize("dims", [[1], [2], [0, 1, 2]])
@pytest.mark.parametrize("name", [name for name in CALLS if name not in ("hodge", "matrix")])
def test_tiny_weights_have_finite_gradients(name, dims):
    logits, K = [torch.full((BASE.shape[dim],), -50.0, requires_grad=True) for dim in dims], BASE
    for dim, own in zip(dims, logits, strict=True):
        K = K.with_weights(dim, own.sigmoid())
    loss = CALLS[name](X.clone().requires_grad_(), K).tanh().sum()
    assert all(each.isfinite().all() for each in torch.autograd.grad(loss, logits, materialize_grads=True))


@pytest.mark.parametrize(("moved", "size"), [(False, 3), (True, 1000)])
def test_weights_that_were_given_new_data_are_checked_again(call, moved, size):
    weights = [torch.nn.Parameter(BASE.weights(dim).clone()) for dim in (1, 2)]
    K = BASE.with_weights(1, weights[0]).with_weights(2, weights[1])
    K = K.to(torch.float64).to(torch.float32) if moved else K
    for each in weights:
        each.data = torch.ones(size)
    with pytest.raises(ValueError, match="weights now have shape"):
        call(X, K)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["hodge", "through", "estimate"])
@pytest.mark.parametrize("learned", [False, True])
def test_new_data_before_the_backward_pass_reaches_no_kernel(name, learned, monkeypatch):
    x, weights = X.clone().requires_grad_(), BASE.weights(2).clone().requires_grad_(learned)
    with torchsc.use_backend("compiled"):
        loss = CALLS[name](x, BASE.with_weights(2, weights)).sum()
        x.data, weights.data = X[:2].clone(), torch.ones(2)
        views = torchsc.kernels.tables.views
        for module in (torchsc.kernels.tables, torchsc.kernels.residuals):
            monkeypatch.setattr(module, "views", lambda *each: seen.extend(each) or views(*each), raising=False)
        seen = []
        with contextlib.suppress(RuntimeError, ValueError):
            loss.backward()
    assert not any(torch.is_tensor(each) and len(each) == 2 for each in seen)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["bounded", "by degree", "through", "predictor", "sample"])
def test_a_checkpoint_may_recompute_in_the_other_form(name):
    weights = BASE.weights(2).clone().requires_grad_()

    def loss(weights):
        return CALLS[name](X, BASE.with_weights(2, weights)).square().sum()

    with torchsc.use_backend("index"):
        checkpointed = checkpoint(loss, weights, use_reentrant=False)
    with torchsc.use_backend("compiled"):
        assert_close(*(torch.autograd.grad(each, weights)[0] for each in (checkpointed, loss(weights))), 1e-4)


MASK = [False, True, False, True, True, False, False, False, False]


@pytest.mark.parametrize(
    "nodes",
    [
        *(form(MASK) for form in (list, np.array, torch.tensor, pd.Series)),
        torch.tensor(MASK, dtype=torch.uint8),
        np.array(MASK, dtype=np.uint8),
        np.array(MASK[::-1])[::-1],
        *(form([4, 1, 3, 1]) for form in (tuple, set, frozenset, pd.Index, dict.fromkeys)),
        *(np.array([1, 3, 4], dtype)[::-1] for dtype in (np.uint8, np.uint64, ">i4", object)),
        dict.fromkeys([4, 3, 1]).keys(),
        nx.Graph([(4, 1), (1, 3)]).nodes,
        [torch.tensor(4), np.int64(1), 3],
    ],
)
def test_every_way_to_name_nodes_means_the_same(nodes):
    loader = torchsc.SubcomplexLoader(BASE, 1, groups=[nodes])
    for part in (BASE.subcomplex(nodes).complex, loader.sample(nodes), *loader):
        assert part.node_labels == [1, 3, 4]


def test_what_may_be_a_mask_or_ids_is_not_taken_for_indices_in_silence():
    with pytest.warns(UserWarning, match="A mask is Boolean"):
        BASE.subcomplex(np.array(MASK, dtype=int))
    for nodes in (["ann", "bo"], [[1, 2], [3]], None):
        with pytest.raises(TypeError, match="nodes must be node indices"):
            BASE.subcomplex(nodes)
    with pytest.raises(TypeError, match="nodes must be node ids"):
        ref.close([[5, 6]], nodes=torch.tensor(MASK))


def test_collate_takes_reversed_arrays():
    assert torchsc.collate([np.arange(3)[::-1]] * 2).tolist() == [2, 1, 0] * 2
