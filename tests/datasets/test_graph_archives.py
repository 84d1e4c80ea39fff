"""`load_graph_task` on archives in GIN's format."""

import zipfile

import pytest
import torch

import torchsc
from torchsc.datasets import fetch, load_graph_task

GRAPHS = "2\n3 7\n0 2 1 2\n0 2 0 2\n0 2 0 1\n3 -1\n0 1 1\n0 1 0\n0 0\n"


def archive(folder, graphs=GRAPHS, folds=((2, "1\n"), (10, "0\n"))):
    with zipfile.ZipFile(folder / "set.zip", "w") as packed:
        packed.writestr("SET/SET.txt", graphs)
        packed.writestr("__MACOSX/SET/._SET.txt", b"\0\5")
        packed.writestr("SET/10fold_idx/train_idx-1.txt", "0\n")
        for number, text in reversed(folds):
            packed.writestr(f"SET/10fold_idx/test_idx-{number}.txt", text)
    return folder / "set.zip"


@pytest.mark.parametrize("graphs", [GRAPHS, GRAPHS.replace("\n", " \r\n\r\n"), GRAPHS.strip().encode("utf-16")])
def test_graphs_labels_and_folds_are_read(graphs, tmp_path):
    complexes, y, fold = load_graph_task(archive(tmp_path, graphs))
    assert [K.shape for K in complexes] == [(3, 3, 1), (3, 1, 0)]
    assert y.tolist() == [1, 0] and fold.tolist() == [1, 0]


@pytest.mark.parametrize(
    ("graphs", "message"),
    [
        ("", "ends before the number of graphs"),
        (GRAPHS.removesuffix("0 0\n"), "ends before node 2 of graph 1"),
        (GRAPHS + "1 0\n", "line 10: the file goes on"),
        (GRAPHS.replace("0 2 0 2", "0 3 0 2"), "line 4: expected a node's tag"),
        (GRAPHS.replace("0 2 0 2", "0 2 0 x"), "line 4: expected whole numbers"),
        (GRAPHS.replace("0 2 0 2", "0 2 0 3"), "graph 0 has 3 nodes, counted from 0, but names node 3"),
        (GRAPHS.replace("3 7", "3"), "line 2: graph 0 must start"),
    ],
)
def test_a_fault_among_the_graphs_is_named(graphs, message, tmp_path):
    with pytest.raises(torchsc.FormatError, match=f"SET.txt: .*{message}"):
        load_graph_task(archive(tmp_path, graphs))


@pytest.mark.parametrize(
    ("folds", "message"), [([], "lists graph 0"), (["0\n1", "1"], "in a fold already"), (["0\n2"], "only 2 graphs")]
)
def test_every_graph_must_be_in_one_fold(folds, message, tmp_path):
    with pytest.raises(torchsc.FormatError, match=message):
        load_graph_task(archive(tmp_path, folds=list(enumerate(folds, 1))))


def test_a_truncated_archive_is_named(tmp_path):
    path = archive(tmp_path)
    path.write_bytes(path.read_bytes()[:200])
    with pytest.raises(torchsc.FormatError, match="zip archive is damaged"):
        load_graph_task(path)


@pytest.mark.parametrize("name", ["IMDB-BINARY", pytest.param("COLLAB", marks=pytest.mark.slow)])
def test_an_original_archive_holds_what_its_converted_copy_does(name, data):
    original, copy = (load_graph_task(path, implicit=True) for path in (fetch(name), data / f"tasks/{name}.npz"))
    assert torch.equal(original.y, copy.y) and torch.equal(original.fold, copy.fold)
    for ours, theirs in zip(original.complexes, copy.complexes, strict=True):
        assert ours.num_simplices(0) == theirs.num_simplices(0)
        assert torch.equal(ours.simplices(1), theirs.simplices(1))
