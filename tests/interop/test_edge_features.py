"""`from_pyg` leaves an `edge_x` that matches the present `edge_attr`."""

import copy

import pytest
import torch
import torch_geometric.transforms as T
from torch_geometric.data import Batch, Data

from torchsc.interop import from_pyg
from torchsc.transforms import AddResistance, LiftToComplex

pytestmark = pytest.mark.filterwarnings("error:.*edge_(x|attr)", "ignore:Sparse")


def lifted(**options):
    """A ring that is listed out of order, and in one direction: PyG takes its `edge_x` for a value of each column."""
    edges = torch.tensor([[2, 1, 3, 0, 4], [3, 0, 4, 4, 2]])
    return LiftToComplex(**options)(Data(num_nodes=6, edge_index=edges, edge_attr=torch.rand(5, 2) + 1))


def by_hand(data, oriented=False):
    pairs = data.edge_index if data.edge_index is not None else data.adj_t.to_sparse_coo().indices().flip(0)
    found = {}
    for (u, v), row in zip(pairs.T.tolist(), data.edge_attr, strict=True):
        found.setdefault((min(u, v), max(u, v)), []).append(-row if oriented and u > v else row)
    return torch.stack([torch.stack(found[edge]).mean(0) for edge in sorted(found)])


def edited(edit):
    def change(data):
        data = copy.deepcopy(data)
        data.edge_attr = edit(data.edge_attr)
        return data

    return change


CHANGES = [
    lambda data: data.sort(),
    lambda data: data.sort(sort_by_row=False),
    lambda data: data.coalesce(),
    T.ToSparseTensor(),
    T.NormalizeFeatures(["edge_attr"]),
    AddResistance(None),
    lambda data: data.subgraph(torch.tensor([0, 1, 3, 2, 4, 5])),
    lambda data: data.edge_subgraph(torch.tensor([4, 3, 2, 1, 0])),
    lambda data: data.apply(lambda x: x.double(), "edge_attr", "edge_x"),
    edited(lambda x: x.mul_(2)),
    edited(lambda x: x.flip(0)),
    edited(lambda x: x + 1e-5),
    edited(lambda x: x[:, :1]),
    edited(torch.zeros_like),
]


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("oriented", [False, True])
@pytest.mark.parametrize("batched", [False, True])
def test_edge_x_follows_every_change(change, oriented, batched):
    data = change(lifted(oriented=oriented))
    if batched and data.edge_index is not None:
        data = Batch.from_data_list([data, change(lifted(oriented=oriented))])
    for _ in range(2):
        from_pyg(data)
        torch.testing.assert_close(data.edge_x, by_hand(data, oriented), rtol=1e-6, atol=0)


def test_an_edit_of_a_batch_can_be_undone_and_the_batch_split():
    batch = Batch.from_data_list([lifted(), lifted()])
    for factor in (4, 0.25):
        batch.edge_attr *= factor
        from_pyg(batch)
        torch.testing.assert_close(batch.edge_x, by_hand(batch))
    for data in batch.to_data_list():
        assert from_pyg(data) is data.complex
        torch.testing.assert_close(data.edge_x, by_hand(data))


def test_gradients_reach_the_present_edge_attr():
    data = lifted()
    data.edge_attr.requires_grad_()
    for _ in range(2):
        from_pyg(data)
        data.edge_x.sum().backward()
    assert (data.edge_attr.grad == 2).all()


def test_a_users_own_edit_of_edge_x_is_kept_with_a_warning():
    data = Batch.from_data_list([lifted(), lifted()])
    data.edge_x = own = data.edge_x * 3
    with pytest.warns(UserWarning, match="edited after the lift"):
        from_pyg(data)
    assert data.edge_x is own


def test_data_without_settings_warns_only_if_it_is_stale():
    data = lifted(oriented=True)
    del data.lift_settings
    from_pyg(data)
    with pytest.warns(UserWarning, match="does not match"):
        from_pyg(data.sort())


def test_an_edge_attr_that_no_longer_fits_gets_a_warning():
    with pytest.warns(UserWarning, match="does not match"):
        from_pyg(edited(lambda x: x[:3])(lifted()))


def test_only_a_cast_that_changes_a_value_warns():
    def lift(stamp):
        return LiftToComplex()(Data(num_nodes=2, edge_index=torch.tensor([[0], [1]]), edge_attr=torch.tensor([stamp])))

    assert lift(2**24).edge_x.item() == 2**24
    with pytest.warns(UserWarning, match="edge_attr has integers"):
        lift(2**24 + 1)


def test_a_batch_of_batches():
    inner = Batch.from_data_list([lifted(), lifted()])
    outer = Batch.from_data_list([inner, inner])
    assert len(from_pyg(outer)) == 4
    torch.testing.assert_close(outer.edge_x, by_hand(outer))


def never_lifted():
    data = lifted()
    return Data(num_nodes=6, edge_index=data.edge_index, edge_attr=data.edge_attr)


@pytest.mark.parametrize("change", CHANGES)
def test_a_graph_that_was_never_lifted_gets_an_edge_x_that_follows_it(change):
    data = never_lifted()
    from_pyg(data)
    torch.testing.assert_close(data.edge_x, by_hand(data))
    data = change(data)
    from_pyg(data)
    torch.testing.assert_close(data.edge_x, by_hand(data), rtol=1e-6, atol=0)


def test_an_edge_x_that_is_the_users_own_is_left_alone():
    data = never_lifted()
    data.edge_x = own = torch.ones(5, 7)
    from_pyg(data)
    assert data.edge_x is own


def test_an_edge_attr_that_comes_after_the_lift_is_lined_up_as_the_lift_asked():
    data = never_lifted()
    attributes = data.pop("edge_attr")
    data = LiftToComplex(oriented=True)(data)
    data.edge_attr = attributes
    from_pyg(data)
    torch.testing.assert_close(data.edge_x, by_hand(data, oriented=True))
