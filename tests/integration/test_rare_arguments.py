"""Arguments that are seldom given: the right ones against an independent result, and the wrong ones by their error."""

import pickle

import numpy as np
import pandas as pd
import pytest
import reference as ref
import scipy.sparse
import scipy.spatial
import torch

import torchsc
from torchsc import transforms
from torchsc.interop import from_scipy
from torchsc.sampling import implicit

K = ref.complete(5)
PAIRS = [[0, 1, 2, 2], [1, 2, 0, 3]]
ADJACENCY = scipy.sparse.csr_array((np.ones(4), PAIRS), (4, 4))


@pytest.mark.parametrize(
    "graph", [ADJACENCY, torch.tensor(ADJACENCY.toarray()).to_sparse(), pd.DataFrame(PAIRS, dtype="Int64")], ids=type
)
def test_a_graph_in_any_container_has_the_same_cliques(graph):
    ref.assert_same(torchsc.clique_complex(graph), ref.close([[0, 1, 2], [2, 3]]))


@pytest.mark.parametrize("metric", ["seuclidean", "mahalanobis"])
def test_a_metric_that_depends_on_all_points(metric):
    points = torch.randn(30, 3).numpy() * [1, 5, 0.2]
    distances = scipy.spatial.distance.pdist(points, metric)
    expected = torchsc.rips_complex(distances, 1.5, metric="precomputed")
    ref.assert_same(torchsc.rips_complex(points, 1.5, metric=metric), expected)


def test_a_cell_complex_changes_its_dtype():
    cells = torchsc.CellComplex(K.boundary(2)).to(torch.float64).cpu()
    torch.testing.assert_close(cells.up_laplacian(1).to_dense(), ref.up(K, 1))


def test_a_pickle_keeps_learned_weights_of_another_dtype_tied_to_their_complex():
    weights = torch.ones(10, requires_grad=True)
    weights, copy = pickle.loads(pickle.dumps((weights, K.with_weights(2, weights).to(torch.float64))))
    copy.weights(2).sum().backward()
    assert weights.grad.tolist() == [1] * 10


def test_batched_gradients_of_exact_resistance_match_a_loop():
    weights = (1 + torch.rand(10, dtype=torch.float64)).requires_grad_()
    scores = torchsc.ExactResistance()(K.with_weights(2, weights))
    units = torch.eye(10, dtype=torch.float64)
    looped = torch.stack([torch.autograd.grad(scores, weights, unit, retain_graph=True)[0] for unit in units])
    torch.testing.assert_close(torch.autograd.grad(scores, weights, units, is_grads_batched=True)[0], looped)


def test_a_sample_too_large_to_score_is_drawn_edge_by_edge(monkeypatch):
    monkeypatch.setattr(implicit, "MAX_FIRST_SAMPLE", 1000)
    whole = ref.close([range(40)], implicit=True)
    with pytest.warns(RuntimeWarning, match="too large to score"):
        sample = torchsc.sparsify(whole, num_samples=2000)
    assert sample.shape[2] == pytest.approx(2000, rel=0.1)
    assert float(sample.weights(2).sum()) == pytest.approx(whole.shape[2], rel=0.1)


def test_an_option_of_from_pyg_overrides_the_stored_lift():
    data = pytest.importorskip("torch_geometric.data").Data(edge_index=torch.tensor(PAIRS), num_nodes=4)
    lifted = transforms.LiftToComplex()(data)
    unlisted = torchsc.interop.from_pyg(lifted, implicit=True)
    assert isinstance(unlisted, torchsc.ImplicitComplex)
    ref.assert_same(unlisted.materialize(), ref.close([[0, 1, 2], [2, 3]]))


REFUSED = {
    "at least one sample": lambda: torchsc.collate([]),
    "keys of the first": lambda: torchsc.collate([{"a": K}, {"b": K}]),
    "as many fields": lambda: torchsc.collate([(K, 1), (K,)]),
    "missing value": lambda: torchsc.clique_complex(pd.DataFrame([[0, None], [1, 2]], dtype="Int64")),
    "adjacency matrix is square": lambda: torchsc.clique_complex(ADJACENCY[:3]),
    "no negative or NaN": lambda: torchsc.rips_complex([[0, -1], [-1, 0]], 1, metric="precomputed"),
    "cosine distance of the points": lambda: torchsc.rips_complex([[0, 0], [1, 1]], 1, metric="cosine"),
    "NaN or infinite entry": lambda: from_scipy(ADJACENCY * np.inf),
    "adjacency matrix only": lambda: from_scipy(ADJACENCY, kind="incidence", weighted=True),
    "two increasing edges": lambda: torchsc.density_of_states(K, bins=torch.ones(3)),
    "must have one axis": lambda: K.subcomplex([[0, 1]]),
    "Boolean mask, not torch.float": lambda: K.subcomplex([0.5]),
    "has 2 entries": lambda: K.subcomplex([True, False]),
    "has 3 rows": lambda: K.select(torch.ones(3, 1), 1),
    "must be a number": lambda: torchsc.KIDResistance(rtol="small"),
    "oriented must be": lambda: transforms.LiftToComplex(oriented="gross"),
    "dim must be 1 or 2": lambda: transforms.AddResistance(dim=3),
    "dim must be 0 or 1": lambda: transforms.AddEigenvectors(2, dim=2),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_a_wrong_argument_is_refused_by_its_cause(cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        REFUSED[cause]()
