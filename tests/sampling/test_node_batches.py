"""The samples of a `SubcomplexLoader`. Small complexes let the mean over draws be taken over every set of nodes."""

import copy
import functools
import io
import itertools
import pickle
from pathlib import Path

import numpy as np
import pytest
import reference as ref
import torch
from reference import assert_close

import torchsc
from torchsc import Batch, SparsifyLayer, SubcomplexLoader, nn, ops
from torchsc.topology.node_batches import on_nodes

pytestmark = pytest.mark.filterwarnings("ignore:Batches keep next to no")
ROWS = [[0, 1, 2, 3, 4], [2, 3, 5], [1, 4, 6], [4, 5], [5, 6]]
KINDS = ["listed", "weighted", "sampled", "closure", "cliques"]


@functools.cache
def parent(kind):
    if kind == "cliques":
        return torchsc.clique_complex(ref.close(ROWS).simplices(1).T, implicit=True).to(torch.float64)
    K = ref.close(ROWS, 3 if kind == "weighted" else 2, implicit=kind == "closure").to(torch.float64)
    if kind == "sampled":
        return torchsc.sparsify(ref.weigh(K), ratio=0.7, generator=ref.rng())
    return ref.weigh(K) if kind == "weighted" else K


def listed_dims(K):
    return range(2 if isinstance(K, torchsc.ImplicitComplex) else K.max_dim + 1)


def operators(K):
    """The name of each operator, the dimensions that it maps between, and its call on features and a complex."""
    partial, dims = functools.partial, listed_dims(K)
    for d in dims:
        for kind, normalize in itertools.product(("up", "down", "hodge"), (False, True, "degree")):
            yield d, d, partial(ops.laplacian, dim=d, kind=kind, normalize=normalize)
        eye = torch.eye(2, dtype=K.dtype)
        yield d, d, partial(ops.convolve, dim=d, weight=eye, down=[2 * eye], up=[3 * eye], normalize=True)
        for reduce in ("sum", "mean"):
            for kind in ("up", "down"):
                yield d, d, partial(ops.neighbours, dim=d, kind=kind, reduce=reduce)
            for message in (None, lambda faces: faces.prod(1)):
                yield d, d, partial(ops.through_cofaces, dim=d, reduce=reduce, message=message)
        scalings = [{"oriented": o, "reduce": r} for o in (False, True) for r in ("sum", "mean")]
        for options in [*scalings, {"normalize": True}, {"normalize": "degree"}] if d else []:
            yield d, d - 1, partial(ops.to_faces, dim=d, **options)
            yield d - 1, d, partial(ops.to_cofaces, dim=d - 1, **options)


def features(K):
    return [torch.randn(K.shape[d], 2, dtype=K.dtype, generator=ref.rng(d)) for d in listed_dims(K)]


def rows_of(S, K, dim):
    return S.select(torch.arange(K.shape[dim]), dim)


@functools.cache
def every_draw(kind):
    """All batches of five nodes, as one batch of complexes, and the parent's rows of its simplices."""
    K = parent(kind)
    draws = [on_nodes(K, nodes, at_random=True) for nodes in itertools.combinations(range(7), 5)]
    return draws, [torch.cat([rows_of(S, K, d) for S in draws]) for d in listed_dims(K)]


def mean_by_row(values, rows):
    return values.new_zeros(int(rows.max()) + 1, 2).index_add(0, rows, values) / rows.bincount()[:, None]


@pytest.mark.parametrize("kind", KINDS)
def test_the_mean_of_each_operator_over_all_draws_is_the_parents(kind):
    K, (draws, rows) = parent(kind), every_draw(kind)
    xs, together = features(K), Batch.from_list(draws)
    for source, target, apply in operators(K):
        result = apply(xs[source][rows[source]], together)
        assert_close(mean_by_row(result, rows[target]), apply(xs[source], K), 1e-6)
        assert_close(apply(draws[0].select(xs[source], source), draws[0]), result[: draws[0].shape[target]], 1e-6)
    for d in listed_dims(K):
        assert_close(ops.pool(xs[d][rows[d]], together, d).mean(0, keepdim=True), ops.pool(xs[d], K, d))


@pytest.mark.parametrize("dim", [0, 1, 2])
def test_matrices_and_the_terms_of_attention_have_the_parents_mean(dim):
    K, (draws, rows) = parent("weighted"), every_draw("weighted")
    x, together = features(K)[dim], Batch.from_list(draws)

    def terms(C, kind):
        zeros = torch.zeros(C.shape[dim], dtype=C.dtype)
        matrix = ops.attention(zeros, zeros, C, dim, kind) @ torch.eye(len(zeros), dtype=C.dtype)
        return matrix / matrix.diagonal()[:, None]

    for matrix in (
        lambda C: C.up_laplacian(dim),
        lambda C: C.adjacency(dim, weighted=True),
        lambda C: C.coadjacency(dim, weighted=True),
        lambda C: terms(C, "up"),
        lambda C: terms(C, "down"),
    ):
        assert_close(mean_by_row(matrix(together) @ x[rows[dim]], rows[dim]), matrix(K) @ x, 1e-6)


@pytest.mark.slow
def test_the_loaders_own_draws_are_unbiased_though_its_last_batch_is_smaller():
    K = ref.weigh(ref.complete(9))
    x, loader = features(K)[1], SubcomplexLoader(K, 5, seed=0)
    draws = [S for _ in range(300) for S in loader]
    rows = torch.cat([rows_of(S, K, 1) for S in draws])
    mean = mean_by_row(ops.laplacian(x[rows], Batch.from_list(draws), 1, "up"), rows)
    assert_close(mean, ref.up(K, 1) @ x.double(), 0.15)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["weighted", "closure", "cliques"])
@pytest.mark.parametrize("at_random", [False, True])
def test_the_mean_over_further_thinning_is_the_batch(kind, at_random):
    K = parent(kind)
    S = on_nodes(K, [0, 1, 2, 3, 4, 6], at_random=at_random)
    x, count = S.select(features(K)[1], 1), 3000
    thinned = SparsifyLayer(ratio=0.5, method="uniform", seed=0)(ref.copies(S, count))
    assert thinned.shape[2] < 0.6 * count * S.shape[2]
    for source, target, apply in operators(K):
        if source == target == 1:
            assert_close(apply(x.repeat(count, 1), thinned).view(count, -1, 2).mean(0), apply(x, S), 0.06)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("groups", [None, [[6, 1, 4, 0], [2, 3, 4, 5]]])
def test_a_batch_has_the_parents_degrees_and_structural_inputs(kind, groups):
    K = parent(kind)
    for S in SubcomplexLoader(K, 1 if groups else 4, seed=1, groups=groups):
        assert type(S) is type(K) and S.node_labels == rows_of(S, K, 0).tolist()
        for T in (S, SparsifyLayer(ratio=0.5)(S)):
            for d in (0, 1):
                assert torch.equal(T.degrees(d), T.select(K.degrees(d), d))
            assert_close(nn.structure.of_nodes(T, 3), T.select(nn.structure.of_nodes(K, 3), 0))
            assert_close(nn.structure.of_edges(T), T.select(nn.structure.of_edges(K), 1))


def test_mean_coface_degrees():
    K = parent("weighted")
    for d in range(4):
        incidence = ref.boundary(K, d + 1).abs() * K.weights(d + 1)
        assert_close(K.mean_coface_degrees(d), (incidence @ K.degrees(d + 1) / incidence.sum(1)).nan_to_num())


@pytest.mark.parametrize("kind", KINDS)
def test_a_group_sums_and_averages_what_lies_inside_it(kind):
    K, nodes = parent(kind), [6, 4, 1, 2, 3]
    S, part = SubcomplexLoader(K, 4).sample(nodes), K.subcomplex(nodes).complex
    xs = features(part)
    for source, _, apply in operators(K):
        options = apply.keywords
        estimated = kind == "sampled" and options.get("kind") == "down" and options.get("reduce") == "mean"
        if not (options.get("normalize") or estimated):
            assert_close(apply(xs[source], S), apply(xs[source], part), 1e-6)


@pytest.mark.parametrize("implicit", [False, True])
def test_a_group_that_cuts_nothing_gives_the_parents_rows(implicit):
    K = ref.close([range(5), [3, 4, 5], range(6, 15)], implicit=implicit)
    S, xs = SubcomplexLoader(K, 5).sample(range(6)), features(K)
    for source, target, apply in operators(K):
        assert_close(apply(S.select(xs[source], source), S), S.select(apply(xs[source], K), target))
    model = nn.NodePredictor(2, 8, 2, neighbours="symmetric")
    assert_close(model(S.select(xs[0], 0), S), S.select(model(xs[0], K), 0))


ON_ONE = [nn.SCNNConv, nn.SNNConv, nn.SCoNeConv, nn.SANConv, nn.SINConv, nn.SCNN, nn.ComplexPredictor, nn.HSNConv]
ON_ALL = [nn.SCCNNConv, nn.SCN2Conv, nn.SCCNConv, nn.SCConv, nn.SCAConv, nn.SCCNN]
ON_NODES = [nn.NodePredictor, nn.EdgePredictor, nn.GraphPredictor]


@pytest.mark.slow
@pytest.mark.parametrize("kind", [*ON_ONE, *ON_ALL, *ON_NODES])
def test_every_model_trains_on_batches_down_to_one_node_and_is_exact_on_all_nodes(kind):
    K = ref.weigh(ref.complete(9))
    stacked = kind in (nn.SCNN, nn.ComplexPredictor, nn.SCCNN, *ON_NODES)
    model = kind(2, 4, 2, sparsifier=SparsifyLayer(ratio=0.5)) if stacked else kind(2, 2)

    def run(S):
        xs = [S.select(x, d) for d, x in enumerate(features(K))]
        return torch.cat(model(xs, S)) if kind in ON_ALL else model(xs[kind not in (*ON_NODES, nn.HSNConv)], S)

    for size in (7, 8):
        for S in SubcomplexLoader(K, size):
            run(S).square().sum().backward()
    assert all(weight.grad.isfinite().all() for weight in model.parameters())
    model.eval()
    assert_close(run(*SubcomplexLoader(K, 9)), run(K))


def test_gradients_in_the_weights_are_unbiased():
    x = features(parent("weighted"))[1]
    weights = [parent("weighted").weights(d).clone().requires_grad_() for d in (1, 2)]
    K = parent("weighted").with_weights(1, weights[0]).with_weights(2, weights[1])

    def loss(S):
        own = S.select(x, 1)
        return ops.pool(own * (ops.laplacian(own, S, 1, "hodge", True) + ops.through_cofaces(own, S, 1, "mean")), S, 1)

    draws = [loss(on_nodes(K, nodes, at_random=True)).sum() for nodes in itertools.combinations(range(7), 5)]
    gradients = (torch.autograd.grad(each, weights) for each in (torch.stack(draws).mean(), loss(K).sum()))
    for ours, expected in zip(*gradients, strict=True):
        assert_close(ours, expected)


def through_a_file(S, folder):
    torchsc.save(S, folder / "batch.npz")
    return torchsc.load(folder / "batch.npz")


def through_torch(S, _):
    torch.save(S, file := io.BytesIO())
    return torch.load(io.BytesIO(file.getvalue()), weights_only=True)


def through_a_mixed_batch(S, folder):
    whole = parent("cliques" if "hyperedge_ptr" not in S.__getstate__() else "closure")
    others = [whole] if isinstance(S, torchsc.ImplicitComplex) else [parent("sampled"), parent("listed")]
    if S.max_dim > 2:
        others = [parent("weighted")]
    *back, S = through_a_file(Batch.from_list([*others, S]), folder).to_list()
    for other, same in zip(others, back, strict=True):
        assert same.__getstate__()["version"] == other.__getstate__()["version"]
        assert [level.keys() for level in same.__getstate__()["levels"]] == [
            level.keys() for level in other.__getstate__()["levels"]
        ]
    return S


@pytest.mark.parametrize(("kind", "thinned"), [*((kind, False) for kind in KINDS), ("closure", True)])
@pytest.mark.parametrize(
    "carry",
    [
        through_a_file,
        through_torch,
        through_a_mixed_batch,
        lambda S, _: pickle.loads(pickle.dumps(copy.deepcopy(S))).to(torch.float32).to(torch.float64),
    ],
)
def test_a_batch_is_saved_moved_and_batched_whole(kind, thinned, carry, tmp_path):
    K = parent(kind)
    S = on_nodes(K, [0, 1, 2, 3, 5], at_random=True)
    S = SparsifyLayer(ratio=0.7, seed=0)(S) if thinned else S
    back, xs = carry(S, tmp_path), features(S)
    assert type(back) is type(S) and torch.equal(rows_of(back, K, 1), rows_of(S, K, 1))
    assert_close(back.mean_coface_degrees(0), S.mean_coface_degrees(0))
    for source, _, apply in itertools.islice(operators(S), 0, None, 4):
        assert_close(apply(xs[source], back), apply(xs[source], S))


@pytest.mark.parametrize("kind", ["closure", "cliques"])
def test_listing_an_implicit_batch_changes_no_operator(kind):
    S = on_nodes(parent(kind), [0, 1, 2, 4, 6], at_random=True)
    listed, xs = S.materialize(), features(S)
    for source, _, apply in operators(S):
        assert_close(apply(xs[source], listed), apply(xs[source], S))


@pytest.mark.parametrize("kind", ["listed", "cliques"])
@pytest.mark.parametrize("name", ["origin_totals_2", "origin_largest_degree_1", "origin_scale_0", "weights_2"])
@pytest.mark.parametrize("damage", [None, lambda values: values * np.nan, lambda values: np.tile(values, 2)])
def test_a_damaged_file_of_a_batch_is_refused(kind, name, damage, tmp_path):
    torchsc.save(every_draw(kind)[0][0], path := tmp_path / "batch.npz")
    arrays = dict(np.load(path))
    values = arrays.pop(name)
    np.savez(path, **arrays, **({name: damage(values)} if damage else {}))
    with pytest.raises(torchsc.FormatError, match=r"damaged|positive"):
        torchsc.load(path)


def test_calls_that_would_lose_the_parent_refuse_a_batch():
    S = every_draw("listed")[0][0]
    for call in (lambda: S.subcomplex([0, 1]), lambda: SubcomplexLoader(S, 2), lambda: torchsc.distributed.share(S)):
        with pytest.raises(ValueError, match="Use its parent"):
            call()


@pytest.mark.parametrize("name", ["v3.npz", "v3-implicit.npz", "v3.pt"])
def test_stored_batches_of_version_3_open(name):
    """Nodes 1, 2, 4 and 5 of the complete complex on six, drawn at random."""
    path = Path(__file__).parents[1] / "stored" / name
    for S in torch.load(path, weights_only=True) if name.endswith("pt") else [torchsc.load(path)]:
        assert S.shape == (4, 6, 4) and S.select(torch.arange(6), 0).tolist() == [1, 2, 4, 5]
        assert S.degrees(1).tolist() == [4] * 6 and S.mean_coface_degrees(0).tolist() == [4] * 4
        assert_close(S.weights(1), [6 * 5 / (4 * 3)] * 6)
        assert_close(ops.through_cofaces(torch.ones(6, 1), S, 1), [[3 * 4]] * 6)
        assert_close(ops.through_cofaces(torch.ones(6, 1), S, 1, "mean"), [[3]] * 6)
