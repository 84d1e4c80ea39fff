"""Forms of files that few people have, each against the complex that it stands for."""

import numpy as np
import pytest
import reference as ref
from click.testing import CliRunner

import torchsc
from torchsc.cli import main

INCIDENCE = "%%MatrixMarket matrix coordinate pattern general\n2 4 5\n1 1\n1 2\n1 3\n2 3\n2 4\n"


@pytest.mark.parametrize(
    "name, text, options, rows",
    [
        ("a.json", '[{"source": 1, "target": 2}, {"source": 2, "target": 3}]', {}, [[1, 2], [2, 3]]),
        ("a.json", "[[[1, 2, 3], [3, 4]]]", {}, [[1, 2, 3], [3, 4]]),
        ("a.mtx", INCIDENCE, {"group_by": 0}, [[1, 2, 3], [3, 4]]),
        ("a.mtx", INCIDENCE, {"group_by": 1}, [[1], [1, 2]]),
        ("out.a", "% sym unweighted\n1 2 1 1999\n2 3\n", {}, [[1, 2], [2, 3]]),
    ],
)
def test_a_file_gives_the_closure_of_its_rows(tmp_path, name, text, options, rows):
    (tmp_path / name).write_text(text)
    ref.assert_same(torchsc.load(tmp_path / name, **options), ref.close(rows))


@pytest.mark.parametrize(
    "name, text, options, cause",
    [
        ("a.json", '[{"colour": 1}]', {}, "must be an array of nodes"),
        ("a.mtx", INCIDENCE, {"group_by": 2}, "group_by must be 0"),
        ("a.mtx", INCIDENCE, {"lift": "rips", "threshold": 1}, "needs a dense array"),
        ("out.a", "% sym unweighted\n1 2\n3\n", {}, "line 3.*2 or more numbers"),
    ],
)
def test_a_wrong_file_names_its_fault(tmp_path, name, text, options, cause):
    (tmp_path / name).write_text(text)
    with pytest.raises(torchsc.FormatError, match=cause):
        torchsc.load(tmp_path / name, **options)


def test_an_array_with_two_rows_is_an_edge_index(tmp_path):
    np.save(tmp_path / "a.npy", np.array([[0, 1, 2], [1, 2, 3]]))
    with pytest.warns(UserWarning, match="read as an edge_index"):
        ref.assert_same(torchsc.load(tmp_path / "a.npy"), ref.close([[0, 1], [1, 2], [2, 3]]))


def test_the_command_line_takes_tabs_and_drops_weights(tmp_path):
    source, target = tmp_path / "a.txt", tmp_path / "b.npz"
    source.write_text("source\ttarget\tweight\nNew York\tRome\t5\n")
    arguments = ["sparsify", str(source), "-o", str(target), "--ratio", "1", "--delimiter", "tab", "--no-weight"]
    assert CliRunner().invoke(main, arguments).exit_code == 0
    ref.assert_same(torchsc.load(target), ref.close([["New York", "Rome"]]))
    assert "not both" in CliRunner().invoke(main, [*arguments, "--weight", "2"]).output
