"""Files that look like something else, are cut short, or come from `save`: none is read wrongly in silence."""

import gzip
import itertools
from pathlib import Path

import networkx as nx
import pytest
import reference as ref
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import torchsc
from torchsc import FormatError, load

CASES = Path(__file__).parents[1] / "cases"
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.mark.parametrize(
    ("name", "options", "shape", "weights"),
    [
        ("sym_matrix.net", {}, (3, 2, 0), [2, 5]),
        ("capital_weight.graphml", {}, (2, 1, 0), [7]),
        ("padded_bool.graphml", {}, (2, 1, 0), [1]),
        ("minus_inf.gml", {}, (2, 1, 0), [1]),
        ("relation.net", {}, (3, 2, 0), [1, 1]),
        ("real_weights.graph", {}, (3, 2, 0), [0.5, 1.5]),
        ("r_table.txt", {"columns": [1, 2]}, (3, 3, 0), [1, 1, 1]),
        ("short_header.csv", {"skip_rows": 1, "weight": -1}, (4, 3, 0), [7, 9, 8]),
        ("road_net.tntp", {"columns": [1, 2], "skip_rows": 7}, (3, 3, 0), [1, 1, 1]),
        ("interactions.sif", {"columns": [0, 2]}, (4, 4, 0), [1, 1, 1, 1]),
        ("gephi.csv", {"columns": ["Source", "Target"]}, (3, 3, 0), [2, 4, 1]),
        ("ogb_raw/edge.csv", {"format": "csv"}, (3, 2, 0), [1, 1]),
    ],
)
def test_files_and_the_ways_out_that_messages_give(name, options, shape, weights):
    K = load(CASES / name, **options)
    assert (K.shape, K.weights(1).tolist()) == (shape, weights)


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("short_header.csv", {}, "3 cells, but the header has 2.*skip_rows=1 and weight=-1"),
        ("r_table_int.txt", {}, "3 cells, but the header has 2"),
        ("r_table.txt", {}, r"row names.*columns=\[1, 2\]"),
        ("cut_matrix.net", {}, "truncated"),
        ("truncated.graph", {}, "truncated"),
        ("leading_tab.tsv", {"columns": [0, 1]}, "column 0, which is empty"),
        ("road_net.tntp", {}, r"TNTP.*columns=\[1, 2\] and skip_rows=7"),
        ("road_net.tntp", {"columns": [0, 1], "skip_rows": 7}, "column 0, which is empty"),
        ("star.adjlist", {}, "adjacency list.*from_networkx"),
        ("interactions.sif", {}, r"SIF.*columns=\[0, 2\]"),
        ("weighted.lgl", {}, "LGL"),
        ("ogb_raw/edge.csv", {}, "num-node-list.csv"),
        ("empty_solid.stl", {}, "no faces"),
        ("dims.off", {"lift": "rips", "threshold": 2.0}, "nOFF"),
        ("flat.off", {"lift": "rips", "threshold": 2.0}, "two-dimensional"),
        ("nested.graphml", {}, "nested"),
        ("banner_size_comment.mtx", {}, "line of sizes is missing"),
        ("gephi.csv", {}, r"columns=\['Source', 'Target'\]\.$"),
    ],
)
def test_refusals_name_the_cause(name, options, words):
    with pytest.raises(FormatError, match=words):
        load(CASES / name, **options)


def test_an_empty_column_under_a_header_is_refused_only_if_no_edge_is_left(tmp_path):
    (path := tmp_path / "a.csv").write_text("v1,v2,v3,weight\n1,2,,5\n2,3,,6\n")
    assert load(path, columns=[0, 1, 2]).shape == (3, 2, 0)
    with pytest.raises(FormatError, match="column 2, which is empty"):
        load(path, columns=[1, 2])


def test_named_columns_under_a_short_header_get_a_warning():
    with pytest.warns(UserWarning, match="row names"):
        load(CASES / "r_table.txt", columns=["from", "to"])


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("a.net", "1 2 3\n1 2\n", "Vertices.*format='text'"),
        ("a.mtx", "4 4 2\n1 2\n2 3\n", "MatrixMarket.*format='text'"),
        ("a.hgr", "3 5\n1 2 3\n4 5\n", "truncated"),
        ("a.tgf", "1\n2\n#\n1 2\n", "Trivial Graph"),
        ("a.ele", "1 3 0\n1 1 2 3\n", "TetGen"),
        ("a.py", "print(1)\n", "program code"),
        ("a.txt", "#x.py\n# GMT Mon Jan  1 00:00:00 2024\n# \n0 1 2\n", "adjacency list"),
        ("a.net", '*Vertices 3\n1 "a"\n2 "b"\n', "truncated"),
        ("a.net", "*Vertices 5 2\n*Matrix\n1 0 1\n", "truncated"),
        ("out.a", "% sym unweighted\n% 3 3 3\n1 2\n2 3\n", "truncated"),
        ("a.txt", "[(1, 2),\n(2, 3),\n", "truncated"),
        ("a.gml", "graph [ node [ id 0 ] node [ id 1 ] edge [ source 0 target 1 Weight 1 wt 2 ] ]", "several weights"),
    ],
)
def test_other_cases_of_those_kinds(name, content, words, tmp_path):
    (tmp_path / name).write_text(content)
    with pytest.raises(FormatError, match=words):
        load(tmp_path / name)


@pytest.mark.parametrize(
    ("content", "shape", "weights"),
    [
        ("*Vertices 5 2\n*Matrix\n1 0 3\n0 2\n0\n", (5, 3, 0), [1, 3, 2]),
        ("*Vertices 3\n*Matrix\n0 2 0\n7 0 0\n0 1 9\n", (3, 2, 0), [7, 1]),
        ('*Vertices 3\n*Edgeslist :1 "r"\n1: 1 2 3\n', (3, 2, 0), [1, 1]),
        ('graph [ node [ id 0 a NaN\n label "-Inf" ] node [ id 1 a Inf ] edge [ source 0 target 1 ] ]', (2, 1, 0), [1]),
    ],
)
def test_variants_that_are_read(content, shape, weights, tmp_path):
    (tmp_path / "file").write_text(content)
    K = load(tmp_path / "file")
    assert (K.shape, K.weights(1).tolist()) == (shape, weights)


@pytest.mark.parametrize("name", ["metis.graph", "plain.hgr", "integer.mtx", "graph.gml", "mesh.off", "commented.hgf"])
def test_no_file_that_declares_its_size_loads_without_its_last_lines(name, tmp_path):
    lines, whole = (CASES / name).read_text().rstrip().splitlines(True), load(CASES / name)
    for count in range(1, len(lines)):
        (tmp_path / name).write_text("".join(lines[:count]))
        with pytest.raises((FormatError, UserWarning)):
            assert load(tmp_path / name).shape != whole.shape


def test_a_snap_file_that_is_cut_short_gets_a_warning(tmp_path):
    (tmp_path / "a.txt").write_text("# Nodes: 9 Edges: 20\n0\t1\n1\t2\n")
    with pytest.warns(UserWarning, match="20 edges"):
        load(tmp_path / "a.txt")


def test_one_graph_of_ogb_loads_and_several_do_not(tmp_path):
    (tmp_path / "edge.csv.gz").write_bytes(gzip.compress(b"0,1\n1,2\n"))
    (tmp_path / "num-node-list.csv.gz").write_bytes(gzip.compress(b"3\n"))
    assert load(tmp_path / "edge.csv.gz").shape == (3, 2, 0)
    (tmp_path / "num-node-list.csv.gz").write_bytes(gzip.compress(b"2\n3\n"))
    with pytest.raises(FormatError, match="several graphs"):
        load(tmp_path / "edge.csv.gz")


def test_typed_attributes_of_graphml_still_give_weights(tmp_path):
    graph = nx.Graph([(0, 1, {"weight": 2.5, "n": 3}), (1, 2, {"weight": 1e-5, "n": 4})])
    nx.write_graphml(graph, tmp_path / "a.graphml")
    assert load(tmp_path / "a.graphml").weights(1).tolist() == pytest.approx([2.5, 1e-5])
    assert load(tmp_path / "a.graphml", weight="n").weights(1).tolist() == [3, 4]


def test_max_simplices_holds_for_the_native_format(tmp_path):
    torchsc.save(ref.complete(6), path := tmp_path / "K.npz")
    with pytest.raises(FormatError, match=r"41 simplices.*max_simplices"):
        load(path, max_simplices=40)
    assert load(path, max_simplices=41).shape == (6, 15, 20) and load(path, 1, max_simplices=21).shape == (6, 15)


def comes_back(K, path, format):
    try:
        torchsc.save(K, path, format=format)
    except (TypeError, ValueError):
        assert not path.exists()
        return
    back = load(path, K.max_dim)
    assert back.node_labels == K.node_labels and back.shape == K.shape
    for dim in range(K.max_dim + 1):
        torch.testing.assert_close(back.weights(dim).double(), K.weights(dim).double(), rtol=1e-6, atol=0)


ODD_IDS = [
    *("docProps/", "| --- | --- |", "\ndef f(x):", "x" * 200_000, "\ud800", "node_0", "", 10**30, 10**2000, 10**5000),
    *((1, 0.5), (), ((1,), "a"), (1, True), (10**5000,)),
]


@pytest.mark.slow
@pytest.mark.parametrize("format", ["npz", "hif", "csv"])
def test_whatever_save_writes_load_reads(format, tmp_path):
    complexes = [ref.close([[label, "a", "b"], ["b", "c"]]) for label in ODD_IDS]
    complexes += [ref.close([], dim) for dim in (0, 2)] + [ref.close([[1], [2]], dim) for dim in (0, 1, 70)]
    wide = ref.complete(4).to(torch.float64)
    for dim, weight in itertools.product(range(3), (1e-300, 1e300, 1234.5)):
        complexes.append(wide.with_weights(dim, weight * wide.weights(dim)))
    for number, K in enumerate(complexes):
        comes_back(K, tmp_path / str(number), format)
    for name in ("a.npz", "a.json", "a.sif", "a.hgf", "x-nverts.txt", "a.distance_matrix", "a.mtx.gz", "edge.csv"):
        comes_back(ref.complete(4), tmp_path / name, format)


@settings(max_examples=25)
@given(st.lists(st.lists(st.text(max_size=4) | st.integers(), min_size=1, max_size=3), max_size=4))
def test_any_ids_come_back(tmp_path_factory, rows):
    for format in ("npz", "hif", "csv", "tsv"):
        comes_back(ref.close(rows), tmp_path_factory.mktemp("any") / "K", format)


@pytest.mark.parametrize("name", ["K.npz", "K.npz.gz", "K.csv.gz"])
def test_what_save_compresses_is_no_bomb(name, tmp_path, monkeypatch):
    monkeypatch.setattr("torchsc.io.errors.ALWAYS_ALLOWED", 1000)
    K = torchsc.clique_complex([[0], [1]], 200_000 if "npz" in name else 2000)
    torchsc.save(K, tmp_path / name)
    assert load(tmp_path / name).shape == K.shape


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("ash,ELM\n", "'elm' and 'ELM'"),
        ("ash.,elm\n", "'ash' and 'ash.'"),
        ("fir,\n", "line 4: the edge lacks one end"),
    ],
)
def test_a_slip_in_an_edge_list_is_pointed_out(rows, words, tmp_path):
    (tmp_path / "edges.csv").write_text("source,target\nash,elm\nelm,fir\n" + rows)
    with pytest.warns(UserWarning, match=words):
        torchsc.load(tmp_path / "edges.csv")


def test_a_column_of_remarks_is_left_out(tmp_path):
    (tmp_path / "edges.csv").write_text("source,Remarks,target,weight\nash,old,elm,2\nelm,,fir,3\n")
    K = torchsc.load(tmp_path / "edges.csv")
    assert K.node_labels == ["ash", "elm", "fir"] and K.weights(1).tolist() == [2, 3]
