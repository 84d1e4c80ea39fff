"""To directed features and back, from an `edge_index` and from a table."""

import json
import math

import pytest
import torch
from click.testing import CliRunner

import torchsc
from torchsc.cli import main

ROWS = [("b", "a", 5.0), ("a", "b", 2.0), ("c", "b", -1.5), ("c", "c", 9.0), ("a", "c", 0.0), ("b", "a", 1.0)]
EXPECTED = torch.tensor([[2.0, 0.0, 0.0], [6.0, 0.0, -1.5]])[:, :, None]  # On ab, ac and bc, and then reversed.
TEXT = "".join(f"{u},{v},{flow}\n" for u, v, flow in ROWS)


@pytest.mark.parametrize("implicit", [False, True])
def test_an_edge_index_goes_to_both_sides_and_back(implicit):
    edge_index = torch.tensor([["abc".index(row[end]) for row in ROWS] for end in (0, 1)])
    flows = torch.tensor([row[2] for row in ROWS], requires_grad=True)
    K, x = torchsc.clique_complex(edge_index, edge_attr=flows, implicit=implicit)
    assert K.shape == (3, 3, 1) and torch.equal(x, EXPECTED)
    assert torch.autograd.grad(x.sum(), flows)[0].tolist() == [1, 1, 1, 0, 1, 1]
    assert x[K.find(edge_index.T[:3], by="index", directed=True)].tolist() == [[6], [2], [-1.5]]
    with pytest.raises(ValueError, match=r"Row 3, \[2, 2\], is not a simplex"):
        K.find(edge_index.T, by="index", directed=True)
    with pytest.raises(ValueError, match="Transpose an edge_index"):
        K.find(edge_index, by="index", directed=True)
    with pytest.raises(ValueError, match=r"edge_attr must have shape \[6\] or \[6, channels\], not \[5\]"):
        torchsc.clique_complex(edge_index, edge_attr=flows[:5])


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (TEXT, {}),
        ("origin,destination,flow\n" + TEXT, {"implicit": True}),
        ("\ufeffVon;Nach;Menge\r\n" + TEXT.replace(",", ";").replace(".", ",").replace("\n", "\r\n"), {}),
        ("Trips in May\nfrom,to,n\n" + TEXT, {"skip_rows": 1}),
        ("i,to,n,from\n" + "".join(f"7,{v},{x},{u}\n" for u, v, x in ROWS), {"columns": ["from", "to", "n"]}),
    ],
)
def test_a_table_goes_to_both_sides(text, options, tmp_path):
    (tmp_path / "flows.csv").write_text(text)
    K, x = torchsc.load(tmp_path / "flows.csv", directed=True, **options)
    assert K.shape == (3, 3, 1) and K.node_labels == ["a", "b", "c"] and torch.equal(x, EXPECTED)


def test_the_command_line_reads_the_graph_of_a_table(tmp_path):
    (tmp_path / "flows.csv").write_text(TEXT)
    result = CliRunner().invoke(main, ["info", str(tmp_path / "flows.csv"), "--directed", "--json"])
    assert json.loads(result.stdout)["shape"] == [3, 3, 1]


@pytest.mark.parametrize("name", ["flows.csv", "flows.tsv.gz"])
def test_what_is_saved_loads_again_with_its_unknown_values(name, tmp_path):
    K = torchsc.SimplicialComplex.from_simplices([["007", "New York, NY", 3], [3, 4]])
    x = torch.randn(2, 4, 2)
    x[1, 2, 0], x[0, 0, 1] = math.nan, 1.25
    torchsc.save(K, tmp_path / name, edge_x=x)
    again, y = torchsc.load(tmp_path / name, directed=True)
    assert again.node_labels == K.node_labels
    torch.testing.assert_close(y, x, equal_nan=True, rtol=0, atol=0)
    with pytest.raises(ValueError, match=r"need \[\.\.\., 2, 4, channels\]"):
        torchsc.save(K, tmp_path / name, edge_x=x[0])


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("1,2\n2,3\n", {}, "line 1.*is no origin, destination and value"),
        ("year,origin,destination,flow\n0,1,2,5\n", {}, "in that order, with columns="),
        ("flow,origin,zone\n5,1,2\n", {}, "in that order, with columns="),
        ("a,b,<5\nb,a,2\na,c,3\n", {}, "line 1: '<5' is not a finite number"),
        ("a,b,withheld\nb,a,2\na,c,3\n", {}, "line 1: 'withheld' is not a finite number"),
        ("x,y,..\nb,a,2\na,c,3\n", {"header": False}, "line 1: '..' is not a finite number"),
        ("Home,Host,2021\na,b,1\nb,c,2\nc,a,3\n", {}, "line 1.*may be a header"),
        ("from,to,n\na,b,1\nb,c,2\nTotal,,9\n", {}, "line 4.*may start a row of totals"),
        (",a,b\na,,1\nb,<5,\n", {}, "line 3: '<5' is not a finite number"),
        ("0,1,2,3\n1,0,4,5\n", {"format": "adjacency"}, "must be square"),
        ("PAR1\x15\x00", {}, "this is Parquet"),
        ("a,b,1\nb,,2\n", {}, "line 2.*must name both nodes"),
        ("a,b,1\nb,c,2,5\n", {}, "line 2.*in at most 3 cells"),
        ("a,b,1\nb,c,many\n", {}, "line 2: 'many' is not a finite number"),
        (TEXT, {"weight": 2}, "weight does not apply to a directed table"),
    ],
)
def test_a_doubtful_table_is_refused(text, options, message, tmp_path):
    (tmp_path / "flows.csv").write_text(text)
    with pytest.raises(torchsc.FormatError, match=message):
        torchsc.load(tmp_path / "flows.csv", directed=True, **options)
