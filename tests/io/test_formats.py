"""Files as other programs write them: each gives the right complex, or a message that names the way out."""

import gzip
import io
import json
import struct
import sys
import warnings
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
import reference as ref
import scipy.io
import scipy.sparse
import scipy.spatial
import torch
import trimesh
from click.testing import CliRunner

import torchsc
from torchsc import FormatError, file_formats, load
from torchsc.cli import main
from torchsc.io.table import quick

CASES = Path(__file__).parents[1] / "cases"
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def rips(threshold, **options):
    return {"lift": "rips", "threshold": threshold, **options}


@pytest.fixture
def read(tmp_path):
    def read(content, name="file", **options):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return load(tmp_path / name, **options)

    return read


SHAPES = [
    ("word_named_target.csv", {}, (4, 4, 0)),
    ("fenced.csv", {}, (4, 5, 2)),
    ("unicode_minus.csv", rips(2.0), (3, 3, 1)),
    ("sets_sections.txt", {}, (5, 5, 1)),
    ("tuples.txt", {}, (5, 8, 3)),
    ("facets.json", {}, (4, 5, 2)),
    ("mantra.json", {}, (4, 6, 4)),
    ("networkx_default.edgelist", {}, (4, 4, 0)),
    ("pattern.mtx", {}, (4, 5, 0)),
    ("integer.mtx", {}, (4, 5, 0)),
    ("metis.graph", {}, (5, 5, 0)),
    ("plain.hgr", {}, (6, 7, 2)),
    ("graph.gml", {"lift": "clique"}, (3, 3, 1)),
    ("graph.graphml", {}, (4, 4, 0)),
    ("pajek.net", {}, (6, 7, 0)),
    ("out.konect_time", {}, (4, 4, 0)),
    ("out.konect_bip", {"group_by": 1}, (4, 5, 2)),
    ("long_ids.csv", {"group_by": "paper_id"}, (4, 5, 2)),
    ("long_names.csv", {"group_by": "paper_id"}, (4, 5, 2)),
    ("snap_temporal.txt", {"columns": [0, 1]}, (4, 4, 0)),
    ("adjacency.csv", {"format": "adjacency", "lift": "clique"}, (4, 4, 1)),
    ("distances.csv", rips(1.2, metric="precomputed"), (4, 4, 1)),
    ("lower.lower_distance_matrix", rips(1.2), (4, 4, 1)),
    ("points.off", rips(1.5), (4, 6, 4)),
    ("points.npy", rips(1.5), (3, 3, 1)),
    ("mesh.off", {}, (5, 6, 2)),
    ("mesh.obj", {}, (4, 5, 2)),
    ("toy", {}, (4, 5, 2)),
    ("TU", {}, (4, 2, 0)),
    ("commented.hgf", {}, (4, 5, 2)),
]


@pytest.mark.parametrize(("name", "options", "shape"), SHAPES)
def test_each_format_gives_its_complex_plain_gzipped_and_from_windows(name, options, shape, read):
    assert load(CASES / name, **options).shape == shape
    if (CASES / name).is_file():
        data = (CASES / name).read_bytes()
        assert read(gzip.compress(data), f"{name}.gz", **options).shape == shape
        if not name.endswith(".npy"):
            assert read(data.decode().replace("\n", "\r\n").encode("utf-8-sig"), name, **options).shape == shape
        if not name.endswith((".hgr", "_matrix")):
            assert read(data, "nameless", **options).shape == shape


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("out.konect_bip", {}, "two kinds of ids.*group_by"),
        ("long_ids.csv", {}, "group_by='paper_id'"),
        ("long_names.csv", {}, "group_by='paper_id'"),
        ("snap_temporal.txt", {}, r"column 2.*times.*columns=\[0, 1\]"),
        ("contacts_tij.dat", {}, r"column 0.*times.*columns=\[1, 2\]"),
        ("uvw.csv", {}, "'w'.*weight="),
        ("adjacency.csv", {}, "adjacency matrix.*format="),
        ("distances.csv", rips(1.2), "distance matrix.*metric="),
        ("distances.csv", {}, "distance matrix.*metric="),
        ("points.off", {}, "lift='rips'"),
        ("points.npy", {}, "lift='rips'"),
        ("origin_index_large.npz", {}, "origin_index"),
        ("origin_degrees_nan.npz", {}, "origin_degrees"),
    ],
)
def test_a_doubtful_file_is_named_with_the_option_that_settles_it(name, options, words):
    with pytest.raises((UserWarning, FormatError), match=words):
        load(CASES / name, **options)


def test_a_doubt_keeps_the_plain_reading_and_an_option_silences_it(read):
    with pytest.warns(UserWarning, match="third column"):
        assert read("1 2 1\n2 3 5\n3 4 5\n").shape == (5, 6, 2)
    assert read("1 2 1\n2 3 5\n3 4 5\n", format="text").shape == (5, 6, 2)
    with pytest.warns(UserWarning, match="hmetis"):
        read((CASES / "plain.hgr").read_bytes())


def test_the_options_of_a_table_read_any_text_as_one():
    assert load(CASES / "integer.mtx", skip_rows=2, weight=2).weights(1).tolist() == [7, 9, 7, 1, 8]
    assert load(CASES / "out.konect_bip", columns=[0, 1]).shape == (4, 4, 0)


def test_weights_and_ids_follow_each_format():
    assert load(CASES / "word_named_target.csv").weights(1).tolist() == [2, 1, 4, 3]
    K = load(CASES / "integer.mtx")
    assert (K.node_labels, K.weights(1).tolist()) == ([1, 2, 3, 4], [7, 9, 7, 1, 8])
    assert set(load(CASES / "weighted_faces.json").weights(2).tolist()) == {2}
    assert [K.node_labels for K in load(CASES / "TU").to_list()] == [[1, 2], [3, 4]]


@pytest.mark.parametrize("write", [nx.write_gml, nx.write_graphml, nx.write_pajek, nx.write_edgelist])
def test_what_networkx_writes_comes_back_with_names_and_weights(write, tmp_path):
    graph = nx.les_miserables_graph()
    if write is not nx.write_edgelist:
        graph.add_node("Nobody at all")
    write(graph, tmp_path / "graph")
    ref.assert_same(load(tmp_path / "graph", lift="clique"), torchsc.interop.from_networkx(graph))


@pytest.mark.parametrize("form", [scipy.sparse.coo_array, np.asarray])
@pytest.mark.parametrize("symmetry", ["general", "symmetric"])
def test_what_scipy_writes_comes_back(form, symmetry, tmp_path):
    matrix = np.pad(nx.to_numpy_array(nx.karate_club_graph()), (0, 1)) + np.eye(35)
    scipy.io.mmwrite(tmp_path / "m.mtx", form(matrix), comment="a\nb", symmetry=symmetry)
    K = load(tmp_path / "m.mtx", lift="clique")
    ref.assert_close(K.adjacency(0, weighted=True), matrix - np.eye(35))
    assert K.shape == (35, 78, 45)


@pytest.mark.parametrize("kind", ["off", "obj", "ply", "stl", "stl_ascii"])
def test_a_sphere_from_trimesh_is_closed(kind, read):
    assert read(trimesh.creation.icosphere(1).export(file_type=kind)).shape == (42, 120, 80)


VERTICES = "0 0 0\n1 0 0\n0 1 0\n1 1 0\n2 1 0\n3 3 3\n"
OBJ = "".join(f"v {line}\n" for line in VERTICES.splitlines())


@pytest.mark.parametrize(
    ("name", "content", "rows", "nodes", "weights"),
    [
        ("a.off", f"OFF6 3 0\n{VERTICES}5 0 1 2 3 4 255 0 0\n# c\n2 4 5\n3 0 1 2\n", [[0, 1, 2], [0, 2, 3], [0, 3, 4], [4, 5]], [], None),
        ("a.obj", f"{OBJ}vt 0 0\nusemtl a\nf 1/1 2/1 3/1\nusemtl b\nf -3//1 -4//1 -5//1\nv 9 9 9\nl 5 6\n", [[1, 2, 3], [2, 3, 4], [5, 6]], [7], None),
        ("a.graph", "% c\n4 2 011 2\n1 1 2 5\n1 1 1 5 4 3\n1 1\n1 1 2 3\n", [[1, 2], [2, 4]], [3], [5, 3]),
        ("a.graph", "4 1\n\n4\n\n2\n", [[2, 4]], [1, 3], None),
        ("a.hgr", "2 5 11\n% c\n4 1 2 3\n2 3 4\n1\n1\n1\n1\n1\n", [[1, 2, 3], [3, 4]], [5], [4, 2]),
        ("a.net", "% c\n*Vertices 5\n*Arcs\n1 2 3\n*Edgeslist\n2 3 4\n", [[1, 2], [2, 3], [2, 4]], [5], [3, 1, 1]),
        ("a.net", '*Vertices 3\n1 "x"\n2 "x"\n*Matrix\n0 1 0\n0 0 1\n0 0 0\n', [[1, 2], [2, 3]], [], None),
        ("out.a", "% sym posweighted\n% 2 4 4\n1 2 0.5\n2 3 2\n3 3 1\n", [[1, 2], [2, 3]], [4], [0.5, 2]),
        ("out.a", "% sym dynamic\n1 2 +1 5\n2 3 +1 6\n2 1 -1 7\n", [[2, 3]], [], None),
        ("a.txt", "# Directed graph\n# FromNodeId\tToNodeId\n0\t1\n1\t0\n1\t2\n", [[0, 1], [1, 2]], [], None),
        ("a.gml", 'Creator "x"\ngraph\n[\n node [ id 1 ]\n node [ id 2 ]\n edge [ source 1 target 2 ]\n edge [ source 2 target 1 ]\n]\n', [[1, 2]], [], None),
        ("a.jsonl", '["a", "b", "c"]\n\n["c", "d"]\n', ["abc", "cd"], [], None),
        ("a", '{"nodes": [1, 2], "weight": 3}\n{"nodes": [2, 3]}\n', [[1, 2], [2, 3]], [], [3, 1]),
        ("a", "[(1, 2, 3), (3, 4)]\n", [[1, 2, 3], [3, 4]], [], None),
        ("a", "frozenset({'a', 'b, c'})\n('d',)\n", [["a", "b, c"], ["d"]], [], None),
        ("a.csv", "function,gene (x)\nimport,function\nimport,gene (x)\n", [["function", "gene (x)"], ["import", "function"], ["import", "gene (x)"]], [], None),
        ("a.csv", "source,target\nbow,target\ntarget,arrow\n", [["bow", "target"], ["target", "arrow"]], [], None),
    ],
)  # fmt: skip
def test_the_less_usual_parts_of_each_format(name, content, rows, nodes, weights, read):
    ref.assert_same(read(content, name), ref.close(list(map(list, rows)), nodes=nodes, weights=weights))


def test_several_triangulations_make_a_batch(read):
    batch = read(json.dumps([{"triangulation": [[1, 2, 3]]}, {"triangulation": [[1, 2, 3], [2, 3, 4]]}]))
    assert batch.ptr(2).tolist() == [0, 1, 3]


@pytest.mark.parametrize("shape", ["full", "lower", "upper", "lower with diagonal", "labelled"])
def test_every_layout_of_distances_gives_the_rips_complex(shape, read):
    points = np.random.default_rng(0).normal(size=(9, 2))
    rows = scipy.spatial.distance.cdist(points, points).tolist()
    cut = {
        "lower": lambda i: slice(i),
        "upper": lambda i: slice(i + 1, None),
        "lower with diagonal": lambda i: slice(i + 1),
    }
    lines = [",".join(map(str, row[cut.get(shape, lambda _: slice(None))(i)])) for i, row in enumerate(rows)]
    if shape == "labelled":
        lines = [
            "," + ",".join("abcdefghi"),
            *(f"{name},{line}" for name, line in zip("abcdefghi", lines, strict=True)),
        ]
    ref.assert_same(read("\n".join(lines), **rips(1.3, metric="precomputed")), torchsc.rips_complex(points, 1.3))


@pytest.mark.parametrize(
    "ending", [".mtx", ".net", ".obj", ".off", ".gml", ".ply", ".stl", ".json", ".edgelist", ".rb", ".py"]
)
def test_an_even_table_loads_under_an_ending_that_it_cannot_belong_to(ending, read):
    assert read("1 2 3\n2 3 4\n", f"a{ending}").shape == (4, 5, 2)


@pytest.mark.parametrize("ending", [".graph", ".hgr"])
def test_rows_that_do_not_fit_their_ending_load_with_a_warning(ending, read):
    with pytest.warns(UserWarning, match="not h?METIS"):
        assert read("5 6\n1 2\n", f"a{ending}").shape == (4, 2, 0)


BOMB = '<?xml version="1.0"?><!DOCTYPE g [<!ENTITY a "aaaa"><!ENTITY b "&a;&a;">]><graphml><graph><node id="&b;"/></graph></graphml>'


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ('<?xml version="1.0"?>\n<gexf version="1.2"></gexf>', "GEXF"),
        ("digraph G {\n a -> b;\n}\n", "DOT"),
        ("c a graph\np edge 3 2\ne 1 2\ne 2 3\n", "DIMACS"),
        ("<html><body>Not found</body></html>\n", "HTML"),
        ("| a | b |\n| --- | --- |\n| 1 | 2 |\n", "Markdown"),
        ("import networkx as nx\nG = nx.Graph()\n", "code"),
        ("edges = [(1, 2), (2, 3)]\n", "code"),
        (json.dumps(nx.node_link_data(nx.path_graph(3), edges="links")), "node-link"),
        (b"\x80\x04\x95abc", "pickle"),
        (b"BZh91AY&SY", "bzip2"),
        (BOMB, "entities"),
        (BOMB.encode("utf-16"), "entities"),
        ("<graphml><graph><node></graphml>", "not valid GraphML"),
        ("graph [ " + "a [ " * 5000, "not valid GML"),
        ("(0, 0) (1, 0) {}\n(0, 0) (0, 1) {}\n", "line 1"),
        ("(ann, bo)\n(bo, cy)\n", "line 1"),
        ('[[1, 2], [2, "n/a"]]', "missing value"),
        ("(1, 2)\n(3, __import__('os'))\n", "line 2"),
        ("%%MatrixMarket matrix coordinate real general\n2 2 1\n1 2 -1\n", "weight=False"),
        ("%%MatrixMarket matrix coordinate real general\n2 3 1\n1 2 1\n", "group_by"),
        ("%%MatrixMarket matrix coordinate real general\n2 2 2\n1 2 1\n", "not valid Matrix Market"),
        ("%%MatrixMarket matrix coordinate real general\n9000000000 9000000000 1\n1 2 1\n", "far more"),
        ("%%MatrixMarket matrix coordinate real general\n9 9 9000000000\n1 2 1\n", "declares"),
        ("*Vertices 9000000000\n*Edges\n1 2\n", "far more"),
        ("% sym unweighted\n% 1 9000000000 9000000000\n1 2\n", "far more"),
        (f"OFF\n6 9000000000 0\n{VERTICES}3 0 1 2\n", "truncated"),
        (f"OFF\n6 1 0\n{VERTICES}3 0 1 7\n", "outside"),
        ("ply\nformat ascii 1.0\nelement vertex 9000000000\nproperty float x\nend_header\n1\n", "declares"),
        pytest.param(",".join(map(str, range(700_000))), "line 1: the line is longer", id="long line"),
    ],
)
def test_what_cannot_be_read_is_refused_by_name(content, words, read):
    with pytest.raises(FormatError, match=f"file: .*{words}"):
        read(content)


def test_binary_files_are_not_trusted(read):
    with pytest.raises(FormatError, match="truncated"):
        read(b"\xff" * 80 + struct.pack("<I", 2**31) + b"\0" * 50, "a.stl")
    np.save(buffer := io.BytesIO(), np.array([{}], dtype=object))
    with pytest.raises(FormatError, match="pickle"):
        read(buffer.getvalue())


def test_a_missing_extra_is_named_with_its_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "trimesh.exchange.off", None)
    with pytest.raises(ImportError, match=r"pip install '.\[mesh\]'"):
        load(CASES / "mesh.off")


def table(header, row, last=""):
    pairs = np.random.default_rng(0).integers(1, 3000, (9000, 2)).tolist()
    return header + "".join(row.format(u=u, v=v, w=(u % 7 + 1) / 4, t=10**9 + u) for u, v in pairs) + last


@pytest.mark.parametrize(
    ("content", "options", "clean"),
    [
        (table("", "{u},{v}\n"), {}, True),
        (table("source,target\r\n", "{u},{v}\r\n"), {"lift": "clique"}, True),
        (table("# a comment\n# FromNodeId ToNodeId\n", "{u}\t{v}\n"), {}, True),
        (table("u v weight\n", "{u} {v} {w}\n"), {}, True),
        (table("u,v,weight\n", "{u},{v},{w}\n"), {"weight": False}, True),
        (table("source,target,weight\n", "n{u},n{v},{w}\n", "target,n1,2\n"), {}, True),
        (table("source,target\n", "n{u},n{v}\n"), {}, True),
        (table("", "{u} {v} {t}\n"), {}, True),
        (table("", "{u} {v} {t}\n"), {"columns": [0, 1]}, True),
        (table("paper_id,author_id\n", "{u},{v}\n"), {}, True),
        (table("node_0,node_1,node_2,node_3\n", "{u},{v},5000,5001\n"), {}, True),
        (table("", "{u},{v}\n", "007,1\n1,2\n"), {}, False),
        (table("", "{u},{v}\n", "1,2,3\n4\n1,2\n"), {}, False),
        (table("", "{u},{v}\n", "NA,1\n1,2\n"), {}, False),
        (table("", "{u},{v}\n", "1,\n1,2\n"), {}, False),
        (table("", "{u},{v}\n", f"{2**70},1\n1,2\n"), {}, False),
        (table("u,v,weight\n", "{u},{v},{w}\n", "1,2,0\n1,2,1\n"), {}, False),
        (table("u,v,weight\n", "{u},{v},{w}\n", "1.5,2,1\n1,2,1\n"), {}, False),
        (table("source,target\n", "n{u},n{v}\n", "source,target\nn1,n2\n"), {}, False),
        (table("source,target\n", "n{u},n{v}\n", "Total,n2\n"), {}, False),
    ],
    ids=range(20),
)
def test_the_quick_path_gives_the_results_and_messages_of_the_careful_one(content, options, clean, read, monkeypatch):
    def outcome():
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                K = read(content, "a.csv", **options)
            except FormatError as error:
                return str(error)
        arrays = [get(dim).tolist() for dim in range(K.max_dim + 1) for get in (K.simplices, K.weights)]
        return K.node_labels, K.dtype, arrays, [str(warning.message) for warning in caught]

    taken = []
    monkeypatch.setattr(
        "torchsc.io.formats.delimited.read_clean", lambda s: taken.append(quick.read_clean(s)) or taken[0]
    )
    first = outcome()
    monkeypatch.setattr("torchsc.io.formats.delimited.read_clean", lambda _: None)
    assert first == outcome() and (taken[0] is not None) == clean


def test_the_command_line_suggests_the_lift_and_has_a_flag_for_every_option():
    result = CliRunner().invoke(main, ["info", str(CASES / "pattern.mtx")])
    assert "--lift clique" in result.stderr
    flags = ["--lift", "clique", "--implicit", "--dtype", "float64", "--json"]
    assert json.loads(CliRunner().invoke(main, ["info", str(CASES / "pattern.mtx"), *flags]).stdout)["shape"] == [
        4,
        5,
        2,
    ]
    text = CliRunner().invoke(main, ["info", "--help"]).stdout
    assert all(f"--{name.replace('_', '-')}" in text for name in load.__kwdefaults__.keys() - {"loops"})
    assert all(format.name in text for format in file_formats.FORMATS)


def test_the_docs_list_every_format():
    rows = [
        f"- **{f.title}** ({' '.join(f'`{each}`' for each in (f.name, *f.endings))}): {f.notes}"
        for f in file_formats.FORMATS
    ]
    assert "\n".join(rows) in (CASES.parents[1] / "docs/files.md").read_text()


def test_the_readers_of_tasks(tmp_path):
    edges, masks = np.array([[0, 1], [1, 2], [0, 2]]), np.eye(3, dtype=bool)
    arrays = {"node_features": np.ones((3, 2)), "node_labels": [0, 1, 1], "edges": edges}
    np.savez(tmp_path / "n.npz", **arrays, train_masks=masks, val_masks=masks, test_masks=~masks)
    task = torchsc.datasets.load_node_task(tmp_path / "n.npz", implicit=True)
    assert task.complex.shape == (3, 3, 1) and torch.equal(task.test, ~task.train)
    np.savez(
        tmp_path / "g.npz",
        edge_index=np.r_[edges, [[0, 1]]].T,
        num_edges=[3, 1],
        num_nodes=[3, 4],
        labels=[7, -1],
        fold=[0, 1],
    )
    complexes, y, _ = torchsc.datasets.load_graph_task(tmp_path / "g.npz")
    assert [K.shape for K in complexes] == [(3, 3, 1), (4, 1, 0)] and y.tolist() == [1, 0]
    with pytest.raises(FormatError, match="edge_index is missing"):
        torchsc.datasets.load_graph_task(tmp_path / "n.npz")
