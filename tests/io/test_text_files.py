"""Delimited text, as people save it."""

import csv
import gzip
import os
import warnings

import pytest
import reference as ref
import torch

import torchsc
from torchsc import FormatError

NUMBERS = ref.close([[1, 2, 3], [2, 3, 12], [12, 5]])
WEIGHTED = ref.close([[1, 2, 3], [2, 3, 12], [12, 5]], weights=[0.5, 2, 1250.25])
NAMES = ref.close([["Zoë", "van Dijk", "Ann"], ["Ann", "Bo, Jr", "Zoë"]])
CLEAN = "1,2,3\n2,3,12\n12,5\n"


@pytest.fixture
def read(tmp_path):
    def read(content, name="file.csv", **options):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return torchsc.load(tmp_path / name, **options)

    return read


@pytest.mark.parametrize("name", ["file.csv", "file.txt", "file.tsv", "file"])
@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        gzip.compress(CLEAN.encode(), mtime=0),
        *(CLEAN.replace(",", delimiter) for delimiter in (";", "\t", " ", "   ", "|", ", ", " ; ")),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\n\n", ",,\n,,,\n", "  \n")),
        CLEAN.rstrip(),
        CLEAN + "\x1a",
        "1 2\t3\n 2\t3 12 \n12 5 # the odd one\n",
        '"1","2" ,"3"\n"2","3","12"\n"12","5",""\n',
        "1.0,2.0,3.0\n2,3,12.0\n1.200000e+01,5.0,\n",
        "1,0;2,0;3,0\n2;3;12,0\n12;5;\n",
        "# it's \"a comment, really\n% another\n" + CLEAN + "// the end\n",
        "a,b,c\n" + CLEAN,
        "u,v,w\n" + CLEAN,
        "Node 1,Node 2,Node 3\n1,2,3\nNode 1,Node 2,Node 3\n2,3,12\n12,5\n",
        "Triangles of March 2024\n\nv0,v1,v2\n" + CLEAN,
        "My export,,\n,,\nfirst,second,third\n" + CLEAN,
        "Exported, by me; today\nx y z\n1 2 3\n2 3 12\n12 5\n",
        "Only a title\n" + CLEAN,
        "sep=;\n" + CLEAN.replace(",", ";"),
    ],
)
def test_every_spelling_of_a_file_gives_the_same_complex(read, content, name):
    ref.assert_same(read(content, name), NUMBERS)


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("a,b,c,weight\n1,2,3,0.5\n2,3,12,2\n12,5,,1250.25\n", {}),
        ("Weight (kg);a;b;c\n0,5;1;2;3\n2;2;3;12\n1.250,25;12;5;\n", {}),
        ('a,b,c,WEIGHT\n1,2,3,"0,5"\n2,3,12,2\n12,5,,"1 250,25"\n', {}),
        ("a b c weight\n1 2 3 0.5\n2 3 12 2\n12 5 1250.25\n", {}),
        ("# a b c weight\n1 2 3 0.5\n2 3 12 2\n12 5 1250.25\n", {}),
        ("1,2,3,0.25\n3,2,1,.25\n2,3,12,2e0\n12,5,1250.25\n", {"weight": -1}),
        ("Report\na,b,c,count\n1,2,3,0.5\n2,3,12,2\n12,5,,1250.25\n", {"weight": "count"}),
        ("id,a,b,c,weight,note\n7,1,2,3,0.5,x\n8,2,3,12,2\n9,12,5,,1250.25,y\n", {"columns": ["a", "b", 3]}),
    ],
)
def test_weights_come_from_the_named_column(read, content, options):
    ref.assert_same(read(content, **options), WEIGHTED)
    if "weight" not in options:
        ref.assert_same(read(content, weight=False, **options), NUMBERS)


@pytest.mark.parametrize(
    "header", ["", "source,target,third\n", "person1,person2,person3\n", "Title\nnode A,node B,node C\n"]
)
def test_labels_keep_accents_spaces_and_commas(read, header):
    content = header + 'Zoë, van Dijk,Ann\nAnn,"Bo, Jr",Zoë\n'
    ref.assert_same(read(content.encode("utf-16")), NAMES)
    ref.assert_same(read(content.encode("cp1252"), encoding="cp1252"), NAMES)
    with pytest.warns(UserWarning, match=r"line \d.*Windows-1252.*encoding="):
        ref.assert_same(read(content.encode("cp1252")), NAMES)


@pytest.mark.parametrize(
    "content", ["a,b,c\nb,c,d\n", "n1,n2,n3\nn2,n3,n4\n", "a b c\nb c d\n", "start,end,mid\nend,mid,far\n"]
)
def test_a_first_row_whose_nodes_recur_is_data(read, content):
    assert read(content, "file.txt").shape == (4, 5, 2)


@pytest.mark.parametrize(
    ("content", "message", "options", "shape"),
    [
        ("1,2,3\n2,3,0.5\n", "line 2: '0.5' is not a node id.*weight=", {"weight": 2}, (3, 2, 0)),
        ("1,2,1.0\n2,3,2.0\n", "line 1: the last column.*weight=-1", {"weight": -1}, (3, 2, 0)),
        ("a,b,3\nb,c,4\n", "line 1: the last column.*weight=-1", {"weight": -1}, (3, 2, 0)),
        ("source,target,rank\n1,2,7\n", "line 1: column 2, 'rank'.*weight='rank'", {"weight": "rank"}, (2, 1, 0)),
        ("id,a,b\n0,1,2\n", "line 1: column 0, 'id'.*columns=", {"columns": ["a", "b"]}, (2, 1, 0)),
        (",0,1\n0,5,6\n1,6,7\n", "line 1: column 0.*columns=", {"columns": [1, 2]}, (3, 2, 0)),
        ("who,whom\nann,bob\nbob,cy\n", "line 1: .*may be a header.*header=True", {"header": True}, (3, 2, 0)),
        ("x,2\n1,2\n3,4\n", "line 1: .*has words.*header=False", {"header": False, "labels": "mixed"}, (5, 3, 0)),
        ("1,2\n2,3\nfoo,2\n", "line 3: 'foo' is a word.*labels='mixed'", {"labels": "mixed"}, (4, 3, 0)),
        ("a,b,weight\nx,y,2\nTotal,,2\n", "line 3: 'Total' may start", {"labels": "mixed"}, (3, 1, 0)),
        ("source,target\n", "line 1: the only row.*header=True", {"header": True}, (0, 0, 0)),
        ("v1,v2,seen\na,b,yes\n", "line 1: column 2, 'seen'", {"columns": [0, 1]}, (2, 1, 0)),
        ("a,b\n#REF!,b\n", "line 2: '#REF!' is a spreadsheet's error", {"labels": "text"}, (3, 2, 0)),
        ("é,b\nb,".encode() + b"\xff", "line 2: .*other text in the file is", {"encoding": "latin-1"}, (3, 2, 0)),
        ("1,2,NA\n2,3,4\n", "line 1: 'NA' is a word", {"labels": "text"}, (5, 6, 2)),
        ("7,1\n007,1\n", "line 2: '007' and '7'.*labels='text'", {"labels": "text"}, (3, 2, 0)),
        ("1.23457E+11,1\n", "line 1: '1.23457E.11' is not a node id", {"labels": "text"}, (2, 1, 0)),
        ("1;1.000\n", "line 1: '1.000' may be node 1 or node 1000", {"decimal": ","}, (2, 1, 0)),
        ("a;b;weight\n1;2;1.250\n", "line 2: '1.250' may have decimals.*decimal=", {"decimal": "."}, (2, 1, 0)),
        ("a,b,weight\n1,2,0\n", "line 2: '0' is not a positive weight", {"weight": False}, (2, 1, 0)),
        ("a,b,weight\n1,2,nan\n", "line 2: 'nan' is not a finite number", {"weight": False}, (2, 1, 0)),
        ("a,b,weight\n1,2,1\n2,3\n", "line 3: the row has no weight", {"weight": False}, (3, 2, 0)),
        ("a,b,weight\n1,2,3,5\n", "line 2: the row has 4 cells", {"skip_rows": 1, "weight": -1}, (3, 3, 1)),
        ("1 2 0,5\n2 3 1,5\n", "line 1: '1 2 0'.*delimiter=", {"delimiter": " ", "weight": 2}, (3, 2, 0)),
        ("#a,#b\n#b,#c\n", "line 1: .*comments=''", {"comments": ""}, (3, 2, 0)),
    ],
)
def test_an_ambiguous_file_names_the_line_and_the_option_that_settles_it(read, content, message, options, shape):
    with pytest.raises(FormatError, match=f"file.csv: {message}"):
        read(content)
    assert read(content, **options).shape == shape


def test_a_first_row_among_disjoint_rows_is_kept_with_a_warning(read):
    with pytest.warns(UserWarning, match="line 1.*may be a header"):
        assert read("ann,bob\ncy,di\n").shape == (4, 2, 0)


@pytest.mark.parametrize(
    ("content", "message"),
    [("", "no rows"), ('1,2\n3,"4\n5,6\n', "line 2: a quoted cell"), (b"\x89PNG\r\n\x1a\n\0", "a picture")],
)
def test_broken_text_is_refused(read, content, message):
    with pytest.raises(FormatError, match=message):
        read(content)


def test_an_edge_list_is_lifted_with_its_ids_and_weights(read):
    K = read("from,to,weight\na,b,2\nb,c,3\nc,a,4\nc,d,5\n", lift="clique")
    assert ref.labelled(K, 2) == [("a", "b", "c")] and K.weights(1).tolist() == [2, 4, 3, 5]
    with pytest.raises(FormatError, match="line 2: an edge has two nodes"):
        read("1,2\n2,3,4\n", lift="clique")


def test_a_table_of_points_is_lifted(read):
    points = torchsc.datasets.two_clusters(30)
    content = "x;y\n" + "".join(f"{x};{y}\n".replace(".", ",") for x, y in points.tolist())
    ref.assert_same(read(content, lift="rips", threshold=1.5), torchsc.rips_complex(points, 1.5))
    with pytest.raises(FormatError, match="line 1: column 0, 'id'"):
        read("id,x\n1,0.5\n", lift="rips", threshold=1)
    with pytest.raises(ValueError, match="threshold"):
        read(content, lift="rips")


def test_formulas_are_written_as_text_and_come_back(tmp_path):
    K = ref.close([["=1+1", "+x", "-y"], ["@z", "\tt", "'=q"], ["'tis", "12", 12], ["#tag", " pad "]])
    torchsc.save(K, tmp_path / "K.csv")
    with (tmp_path / "K.csv").open(newline="") as file:
        assert not any(cell.startswith(tuple("=+-@\t\r")) for row in csv.reader(file) for cell in row)
    with warnings.catch_warnings(action="error"):
        ref.assert_same(torchsc.load(tmp_path / "K.csv"), K)


def test_labels_that_look_alike_are_one_node(read):
    assert read("Zo\u00eb,van Dijk\nZoe\u0308,van\u00a0Dijk\nZo\u00eb,x\n").node_labels == ["Zoë", "van Dijk", "x"]


def test_count_rows_gives_co_occurrence_counts(read):
    assert read("1,2,3\n2,3\n3,2\n", max_dim=1, count_rows=True).weights(1).tolist() == [1, 1, 3]


def test_float64_weights_are_read_exactly_on_request(read):
    assert read("a,b,weight\n1,2,0.1\n", dtype=torch.float64).weights(1).tolist() == [0.1]


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
@pytest.mark.parametrize("name", ["pipe.csv", "pipe.npz", "pipe.json.gz"])
def test_a_named_pipe_is_written_to_and_stays(name, tmp_path):
    K, pipe = ref.complete(4), tmp_path / name
    os.mkfifo(pipe)
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        torchsc.save(K, pipe)
        (tmp_path / f"copy-{name}").write_bytes(reader.read())
    assert pipe.is_fifo()
    ref.assert_same(torchsc.load(tmp_path / f"copy-{name}"), K)


def test_quoted_cells_between_spaces_are_read_under_any_ending(tmp_path):
    (tmp_path / "edges.csv").write_text('"from" "to"\n"North Ara" "Bel"\n"Bel" "Cor"\n')
    assert torchsc.load(tmp_path / "edges.csv").node_labels == ["Bel", "Cor", "North Ara"]
