import itertools
import math
import tracemalloc

import numpy as np
import pytest
import reference as ref
import torch
from hypothesis import given
from hypothesis import strategies as st
from reference import assert_close, close

import torchsc

IDS = [
    st.integers(-3, 8),
    st.integers(-(2**70), 2**70),
    st.sampled_from([2**63 - 1, -(2**63), 0, 5]),
    st.text("abé ", max_size=2),
]


@given(
    st.one_of([st.lists(st.lists(ids, max_size=6), max_size=8) for ids in IDS]),
    st.integers(0, 4),
    st.none() | st.integers(1, 5),
)
def test_closure_matches_enumeration_of_subsets(rows, max_dim, max_size):
    K = close(rows, max_dim, max_size)
    kept = [row for row in rows if max_size is None or len(set(row)) <= max_size]
    assert len(K.shape) == max_dim + 1
    for dim in range(max_dim + 1):
        assert ref.labelled(K, dim) == ref.closure(kept, dim)
        assert_close(K.boundary(dim), ref.boundary(K, dim))


@given(st.lists(st.tuples(st.integers(0, 8), st.integers(0, 8)), max_size=40), st.integers(0, 4))
def test_clique_complex_matches_enumeration_of_cliques(pairs, max_dim):
    K = torchsc.clique_complex(torch.tensor(pairs, dtype=torch.int64).view(-1, 2).T, 10, max_dim)
    edges = {tuple(sorted(pair)) for pair in pairs}
    for dim in range(max_dim + 1):
        cliques = [c for c in itertools.combinations(range(10), dim + 1) if set(itertools.combinations(c, 2)) <= edges]
        assert ref.labelled(K, dim) == cliques
        assert_close(K.boundary(dim), ref.boundary(K, dim))


def test_results_do_not_depend_on_chunking(monkeypatch):
    rows = [range(12), range(6, 20), [1, 30], range(12)]
    whole = ref.rips(40, 1.5, 3), close(rows, 3, weights=[1, 2, 3, 4])
    for module in ("linalg.arrays", "topology.building.closure", "topology.building.points"):
        monkeypatch.setattr(f"torchsc.{module}.CHUNK", 7)
    ref.assert_same(ref.rips(40, 1.5, 3), whole[0])
    ref.assert_same(close(rows, 3, weights=[1, 2, 3, 4]), whole[1])


def test_rips_includes_pairs_at_exactly_the_threshold():
    assert torchsc.rips_complex([[0, 0, 0], [1, 1, 1], [9, 9, 9]], math.sqrt(3)).shape == (3, 1, 0)
    assert torchsc.rips_complex([[1.0], [1.0], [1.0]], 0).shape == (3, 3, 1)


def test_keys_do_not_overflow_with_many_nodes_in_high_dimension():
    top = list(range(2_999_994, 3_000_000))
    K = torchsc.clique_complex(np.array(list(itertools.combinations(top, 2))).T, max_dim=5)
    assert K.simplices(5).tolist() == [top]
    assert K.find([top])[0].tolist() == [0]


def test_a_hub_does_not_cost_its_degree_squared():
    leaves = np.delete(np.arange(400_001), 200_000)
    assert torchsc.clique_complex(np.stack([np.full_like(leaves, 200_000), leaves])).shape == (400_001, 400_000, 0)


@pytest.mark.parametrize(
    "convert",
    [
        np.array,
        torch.tensor,
        iter,
        lambda r: np.array(r, float),
        lambda r: np.array(r, np.uint64),
        lambda r: map(set, r),
        lambda r: list(torch.tensor(r)),
    ],
)
def test_rows_come_in_any_container(convert):
    assert ref.labelled(close(convert([[10, 2, 9], [2, 9, 4]])), 2) == [(2, 4, 9), (2, 9, 10)]


def test_mixed_ids_sort_integers_first():
    assert close([["b", 10], [9, "a"]], nodes=[(0, 1)]).node_labels == [9, 10, "a", "b", (0, 1)]


def test_weights_of_repeated_and_oversized_rows_add_up():
    K = close([[0, 1, 2], [2, 1, 0], [0, 1, 2, 3], [0, 1], [3]], weights=[1, 2, 4, 0.5, 7])
    assert [K.weights(d).tolist() for d in range(3)] == [[1, 1, 1, 7], [0.5, 1, 1, 1, 1, 1], [7, 4, 4, 4]]


@pytest.mark.parametrize("layout", [torch.sparse_coo, torch.sparse_csr])
@pytest.mark.parametrize("dim", range(6))
def test_laplacians_match_dense_algebra(dim, layout, device64, monkeypatch):
    monkeypatch.setattr("torchsc.linalg.products.backends.CACHE_CHUNK", 40)
    K = ref.weigh(ref.rips(20, 1.8, 3).to(torch.float64)).to(device64)
    assert K.up_laplacian(dim, layout=layout).layout == layout
    assert_close(K.up_laplacian(dim, layout=layout), ref.up(K, dim), 1e-12)
    assert_close(K.down_laplacian(dim, layout=layout), ref.down(K, dim), 1e-12)
    assert_close(K.hodge_laplacian(dim, layout=layout), ref.up(K, dim) + ref.down(K, dim), 1e-12)


def test_laplacians_are_differentiable_in_all_weights():
    K = ref.weigh(ref.complete(4).to(torch.float64))

    def hodge(*weights):
        return (
            K.with_weights(0, weights[0])
            .with_weights(1, weights[1])
            .with_weights(2, weights[2])
            .hodge_laplacian(1)
            .to_dense()
        )

    assert torch.autograd.gradcheck(hodge, [K.weights(d).clone().requires_grad_() for d in range(3)])


@pytest.mark.parametrize("layout", [torch.sparse_coo, torch.sparse_csr])
def test_operators_are_cached_until_they_or_the_weights_are_edited(layout):
    K = ref.rips(12, 2.0)
    assert K.hodge_laplacian(1, layout=layout) is K.hodge_laplacian(1, layout=layout)
    for edit in (
        K.up_laplacian(1, layout=layout).values(),
        K.hodge_laplacian(1, layout=layout),
        *map(K.weights, range(3)),
    ):
        edit.mul_(2)
        assert_close(K.up_laplacian(1, layout=layout), ref.up(K, 1))
        assert_close(K.hodge_laplacian(1, layout=layout), ref.up(K, 1) + ref.down(K, 1))
    assert not K.skeleton(1).up_laplacian(1, layout=layout).values().numel()


def test_find_gives_rows_and_orientation_signs(device):
    K = close(["abc", "bcd"][i].replace("", " ").split() for i in range(2)).to(device)
    rows, signs = K.find(
        [list("bcd"), list("bac"), list("cab"), list("abd"), list("abz"), list("aab")], missing="ignore"
    )
    assert (rows.tolist(), signs.tolist()) == ([1, 0, 0, -1, -1, -1], [1, -1, 1, 0, 0, 0])
    assert [t.tolist() for t in K.find([[3, 2]], by="index")] == [[4], [-1]]
    with pytest.raises(ValueError, match=r"Row 1, \['a', 'd'\], is not a simplex"):
        K.find([["a", "b"], ["a", "d"]])


def test_with_weights_leaves_the_original_alone_and_drops_scores():
    K = ref.complete(4).with_scores(2, [0.75] * 4)
    other = K.with_weights(2, [1, 2, 3, 4])
    assert K.weights(2).tolist() == [1] * 4 and other.scores(2) is None and K.scores(2).tolist() == [0.75] * 4
    K.weights(2).mul_(2)
    assert K.scores(2) is None


@pytest.mark.parametrize(
    ("call", "kind", "cause"),
    [
        (lambda K: K.with_weights(2, [1, math.nan, 1, 1]), ValueError, "row 1 is NaN"),
        (lambda K: K.with_weights(2, [1, 1, math.inf, 1]), ValueError, "row 2 is infinite"),
        (lambda K: K.with_weights(2, [0, 1, 1, 1]), ValueError, "row 0 is zero"),
        (lambda K: K.with_weights(2, [1, 1, 1, -1]), ValueError, "row 3 is negative"),
        (lambda K: K.with_weights(2, [1, 1]), ValueError, "4 triangles"),
        (lambda K: K.with_weights(2, list("abcd")), TypeError, "real numbers"),
        (lambda K: K.simplices(-1), ValueError, "dim must be at least 0"),
        (lambda K: K.to(torch.int32), TypeError, "float32 or float64"),
        (lambda K: K.boundary(1, layout="csr"), ValueError, "Unknown layout"),
        (lambda K: close([1, 2, 3]), TypeError, "collection of node ids"),
        (lambda K: close("file.txt"), TypeError, "use load"),
        (lambda K: close([[1, 2.5]]), ValueError, "2.5 cannot be a node id"),
        (lambda K: close([[1, None]]), TypeError, "None cannot"),
        (lambda K: close([[1, [2]]]), TypeError, "hashable"),
        (lambda K: close(np.zeros((2, 2, 2))), ValueError, "shape"),
        (lambda K: torchsc.clique_complex(torch.zeros(5, 2, dtype=torch.int64)), ValueError, r"\[2, edges\]"),
        (lambda K: torchsc.clique_complex([[0], [-1]]), ValueError, "negative"),
        (lambda K: torchsc.clique_complex([[0], [5]], 3), ValueError, "num_nodes is 3"),
        (lambda K: torchsc.clique_complex([[0.5], [5]]), TypeError, "integers"),
        (lambda K: torchsc.rips_complex([[0, 0], [0, math.nan]], 1), ValueError, "NaN.*row 1"),
        (lambda K: torchsc.rips_complex([0, 1], 1), ValueError, "shape"),
        (lambda K: torchsc.rips_complex([[0]], math.nan), ValueError, "threshold"),
    ],
)
def test_bad_input_names_its_cause(call, kind, cause):
    with pytest.raises(kind, match=cause):
        call(ref.complete(4))


@pytest.mark.parametrize(
    "build",
    [
        lambda: close([range(5000)]),
        lambda: close([range(100)], max_dim=30),
        lambda: close(np.arange(200_000).reshape(-1, 400)),
        lambda: ref.rips(200_000, 50.0),
        lambda: ref.rips(12_000, 3.0),
        lambda: ref.rips(1500, 50.0),
        lambda: ref.rips(200, 50.0, max_dim=6),
        lambda: torchsc.clique_complex([[0], [10**12]]),
    ],
)
def test_an_oversized_complex_is_refused_before_its_memory_is_taken(build):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=r"over the limit of 200,000,000.*max_simplices"):
            build()
        assert tracemalloc.get_traced_memory()[1] < 200e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "build",
    [
        lambda limit: close([range(9), range(1, 10), range(10)] * 5, max_simplices=limit),
        lambda limit: torchsc.rips_complex(torch.zeros(10, 1), 1, max_simplices=limit),
    ],
)
def test_the_limit_counts_distinct_simplices_exactly(build):
    assert sum(build(175).shape) == 175
    with pytest.raises(ValueError, match="limit of 174"):
        build(174)
