"""TopoBench's items come in, and samples go back out."""

import functools
import gc
import weakref

import pytest
import reference as ref
import torch
from reference import assert_close
from topobench_items import MATRICES, collate, item, scrambled
from torch_geometric.data import Data

import torchsc
from torchsc import SparsifyLayer, ops
from torchsc.interop import from_pyg, from_topobench, to_topobench

pytestmark = pytest.mark.filterwarnings("ignore:Sparse", "ignore:Changing the sparsity")
with_and_without_signs = pytest.mark.parametrize("signed", [False, True])


@with_and_without_signs
def test_any_order_and_orientation_give_the_same_complex_and_features(signed):
    data = item(signed=signed)
    K, xs = from_topobench(data)
    other, other_xs = from_topobench(scrambled(data, signed=signed))
    ref.assert_same(K, other)
    assert list(K.shape) == data.shape and not isinstance(K, torchsc.Batch)
    for dim in range(4):
        assert torch.equal(xs[dim], data[f"x_{dim}"]) and torch.equal(other_xs[dim], xs[dim])
        assert torch.equal(
            K.hodge_laplacian(dim, oriented=signed).to_dense(), data[f"hodge_laplacian_{dim}"].to_dense()
        )


def test_a_batch_is_that_of_its_items_even_if_some_lack_edges_or_triangles():
    items = [item(seed=1), item(3, 0.0), scrambled(item(9, seed=2), signed=False), item(2, 1.0)]
    K, xs = from_topobench(collate(items))
    ref.assert_same(K, torchsc.Batch.from_list(from_topobench(each)[0] for each in items))
    assert len(K) == 4 and torch.equal(xs[2], torch.cat([from_topobench(each)[1][2] for each in items]))
    ref.assert_same(from_pyg(collate(items)), K)


@pytest.mark.parametrize("form", [torch.Tensor.to_dense, torch.Tensor.to_sparse_csr, torch.Tensor.long, "torch_sparse"])
def test_the_incidences_alone_suffice_in_any_form(form):
    if form == "torch_sparse":
        form = pytest.importorskip("torch_sparse").SparseTensor.from_torch_sparse_coo_tensor
    K = ref.rips(14, 1.8)
    read, xs = from_topobench(Data(incidence_1=form(K.boundary(1)), incidence_2=form(K.boundary(2))))
    ref.assert_same(read, K)
    assert xs == [None] * 3


def test_from_pyg_keeps_the_holes():
    hollow = ref.close([[0, 1], [1, 2], [0, 2], [2, 3, 4]])
    data = Data(edge_index=hollow.simplices(1).T, incidence_1=hollow.boundary(1), incidence_2=hollow.boundary(2))
    ref.assert_same(from_pyg(data), hollow)
    with pytest.raises(ValueError, match=r"implicit does not apply.*from_topobench"):
        from_pyg(data, implicit=True)


def spoilt(dim, edit, signed=True):
    K = ref.complete(5)
    matrices = {f"incidence_{d}": K.boundary(d, oriented=signed).to_dense() for d in (1, 2)}
    for column in (7, 4):
        matrices[f"incidence_{dim}"][:, column] = edit(matrices[f"incidence_{dim}"], column)
    return Data(**matrices)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (spoilt(1, lambda B, j: 0), "incidence_1.*column 4 has 0 entries"),
        (spoilt(1, lambda B, j: B[:, j].abs()), "incidence_1.*column 4 has signs"),
        (spoilt(1, lambda B, j: 2 * B[:, j]), "incidence_1.*column 4 has an entry that is neither"),
        (spoilt(2, lambda B, j: B[:, j] * torch.nan), "incidence_2.*column 4"),
        (spoilt(2, lambda B, j: B[:, j] * torch.arange(1, 11)), "incidence_2.*column 4 has an entry"),
        (spoilt(2, lambda B, j: B[:, j].abs()), "incidence_2.*column 4 has signs"),
        (spoilt(2, lambda B, j: -B[:, 0]), "incidence_2.*column 4 repeats"),
        (spoilt(2, lambda B, j: B[:, 0] - B[:, 1]), "column 4 has 4 entries, but triangles have 3 faces"),
        (spoilt(2, lambda B, j: torch.arange(10) < 3, False), "column 4 has edges that are not the faces"),
        (spoilt(2, lambda B, j: (torch.arange(10) < 3) * (j == 4), False), "column 4 has edges"),
        (Data(incidence_1=torch.ones(2, 1), incidence_2=torch.ones(3, 1)), "incidence_2 has 3 rows"),
        (Data(incidence_1=torch.ones(2, 1), x_1=torch.ones(2, 1)), r"x_1 has shape \[2, 1\]"),
        (Data(incidence_1=torch.ones(2, 1), batch_0=torch.tensor([0, 1])), "joins two graphs"),
        (Data(incidence_1=torch.ones(2, 1), leverage_1=torch.ones(3)), "leverage_1 does not fit"),
        (Data(num_nodes=2), "no incidence_1"),
    ],
)
def test_a_fault_is_named_with_its_first_column(data, message):
    with pytest.raises(ValueError, match=message):
        from_topobench(data)


def test_a_cell_complex_warns_of_a_matrix_without_signs():
    with pytest.warns(UserWarning, match="unsigned.*from_topobench"):
        torchsc.CellComplex(item().incidence_2)


def rebuilt(small, dim, signed):
    """Dense matrices of dimension `dim`, from the incidences."""
    below = small[f"incidence_{dim}"].to_dense()
    above = small[f"incidence_{dim + 1}"].to_dense() if dim < 3 else torch.zeros(below.shape[1], 0)
    down, up = below.T @ below, above @ above.T
    return {
        "down_laplacian": down,
        "up_laplacian": up,
        "adjacency": up - up.diag().diag(),
        "coadjacency": down - down.diag().diag(),
        "hodge_laplacian": down + up if signed else down - up + 2 * up.diag().diag(),
    }


@with_and_without_signs
@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("kind", ["item", "scrambled", "batch"])
def test_a_copy_describes_the_sample(kind, dim, signed):
    data = item(signed=signed) if kind == "item" else scrambled(item(signed=signed), signed=signed)
    data = collate([item(8, signed=signed, seed=1), data]) if kind == "batch" else data
    data[f"number_{dim}"] = torch.arange(len(data[f"x_{dim}"]))
    before = data.to_dict()
    S = SparsifyLayer(dim, ratio=0.6, seed=0)(from_topobench(data)[0])
    small = to_topobench(S, data)
    assert type(small) is type(data) and set(small.keys()) == set(before)
    assert all(data[key] is value for key, value in before.items())
    kept, incidence = small[f"number_{dim}"], small[f"incidence_{dim}"].to_dense()
    roots = incidence.abs().amax(0)
    assert (kept.diff() > 0).all() and 0 < len(kept) < len(data[f"x_{dim}"])
    assert_close(roots.sort().values, S.sampling_factor(dim).sqrt().sort().values)
    assert_close(incidence, data[f"incidence_{dim}"].to_dense()[:, kept] * roots)
    assert_close(small[f"x_{dim}"], data[f"x_{dim}"][kept] * roots[:, None])
    assert (
        small[f"x_{dim - 1}"] is data[f"x_{dim - 1}"] and small[f"incidence_{dim - 1}"] is data[f"incidence_{dim - 1}"]
    )
    for own in range(1, 4):
        assert len(small[f"x_{own}"]) == S.num_simplices(own)
        for name, expected in rebuilt(small, own, signed).items():
            torch.testing.assert_close(small[f"{name}_{own}"].to_dense(), expected, msg=f"{name}_{own}")
    if kind == "batch":
        assert torch.equal(small[f"batch_{dim}"], data[f"batch_{dim}"][kept])
        assert torch.equal(small.cell_statistics[:, dim], small[f"batch_{dim}"].bincount())
    else:
        assert small.shape == [S.num_simplices(own) for own in range(4)]
    again, xs = from_topobench(small)
    assert_close(again.weights(dim), S.weights(dim))
    through_ours = ops.to_faces(S.select(from_topobench(data)[1][dim], dim), S, dim, signed, symmetric=True)
    assert_close(ops.to_faces(xs[dim], again, dim, signed, symmetric=True), through_ours)


@with_and_without_signs
def test_products_are_right_on_average(signed):
    """Each of the four triangles is kept or not, so the mean is a sum of sixteen terms."""
    data = item(4, 1.0, 2, signed=signed)
    K, _ = from_topobench(data)
    layer = SparsifyLayer(ratio=0.5, method="uniform", seed=0)
    samples = {tuple(S.parent_index.tolist()): S for S in (layer(K) for _ in range(200))}
    assert len(samples) == 16

    def products(each):
        on_edges = [each[f"{name}_1"] @ each.x_1 for name in ("up_laplacian", "hodge_laplacian", "adjacency")]
        return torch.cat([each.incidence_2 @ each.x_2, *on_edges])

    assert_close(sum(products(to_topobench(S, data)) for S in samples.values()) / 16, products(data))


def test_only_the_matrices_that_data_has_are_made_in_their_own_form():
    whole = item(signed=True)
    data = Data(incidence_1=whole.incidence_1, incidence_2=whole.incidence_2.to_sparse_csr())
    data["up_adjacency-1"] = whole.adjacency_1.abs().double()
    data["1-up_incidence-1"] = whole.incidence_2.to_dense().T
    S = torchsc.sparsify(from_topobench(data)[0], ratio=0.5)
    small = to_topobench(S, data)
    assert set(small.keys()) == set(data.keys()) and small.incidence_2.layout == torch.sparse_csr
    assert torch.equal(small["1-up_incidence-1"], small.incidence_2.to_dense().T)
    torch.testing.assert_close(small["up_adjacency-1"].to_dense(), S.adjacency(1, weighted=True).to_dense().double())
    data["2-up_adjacency-0"] = whole.adjacency_0
    with pytest.raises(ValueError, match="2-up_adjacency-0 reaches over several"):
        to_topobench(S, data)


def test_the_whole_complex_gives_the_item_back_and_another_one_is_refused():
    data = item()
    K, _ = from_topobench(data)
    same = to_topobench(SparsifyLayer().eval()(K), data)
    assert same is not data and all(same[key] is value for key, value in data.items())
    with pytest.raises(ValueError, match="no sample of data's complex"):
        to_topobench(torchsc.sparsify(from_topobench(item(seed=1))[0]), data)


@pytest.mark.parametrize("data", [item(max_dim=2), item(6, 0.3, seed=3), item(3, 0.0)])
def test_sampling_a_dimension_that_has_no_simplices_changes_nothing(data):
    small = to_topobench(SparsifyLayer(3)(from_topobench(data)[0]), data)
    assert small.shape == data.shape and not any(data.shape[3:])
    for key, value in data.items():
        assert key == "shape" or torch.equal(small[key].to_dense(), value.to_dense()), key


def test_a_batch_that_lists_its_items_shapes_gets_those_of_the_sample():
    batch = collate([item(), item(seed=1)])
    batch.shape = batch.cell_statistics.tolist()
    small = to_topobench(SparsifyLayer(ratio=0.5)(from_topobench(batch)[0]), batch)
    assert small.shape == small.cell_statistics.tolist() != batch.shape


def test_gradients_reach_the_features():
    data = scrambled(item(), signed=False)
    data.x_2.requires_grad_()
    S = torchsc.sparsify(from_topobench(data)[0], ratio=0.5)
    to_topobench(S, data).x_2.sum().backward()
    assert_close(data.x_2.grad[:, 0].square().sum(), S.sampling_factor(2).sum())


def test_an_item_is_scored_once_and_a_batch_uses_its_items_scores(monkeypatch):
    items, calls, leverage = [item(seed=seed) for seed in range(3)], [], torchsc.KIDResistance.leverage
    monkeypatch.setattr(torchsc.KIDResistance, "leverage", lambda *args, **kw: calls.append(1) or leverage(*args, **kw))
    layer = SparsifyLayer(oversample=1.2)
    for _ in range(3):
        layer(from_topobench(items[0])[0])
    assert len(calls) == 1
    for each in items:
        each.leverage_2 = torchsc.ExactResistance().leverage(from_topobench(each)[0])
    batch = collate(items)
    K, _ = from_topobench(batch)
    assert "leverage_2" not in to_topobench(layer(K), batch) and len(calls) == 1
    assert_close(K.scores(2), ref.leverage(K))


def test_what_was_read_follows_edits_and_goes_with_the_item():
    data = Data(incidence_1=torch.tensor([[1.0], [1.0], [0.0]]))
    first = weakref.ref(from_topobench(data)[0])
    data.incidence_1.copy_(data.incidence_1.flip(0))
    assert from_topobench(data)[0].simplices(1).tolist() == [[1, 2]]
    second = weakref.ref(from_topobench(data)[0])
    del data
    gc.collect()
    assert first() is None and second() is None


@with_and_without_signs
def test_all_tensors_stay_on_the_device_of_the_item(signed, device64):
    data = collate([scrambled(item(signed=signed, seed=seed), signed=signed) for seed in range(2)])

    def work(data):
        K, xs = from_topobench(data)
        S = SparsifyLayer(ratio=0.5, method="uniform", seed=0)(K.cpu())  # Each device has its own draws.
        small = to_topobench(S.to(K.device), data)
        return torch.cat([xs[2], small.x_2, small.hodge_laplacian_1 @ small.x_1])

    moved = data.clone().to(device64)
    with torch.device("meta"):  # A tensor that is made without a device would fail.
        result = work(moved)
    assert result.device.type == device64.type
    assert_close(result, work(data), 1e-4)


def collate_and_sample(sparsifier, items):
    batch = collate(items)
    return to_topobench(sparsifier(from_topobench(batch)[0]), batch)


def test_workers_draw_anew_in_each_epoch():
    sampling = functools.partial(collate_and_sample, SparsifyLayer(ratio=0.5, seed=0))
    loader = torch.utils.data.DataLoader([item(), item(seed=1)], 2, collate_fn=sampling, num_workers=1)
    (first,), (second,) = list(loader), list(loader)
    assert first.x_2.sum() != second.x_2.sum()
    assert all(first[f"{name}_2"].shape[1] == len(first.x_2) for name in MATRICES)
